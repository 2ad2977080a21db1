"""The result that our own verified numbers support, whatever the solver said."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections import Counter
from collections.abc import Sequence

from .._data.arrays import Floats
from .._rules.attempt import Attempt
from .._rules.points import same
from .._rules.referee import Referee
from ..callbacks import Progress
from ..extend import TOLERANCE, Outcome, Stop
from ..result import Result, Solution, Statistics, Status

_LIMITS = (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED)


def conclude(referee: Referee, outcome: Outcome, backend: str) -> Result:
    """The result of an attempt on the backend of this name."""
    run, job = referee.run, referee.run.job
    if outcome.x is not None and run.tree != "vendor" and outcome.status is not Status.UNBOUNDED:
        with contextlib.suppress(Stop):  # too late to ask the user's callbacks
            run.offer(outcome.x)
    bound = min(max(outcome.bound, run.bound), run.pruned_from, run.incumbent)
    status, message = _status(referee, outcome, bound)
    x, value, violation = run.best, run.incumbent, run.violation
    if status is Status.UNBOUNDED:
        bound = -math.inf
        if outcome.x is not None and run.verified(run.plan.rounded(outcome.x)):
            x = run.plan.rounded(outcome.x)
            value, violation = run.value(x), run.measure(x)
    x = None if x is None else run.answer(x)
    objective = None if x is None else job.model.objective_value(x)
    gap, nodes, elapsed = run.gap(value, bound), job.nodes + run.nodes, time.perf_counter() - job.started
    if status is not Status.NUMERICAL_ERROR:
        run.tell(Progress(elapsed, nodes, objective, run.to_user(bound), gap))
    ray = outcome.ray if status is Status.UNBOUNDED else None
    names = None if run.original.names is None else tuple(run.original.names)
    result = Result(
        status=status,
        objective=objective,
        bound=run.to_user(bound) + 0.0,
        gap=gap,
        x=x,
        violation=None if x is None else violation,
        backend=backend,
        method=run.plan.method or ("callbacks" if run.options.method == "auto" else run.options.method),
        time=elapsed,
        nodes=nodes,
        tolerance=max(TOLERANCE, run.plan.psd_tolerance or 0),
        ray=None if ray is None else run.in_user_units(ray),
        message=message,
        statistics=Statistics(
            run.tree, dict(+run.cuts), dict(run.counts), referee.seconds, tuple(job.history)
        ),
        names=names,
        pool=() if x is None else _pool(run, x, names),
    )
    for finish in run.plan.finish:
        result = finish(result, job.model)
    return result


def _pool(run: Attempt, best: Floats, names: Sequence[str] | None) -> tuple[Solution, ...]:
    """The answer, and then the next best points."""
    job, model, sign = run.job, run.job.model, 1 if run.job.model.sense == "min" else -1
    for value, x in run.spares.entries:
        if sign * run.to_user(value) < job.points.limit and run.verified(x):
            job.remember(run.answer(x), run.to_user(value))
    first = Solution(model.objective_value(best), best, names)
    others = [
        Solution(model.objective_value(x), x, names) for _, x in job.points.entries if not same(x, best)
    ]
    others = [other for other in others if sign * other.objective >= sign * first.objective]
    return (first, *sorted(others, key=lambda other: sign * other.objective))[: job.points.size]


def _status(referee: Referee, outcome: Outcome, bound: float) -> tuple[Status, str]:
    run = referee.run
    if run.job.interrupted:
        return Status.INTERRUPTED, ""
    if outcome.status is Status.UNBOUNDED:
        return Status.UNBOUNDED, outcome.message
    if run.best is not None:
        # No tolerance on the objective can be tighter than that on feasibility.
        noise = TOLERANCE * (1.0 if run.logarithmic else max(1.0, abs(run.incumbent)))
        if run.gap(run.incumbent, bound) <= run.options.gap or run.incumbent - bound <= noise:
            return Status.OPTIMAL, ""
        if abs(run.to_user(run.incumbent) - run.to_user(bound)) <= (run.stops.absolute_gap or 0):
            return Status.OPTIMAL, "within the gap that params set"
    elif bound == math.inf:
        return Status.INFEASIBLE, ""
    elif bound >= run.pruned_from:
        return Status.INTERRUPTED, "no point is as good as the cutoff that params set"
    if run.stopped_by:
        return Status.INTERRUPTED, f"{run.stopped_by} reached the limit that params set"
    if outcome.status in _LIMITS:
        by_params = outcome.status is Status.INTERRUPTED and run.stopped is None
        return outcome.status, outcome.message if by_params else ""
    if run.stopped in _LIMITS:
        return run.stopped, ""  # type: ignore[return-value]
    why = referee.failure or (outcome.message if outcome.status is Status.NUMERICAL_ERROR else "")
    if run.refusal:
        why = f"{why or 'a point of the solver fails verification'}: {run.refusal}"
    gap = "the search ended with a gap between the bound and any verified point"
    return Status.NUMERICAL_ERROR, why or outcome.message or gap


def combined(first: Result, second: Result) -> Result:
    """The result of a second attempt, with the statistics of both."""
    old, new = first.statistics, second.statistics
    counts = Counter(old.counts) + Counter(new.counts) + Counter(retries=1)
    statistics = dataclasses.replace(
        new,
        cuts=dict(Counter(old.cuts) + Counter(new.cuts)),
        counts=dict(counts),
        callback_time=old.callback_time + new.callback_time,
    )
    return dataclasses.replace(second, statistics=statistics)
