"""Convex constraints in a tree: tangents where they are violated, and at the optimum of each assignment."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..callbacks import Node
from ..errors import UnsupportedError
from ..extend import Context, Extension, Floats, LpStatus, Plan, Rows
from ..model import Model
from . import _local
from ._tangents import Constraint, Tangents

#: Fractional points get tangents only for a violation of this size.
_WORTH_A_CUT = 1e-3
#: And only while a round of them moves the objective by this share.
_STALLED = 1e-3
#: The newest tangents at optima are kept, with this many entries in all.
_MOST_KEPT = 400_000
#: An optimum is closed in from this near, relative to its size; or from afar, if its integers are relaxed.
_NEAR, _FAR = 2e-4, 0.3

#: The objective's gradient at a point.
Cost = Callable[[Floats], Floats]


class ConvexRows(Extension):
    """Replace the model's convex rows by a handler."""

    def prepare(self, context: Context) -> None:
        plan = context.plan
        if not plan.model.convex_rows:
            return
        if context.options.method == "native":
            raise UnsupportedError("no solver takes a convex row given by a callable: use method='callbacks'")
        rows, plan.model.convex_rows = plan.model.convex_rows, []
        plan.method = "callbacks" if context.options.method == "auto" else plan.method
        anchor = linear_point(context, plan.model)
        if anchor is None:
            context.raise_bound(np.inf)
            return
        constraints = [Constraint.of_oracle(row, k) for k, row in enumerate(rows)]
        c = plan.model.c.copy()
        enforce(context, plan, constraints, anchor, lambda _: c)


def enforce(
    context: Context, plan: Plan, constraints: Sequence[Constraint], anchor: Floats, cost: Cost
) -> None:
    """Add a handler for `constraints`, and their tangents at the optimum of the continuous relaxation."""
    model = plan.model
    tangents = Tangents(context, constraints, anchor[: context.original.num_variables])
    handler = TangentHandler(context, tangents, cost)
    plan.handlers.append(handler)
    best = _local.minimise(context, cost(anchor), plan.rows(), model.lb, model.ub, tangents, anchor)
    if best is not None:
        context.offer(best[: context.original.num_variables])
        handler.remember(best, model.lb, model.ub)
        # Free variables that no rows hold in place make LP solvers fail, and even prune wrongly.
        free = (model.lb == -np.inf) & (model.ub == np.inf)
        lb, ub = np.where(free, model.lb, best), np.where(free, model.ub, best)
        plan.add_rows(Rows.stack([tangents.touching(best), tangents.around(best, plan.rows(), lb, ub, _FAR)]))


def linear_point(context: Context, model: Model) -> Floats | None:
    """A point of the bounds and linear rows, as near the origin as an LP finds; None if there is none."""
    rows, origin = Rows.of(model.A, model.row_lb, model.row_ub), np.clip(0.0, model.lb, model.ub)
    if not len(rows) or (rows.violation(origin) <= 0).all():
        return origin
    lp = context.lp(np.zeros(len(origin)), rows.conditioned(), model.lb, model.ub)
    try:
        if lp.solve() is LpStatus.INFEASIBLE:
            return None
        for reach in (1e1, 1e3, 1e6, np.inf):
            lp.set_bounds(np.maximum(model.lb, origin - reach), np.minimum(model.ub, origin + reach))
            if lp.solve() is LpStatus.OPTIMAL:
                return np.clip(lp.x, model.lb, model.ub)  # type: ignore[no-any-return]
        return origin
    finally:
        lp.close()


class TangentHandler(Extension):
    """Outer approximation in one tree. Local solves use the variables and rows that the plan has so far."""

    def __init__(self, context: Context, tangents: Tangents, cost: Cost) -> None:
        self._context, self._tangents, self._cost = context, tangents, cost
        self._rows, self._size = context.plan.rows(), context.plan.model.num_variables
        self._objective = -np.inf
        self._assignments: set[bytes] = set()
        self._optimal = Rows.empty()
        self._failures = self._pause = self._rays = 0

    def lazy(self, node: Node) -> list[Rows]:
        z = self._point(node)
        cuts, excess = self._tangents.separate(z)
        if len(cuts) and excess is not None:
            self._context.offer(z[: self._context.original.num_variables])
            self._solve_assignment(z)
        return [cuts, self._optimal]

    def user_cuts(self, node: Node) -> list[Rows]:
        before, self._objective = self._objective, node.objective
        if abs(self._objective - before) <= _STALLED * max(abs(self._objective), 1e-2):
            return [self._optimal]
        return [self._tangents.separate(self._point(node), _WORTH_A_CUT)[0], self._optimal]

    def unbounded(self, node: Node) -> list[Rows] | bool:
        assert node.ray is not None
        z = self._point(node)
        self._rays += 1
        cuts = self._tangents.against(z, node.ray[: len(z)], furthest=self._rays > 20 + 4 * len(z))
        if not len(cuts):
            return True
        return [cuts, self._optimal] if self._rays == 1 else [cuts]

    def remember(self, best: Floats, lb: Floats, ub: Floats) -> None:
        """Keep the tangents at and around the optimum within some bounds, to add when they are violated."""
        fixed = (lb == ub)[self._context.plan.model.integer[: len(lb)]].all()
        around = self._tangents.around(best, self._rows, lb, ub, _NEAR if fixed else _FAR)
        kept = Rows.stack([self._tangents.touching(best), around, self._optimal])
        self._optimal = kept.select(kept.indptr[1:] <= _MOST_KEPT)

    def _point(self, node: Node) -> Floats:
        """The node's point within the bounds: an oracle need not be defined a tolerance beyond them."""
        model, size = self._context.plan.model, self._size
        return np.clip(node.x[:size], model.lb[:size], model.ub[:size])  # type: ignore[no-any-return]

    def _solve_assignment(self, z: Floats) -> None:
        """Optimise the continuous variables for the integers of `z`; ever less often while that is vain."""
        context, model, size = self._context, self._context.plan.model, len(z)
        integer = model.integer[:size]
        key = z[integer].tobytes()
        self._pause -= 1
        if key in self._assignments or self._pause > 0 or integer[: len(self._tangents.anchor)].all():
            return
        self._assignments.add(key)
        lb, ub = (np.where(integer, z, bound[:size]) for bound in (model.lb, model.ub))
        best = _local.minimise(context, self._cost(z), self._rows, lb, ub, self._tangents, z)
        if best is not None:
            self.remember(best, lb, ub)
        improved = best is not None and context.offer(best[: context.original.num_variables])
        self._failures = 0 if improved else self._failures + 1
        self._pause = self._failures
