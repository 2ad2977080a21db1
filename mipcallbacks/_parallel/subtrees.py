"""One model on many workers: the outer tree splits it, and each subtree is a solve of its own."""

from __future__ import annotations

import collections
import contextlib
import copy
import dataclasses
import functools
import math
import os
import platform
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._data.arrays import Floats
from .._engine import driver
from .._engine.search import Splitter
from .._rules.job import EVENTS, Classes, Job, Subtree
from .._rules.lazy_pool import Contents, LazyPool
from .._rules.referee import Referee
from ..callbacks import Handler, Progress
from ..extend import Extension
from ..extend._context import TOLERANCE, Stop
from ..extend._plan import Outcome
from ..model import Model
from ..options import Options
from ..result import Result, Status
from .executors import Call, Workers, require_no_licence, shared

#: More subtrees balance the load better, but each repeats the preprocessing.
_SUBTREES_PER_WORKER = 4
#: Seconds past the time limit for which the caller waits for its workers' points.
_GRACE = 0.7


class _Shared:
    """What the searches of one solve share within a process, as they may share its callbacks there.

    Attributes
    ----------
    home
        This is the caller's process.
    marker, jobs
        At home, the folder of the round of subtrees under way, if one is, and its jobs that have begun.
    """

    def __init__(self, token: str, pool: LazyPool, *, home: bool) -> None:
        self.token, self.pool, self.home = token, pool, home
        self.marker = ""
        self.jobs: list[Job] = []

    def join(self, job: Job, marker: str) -> None:
        """Count `job` in; it ends at once if its round has."""
        if self.home:
            self.jobs.append(job)
            if marker != self.marker:
                job.interrupt()
        elif self not in _recent:
            _recent.append(self)

    def close_round(self) -> list[Floats]:
        """End the round, so that no callback runs from here on. Returns the jobs' best points."""
        self.marker = ""
        jobs, self.jobs = self.jobs, []
        for job in jobs:
            job.interrupt()
        with self.pool.lock:
            return [job.best for job in jobs if job.best is not None]


#: A callback's state can outlast a task in a worker's process, and so must the cuts that it has returned.
_recent: collections.deque[_Shared] = collections.deque(maxlen=4)


@dataclasses.dataclass(frozen=True)
class _Order:
    """One subtree, for a worker. `host` and `pid` are the caller's, and `deadline` is by its clock."""

    model: Model
    handlers: list[Handler]
    start: Floats | None
    priorities: Floats | None
    classes: Callable[[Model, Options, bool], Classes]
    extensions: Sequence[Extension]
    subtree: Subtree
    cuts: Contents
    names: list[str]
    settings: Options
    token: str
    marker: str
    host: str
    pid: int
    deadline: float


def spread(job: Job, names: list[str], settings: Options, executor: Any) -> tuple[Options, Splitter]:
    """The settings for the search that splits `job`, and what hands its subtrees to `executor`."""
    require_no_licence(settings.env, settings.params)
    workers = Workers(executor)
    token = uuid.uuid4().hex
    common = shared(token, lambda: _Shared(token, job.pool, home=True))
    solve_all = functools.partial(_solve_all, workers, names, settings, common)
    settings = dataclasses.replace(
        settings, tree="outer", method="paper" if settings.method == "paper" else "callbacks"
    )
    return settings, Splitter(_SUBTREES_PER_WORKER * workers.count, solve_all)


def _solve_all(
    workers: Workers,
    names: list[str],
    settings: Options,
    common: _Shared,
    referee: Referee,
    backend: str,
    subtrees: list[Subtree],
) -> Outcome:
    bounds, nodes = [subtree.bound for subtree in subtrees], 0
    names = names[names.index(backend) :]
    run, job = referee.run, referee.run.job
    handlers = [_without_progress(handler) for handler in job.handlers if any(map(handler._wants, EVENTS))]

    def calls(marker: str) -> Iterator[tuple[int, Call]]:
        for k, subtree in enumerate(subtrees):
            seconds = run.deadline - time.perf_counter()
            if subtree.bound < run.cutoff and seconds > 0:
                order = _Order(
                    model=job.model,
                    handlers=handlers,
                    start=job.start if job.best is None else job.best,  # and so the worker's cutoff
                    priorities=job.priorities,
                    classes=job.classes,
                    extensions=job.extensions,
                    subtree=subtree,
                    cuts=job.pool.contents(),
                    names=names,
                    settings=dataclasses.replace(
                        settings, verbose=False, **_limits(run.nodes_left, seconds, workers.count)
                    ),
                    token=common.token,
                    marker=marker,
                    host=platform.node(),
                    pid=os.getpid(),
                    deadline=time.time() + run.deadline - time.perf_counter(),
                )
                yield k, (_solve_one, (order,))

    def watch() -> None:
        run.observe(nodes, min(*bounds, referee.floor))
        if run.stopped is not None or time.perf_counter() > run.deadline + _GRACE:
            run.remaining()

    run.begin_search("outer")
    status = Status.OPTIMAL
    with (
        _round(common, referee) as marker,
        contextlib.closing(workers.completed(calls(marker), watch)) as ended,
    ):
        for k, future in ended:
            result, cuts = future.result()
            job.pool.merge(cuts)
            for solution in reversed(result.pool):
                _adopt(referee, solution.x)
            if result.status is Status.UNBOUNDED:
                x, ray = (None if v is None else run.from_user_units(v) for v in (result.x, result.ray))
                return Outcome(Status.UNBOUNDED, -math.inf, x, ray, result.message)
            bounds[k], nodes = max(bounds[k], run.from_user(result.bound)), nodes + result.nodes
            run.tree, run.plan.method = result.statistics.tree, result.method
            run.cuts.update(result.statistics.cuts)
            run.counts.update({**result.statistics.counts, "subtrees": 1})
            if result.status is Status.NUMERICAL_ERROR:
                referee.give_up(bounds[k], result.message)
            elif result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                status = result.status
                subtrees.clear()  # start no more, but collect those that run
            watch()
    if status is Status.OPTIMAL and time.perf_counter() >= run.deadline:
        status = Status.TIME_LIMIT
    return Outcome(status, min(*bounds, referee.floor))


@contextlib.contextmanager
def _round(common: _Shared, referee: Referee) -> Iterator[str]:
    """A folder that exists for as long as the caller wants its workers to go on."""
    with tempfile.TemporaryDirectory(prefix="mipcallbacks-") as marker:
        common.marker = marker
        try:
            yield marker
        except Stop:
            for x in common.close_round():
                _adopt(referee, x)
            raise
        finally:
            common.close_round()


def _adopt(referee: Referee, x: Floats) -> None:
    """Take a worker's point. Its callbacks have accepted it, and it may be too late to ask ours."""
    run = referee.run
    x = run.plan.rounded(run.from_user_units(x))
    if not referee.cut_off(x, TOLERANCE):
        run.record(x)


def _limits(nodes: int | None, seconds: float, workers: int) -> dict[str, Any]:
    return {
        "time_limit": None if seconds == math.inf else seconds,
        "node_limit": None if nodes is None else nodes // workers,
    }


def _without_progress(handler: Handler) -> Handler:
    plain = Handler()
    for event in (*EVENTS, "unbounded"):
        if handler._wants(event):
            setattr(plain, event, getattr(handler, event))
    return plain


class _StopSignal(Handler):
    """Stops a worker that shares the caller's disk once the caller has removed the folder `path`."""

    def __init__(self, path: str) -> None:
        self.path, self.shared = path, os.path.exists(path)

    def progress(self, info: Progress) -> bool:
        return self.shared and not os.path.exists(self.path)


def _solve_one(order: _Order) -> tuple[Result, Contents]:
    """The subtree's result, and the lazy cuts that the caller may not have."""
    nearby = order.host == platform.node()
    common = shared(
        order.token, lambda: _Shared(order.token, LazyPool(), home=nearby and order.pid == os.getpid())
    )
    handlers = order.handlers if common.home else [*order.handlers, _StopSignal(order.marker)]
    # An extension keeps the state of one search, so each gets its own.
    extensions = list(map(copy.copy, order.extensions))
    job = Job(order.model, order.classes, handlers, extensions, order.start, order.subtree, pool=common.pool)
    job.priorities = order.priorities
    common.join(job, order.marker)
    if not common.home:
        common.pool.merge(order.cuts)
    if nearby:  # waiting for a worker counts against the limit, and so do its imports
        job.deadline = time.perf_counter() + order.deadline - time.time()
    return driver.solve(job, order.names, order.settings), [] if common.home else common.pool.contents()
