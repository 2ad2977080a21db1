"""Branch-and-cut on dense dictionaries, for an LPCC that has nothing but continuous variables and rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..extend import Bools, Context, Floats, Ints, LpStatus, OpenNodes, Outcome
from ..model import Model
from ..result import Status
from ._dictionary import CUT, NONE, Dictionary, Slacks, Unreliable
from ._heuristics import smaller, solve_piece
from ._monotone import DEPTH, Gap
from ._pairs import relaxation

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
    #: The bytes that it takes while it waits its turn by bound.
    stored: int = 0


class DenseSearch:
    """Best-bound search with dives. Bounds and the cutoff are in the dictionaries' unit."""

    def __init__(self, context: Context, pairs: Ints, gap: Gap | None) -> None:
        self.context, self.model, self.pairs = context, context.plan.model, pairs
        self.vendor = relaxation(context)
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
        self.open: OpenNodes[_Node] = OpenNodes(context, lambda: self.floor * slacks.unit)
        #: The least bound of the nodes that were given up.
        self.floor = math.inf

    @property
    def cutoff(self) -> float:
        return self.context.prune_from() / self.slacks.unit

    def search(self) -> Outcome:
        """Run to the end; raises `Stop` at a limit."""
        root = _Node(-math.inf, np.zeros(self.size), np.zeros(self.size, dtype=bool))
        self.open.push(root.bound, root)
        dive: _Node | None = root
        dived = memory = 0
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
                self.open.push(child.bound * self.slacks.unit, child, first=first)
        if self.floor < self.cutoff:
            message = "the dense tableau lost its accuracy"
            return Outcome(Status.NUMERICAL_ERROR, self.floor * self.slacks.unit, message=message)
        return Outcome(Status.OPTIMAL, self.open.floor)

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
        self.context.counts["dictionaries"] += 1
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
            solve_piece(self.context, self.vendor, smaller(self.pairs, x))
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
                self.context.cuts["monotone"] += 1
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
                self.context.nodes += 1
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
        solve_piece(self.context, self.vendor, smaller(self.pairs, np.where(node.zero, -1.0, values)))
        if node.bound < self.cutoff:
            raise Unreliable
        return []
