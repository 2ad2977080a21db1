"""One model on many workers: the outer tree splits it, and each subtree is a solve of its own."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import math
import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from ._attempt import Attempt, Job
from ._dispatch import execute
from ._executors import CALLBACK_LOCK, Call, Workers, require_no_licence
from ._plan import Outcome, Subtree
from ._run import Stop
from .backends._referee import EVENTS
from .callbacks import Handler, Progress
from .options import Options
from .result import Result, Status

#: More subtrees balance the load better, but each repeats the preprocessing.
_SUBTREES_PER_WORKER = 4


def spread(job: Job, names: list[str], settings: Options, executor: Any) -> Options:
    """Make `job` hand its subtrees to `executor`. Returns the settings for the search that splits it."""
    require_no_licence(settings.env, settings.params)
    workers = Workers(executor)
    job.split = _SUBTREES_PER_WORKER * workers.count, functools.partial(_solve_all, workers, names, settings)
    return dataclasses.replace(
        settings, tree="outer", method="paper" if settings.method == "paper" else "callbacks"
    )


def _solve_all(
    workers: Workers, names: list[str], settings: Options, run: Attempt, subtrees: list[Subtree]
) -> Outcome:
    bounds, nodes = [subtree.bound for subtree in subtrees], 0
    names = names[names.index(run.backend.name) :]

    def calls(lifeline: str) -> Iterator[tuple[int, Call]]:
        for k, subtree in enumerate(subtrees):
            if subtree.bound < run.threshold:
                limits = dataclasses.replace(settings, verbose=False, **_limits(run, workers.count))
                yield k, (_solve_one, (_part(run.job, subtree), names, limits, lifeline))

    def watch() -> None:
        run.observe(nodes, min(*bounds, run.referee.floor), math.inf)
        if run.stopped is not None:
            raise Stop(run.stopped)

    run.begin_search("outer")
    status = Status.OPTIMAL
    with tempfile.TemporaryDirectory(prefix="mipcallbacks-") as lifeline:
        for k, future in workers.completed(calls(lifeline), watch):
            result: Result = future.result()
            if result.x is not None:
                run.offer(run.from_user_units(result.x))
            if result.status is Status.UNBOUNDED:
                x, ray = (None if v is None else run.from_user_units(v) for v in (result.x, result.ray))
                return Outcome(Status.UNBOUNDED, -math.inf, x, ray, result.message)
            bounds[k], nodes = max(bounds[k], run.from_user(result.bound)), nodes + result.nodes
            run.tree, run.route = result.statistics.tree, result.method
            run.cuts.update(result.statistics.cuts)
            run.counts.update({**result.statistics.counts, "subtrees": 1})
            if result.status is Status.NUMERICAL_ERROR:
                run.referee.give_up(bounds[k], result.message)
            elif result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                status = result.status
                subtrees.clear()  # start no more, but collect those that run
            watch()
    return Outcome(status, min(*bounds, run.referee.floor))


def _limits(run: Attempt, workers: int) -> dict[str, Any]:
    seconds, nodes = run.deadline - time.perf_counter(), run.options.node_limit
    return {
        "time_limit": None if seconds == math.inf else max(seconds, 0),
        "node_limit": None if nodes is None else max(nodes - run.job.nodes - run.nodes, 0) // workers,
    }


def _part(job: Job, subtree: Subtree) -> Job:
    """The job for one subtree. The incumbent is its start, and so its cutoff."""
    steering = [handler for handler in job.handlers if any(handler._wants(event) for event in EVENTS)]
    start = job.start if job.best is None else job.best
    pool = copy.deepcopy(job.pool)
    return Job(job.model, [*map(_without_progress, steering)], start, job.solve, pool=pool, subtree=subtree)


def _without_progress(handler: Handler) -> Handler:
    plain = Handler()
    for event in (*EVENTS, "unbounded"):
        if handler._wants(event):
            setattr(plain, event, getattr(handler, event))
    return plain


class _Lifeline(Handler):
    """Stops a worker that shares the caller's disk once the caller has removed the folder `path`."""

    def __init__(self, path: str) -> None:
        self.path, self.shared = path, os.path.exists(path)

    def progress(self, info: Progress) -> bool:
        return self.shared and not os.path.exists(self.path)


def _solve_one(job: Job, names: list[str], settings: Options, lifeline: str) -> Result:
    job.handlers = [*job.handlers, _Lifeline(lifeline)]
    with CALLBACK_LOCK if job.steered else contextlib.nullcontext():
        return execute(job, names, settings)
