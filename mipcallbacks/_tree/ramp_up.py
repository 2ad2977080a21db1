"""Ramp-up: the outer tree, grown only until it has enough open nodes to share out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data.rows import Rows
from .._rules.intake import Branch
from .._rules.job import Subtree
from .._rules.referee import Referee
from ..parts import Linear
from .pseudocosts import Move
from .relaxation import Snapshot
from .search import OpenNode, Tree


class RampUp(Tree):
    """Stops at `width` open nodes, which differ in their bounds on the first `stated` variables.

    A bound on a later variable counts too if an equation defines it by those: it becomes a row over them.
    """

    def __init__(self, referee: Referee, width: int, stated: int) -> None:
        super().__init__(referee, None, bounding=False)
        self.width, self.stated = width, stated
        self.leaves: list[OpenNode] = []
        self.definitions = _definitions(self.run.plan.rows(), stated)

    def subtrees(self) -> list[Subtree]:
        """What `search` left open, best bound first."""
        nodes = sorted([*self.leaves, *self.open.drain()], key=lambda node: node.bound)
        for node in nodes:
            node.narrow()
        return [
            Subtree(node.lb[: self.stated], node.ub[: self.stated], self._slabs(node), node.bound)
            for node in nodes
        ]

    def _slabs(self, node: OpenNode) -> Rows:
        lb, ub = self.model.lb, self.model.ub
        return Rows.stack(
            [
                Rows.gather(form.indices, [form.values], node.lb[j] - constant, node.ub[j] - constant)
                for j, (form, constant) in self.definitions.items()
                if node.lb[j] > lb[j] or node.ub[j] < ub[j]
            ]
        )

    def _abandon(self) -> None:
        super()._abandon()
        self.leaves.clear()

    def _enough(self) -> bool:
        return not self.open.depth_first and len(self.open) >= self.width - len(self.leaves)

    def _elsewhere(self) -> float:
        return min([super()._elsewhere(), *(leaf.bound for leaf in self.leaves)])

    def _worth_diving(self, node: OpenNode) -> bool:
        return False

    def _open(
        self, node: OpenNode, snapshot: Snapshot, children: Sequence[tuple[Branch, Move | None]]
    ) -> None:
        distinct = all(
            any(j < self.stated or j in self.definitions for j in (*branch.lb, *branch.ub))
            for branch, _ in children
        )
        if self.referee.on_rows or (len(children) > 1 and not distinct):
            self.leaves.append(node)  # as subtrees, these children would lose their rows or overlap
            self.referee.on_rows = False
        else:
            super()._open(node, snapshot, children)


def _definitions(rows: Rows, stated: int) -> dict[int, tuple[Linear, float]]:
    """``x[j] = form(x[:stated]) + constant``, for each later j that an equation holds alone."""
    later = rows.reduce(np.add, ((rows.indices >= stated) & (rows.values != 0)).astype(float))
    found = {}
    for indices, values, side, _ in rows.select((rows.lb == rows.ub) & (later == 1)).lists():
        row = Linear.of(indices, values)  # sorted and without zeros, so j comes last
        j, weight = int(row.indices[-1]), float(row.values[-1])
        found[j] = Linear(row.indices[:-1], -row.values[:-1] / weight), side / weight
    return found
