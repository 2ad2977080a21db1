"""One model on many workers: the outer tree splits it, and each subtree is a solve of its own."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import math
import os
import platform
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from ._arrays import Floats
from ._attempt import Attempt, Job
from ._dispatch import execute
from ._executors import Call, Workers, require_no_licence, shared
from ._plan import Outcome, Subtree
from ._run import TOLERANCE, Stop
from .backends._lazy_pool import Contents, LazyPool
from .backends._referee import EVENTS
from .callbacks import Handler, Progress
from .model import Model
from .options import Options
from .result import Result, Status

#: More subtrees balance the load better, but each repeats the preprocessing.
_SUBTREES_PER_WORKER = 4
#: Seconds past the time limit for which the caller waits for its workers' points.
_GRACE = 0.7


class _Team:
    """What the searches of one solve share within a process, as they may share its callbacks there.

    Attributes
    ----------
    home
        This is the caller's process.
    lifeline, jobs
        At home, the folder of the round of subtrees under way, if one is, and its jobs that have begun.
    """

    def __init__(self, token: str, pool: LazyPool, *, home: bool) -> None:
        self.token, self.pool, self.home = token, pool, home
        self.lifeline = ""
        self.jobs: list[Job] = []

    def join(self, job: Job, lifeline: str) -> None:
        """Count `job` in; it ends at once if its round has."""
        if self.home:
            self.jobs.append(job)
            if lifeline != self.lifeline:
                job.interrupt()
        elif self not in _recent:
            _recent.append(self)

    def dismiss(self) -> list[Floats]:
        """End the round, so that no callback runs from here on. Returns the jobs' best points."""
        self.lifeline = ""
        jobs, self.jobs = self.jobs, []
        for job in jobs:
            job.interrupt()
        with self.pool.lock:
            return [job.best for job in jobs if job.best is not None]


#: A callback's state can outlast a task in a worker's process, and so must the cuts that it has returned.
_recent: collections.deque[_Team] = collections.deque(maxlen=4)


@dataclasses.dataclass(frozen=True)
class _Order:
    """One subtree, for a worker. `host` and `pid` are the caller's, and `deadline` is by its clock."""

    model: Model
    handlers: list[Handler]
    start: Floats | None
    solve: Callable[..., Result]
    subtree: Subtree
    cuts: Contents
    names: list[str]
    settings: Options
    token: str
    lifeline: str
    host: str
    pid: int
    deadline: float


def spread(job: Job, names: list[str], settings: Options, executor: Any) -> Options:
    """Make `job` hand its subtrees to `executor`. Returns the settings for the search that splits it."""
    require_no_licence(settings.env, settings.params)
    workers = Workers(executor)
    token = uuid.uuid4().hex
    team = shared(token, lambda: _Team(token, job.pool, home=True))
    solve_all = functools.partial(_solve_all, workers, names, settings, team)
    job.split = _SUBTREES_PER_WORKER * workers.count, solve_all
    return dataclasses.replace(
        settings, tree="outer", method="paper" if settings.method == "paper" else "callbacks"
    )


def _solve_all(
    workers: Workers, names: list[str], settings: Options, team: _Team, run: Attempt, subtrees: list[Subtree]
) -> Outcome:
    bounds, nodes = [subtree.bound for subtree in subtrees], 0
    names = names[names.index(run.backend.name) :]
    job = run.job
    steering = [_without_progress(handler) for handler in job.handlers if any(map(handler._wants, EVENTS))]

    def calls(lifeline: str) -> Iterator[tuple[int, Call]]:
        for k, subtree in enumerate(subtrees):
            seconds = run.deadline - time.perf_counter()
            if subtree.bound < run.threshold and seconds > 0:
                order = _Order(
                    model=job.model,
                    handlers=steering,
                    start=job.start if job.best is None else job.best,  # and so the worker's cutoff
                    solve=job.solve,
                    subtree=subtree,
                    cuts=job.pool.contents(),
                    names=names,
                    settings=dataclasses.replace(
                        settings, verbose=False, **_limits(run, seconds, workers.count)
                    ),
                    token=team.token,
                    lifeline=lifeline,
                    host=platform.node(),
                    pid=os.getpid(),
                    deadline=time.time() + run.deadline - time.perf_counter(),
                )
                yield k, (_solve_one, (order,))

    def watch() -> None:
        run.observe(nodes, min(*bounds, run.referee.floor), math.inf)
        if run.stopped is not None or time.perf_counter() > run.deadline + _GRACE:
            run.remaining()

    run.begin_search("outer")
    status = Status.OPTIMAL
    with (
        _round(team, run) as lifeline,
        contextlib.closing(workers.completed(calls(lifeline), watch)) as ended,
    ):
        for k, future in ended:
            result, cuts = future.result()
            job.pool.merge(cuts)
            if result.x is not None:
                _adopt(run, result.x)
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
    if status is Status.OPTIMAL and time.perf_counter() >= run.deadline:
        status = Status.TIME_LIMIT
    return Outcome(status, min(*bounds, run.referee.floor))


@contextlib.contextmanager
def _round(team: _Team, run: Attempt) -> Iterator[str]:
    """A folder that exists for as long as the caller wants its workers to go on."""
    with tempfile.TemporaryDirectory(prefix="mipcallbacks-") as lifeline:
        team.lifeline = lifeline
        try:
            yield lifeline
        except Stop:
            for x in team.dismiss():
                _adopt(run, x)
            raise
        finally:
            team.dismiss()


def _adopt(run: Attempt, x: Floats) -> None:
    """Take a worker's point. Its callbacks have accepted it, and it may be too late to ask ours."""
    x = run.rounded(run.from_user_units(x))
    if not run.referee.cut_off(x, TOLERANCE):
        run.record(x)


def _limits(run: Attempt, seconds: float, workers: int) -> dict[str, Any]:
    nodes = run.options.node_limit
    return {
        "time_limit": None if seconds == math.inf else seconds,
        "node_limit": None if nodes is None else max(nodes - run.job.nodes - run.nodes, 0) // workers,
    }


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


def _solve_one(order: _Order) -> tuple[Result, Contents]:
    """The subtree's result, and the lazy cuts that the caller may not have."""
    nearby = order.host == platform.node()
    team = shared(
        order.token, lambda: _Team(order.token, LazyPool(), home=nearby and order.pid == os.getpid())
    )
    handlers = order.handlers if team.home else [*order.handlers, _Lifeline(order.lifeline)]
    job = Job(order.model, handlers, order.start, order.solve, pool=team.pool, subtree=order.subtree)
    team.join(job, order.lifeline)
    if not team.home:
        team.pool.merge(order.cuts)
    if nearby:  # waiting for a worker counts against the limit, and so do its imports
        job.deadline = time.perf_counter() + order.deadline - time.time()
    return execute(job, order.names, order.settings), [] if team.home else team.pool.contents()
