"""The dual simplex method for convex piecewise-linear costs, on a dense dictionary of a folded program.

Each basic variable is priced by one segment of its cost, and each nonbasic one sits at a corner. A variable
that leaves its segment either moves on to the next one, or stops at the corner while another becomes basic.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from ..extend import Bools, Floats, Ints
from ._curve import Curve
from ._dictionary import COST, FEASIBLE, GROWTH, INFEASIBLE, PIVOT, WRONG_COST, Unreliable
from ._pieces import Pieces

#: The signs of a move to the right and to the left, and their opposites.
_WAYS, _BACK = np.array([[[1.0], [-1.0]], [[-1.0], [1.0]]])
#: A smaller reduced cost is zero. Many are, and steps on their rounding errors would magnify those.
_FLAT = 1e-9
#: Columns that cannot move are dropped once there are so many that this repays the copying.
_STUCK = 8


@dataclass(slots=True, eq=False)
class PiecewiseDictionary:
    """The basic variables are ``T[:, 0] + T[:, 1:] @ d`` if the nonbasic ones move by d from their corners.

    `rows` and `columns` hold their places. Row 0 is the objective, without the cost of the moves themselves.
    No move pays, so `value` is a lower bound.
    """

    pieces: Pieces
    T: Floats
    rows: Ints
    columns: Ints

    @staticmethod
    def of(pieces: Pieces, duals: Floats, zero: Bools, tick: Callable[[], object]) -> PiecewiseDictionary:
        """The dictionary with the members `zero` fixed, from the LP's optimal duals. Calls `tick` often."""
        A, n = pieces.A, pieces.A.shape[1]
        fixed = [int(cost.member >= 0 and zero[cost.member]) for cost in pieces.costs]
        curves = [cost.fixed if gone and cost.fixed else cost.free for cost, gone in zip(pieces.costs, fixed)]
        least, most = ([curve.slopes[end] for curve in curves[n:]] for end in (0, -1))
        prices = np.clip(pieces.duals @ duals, least, most)
        rates = prices @ A
        corners = list(map(Curve.corner, curves, np.append(-rates, prices).tolist()))
        places: Ints = pieces.start[np.arange(len(fixed)), fixed] + np.array(corners, dtype=int)
        T = np.block([[np.zeros((1, 1)), rates], [A @ pieces.ends[0, places[:n], None], A]])
        lp = PiecewiseDictionary(
            pieces, np.ascontiguousarray(T), np.append(0, places[n:]), np.append(0, places[:n])
        )
        for r, price in enumerate(prices.tolist(), 1):
            tick()
            if not lp._release(r, price):
                raise Unreliable

        # The objective's row is computed afresh, so that the duals' tolerance leaves no trace in it.
        places[pieces.owner[lp.columns[1:]]] = lp.columns[1:]
        constants = [curve(pieces.points[p]) for curve, p in zip(curves, places.tolist())]
        for p in lp.rows[lp.rows > 0].tolist():
            constants[pieces.owner[p]] = curves[pieces.owner[p]].intercept(pieces.slopes[p])
        lp.T[0] = pieces.tolls[0, lp.rows] @ lp.T
        lp.T[0, 0] += pieces.offset + sum(constants)
        return lp

    @property
    def value(self) -> float:
        return float(self.T[0, 0])

    def copy(self) -> PiecewiseDictionary:
        return PiecewiseDictionary(self.pieces, self.T.copy(), self.rows.copy(), self.columns.copy())

    def shrink(self, rows: Bools) -> None:
        """Keep only these rows, and drop the columns that cannot move."""
        columns = ~self.pieces.stuck[self.columns]
        if np.count_nonzero(rows) < len(rows):
            self.T, self.rows = self.T.compress(rows, axis=0), self.rows[rows]
        if np.count_nonzero(columns) <= len(columns) - _STUCK:
            self.T, self.columns = self.T.compress(columns, axis=1), self.columns[columns]

    def excess(self) -> Floats:
        """How far each variable is beyond its edge; -inf if its row has been dropped."""
        pieces = self.pieces
        values = np.full(len(pieces.edge), -math.inf)
        values[pieces.owner[self.columns]] = pieces.ends[0, self.columns]
        values[pieces.owner[self.rows]] = self.T[:, 0]
        return values - pieces.edge

    def solve(self, cutoff: float) -> bool:
        """The dual simplex method with exact steepest edges; False if no point is below `cutoff`."""
        T, pieces, places = self.T, self.pieces, self.rows
        values, (low, high), tolls = T[:, 0], pieces.ends.take(places, axis=1), self._tolls()
        for _ in range(20 * len(T) + 100):
            outside = np.maximum(low - values, values - high)
            violated = (outside > FEASIBLE).nonzero()[0]
            if not len(violated) or values[0] >= cutoff:
                if ((tolls + T[0]) * _WAYS).min() < -WRONG_COST:
                    raise Unreliable
                return self.value < cutoff
            rates = T.take(violated, axis=0)[:, 1:]
            r = violated[(outside[violated] ** 2 / (np.einsum("ij,ij->i", rates, rates) + 1.0)).argmax()]
            place, above = int(places[r]), bool(values[r] > high[r])
            if not self._step(r, pieces.slopes[place], place + above, above, tolls):
                if outside[r] > INFEASIBLE:
                    return False
                values[r] = pieces.points[place + above]
            place = int(places[r])
            low[r], high[r] = pieces.points[place : place + 2]
        raise Unreliable

    def fix(self, member: int) -> bool:
        """Set a member to zero for good. False if it cannot be zero."""
        T, pieces = self.T, self.pieces
        j = pieces.holder[member]
        if q := (pieces.owner[self.columns] == j).argmax():
            place = self.columns.item(q)
            self.columns[q] = pieces.twins.get(place) or self._move(q, j, pieces.points[place])
        elif r := (pieces.owner[self.rows] == j).argmax():
            place = self.rows.item(r)
            self.rows[r], rise = pieces.lifts[place]
            T[0, 0] += rise
            return self._release(r, pieces.slopes[place])
        return True

    def _move(self, q: np.intp, j: int, point: float) -> int:
        """Take the nonbasic variable `j` from a corner of its free cost to the best one of its fixed cost."""
        T, cost = self.T, self.pieces.costs[j]
        assert cost.fixed is not None
        self._leave(point)
        k = cost.fixed.corner(-T.item(0, q))
        T[:, 0] += (cost.fixed.points[k] - point) * T[:, q]
        T[0, 0] += cost.fixed(cost.fixed.points[k]) - cost.free(point)
        return int(self.pieces.start[j, 1]) + k

    def _release(self, r: int | np.intp, slope: float) -> bool:
        """Move a row on from the corner in `rows`, where any `slope` between those of its sides prices it."""
        T, corner, tolls = self.T, int(self.rows[r]), self._tolls()
        point = self.pieces.points[corner]
        above = bool(T[r, 0] > point)
        if self._step(r, slope, corner, above, tolls):
            return True
        if abs(T[r, 0] - point) > INFEASIBLE:
            return False
        T[r, 0] = point
        if not self._step(r, slope, corner, not above, tolls):
            T[r], self.rows[r] = 0.0, 0
        return True

    def prices(self, rows: Ints) -> Floats:
        """The least that it costs the nonbasic variables to lower each of these rows by one."""
        right, left = _BACK / (np.abs(self._tolls() + self.T[0]) + COST)
        rates = self.T.take(rows, axis=0)
        return 1 / np.maximum(np.maximum(rates * right, rates * left).max(axis=1), COST)

    def _leave(self, point: float) -> None:
        """A nonbasic variable is about to leave this point. If it was far out, few digits are left."""
        if abs(point) > GROWTH and abs(point) > GROWTH * abs(self.value):
            raise Unreliable

    def _tolls(self) -> Floats:
        tolls = self.pieces.tolls.take(self.columns, axis=1)
        tolls[:, 0] = math.inf, -math.inf
        return tolls

    def _step(self, r: int | np.intp, slope: float, corner: int, above: bool, tolls: Floats) -> bool:
        """Let row `r`, priced by `slope`, pass a corner or stop at it, whichever is cheaper.

        False if it can do neither.
        """
        T, points, slopes = self.T, self.pieces.points, self.pieces.slopes
        row, objective = T[r], T[0]
        speeds = ((_BACK if above else _WAYS) * row - PIVOT) / (np.abs(tolls + objective) + _FLAT)
        left, q = divmod(int(speeds.argmax()), len(row))
        speed, beyond = speeds.item(left, q), corner - (not above)
        kink = slopes[beyond] - slope
        if speed <= 0 and math.isinf(kink):
            return False
        pivot, entering = row.item(q), int(self.columns[q])
        cost = (objective.item(q) + slopes[entering - left]) * (-1 if left else 1)
        cost = cost if cost > _FLAT else 0.0
        if speed <= 0 or abs(kink * pivot) <= cost:
            objective += kink * row
            objective[0] -= kink * points[corner]
            self.rows[r] = beyond
            return True
        self._leave(points[entering])
        row[0] -= points[corner]
        objective[q] = -cost if left else cost
        column, row = T[:, q].copy(), row / -pivot
        if abs(row[blas.idamax(row[1:]) + 1] * column[blas.idamax(column)]) > GROWTH:
            raise Unreliable
        column[r] += 1.0
        row[q] += 1.0 / pivot
        blas.dger(1.0, row, column, 1, 1, T.T, 1, 1, 1)
        T[r, 0] += points[entering]
        objective[q] -= slope
        self.rows[r], self.columns[q] = entering - left, corner
        tolls[0, q], tolls[1, q] = slopes[corner], slopes[corner - 1]
        return True
