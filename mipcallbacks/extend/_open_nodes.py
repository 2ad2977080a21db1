"""The queue of every branch-and-bound search of our own."""

from __future__ import annotations

import contextlib
import heapq
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from ._context import Context, Exchange

T = TypeVar("T")


class OpenNodes(Generic[T]):
    """Hands out nodes, best bound first, and sees to pruning, the gap, the limits and progress.

    Iterate over it, and `push` each node's children. A node can be anything.

    Parameters
    ----------
    elsewhere
        Gives the least bound of the regions that are neither here nor searched to their end.
    loop
        The function that iterates over this queue to its end, and does nothing else. Given it, a long search
        is shared with the solve's workers. Each calls a pickled copy of it, on nodes that were pickled too.

    Attributes
    ----------
    floor
        The least bound of the nodes that were pruned or dropped, by workers too. After the last node, it is
        the bound.
    """

    def __init__(
        self,
        context: Context,
        elsewhere: Callable[[], float] = lambda: math.inf,
        *,
        loop: Callable[[], object] | None = None,
    ) -> None:
        self.floor = math.inf
        self._context, self._elsewhere, self._loop = context, elsewhere, loop
        self._heap: list[tuple[float, int, T]] = []
        self._stack: list[tuple[float, int, T]] = []
        self._order = 0
        self._exchange: Exchange | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy begins empty."""
        return vars(self) | {"_heap": [], "_stack": [], "_exchange": None}

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def depth_first(self) -> bool:
        """Whether a node waits that was pushed as `first`."""
        return bool(self._stack)

    @property
    def least(self) -> float:
        """The least bound of the nodes that wait."""
        least = self._heap[0][0] if self._heap else math.inf
        return min(least, min(self._stack)[0]) if self._stack else least

    def push(self, bound: float, node: T, *, first: bool = False) -> None:
        """Add a node. Among equal bounds the newest leads; with `first` it leads whatever its bound."""
        self._order -= 1
        if first:
            self._stack.append((bound, self._order, node))
        else:
            heapq.heappush(self._heap, (bound, self._order, node))

    def drop(self, bound: float) -> None:
        """Account for a node that leaves the search with this bound."""
        self.floor = min(self.floor, bound)

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound cannot beat the incumbent. If so, it is accounted for."""
        if bound < self._context.cutoff:
            return False
        self.drop(bound)
        return True

    def report(self, bound: float, nodes: int = 0) -> int:
        """`Context.count_nodes`, given the bound of the nodes in hand."""
        bound = min(bound, self.least, self.floor, self._elsewhere())
        if self._exchange is not None:
            bound = min(bound, self._exchange.bound)
        return self._context.count_nodes(nodes, bound)

    def __iter__(self) -> Iterator[T]:
        """The nodes that may beat the incumbent, each counted. Raises `Stop` at a limit."""
        with self._shared():
            while self._goes_on():
                bound, _, node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
                if not self.prunes(bound):
                    self.report(bound, 1)
                    yield node

    def batches(self, size: int) -> Iterator[tuple[list[float], list[T]]]:
        """The bounds and the nodes, up to `size` at a time. No node may have been pushed as `first`."""
        with self._shared():
            while self._goes_on():
                if self.prunes(self.least):
                    self._heap.clear()
                    continue
                count = self.report(math.inf, min(size, len(self._heap)))
                bounds, _, nodes = zip(*(heapq.heappop(self._heap) for _ in range(count)))
                yield list(bounds), list(nodes)

    def drain(self) -> list[T]:
        """Take out all the nodes that wait, best bound first."""
        entries, self._heap, self._stack = sorted(self._heap + self._stack), [], []
        return [node for _, _, node in entries]

    @contextlib.contextmanager
    def _shared(self) -> Iterator[None]:
        exchange = self._exchange = None if self._loop is None else self._context._share(self)
        try:
            yield
        finally:
            self._exchange = None
            if exchange is not None:
                exchange.close()

    def _goes_on(self) -> bool:
        """Whether a node waits, or has come from a worker."""
        if self._exchange is not None:
            self._exchange.trade()
            if not self:
                self._exchange.refill()
        return bool(self._heap or self._stack)

    def _spare(self, most: int, *, busy: bool) -> list[tuple[float, T]]:
        """Take out every other one of the best nodes. The last stays, unless we are `busy` with another."""
        if self._heap:
            best = [heapq.heappop(self._heap) for _ in range(min(2 * most, len(self._heap)))]
            first = 0 if busy or self._stack else 1
            for entry in best[1 - first :: 2]:
                heapq.heappush(self._heap, entry)
            taken = best[first::2]
        else:
            oldest = slice(0, min(2 * most, max(len(self._stack) - 1, 0)), 2)
            taken = self._stack[oldest]
            del self._stack[oldest]
        return [(bound, node) for bound, _, node in taken]
