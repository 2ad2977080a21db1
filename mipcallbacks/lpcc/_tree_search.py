"""Our branch-and-cut inside a vendor's tree, or the outer one."""

from __future__ import annotations

import math

import numpy as np

from ..callbacks import Child, Node
from ..extend import Context, Ints, LinearProgram, LpStatus, Rows
from ._heuristics import descend
from ._monotone import Gap
from ._pairs import PairHandler, relaxation, violated

#: A range narrower than this part of the root's is not split again.
_NARROW = 1e-5
#: Rounds of tangents at one node below the root.
_ROUNDS = 3
#: A tangent that removes this part of the pairs' violation is worth a node of its own.
_DEEP = 0.5
#: The node of the first descent, and the factor between one descent's node and the next.
_FIRST_DESCENT, _DESCENT_SPACING = 50, 3


class _Repeat(int):
    """Marks a child that is its parent with one more tangent, and counts how many there were in a row."""


class BranchAndCut(PairHandler):
    """Tangent cuts and splits of concave directions where there is a `gap`, and descents from some nodes."""

    def __init__(self, context: Context, pairs: Ints, gap: Gap | None, *, recover: bool) -> None:
        super().__init__(pairs)
        self.context, self.model, self.gap = context, context.plan.model, gap
        self.integers = np.flatnonzero(self.model.integer)
        self.lp: LinearProgram | None = None
        self.visits, self.next_descent = 0, _FIRST_DESCENT if recover else math.inf
        #: Calls for cuts since the last branching.
        self.rounds = 0

    def wants(self, event: str) -> bool:
        return super().wants(event) and (event != "user_cuts" or self.gap is not None)

    def user_cuts(self, node: Node) -> Rows | None:
        self.rounds += 1
        if self.gap is None or (self.rounds > _ROUNDS and node.depth):
            return None
        return self.gap.cut(node.x, node.lb, node.ub, local=node.depth is not None)

    def branch(self, node: Node) -> list[Child] | None:
        asked, self.rounds = self.rounds > 0, 0
        self.visits += 1
        if self.visits >= self.next_descent:
            self.next_descent *= _DESCENT_SPACING
            self._descend(node)
        whole = node.x[self.integers]
        if len(whole) and np.abs(whole - np.round(whole)).max() > 1e-5:
            return None
        if self.gap is None or not len(violated(self.pairs, node.x)):
            return super().branch(node)
        children = self._split_direction(node, self.gap) or super().branch(node) or []
        # A solver may ask for no cuts where no integer is fractional. Then the children bring their own.
        return children if asked else self._with_cuts(node, self.gap, children)

    def _split_direction(self, node: Node, gap: Gap) -> list[Child] | None:
        """Halve the range of a concave direction, if its square outweighs every pair's product."""
        if not gap.directions:
            return None
        squares = gap.products(node.x, node.lb, node.ub)
        j = int(gap.terms[squares.argmax(), 0])
        narrow = node.ub[j] - node.lb[j] <= _NARROW * max(self.model.ub[j] - self.model.lb[j], 1)
        if narrow or squares.max() <= node.x[self.pairs].prod(axis=1).max():
            return None
        middle = (node.lb[j] + node.ub[j]) / 2
        return [Child(ub={j: middle}), Child(lb={j: middle})]

    def _with_cuts(self, node: Node, gap: Gap, children: list[Child]) -> list[Child]:
        repeats = node.data if isinstance(node.data, _Repeat) else 0
        if repeats < _ROUNDS:
            cut = gap.cut(node.x, node.lb, node.ub, depth=_DEEP)
            if len(cut):
                return [Child(cuts=cut, data=_Repeat(repeats + 1))]
        cut_children = []
        for child in children:
            lb, ub = node.lb.copy(), node.ub.copy()
            lb[list(child.lb)], ub[list(child.ub)] = list(child.lb.values()), list(child.ub.values())
            cut_children.append(Child(child.lb, child.ub, gap.cut(node.x, lb, ub)))
        return cut_children

    def _descend(self, node: Node) -> None:
        """Seek a point within the node, with its integers rounded."""
        self.lp = lp = self.lp or relaxation(self.context)
        rounded = self.context.plan.rounded(node.x)
        lp.set_bounds(*(np.where(self.model.integer, rounded, bound) for bound in (node.lb, node.ub)))
        lp.set_objective(self.model.c)
        if lp.solve(cutoff=self.context.incumbent - self.model.offset) is LpStatus.OPTIMAL:
            descend(self.context, lp, self.pairs, lp.x)
