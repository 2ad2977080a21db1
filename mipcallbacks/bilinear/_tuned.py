"""Our method in the tree: cuts at fractional points too, bound tightening, and heuristics."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._rows import Rows
from ..callbacks import Child, Cuts, Node
from . import _branching
from ._branching import T, Move, Pseudocosts
from ._handler import ProductHandler, audible
from ._root import Root


class TunedHandler(ProductHandler):
    """Continues in the tree what `Root` began."""

    def __init__(self, root: Root) -> None:
        super().__init__(root.run, root.functions, root.separator)
        lifting = self.lifting
        self.root, self.relaxation = root, root.relaxation
        nonconvex = lifting.nonconvex
        self.spatial = bool(nonconvex.any())
        self._products = lifting.products[nonconvex]
        place = np.cumsum(nonconvex) - 1
        function, product, value = np.array(lifting.terms).reshape(-1, 3).T
        kept = nonconvex[product.astype(int)]
        self._terms = function[kept].astype(int), place[product[kept].astype(int)], value[kept]
        self._factor = np.zeros(len(lifting.c), dtype=bool)
        self._factor[lifting.products[:, 1:]] = True
        self._passed = np.tile(self._factor | lifting.integer, 2)
        self._costs = Pseudocosts(lifting.lb, lifting.ub)
        self._wait, self._pause = 0.0, 2.0
        self._rounds, self._place = 0, None

    def _wants(self, event: str) -> bool:
        if event == "branch":
            return self.spatial
        if event == "heuristic":
            return False
        return super()._wants(event)

    def _limit(self) -> float:
        return self.run.cutoff - self.lifting.offset

    def lazy(self, node: Node) -> Cuts:
        x = node.x
        pressure = np.abs(self.pressure(x))
        if pressure.max() <= 1:
            return None
        if pressure[:-1].max(initial=0) <= 1:
            self.run.offer(x[: self.functions.size])
        elif not self.spatial:
            self._search(node)
        if self.spatial:
            errors = self._errors(x)
            if errors.sum() > 0.5 * pressure.max():
                if node.depth is None:
                    self._search(node)
                    return None
                return self._node_cuts(node) or self.intersection_cuts(node)
        found = self.separator.convex_cuts(x, 1e-7) or self.separator.convex_cuts(x, 1e-10, 1e-11)
        return audible([*found, self.separator.corner_cuts(x, *self.box(node), 1e-9)], x)

    def _node_cuts(self, node: Node) -> list[Rows]:
        x, separator = node.x, self.separator
        lb, ub = self.box(node)
        place = lb.tobytes() + ub.tobytes()
        self._rounds = self._rounds + 1 if place == self._place else 1
        self._place = place
        if self._rounds > T["nrounds"]:
            return []
        found = separator.convex_cuts(x, 1e-5, 1e-3) + [separator.corner_cuts(x, lb, ub, 1e-5, 0.1)]
        if T["strong"]:
            found += separator.strong_cuts(x, lb, ub, local=True)
        return [rows for rows in found if len(rows)]

    def user_cuts(self, node: Node) -> Cuts:
        if self.spatial:
            if self.options.intersection_cuts == "root" and node.depth == 0:
                return self.intersection_cuts(node)
            return self._node_cuts(node) if self.fractional(node.x) else None
        depth = node.depth or 0
        return self.separator.convex_cuts(node.x, 1e-4, 1e-2 if depth else 1e-4) if depth <= T["cutdepth"] else None

    def _search(self, node: Node) -> None:
        """Run the local search, ever less often while it fails."""
        self._wait -= 1
        if self._wait > 0 or self.root.local is None:
            return
        before = self.run.threshold
        model = self.run.plan.model
        self.root.local.improve(node.x, model.lb, model.ub)
        self._pause = 2.0 if self.run.incumbent < before else min(1.4 * self._pause + 2, 400)
        self._wait = self._pause

    def _errors(self, x: Floats) -> Floats:
        """What each nonconvex product adds to the violated rows, in units of their tolerances."""
        function, product, value = self._terms
        z, p, q = x[self._products.T]
        pressure = self.pressure(x)
        weights = np.where(np.abs(pressure) > 1, np.sign(pressure), 0.0) / self.scales
        harm = np.maximum(value * weights[function] * (p * q - z)[product], 0.0)
        return np.bincount(product, harm, len(z))

    def branch(self, node: Node) -> Sequence[Child] | None:
        x, run = node.x, self.run
        if isinstance(node.data, Move):
            self._costs.learn(node.data, node.objective, run.threshold)
        if self.fractional(x) or self.feasible(node):
            return None
        errors = self._errors(x)
        if not errors.any():
            return None
        self._search(node)
        if node.objective >= run.cutoff:
            return []
        lb, ub = self.box(node)
        x = x[: len(lb)]
        boxes, move = self._split(node, x, errors, lb, ub)
        if boxes is None:
            return None
        tight = boxes
        if self.options.tightening:
            tight = self.root.propagator.tighten_all(boxes, self._limit(), T["rounds"])
        children = [self._child(box, found, lb, ub, move) for box, found in zip(boxes, tight) if found is not None]
        return children

    def _split(self, node, x, errors, lb, ub):
        open_ = _branching.splittable(lb, ub, self.lifting.integer)
        k, i, j = self._products.T
        # A product that must be zero has a factor that is.
        zero = np.flatnonzero((lb[k] == 0) & (ub[k] == 0) & (errors > 0) & (i != j))
        if len(zero):
            boxes = []
            for factor in self._products[zero[errors[zero].argmax()], 1:]:
                if lb[factor] <= 0 <= ub[factor]:
                    low, high = lb.copy(), ub.copy()
                    low[factor] = high[factor] = 0.0
                    boxes.append((low, high))
            return boxes, None
        if self.options.branching in ("balanced", "classical"):
            split = getattr(_branching, self.options.branching)(self._products[errors > 0], x, lb, ub, open_)
        else:
            if T["w"] == 1:
                errors = (errors > 0) * np.abs(x[k] - x[i] * x[j])
            if T["w"] == 2:
                errors = (errors > 0) * np.abs(x[k] - x[i] * x[j]) / (self._costs._width[i] * self._costs._width[j])
            split = self._costs.choose(self._costs.scores(self._products, errors, lb, ub, open_), x, lb, ub)
        if split is None:
            return None, None
        self._costs.expect(split[0], 2)
        return self.halves(*split, lb, ub), Move(split[0], node.objective, 0.0)

    def _child(self, split, tight, lb: Floats, ub: Floats, move: Move | None) -> Child:
        """The child with the bounds of the split, and those deductions that are worth a solver's while."""
        old, forced, new = (np.concatenate(box) for box in ((lb, ub), split, tight))
        width = ub - lb
        with np.errstate(invalid="ignore"):
            step = np.where(np.isfinite(width), T["move"] * width + 1e-7, 1e-3)
            worth = self._passed & (np.abs(new - old) > np.concatenate([step, step]))
        moved = worth | (forced != old)
        box, n = np.where(moved, new, old), len(lb)
        rows = self.separator.envelope(box[:n], box[n:], moved)
        lower, upper = np.flatnonzero(moved[:n]), np.flatnonzero(moved[n:])
        return Child(
            dict(zip(lower.tolist(), box[lower].tolist())),
            dict(zip(upper.tolist(), box[upper + n].tolist())),
            rows if len(rows) else (),
            move,
        )
