"""The rules that make a callback mean the same on every solver. Adapters only translate to and from here."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats
from .._rows import Rows, cleaned
from .._run import TOLERANCE, Run, Stop
from ..callbacks import Child, Handler, Node
from ..errors import CallbackError
from ..model import Model
from ..result import Status
from . import _intake
from ._intake import Branch
from ._nodes import Owned, Point, UserNode, frozen
from ._pool import Pool

T = TypeVar("T")

EVENTS = ("lazy", "feasible", "user_cuts", "branch", "heuristic")


def forget_solver(error: BaseException) -> None:
    """Empty the adapters' frames of a traceback: printing what a freed solver owned crashes Python."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__package__") == __package__:
            with contextlib.suppress(RuntimeError):  # it is still running
                frame.clear()


@dataclass(slots=True, eq=False)
class Verdict:
    """What becomes of a node's integer point: it is accepted, cut off, or branched away."""

    accepted: bool = False
    cuts: Sequence[Rows] = ()
    children: list[Branch] | None = None
    #: How often in a row the solver came back with a point that ignores such cuts.
    repeats: int = 0


class Referee:
    """Stands between one search and its handlers.

    Attributes
    ----------
    floor
        The least bound of the nodes that we, not the solver, took out of the search.
    trouble
        Why a node was given up undecided, if one was.
    halted
        The solver must stop, and nothing that it does from here on may be trusted.
    """

    def __init__(self, run: Run, users: Sequence[Handler], pool: Pool) -> None:
        self.run, self.users, self.pool = run, list(users), pool
        self.builtin: list[Handler] = []
        self.floor = math.inf
        self.trouble = ""
        self.halted = False
        self.seconds = 0.0
        self._error: BaseException | None = None
        self._lock = threading.RLock()
        self._next_poll = 0.0
        self._posted: Floats | None = None
        self._posted_value = math.inf

    def wants(self, *events: str) -> bool:
        """Whether any handler wants one of the events."""
        return any(handler._wants(event) for handler in (*self.users, *self.builtin) for event in events)

    @property
    def needs_branching(self) -> bool:
        """Whether the search must be able to make children."""
        return self.wants("branch") or any(handler._wants("feasible") for handler in self.users)

    def _asked(self, event: str, node: Point, user: bool) -> Iterator[tuple[Any, Model, str]]:
        """The answers of the users' or the built-in handlers, the model they refer to, and their source."""
        view: Node | None = None
        try:
            for handler in self.users if user else self.builtin:
                if handler._wants(event):
                    view = view or (UserNode(node) if user else node)
                    model = self.run.original if user else self.run.plan.model
                    yield getattr(handler, event)(view), model, f"the {event} callback"
        finally:
            if isinstance(view, UserNode):
                view._expired = True

    # The solver's side: nothing may escape into its C code.

    def guard(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """Call `function` in one thread at a time. If it raises, or has before, halt and give None."""
        with self._lock:
            if self.halted:
                return None
            started = time.perf_counter()
            try:
                return function(*arguments)
            except Stop as stop:
                self.run.stopped = stop.status
            except BaseException as error:
                self._error = error
            finally:
                self.seconds += time.perf_counter() - started
            self.halted = True
            return None

    def rethrow(self) -> None:
        """Raise what `guard` caught, now that the solver has returned."""
        error, self._error = self._error, None
        if error is not None:
            forget_solver(error)
            raise error

    def due(self) -> bool:
        """Whether it is time to call `poll`."""
        return self.run.stopped is not None or time.perf_counter() >= self._next_poll

    def poll(self, nodes: float, bound: float, incumbent: float = math.inf) -> None:
        """Take note of the solver's progress; raise `Stop` if it should end."""
        run = self.run
        self._next_poll = time.perf_counter() + 0.01
        run.observe(int(nodes), min(bound, self.floor), incumbent)
        run.remaining()
        if run.bound >= run.threshold and incumbent > run.incumbent:
            raise Stop(Status.OPTIMAL)

    # Integer points.

    def judge(self, node: Point) -> Verdict:
        """Accept the integer point, cut it off, or refuse it without cuts. Rounds ``node.x``."""
        x = node.x = frozen(self.run.rounded(node.x))
        if self._posted is not None and np.abs(x - self._posted).max(initial=0) <= 1e-12:
            return Verdict(accepted=True)
        cuts = self._ready(self._recalled(x), node)
        if cuts:
            return Verdict(cuts=cuts)
        for user in (False, True):
            cuts = self._separate("lazy", node, user)
            if cuts or not self._feasible(node, user):
                return Verdict(cuts=cuts)
        self.run.record(x)
        return Verdict(accepted=True)

    def admits(self, x: Floats, relative: float = 1e-9) -> bool:
        """Whether the users' callbacks accept a point that was found outside the tree."""
        node = Point(self.run, x)
        if self._recalled(x, relative) or self._separate("lazy", node, True, relative):
            return False
        return self._feasible(node, True)

    def _recalled(self, x: Floats, relative: float = 1e-9) -> list[Rows]:
        return self.pool.violated(x, relative, self.run.units)

    def remembered(self) -> list[Rows]:
        """The users' lazy cuts so far."""
        return [rows.in_units(self.run.units) for rows in self.pool.batches]

    def user_lazy(self, node: Point) -> list[Rows]:
        """The users' violated lazy cuts, at a point that serves only to find them."""
        return self._separate("lazy", node, True)

    def _feasible(self, node: Point, user: bool) -> bool:
        for answer, _, source in self._asked("feasible", node, user):
            if not isinstance(answer, (bool, np.bool_)):
                raise CallbackError(f"{source} must return True or False, not {answer!r:.60}")
            if not answer:
                return False
        return True

    def resolve(self, node: Point, verdict: Verdict, previous: Verdict | None) -> Verdict:
        """Make sure that a node whose point was not accepted gets cuts that bite, or children.

        `previous` is the last verdict at this node, whose cuts the solver should have obeyed.
        """
        if verdict.accepted:
            return verdict
        if verdict.cuts:
            earlier = previous.cuts if previous else ()
            ignored = earlier and all(_intake.violated(rows, node.x).all() for rows in earlier)
            if not previous or not ignored:
                return verdict
            if previous.repeats == 0:
                louder = [rows.scaled(np.full(len(rows), 64.0)) for rows in verdict.cuts]
                return Verdict(cuts=louder, repeats=1)
            if self.run.verified(node.x) and self.admits(node.x, TOLERANCE):
                self.run.record(node.x)
        children = self.branch(node)
        if children is None:
            children = self.last_resort(
                node, "the solver could not see the violation of a cut" * bool(verdict.cuts)
            )
        return Verdict(children=children)

    def last_resort(self, node: Point, why: str = "") -> list[Branch]:
        """Split an integer variable around the point; with none left, give the node up and say so."""
        integer = self.run.plan.model.integer
        unfixed = node.ub > node.lb
        open_ = np.flatnonzero(integer & unfixed)
        if len(open_):
            j = int(open_[np.abs(node.raw - node.x)[open_].argmax()])
            value = float(np.clip(np.round(node.x[j]), node.lb[j], node.ub[j]))
            parts = [Child({j: value}, {j: value}), Child(ub={j: value - 1}), Child(lb={j: value + 1})]
            return _intake.branches(parts, node, self.run.plan.model, "", trusted=True) or []
        if unfixed[: self.run.original.num_variables].any():
            self.give_up(node.floor, why or "a point was refused, but no cut or branch separates it")
        return []

    def give_up(self, bound: float, why: str) -> None:
        """Drop a node undecided. The answer stands only if the incumbent turns out to be as good."""
        self.floor = min(self.floor, bound)
        self.trouble = self.trouble or why

    # Relaxation points.

    def cuts(self, node: Point) -> list[Rows]:
        """The violated cuts of all `user_cuts` callbacks."""
        return self._separate("user_cuts", node, False) + self._separate("user_cuts", node, True)

    def _separate(self, event: str, node: Point, user: bool, relative: float = 1e-9) -> list[Rows]:
        found = []
        for answer, model, source in self._asked(event, node, user):
            kind = "lazy" if event == "lazy" else "user"
            for rows in _intake.batches(answer, model, source, kind, trusted=not user):
                if user and event == "lazy" and not (rows.local and node.in_tree):
                    self.pool.add(rows)
                rows = rows.in_units(self.run.units) if user else rows
                mask = _intake.violated(rows, node.x, relative)
                if mask.any():
                    found.append(rows if mask.all() else rows.select(mask))
                    self.run.cuts[rows.kind] += len(found[-1])
        return self._ready(found, node)

    def _ready(self, found: list[Rows], node: Point) -> list[Rows]:
        model, ready = self.run.plan.model, []
        for rows in found:
            if rows.local and not node.in_tree:
                rows = Rows(rows.indptr, rows.indices, rows.values, rows.lb, rows.ub, False, rows.kind)
            ready.append(cleaned(rows, model.lb, model.ub))
        return ready

    def heuristics(self, node: Point) -> None:
        """Offer the points of all `heuristic` callbacks."""
        for user in (True, False):
            for answer, model, source in self._asked("heuristic", node, user):
                if answer is not None:
                    self.run.offer(
                        self.run.from_user_units(_intake.point(answer, model, source)) if user else answer
                    )

    def news(self, known: float) -> Floats | None:
        """The incumbent in all of the plan's variables, once, if it beats the solver's `known` value."""
        run = self.run
        if run.best is None or not self.has_news:
            return None
        self._posted_value = run.incumbent
        if run.incumbent >= known - 1e-9 * abs(run.incumbent):
            return None
        x = run.plan.lift(run.best)
        if np.isnan(x).any():
            return None
        self._posted = x
        return x

    @property
    def has_news(self) -> bool:
        """Whether `news` is worth asking for."""
        return self.run.incumbent < self._posted_value

    def branch(self, node: Point) -> list[Branch] | None:
        """The first handler's children, or None for the solver's choice."""
        if self.run.best is not None and node.floor >= self.run.threshold:
            self.floor = min(self.floor, node.floor)
            return []
        for user in (True, False):
            for answer, model, source in self._asked("branch", node, user):
                children = self._children(answer, node, model, source, user)
                if children is not None:
                    return children
        return None

    def _children(
        self, answer: Any, node: Point, model: Model, source: str, user: bool
    ) -> list[Branch] | None:
        if answer is None:
            return None
        children = _intake.branches(answer, node, model, source, trusted=not user)
        for child in children or ():
            if user:
                child.cargo = Owned(child.cargo)
            if child.rows is not None:
                self.run.cuts[child.rows.kind] += len(child.rows)
        return children

    # Rays.

    def unbounded(self, node: Point) -> Verdict:
        """Cuts or children that exclude ``node.ray``; accepted if every constraint holds along it."""
        assert node.ray is not None
        certain = True
        for user in (False, True):
            for handler in self.users if user else self.builtin:
                if not handler._wants("unbounded"):
                    certain &= not (handler._wants("lazy") or handler._wants("feasible"))
                    continue
                answer: Any = handler.unbounded(UserNode(node) if user else node)
                if answer is None or isinstance(answer, (bool, np.bool_)):
                    certain &= bool(answer)
                    continue
                model, source = (self.run.original if user else self.run.plan.model), "the unbounded callback"
                answer = list(answer) if isinstance(answer, Iterator) else answer
                if isinstance(answer, (list, tuple)) and answer and isinstance(answer[0], Child):
                    children = self._children(answer, node, model, source, user)
                    if children is not None:
                        return Verdict(children=children)
                else:
                    found = _intake.batches(answer, model, source, "lazy", trusted=not user)
                    found = [rows.in_units(self.run.units) for rows in found] if user else found
                    if any(_intake.excludes(rows, node.ray) for rows in found):
                        for rows in found:
                            self.run.cuts[rows.kind] += len(rows)
                        return Verdict(cuts=self._ready(found, node))
                certain = False
        old = [rows for rows in self.remembered() if _intake.excludes(rows, node.ray)]
        return Verdict(cuts=self._ready(old, node)) if old else Verdict(accepted=certain)
