"""Convex constraints, and the tangents that cut points off from them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats
from .._parts import ConvexRow, QuadraticRow
from .._rows import Rows
from .._run import TOLERANCE, Run
from ._functions import Function, Watched, quadratic

#: Tangents are scaled by this, so that one which the search takes as satisfied is well within tolerance.
_LOUDER = 4.0
#: Functions are asked about ever more distant points, from this distance on, rather than a far one at once.
_FIRST_STEP = 8.0
#: A slope this small is what a local solver leaves of a zero, and would only upset the LP.
_NOISE = 1e-9
#: No coefficient of a tangent is much larger.
_STEEPEST = 1e6


@dataclass(frozen=True, eq=False)
class Constraint:
    """``(function(z) - limit) / unit <= z[column]``, or ``<= 0`` without a column."""

    function: Function
    limit: float
    unit: float
    column: int | None = None

    @classmethod
    def of_oracle(cls, row: ConvexRow, position: int) -> Constraint:
        watched = Watched(row.function, row.size, f"convex row {row.name or position}")
        return cls(watched, row.ub, max(1.0, abs(row.ub)))

    @classmethod
    def of_quadratic(cls, row: QuadraticRow, size: int) -> Constraint:
        """The row must be convex, and have a finite limit."""
        sign, limit = (1.0, row.ub) if row.ub < np.inf else (-1.0, -row.lb)
        largest = np.abs(np.append(row.quadratic.values, row.linear.values)).max(initial=0)
        unit = max(min(1.0, largest) or 1.0, abs(limit))
        return cls(quadratic(row.quadratic, row.linear, 0.0, size, sign), limit, unit)


class Tangents:
    """Separates points from `constraints`, whose functions are finite on a polyhedron that holds `anchor`."""

    def __init__(self, run: Run, constraints: Sequence[Constraint], anchor: Floats) -> None:
        self._run, self.constraints, self.anchor = run, constraints, anchor

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """How far each constraint is from holding, and the gradients of that."""
        self._run.remaining()
        excess, gradients = np.empty(len(self.constraints)), np.zeros((len(self.constraints), len(z)))
        for k, constraint in enumerate(self.constraints):
            value, gradient = constraint.function(z)
            excess[k] = (value - constraint.limit) / constraint.unit
            gradients[k, : len(gradient)] = gradient / constraint.unit
            if constraint.column is not None:
                excess[k] -= z[constraint.column]
                gradients[k, constraint.column] = -1.0
        return excess, gradients

    def touching(self, z: Floats) -> Rows:
        """The tangents at `z` of the constraints that are tight there, or nearly."""
        excess, gradients = self.evaluate(z)
        tight = _tight(z, excess, gradients)
        return _rows(z, excess[tight], gradients[tight])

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
                excess, gradients = self.evaluate(near)
                found.append(_rows(near, excess[tight], gradients[tight]))
        return Rows.stack(found)

    def separate(self, z: Floats, tolerance: float = TOLERANCE / _LOUDER) -> tuple[Rows, Floats | None]:
        """Tangents that cut `z` off, and which constraints it violates by how much.

        The second is None if `z` lies far beyond a point that is cut off already. The functions are then
        not asked about `z`, where they might overflow.
        """
        cuts = self._on_the_way(z)
        if cuts is not None:
            return cuts, None
        excess, gradients = self.evaluate(z)
        violated = excess > tolerance * np.clip(np.abs(gradients).max(axis=1, initial=0), 1e-4, 1)
        return _rows(z, excess[violated], gradients[violated]), np.where(violated, excess, 0.0)

    def against(self, z: Floats, ray: Floats, *, furthest: bool) -> Rows:
        """The nearest tangents that exclude the ray from `z`; none if no function rises on it up to 1e9.

        The `furthest` that an LP can take exclude many rays at once, but are poor cuts otherwise.
        """
        found: list[Rows] = []
        for step in np.append(0, 4.0 ** np.arange(16)):
            probe = z + step * ray
            excess, gradients = self.evaluate(probe)
            largest = np.abs(gradients).max(axis=1, initial=0)
            rising = gradients @ ray > 1e-8 * largest
            steep = largest.max() > _STEEPEST
            if rising.any() and not (found and steep):
                found[1:] = [_rows(probe, excess[rising], gradients[rising])]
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
            beyond = (excess > 0) & (gradients @ (z - probe) > 1e-3)
            if beyond.any():
                return _rows(probe, excess[beyond], gradients[beyond])
            step *= 4
        return None


def _tight(z: Floats, excess: Floats, gradients: Floats) -> Bools:
    return excess > -1e-3 * np.maximum(np.abs(gradients) @ np.abs(z), 1e-3)  # type: ignore[no-any-return]


def _rows(z: Floats, excess: Floats, gradients: Floats) -> Rows:
    largest = np.abs(gradients).max(axis=1, initial=0)
    noise = np.abs(gradients) * np.maximum(np.abs(z), 1) < _NOISE * np.minimum(largest, 1)[:, None]
    gradients = np.where(noise, 0.0, gradients)
    factors = _LOUDER / np.where(largest > 0, np.minimum(largest, 1) * np.maximum(largest / _STEEPEST, 1), 1)
    limits = (gradients @ z - excess) * factors
    return Rows.gather(np.arange(len(z)), gradients * factors[:, None], ub=limits, kind="tangent")
