"""Convex constraints, and the tangents that cut points off from them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..extend import TOLERANCE, Bools, Context, Floats, Ints, Rows
from ..parts import ConvexRow, Linear, Quadratic, QuadraticRow
from ._functions import CheckedOracle, Function, quadratic

#: Tangents are scaled by this, so that one which the search takes as satisfied is well within tolerance.
_CUT_SCALE = 4.0
#: Functions are asked about ever more distant points, from this distance on, rather than a far one at once.
_FIRST_STEP = 8.0
#: A slope this small is what a local solver leaves of a zero, and would only upset the LP.
_NOISE = 1e-9
#: No coefficient of a tangent is much larger.
_STEEPEST = 1e6


@dataclass(frozen=True, eq=False)
class Constraint:
    """``(function(z) - limit) / unit <= sign * z[column]``, or ``<= 0`` without a column.

    With a `support`, the function is one of ``z[support]``.
    """

    function: Function
    limit: float
    unit: float
    column: int | None = None
    support: Ints | None = None
    sign: float = 1.0

    def excess(self, z: Floats) -> tuple[float, Floats]:
        """How far a constraint with a column and no support is from holding, and the gradient of that."""
        value, slopes = self.function(z)
        gradient = np.append(slopes / self.unit, np.zeros(len(z) - len(slopes)))
        gradient[self.column] = -self.sign
        return (value - self.limit) / self.unit - self.sign * float(z[self.column]), gradient

    @classmethod
    def of_oracle(cls, row: ConvexRow, position: int) -> Constraint:
        checked = CheckedOracle(row.function, row.size, f"convex row {row.name or position}")
        return cls(checked, row.ub, max(1.0, abs(row.ub)))

    @classmethod
    def of_quadratic(cls, row: QuadraticRow) -> Constraint:
        """The row must be convex, and have a finite limit."""
        sign, limit = (1.0, row.ub) if row.ub < np.inf else (-1.0, -row.lb)
        largest = np.abs(np.append(row.quadratic.values, row.linear.values)).max(initial=0)
        unit = max(min(1.0, largest) or 1.0, abs(limit))
        indices = row.quadratic.first, row.quadratic.second, row.linear.indices
        support = np.unique(np.concatenate(indices))
        i, j, k = (np.searchsorted(support, part) for part in indices)
        terms, linear = Quadratic(i, j, row.quadratic.values), Linear(k, row.linear.values)
        return cls(quadratic(terms, linear, 0.0, len(support), sign), limit, unit, support=support)


class Tangents:
    """Separates points from `constraints`, whose functions are finite on a polyhedron that holds `anchor`."""

    def __init__(self, context: Context, constraints: Sequence[Constraint], anchor: Floats) -> None:
        self._context, self.constraints, self.anchor = context, constraints, anchor
        self._pattern: Rows | None = None

    def evaluate(self, z: Floats) -> tuple[Floats, Rows]:
        """How far each constraint is from holding, and the gradients of that, always on the same pattern."""
        self._context.remaining()
        excess, parts = np.empty(len(self.constraints)), []
        for k, constraint in enumerate(self.constraints):
            value, gradient = constraint.function(z if constraint.support is None else z[constraint.support])
            excess[k] = (value - constraint.limit) / constraint.unit
            gradient = gradient / constraint.unit
            if constraint.column is not None:
                excess[k] -= constraint.sign * z[constraint.column]
                gradient = np.concatenate([gradient, [-constraint.sign]])
            parts.append(gradient)
        if self._pattern is None:
            self._pattern = _pattern(self.constraints, [len(part) for part in parts])
        pattern, values = self._pattern, np.concatenate(parts or [excess])
        return excess, Rows(pattern.indptr, pattern.indices, values, pattern.lb, pattern.ub)

    def touching(self, z: Floats) -> Rows:
        """The tangents at `z` of the constraints that are tight there, or nearly."""
        excess, gradients = self.evaluate(z)
        return _rows(z, excess, gradients, _tight(z, excess, gradients))

    def around(self, z: Floats, rows: Rows, lb: Floats, ub: Floats, share: float) -> Rows:
        """`touching` at `share` of its size from `z`, along each axis, where `rows`, `lb` and `ub` hold.

        An optimum's own tangents leave a whole face of the LP optimal, and the least error in them tilts
        that face. These close it in.
        """
        found, slack = [], np.maximum(rows.violation(z), 0) + 1e-9
        tight = _tight(z, *self.evaluate(z))
        size = min(max(np.abs(z[: len(self.anchor)]).max(initial=0), 1e-3), _FIRST_STEP / share)
        for j, step in itertools.product(range(len(self.anchor)), (-share * size, share * size)):
            near = z.copy()
            near[j] += step
            if lb[j] <= near[j] <= ub[j] and (rows.violation(near) <= slack).all():
                found.append(_rows(near, *self.evaluate(near), tight))
        return Rows.stack(found)

    def separate(self, z: Floats, tolerance: float = TOLERANCE / _CUT_SCALE) -> tuple[Rows, Floats | None]:
        """Tangents that cut `z` off, and which constraints it violates by how much.

        The second is None if `z` lies far beyond a point that is cut off already. The functions are then
        not asked about `z`, where they might overflow.
        """
        cuts = self._on_the_way(z)
        if cuts is not None:
            return cuts, None
        excess, gradients = self.evaluate(z)
        violated = excess > tolerance * np.clip(gradients.largest(), 1e-4, 1)
        return _rows(z, excess, gradients, violated), np.where(violated, excess, 0.0)

    def against(self, z: Floats, ray: Floats, *, furthest: bool) -> Rows:
        """The nearest tangents that exclude the ray from `z`; none if no function rises on it up to 1e9.

        The `furthest` that an LP can take exclude many rays at once, but are poor cuts otherwise.
        """
        found: list[Rows] = []
        for step in np.append(0, 4.0 ** np.arange(16)):
            probe = z + step * ray
            excess, gradients = self.evaluate(probe)
            largest = gradients.largest()
            rising = gradients.activity(ray) > 1e-8 * largest
            steep = largest.max() > _STEEPEST
            if rising.any() and not (found and steep):
                found[1:] = [_rows(probe, excess, gradients, rising)]
            if found and (steep or not furthest):
                break
        return Rows.stack(found)

    def _on_the_way(self, z: Floats) -> Rows | None:
        size = len(self.anchor)
        way = z[:size] - self.anchor
        distance, step = np.abs(way).max(initial=0), _FIRST_STEP
        while 4 * step < distance:
            probe = np.append(self.anchor + way * (step / distance), z[size:])
            excess, gradients = self.evaluate(probe)
            beyond = (excess > 0) & (gradients.activity(z - probe) > 1e-3)
            if beyond.any():
                return _rows(probe, excess, gradients, beyond)
            step *= 4
        return None


def _pattern(constraints: Sequence[Constraint], lengths: list[int]) -> Rows:
    """Rows without limits that have the places of the constraints' gradients."""
    indptr = np.append(0, np.cumsum(lengths, dtype=np.int64))
    indices = np.arange(indptr[-1]) - np.repeat(indptr[:-1], lengths)
    for constraint, start, end in zip(constraints, indptr, indptr[1:]):
        if constraint.support is not None:
            indices[start : start + len(constraint.support)] = constraint.support
        if constraint.column is not None:
            indices[end - 1] = constraint.column
    free = np.full(len(lengths), np.inf)
    return Rows(indptr, indices, np.zeros(len(indices)), -free, free)


def _tight(z: Floats, excess: Floats, gradients: Rows) -> Bools:
    sizes = gradients.reduce(np.add, np.abs(gradients.values * z[gradients.indices]))
    return excess > -1e-3 * np.maximum(sizes, 1e-3)


def _rows(z: Floats, excess: Floats, gradients: Rows, chosen: Bools) -> Rows:
    """The tangents of the `chosen` constraints."""
    largest, lengths, at = gradients.largest(), gradients.lengths, z[gradients.indices]
    noise = np.where(chosen, _NOISE * np.minimum(largest, 1), np.inf).repeat(lengths)
    kept = (np.abs(gradients.values) * np.maximum(np.abs(at), 1) >= noise) & (gradients.values != 0)
    factors = _CUT_SCALE / np.where(
        largest > 0, np.minimum(largest, 1) * np.maximum(largest / _STEEPEST, 1), 1
    )
    owner, values, count = np.arange(len(excess)).repeat(lengths)[kept], gradients.values[kept], len(excess)
    limits = (np.bincount(owner, values * at[kept], count) - excess) * factors
    indptr = np.append(np.searchsorted(owner, chosen.nonzero()[0]), len(owner))
    lb, ub = gradients.lb[chosen], limits[chosen]
    return Rows(indptr, gradients.indices[kept], values * factors[owner], lb, ub, kind="tangent")
