"""The greatest product of concave factors.

Its logarithm is concave, so this needs tangents and no spatial branching. Only the points at which every
factor is positive count.
"""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np

from ..callbacks import Node
from ..extend import TOLERANCE, Context, Extension, Floats, Ints, LpStatus, Outcome, Rows
from ..result import Result, Status
from ._convex import enforce
from ._gains import Gains, Unbounded
from ._subproblem import ConvexSet, Empty
from ._tangents import Constraint

#: The first tangents touch at these logarithmic distances on both sides of a good point.
_DISTANCES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
#: No tangent touches below this, and none for a local solver below the second.
_LEAST, _LEAST_LOCAL = 1e-8, 1e-3
#: Rounds of tangents at the root, and the error at which they end. The point errs by about its root.
_ROUNDS, _PRECISE = 200, 1e-9
#: Fractional points get tangents only for an error of this size.
_WORTH_A_CUT = 1e-3


def maximise(context: Context, region: ConvexSet) -> None:
    """Make the plan minimise the product's negative logarithm, or solve it outright."""
    plan = context.plan
    try:
        gains = Gains.of(context, region)
    except Empty:
        plan.finish.append(_explained)
        return context.raise_bound(math.inf)
    except Unbounded as found:
        outcome = Outcome(Status.UNBOUNDED, -math.inf, context.best, found.ray)
        plan.search, plan.model.quadratic_rows, plan.model.convex_rows = lambda: outcome, [], []
        return None
    model, exponents = plan.model, gains.exponents
    model.offset = -float(exponents @ np.log(gains.units))
    best = model.offset - exponents @ np.log(gains.most)
    context.raise_bound(best)
    # A point as good as the incumbent needs this much of each factor, were all the others at their greatest.
    least = gains.most * np.exp(np.minimum(best - context.incumbent - 1e-6, 0) / exponents)
    native = context.options.method == "native"
    lb = np.where(least > _LEAST, least, _LEAST * native)
    y = plan.add_variables(len(exponents), gains, lb=lb, ub=gains.most)
    t = plan.add_variables(len(y), partial(_logarithm, y), -exponents, -math.inf, np.log(gains.most))
    gains.define(model, y, oracles=False)
    if native:
        plan.logarithms += zip(t.tolist(), y.tolist())
        return None
    handler, centre = Logarithms(context, y, t, exponents), gains(gains.inner)
    if not gains.linear:
        anchor, c = plan.lift(gains.inner), model.c.copy()
        logarithms = [Constraint(_shortfall, 0.0, 1.0, support=pair) for pair in np.column_stack([y, t])]
        model.convex_rows = []
        enforce(context, plan, [*region.constraints, *gains.constraints(y), *logarithms], anchor, lambda _: c)
        centre = gains(context.best) if region.exact and context.best is not None else centre
    else:
        centre = _relax(context, handler, centre, precise=region.exact)
    plan.add_rows(handler.around(centre))
    plan.handlers.append(handler)
    return None


def _explained(result: Result, _: object) -> Result:
    if result.status is not Status.INFEASIBLE:
        return result
    return dataclasses.replace(result, message="no feasible point makes every factor positive")


def _relax(context: Context, handler: Logarithms, centre: Floats, *, precise: bool) -> Floats:
    """Solve the LP relaxation by rounds of tangents, from those around `centre`. Returns its outcomes."""
    model, previous = context.plan.model, None
    rows = Rows.stack([context.plan.rows().conditioned(), handler.around(centre, 4)])
    lp = context.lp(1e3 * model.c / np.abs(model.c).max(), rows, model.lb, model.ub)
    for _ in range(_ROUNDS):
        if lp.solve() is not LpStatus.OPTIMAL or np.array_equal(z := lp.x, previous):  # type: ignore[arg-type]
            break
        context.offer(np.clip(z, model.lb, model.ub)[: context.original.num_variables])
        context.raise_bound(min(float(model.c @ z) + model.offset, context.incumbent))
        centre, previous, cuts = z[handler.y], z, handler.separate(z, _PRECISE if precise else 1e-4)
        if not len(cuts):
            break
        slack = np.flatnonzero(lp.rows.violation(z) < -1e-3)
        lp.delete_rows(slack[slack >= len(rows)])
        lp.add_rows(cuts)
    lp.close()
    return centre


class Logarithms(Extension):
    """Enforces ``x[t] <= log(x[y])`` by tangents."""

    def __init__(self, context: Context, y: Ints, t: Ints, exponents: Floats) -> None:
        self._context, self.y, self._t, self._exponents = context, y, t, exponents
        self._tolerance = max(context.options.gap / 20, TOLERANCE / 2)

    def lazy(self, node: Node) -> list[Rows]:
        cuts = self.separate(node.x, self._tolerance)
        if len(cuts):
            self._context.offer(node.x[: self._context.original.num_variables])
        return [cuts]

    def user_cuts(self, node: Node) -> list[Rows]:
        return [self.separate(node.x, max(_WORTH_A_CUT, self._tolerance))]

    def separate(self, x: Floats, tolerance: float) -> Rows:
        """Tangents that cut `x` off, if it overstates the product's logarithm by more than `tolerance`."""
        y, t, share = np.maximum(x[self.y], 1e-300), x[self._t], tolerance / self._exponents.sum()
        excess = t - np.log(y)
        if self._exponents @ np.maximum(excess, 0) <= tolerance:
            return Rows.empty()
        # Far below its claim, an outcome's own tangent would be too steep.
        rows = self._tangents(np.maximum(y, np.exp(t - 1)), min(max(4 * TOLERANCE / share, 1), 1e3))
        return rows.select(excess > share)

    def around(self, centre: Floats, step: int = 1) -> Rows:
        """Tangents at `centre`, and at every `step`-th of the distances from it."""
        far = _DISTANCES[step - 1 :: step]
        ratios = np.exp(np.concatenate([[0], far, -far]))
        return Rows.stack([self._tangents(np.maximum(centre, _LEAST_LOCAL) * ratio) for ratio in ratios])

    def _tangents(self, at: Floats, scale: float = 1.0) -> Rows:
        at = np.maximum(at, _LEAST)
        values = scale * np.column_stack([np.ones(len(at)), -1 / at])
        return Rows.gather(
            np.column_stack([self._t, self.y]), values, ub=scale * (np.log(at) - 1), kind="tangent"
        )


def _logarithm(y: Ints, x: Floats) -> Floats:
    return np.log(np.maximum(x[y], 1e-300))  # type: ignore[no-any-return]


def _shortfall(pair: Floats) -> tuple[float, Floats]:
    """``t - log(y)`` at (y, t), continued by its tangent where y is small."""
    y, t = pair
    at = max(y, _LEAST_LOCAL)
    return t - math.log(at) - (y - at) / at, np.array([-1 / at, 1.0])
