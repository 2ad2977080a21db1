"""A vendor's search as a queue of parts, so that workers can take some.

The caller begins with the whole, in the same search that it would run alone. A tree that can do so gives open
nodes away as it goes, and whoever gets them makes them the children of a new root. That root is solved
before nodes are asked for, so that none waits for it. Any other tree is stopped once a worker is free, and
its model is split into boxes, which are searched one at a time.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import NoReturn, Protocol

from .._rules.big_m_cuts import Restart
from .._rules.intake import Branch
from .._rules.referee import Referee
from .._tree import ramp_up
from ..backends._base import Backend
from ..extend import OpenNodes, Outcome
from ..model import Model
from ..result import Status

#: More boxes balance the load better, but each has a root of its own.
_BOXES_PER_SEARCHER = 4
#: The least seconds between the start of a tree or its last gift of nodes, and the next gift.
PAUSE = 0.1
_DECIDED = (Status.OPTIMAL, Status.INFEASIBLE)


class Team(Protocol):
    """The workers that a solve may call on."""

    @property
    def given(self) -> bool:
        """They are an executor's. Otherwise they stand in for threads that the search cannot use."""

    @property
    def size(self) -> int:
        """How many there are."""

    def joining(self, referee: Referee, backend: Backend) -> contextlib.AbstractContextManager[None]:
        """Within this, they join the attempt's long searches. None of them works on after it."""

    def serves(self, referee: Referee) -> bool:
        """Whether they may join this attempt's tree."""


class SharedSearch:
    """One searcher's side. `solve` runs the vendor's tree on the present part.

    Attributes
    ----------
    live
        The tree gives open nodes away, and takes them as `seeds`.
    seeded
        The present tree will ask for `seeds`.
    abandoned
        It has been stopped: to be split, or because no nodes are left for it.
    """

    def __init__(
        self, referee: Referee, solve: Callable[[SharedSearch], Outcome], searchers: int, *, live: bool
    ) -> None:
        self.referee, self.run, self.solve = referee, referee.run, solve
        self.searchers, self.live, self.seeded, self.abandoned = searchers, live, False, False
        self.open: OpenNodes[list[Branch]] = OpenNodes(self.run, loop=self._loop)
        #: Empty for the whole, and None while a root waits for its seeds.
        self._part: list[Branch] | None = None
        self._leaving: list[Branch] = []
        self._bound, self._next_gift, self._nodes_before = -math.inf, 0.0, 0

    @classmethod
    def of(
        cls, referee: Referee, backend: Backend, team: Team | None, solve: Callable[[SharedSearch], Outcome]
    ) -> SharedSearch | None:
        """None if the tree is best left to itself."""
        if team is None or not team.serves(referee):
            return None
        live = backend.shares(referee)
        if not (live or (team.given and referee.integer.any())):
            return None
        return cls(referee, solve, team.size + 1, live=live)

    def search(self) -> Outcome:
        """Run to the end; raises `Stop` at a limit."""
        with self.open._shared():
            outcome = self._search([])
            if outcome is None or outcome.status in _DECIDED:
                outcome = self._search_the_rest() or outcome
        bound = min(self.open.floor, self.open.least)
        return dataclasses.replace(outcome or Outcome(Status.OPTIMAL, bound), bound=bound)

    def _loop(self) -> None:
        with self.open._shared():
            self._search_the_rest()

    def _search_the_rest(self) -> Outcome | None:
        """Search parts until none is left, or one ends undecided. Returns the outcome of that one."""
        exchange = self.open._exchange
        while self.open or (exchange is not None and exchange.release()):
            part = None if self.live else self._take()
            if part is None and not self.live:
                break
            outcome = self._search(part)
            if outcome is not None and outcome.status not in _DECIDED:
                return outcome
            while outcome is not None and self._part is None and self._take() is not None:
                self.open.drop(outcome.bound)  # the root alone has settled the whole
        return None

    def _take(self) -> list[Branch] | None:
        """The best part that waits, or that will come."""
        while self.open._goes_on():
            for bound, part in self.open._spare(1, busy=True):
                if not self.open.prunes(bound):
                    return part
        return None

    def _begin(self, part: list[Branch] | None) -> None:
        self._part, self._next_gift = part, time.perf_counter() + PAUSE
        self._bound = math.inf if part is None else min((node.bound for node in part), default=-math.inf)

    def _search(self, part: list[Branch] | None) -> Outcome | None:
        """Run one tree. None if it was abandoned."""
        run, referee = self.run, self.referee
        self._begin(part)
        self.seeded, self._nodes_before, run.onward = part is None, run.nodes, self._onward
        try:
            outcome = self.solve(self)
        finally:
            run.onward = None
        self.send()
        referee.floor = math.inf  # the outcome has it
        if not self.abandoned:
            self.open.drop(max(self._bound, outcome.bound))
            return outcome
        self.abandoned, referee.halted = False, False
        if not self.live:
            for box in reversed(ramp_up.boxes(referee, _BOXES_PER_SEARCHER * self.searchers)):
                box.bound = run.bound
                self.open.push(box.bound, [box])
        return None

    def _abandon(self) -> NoReturn:
        self.abandoned = True
        raise Restart

    def _onward(self, bound: float) -> float:
        """Trade, at a moment when no handler is at work. Returns the bound of the whole search."""
        bound = min([max(bound, self._bound), *(node.bound for node in self._leaving)])
        exchange = self.open._exchange
        if exchange is not None:
            exchange.trade(bound)
            if self._part is None and not self.open and exchange.bound == math.inf:
                self._abandon()
            if not (self.live or self._part) and self.wanted and self.run.nodes > self._nodes_before:
                self._abandon()
        return min(bound, self.open.least, self.open.floor, math.inf if exchange is None else exchange.bound)

    def model(self) -> Model:
        """The plan's model, within the present part if that is a box."""
        model = self.run.plan.model
        if self._part and not self.live:
            model, (box,) = model.copy(), self._part
            model.lb[list(box.lb)], model.ub[list(box.ub)] = list(box.lb.values()), list(box.ub.values())
        return model

    # What a live tree sees.

    def seeds(self) -> Sequence[Branch]:
        if self._part is None:
            self._begin(self._take())
        return self._part or self._abandon()

    @property
    def wanted(self) -> bool:
        exchange, referee = self.open._exchange, self.referee
        if (
            exchange is None
            or not exchange.wanted
            or self._part is None
            or time.perf_counter() < self._next_gift
        ):
            return False
        return not (referee.on_rows or referee.big_m.doubts)  # bounds would not tell nodes apart, or not hold

    def give(self, node: Branch) -> None:
        node.bound = max(node.bound, self._bound)
        self._leaving.append(node)

    def send(self) -> None:
        leaving, self._leaving, self._next_gift = self._leaving, [], time.perf_counter() + PAUSE
        if leaving:
            self.open.push(min(node.bound for node in leaving), leaving)
