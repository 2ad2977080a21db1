"""Lets the user's extensions and the problem classes make their plan."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._data.arrays import Floats
from .._process.warning import warn
from .._rules import big_m
from .._rules.job import Classes
from .._rules.referee import Referee
from ..backends._base import Backend
from ..extend import Outcome, Plan
from ..model import Model
from ..result import Status


def prepare(referee: Referee, backend: Backend, classes: Classes) -> Outcome | None:
    """Make the plan. Returns the outcome if that leaves nothing to search."""
    run = referee.run
    job, plan, original = run.job, run.plan, run.original
    if _is_empty(plan.model):
        return Outcome(Status.INFEASIBLE, math.inf)
    if not (plan.model.num_variables or job.extensions):
        run.offer(np.zeros(0))
        return Outcome(Status.OPTIMAL, math.inf)
    parts = original.sos, original.indicators, original.general, original.piecewise_objective
    logical = any(parts) or original.semicontinuous.any()
    run.alone = len(classes.present) + len(job.extensions) <= 1 and not (logical or job.has_callbacks)
    for x in (job.best, job.start):
        # A factor need not be defined at an infeasible point.
        if x is not None and run.verified(plan.rounded(run.from_user_units(x))):
            run.offer(run.from_user_units(x))

    for reformulation in classes.reformulations:
        reformulation.prepare(run)
    referee.extensions.prepare()
    run.alone &= not job.extensions
    if not _is_empty(plan.model):
        big_m.tighten(plan.model)
        if _exceeds(plan.model, backend.quadratic_range):
            run.capabilities = dataclasses.replace(backend.capabilities, quadratic_objective=False)
        for method in classes.methods:
            if run.bound < run.cutoff:
                run.remaining()
                method.prepare(run)

    if _is_empty(plan.model):
        run.raise_bound(math.inf)
    if run.bound >= run.cutoff:
        return Outcome(Status.OPTIMAL, run.bound)
    run.remaining()
    if job.priorities is not None:
        _prioritise(plan, job.priorities)
    return None


def _prioritise(plan: Plan, priorities: Floats) -> None:
    """Rank the variables by the user's priorities, and where those are equal by the classes' own."""
    if plan.search is not None:
        return warn("priorities will have no effect: this model's method has a branching rule of its own")
    keys, own = np.zeros((plan.model.num_variables, 2)), plan.tuning.priorities
    keys[: len(priorities), 0] = priorities
    if own is not None:
        keys[: len(own), 1] = own
    plan.tuning.priorities = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return None


def _is_empty(model: Model) -> bool:
    """Whether bounds or limits cross, which not every solver takes as infeasibility."""
    crossed = (model.lb > model.ub).any() or (model.row_lb > model.row_ub).any()
    return bool(crossed) or any(row.lb > row.ub for row in model.quadratic_rows)


def _exceeds(model: Model, most: float) -> bool:
    """Whether a big-M or wide bounds let the quadratic objective of a model with integers exceed `most`."""
    terms = model.quadratic_objective
    if most == math.inf or terms is None or not model.integer.any():
        return False
    rows = big_m.rows_of(model)
    if big_m.switches(rows, model, big_m.HARMFUL).any():
        return True
    sizes = np.nan_to_num(np.abs(big_m.implied_box(model, rows)), posinf=0.0).max(axis=0)
    return bool(np.abs(terms.values) @ (sizes[terms.first] * sizes[terms.second]) > most)
