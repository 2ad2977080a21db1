"""A vendor's search as a queue of parts, so that workers can take some.

The caller begins with the whole, in the same search that it would run alone. A tree that can do so gives open
nodes away as it goes, and whoever gets them makes them the children of a new root. Any other tree is stopped
once a worker is free, and its model is split into boxes, which are searched one at a time.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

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
    splitting
        The tree has been stopped to be split.
    """

    def __init__(
        self, referee: Referee, solve: Callable[[SharedSearch], Outcome], searchers: int, *, live: bool
    ) -> None:
        self.referee, self.run, self.solve = referee, referee.run, solve
        self.searchers, self.live, self.splitting = searchers, live, False
        self.open: OpenNodes[list[Branch]] = OpenNodes(self.run, loop=self._loop)
        self._part: list[Branch] = []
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
        self.open.push(-math.inf, [])
        last = self._loop()
        return dataclasses.replace(last, bound=min(self.open.floor, self.open.least))

    def _loop(self) -> Outcome:
        """Search parts until none is left, or one ends undecided. Returns the last one's outcome."""
        run, referee, outcome = self.run, self.referee, Outcome(Status.OPTIMAL, math.inf)
        for part in self.open:
            self._part = part
            run.nodes -= 1  # the vendor counts its root
            self._bound = min((node.bound for node in self._part), default=-math.inf)
            self._leaving, self._next_gift, self._nodes_before = [], time.perf_counter() + PAUSE, run.nodes
            run.onward = self._onward
            try:
                outcome = self.solve(self)
            finally:
                run.onward = None
            self.send()
            if self.splitting:
                self._split()
                continue
            self.open.drop(max(self._bound, outcome.bound))
            referee.floor = math.inf
            if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                break
        return outcome

    def _split(self) -> None:
        referee, self.splitting = self.referee, False
        referee.halted, referee.floor, referee.failure = False, math.inf, ""
        for box in reversed(ramp_up.boxes(referee, _BOXES_PER_SEARCHER * self.searchers)):
            box.bound = self.run.bound
            self.open.push(box.bound, [box])

    def _onward(self, bound: float) -> float:
        """Trade, at a moment when no handler is at work. Returns the bound of the whole search."""
        bound = min([max(bound, self._bound), *(node.bound for node in self._leaving)])
        exchange = self.open._exchange
        if exchange is not None:
            exchange.trade(bound)
            if not (self.live or self._part) and self.wanted and self.run.nodes > self._nodes_before:
                self.splitting = True
                raise Restart
        return min(bound, self.open.least, self.open.floor, math.inf if exchange is None else exchange.bound)

    def model(self) -> Model:
        """The plan's model, within the present part if that is a box."""
        model = self.run.plan.model
        if self._part and not self.live:
            model, (box,) = model.copy(), self._part
            model.lb[list(box.lb)], model.ub[list(box.ub)] = list(box.lb.values()), list(box.ub.values())
        return model

    # What a live tree sees.

    @property
    def seeds(self) -> Sequence[Branch]:
        return self._part

    @property
    def wanted(self) -> bool:
        exchange, referee = self.open._exchange, self.referee
        if exchange is None or not exchange.wanted or time.perf_counter() < self._next_gift:
            return False
        return not (referee.on_rows or referee.big_m.doubts)  # bounds would not tell nodes apart, or not hold

    def give(self, node: Branch) -> None:
        node.bound = max(node.bound, self._bound)
        self._leaving.append(node)

    def send(self) -> None:
        leaving, self._leaving, self._next_gift = self._leaving, [], time.perf_counter() + PAUSE
        if leaving:
            self.open.push(min(node.bound for node in leaving), leaving)
