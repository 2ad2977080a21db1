"""Feasible points from the pieces of an LPCC: the LPs in which one member of each pair is zero."""

from __future__ import annotations

import numpy as np

from ..extend import Context, Floats, Ints, LinearProgram, LpStatus
from ._pairs import violated

#: A descent's penalty starts at this part of the objective's size, and grows by this factor at each step.
_FIRST_WEIGHT, _GROWTH = 0.1, 2.0


def smaller(pairs: Ints, x: Floats) -> Ints:
    """The smaller member of each pair."""
    return np.where(x[pairs[:, 0]] < x[pairs[:, 1]], pairs[:, 0], pairs[:, 1])


def solve_piece(context: Context, lp: LinearProgram, zeros: Ints) -> Floats | None:
    """Offer and return the best point of `lp` in which the variables `zeros` vanish; its bounds stay."""
    lb, ub = lp.lb.copy(), lp.ub.copy()
    fixed = ub.copy()
    fixed[zeros] = 0.0
    lp.set_objective(context.plan.model.c)
    lp.set_bounds(lb, fixed)
    x = lp.x if lp.solve() is LpStatus.OPTIMAL else None
    lp.set_bounds(lb, ub)
    context.counts["pieces"] += 1
    if x is not None:
        x[zeros] = 0.0
        context.offer(x)
    return x


def descend(
    context: Context,
    lp: LinearProgram,
    pairs: Ints,
    x: Floats,
    steps: int = 30,
    weights: Floats | float = 1.0,
) -> None:
    """Seek a feasible point from the relaxed point `x`.

    Each step minimises the objective plus a growing multiple of the products' weighted sum, linearised at
    the last point. The next point of linearisation is the best one on the way to the step's vertex.
    """
    c, (y, w) = context.plan.model.c, pairs.T
    gap = max((weights * x[y]) @ x[w], 1e-9)
    penalty = _FIRST_WEIGHT * max(np.abs(c) @ np.abs(x), 1e-3 * np.abs(c).max(initial=0), 1e-9) / gap
    vertex = x
    for _ in range(steps):
        if not len(violated(pairs, vertex)):
            break
        partners = weights * np.maximum(x, 0)[pairs.T[::-1]]
        cost = c + penalty * np.bincount(pairs.T.ravel(), partners.ravel(), len(c))
        lp.set_objective(cost / (np.abs(cost).max() or 1.0))
        context.counts["descent steps"] += 1
        if lp.solve(primal=True) is not LpStatus.OPTIMAL:
            break
        vertex = lp.x
        step = vertex - x
        slope, curvature = cost @ step, penalty * ((weights * step[y]) @ step[w])
        x = vertex if 2 * curvature <= max(-slope, 0) else x - slope / (2 * curvature) * step
        penalty *= _GROWTH
    solve_piece(context, lp, smaller(pairs, vertex))
