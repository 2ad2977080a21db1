"""Absolute value, minimum, maximum and norms."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...errors import UnsupportedError
from ...extend import TOLERANCE
from ...parts import Cone, General, Linear, Quadratic, QuadraticRow
from .draft import Draft, Function, Terms

inf = math.inf


def function_of(draft: Draft, part: General, what: str) -> Function:
    """The function that `part` names."""
    result, arguments = part.result, part.arguments.tolist()
    if part.kind in ("min", "max"):
        sign = 1 if part.kind == "max" else -1
        floor = -inf if part.constant is None else sign * part.constant
        return _Extreme(draft, result, [(j, sign) for j in arguments], floor, sign)
    if part.kind in ("abs", "norminf") or not arguments or (len(arguments) == 1 and part.kind != "norm0"):
        return _largest_size(draft, result, arguments)
    if part.kind == "norm0":
        return _Count(draft, result, arguments, what)
    return (_SumOfSizes if part.kind == "norm1" else _Length)(draft, result, arguments)


def _sizes(draft: Draft, arguments: list[int]) -> tuple[list[float], list[float]]:
    """The least and the greatest absolute value of each variable."""
    lb, ub = draft.lb, draft.ub
    return [max(lb[j], -ub[j], 0.0) for j in arguments], [max(-lb[j], ub[j], 0.0) for j in arguments]


def _largest_size(draft: Draft, result: int, arguments: list[int]) -> _Extreme:
    terms: Terms = [(j, sign) for j in arguments for sign in (1, -1)]
    return _Extreme(draft, result, terms, -inf if arguments else 0.0, 1, least=0.0)


class _Extreme(Function):
    """``sign * result == max(floor, a * x[j] for (j, a) in terms)``, known to be at least `least`."""

    def __init__(
        self, draft: Draft, result: int, terms: Terms, floor: float, sign: int, least: float = -inf
    ) -> None:
        # Each candidate is a sum and a constant. One that another always reaches is left out.
        options: list[tuple[Terms, float]] = [([term], 0.0) for term in dict.fromkeys(terms)]
        options += [([], floor)] if floor > -inf else []
        spans = [[end + constant for end in draft.span(term)] for term, constant in options]
        safest = max(range(len(spans)), key=spans.__getitem__)
        low, high = spans[safest][0], max(high for _, high in spans)
        self._options = [option for k, option in enumerate(options) if k == safest or spans[k][1] > low]
        self._terms, self._floor, self._side, low = terms, floor, sign, max(low, least)
        self._signed = least > -inf
        arguments = list(dict.fromkeys(j for j, _ in terms))
        whole = all(draft.integer[j] for j in arguments) and (floor == -inf or floor.is_integer())
        span = (low, high) if sign > 0 else (-high, -low)
        super().__init__(draft, result, arguments, sign, span, whole)

    def trend(self, j: int) -> int:
        return super().trend(j) if self._signed else 1

    def _excess(self, terms: Terms) -> Terms:
        return [(self.result, self._side), *((j, -a) for j, a in terms)]

    def convex_side(self) -> None:
        for terms, constant in self._options:
            self.draft.row(self._excess(terms), lb=constant)

    def other_side(self) -> None:
        draft, options = self.draft, self._options
        if len(options) == 1:
            draft.row(self._excess(options[0][0]), ub=options[0][1])
            return
        choices = [draft.binary() for _ in options[: 1 if len(options) == 2 else None]]
        switches = [(choices[0], 1), (choices[0], 0)] if len(options) == 2 else [(z, 1) for z in choices]
        if len(options) > 2:
            draft.row([(z, 1.0) for z in choices], 1, 1)
        for switch, (terms, constant) in zip(switches, options):
            draft.implies(*switch, self._excess(terms), constant)

        def lift(x: list[float]) -> None:
            values = [constant + sum(a * x[j] for j, a in terms) for terms, constant in options]
            largest = max(range(len(values)), key=values.__getitem__)
            for k, z in enumerate(choices):
                x[z] = float(k == largest)

        draft.lifts.append(lift)

    def settle(self, x: list[float]) -> None:
        x[self.result] = self._side * max([self._floor, *(a * x[j] for j, a in self._terms)]) + 0.0


class _SumOfSizes(Function):
    """The 1-norm."""

    def __init__(self, draft: Draft, result: int, arguments: list[int]) -> None:
        low, high = _sizes(draft, arguments)
        super().__init__(
            draft, result, arguments, 1, (sum(low), sum(high)), all(draft.integer[j] for j in arguments)
        )
        self._sizes: list[_Extreme] = []

    def convex_side(self) -> None:
        draft = self.draft
        self._sizes = [_largest_size(draft, draft.variable(), [j]) for j in self.arguments]
        for size in self._sizes:
            size.convex_side()
            draft.lifts.append(size.settle)
        draft.row([(self.result, -1.0), *((size.result, 1.0) for size in self._sizes)], 0, 0)

    def other_side(self) -> None:
        for size in self._sizes:
            size.other_side()

    def settle(self, x: list[float]) -> None:
        for size in self._sizes:
            size.settle(x)
        x[self.result] = sum(x[size.result] for size in self._sizes)


class _Length(Function):
    """The 2-norm: a cone, and on the other side a nonconvex quadratic row."""

    def __init__(self, draft: Draft, result: int, arguments: list[int]) -> None:
        low, high = _sizes(draft, arguments)
        super().__init__(draft, result, arguments, 1, (math.hypot(*low), math.hypot(*high)), False)

    def convex_side(self) -> None:
        draft, size = self.draft, len(self.arguments) + 1
        head = self.result
        if self.one_sided:
            # What enforces the cone must see the solver's own value, which `settle` would change.
            head = draft.variable()
            draft.row([(self.result, 1.0), (head, -1.0)], 0, 0)
            draft.lifts.append(lambda x: x.__setitem__(head, x[self.result]))
        entries = np.ones(size), [head, *self.arguments], np.arange(size + 1)
        draft.model.cones.append(Cone(sp.csr_array(entries, shape=(size, len(draft.lb))), np.zeros(size)))

    def other_side(self) -> None:
        members = [self.result, *self.arguments]
        squares = Quadratic.of(members, members, [1.0] + [-1.0] * len(self.arguments))
        self.draft.model.quadratic_rows.append(QuadraticRow(squares, Linear.of([], []), -inf, 0.0))

    def settle(self, x: list[float]) -> None:
        x[self.result] = math.hypot(*(x[j] for j in self.arguments))


class _Count(Function):
    """The number of nonzeros: a binary for each sign that an argument can have."""

    def __init__(self, draft: Draft, result: int, arguments: list[int], what: str) -> None:
        low = sum(size > TOLERANCE for size in _sizes(draft, arguments)[0])
        super().__init__(draft, result, arguments, 1, (low, len(arguments)), True)
        self._what = what
        self._flags: list[tuple[int, int, int]] = []

    def convex_side(self) -> None:
        draft = self.draft
        for j in self.arguments:
            signs = [sign for sign in (1, -1) if draft.span([(j, sign)])[1] > 0]
            flags = [(draft.binary(), j, sign) for sign in signs]
            for flag, _, sign in flags:
                draft.implies(flag, 0, [(j, sign)], 0.0)
            self._flags += flags
        draft.row([(self.result, -1.0), *((flag, 1.0) for flag, _, _ in self._flags)], 0, 0)
        draft.lifts.append(self._flag)

    def other_side(self) -> None:
        draft = self.draft
        for flag, j, sign in self._flags:
            if draft.integer[j]:
                draft.implies(flag, 1, [(j, -sign)], -1.0)
            elif draft.span([(j, sign)])[0] <= 0:
                raise UnsupportedError(
                    f"{self._what} counts the nonzeros among continuous variables, and the model or a "
                    "callback may ask for more of them, which has no exact meaning. Only limit or penalise "
                    "the count, or say with indicators how large a nonzero must be"
                )

    def _flag(self, x: list[float]) -> None:
        """A flag that the solver has left at 0 stays there, so that a broken indicator still shows."""
        for flag, j, sign in self._flags:
            x[flag] = float(sign * x[j] > TOLERANCE and x[flag] != 0)

    def settle(self, x: list[float]) -> None:
        self._flag(x)
        x[self.result] = sum(x[flag] for flag, _, _ in self._flags)
