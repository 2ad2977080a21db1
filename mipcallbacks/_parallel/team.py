"""Who may help with a solve: an executor's workers, or processes of our own for `threads`."""

from __future__ import annotations

import contextlib
import functools
import platform
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from .._process.warning import warn
from .._rules.job import EVENTS, Job
from .._rules.referee import Referee
from ..backends._base import Backend
from ..callbacks import Handler
from ..extend import OpenNodes
from ..options import Options
from .crew import Crew, Link
from .executors import Workers, require_no_licence, shared
from .messages import Order
from .packing import Searcher
from .processes import ProcessLink, spare_cores
from .visits import ExecutorLink
from .worker import Callbacks


def team_for(job: Job, options: Options, executor: Any, *, builtin: bool) -> Team | None:
    """The solve's workers, if it may have any. `builtin`: the model belongs to a problem class.

    Without an executor, a user's callbacks stay in their process, so that they keep their state.
    """
    if executor is not None:
        require_no_licence(options.env, options.params)
        workers = Workers(executor)
        return None if workers.absent else Team(job, workers, workers.count, options.threads)
    count = min((options.threads or 1) - 1, spare_cores())
    wanted = count > 0 and (builtin or job.extensions) and not job.has_callbacks
    return Team(job, None, count, 1) if wanted else None


class Team:
    """The engine's `Team`. Nothing starts before a search has proved long."""

    def __init__(self, job: Job, workers: Workers | None, size: int, threads: int | None) -> None:
        self._workers, self.size, self._threads, self.given = workers, size, threads, workers is not None
        self._token = uuid.uuid4().hex
        handlers = [_without_progress(each) for each in job.handlers if any(map(each._wants, EVENTS))]
        self._callbacks = shared(self._token, lambda: Callbacks(handlers, job.pool))

    def serves(self, referee: Referee) -> bool:
        run = referee.run
        # An extension's own search has asked for workers, by naming its loop.
        return run.nodes_left is None and (
            self.given or not run.job.extensions or run.plan.search is not None
        )

    @contextlib.contextmanager
    def joining(self, referee: Referee, backend: Backend) -> Iterator[None]:
        if self.given and referee.run.nodes_left is not None:
            warn("executor will have no effect: a search under a node limit is not shared")

        def connect(queue: OpenNodes[Any]) -> Crew | None:
            if not self.serves(referee):
                return None
            searcher = Searcher(referee, backend, queue)
            crew = Crew(searcher, functools.partial(self._order, searcher), self._links())
            return crews.enter_context(contextlib.closing(crew))

        with contextlib.ExitStack() as crews:
            referee.run.connect = connect
            yield

    def _order(self, searcher: Searcher) -> Order:
        at_home = self._workers is not None and self._workers.threads
        callbacks, search = b"" if at_home else self._callbacks.packed(), searcher.packed(self._threads)
        seconds = searcher.run.deadline - time.perf_counter()
        return Order(self._token, callbacks, search, seconds, platform.node(), time.time())

    def _links(self) -> list[Callable[[Callable[[Any], None]], Link]]:
        if self._workers is None:
            return [ProcessLink] * self.size
        link = functools.partial(ExecutorLink, workers=self._workers, search=uuid.uuid4().hex)
        return [functools.partial(link, number=number) for number in range(self.size)]


def _without_progress(handler: Handler) -> Handler:
    plain = Handler()
    for event in (*EVENTS, "unbounded"):
        if handler._wants(event):
            setattr(plain, event, getattr(handler, event))
    return plain
