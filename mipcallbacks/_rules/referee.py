"""The rules that make a callback mean the same on every solver. Adapters only translate to and from here."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.arrays import Bools, Floats, Ints
from .._data.rows import Rows
from ..callbacks import Child, Handler, Node
from ..errors import CallbackError
from ..extend._context import TOLERANCE, Stop
from ..model import Model
from ..result import Status
from . import big_m, intake, slack
from .attempt import Attempt
from .big_m_cuts import BigMCuts
from .dispatch import Dispatcher
from .intake import Branch
from .lazy_pool import sides_of
from .nodes import Owned, Point, frozen, whole_box
from .pool import violated


@dataclass(slots=True, eq=False)
class Verdict:
    """What becomes of a node's integer point: it is accepted, cut off, or branched away."""

    accepted: bool = False
    cuts: Sequence[Rows] = ()
    children: list[Branch] | None = None
    #: How often in a row the solver came back with a point that ignores such cuts.
    repeats: int = 0


def inheriting(child: Branch, kept: Sequence[Rows]) -> Branch:
    """`child` with its parent's `Point.kept` among its rows."""
    if not kept:
        return child
    return replace(child, rows=Rows.stack([*kept] if child.rows is None else [child.rows, *kept]))


class Referee(Dispatcher):
    """Stands between one search and its handlers.

    Attributes
    ----------
    floor
        The least bound of the nodes that we, not the solver, took out of the search.
    failure
        Why a node was given up undecided, if one was.
    on_rows
        A user's child has had rows, so a node's bounds no longer tell where its local cuts hold.
    """

    def __init__(self, run: Attempt) -> None:
        super().__init__(run)
        run.admits = self.admits
        self.floor = math.inf
        self.failure = ""
        self.on_rows = False
        self._next_poll = 0.0
        self._next_pause = 0.0
        self._posted: Floats | None = None
        self._posted_value = math.inf
        self.big_m = BigMCuts(run)

    @property
    def integer(self) -> Bools:
        """The integer variables of the plan."""
        return self.run.plan.model.integer

    # Progress.

    def due(self) -> bool:
        """Whether it is time to call `poll`."""
        return self.run.stopped is not None or time.perf_counter() >= self._next_poll

    def poll(self, nodes: float, bound: float, incumbent: float = math.inf) -> None:
        """Take note of the solver's progress; raise `Stop` if it should end."""
        run = self.run
        self._next_poll = time.perf_counter() + 0.01
        bound = -math.inf if self.big_m.doubts else min(bound, self.floor)
        run.observe(int(nodes), bound, math.inf if self.wants("lazy", "feasible") else incumbent)
        run.remaining()
        if run.bound >= run.cutoff and incumbent > run.incumbent:
            raise Stop(Status.OPTIMAL)

    @property
    def pause_at(self) -> float:
        """The solver's work, in its repeatable estimate of seconds, from which it should call `pause`."""
        return math.inf if self.run.plan.interlude is None else self._next_pause

    def pause(self, work: float, relaxed: Floats | None, best: Floats | None) -> None:
        """Run the interlude, given the solver's relaxed point and incumbent. Then post `new_incumbent`."""
        run, n = self.run, self.run.plan.model.num_variables
        assert run.plan.interlude is not None
        if best is not None:
            run.offer(best[:n])
        self._next_pause = run.plan.interlude(work, None if relaxed is None else relaxed[:n])

    # Integer points.

    def judge(self, node: Point) -> Verdict:
        """Accept the integer point, cut it off, or refuse it without cuts. Rounds ``node.x``."""
        self.offers.held = True  # the point itself may be among them
        try:
            verdict = self._verdict(node)
        finally:
            self.offers.held = False
        self.offers.settle()
        return verdict

    def _verdict(self, node: Point) -> Verdict:
        self.big_m.check(accepted=False)
        x = node.x = frozen(self.run.plan.rounded(node.x))
        if self._posted is not None and not np.count_nonzero(np.abs(x - self._posted) > 1e-12):
            return Verdict(accepted=True)
        pool = self.pool
        with pool.lock:
            cuts, additions = self._recalled(node), pool.additions
        for group in (self.builtin, self.extensions.handlers):
            cuts = cuts or self._separate("lazy", node, group)
            if cuts or not self._feasible(node, group):
                return Verdict(cuts=cuts)
        with pool.lock:
            # Meanwhile another worker may have got the cut that the callback will not return again.
            cuts = self._recalled(node) if pool.additions != additions else []
            cuts = cuts or self._separate("lazy", node, self.users)
            if cuts or self._cut_off_locally(x) or not self._feasible(node, self.users):
                return Verdict(cuts=cuts)
        self.big_m.check(accepted=self.run.record(x))
        return Verdict(accepted=True)

    def admits(self, x: Floats, relative: float = 1e-9) -> bool:
        """Whether the users' callbacks accept a point that was found outside the tree."""
        if self.run.job.extensions:
            lifted, group = self.extensions.lifted(x), self.extensions.handlers
            if lifted is None:
                return False
            node = Point(self.run, lifted)
            if self._separate("lazy", node, group, relative) or not self._feasible(node, group):
                return False
        node = Point(self.run, x)
        with self.pool.lock:
            if self.cut_off(x, relative) or self._separate("lazy", node, self.users, relative):
                return False
            return self._feasible(node, self.users)

    def cut_off(self, x: Floats, relative: float = 1e-9) -> bool:
        """Whether `x` violates a lazy cut that the users have returned, and that holds where it lies."""
        with self.pool.lock:
            return bool(
                self.pool.violated(x, self.integer, relative, self.run.units)
            ) or self._cut_off_locally(x, relative)

    def _cut_off_locally(self, x: Floats, relative: float = 1e-9) -> bool:
        if not self.pool.has_local:
            return False
        own = self.run.in_user_units(x)
        return any(
            pool.violated(x, self.integer, relative, self.run.units) for pool in self.pool.around(own, own)
        )

    def _recalled(self, node: Point) -> list[Rows]:
        """The users' earlier lazy cuts that hold in all of the node, and that its point violates."""
        run, x = self.run, node.x
        found = self.pool.violated(x, self.integer, 1e-9, run.units)
        if self.pool.has_local:
            for pool in self.pool.around(run.in_user_units(node.lb), run.in_user_units(node.ub)):
                found += [
                    replace(rows, local=True) for rows in pool.violated(x, self.integer, 1e-9, run.units)
                ]
        if self.on_rows and node.in_tree:
            found += [
                rows.select(mask) for rows in node.kept if (mask := violated(rows, x, self.integer)).any()
            ]
        return self._ready([self.big_m.passed(rows, lazy=True) for rows in found], node)

    def _remember(self, rows: Rows, node: Point, view: Node) -> None:
        """Keep a user's lazy cuts, violated or not, for wherever they hold."""
        run = self.run
        if not (rows.local and node.in_tree):
            self.pool.add(rows)
        elif self.on_rows:
            node.kept += self._ready([rows.in_units(run.units)], node)
        else:
            sides = sides_of(view.lb, view.ub)
            tighter = np.flatnonzero(sides > sides_of(*map(run.in_user_units, whole_box(run.original))))
            self.pool.add_within(rows, tighter, sides[tighter])
        self._holds_slack |= slack.is_held(run.plan, rows)

    def remembered(self) -> list[Rows]:
        """The users' lazy cuts so far that hold everywhere."""
        with self.pool.lock:
            return [rows.in_units(self.run.units) for rows in self.pool.batches]

    def user_lazy(self, node: Point) -> list[Rows]:
        """The users' violated lazy cuts, at a point that serves only to find them."""
        return self._separate("lazy", node, self.users)

    def _feasible(self, node: Point, group: list[Handler]) -> bool:
        def refusal(answer: Any, view: Node, model: Model, source: str) -> bool | None:
            if not isinstance(answer, (bool, np.bool_)):
                raise CallbackError(f"{source} must return True or False, not {answer!r:.60}")
            return None if answer else True

        return not group or not self._asked("feasible", node, group, refusal)

    def resolve(self, node: Point, verdict: Verdict, previous: Verdict | None) -> Verdict:
        """Make sure that a node whose point was not accepted gets cuts that bite, or children.

        `previous` is the last verdict at this node, whose cuts the solver should have obeyed.
        """
        if verdict.accepted:
            return verdict
        if verdict.cuts:
            earlier = previous.cuts if previous else ()
            ignored = earlier and all(violated(rows, node.x, self.integer).all() for rows in earlier)
            if not previous or not ignored:
                return verdict
            if previous.repeats == 0:
                return self._reinforce(node, verdict.cuts)
            if self.run.verified(node.x) and self.admits(node.x, TOLERANCE):
                self.run.record(node.x)
        children = self.branch(node)
        if children is None:
            children = self.last_resort(
                node, "the solver could not see the violation of a cut" * bool(verdict.cuts)
            )
        return Verdict(children=children)

    def _reinforce(self, node: Point, cuts: Sequence[Rows]) -> Verdict:
        """Branch on the big-M behind which the solver hides from cuts, or else state them more plainly."""
        rows, fixed = Rows.stack(cuts), node.lb == node.ub
        big = big_m.switches(rows, self.run.plan.model, big_m.SUSPECT)
        free = rows.indices[big & ~fixed[rows.indices]]
        if len(free):
            return Verdict(children=self._around(node, free))
        if big.any():
            cuts = [replace(rows.without(big, node.lb), local=True).conditioned()]
        return Verdict(cuts=[rows.scaled(np.full(len(rows), 64.0)) for rows in cuts], repeats=1)

    def _around(self, node: Point, integers: Ints) -> list[Branch]:
        j = int(integers[np.abs(node.raw - node.x)[integers].argmax()])
        value = float(np.clip(np.round(node.x[j]), node.lb[j], node.ub[j]))
        parts = [Child({j: value}, {j: value}), Child(ub={j: value - 1}), Child(lb={j: value + 1})]
        return intake.branches(parts, node, self.run.plan.model, "", trusted=True) or []

    def last_resort(self, node: Point, why: str = "") -> list[Branch]:
        """Split an integer variable around the point; with none left, give the node up and say so."""
        integer = self.run.plan.model.integer
        unfixed = node.ub > node.lb
        open_ = np.flatnonzero(integer & unfixed)
        if len(open_):
            return self._around(node, open_)
        if unfixed[: self.run.original.num_variables].any():
            self.give_up(node.floor, why or "a point was refused, but no cut or branch separates it")
        return []

    def give_up(self, bound: float, why: str) -> None:
        """Drop a node undecided. The answer stands only if the incumbent turns out to be as good."""
        self.floor = min(self.floor, bound)
        self.failure = self.failure or why

    # Relaxation points.

    def cuts(self, node: Point) -> list[Rows]:
        """The violated cuts of all `user_cuts` callbacks."""
        return [rows for group in self._groups for rows in self._separate("user_cuts", node, group)]

    def _separate(self, event: str, node: Point, group: list[Handler], relative: float = 1e-9) -> list[Rows]:
        if not group:
            return []
        found, user = [], group is self.users

        def take(answer: Any, view: Node, model: Model, source: str) -> None:
            kind = "lazy" if event == "lazy" else "user"
            for rows in intake.batches(answer, model, source, kind, trusted=view is node):
                if user and (event == "lazy" or (not rows.local and self.users_want("lazy"))):
                    self._remember(rows, node, view)
                rows = rows.in_units(self.run.units) if user else rows
                mask = violated(rows, node.x, self.integer, relative)
                if count := np.count_nonzero(mask):
                    rows = rows if count == len(mask) else rows.select(mask)
                    rows = self.big_m.passed(rows, lazy=event == "lazy") if user else rows
                    found.extend([rows] if len(rows) else [])
                    self.run.cuts[rows.kind] += len(rows)

        self._asked(event, node, group, take)
        return self._ready(found, node)

    def _ready(self, found: list[Rows], node: Point) -> list[Rows]:
        model, ready = self.run.plan.model, []
        for rows in found:
            if rows.local and not node.in_tree:
                rows = Rows(rows.indptr, rows.indices, rows.values, rows.lb, rows.ub, False, rows.kind)
            ready.append(rows.cleaned(model.lb, model.ub))
        return ready

    def heuristics(self, node: Point) -> None:
        """Offer the points of all `heuristic` callbacks."""

        def take(answer: Any, view: Node, model: Model, source: str) -> None:
            if answer is not None:
                if view is not node:
                    # An extension need not know the variables that others have added.
                    if not (isinstance(answer, Sized) and len(answer) == model.num_variables):
                        model = self.run.original
                    answer = self.run.from_user_units(intake.point(answer, model, f"{source} returned"))
                self.run.offer(answer)

        for group in reversed(self._groups):
            self._asked("heuristic", node, group, take)

    def new_incumbent(self, known: float) -> Floats | None:
        """The incumbent in all of the plan's variables, once, if it beats the solver's `known` value."""
        run = self.run
        if run.best is None or not self.has_new_incumbent:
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
    def has_new_incumbent(self) -> bool:
        """Whether `new_incumbent` is worth asking for."""
        return self.run.incumbent < self._posted_value

    def branch(self, node: Point) -> list[Branch] | None:
        """The first handler's children, or None for the solver's choice."""
        if self.run.best is not None and node.floor >= self.run.cutoff:
            self.floor = min(self.floor, node.floor)
            return []

        def take(answer: Any, view: Node, model: Model, source: str) -> list[Branch] | None:
            return self._children(answer, node, view, model, source)

        for group in reversed(self._groups):
            if group and (children := self._asked("branch", node, group, take)) is not None:
                return children
        return None

    def _children(
        self, answer: Any, node: Point, view: Node, model: Model, source: str
    ) -> list[Branch] | None:
        if answer is None:
            return None
        children = intake.branches(answer, node, model, source, trusted=view is node)
        for child in children or ():
            if view is not node:
                child.payload = None if child.payload is None else Owned(child.payload, type(view))
                self.on_rows |= child.rows is not None and model is self.run.original
            if child.rows is not None:
                self.run.cuts[child.rows.kind] += len(child.rows)
        return children

    # Rays.

    def unbounded(self, node: Point) -> Verdict:
        """Cuts or children that exclude ``node.ray``; accepted if every constraint holds along it."""
        ray = node.ray
        assert ray is not None
        certain = not any(
            (handler._wants("lazy") or handler._wants("feasible")) and not handler._wants("unbounded")
            for handler in self._everyone
        )

        def take(answer: Any, view: Node, model: Model, source: str) -> Verdict | None:
            nonlocal certain
            if answer is None or isinstance(answer, (bool, np.bool_)):
                certain &= bool(answer)
                return None
            certain, user = False, model is self.run.original
            answer = list(answer) if isinstance(answer, Iterator) else answer
            if isinstance(answer, (list, tuple)) and answer and isinstance(answer[0], Child):
                children = self._children(answer, node, view, model, source)
                return None if children is None else Verdict(children=children)
            found = intake.batches(answer, model, source, "lazy", trusted=view is node)
            if user:
                for rows in found:
                    self._remember(rows, node, view)
                found = [rows.in_units(self.run.units) for rows in found]
            if not any(intake.excludes(rows, ray) for rows in found):
                return None
            for rows in found:
                self.run.cuts[rows.kind] += len(rows)
            return Verdict(cuts=self._ready(found, node))

        for group in self._groups:
            if (verdict := self._asked("unbounded", node, group, take)) is not None:
                return verdict
        old = [rows for rows in self.remembered() if intake.excludes(rows, ray)]
        return Verdict(cuts=self._ready(old, node)) if old else Verdict(accepted=certain)
