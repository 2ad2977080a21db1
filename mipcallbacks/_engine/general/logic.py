"""And, or and equivalence."""

from __future__ import annotations

import math

from ...parts import Equivalence, General
from .draft import Draft, Terms


def connective(draft: Draft, part: General) -> None:
    """The convex hull of an "and" or an "or"."""
    members, sign = sorted(set(part.arguments.tolist())), 1.0 if part.kind == "and" else -1.0
    for j in members:
        draft.row([(part.result, sign), (j, -sign)], ub=0.0)
    limit = len(members) - 1 if part.kind == "and" else 0
    draft.row([(part.result, -sign), *((j, sign) for j in members)], ub=limit)


def equivalence(draft: Draft, part: Equivalence) -> None:
    """The row if the binary has its value, and else one of the ways in which it can be false."""
    terms: Terms = list(zip(part.linear.indices.tolist(), part.linear.values.tolist()))
    negated = [(j, -value) for j, value in terms]
    for side, limit in () if part.converse_only else ((terms, part.ub), (negated, -part.lb)):
        if limit < math.inf:
            draft.implies(part.binary, part.value, side, limit)
    below, above = part.failing_limits(draft.model.integer)
    ways = [(side, limit) for side, limit in ((terms, below), (negated, -above)) if limit > -math.inf]
    if len(ways) == 1:
        draft.implies(part.binary, 1 - part.value, *ways[0])
        return
    low, high = draft.binary(), draft.binary()
    draft.row([(low, 1.0), (high, 1.0), (part.binary, 1.0 if part.value else -1.0)], part.value, part.value)
    draft.implies(low, 1, *ways[0])
    draft.implies(high, 1, *ways[1])

    def lift(x: list[float]) -> None:
        false, under = abs(x[part.binary] - part.value) > 0.5, sum(a * x[j] for j, a in terms) < part.lb
        x[low], x[high] = float(false and under), float(false and not under)

    draft.lifts.append(lift)
