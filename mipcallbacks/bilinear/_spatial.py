"""Our method for nonconvex products: spatial branching with bound tightening and local cuts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..extend import Box, Floats, Ints, LpStatus, Rows
from . import _branching
from ._branching import Move, Pseudocosts
from ._convex import Backoff, ConvexHandler
from ._root import Root

_PROPAGATION_ROUNDS = 4
#: A deduced bound goes to the solver if it removes this part of the range.
_WORTHWHILE = 0.02
#: The number of factors whose bounds a node tightens by LP.
_TIGHTENED = 8
#: Those LPs cost several nodes, and pay if they leave less than this part of the factors' box.
_PAYING = 0.05


class SpatialHandler(ConvexHandler):
    """Continues in the tree what `Root` began. The solver branches on integers first."""

    def __init__(self, root: Root) -> None:
        super().__init__(root)
        lifting, nonconvex = self.lifting, self.lifting.nonconvex
        self._products = lifting.products[nonconvex]
        function, product, value = (np.array(part) for part in zip(*lifting.terms))
        kept = nonconvex[product]
        self._terms = function[kept], (np.cumsum(nonconvex) - 1)[product[kept]], value[kept]
        shaping = lifting.integer.copy()
        shaping[lifting.products[:, 1:]] = True
        self._shaping = np.tile(shaping, 2)
        self._costs = Pseudocosts(lifting.lb, lifting.ub)
        self._tightenings = Backoff(2, 200)
        self._last_cut = b""

    def wants(self, event: str) -> bool:
        if event == "user_cuts":
            return len(self.integers) > 0 or self.options.intersection_cuts == "root"
        return super().wants(event)

    def lazy(self, node: Node) -> Cuts:
        if self.feasible(node):
            return None
        self.salvage(node)
        if self._harm(node.x).sum() <= 0.5 * np.abs(self.pressure(node.x)).max():
            return self.fine_cuts(node)
        if node.depth is None:
            self.search(node)
            return None
        return self._node_cuts(node) or self.intersection_cuts(node)

    def user_cuts(self, node: Node) -> Cuts:
        if self.options.intersection_cuts == "root" and node.depth == 0:
            return [*self._node_cuts(node), self.intersection_cuts(node)]
        return self._node_cuts(node) if self.fractional(node.x) else None

    def branch(self, node: Node) -> Sequence[Child] | None:
        if isinstance(node.data, Move):
            self._costs.learn(node.data, node.objective, self.context.cutoff)
        if self.fractional(node.x) or self.feasible(node):
            return None
        violated = self._products[self._harm(node.x) > 0]
        if not len(violated):
            return None
        self.search(node)
        box = self.box(node)
        x = node.x[: len(box[0])]
        tight = self._tightened(violated, x, box) if node.objective < self.context.prune_from() else None
        if tight is None:
            return []
        move, parts = None, _zero_factors(violated, x, *tight)
        if parts is None:
            split = self._split(violated, x, *tight)
            if split is None:
                return None if tight is box else [self._child(box, tight, tight, None)]
            parts, move = self.halves(*split, *tight), self._costs.expect(split[0], node.objective)
        rounds = _PROPAGATION_ROUNDS if self.options.tightening else 0
        deduced = self.root.propagator.tighten_all(
            parts, self.context.prune_from() - self.lifting.offset, rounds
        )
        return [
            self._child(box, part, found, move) for part, found in zip(parts, deduced) if found is not None
        ]

    def _harm(self, x: Floats) -> Floats:
        """What each nonconvex product adds to the violated rows, in units of their tolerances."""
        function, product, value = self._terms
        z, p, q = x[self._products.T]
        pressure = self.pressure(x)
        weights = np.sign(pressure) * (np.abs(pressure) > 1) / self.scales
        added = np.maximum(value * weights[function] * (p * q - z)[product], 0.0)
        return np.asarray(np.bincount(product, added, len(z)), dtype=float)

    def _node_cuts(self, node: Node) -> list[Rows]:
        """One round of clearly violated cuts for each box; after that, branching gains more."""
        x, separator, (lb, ub) = node.x, self.separator, self.box(node)
        last, self._last_cut = self._last_cut, lb.tobytes() + ub.tobytes()
        if last == self._last_cut:
            return []
        corners = separator.corner_cuts(x, lb, ub, 1e-5, 0.1)
        found = separator.convex_cuts(x, 1e-5, 1e-3) + separator.strong_cuts(x, lb, ub, local=True)
        return [*found, corners] if len(corners) else found

    def _tightened(self, violated: Ints, x: Floats, box: Box) -> Box | None:
        """The box with the most blamed factors tightened by LP, if that is due; None if it is empty."""
        relaxation = self.relaxation
        if relaxation is None or not self.options.tightening or not self._tightenings.due():
            return box
        blame = self._costs.blame(violated, x, *box, self.splittable(*box))
        columns = np.argsort(-blame, kind="stable")[: min(_TIGHTENED, np.count_nonzero(blame))]
        relaxation.load(*box, limit=self.context.prune_from())
        empty = relaxation.solve() is LpStatus.INFEASIBLE
        tight = None if empty else relaxation.tighten(*box, columns, chase=False)
        if tight is None:
            self._tightenings.record(paid=True)
            return None
        before, after = ((ub - lb)[columns] for lb, ub in (box, tight))
        shrunk = after < (1 - _WORTHWHILE) * before
        self._tightenings.record(paid=bool(np.prod(after[shrunk] / before[shrunk]) < _PAYING))
        return tight if shrunk.any() else box

    def _split(self, violated: Ints, x: Floats, lb: Floats, ub: Floats) -> tuple[int, float] | None:
        rule = _branching.RULES.get(self.options.branching, self._costs.choose)
        return rule(violated, x, lb, ub, self.splittable(lb, ub))

    def _child(self, box: Box, part: Box, deduced: Box, move: Move | None) -> Child:
        """The child for a `part` of the node's `box`, with the `deduced` bounds that are worth passing on."""
        old, forced, new = (np.concatenate(bounds) for bounds in (box, part, deduced))
        width, n = box[1] - box[0], len(box[0])
        step = np.where(width < np.inf, _WORTHWHILE * width + 1e-7, 1e-3)
        with np.errstate(invalid="ignore"):
            moved = (forced != old) | (self._shaping & (np.abs(new - old) > np.concatenate([step, step])))
        bounds = np.where(moved, new, old)
        lb, ub = (
            dict(zip(which.nonzero()[0].tolist(), side[which].tolist()))
            for which, side in ((moved[:n], bounds[:n]), (moved[n:], bounds[n:]))
        )
        return Child(lb, ub, self.separator.envelope(bounds[:n], bounds[n:], moved), move)


def _zero_factors(violated: Ints, x: Floats, lb: Floats, ub: Floats) -> list[Box] | None:
    """If a violated product must be zero, a box for each factor that can be."""
    k, i, j = violated.T
    zero = violated[(lb[k] == 0) & (ub[k] == 0) & (i != j)]
    if not len(zero):
        return None
    boxes = []
    for factor in zero[np.abs(x[zero[:, 1]] * x[zero[:, 2]]).argmax(), 1:]:
        if lb[factor] <= 0 <= ub[factor]:
            low, high = lb.copy(), ub.copy()
            low[factor] = high[factor] = 0.0
            boxes.append((low, high))
    return boxes
