"""The callbacks and the start of one solve of a posed instance. They watch the callback contract too."""

import itertools
import time
from collections import defaultdict

import numpy as np

import mipcallbacks as mc


class Steering:
    """`points` are feasible, the best first. `breaches` collects what the library should not have done."""

    def __init__(self, posing, points, seed):
        self.posing, self.instance, self.variant = posing, posing.instance, posing.variant
        self.points, self.rng = points, np.random.default_rng([seed, 5])
        self.breaches, self.entered, self.turn, self.rounds = [], [], itertools.count(), itertools.count()
        self.boxes = defaultdict(list)  # for each row, the boxes for which it has been returned

    def arguments(self):
        variant = self.variant
        names = [*variant.steering, *["lazy"] * bool(variant.lazy or self.instance.oracle)]
        arguments = {name: self._watched(getattr(self, name)) for name in names}
        if variant.start:
            feasible = variant.start == "feasible" and self.points
            arguments["start"] = (self.points[-1] if feasible else self._tempting()) * self.posing.scale
        return {**arguments, "tree": variant.tree, "threads": variant.threads}

    def lazy(self, node):
        variant = self.variant
        rows = self._rows(node, variant.lazy or "violated")
        if variant.local:
            self._check_box(node)
        if variant.once and not (variant.local and node.depth is None):
            box = (node.lb.copy(), node.ub.copy()) if variant.local else (-np.inf, np.inf)
            rows = [row for row in rows if self._is_new(row, *box)]
        return [self._cut(node, *row, variant.local) for row in rows]

    def user_cuts(self, node):
        rows = self._rows(node, "worst", 1e-2) if next(self.rounds) < 30 else []
        return [self._cut(node, *row, self.variant.local) for row in rows]

    def branch(self, node):
        """The most fractional variable, in three ways at the top of the tree and in two below."""
        self._check_box(node)
        fraction = np.abs(node.x - node.x.round()) * self.instance.integer
        j = int(fraction.argmax())
        if fraction[j] < 1e-3:
            return None
        below = np.floor(node.x[j])
        if (node.depth or 0) > 2:
            return [mc.Child(ub={j: below}), mc.Child(lb={j: below + 1})]
        return [mc.Child({j: below}, {j: below}), mc.Child(ub={j: below - 1}), mc.Child(lb={j: below + 1})]

    def heuristic(self, node):
        turn = next(self.turn)
        if turn == 1 and self.points:
            return self.points[-1] * self.posing.scale
        if turn % 2 == 0:
            return np.where(self.instance.integer, node.x.round(), node.x)
        return self._tempting() * self.posing.scale

    def _watched(self, callback):
        def watched(node):
            self.entered.append(None)
            try:
                if self.variant.executor or self.variant.threads > 1:
                    time.sleep(1e-4)  # lets another thread in, if the library does
                if len(self.entered) > 1:
                    self.breaches.append("two threads were in the callbacks at once")
                return callback(node)
            finally:
                self.entered.pop()

        return watched

    def _rows(self, node, which, margin=1e-6):
        x, oracle = node.x / self.posing.scale, self.instance.oracle
        rows = [*self.posing.hidden, *(oracle(x) if oracle else ())]
        if which == "all":
            return rows
        violated = [(a, ub) for a, ub in rows if a @ x - ub > margin]
        return sorted(violated, key=lambda row: row[1] - row[0] @ x)[:1] if which == "worst" else violated

    def _is_new(self, row, lb, ub):
        boxes = self.boxes[row[0].tobytes(), row[1]]
        if any(np.all(low <= lb) and np.all(ub <= high) for low, high in boxes):
            return False
        boxes.append((lb, ub))
        return True

    def _cut(self, node, a, ub, local):
        """A local cut has the node's fixed integers put in, so that it is false outside the node's box."""
        a, lb, ub = self.posing.row(a, -np.inf, ub)
        if local:
            fixed = self.instance.integer & (node.lb == node.ub)
            if a[~fixed].any():
                a, ub = a * ~fixed, ub - a[fixed] @ node.lb[fixed]
        return mc.Cut(np.flatnonzero(a), a[a != 0], lb, ub, local)

    def _check_box(self, node):
        x, lb, ub = node.x, node.lb, node.ub
        slack = 1e-4 * np.maximum(np.abs(x), np.maximum(self.posing.scale, 1))
        for j in np.flatnonzero((x < lb - slack) | (x > ub + slack))[:1]:
            self.breaches.append(f"node.x[{j}] was {x[j]:g}, outside the node's [{lb[j]:g}, {ub[j]:g}]")

    def _tempting(self):
        """A point within the bounds that tends to beat the optimum, by breaking switches or other rows."""
        instance = self.instance
        x = self.points[0].copy() if self.points else np.clip(0, instance.lb, instance.ub)
        cheapest = np.where(instance.c < 0, instance.ub, instance.lb)
        moved = ~instance.integer if self.rng.random() < 0.6 else self.rng.random(instance.size) < 0.3
        x = np.where(moved & np.isfinite(cheapest), cheapest, x)
        binaries = [switch.binary for switch in instance.switches]
        x[binaries] = [x[binaries], 0, 1][self.rng.integers(3)]
        return x
