"""Branching on outcomes, with the secants of their logarithms as the bound."""

from __future__ import annotations

import math

import numpy as np

from ..callbacks import Child, Node
from ..cuts import outcome
from ..extend import TOLERANCE, Context, Extension, Floats, Ints
from ._space import Space

#: At an infeasible point, outcomes are split first if the secants' error is this share of the open gap.
_SPATIAL_SHARE = 0.5


class SecantHandler(Extension):
    """Enforces ``x[t] >= log(x[y])``, where ``x[y]`` holds the outcomes in units of the corner."""

    def __init__(self, context: Context, space: Space, y: Ints, t: Ints, reducing: bool) -> None:
        self._context, self._space, self._y, self._t, self._reducing = context, space, y, t, reducing
        self._exponents = space.outcomes.exponents
        self._offset = space.outcomes.logarithm(space.corner)
        self._tolerance = max(context.options.gap / 20, TOLERANCE / 2)
        self._integers = np.flatnonzero(context.plan.model.integer)

    def feasible(self, node: Node) -> bool:
        logs = np.log(np.maximum(node.x[self._y], 1.0))
        if self._offset + self._exponents @ logs < self._context.incumbent:
            self._space.subproblem.recorder.point(node.x[self._y] * self._space.corner)
            self._context.offer(node.x[: self._context.original.num_variables])
        return bool(self._exponents @ (logs - node.x[self._t]) <= self._tolerance)

    def branch(self, node: Node) -> list[Child] | None:
        exponents, lb, ub = self._exponents, node.lb[self._y], node.ub[self._y]
        y, t = np.minimum(np.maximum(node.x[self._y], lb), ub), node.x[self._t]
        if exponents @ (np.log(np.maximum(node.x[self._y], 1.0)) - t) <= self._tolerance:
            return None
        secants = np.log(lb) + outcome.secant_slopes(lb, ub) * (y - lb)
        errors, stale = exponents * (np.log(y) - secants), exponents * (secants - t)
        cutoff = self._context.prune_from()
        slack = cutoff - node.objective
        if errors.sum() + stale.sum() < _SPATIAL_SHARE * min(slack, 1.0) and self._left_to_others(node.x):
            return None
        if stale.sum() > errors.sum():
            return self._children(node, [(lb, ub)], stale, cutoff)
        i = int(errors.argmax())
        below, above = self._split(lb[i], ub[i], y[i], slack / exponents[i])
        low, high = ub.copy(), lb.copy()
        low[i], high[i] = below, above
        self._context.counts["bisections"] += 1
        halves = [(lb, low), (high, ub)]
        return self._children(node, halves if y[i] <= below else halves[::-1], stale, cutoff)

    def _left_to_others(self, x: Floats) -> bool:
        """Whether the solver or another handler has a reason of its own to branch."""
        values = x[self._integers]
        if np.abs(values - np.round(values)).max(initial=0) > 1e-6:
            return True
        return not self._context.alone and not self._context.verified(x)

    def _split(self, lb: float, ub: float, y: float, slack: float) -> tuple[float, float]:
        """Where the lower child ends and the upper one begins.

        A better point than the incumbent lies above the secant by less than `slack`, so the middle of the
        interval may drop out. The error is concave: a chord finds points where it is at least that.
        """
        if ub > 1e9 * y:
            return 4 * y, 4 * y
        slope = math.log(ub / lb) / (ub - lb)
        peak = min(max(1 / slope, lb), ub)

        def error(at: float) -> float:
            return math.log(at / lb) - slope * (at - lb)

        if not (self._reducing and 0 < slack < error(peak)):
            middle = math.sqrt(y * math.sqrt(lb * ub))
            return middle, middle
        below = above = peak
        for _ in range(3):
            below = lb + (below - lb) * slack / max(error(below), slack)
            above = ub - (ub - above) * slack / max(error(above), slack)
        return below, above

    def _children(
        self, node: Node, boxes: list[tuple[Floats, Floats]], stale: Floats, cutoff: float
    ) -> list[Child]:
        """A child for each box that can hold a better point, with the secants that have changed."""
        children, old_lb, old_ub = [], node.lb[self._y], node.ub[self._y]
        for lb, ub in boxes:
            room = cutoff - self._offset - self._exponents @ np.log(lb)
            if room < 0:
                continue
            if self._reducing and room < math.inf:
                tighter = lb * np.exp(np.minimum(room / self._exponents, 100))
                ub = np.where(tighter < 0.9 * ub, tighter, ub)
            self._space.subproblem.recorder.rectangle(lb * self._space.corner, ub * self._space.corner)
            changed = (lb > old_lb) | (ub < old_ub) | (stale > self._tolerance / (4 * len(lb)))
            y, t, lb, ub = self._y[changed], self._t[changed], lb[changed], ub[changed]
            names = y.tolist()
            cuts = outcome.secants(y, t, lb, ub, local=True)
            children.append(Child(dict(zip(names, lb.tolist())), dict(zip(names, ub.tolist())), cuts))
        return children
