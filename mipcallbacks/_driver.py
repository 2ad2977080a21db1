"""Takes a job on one backend to a result, trying more careful routes while the answer is not proven."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections import Counter

import numpy as np

from . import _big_m, _classes, _scaling
from ._arrays import Floats
from ._attempt import Attempt, Job
from ._plan import Outcome
from ._run import TOLERANCE, Stop
from ._search import is_empty, search
from .backends._base import Backend
from .callbacks import Progress
from .errors import OptionError, UnsupportedError
from .result import Result, Statistics, Status

_LIMITS = (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED)


def drive(job: Job, backend: Backend) -> Result:
    """Solve as asked; failing that with tight tolerances; failing that on the outer tree.

    A badly scaled model goes through this in better units first, and then in its own. An optimum too small
    for the solver's tolerances is sought again with the objective magnified.
    """
    units = _scaling.units(job.model)
    result = _retried(job, backend, units, 1.0)
    if result.status is Status.OPTIMAL and result.x is not None and job.split is None:
        finer = _scaling.magnification(job.model, units, result.x)
        if finer > 1:
            again = _retried(job, backend, units, finer)
            if again.status is Status.OPTIMAL or again.objective != result.objective or job.interrupted:
                return _combined(result, again)
    return result


def _retried(job: Job, backend: Backend, better: Floats | None, finer: float) -> Result:
    asked = backend.options
    careful = dataclasses.replace(
        asked, tree="outer", method="paper" if asked.method == "paper" else "callbacks"
    )
    result = _attempt(Attempt(job, backend, asked, units=better, finer=finer))
    # Subtrees are stated in the units of the search that made them.
    fixed = better is None or job.split is not None or job.subtree is not None
    for units in [] if finer > 1 else [better] if fixed else [better, None]:
        for options in (asked, careful):
            if result.status is not Status.NUMERICAL_ERROR:
                return result
            if options is asked and (result.statistics.tree == "outer" or math.isinf(result.bound)):
                continue  # tolerances alone will not help
            try:
                result = _combined(result, _attempt(Attempt(job, backend, options, tight=True, units=units)))
            except (UnsupportedError, OptionError) as error:
                return dataclasses.replace(result, message=f"{result.message}; {error}")
    return result


def _combined(first: Result, second: Result) -> Result:
    old, new = first.statistics, second.statistics
    counts = Counter(old.counts) + Counter(new.counts) + Counter(retries=1)
    statistics = dataclasses.replace(
        new,
        cuts=dict(Counter(old.cuts) + Counter(new.cuts)),
        counts=dict(counts),
        callback_time=old.callback_time + new.callback_time,
    )
    return dataclasses.replace(second, statistics=statistics)


def _attempt(run: Attempt) -> Result:
    job = run.job
    try:
        try:
            outcome = _outcome(run)
        except KeyboardInterrupt:
            if job.interrupted:
                raise
            job.interrupt()
            outcome = Outcome(Status.INTERRUPTED, run.bound)
        except Stop as stop:
            outcome = Outcome(stop.status, run.bound, message=stop.message)
        result = _result(run, outcome)
        for finish in run.finish:
            result = finish(result, job.model)
        return result
    finally:
        job.nodes += run.nodes
        run.close()


def _outcome(run: Attempt) -> Outcome:
    plan, job = run.plan, run.job
    if is_empty(plan.model):
        return Outcome(Status.INFEASIBLE, math.inf)
    if not plan.model.num_variables:
        run.offer(np.zeros(0))
        return Outcome(Status.OPTIMAL, math.inf)
    for x in (None if job.best is None else run.from_user_units(job.best), run.start):
        if x is not None and run.verified(run.rounded(x)):  # a factor need not be defined elsewhere
            run.offer(x)
    _classes.state(run, plan)
    run.confine()
    if not is_empty(plan.model):
        _big_m.tighten(plan.model)
        _classes.prepare(run, plan)
    if is_empty(plan.model):
        run.raise_bound(math.inf)
    if run.bound >= run.threshold:
        return Outcome(Status.OPTIMAL, run.bound)
    run.remaining()
    return search(run)


def _status(run: Attempt, outcome: Outcome, bound: float) -> tuple[Status, str]:
    """The status that our own verified numbers support, whatever the solver said."""
    if run.job.interrupted:
        return Status.INTERRUPTED, ""
    if outcome.status is Status.UNBOUNDED:
        return Status.UNBOUNDED, outcome.message
    if run.best is not None:
        # No tolerance on the objective can be tighter than that on feasibility.
        noise = TOLERANCE * (1.0 if run.logarithmic else max(1.0, abs(run.incumbent)))
        if run.gap(run.incumbent, bound) <= run.options.gap or run.incumbent - bound <= noise:
            return Status.OPTIMAL, ""
        if abs(run.to_user(run.incumbent) - run.to_user(bound)) <= run.absolute_gap:
            return Status.OPTIMAL, "within the gap that params set"
    elif bound == math.inf:
        return Status.INFEASIBLE, ""
    elif bound >= run.least_cutoff:
        # For a subtree that is a complete answer.
        status = Status.INTERRUPTED if run.job.subtree is None else Status.INFEASIBLE
        return status, "no point is as good as the cutoff that params set"
    if run.stopped_by:
        return Status.INTERRUPTED, f"{run.stopped_by} reached the limit that params set"
    if outcome.status in _LIMITS:
        by_params = outcome.status is Status.INTERRUPTED and run.stopped is None
        return outcome.status, outcome.message if by_params else ""
    if run.stopped in _LIMITS:
        return run.stopped, ""  # type: ignore[return-value]
    why = run.referee.trouble or (outcome.message if outcome.status is Status.NUMERICAL_ERROR else "")
    if run.refusal:
        why = f"{why or 'a point of the solver fails verification'}: {run.refusal}"
    gap = "the search ended with a gap between the bound and any verified point"
    return Status.NUMERICAL_ERROR, why or outcome.message or gap


def _result(run: Attempt, outcome: Outcome) -> Result:
    job = run.job
    if outcome.x is not None and run.tree != "vendor" and outcome.status is not Status.UNBOUNDED:
        with contextlib.suppress(Stop):  # too late to ask the user's callbacks
            run.offer(outcome.x)
    bound = min(max(outcome.bound, run.bound), run.least_cutoff, run.incumbent)
    status, message = _status(run, outcome, bound)
    x, value, violation = run.best, run.incumbent, run.violation
    if status is Status.UNBOUNDED:
        bound = -math.inf
        if outcome.x is not None and run.verified(run.rounded(outcome.x)):
            x = run.rounded(outcome.x)
            value, violation = run.value(x), run.measure(x)
    x = None if x is None else run.answer(x)
    objective = None if x is None else job.model.objective_value(x)
    gap, nodes, elapsed = run.gap(value, bound), job.nodes + run.nodes, time.perf_counter() - job.started
    if status is not Status.NUMERICAL_ERROR:
        run.tell(Progress(elapsed, nodes, objective, run.to_user(bound), gap))
    ray = outcome.ray if status is Status.UNBOUNDED else None
    return Result(
        status=status,
        objective=objective,
        bound=run.to_user(bound) + 0.0,
        gap=gap,
        x=x,
        violation=None if x is None else violation,
        backend=run.backend.name,
        method=run.route,
        time=elapsed,
        nodes=nodes,
        tolerance=run.tolerance,
        ray=None if ray is None else run.in_user_units(ray),
        message=message,
        statistics=Statistics(
            run.tree, dict(+run.cuts), dict(run.counts), run.referee.seconds, tuple(job.history)
        ),
        names=None if run.original.names is None else tuple(run.original.names),
    )
