"""Branch-and-cut on dense dictionaries, for an LPCC that has nothing but continuous variables and rows."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._lp import LpStatus
from .._plan import Outcome
from .._run import Run, Stop
from ..model import Model
from ..result import Status
from ._dictionary import CUT, NONE, Dictionary, Slacks, Unreliable
from ._monotone import DEPTH, Gap
from ._pieces import relaxation, smaller, solve_piece

#: In the scaled slacks: a member this small is zero, and one that stays this large is surely positive.
_ZERO, _POSITIVE = 1e-8, 1e-6
#: Tangent cuts at one node.
_ROUNDS = 6
#: While the open nodes' dictionaries take more bytes than this, the search goes depth first.
_MEMORY = 200e6
#: The share of nodes that dives for better points may take.
_DIVING = 0.3


def suits(model: Model) -> bool:
    """Whether pivots on the model's dictionary are likely to be quicker than a vendor's sparse ones."""
    equations = int((model.row_lb == model.row_ub).sum())
    limits = sum(np.isfinite(part).sum() for part in (model.lb, model.ub, model.row_lb, model.row_ub))
    columns = max(model.num_variables - equations, 1)
    entries = columns * (limits - 2 * equations - columns)
    return bool(entries <= min(150_000 + 20 * model.A.nnz, 2_000_000))


@dataclass(slots=True, eq=False)
class _Node:
    """`moved` is how far each slack's limit has been tightened, and `zero` which slacks are fixed."""

    bound: float
    moved: Floats
    zero: Bools
    lp: Dictionary | None = None
    refreshed: bool = False


class DenseSearch:
    """Best-bound search with dives. Bounds and the cutoff are in the dictionaries' unit."""

    def __init__(self, run: Run, pairs: Ints, gap: Gap | None) -> None:
        self.run, self.model, self.pairs = run, run.plan.model, pairs
        self.vendor = relaxation(run)
        self.slacks = slacks = Slacks(self.vendor, self.model.offset)
        self.size = len(slacks.scale)
        terms = pairs[:0] if gap is None else gap.terms + slacks.upper * gap.upper
        #: The pairs and then the terms that the gap function subtracts, as labels, with their weights.
        self.products = np.vstack([pairs, terms])
        signs = np.append(np.ones(len(pairs)), [] if gap is None else -gap.weights)
        self.weights = signs * slacks.scale[self.products].prod(axis=1)
        self.rounds, self.allowance = (0, 0.0) if gap is None else (_ROUNDS, gap.allowance)
        self.directions = gap is not None and gap.directions
        self.factor, self.movable = np.zeros(self.size, dtype=bool), np.zeros(self.size, dtype=bool)
        self.factor[terms] = self.movable[terms] = True
        self.movable[pairs] = False
        self.heap: list[tuple[float, int, _Node]] = []
        self.stack: list[_Node] = []
        self.order = itertools.count(0, -1)
        self.nodes = self.dived = self.memory = 0
        #: The least bound of the nodes that were given up.
        self.floor = math.inf

    @property
    def cutoff(self) -> float:
        return self.run.cutoff / self.slacks.unit

    def search(self) -> Outcome:
        """Run to the end; raises `Stop` at a limit."""
        node: _Node | None = _Node(-math.inf, np.zeros(self.size), np.zeros(self.size, dtype=bool))
        diving = True
        try:
            while node is not None:
                children = []
                if node.bound < self.cutoff:
                    self._report(node)
                    self.nodes += 1
                    children = sorted(self._expand(node), key=lambda child: child.bound)
                self.dived += diving
                node = children.pop(0) if children and diving else None
                self._store(children)
                if node is None:
                    node, diving = self._take(), self.dived <= _DIVING * self.nodes
        finally:
            self.run.observe(self.nodes, -math.inf, math.inf)
        if self.floor < self.cutoff:
            message = "the dense tableau lost its accuracy"
            return Outcome(Status.NUMERICAL_ERROR, self.floor * self.slacks.unit, message=message)
        return Outcome(Status.OPTIMAL, math.inf)

    def _report(self, node: _Node) -> None:
        run, limit = self.run, self.run.options.node_limit
        least = min(node.bound, self.floor, self.heap[0][0] if self.heap else math.inf)
        least = min([least, *(other.bound for other in self.stack)])
        run.observe(self.nodes, least * self.slacks.unit, math.inf)
        run.remaining()
        if limit is not None and self.nodes >= limit:
            raise Stop(Status.NODE_LIMIT)

    def _store(self, nodes: list[_Node]) -> None:
        for node in reversed(nodes):
            if self.stack or self.memory > _MEMORY:
                self.stack.append(node)
            else:
                self.memory += 0 if node.lp is None else node.lp.T.nbytes
                heapq.heappush(self.heap, (node.bound, next(self.order), node))

    def _take(self) -> _Node | None:
        if self.stack or not self.heap:
            return self.stack.pop() if self.stack else None
        node = heapq.heappop(self.heap)[-1]
        self.memory -= 0 if node.lp is None else node.lp.T.nbytes
        return node

    def _expand(self, node: _Node) -> list[_Node]:
        """The node's children that may hold a better point. One without a dictionary gets a fresh one."""
        try:
            lp = node.lp or self._refresh(node)
            return [] if lp is None else self._branch(node, lp)
        except Unreliable:
            if node.refreshed:
                return self._branch_blindly(node)
            return [_Node(node.bound, node.moved, node.zero)]

    def _refresh(self, node: _Node) -> Dictionary | None:
        node.refreshed = True
        self.run.counts["dictionaries"] += 1
        return self.slacks.dictionary() if self._solve_on_vendor(node) else None

    def _solve_on_vendor(self, node: _Node) -> bool:
        model, n, upper = self.model, self.model.num_variables, self.slacks.upper
        moved = node.moved * self.slacks.scale
        lb = model.lb + moved[:n]
        ub = np.where(node.zero[:n], 0.0, np.maximum(model.ub - moved[upper : upper + n], lb))
        self.vendor.set_bounds(lb, ub)
        status = self.vendor.solve()
        if status is LpStatus.OPTIMAL:
            node.bound = max(node.bound, (self.vendor.objective + model.offset) / self.slacks.unit)
        elif status is not LpStatus.INFEASIBLE:
            self.floor = min(self.floor, node.bound)
        return status is LpStatus.OPTIMAL and node.bound < self.cutoff

    def _branch_blindly(self, node: _Node) -> list[_Node]:
        """Where even a fresh dictionary fails, branch on the vendor's point."""
        if not self._solve_on_vendor(node):
            return []
        x = self.vendor.x
        products = np.maximum(x[self.pairs], 0).prod(axis=1) * ~node.zero[self.pairs].any(axis=1)
        if not products.any():
            solve_piece(self.run, self.vendor, smaller(self.pairs, x))
            self.floor = min(self.floor, node.bound)
            return []
        children = [_Node(node.bound, node.moved.copy(), node.zero.copy()) for _ in range(2)]
        for child, member in zip(children, self.pairs[products.argmax()]):
            child.zero[member] = True
        return children

    def _branch(self, node: _Node, lp: Dictionary) -> list[_Node]:
        """Cut and propagate until neither helps, then split a pair or the range of a concave direction."""
        m, rounds = len(self.pairs), self.rounds
        while True:
            cutoff = self.cutoff
            if not lp.solve(cutoff):
                return []
            node.bound = max(node.bound, lp.value)
            values = np.zeros(self.size)
            values[lp.basic] = lp.T[:, 0]
            factors = values[self.products]
            products = factors[:, 0] * factors[:, 1] * self.weights
            broken = np.minimum(factors[:m, 0], factors[:m, 1]) > _ZERO
            if not broken.any():
                return self._leaf(node, values)
            total, excess = products[:m].sum(), products.sum() - self.allowance
            if rounds and excess > DEPTH * total:
                rounds -= 1
                self.run.cuts["monotone"] += 1
                slopes = factors[:, ::-1] * self.weights[:, None]
                gradient = np.bincount(self.products.ravel(), slopes.ravel(), self.size).astype(float)
                lp.add_cut(gradient, (1 - 1e-6) * excess)
                continue
            positive = self._propagate(node, lp, cutoff)
            if positive is None:
                return []
            if len(positive):
                break

        lp.shrink((lp.basic != CUT) & ~(positive & ~self.factor[lp.basic]))
        sides = [(_Node(node.bound, node.moved.copy(), node.zero.copy()), part) for part in (lp.copy(), lp)]
        pair = (products[:m] * broken).argmax()
        term = products.argmin()
        if self.directions and -products[term] > products[pair]:
            values[lp.basic] = lp.T[:, 0]
            half = values[self.products[term]].sum() / 2
            for (child, part), slack in zip(sides, self.products[term]):
                child.moved[slack] += half
                part.shift(slack, half)
            return [child for child, part in sides if self._open(child, part, NONE)]
        return [
            child for (child, part), member in zip(sides, self.pairs[pair]) if self._open(child, part, member)
        ]

    def _open(self, child: _Node, lp: Dictionary, member: int) -> bool:
        """Solve a child with `member` at zero; False if it holds no better point."""
        child.zero[member] = member != NONE
        try:
            if not ((member == NONE or lp.fix(member)) and lp.solve(self.cutoff)):
                self.nodes += 1
                return False
            child.lp, child.bound = lp, max(child.bound, lp.value)
        except Unreliable:
            pass
        return True

    def _propagate(self, node: _Node, lp: Dictionary, cutoff: float) -> Bools | None:
        """Fix the partners of members that are positive at every better point.

        Returns which rows are positive; an empty array if the vertex has moved; None if the node is empty.
        """
        least = lp.least(cutoff) if cutoff < math.inf else np.zeros(len(lp.basic))
        positive = least > _POSITIVE
        positive[0] = False
        known, forced = np.zeros(self.size, dtype=bool), np.zeros(self.size, dtype=bool)
        known[lp.basic[positive]] = True
        forced[self.pairs[known[self.pairs[:, ::-1]]]] = True
        forced &= ~node.zero
        if forced.any():
            node.zero |= forced
            lp.fix_columns(forced[lp.nonbasic])
            basic = lp.basic[forced[lp.basic]]
            if len(basic):
                return positive[:0] if all(lp.fix(member) for member in basic) else None
        rows = positive & self.movable[lp.basic]
        if rows.any():
            node.moved[lp.basic[rows]] += least[rows] - _POSITIVE
            lp.T[rows, 0] -= least[rows] - _POSITIVE
        return positive

    def _leaf(self, node: _Node, values: Floats) -> list[_Node]:
        """The pairs hold at the vertex, so the vendor's solution of its piece should close the node."""
        self.vendor.set_bounds(self.model.lb, self.model.ub)
        solve_piece(self.run, self.vendor, smaller(self.pairs, np.where(node.zero, -1.0, values)))
        if node.bound < self.cutoff:
            raise Unreliable
        return []
