"""The caller's side of a shared search: it starts the workers, and passes points and nodes between them.

The caller searches too, and attends to them between its nodes. It keeps each parcel of nodes until the worker
that got it is idle, so nothing is lost with a worker.
"""

from __future__ import annotations

import contextlib
import functools
import math
import queue
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .._process.warning import warn
from ..extend import Floats, Stop
from .messages import Lost, Note, Order, Parcel, Report
from .packing import Searcher

#: A solve has proved long after so many seconds.
PATIENCE = 0.5
#: Seconds: until a second searcher is asked for nodes; between two looks at the spread of the bounds; and for
#: which a stopped search waits for its workers' last points.
_ASKING, _LEVELLING, _GRACE = 0.1, 0.5, 0.6
#: Nodes move to a busy searcher whose bound is further from the least than this part of the gap.
_SPREAD = 0.2
#: The pause after such a move grows by this many seconds for each node, as small nodes are slow to pickle.
_PAUSE_PER_NODE = 5e-4
#: They do not move once we keep so many bytes of its parcels.
_MOST_KEPT = 50_000_000
#: The solver's work between two points of our relaxation for a worker that runs the interlude.
_GUIDING = 0.2


class Link(Protocol):
    """The way to one worker."""

    def send(self, message: Order | Note | None) -> None:
        """Never blocks."""

    def close(self) -> None:
        """End the worker."""


class _Member:
    """What the caller knows of a worker.

    Attributes
    ----------
    held
        Its parcels since it was last idle.
    known
        The value of the best point that it has.
    ready
        It was waiting for nodes when it last reported.
    asked
        It will send nodes when it can.
    """

    link: Link

    def __init__(self, known: float) -> None:
        self.last, self.known = Report(), known
        self.held: list[Parcel] = []
        self.sent = 0
        self.ready = self.asked = False

    @property
    def bound(self) -> float:
        unread = self.held[len(self.held) - (self.sent - self.last.received) :]
        return min([self.last.bound, *(parcel.bound for parcel in unread)])


class Crew:
    """The caller's `Exchange`. Each of `links` starts a worker, given what receives its messages."""

    def __init__(
        self,
        searcher: Searcher,
        order: Callable[[], Order],
        links: Sequence[Callable[[Callable[[Any], None]], Link]],
    ) -> None:
        self._searcher, self._run, self._queue = searcher, searcher.run, searcher.queue
        self._order, self._links = order, links
        self._everyone: list[_Member] = []
        self._members: list[_Member] = []
        # A `SimpleQueue` can wait for ever on a tiny timeout.
        self._inbox: queue.Queue[tuple[_Member, Report | Lost]] = queue.Queue()
        self._parcels: list[Parcel] = []
        self.bound, self.wanted, self._giving = math.inf, False, True
        self._next_request = self._next_levelling = 0.0
        #: The plan's own, and the solver's work while a worker ran it.
        self._interlude, self._relieved = self._run.plan.interlude, 0.0

    def trade(self, in_hand: float | None = None) -> None:
        divisible = self._links and (in_hand is not None or len(self._queue) > 1)
        if divisible and time.perf_counter() >= self._run.job.started + PATIENCE:
            self._hire()
        if self._members and (self.wanted or not self._inbox.empty() or self._has_news()):
            self._attend(in_hand, 0)

    def release(self) -> bool:
        return any(member.held for member in self._members)

    def refill(self) -> None:
        while not self._queue and self.release():
            self._attend(None, 0.02)
            self._queue.report(math.inf)

    def close(self) -> None:
        self._links, self._run.plan.interlude = (), self._interlude
        try:
            for member in self._members:
                member.link.send(None)
            self._hear_out()
        finally:
            self._queue.drop(self._elsewhere())
            self._members, self._parcels, everyone, self._everyone = [], [], self._everyone, []
            for member in everyone:
                member.link.close()
                self._run.counts.update(member.last.counts)
                self._run.cuts.update(member.last.cuts)
        if everyone:
            with self._run.job.pool.lock:  # a worker in this process may still be in a callback
                pass

    def _hire(self) -> None:
        links, self._links = self._links, ()
        try:
            order = self._order()
            for start in links:
                member = _Member(self._run.incumbent)
                member.link = start(functools.partial(self._post, member))
                self._everyone.append(member)
                self._members.append(member)
                member.link.send(order._replace(heuristics=len(self._members) == 1))
            if self._interlude is not None:
                self._run.plan.interlude = self._pause
        except Exception as error:
            warn(f"the search goes on alone, because it cannot be sent to workers: {error!r}")

    def _pause(self, work: float, relaxed: Floats | None) -> float:
        """The plan's interlude. We leave it to a worker that has nothing else to do."""
        assert self._interlude is not None
        for member in self._members:
            if member.last.seeking and not member.held:
                self._tell(member, relaxed=relaxed)
                self._relieved += _GUIDING
                return work + _GUIDING
        return self._interlude(work - self._relieved, relaxed) + self._relieved

    def _post(self, member: _Member, message: Report | Lost) -> None:
        self._inbox.put((member, message))

    def _has_news(self) -> bool:
        return any(member.held and self._run.incumbent < member.known for member in self._members)

    def _elsewhere(self) -> float:
        bounds = [member.bound for member in self._members] + [parcel.bound for parcel in self._parcels]
        return min(bounds, default=math.inf)

    def _attend(self, in_hand: float | None, seconds: float) -> None:
        """Read the reports, waiting so long for the first, and act on them."""
        with contextlib.suppress(queue.Empty):
            self._read(*self._inbox.get(timeout=seconds))
            while True:
                self._read(*self._inbox.get_nowait())
        working = in_hand is not None or bool(self._queue)
        if self._parcels and not working:
            self._searcher.take(self._parcels.pop())
        idle = [member for member in self._members if member.ready and not member.held]
        while idle and (parcel := self._parcels.pop() if self._parcels else self._spare(in_hand)):
            self._tell(idle.pop(), parcel)
        busy = sorted((member for member in self._members if member.held), key=lambda member: member.bound)
        while self._parcels:
            if busy and busy[-1].bound > min(self._queue.least, math.inf if in_hand is None else in_hand):
                self._tell(busy[-1], self._parcels.pop())
            else:
                self._searcher.take(self._parcels.pop())
        self.wanted = bool(idle) and self._giving
        if missing := len(idle) + (in_hand is None and not self._queue):
            self._ask(busy, missing)
        elif in_hand is None and busy:
            self._level(busy)
        for member in busy:
            if self._run.incumbent < member.known:
                self._tell(member)
        self.bound = self._elsewhere()

    def _spare(self, in_hand: float | None) -> Parcel | None:
        try:
            return self._searcher.spare(busy=in_hand is not None) if self._giving else None
        except Exception as error:
            warn(f"the search goes on alone, because its nodes cannot be sent to workers: {error!r}")
            self._giving = False
            return None

    def _ask(self, busy: list[_Member], missing: int) -> None:
        """Ask as many workers for nodes as searchers are idle, and more if they are slow to answer."""
        now = time.perf_counter()
        missing -= sum(member.asked for member in busy)
        for member in busy:
            if not member.asked and (missing > 0 or now >= self._next_request):
                member.asked, missing, self._next_request = True, missing - 1, now + _ASKING
                self._tell(member)

    def _level(self, busy: list[_Member]) -> None:
        """Move nodes from the searcher with the best to the one with the worst, so that the bound rises."""
        if time.perf_counter() < self._next_levelling:
            return
        self._next_levelling = time.perf_counter() + _LEVELLING
        own, best, worst = self._queue.least, busy[0], busy[-1]
        least = min(own, best.bound)
        if not max(own, worst.bound) - least > _SPREAD * (self._run.cutoff - least):
            return
        if worst.bound > own and sum(len(parcel.nodes) for parcel in worst.held) > _MOST_KEPT:
            return
        if own > best.bound:
            best.asked = True
            self._tell(best)
        elif parcel := self._spare(None):
            self._tell(worst, parcel)

    def _moved(self, parcel: Parcel) -> None:
        self._next_levelling = time.perf_counter() + _LEVELLING + _PAUSE_PER_NODE * parcel.size

    def _tell(self, member: _Member, parcel: Parcel | None = None, relaxed: Floats | None = None) -> None:
        run = self._run
        point, member.known = run.best if run.incumbent < member.known else None, run.incumbent
        if parcel is not None:
            member.held.append(parcel)
            member.sent += 1
            run.counts["subtrees"] += parcel.size
            self._moved(parcel)
        member.link.send(Note(run.bound, point, parcel, member.asked, relaxed))

    def _read(self, member: _Member, report: Report | Lost) -> None:
        if member not in self._members:
            return
        if isinstance(report, Lost):
            self._dismiss(member)
            if report.why:
                warn(f"a worker died or failed ({report.why}); the others do its work")
            return
        run, referee = self._run, self._searcher.referee
        run.job.nodes += report.nodes - member.last.nodes
        run.prune_from(report.pruned_from)
        if report.parcel is not None:
            self._parcels.append(report.parcel)
            self._moved(report.parcel)
            member.asked = False
        if report.ended:
            member.last.counts, member.last.cuts = report.counts, report.cuts
            self._dismiss(member)
        else:
            self._queue.drop(report.floor)
            member.last, member.ready, referee.failure = (
                report,
                report.waiting,
                referee.failure or report.failure,
            )
        if report.idle and report.received == member.sent:
            member.held, member.asked = [], False
        if report.error is not None:
            raise report.error
        if report.point is not None:
            member.known = min(member.known, run.value(report.point))
            self._searcher.adopt(report.point)

    def _dismiss(self, member: _Member) -> None:
        """Take its nodes back. What it had proved of them still holds."""
        self._parcels += [parcel._replace(bound=max(parcel.bound, member.bound)) for parcel in member.held]
        self._members.remove(member)
        member.link.send(None)

    def _hear_out(self) -> None:
        """Wait a moment for the last points of the workers that were busy."""
        end = time.perf_counter() + _GRACE
        with contextlib.suppress(queue.Empty, Stop):
            while any(member.held for member in self._members):
                member, report = self._inbox.get(timeout=max(end - time.perf_counter(), 0))
                if isinstance(report, Report):
                    report.error = None
                self._read(member, report if isinstance(report, Report) else Lost(""))
