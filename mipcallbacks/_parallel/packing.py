"""Pickles a search in progress, and its open nodes, for another searcher to go on with.

What belongs to one searcher (its attempt, referee, backend and LPs) travels as a name, and arrives as the
receiver's own. All else is copied: the plan, the handlers, and whatever the loop refers to.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import io
import pickle
from collections import Counter
from typing import Any

import cloudpickle
import numpy as np

from .. import backends
from .._data.arrays import Floats
from .._data.rows import Rows
from .._engine import driver
from .._rules.attempt import Attempt
from .._rules.job import Job
from .._rules.referee import Referee
from .._rules.stops import Stops
from ..backends._base import Backend
from ..backends._params import is_connection
from ..extend import TOLERANCE, LinearProgram, OpenNodes, Plan
from ..model import Model
from ..options import Options
from .messages import Parcel

#: A parcel holds at most so many nodes, and about so many bytes.
_MOST_NODES, _MOST_BYTES = 4000, 2_000_000
#: What a worker's attempt and referee take over.
_OF_THE_ATTEMPT = (
    *("plan", "alone", "tree", "incumbent", "best", "violation", "bound", "pruned_from", "nodes"),
    "_capabilities",
)
_OF_THE_REFEREE = ("builtin", "extensions", "on_rows")


class Searcher:
    """One of those who share a search: the caller, or a worker."""

    def __init__(self, referee: Referee, backend: Backend, queue: OpenNodes[Any]) -> None:
        self.referee, self.run, self.backend, self.queue = referee, referee.run, backend, queue
        self._most = 16
        self._cuts_sent = 0

    def _own(self) -> dict[str, Any]:
        run = self.run
        own = {"run": run, "referee": self.referee, "backend": self.backend, "job": run.job}
        return own | {"options": run.options, "counts": run.counts, "cuts": run.cuts}

    def packed(self, threads: int | None) -> bytes:
        """The search, without its nodes. Call it only while no handler is at work."""
        run, job, stream = self.run, self.run.job, io.BytesIO()
        options = [_for_a_worker(each, self.backend, threads) for each in (self.backend.options, run.options)]
        pickler = _Pickler(stream, self._own())
        pickler.dump((self.backend.name, *options, job.model, job.classes, Counter(run.counts)))
        pickler.dump((run.original, run.units, run.weight, run.tight))
        attempt = {name: getattr(run, name) for name in _OF_THE_ATTEMPT}
        referee = {name: getattr(self.referee, name) for name in _OF_THE_REFEREE}
        pickler.dump((self.queue, attempt, referee, job.extensions))
        return stream.getvalue()

    @classmethod
    def unpacked(cls, packed: bytes, job: Job, cleanup: contextlib.ExitStack) -> Searcher:
        """A worker's copy. `job` brings the callbacks and the clock, and gets the rest."""
        reader = _Unpickler(io.BytesIO(packed), {})
        name, asked, options, job.model, job.classes, counts = reader.load()
        backend = cleanup.enter_context(contextlib.closing(backends.load(name)(asked)))
        run = cleanup.enter_context(
            contextlib.closing(Attempt(job, backend, options, Plan(Model([])), *reader.load()))
        )
        referee = Referee(run)
        run.auxiliary, run.listeners = functools.partial(driver.auxiliary, referee, backend), []
        run.stops = Stops(run.stops.cutoff, absolute_gap=run.stops.absolute_gap)
        run.counts.update(counts)
        searcher = cls(referee, backend, OpenNodes(run))
        reader.own.update(searcher._own())
        searcher.queue, attempt, refereeing, job.extensions = reader.load()
        vars(run).update(attempt)
        vars(referee).update(refereeing)
        return searcher

    def spare(self, *, busy: bool) -> Parcel | None:
        """Take some good nodes out of the queue, if it can do without them."""
        entries = self.queue._spare(self._most, busy=busy)
        entries = [entry for entry in entries if not self.queue.prunes(entry[0])]
        if not entries:
            return None
        stream, pool = io.BytesIO(), self.run.job.pool
        try:
            _Pickler(stream, self._own()).dump(entries)
        except Exception:
            for entry in entries:
                self.queue.push(*entry)
            raise
        self._most = min(max(_MOST_BYTES * len(entries) // stream.tell(), 1), _MOST_NODES)
        cuts, self._cuts_sent = pool.contents() if pool.additions > self._cuts_sent else [], pool.additions
        least = min(bound for bound, _ in entries)
        return Parcel(stream.getvalue(), len(entries), least, self.referee.on_rows, cuts)

    def take(self, parcel: Parcel) -> None:
        """Put a parcel's nodes in the queue."""
        self.referee.on_rows |= parcel.on_rows
        self.run.job.pool.merge(parcel.cuts)
        for entry in reversed(_Unpickler(io.BytesIO(parcel.nodes), self._own()).load()):
            self.queue.push(*entry)

    def adopt(self, x: Floats) -> None:
        """Take another's point. Its callbacks have accepted it, and it may be too late to ask ours."""
        if not self.referee.cut_off(x, TOLERANCE):
            self.run.record(x)


def _for_a_worker(options: Options, backend: Backend, threads: int | None) -> Options:
    """`options` without licence details, output and limits, which stay with the caller."""
    kept = ("", "distance", "cutoff", "absolute_gap")
    params = {
        name: value
        for name, value in options.params.items()
        if not is_connection(name) and backend._meaning(name).partition(":")[0] in kept
    }
    limits = {name: limit for name, limit in options.limits.items() if limit[0].partition(":")[0] in kept}
    return dataclasses.replace(
        options, threads=threads, verbose=False, params=params, limits=limits, env=None
    )


def _lp(run: Attempt, c: Floats, rows: Rows, lb: Floats, ub: Floats, iterations: int) -> LinearProgram:
    lp = run.lp(c, rows, lb, ub)
    lp.iterations = iterations
    return lp


def _named(name: str) -> Any:
    """Stands in a pickle for `_Unpickler.own`."""
    raise NotImplementedError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It has no `persistent_id`, which would be called for every number of every node."""

    def __init__(self, stream: io.BytesIO, own: dict[str, Any]) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._run, self._names = own["run"], {id(thing): name for name, thing in own.items()}

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is np.ndarray:
            return NotImplemented
        if id(thing) in self._names:
            return _named, (self._names[id(thing)],)
        if LinearProgram in type(thing).__mro__:
            return _lp, (self._run, thing.c, thing.rows, thing.lb, thing.ub, thing.iterations)
        return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, own: dict[str, Any]) -> None:
        super().__init__(stream)
        self.own = own

    def find_class(self, module: str, name: str) -> Any:
        return (
            self.own.__getitem__
            if (module, name) == (__name__, "_named")
            else super().find_class(module, name)
        )
