"""The costs of a folded program as one table, which the dictionaries of a search share."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..extend import Floats
from ._dictionary import equilibrate
from ._folding import Cost, Folded

#: Stands for the edge of a member that is positive wherever its cost is least.
_FAR = 1e9


class Pieces:
    """The variables and then the activities of a folded program, in units that even out its matrix `A`.

    Place p is both the corner ``points[p]`` and the segment to its right, which has ``slopes[p]``. Place 0 is
    a free segment of no variable. A member is positive where the variable that holds it is beyond its `edge`.
    """

    def __init__(self, folded: Folded, offset: float) -> None:
        n, size = folded.A.shape[1], len(folded.costs)
        scale = equilibrate(folded.A) * np.sign([cost.pace for cost in folded.costs])
        units = list(zip(folded.costs, scale.tolist()))
        #: The objective is this many times its value in a dictionary.
        self.unit = float(np.median([cost.bend * abs(unit) for cost, unit in units if cost.bend]))
        self.costs = costs = [cost.stretched(1 / unit, 1 / self.unit).anchored() for cost, unit in units]
        self.A = folded.A.toarray() * scale[:n] / scale[n:, None]
        #: Turns the LP's duals into slopes of the activities' costs.
        self.duals = sp.diags_array(-scale[n:] / self.unit) @ folded.duals
        self.offset = offset / self.unit
        #: The variable that has taken in each member.
        self.holder = {cost.member: j for j, cost in enumerate(costs) if cost.fixed}
        self.edge = np.array([*map(_edge, costs), math.inf])
        #: The slope beyond the edge once the member is zero.
        self.steep = np.array([(c.fixed or c.free).slope_after(e) for c, e in zip(costs, self.edge)] + [0])
        #: What a unit of each variable is worth, whatever units the model came in.
        self.worth = _worth(self.A, np.array([cost.bend for cost in costs]))

        #: The place of the first corner of each variable's free and fixed cost.
        self.start = np.zeros((size, 2), dtype=int)
        self.points, self.slopes, owners = [-math.inf, math.inf], [0.0, 0.0], [size] * 2
        for j, cost in enumerate(costs):
            for version, curve in enumerate(filter(None, (cost.free, cost.fixed))):
                self.start[j, version] = len(self.points) + 1
                self.points += [-math.inf, *curve.points, math.inf]
                self.slopes += [*curve.slopes, math.inf]
                owners += [j] * (len(curve.points) + 2)
        self.owner = np.array(owners)
        #: For each place: the ends of the segment, and the slopes to the right and the left of the corner.
        self.ends = np.array([self.points, np.roll(self.points, -1)])
        self.tolls = np.array([self.slopes, np.roll(self.slopes, 1)])
        self.stuck = np.isinf(self.tolls).all(axis=0)
        #: Where the places of a free cost go once the member is zero: corners that stay, and segments to the
        #: corner where their slope touches the fixed cost, with what that adds to the objective.
        self.twins: dict[int, int] = {}
        self.lifts: dict[int, tuple[int, float]] = {}
        for j in self.holder.values():
            self._link(costs[j], self.edge[j], *self.start[j].tolist())

    def _link(self, cost: Cost, edge: float, start: int, fixed_start: int) -> None:
        free, fixed = cost.free, cost.fixed
        assert fixed is not None
        for place, point in enumerate(free.points, start):
            if point <= edge and point in fixed.points:
                self.twins[place] = fixed_start + fixed.points.index(point)
        for place, slope in enumerate(free.slopes, start - 1):
            if math.isfinite(slope):
                rise = fixed.intercept(slope) - free.intercept(slope)
                self.lifts[place] = fixed_start + fixed.corner(slope), rise


def _edge(cost: Cost) -> float:
    """The last point at which it costs nothing to keep the member at zero."""
    free, fixed = cost.free, cost.fixed
    if fixed is None:
        return math.inf
    points = sorted({*free.points, *fixed.points})
    same = [p for p in points if fixed(p) < math.inf and math.isclose(fixed(p), free(p), abs_tol=1e-10)]
    if not same:
        return -_FAR
    return math.inf if same[-1] == points[-1] and free.slopes[-1] == fixed.slopes[-1] else same[-1]


def _worth(A: Floats, bends: Floats) -> Floats:
    """The slope of each cost that bends. The other variables are worth what they move, or what moves them."""
    columns, rows = np.split(bends, [A.shape[1]])
    for _ in range(2):
        columns = np.where(columns > 0, columns, np.linalg.norm(A * rows[:, None], axis=0))
        rows = np.where(rows > 0, rows, _inverse(np.linalg.norm(A * _inverse(columns), axis=1)))
    worth = np.concatenate([columns, rows, [0.0]])
    return np.where(worth > 0, worth, 1.0)


def _inverse(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, math.inf)
