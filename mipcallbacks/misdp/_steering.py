"""The handler that makes the tree a branch-and-bound over continuous SDPs."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..extend import Extension, Rows
from ._interior import Start
from ._nodes import Brancher, Region
from ._relaxation import Solution
from ._separate import Separator

#: Marks a node that its SDP could not settle, and that is left to the LP and cuts.
_BY_CUTS = object()
#: Open nodes forget their warm starts, the oldest first, beyond this many numbers.
_MEMORY = 20_000_000


class Steering(Extension):
    """Bounds each node by its SDP, and branches on the SDP's solution rather than the LP's.

    Each child carries its `Region`, and a cell that holds its warm start for as long as there is room.
    """

    def __init__(self, brancher: Brancher, separator: Separator, root: Region, solution: Solution) -> None:
        self._brancher, self._separator, self._root = brancher, separator, root
        self._root_solution = solution
        self._cells: deque[list[Start]] = deque()

    def lazy(self, node: Node) -> Cuts:
        return self._separator.violated(node.x) if node.data is _BY_CUTS else None

    def feasible(self, node: Node) -> bool:
        if node.data is _BY_CUTS:
            return True
        # Most points of the LP lie far below the SDP's bound, and need no eigenvalues to be refused.
        bound = (node.data[0] if node.data else self._root).bound
        return node.objective >= bound - 1e-3 * abs(bound) and not self._separator.violated(node.x)

    def unbounded(self, node: Node) -> Cuts | bool:
        return self._separator.unbounded(node)

    def branch(self, node: Node) -> Sequence[Child] | None:
        if node.data is _BY_CUTS:
            return None
        brancher, integer = self._brancher, self._brancher.conic.integer
        region: Region | None
        if node.depth == 0:
            region, solution = self._root, self._root_solution
        else:
            known, cell = node.data or (self._root, [self._root.start])
            lb = np.where(integer, np.maximum(known.lb, node.lb), known.lb)
            ub = np.where(integer, np.minimum(known.ub, node.ub), known.ub)
            region, solution = brancher.evaluate(
                replace(known, lb=lb, ub=ub, start=cell[0] if cell else None)
            )
        if region is None:
            return []
        parts = brancher.split(region, solution)
        if parts is None:
            cuts = [
                self._separator.certificate(brancher.relaxation, solution),
                *self._separator.violated(node.x),
            ]
            return [self._child(node, region, _BY_CUTS, cuts)]
        cell = self._keep(region.start)
        return [self._child(node, part, (replace(part, start=None), cell)) for part in parts]

    def _child(self, node: Node, region: Region, data: object, cuts: Sequence[Rows] = ()) -> Child:
        integer = self._brancher.conic.integer
        raised = np.flatnonzero(integer & (region.lb > node.lb))
        lowered = np.flatnonzero(integer & (region.ub < node.ub))
        return Child(
            dict(zip(raised.tolist(), region.lb[raised].tolist())),
            dict(zip(lowered.tolist(), region.ub[lowered].tolist())),
            cuts,
            data,
            bound=self._brancher.relaxation.rounded(region.bound),
        )

    def _keep(self, start: Start | None) -> list[Start]:
        if start is None:
            return []
        self._cells.append([start])
        while len(self._cells) > 1 + _MEMORY // (1 + 3 * len(start.keys)):
            self._cells.popleft().clear()
        return self._cells[-1]
