"""The branch-and-cut algorithm of Fischetti and Monaci, with its variants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..cuts import mccormick
from . import _branching
from ._branching import EPSILON
from ._handler import ProductHandler, audible


class PaperHandler(ProductHandler):
    """Cuts at integer points only, and spatial branching as the last resort."""

    def wants(self, event: str) -> bool:
        if event == "user_cuts":
            return self.options.intersection_cuts == "root"
        return super().wants(event)

    def _cuts(self, node: Node) -> Cuts:
        rows = mccormick.separate(self.lifting.products, node.x, *self.box(node), EPSILON, local=True)
        return rows if len(rows) else self.intersection_cuts(node)

    def lazy(self, node: Node) -> Cuts:
        if self.feasible(node):
            return None
        k, i, j = node.x[self.lifting.products.T]
        if np.abs(k - i * j).max(initial=0) > 10 * EPSILON:
            return self._cuts(node)
        # Large coefficients make a row fail although its products are within the paper's tolerance.
        return audible(
            [mccormick.separate(self.lifting.products, node.x, *self.box(node), 1e-9, local=True)], node.x
        )

    def user_cuts(self, node: Node) -> Cuts:
        return self._cuts(node) if node.depth == 0 else None

    def branch(self, node: Node) -> Sequence[Child] | None:
        if self.fractional(node.x) or self.feasible(node):
            return None
        products, (lb, ub) = self.lifting.products, self.box(node)
        x = node.x[: len(lb)]
        k, i, j = x[products.T]
        violated = np.abs(k - i * j) > EPSILON
        rule = _branching.RULES.get(self.options.branching, _branching.balanced)
        open_ = self.splittable(lb, ub)
        split = rule(products[violated], x, lb, ub, open_) or rule(products, x, lb, ub, open_)
        if split is None:
            return None
        variable, children = split[0], []
        touched = products[(products[:, 1:] == variable).any(axis=1)]
        for low, high in self.halves(*split, lb, ub):
            rows = (
                mccormick.separate(touched, x, low, high, EPSILON, local=True)
                if self.options.child_rows
                else ()
            )
            children.append(
                Child({variable: low[variable]}, {variable: high[variable]}, rows if len(rows) else ())
            )
        return children
