"""Outcome space at the start of any method: the least value of each outcome, and a first good point."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ..errors import ModelError
from ..extend import Context, Floats, Stop
from ..model import Model
from ..parts import Quadratic
from ..result import Result, Status
from ._functions import shown
from ._outcomes import Outcome, Outcomes
from ._subproblem import ConvexSet, Empty, Subproblem
from ._tangents import Tangents
from ._trace import Recorder

#: The logarithm of the largest float.
_LARGEST = 700.0
_REWEIGHTINGS = 10
#: An outcome below this share of its own terms is zero but for rounding.
_ZERO = 1e-10
#: The subproblem is built again, at most so often, if a least value lies outside this range of its unit.
_RESCALINGS, _SMALL, _LARGE = 2, 1e-3, 1e4


@dataclass(eq=False)
class Space:
    """What is known about the outcomes of feasible points: ``y >= corner`` and ``weights @ y >= level``."""

    context: Context
    subproblem: Subproblem
    corner: Floats
    #: The best outcomes seen in the convex part of the feasible set.
    best: Floats
    cuts: list[tuple[Floats, float]] = field(default_factory=list)

    @classmethod
    def of(cls, context: Context, region: ConvexSet, recorder: Recorder) -> Space:
        """Raises `ModelError` for a factor outside the class, and `Empty`."""
        model, members = region.model, []
        for k, factor in enumerate(model.factors):
            label = Outcome.of(factor, k).label
            members.append(Outcome(factor, f"the numerator of {label}" if factor.denominator else label))
            if factor.denominator:
                below = Outcomes([Outcome(factor.denominator, f"the denominator of {label}")], len(model.c))
                subproblem, least, _ = find_corner(context, region, below, Recorder(False))
                subproblem.close()
                members.append(Outcome(factor, below.members[0].label, float(least[0])))
        outcomes = Outcomes(members, model.num_variables)
        subproblem, corner, points = find_corner(context, region, outcomes, recorder)
        x, y = min(points, key=lambda point: outcomes.logarithm(np.maximum(point[1], corner)))
        space = cls(context, subproblem, corner, np.maximum(y, corner))
        if abs(outcomes.logarithm(space.best)) > _LARGEST:
            raise ModelError("the product is beyond the range of floats: scale the factors or the exponents")
        subproblem.set_corner(corner)
        subproblem.offering = True
        subproblem.offer(x, y)
        context.raise_bound(outcomes.logarithm(corner))
        return space

    @property
    def outcomes(self) -> Outcomes:
        return self.subproblem.outcomes

    def ceiling(self) -> Floats:
        """Upper bounds on the outcomes of points that match the incumbent, given the others' least values."""
        room = max(self.context.incumbent - self.outcomes.logarithm(self.corner), 0.0) + 1e-9
        with np.errstate(over="ignore"):
            return self.corner * np.exp(room / self.outcomes.exponents)  # type: ignore[no-any-return]

    def add_cut(self, weights: Floats, level: float, kind: str) -> None:
        self.cuts.append((weights, level))
        self.context.cuts[kind] += 1
        self.subproblem.recorder.cut(weights, level)

    def reweight(self, start: Floats | None = None) -> None:
        """Descend from outcomes y, by default the best, by minimising the sum weighted by ``exponents / y``.

        That sum is the tangent of the product's logarithm, which is concave, so no step makes things worse
        (Theorem 2.1).
        """
        outcomes, y = self.outcomes, self.best if start is None else start
        for _ in range(_REWEIGHTINGS):
            weights, before = outcomes.exponents / y, outcomes.logarithm(y)
            self.add_cut(weights, self.subproblem.least(weights, 1e-4), "weighted sum")
            y = np.maximum(self.subproblem.y, self.corner)
            if outcomes.logarithm(y) < outcomes.logarithm(self.best):
                self.best = y
            if before - outcomes.logarithm(y) < 1e-3:
                return

    def find_point(self, rounds: int) -> None:
        """`reweight` over the true feasible set, by short searches."""
        context, outcomes, y = self.context, self.outcomes, self.best
        for _ in range(rounds):
            weights = outcomes.exponents / y
            model, seconds = self.subproblem.region.model, min(context.remaining() / 10, 60)
            limit = 20 if context.options.node_limit is None else min(20, context.options.node_limit)
            found = least_sum(
                context, model, outcomes, weights, gap=1e-2, node_limit=limit, time_limit=seconds
            )
            if found.status is Status.INFEASIBLE and context.best is None:
                raise Empty
            if 0 < found.bound < math.inf:
                self.add_cut(weights, found.bound * (1 - 1e-6), "weighted sum")
            if found.x is None or not context.offer(found.x[: context.original.num_variables]):
                return
            y = outcomes(found.x)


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


def least_sum(
    context: Context, feasible: Model, outcomes: Outcomes, weights: Floats, **options: Any
) -> Result:
    """Minimise ``weights @ outcomes(x)`` subject to `feasible` and the user's lazy cuts."""
    model, n = feasible.copy(), outcomes.size
    model.factors, model.c, model.offset = [], weights @ outcomes.matrix, float(weights @ outcomes.constants)
    squares, others = [], []
    for i in outcomes.curved:
        member = outcomes.members[i]
        terms = member.factor.quadratic
        if weights[i] and terms is not None and member.least_denominator is None:
            squares.append((terms.first, terms.second, weights[i] * terms.values))
            model.c += weights[i] * member.factor.linear.dense(n)
            model.offset += weights[i] * member.factor.constant
        elif weights[i]:
            others.append(i)
    if squares:
        model.quadratic_objective = Quadratic.of(*map(np.concatenate, zip(*squares)))
    if others:
        # A floor below zero keeps the problem bounded, and still shows a sum that is not positive.
        model.add_variables(1, c=1.0, lb=-1.0, ub=math.inf)

        def rest(z: Floats) -> tuple[float, Floats]:
            total, gradient = -z[n], np.append(np.zeros(n), -1.0)
            for i in others:
                value, slopes = outcomes.curved[i](z)
                total += weights[i] * value
                gradient[: len(slopes)] += weights[i] * slopes
            return total, gradient

        model.add_convex_row(rest, name="of " + " and ".join(outcomes.members[i].label for i in others))
    context.counts["auxiliary solves"] += 1
    return context.solve_auxiliary(model, user_lazy=True, **options)
