"""The paper's convex subproblems, over the convex part of the feasible set, as one warm LP."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..extend import Basis, Bools, Context, Floats, LpStatus, Rows, Stop
from ..extend.convexity import row_is_convex
from ..model import Model
from ..result import Status
from . import _local
from ._convex import linear_point
from ._outcomes import Outcomes
from ._tangents import Constraint, Tangents
from ._trace import Recorder

#: Objectives have about this size. It tightens the solver's tolerance on reduced costs by as much.
_COST = 1e3
#: Tangents are added until the least value is known to within this share of what is at stake.
_SHARE = 0.3
#: Rounds of tangents between local solves, and in all.
_LOCAL_EVERY, _MOST_ROUNDS = 8, 2000
#: In so few variables, tangents alone usually converge before a local solve would pay.
_FEW = 3


class Empty(Exception):
    """The model has no feasible point."""


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """The bounds, linear rows and convex rows of `model`; `exact` if they are all that a point must obey.

    They are `plain` if a point must obey nothing else but integrality.
    """

    model: Model
    rows: Rows
    constraints: Sequence[Constraint]
    plain: bool
    exact: bool

    @classmethod
    def of(cls, context: Context, model: Model) -> ConvexSet:
        limited = [row for row in model.quadratic_rows if row.lb > -math.inf or row.ub < math.inf]
        convex = [
            row for row in limited if context.remaining() and len(row.quadratic.values) and row_is_convex(row)
        ]
        constraints = [Constraint.of_quadratic(row) for row in convex if context.remaining()]
        constraints += [Constraint.of_oracle(row, k) for k, row in enumerate(model.convex_rows)]
        plain = context.alone and len(convex) == len(limited)
        exact = plain and not (model.integer & (model.lb < model.ub)).any()
        return cls(
            model, Rows.of(model.A, model.row_lb, model.row_ub).conditioned(), constraints, plain, exact
        )


class Subproblem:
    """Minimises over ``x in region, outcomes(x) <= y``, with tangents in place of whatever is curved.

    Arguments and answers are in the outcomes' own units; the LP holds y in `units`. Every level is the
    LP's, and so a valid bound. Every point that improves on the incumbent is offered, if `offering`.

    Attributes
    ----------
    x, y
        The best point of the last solve that lies in the region, and its outcomes.
    """

    def __init__(
        self,
        context: Context,
        region: ConvexSet,
        outcomes: Outcomes,
        recorder: Recorder,
        known: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`known` is a point of the linear rows, and the units to use."""
        self.context, self.region, self.outcomes, self.recorder = context, region, outcomes, recorder
        self.offering = False
        model, n, p = region.model, outcomes.size, len(outcomes)
        self.curved = bool(region.constraints or outcomes.curved)
        start = known[0] if known else linear_point(context, model) if self.curved else np.zeros(n)
        if start is None:
            raise Empty
        self.x, self.y = start, outcomes(start)
        self.units = known[1] if known else outcomes.guessed_units(self.y)
        self._y, self._point, self._sigma = np.arange(n, n + p), np.arange(n + p, n + 2 * p), n + 2 * p
        self._lb = np.concatenate([model.lb, np.zeros(2 * p), [-math.inf]])
        self._ub = np.concatenate([model.ub, np.full(p, math.inf), np.zeros(p), [math.inf]])
        self._linear = Rows.stack([region.rows, outcomes.rows(self._y, self.units, equal=False)])
        self._tangents = Tangents(
            context, [*region.constraints, *outcomes.constraints(self._y, self.units)], self.x
        )
        self._lp = context.lp(np.zeros(len(self._lb)), self._linear, self._lb, self._ub)
        #: The rows ``y <= point + sigma * direction``, and where they stand in the LP.
        self._aim, self._aim_at = Rows.empty(), np.zeros(0, dtype=np.int64)
        self._direction: Floats | None = None
        self._solved = self._inhabited = False

    def close(self) -> None:
        self._lp.close()

    def set_corner(self, corner: Floats) -> None:
        """From now on ``y >= corner``."""
        self._lb[self._y] = corner / self.units
        self._lp.set_bounds(self._lb, self._ub)

    def least(self, weights: Floats, accuracy: float) -> float:
        """Problem (P_W): a bound on ``weights @ y`` within the relative `accuracy`."""
        size = float((weights * self.units).max())
        c = np.zeros(len(self._lb))
        c[self._y] = weights * self.units * (_COST / size)

        def enough(lower: float, upper: float) -> bool:
            return upper - lower <= accuracy * upper or upper < 1e-4

        return self._solve(c, lambda y: float(weights @ y) / size, enough, primal=True) * size

    def complete(self, x: Floats, weights: Floats) -> None:
        """Offer the point with the integers of `x` and the least ``weights @ y``. Nothing is curved."""
        lb, ub, c = self._lb.copy(), self._ub.copy(), np.zeros(len(self._lb))
        columns = np.flatnonzero(self.region.model.integer)
        lb[columns] = ub[columns] = x[columns]
        c[self._y] = weights * self.units * (_COST / (weights * self.units).max())
        self._lp.set_bounds(lb, ub)
        self._lp.set_objective(c)
        self._solved = self._lp.solve() is LpStatus.OPTIMAL
        if self._solved:
            self._visit(np.clip(self._lp.x, lb, ub))
        self._lp.set_bounds(self._lb, self._ub)

    def deepest(self, point: Floats, direction: Floats, accuracy: float) -> tuple[Floats, float, float]:
        """Problem (3.1): the least sigma with ``outcomes(x) <= point + sigma * direction``.

        Returns the weights and the level of the cut that its multipliers make, and sigma, the cut's depth.
        """
        if direction is not self._direction:
            self._turn_to(direction)
        self._lb[self._point] = self._ub[self._point] = point / self.units
        self._lp.set_bounds(self._lb, self._ub)
        c = np.zeros(len(self._lb))
        c[self._sigma] = _COST

        def enough(lower: float, upper: float) -> bool:
            return upper - lower <= max(accuracy, _SHARE * lower) or upper < 0

        depth = self._solve(c, lambda y: float(((y - point) / direction).max()), enough, primal=False)
        weights = np.maximum(-self._lp.duals()[self._aim_at], 0.0) / (_COST * direction)
        return weights, float(weights @ (point + depth * direction)), depth

    def _turn_to(self, direction: Floats) -> None:
        """Replace the rows of problem (3.1), and keep the basis."""
        lp, p, self._direction = self._lp, len(direction), direction
        basis = lp.basis() if len(self._aim_at) and self._solved else None
        columns = np.column_stack([self._y, self._point, np.full(p, self._sigma)]).ravel()
        values = np.column_stack([self.units / direction, -self.units / direction, np.full(p, -1.0)]).ravel()
        self._aim = Rows(np.arange(0, 3 * p + 1, 3), columns, values, np.full(p, -np.inf), np.zeros(p))
        lp.delete_rows(self._aim_at)
        lp.add_rows(self._aim)
        if basis is not None:
            states = np.append(np.delete(basis.rows, self._aim_at), basis.rows[self._aim_at])
            lp.set_basis(Basis(basis.columns, states))
        self._aim_at = np.arange(len(lp.rows) - p, len(lp.rows))

    def _solve(
        self,
        c: Floats,
        merit: Callable[[Floats], float],
        enough: Callable[[float, float], bool],
        primal: bool,
    ) -> float:
        """The LP's least value, once it is near `enough` to the `merit` of a point's outcomes."""
        lp, rows_only = self._lp, len(self.region.constraints)
        self.context.counts["subproblems"] += 1
        lp.set_objective(c)
        upper, previous = math.inf, None
        for turn in itertools.count():
            z = self._vertex(primal=primal and not turn)
            lower = lp.objective / _COST
            if not self.curved:
                self._visit(z)
                break
            cuts, excess = self._tangents.separate(z, 2.5e-8)
            stuck = not len(cuts) or turn == _MOST_ROUNDS or np.array_equal(z, previous)  # type: ignore[arg-type]
            if excess is not None and (stuck or excess[:rows_only].max(initial=0) < 2.5e-7):
                upper = self._consider(z, merit, upper)
            if stuck or (upper < math.inf and enough(lower, upper)):
                break
            if turn % _LOCAL_EVERY == (0 if self.outcomes.size > _FEW else _LOCAL_EVERY - 1):
                local = self._local_optimum(c, merit)
                if local is not None:
                    cuts = Rows.stack([cuts, self._tangents.touching(local)])
                    if self._tangents.evaluate(local)[0][:rows_only].max(initial=0) < 1e-8:
                        upper = self._consider(local, merit, upper)
            self._add(cuts, z)
            previous = z
        return lower

    def _vertex(self, *, primal: bool) -> Floats:
        status = self._lp.solve(primal=primal)
        if status is LpStatus.FAILED or (status is LpStatus.INFEASIBLE and self._inhabited):
            self._drop(np.ones(len(self._lp.rows), dtype=bool))  # nearly parallel tangents are to blame
            status = self._lp.solve()
        self._solved = status is LpStatus.OPTIMAL
        if status is LpStatus.INFEASIBLE and not self._inhabited:
            raise Empty
        if not self._solved:
            raise Stop(Status.NUMERICAL_ERROR, "the solver failed on an LP in outcome space")
        return np.minimum(np.maximum(self._lp.x, self._lb), self._ub)  # type: ignore[no-any-return]

    def _local_optimum(self, c: Floats, merit: Callable[[Floats], float]) -> Floats | None:
        y = np.maximum(self.y, self._lb[self._y] * self.units)
        start = np.concatenate([self.x, y / self.units, self._lb[self._point], [merit(y)]])
        lb, ub, rows = self._lb.copy(), self._ub.copy(), self._linear
        if c[self._sigma]:
            rows = Rows.stack([rows, self._aim])
        else:
            lb[self._sigma] = ub[self._sigma] = 0.0
        local = _local.minimise(self.context, c, rows, lb, ub, self._tangents, start)
        inside = local is not None and self.region.rows.violation(local).max(initial=0) < 1e-7
        return local if inside else None

    def _consider(self, z: Floats, merit: Callable[[Floats], float], upper: float) -> float:
        kept = self.x, self.y
        self._visit(z)
        if merit(self.y) < upper:
            return merit(self.y)
        self.x, self.y = kept
        return upper

    def _visit(self, z: Floats) -> None:
        self.x, self._inhabited = z[: self.outcomes.size], True
        self.y = self.outcomes(self.x)
        self.recorder.point(self.y)
        if self.offering:
            self.offer(self.x, self.y)

    def offer(self, x: Floats, y: Floats) -> None:
        """Offer a point of the region whose outcomes are `y`, if they promise a better incumbent."""
        if y.min() > 0 and self.outcomes.logarithm(y) < self.context.incumbent - 1e-12:
            self.context.offer(x[: self.context.original.num_variables])

    def _add(self, cuts: Rows, z: Floats) -> None:
        """Add tangents; if there are many, first drop the older ones that have slack at `z`."""
        self.context.cuts["tangent"] += len(cuts)
        room = 100 + 4 * len(z)
        if len(self._lp.rows) - len(self._linear) > room:
            slack = self._lp.rows.violation(z) < -1e-6
            slack[-room // 2 :] = False
            self._drop(slack)
        self._lp.add_rows(cuts)

    def _drop(self, which: Bools) -> None:
        """Delete the tangents among the LP's rows `which`."""
        which[: len(self._linear)] = which[self._aim_at] = False
        self._aim_at = self._aim_at - np.cumsum(which)[self._aim_at]
        self._lp.delete_rows(np.flatnonzero(which))
