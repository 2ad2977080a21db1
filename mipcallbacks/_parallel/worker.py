"""A worker: it runs its copy of the search's loop, on the nodes that it is sent."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
import pickle
import platform
import queue
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from .._process import blas, heap
from .._rules.job import Classes, Job
from .._rules.lazy_pool import LazyPool
from .._rules.running import running
from ..callbacks import Handler
from ..errors import BackendError
from ..extend import Floats, Stop
from ..model import Model
from .executors import shared
from .messages import Lost, Note, Order, Parcel, Report
from .packing import Searcher

#: Seconds between two reports that bring no news.
_ROUTINE = 0.1


class Callbacks:
    """The user's callbacks, and the lazy cuts that they have returned. A process has one copy of them."""

    def __init__(self, handlers: Sequence[Handler], pool: LazyPool) -> None:
        self.handlers, self.pool = handlers, pool

    def packed(self) -> bytes:
        with self.pool.lock:
            return cloudpickle.dumps((self.handlers, self.pool.contents()))  # type: ignore[no-any-return]

    @classmethod
    def unpacked(cls, packed: bytes) -> Callbacks:
        handlers, cuts = pickle.loads(packed)
        callbacks = cls(handlers, LazyPool())
        callbacks.pool.merge(cuts)
        _recent.append(callbacks)
        return callbacks


#: A callback's state can outlast a worker in its process, and so must the cuts that it has returned.
_recent: collections.deque[Callbacks] = collections.deque(maxlen=4)


class Worker:
    """One thread calls `work`, and another `deliver`. `send` takes pickled messages for the caller."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._job = Job(Model([]), _no_classes)

    def deliver(self, message: Order | Note | None) -> None:
        if message is None:
            self._job.interrupt()
        self._inbox.put(message)

    def work(self) -> None:
        """Search until told to stop. The last message says how it ended."""
        order = self._inbox.get()
        with contextlib.ExitStack() as cleanup:
            try:
                searcher = self._set_up(order, cleanup)
            except (Exception, Stop) as error:
                return self._send(pickle.dumps(Lost("" if isinstance(error, Stop) else repr(error))))
            return _Exchange(searcher, self._inbox, self._send, order.heuristics).serve()

    def _set_up(self, order: Order, cleanup: contextlib.ExitStack) -> Searcher:
        job, waited = self._job, time.time() - order.written if order.host == platform.node() else 0.0
        job.started = time.perf_counter()
        job.deadline = job.started + order.seconds - waited
        self._callbacks = shared(order.token, lambda: Callbacks.unpacked(order.callbacks))
        job.handlers, job.pool = self._callbacks.handlers, self._callbacks.pool
        searcher = Searcher.unpacked(order.search, job, cleanup)
        cleanup.enter_context(blas.single_threaded)
        cleanup.enter_context(heap.retained)
        return searcher


def _no_classes(*_: Any) -> Classes:
    return Classes()


class _Exchange:
    """A worker's `Exchange`. All goes through the caller."""

    def __init__(
        self,
        searcher: Searcher,
        inbox: queue.SimpleQueue[Any],
        send: Callable[[bytes], None],
        heuristics: bool,
    ) -> None:
        self._searcher, self._run, self._queue = searcher, searcher.run, searcher.queue
        self._inbox, self._send = inbox, send
        self.bound, self.wanted = self._run.bound, False
        self._received, self._known, self._due = 0, self._run.incumbent, 0.0
        self._nodes, self._counts = self._run.nodes, Counter(self._run.counts)
        plan = self._run.plan
        self._interlude, plan.interlude = plan.interlude if heuristics else None, None
        self._work = 0.0
        self._relaxed: Floats | None = None

    def serve(self) -> None:
        run, error = self._run, None
        run.connect = lambda queue: self if queue is self._queue else None
        running.attempt = run
        try:
            self._queue._loop()  # type: ignore[misc]
        except Stop:
            pass
        except BackendError as failure:
            return self._send(pickle.dumps(Lost(repr(failure))))
        except BaseException as raised:
            error = _portable(raised)
        finally:
            running.attempt = None
        return self._send(cloudpickle.dumps(dataclasses.replace(self._report(), ended=True, error=error)))

    def trade(self, in_hand: float | None = None) -> None:
        while not self._inbox.empty():
            self._read()
        parcel = self._searcher.spare(busy=in_hand is not None) if self.wanted and self._queue else None
        self.wanted &= parcel is None
        news = parcel is not None or self._run.incumbent < self._known or time.perf_counter() >= self._due
        if news and (in_hand is not None or self._queue):
            self._tell(min(self._queue.least, math.inf if in_hand is None else in_hand), parcel)

    def release(self) -> bool:
        if not self._seek_points():
            self._tell(math.inf, idle=True)
        return True

    def _seek_points(self) -> bool:
        """Run the interlude in the caller's place, without pause. True once nodes have come."""
        while self._interlude is not None and self._work < math.inf and not self._queue:
            self._tell(math.inf, idle=True, waiting=True, seeking=True)
            until = time.perf_counter() + _ROUTINE
            while self._inbox.empty() and self._work < math.inf and time.perf_counter() < until:
                self._work = self._interlude(self._work, self._relaxed)
            while not self._inbox.empty():
                self._read()
        return bool(self._queue)

    def refill(self) -> None:
        self._tell(math.inf, idle=True, waiting=True)
        while not self._queue:
            self._read()

    def close(self) -> None:
        """`serve` has the last word."""

    def _read(self) -> None:
        note = self._inbox.get()
        self._run.remaining()
        self.bound, self.wanted = note.bound, note.wanted
        if note.relaxed is not None:
            self._relaxed = note.relaxed
        if note.point is not None:
            self._known = min(self._known, self._run.value(note.point))
            self._searcher.adopt(note.point)
        if note.parcel is not None:
            self._searcher.take(note.parcel)
            self._received += 1

    def _tell(self, bound: float, parcel: Parcel | None = None, **state: Any) -> None:
        report, self._due = self._report(), time.perf_counter() + _ROUTINE
        self._send(pickle.dumps(dataclasses.replace(report, bound=bound, parcel=parcel, **state)))

    def _report(self) -> Report:
        run, known, self._known = self._run, self._known, self._run.incumbent
        return Report(
            received=self._received,
            floor=min(self._queue.floor, self._queue._elsewhere()),
            pruned_from=run.pruned_from,
            failure=self._searcher.referee.failure,
            point=run.best if run.incumbent < known else None,
            nodes=run.nodes - self._nodes,
            counts=run.counts - self._counts,
            cuts=run.cuts,
        )


def _portable(error: BaseException) -> BaseException:
    """The error, if it survives pickling, with its traceback as a note."""
    text = "".join(traceback.format_exception(error))
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
        copy.__notes__ = [*getattr(copy, "__notes__", ()), f"In a worker:\n{text}"]
    except Exception:
        return RuntimeError(f"a worker failed:\n{text}")
    return copy
