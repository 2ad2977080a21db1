"""Our search: outer approximation of what is convex, and spatial branching on what is not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..extend import Bools, Box, Floats, Ints, LpStatus, Rows
from ._handler import ProductHandler, inside, scaled_up
from ._paper import RULES
from ._root import Root

_PROPAGATION_ROUNDS = 4
#: A deduced bound goes to the solver if it removes this part of the range.
_WORTHWHILE = 0.02
#: The number of factors whose bounds a node tightens by LP.
_TIGHTENED = 8
#: Those LPs cost several nodes, and pay if they leave less than this part of the factors' box.
_PAYING = 0.05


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
    """Cuts squares and cones at fractional and integer points, and repairs the points that it rejects."""

    def __init__(self, root: Root) -> None:
        super().__init__(root.context, root.functions, root.separator)
        self.root, self.relaxation = root, root.relaxation
        self._searches = Backoff(2, 100)

    def lazy(self, node: Node) -> Cuts:
        if self.feasible(node):
            return None
        if not self.offer_if_feasible(node):
            self.search(node)
        return self.fine_cuts(node)

    def user_cuts(self, node: Node) -> Cuts:
        return self.separator.convex_cuts(node.x, 1e-5, 1e-2)

    def fine_cuts(self, node: Node) -> Cuts:
        """Cuts against a rejected point, however little it violates them."""
        x, separator = node.x, self.separator
        found = separator.convex_cuts(x, 1e-7) or separator.convex_cuts(x, 1e-10, 1e-11)
        return scaled_up([*found, separator.corner_cuts(x, *self.box(node), 1e-9)], x)

    def offer_if_feasible(self, node: Node) -> bool:
        """Offer a point of which the relaxation has only the objective wrong; False if a row fails."""
        holds = bool(np.abs(self.violations(node.x)[:-1]).max(initial=0) <= 1)
        if holds:
            self.context.offer(node.x[: self.functions.size])
        return holds

    def search(self, node: Node) -> None:
        """Run the local search from the node's point, if it is due."""
        if self.root.local is not None and self._searches.due():
            before, model = self.context.cutoff, self.context.plan.model
            self.root.local.improve(node.x, model.lb, model.ub)
            self._searches.record(paid=self.context.incumbent < before)


class Move(NamedTuple):
    """What a child remembers of its making: the factor that was split, and its parent's bound."""

    variable: int
    parent: float


class Pseudocosts:
    """Splits the factor with the largest errors, weighted by what its splits have gained.

    The gain of a child is the part of its parent's gap that it closes.
    """

    def __init__(self, lb: Floats, ub: Floats) -> None:
        self._width = np.maximum(np.where(np.isfinite(ub - lb), ub - lb, 1e3), 1e-9)
        self._gains, self._counts = np.zeros(len(lb)), np.zeros(len(lb))

    def errors(self, products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> Floats:
        """The errors of each factor's products, discounted as its range shrinks.

        An error counts twice: as it stands, and relative to the product's range at the root.
        """
        k, i, j = products.T
        absolute = np.abs(x[k] - x[i] * x[j])
        error = sum(
            part / (part.sum() + 1e-100) for part in (absolute, absolute / self._width[i] / self._width[j])
        )
        left = np.sqrt(np.minimum(np.abs(ub - lb) / self._width, 1e3))
        return open_ * left * (np.bincount(i, error, len(lb)) + np.bincount(j, error, len(lb)))

    def choose(
        self, products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools
    ) -> tuple[int, float] | None:
        """The factor, and a threshold near its value but within the middle three fifths of its range."""
        average = (self._gains.sum() + 0.1) / (self._counts.sum() + 1)
        costs = (self._gains + 2 * average) / (self._counts + 2)
        scores = self.errors(products, x, lb, ub, open_) * costs**2
        j = int(scores.argmax())
        if scores[j] <= 0:
            return None
        middle, width = inside(x[j], lb[j], ub[j]), ub[j] - lb[j]
        pull = min(max(0.75 * (x[j] - middle), -0.3 * width), 0.3 * width) if width < math.inf else 0.0
        return j, float(middle + pull)

    def expect(self, variable: int, bound: float) -> Move:
        """Count two children as pruned, which they are unless they come back to `learn`."""
        self._gains[variable] += 2
        self._counts[variable] += 2
        return Move(variable, bound)

    def learn(self, move: Move, value: float, cutoff: float) -> None:
        """Record the gain of a child that was not pruned."""
        gap = min(cutoff - move.parent, abs(move.parent) + 1e-3)
        gain = min(max(value - move.parent, 0.0) / max(gap, 1e-12), 1.0)
        self._gains[move.variable] = max(self._gains[move.variable] - 1 + gain, 0.0)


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
        self.offer_if_feasible(node)
        if self._contributions(node.x).sum() <= 0.5 * np.abs(self.violations(node.x)).max():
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
        violated = self._products[self._contributions(node.x) > 0]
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

    def _contributions(self, x: Floats) -> Floats:
        """What each nonconvex product adds to the violated rows, in units of their tolerances."""
        function, product, value = self._terms
        z, p, q = x[self._products.T]
        violations = self.violations(x)
        weights = np.sign(violations) * (np.abs(violations) > 1) / self.scales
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
        """The box with its worst factors tightened by LP, if that is due; None if it is empty."""
        relaxation = self.relaxation
        if relaxation is None or not self.options.tightening or not self._tightenings.due():
            return box
        errors = self._costs.errors(violated, x, *box, self.splittable(*box))
        columns = np.argsort(-errors, kind="stable")[: min(_TIGHTENED, np.count_nonzero(errors))]
        relaxation.load(*box, limit=self.context.prune_from())
        empty = relaxation.solve() is LpStatus.INFEASIBLE
        tight = None if empty else relaxation.tighten(*box, columns, cut_rays=False)
        if tight is None:
            self._tightenings.record(paid=True)
            return None
        before, after = ((ub - lb)[columns] for lb, ub in (box, tight))
        shrunk = after < (1 - _WORTHWHILE) * before
        self._tightenings.record(paid=bool(np.prod(after[shrunk] / before[shrunk]) < _PAYING))
        return tight if shrunk.any() else box

    def _split(self, violated: Ints, x: Floats, lb: Floats, ub: Floats) -> tuple[int, float] | None:
        rule = RULES.get(self.options.branching, self._costs.choose)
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
