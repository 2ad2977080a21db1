"""Variables and rows that are gathered one by one and join the plan together, and what a function adds."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse as sp

from ..._data.arrays import Floats
from ..._rules.big_m import SUSPECT
from ...extend._plan import Plan
from ...model import Model
from ...parts import Indicator, Linear

inf = math.inf
#: Pairs of a variable and its coefficient.
Terms = list[tuple[int, float]]
#: Fills in some entries of a point from others.
Step = Callable[[list[float]], None]
#: A derived bound of this size helps no solver.
_USELESS_BOUND = 1e9


class Draft:
    """What is to be added to `model`.

    Attributes
    ----------
    lb, ub, integer
        Of all variables, old and new. The bounds start as `box`, which holds all feasible points.
    lifts
        They give the new variables their values.
    """

    def __init__(self, model: Model, box: tuple[Floats, Floats]) -> None:
        self.model = model
        self.lb: list[float] = box[0].tolist()
        self.ub: list[float] = box[1].tolist()
        self.integer: list[bool] = model.integer.tolist()
        self.lifts: list[Step] = []
        self._narrowed: list[int] = []
        self._costs: list[float] = []
        self._rows: list[tuple[Terms, float, float]] = []

    def variable(self, lb: float = 0.0, ub: float = inf, *, integer: bool = False, cost: float = 0.0) -> int:
        """A new variable."""
        self.lb.append(lb)
        self.ub.append(ub)
        self.integer.append(integer)
        self._costs.append(cost)
        return len(self.lb) - 1

    def binary(self) -> int:
        """A new 0-1 variable."""
        return self.variable(ub=1.0, integer=True)

    def row(self, terms: Terms, lb: float = -inf, ub: float = inf) -> None:
        """A new row. It may name a variable twice."""
        self._rows.append((terms, lb, ub))

    def span(self, terms: Terms) -> tuple[float, float]:
        """The least and the greatest value that the bounds allow."""
        ends = [sorted((value * self.lb[j], value * self.ub[j])) for j, value in terms if value]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def narrow(self, j: int, low: float, high: float) -> None:
        """Tell the solver bounds that the rows imply. If they cross the old ones, the rows say so."""
        self._narrowed.append(j)
        if self.integer[j]:
            low, high = float(np.ceil(low - 1e-6)), float(np.floor(high + 1e-6))
        if abs(low) < _USELESS_BOUND:
            self.lb[j] = max(self.lb[j], min(low, self.ub[j]))
        if abs(high) < _USELESS_BOUND:
            self.ub[j] = min(self.ub[j], max(high, self.lb[j]))

    def implies(self, binary: int, value: int, terms: Terms, ub: float) -> None:
        """``terms <= ub`` if `binary` equals `value`: a row if the bounds are near, and else an indicator."""
        linear = Linear.of([j for j, _ in terms], [coefficient for _, coefficient in terms])
        terms = list(zip(linear.indices.tolist(), linear.values.tolist()))
        reach = self.span(terms)[1] - ub
        if reach >= SUSPECT * np.abs(linear.values).min(initial=inf):
            self.model.indicators.append(Indicator(binary, value, linear, -inf, ub))
        elif reach > 0:
            # A tiny coefficient would be lost in the solver's tolerances; a larger one is as valid.
            reach = max(reach, 1e-3 * np.abs(linear.values).max(initial=0))
            self.row([*terms, (binary, reach if value else -reach)], ub=ub + reach * value)

    def commit(self, plan: Plan) -> None:
        """Add all that has been gathered since the last time."""
        model, lifts, known, size = self.model, self.lifts, self.model.num_variables, len(self.lb)
        plan.add_variables(size - known, lambda x: _filled(x, lifts, size)[known:], np.array(self._costs))
        changed = [*self._narrowed, *range(known, size)]
        model.lb[changed], model.ub[changed] = np.take(self.lb, changed), np.take(self.ub, changed)
        model.integer = np.array(self.integer, dtype=bool)
        if self._rows:
            terms, lb, ub = zip(*self._rows)
            columns = np.array([j for row in terms for j, _ in row], dtype=np.int64)
            values = np.array([value for row in terms for _, value in row], dtype=float)
            indptr = np.cumsum([0, *map(len, terms)])
            model.add_rows(sp.csr_array((values, columns, indptr), shape=(len(terms), size)), lb, ub)
        self.lifts, self._costs, self._rows = [], [], []

    def decoder(self, steps: list[Step]) -> Callable[[Floats], Floats]:
        """A function that takes `steps` at a point of any length."""
        size = len(self.lb)
        return lambda x: np.append(_filled(x, steps, size), x[size:])[: len(x)]


def _filled(x: Floats, steps: Iterable[Step], size: int) -> Floats:
    point = x[:size].tolist() + [math.nan] * (size - len(x))
    for step in steps:
        step(point)
    return np.array(point)


class Function(abc.ABC):
    """``x[result] == f(x[arguments])``, as a convex side and another.

    Attributes
    ----------
    sign
        1 if the convex side says ``result >= f``, and -1 if it says ``result <= f``. 0 if nothing is to be
        gained by leaving the other side out.
    can_settle
        Every value of f satisfies the result's type, and its bound on the side that `sign` opposes.
    one_sided
        The other side is left out.
    """

    one_sided = False

    def __init__(
        self,
        draft: Draft,
        result: int,
        arguments: list[int],
        sign: int,
        span: tuple[float, float],
        whole: bool,
    ) -> None:
        """`span` holds all values of f; `whole` says that they are integers."""
        self.draft, self.result, self.arguments, self.sign = draft, result, arguments, sign
        within = draft.lb[result] <= span[0] if sign > 0 else draft.ub[result] >= span[1]
        self.can_settle = within and (whole or not draft.integer[result])
        draft.narrow(result, *span)

    def trend(self, j: int) -> int:
        """1 if f never falls as the argument `j` rises, -1 if it never rises, else 0. This suits a norm."""
        return 1 if self.draft.lb[j] >= 0 else -1 if self.draft.ub[j] <= 0 else 0

    def release(self, x: list[float]) -> None:
        """Take the slack out of the result. A point that breaks the convex side still does."""
        before = x[self.result]
        self.settle(x)
        if self.sign * (x[self.result] - before) > 0:
            x[self.result] = before

    @abc.abstractmethod
    def convex_side(self) -> None:
        """Add what holds on the convex side of the graph."""

    @abc.abstractmethod
    def other_side(self) -> None:
        """Add what, with the convex side, leaves the graph alone."""

    @abc.abstractmethod
    def settle(self, x: list[float]) -> None:
        """Put the result, and the variables of the convex side, on their definitions."""
