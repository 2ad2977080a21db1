"""Range reduction at the root, from the incumbent and reduced costs."""

from __future__ import annotations

import math

import numpy as np

from ..cuts import outcome
from ..extend import Floats, Ints, LinearProgram, LpStatus, Plan, Rows
from ._monotone import concavity_cuts
from ._space import Space

_ROUNDS = 20
#: Rounds go on while one shortens the intervals, in logarithms, by this share.
_PROGRESS = 0.05
#: New bounds are relaxed by this, relatively, for the LP's tolerances.
_MARGIN = 1e-6


def reduce_ranges(space: Space, plan: Plan, y: Ints) -> None:
    """Shrink the plan's bounds to the points whose secant bound is no worse than the incumbent.

    Smaller intervals give better secants, so this is repeated. Without an incumbent only the rows bound y.
    """
    context, model, exponents = space.context, plan.model, space.outcomes.exponents
    plan.add_rows(concavity_cuts(space, model))
    lp = context.lp(np.zeros(model.num_variables), plan.rows().conditioned(), model.lb, model.ub)
    if context.best is None or np.isinf(model.ub[y]).any():
        _probe(lp, y[space.outcomes.affine], model.lb, model.ub)
    for _ in range(_ROUNDS if context.best is not None else 0):
        lb, ub = model.lb[y], model.ub[y]
        c = np.zeros(model.num_variables)
        c[y] = exponents * outcome.secant_slopes(lb, ub)
        constant = space.outcomes.logarithm(lb * space.corner) - c[y] @ lb
        if not c.any():
            break
        scale = 1 / c.max()
        lp.set_objective(c * scale)
        if lp.solve(primal=True) is not LpStatus.OPTIMAL:
            break
        bound = lp.objective / scale + constant
        context.raise_bound(min(bound, context.incumbent))
        if context.bound >= context.cutoff:
            break
        _by_reduced_costs(lp, (context.incumbent - bound + _MARGIN) * scale, plan, y)
        lp.add_rows(Rows.of(c * scale, ub=(context.incumbent - constant + _MARGIN) * scale))
        _probe(lp, y, model.lb, model.ub)
        if np.log(model.ub[y] / model.lb[y]).sum() >= (1 - _PROGRESS) * np.log(ub / lb).sum():
            break
    lp.close()


def _by_reduced_costs(lp: LinearProgram, slack: float, plan: Plan, y: Ints) -> None:
    """A variable that leaves its bound raises the objective by at least its reduced cost for each unit."""
    model, x, costs = plan.model, lp.x, lp.reduced_costs()
    wanted = model.integer.copy()
    wanted[y] = True
    moving = wanted & (np.abs(costs) > 1e-5)
    reach = np.full(len(x), math.inf)
    reach[moving] = slack / np.abs(costs[moving]) * (1 + 1e-2) + _MARGIN
    reach = np.where(model.integer, np.floor(reach), reach)
    up, down = (costs > 0) & (x <= model.lb + 1e-9), (costs < 0) & (x >= model.ub - 1e-9)
    model.ub[up] = np.minimum(model.ub[up], model.lb[up] + reach[up])
    model.lb[down] = np.maximum(model.lb[down], model.ub[down] - reach[down])


def _probe(lp: LinearProgram, columns: Ints, lb: Floats, ub: Floats) -> None:
    """Tighten `lb` and `ub` to the least and the greatest value of each column in the LP."""
    for sign in (-1.0, 1.0):
        for j in columns:
            lp.set_bounds(lb, ub)
            lp.set_objective(sign * (np.arange(len(lb)) == j))
            if lp.solve(primal=True) is LpStatus.OPTIMAL:
                value = sign * lp.objective * (1 - sign * _MARGIN)
                (lb if sign > 0 else ub)[j] = min(max(value, lb[j]), ub[j])
    lp.set_bounds(lb, ub)
