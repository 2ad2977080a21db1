"""The tree of the search with SDPs at nodes. It needs no LP, and can pause."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ..extend import OpenNodes, Outcome
from ..result import Status
from ._by_cuts import settle
from ._interior import Start
from ._search import Brancher, Region
from ._separation import Separator

#: Open nodes forget their warm starts, the oldest first, beyond this many numbers.
_MEMORY = 20_000_000
#: A dive goes on while its bound is within this share of the gap from the best one.
_DIVING = 0.3


class _Node(NamedTuple):
    """`cell` holds the warm start while there is room; None if the SDP failed, and cuts take over."""

    region: Region
    cell: list[Start] | None


class SdpTree:
    """Best bound first, with dives."""

    def __init__(self, brancher: Brancher, separator: Separator, children: list[Region]) -> None:
        self._brancher, self._separator, self._context = brancher, separator, brancher.context
        self._cells: deque[list[Start]] = deque()
        self._open: OpenNodes[_Node] = OpenNodes(self._context)
        self._steps = 0
        self._push(children)
        #: The work done, and the bound, after each node that `advance` has searched.
        self._history = [(0.0, self.bound)]

    @property
    def finished(self) -> bool:
        return self._open.least >= self._context.cutoff

    @property
    def bound(self) -> float:
        return min(self._open.least, self._open.floor)

    def advance(self, work: float) -> None:
        """Search until the tree has had this much work in all."""
        relaxation, nodes = self._brancher.relaxation, iter(self._open)
        while (done := self._history[-1][0]) < work and (node := next(nodes, None)) is not None:
            before = relaxation.work
            self._process(node)
            self._history.append((done + relaxation.work - before, self.bound))

    def bound_after(self, work: float) -> float:
        """The bound that the tree had reached with this much work."""
        return next((bound for done, bound in self._history if done >= work), self.bound)

    def search(self) -> Outcome:
        """Search to the end."""
        paused, self._open = self._open, OpenNodes(self._context, loop=self._loop)
        self._open.drop(paused.floor)
        for node in reversed(paused.drain()):
            self._open.push(self._bound_of(node.region), node)
        self._loop()
        return Outcome(Status.OPTIMAL, self._open.floor)

    def _loop(self) -> None:
        for node in self._open:
            self._process(node)

    def _bound_of(self, region: Region) -> float:
        return self._brancher.relaxation.rounded(region.bound)

    def _process(self, node: _Node) -> None:
        self._steps += 1
        if node.cell is None:
            bound = max(settle(self._separator, node.region.lb, node.region.ub), node.region.bound)
            return self._open.drop(self._brancher.relaxation.rounded(bound))
        region, solution = self._brancher.evaluate(
            replace(node.region, start=node.cell[0] if node.cell else None)
        )
        if region is None:
            return None
        children = self._brancher.split(region, solution)
        if children is None:
            return self._open.push(self._bound_of(region), _Node(replace(region, start=None), None))
        return self._push(children)

    def _push(self, children: list[Region]) -> None:
        cell, dive = self._keep(children[0].start), self._worth_diving(self._bound_of(children[0]))
        for child in reversed(children):
            node = _Node(replace(child, start=None), cell)
            self._open.push(self._bound_of(child), node, first=dive and child is children[0])

    def _worth_diving(self, bound: float) -> bool:
        least = self._open.least if self._open else bound
        if self._context.best is None:
            return self._steps % 200 != 199
        return bound <= least + _DIVING * (self._context.cutoff - least)

    def _keep(self, start: Start | None) -> list[Start]:
        if start is None:
            return []
        self._cells.append([start])
        while len(self._cells) > 1 + _MEMORY // (1 + 3 * len(start.keys)):
            self._cells.popleft().clear()
        return self._cells[-1]
