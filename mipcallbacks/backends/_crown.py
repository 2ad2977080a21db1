"""The top of the outer tree, grown only until it has enough open nodes to share out."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._plan import Subtree
from ._intake import Branch
from ._pseudocosts import Move
from ._referee import Referee
from ._relaxation import Snapshot
from ._tree import OpenNode, Tree


class Crown(Tree):
    """Stops at `width` open nodes, which differ in their bounds on the first `stated` variables."""

    def __init__(self, referee: Referee, width: int, stated: int) -> None:
        super().__init__(referee, None, scout=False)
        self.width, self.stated = width, stated
        self.leaves: list[OpenNode] = []

    def subtrees(self) -> list[Subtree]:
        """What `search` left open, best bound first."""
        nodes = sorted([*self.leaves, *(entry[-1] for entry in self.heap)], key=lambda node: node.bound)
        for node in nodes:
            node.narrow()
        return [Subtree(node.lb[: self.stated], node.ub[: self.stated], node.bound) for node in nodes]

    def _abandon(self) -> None:
        super()._abandon()
        self.leaves.clear()

    def _unfinished(self) -> bool:
        return self.next is not None or 0 < len(self.heap) < self.width - len(self.leaves)

    def _least(self) -> float:
        return min(super()._least(), min((leaf.bound for leaf in self.leaves), default=math.inf))

    def _worth_diving(self, node: OpenNode) -> bool:
        return False

    def _open(
        self, node: OpenNode, snapshot: Snapshot, children: Sequence[tuple[Branch, Move | None]]
    ) -> None:
        changed = [min([*branch.lb, *branch.ub], default=self.stated) for branch, _ in children]
        if len(children) > 1 and max(changed) >= self.stated:
            self.leaves.append(node)  # as boxes, these children would overlap
        else:
            super()._open(node, snapshot, children)
