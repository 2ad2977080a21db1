"""Folds the variables and rows that only spell out a piecewise-linear cost back into that cost.

An LP with absolute deviations is ``min sum_j f_j(x_j) + sum_r h_r(a_r'x)`` for convex piecewise-linear f and
h, with far fewer x and rows. A pair's member folds like any other variable: the function that takes it in has
a second version for when the member is zero. In an inverse QP only x and the multipliers are left, and
setting a slack to zero turns the cost ``max(b - a'x, 0)`` of its row into ``|b - a'x|``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ..extend import Context, Ints, LinearProgram
from ._curve import Curve, Improper

#: Vectors are parallel if their ratios agree to within rounding.
_PARALLEL = 1e-12
#: A cost with this many corners takes in no more.
_MOST_CORNERS = 32


@dataclass(frozen=True)
class Cost:
    """The cost of a variable or of a row's activity, and what it becomes once its `member` is zero.

    Where the member is positive, it grows by up to `pace` for each unit of the argument.
    """

    free: Curve
    fixed: Curve | None = None
    member: int = -1
    pace: float = 1.0

    @property
    def bend(self) -> float:
        """The steepest slope, if there are several, and otherwise zero."""
        rates = self.free.rates | (self.fixed or self.free).rates
        return max(map(abs, rates)) if len(rates) > 1 else 0.0

    def stretched(self, factor: float, height: float = 1.0) -> Cost:
        fixed = self.fixed and self.fixed.stretched(factor, height)
        return Cost(self.free.stretched(factor, height), fixed, self.member, self.pace / factor)

    def anchored(self) -> Cost:
        return replace(self, free=self.free.anchored(), fixed=self.fixed and self.fixed.anchored())

    def joined(self, other: Cost, how: Callable[[Curve, Curve], Curve]) -> Cost:
        """Raises `Improper` if either version would be, or if there would be two members or many corners."""
        if (self.fixed and other.fixed) or len(self.free.points) + len(other.free.points) > _MOST_CORNERS:
            raise Improper
        holder, plain = (other, self) if other.fixed else (self, other)
        fixed = holder.fixed and how(holder.fixed, plain.free)
        return Cost(how(holder.free, plain.free), fixed, holder.member, holder.pace)


@dataclass(frozen=True, eq=False)
class Folded:
    """Minimise the `costs` of x and then of ``A x``. ``duals @ y`` turns the LP's duals into its own."""

    A: sp.csr_array
    costs: list[Cost]
    duals: sp.csr_array


@dataclass(eq=False)
class _Line:
    """A column or a row. The dual of a row is that combination of the LP's duals which `sources` gives."""

    cost: Cost
    entries: dict[int, float] = field(default_factory=dict)
    sources: dict[int, float] = field(default_factory=dict)

    def inherit(self, other: _Line, ratio: float) -> None:
        self.sources.update({r: ratio * weight for r, weight in other.sources.items()})


def fold(context: Context, lp: LinearProgram, pairs: Ints) -> Folded:
    """A program with the same optimum as `lp`, whichever of the pairs' members are set to zero."""
    folding = _Folding(lp, set(pairs.ravel().tolist()))
    columns, rows = folding.columns, folding.rows
    size = math.inf
    while len(columns) + len(rows) < size:
        size = len(columns) + len(rows)
        for step in (folding.parallels, folding.epigraphs, folding.singletons):
            context.remaining()
            step()
    A = _matrix([row.entries for row in rows.values()], len(lp.c))[:, list(columns)]
    costs = [line.cost for lines in (columns, rows) for line in lines.values()]
    return Folded(A, costs, _matrix([row.sources for row in rows.values()], len(lp.rows)))


class _Folding:
    """Each step computes the new cost first, and leaves things as they are if that is `Improper`."""

    def __init__(self, lp: LinearProgram, members: set[int]) -> None:
        self.columns: dict[int, _Line] = {}
        for j, (c, lb, ub) in enumerate(zip(lp.c.tolist(), lp.lb.tolist(), lp.ub.tolist())):
            line = Curve.line(c, lb, max(lb, ub))
            self.columns[j] = _Line(Cost(line, Curve.line(0.0, 0.0, 0.0), j) if j in members else Cost(line))
        self.rows = {
            r: _Line(Cost(Curve.line(0.0, lb, max(lb, ub))), sources={r: 1.0})
            for r, (lb, ub) in enumerate(zip(lp.rows.lb.tolist(), lp.rows.ub.tolist()))
        }
        entries = lp.rows.matrix(len(lp.c)).tocoo()
        for r, j, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist()):
            if value:
                self.rows[r].entries[j] = self.columns[j].entries[r] = value

    def parallels(self) -> None:
        """Parallel columns act only through their sum, and parallel rows price the same activity."""
        for lines, across in ((self.columns, self.rows), (self.rows, self.columns)):
            seen: dict[tuple[tuple[int, ...], bytes], _Line] = {}
            for k, line in list(lines.items()):
                if len(line.entries) < 2:
                    continue
                indices = tuple(sorted(line.entries))
                shape = np.array([line.entries[i] for i in indices])
                shape *= np.sign(shape[0]) / np.abs(shape).max()
                first = seen.setdefault((indices, shape.astype(np.float32).tobytes()), line)
                ratio = None if first is line else _ratio(line.entries, first.entries)
                if ratio is None:
                    continue
                with suppress(Improper):
                    factor, how = (ratio, Curve.shared) if lines is self.columns else (1 / ratio, Curve.plus)
                    first.cost = first.cost.joined(line.cost.stretched(factor), how)
                    first.inherit(line, ratio)
                    _remove(k, lines, across)

    def singletons(self) -> None:
        """A row of one variable adds to its cost. A variable of one row shares that row's activity."""
        for r, row in list(self.rows.items()):
            if len(row.entries) == 1:
                [(j, value)] = row.entries.items()
                with suppress(Improper):
                    column = self.columns[j]
                    column.cost = column.cost.joined(row.cost.stretched(1 / value), Curve.plus)
                    _remove(r, self.rows, self.columns)
        for j, column in list(self.columns.items()):
            if len(column.entries) == 1:
                [(r, value)] = column.entries.items()
                with suppress(Improper):
                    row = self.rows[r]
                    row.cost = row.cost.joined(column.cost.stretched(-value), Curve.shared)
                    _remove(j, self.columns, self.rows)

    def epigraphs(self) -> None:
        """A variable that its cost presses against several lines in one expression is their maximum."""
        for j, column in list(self.columns.items()):
            if len(column.entries) < 2 or column.cost.fixed:
                continue
            found = self._epigraph(j)
            if found is None:
                continue
            curve, ratios = found
            first, *others = column.entries
            self.rows[first].cost = Cost(curve)
            for r in others:
                self.rows[first].inherit(self.rows[r], ratios[r])
                _remove(r, self.rows, self.columns)
            _remove(j, self.columns, self.rows)

    def _epigraph(self, j: int) -> tuple[Curve, dict[int, float]] | None:
        """The cost of the rest of the first row that holds `j`, and each row's rest as a multiple of that."""
        column = self.columns[j]
        prices = column.cost.free.rates
        price = prices.pop() if len(prices) == 1 else 0.0
        if not price:
            return None
        # In terms of z = price * x[j], whose cost is z plus a constant.
        own = column.cost.free.stretched(price)
        lines, ratios = [], {}
        expression: dict[int, float] = {}
        for r, value in column.entries.items():
            row, rate = self.rows[r], value / price
            limit = row.cost.free.stretched(1 / rate)
            if row.cost.fixed or limit.slopes != [-math.inf, 0.0] or limit.base:
                return None
            rest = {k: entry for k, entry in row.entries.items() if k != j}
            expression = expression or rest
            ratio = _ratio(rest, expression)
            if ratio is None:
                return None
            ratios[r] = ratio
            lines.append((-ratio / rate, limit.points[0]))
        constant = own.intercept(1.0)
        floor = [(0.0, own.points[0])] if own.slopes[0] == -math.inf else []
        curve = Curve.envelope((slope, level + constant) for slope, level in lines + floor)
        try:
            for slope, level in lines if own.slopes[-1] == math.inf else []:
                curve = curve.plus(Curve.line(0.0, ub=own.points[-1] - level).stretched(1 / slope))
        except Improper:
            return None
        return curve, ratios


def _ratio(vector: dict[int, float], base: dict[int, float]) -> float | None:
    """What multiple of `base` the `vector` is, if any."""
    if not base or vector.keys() != base.keys():
        return None
    ratios = [vector[k] / value for k, value in base.items()]
    return ratios[0] if max(ratios) - min(ratios) <= _PARALLEL * abs(ratios[0]) else None


def _remove(k: int, lines: dict[int, _Line], across: dict[int, _Line]) -> None:
    for i in lines.pop(k).entries:
        del across[i].entries[k]


def _matrix(rows: list[dict[int, float]], width: int) -> sp.csr_array:
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    indices = np.array([k for row in rows for k in row], dtype=int)
    return sp.csr_array((values, indices, np.cumsum([0, *map(len, rows)])), shape=(len(rows), width))
