"""The least value of each outcome, and the proof that it is positive."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from ..errors import ModelError
from ..extend import Context, Floats, Stop
from ..result import Status
from ._auxiliary import least_sum
from ._functions import shown
from ._outcomes import Outcome, Outcomes
from ._subproblem import ConvexSet, Empty, Subproblem
from ._tangents import Tangents
from ._trace import Recorder

#: An outcome below this share of its own terms is zero but for rounding.
_ZERO = 1e-10
#: The subproblem is built again, at most so often, if a least value lies outside this range of its unit.
_RESCALINGS, _SMALL, _LARGE = 2, 1e-3, 1e4


def find_corner(
    context: Context, region: ConvexSet, outcomes: Outcomes, recorder: Recorder
) -> tuple[Subproblem, Floats, list[tuple[Floats, Floats]]]:
    """A subproblem in fitting units, a positive lower bound on each outcome, and the points on the way."""
    p = len(outcomes)
    subproblem = Subproblem(context, region, outcomes, recorder)
    corner, proven, first_units = np.zeros(p), np.zeros(p, dtype=bool), subproblem.units
    for attempt in range(_RESCALINGS + 1):
        points, units = [], subproblem.units.copy()
        for i in np.flatnonzero(~proven).tolist():
            corner[i] = subproblem.least(np.eye(p)[i], 1e-2) * (1 - 1e-9)
            points.append((subproblem.x, subproblem.y))
            x, value = _receded(subproblem, i)
            small = value < _SMALL * units[i]
            vanishing = value < _SMALL * subproblem.y[i] or (small and attempt == _RESCALINGS)
            if context.alone and 0 < value < _SMALL * subproblem.y[i]:
                _refuse(context, outcomes, i, x)  # integers do not stop a ray
            if vanishing or _is_zero(outcomes, i, x, value) or (corner[i] <= 0 and not small):
                corner[i], proven[i] = _true_least(context, region, outcomes, i, x, first_units[i]), True
                value = corner[i]
            elif value < corner[i]:
                corner[i] = 0.99 * value
            if not _SMALL * units[i] <= value <= _LARGE * units[i]:
                units[i] = value
        if attempt == _RESCALINGS or (units == subproblem.units).all():
            break
        subproblem.close()
        subproblem = Subproblem(context, region, outcomes, recorder, (subproblem.x, units))
    return subproblem, corner, points or [(subproblem.x, subproblem.y)]


def _receded(subproblem: Subproblem, i: int) -> tuple[Floats, float]:
    """The subproblem's point and outcome i, moved out along a ray of the region while that outcome falls.

    The slopes of a function like 1 / x soon drop below an LP's tolerance, which would hide its infimum.
    """
    region, outcomes, x, value = subproblem.region, subproblem.outcomes, subproblem.x, subproblem.y[i]
    model, member = region.model, outcomes.members[i]
    attained = member.affine or (member.factor.quadratic is not None and member.least_denominator is None)
    if attained or value <= 0 or np.isfinite(model.ub - model.lb).all():
        return x, value
    gradient, c = outcomes.curved[i](x)[1], np.zeros(len(x))
    c[: len(gradient)] = gradient / (np.abs(gradient).max() or 1.0)
    lp = subproblem.context.lp(c, region.rows, model.lb, model.ub)
    ray, others = lp.ray(), Tangents(subproblem.context, region.constraints, x)
    lp.close()
    for step in 4.0 ** np.arange(25) if ray is not None else ():
        far = np.clip(x + step * ray, model.lb, model.ub)
        if others.evaluate(far)[0].max(initial=0) > 1e-7 or not 0 < outcomes.curved[i](far)[0] < value:
            break
        x, value = far, outcomes.curved[i](far)[0]
    return x, value


def _is_zero(outcomes: Outcomes, i: int, x: Floats, value: float) -> bool:
    gradient = outcomes.curved[i](x)[1] if i in outcomes.curved else outcomes.matrix[i]
    return bool(value <= _ZERO * (np.abs(gradient) @ np.abs(x[: len(gradient)])))


def _true_least(
    context: Context, region: ConvexSet, outcomes: Outcomes, i: int, x: Floats, unit: float
) -> float:
    """A positive bound on an outcome that the convex part of the feasible set lets fall to zero at `x`."""
    if region.exact:
        _refuse(context, outcomes, i, x)
    member = outcomes.members[i]
    if member.least_denominator is not None:
        return 1 / _greatest_denominator(context, region, member)
    weights = np.eye(len(outcomes))[i] / unit
    found = least_sum(context, region.model, outcomes, weights, node_limit=context.options.node_limit)
    if found.status is Status.INFEASIBLE:
        raise Empty
    if 1e-5 < found.bound < math.inf:
        return found.bound * unit * (1 - 1e-9)
    if found.status is Status.UNBOUNDED:
        raise ModelError(f"{member.label} is not positive on the feasible set: it has no lower bound")
    if found.x is None or (found.status is not Status.OPTIMAL and (found.objective or 0) > 0):
        raise Stop(found.status, found.message)
    _refuse(context, outcomes, i, found.x)


def _greatest_denominator(context: Context, region: ConvexSet, member: Outcome) -> float:
    assert member.factor.denominator is not None and member.least_denominator is not None
    below = Outcomes([Outcome(member.factor.denominator, member.label)], region.model.num_variables)
    found = least_sum(context, region.model, below, np.array([-1 / member.least_denominator]))
    if found.status is Status.INFEASIBLE:
        raise Empty
    if found.status is Status.UNBOUNDED:
        raise ModelError(f"{member.label} must be bounded on the feasible set")
    if found.status is not Status.OPTIMAL:
        raise Stop(found.status, found.message)
    return -found.bound * member.least_denominator


def _refuse(context: Context, outcomes: Outcomes, i: int, x: Floats) -> NoReturn:
    member = outcomes.members[i]
    value = outcomes.curved[i](x)[0] if i in outcomes.curved else outcomes(x)[i]
    where = shown(x[: context.original.num_variables])
    if member.least_denominator is not None:
        raise ModelError(
            f"{member.label} must be bounded on the feasible set; it is {1 / value:.3g} at {where}"
        )
    how = "is" if value <= 0 else "falls to"
    raise ModelError(
        f"{member.label} is not positive on the feasible set; it {how} {value + 0.0:.3g} at {where}"
    )
