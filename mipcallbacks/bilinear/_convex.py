"""Our method where nothing but integers needs branching: outer approximation by gradient cuts."""

from __future__ import annotations

import numpy as np

from ..callbacks import Cuts, Node
from ._handler import ProductHandler, audible
from ._root import Root


class Backoff:
    """Says when a costly step is due: often while it pays, and ever less often while it does not."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = shortest, longest
        self._pause, self._wait = shortest, 0.0

    def due(self) -> bool:
        """Count one chance, and say whether to take it."""
        self._wait -= 1
        return self._wait <= 0

    def record(self, *, paid: bool) -> None:
        """Take note of how the step went."""
        self._wait = self._pause = self._shortest if paid else min(1.4 * self._pause + 1, self._longest)


class ConvexHandler(ProductHandler):
    """Cuts squares and cones at fractional and integer points, and mends the points that it rejects."""

    def __init__(self, root: Root) -> None:
        super().__init__(root.context, root.functions, root.separator)
        self.root, self.relaxation = root, root.relaxation
        self._searches = Backoff(2, 100)

    def lazy(self, node: Node) -> Cuts:
        if self.feasible(node):
            return None
        if not self.salvage(node):
            self.search(node)
        return self.fine_cuts(node)

    def user_cuts(self, node: Node) -> Cuts:
        return self.separator.convex_cuts(node.x, 1e-5, 1e-2)

    def fine_cuts(self, node: Node) -> Cuts:
        """Cuts against a rejected point, however little it violates them."""
        x, separator = node.x, self.separator
        found = separator.convex_cuts(x, 1e-7) or separator.convex_cuts(x, 1e-10, 1e-11)
        return audible([*found, separator.corner_cuts(x, *self.box(node), 1e-9)], x)

    def salvage(self, node: Node) -> bool:
        """Offer a point of which the relaxation has only the objective wrong; False if a row fails."""
        holds = bool(np.abs(self.pressure(node.x)[:-1]).max(initial=0) <= 1)
        if holds:
            self.context.offer(node.x[: self.functions.size])
        return holds

    def search(self, node: Node) -> None:
        """Run the local search from the node's point, if it is due."""
        if self.root.local is not None and self._searches.due():
            before, model = self.context.cutoff, self.context.plan.model
            self.root.local.improve(node.x, model.lb, model.ub)
            self._searches.record(paid=self.context.incumbent < before)
