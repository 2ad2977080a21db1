"""Minimises a weighted sum of outcomes over the true feasible set, by a solve of its own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..extend import Context, Floats
from ..model import Model
from ..parts import Quadratic
from ..result import Result
from ._outcomes import Outcomes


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
