"""What the searches on dense dictionaries share: the order of nodes, and the vendor's LP as a last resort."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..extend import Bools, Context, Floats, Ints, LinearProgram, LpStatus, OpenNodes, Outcome
from ..model import Model
from ..result import Status
from ._dictionary import NONE, Unreliable
from ._heuristics import smaller, solve_piece

#: In a dictionary's units: a member this small is zero, and one that stays this large is surely positive.
ZERO, POSITIVE = 1e-8, 1e-6
#: While the open nodes' dictionaries take more bytes than this, the search goes depth first.
_MEMORY = 200e6
#: The share of nodes that dives for better points may take.
_DIVING = 0.3


def suits(entries: int, model: Model) -> bool:
    """Whether pivots on a dictionary of this size are likely to be quicker than a vendor's sparse ones."""
    return bool(entries <= min(150_000 + 20 * model.A.nnz, 2_000_000))


class _Dictionary(Protocol):
    T: Floats

    @property
    def value(self) -> float: ...

    def fix(self, member: int, /) -> bool: ...

    def solve(self, cutoff: float) -> bool: ...


D = TypeVar("D", bound=_Dictionary)


@dataclass(slots=True, eq=False)
class Node(Generic[D]):
    """`moved` is how far each slack's limit has been tightened, and `zero` which slacks are fixed."""

    bound: float
    moved: Floats
    zero: Bools
    lp: D | None = None
    refreshed: bool = False
    #: The bytes that it takes while it waits its turn by bound.
    stored: int = 0

    def child(self) -> Node[D]:
        return Node(self.bound, self.moved.copy(), self.zero.copy())


class TableauSearch(abc.ABC, Generic[D]):
    """Best-bound search with dives. Bounds and the cutoff are in the dictionaries' `unit`."""

    def __init__(self, context: Context, pairs: Ints, vendor: LinearProgram, unit: float) -> None:
        self.context, self.model, self.pairs = context, context.plan.model, pairs
        self.vendor, self.unit = vendor, unit
        self.open: OpenNodes[Node[D]] = OpenNodes(context, lambda: self.floor * unit, loop=self._explore)
        #: The least bound of the nodes that were given up.
        self.floor = math.inf

    @property
    def cutoff(self) -> float:
        return self.context.prune_from() / self.unit

    def search(self) -> Outcome:
        """Run to the end; raises `Stop` at a limit."""
        self.open.push(-math.inf, self._root())
        self._explore()
        floor = min(self.floor * self.unit, self.open.floor)
        if floor < self.context.cutoff:
            return Outcome(Status.NUMERICAL_ERROR, floor, message="the dense tableau lost its accuracy")
        return Outcome(Status.OPTIMAL, self.open.floor)

    @abc.abstractmethod
    def _root(self) -> Node[D]: ...

    @abc.abstractmethod
    def _dictionary(self, node: Node[D]) -> D:
        """The node's dictionary, just after the vendor has solved it."""

    @abc.abstractmethod
    def _branch(self, node: Node[D], lp: D) -> list[Node[D]]: ...

    def _bounds(self, node: Node[D]) -> tuple[Floats, Floats]:
        return self.model.lb, np.where(node.zero[: self.model.num_variables], 0.0, self.model.ub)

    def _explore(self) -> None:
        dive: Node[D] | None = None
        dived, memory = int(_DIVING * self.context.nodes), 0
        for node in self.open:
            memory -= node.stored
            diving = node is dive or dived <= _DIVING * self.context.nodes
            dived += diving
            children = sorted(self._expand(node), key=lambda child: child.bound)
            dive = children[0] if children and diving else None
            for child in reversed(children):
                first = child is dive or self.open.depth_first or memory > _MEMORY
                child.stored = 0 if first or child.lp is None else child.lp.T.nbytes
                memory += child.stored
                self.open.push(child.bound * self.unit, child, first=first)

    def _expand(self, node: Node[D]) -> list[Node[D]]:
        """The node's children that may hold a better point. One without a dictionary gets a fresh one."""
        try:
            lp = node.lp or self._refresh(node)
            return [] if lp is None else self._branch(node, lp)
        except Unreliable:
            return self._branch_blindly(node) if node.refreshed else [node.child()]

    def _refresh(self, node: Node[D]) -> D | None:
        node.refreshed = True
        self.context.counts["dictionaries"] += 1
        return self._dictionary(node) if self._solve_on_vendor(node) else None

    def _solve_on_vendor(self, node: Node[D]) -> bool:
        self.vendor.set_bounds(*self._bounds(node))
        status = self.vendor.solve()
        if status is LpStatus.OPTIMAL:
            node.bound = max(node.bound, (self.vendor.objective + self.model.offset) / self.unit)
        elif status is not LpStatus.INFEASIBLE:
            self.floor = min(self.floor, node.bound)
        return status is LpStatus.OPTIMAL and node.bound < self.cutoff

    def _branch_blindly(self, node: Node[D]) -> list[Node[D]]:
        """Where even a fresh dictionary fails, branch on the vendor's point."""
        if not self._solve_on_vendor(node):
            return []
        x = self.vendor.x
        products = np.maximum(x[self.pairs], 0).prod(axis=1) * ~node.zero[self.pairs].any(axis=1)
        if not products.any():
            solve_piece(self.context, self.vendor, smaller(self.pairs, x))
            self.floor = min(self.floor, node.bound)
            return []
        children = [node.child(), node.child()]
        for child, member in zip(children, self.pairs[products.argmax()]):
            child.zero[member] = True
        return children

    def _open(self, child: Node[D], lp: D, member: int) -> bool:
        """Solve a child with `member` at zero; False if it holds no better point."""
        if member != NONE:
            child.zero[member] = True
        try:
            if not ((member == NONE or lp.fix(member)) and lp.solve(self.cutoff)):
                self.context.nodes += 1
                return False
            child.lp, child.bound = lp, max(child.bound, lp.value)
        except Unreliable:
            pass
        return True

    def _leaf(self, node: Node[D], values: Floats) -> list[Node[D]]:
        """The pairs hold at the vertex, so the vendor's solution of its piece should close the node."""
        self.vendor.set_bounds(self.model.lb, self.model.ub)
        solve_piece(self.context, self.vendor, smaller(self.pairs, np.where(node.zero, -math.inf, values)))
        if node.bound < self.cutoff:
            raise Unreliable
        return []
