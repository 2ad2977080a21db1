"""When a general constraint may go without its nonconvex side.

If nothing holds r up, ``r == max(x, y)`` can be searched as ``r >= x, r >= y``: at any point, r can be let
down to the maximum without breaking a constraint or worsening the objective. `Plan.decode` does that before
anybody sees the point. ``plan._slack`` is 1 for a variable that the solver may so leave too high, -1 for one
that it may leave too low, and else 0.

A lazy cut can hold such a variable up after all. The attempt then starts again with `exact` lowering, which
keeps both sides.
"""

from __future__ import annotations

import math

import numpy as np

from .._data.rows import Rows
from ..extend import Plan
from .job import Job


class Held(Exception):
    """A lazy cut keeps a variable of `plan` from returning to its definition."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan


def is_held(plan: Plan, rows: Rows) -> bool:
    """Whether one of a user's lazy cuts could be satisfied by slack alone."""
    if plan._slack is None:
        return False
    push = rows.values * plan._slack[rows.indices]
    lower, upper = (np.repeat(np.abs(limit) < math.inf, rows.lengths) for limit in (rows.lb, rows.ub))
    return bool((((push > 0) & lower) | ((push < 0) & upper)).any())


def is_unsafe(job: Job, *, split: bool) -> bool:
    """Whether the job has constraints that cannot be inspected, or a search that cannot start again."""
    events = ("feasible", "lazy", "unbounded") if split else ("feasible",)
    return bool(job.extensions) or any(handler._wants(event) for handler in job.handlers for event in events)
