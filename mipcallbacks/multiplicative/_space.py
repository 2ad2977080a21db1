"""Outcome space at the start of any method: the least value of each outcome, and a first good point."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..errors import ModelError
from ..extend import Context, Floats
from ..result import Status
from ._auxiliary import least_sum
from ._corner import find_corner
from ._outcomes import Outcome, Outcomes
from ._subproblem import ConvexSet, Empty, Subproblem
from ._trace import Recorder

#: The logarithm of the largest float.
_LARGEST = 700.0
_REWEIGHTINGS = 10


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
            label = f"factor {k}" + (f" ({factor.name})" if factor.name else "")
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

    def reweight(self) -> None:
        """Descend from the best outcomes y by minimising the sum weighted by ``exponents / y`` (Theorem 2.1).

        That sum is the tangent of the product's logarithm, which is concave, so no step makes things worse.
        """
        outcomes = self.outcomes
        for _ in range(_REWEIGHTINGS):
            weights = outcomes.exponents / self.best
            self.add_cut(weights, self.subproblem.least(weights, 1e-4), "weighted sum")
            y = np.maximum(self.subproblem.y, self.corner)
            gain = outcomes.logarithm(self.best) - outcomes.logarithm(y)
            if gain > 0:
                self.best = y
            if gain < 1e-3:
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
