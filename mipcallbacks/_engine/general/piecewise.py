"""Piecewise-linear functions: the lines of a convex or concave one, and else the incremental formulation."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..._rules.big_m import HARMFUL
from ...parts import Piecewise
from .draft import Draft, Function, Terms

inf = math.inf


class Curve(Function):
    """The part of a piecewise-linear function that the argument's bounds reach."""

    def __init__(self, draft: Draft, part: Piecewise) -> None:
        lb, ub = draft.lb[part.argument], draft.ub[part.argument]
        outer = part.outer_slopes
        first = int(np.searchsorted(part.xs, lb, "left"))
        first -= first == len(part.xs) or (first > 0 and part.xs[first] > lb)
        last = int(np.searchsorted(part.xs, ub, "right")) - 1
        last += last < 0 or (last < len(part.xs) - 1 and part.xs[last] < ub)
        xs, ys = part.xs[first : max(first, last) + 1], part.ys[first : max(first, last) + 1]
        distinct = np.append(True, (np.diff(xs) != 0) | (np.diff(ys) != 0))
        self._part, self._xs, self._ys = part, xs[distinct], ys[distinct]
        xs, ys = self._xs, self._ys
        #: How far the argument may go before the first point and after the last.
        self._rays = before, after = max(xs[0] - lb, 0.0), max(ub - xs[-1], 0.0)

        ends = [(ys[0], -outer[0], before), (ys[-1], outer[1], after)]
        heights = [*ys.tolist(), *(y + slope * length for y, slope, length in ends if slope)]
        #: The slope and a point of each piece, if the function does not jump.
        self._lines: list[tuple[float, float, float]] = []
        if np.diff(xs).all():
            self._lines += [(outer[0], xs[0], ys[0])] if before else []
            self._lines += zip(np.diff(ys) / np.diff(xs), xs, ys)
            self._lines += [(outer[1], xs[-1], ys[-1])] if after or not self._lines else []
        self._slopes = slopes = np.array([slope for slope, _, _ in self._lines])
        bends, noise = np.diff(slopes), 1e-12 * np.abs(slopes[1:])
        self._convex = bool(self._lines) and bool((bends >= -noise).all())
        self._concave = bool(self._lines) and bool((bends <= noise).all())
        sign = self._convex - self._concave
        super().__init__(draft, part.result, [part.argument], sign, (min(heights), max(heights)), False)

    @classmethod
    def of_cost(cls, draft: Draft, term: Piecewise) -> Curve:
        """A term of the minimised objective, as a new variable."""
        curve = cls(draft, dataclasses.replace(term, result=draft.variable(-inf, cost=1.0)))
        draft.lifts.append(curve.settle)
        return curve

    def trend(self, j: int) -> int:
        return 1 if (self._slopes >= 0).all() else -1 if (self._slopes <= 0).all() else 0

    def settle(self, x: list[float]) -> None:
        x[self.result] = self._part.best(x[self._part.argument])

    def convex_side(self) -> None:
        lines = self._lines[:1] if self._convex and self._concave else self._lines
        for slope, x, y in lines if self._convex or self._concave else ():
            terms, level = [(self.result, 1.0), (self._part.argument, -slope)], y - slope * x
            self.draft.row(terms, level if self._convex else -inf, level if self._concave else inf)

    def other_side(self) -> None:
        """The point walks along the graph. A gate opens once the piece before it is used up."""
        if self._convex and self._concave:
            return
        draft, part, xs, ys, (before, after) = self.draft, self._part, self._xs, self._ys, self._rays
        run, rise = np.diff(xs), np.diff(ys)
        # A piece is measured along x, and a jump is taken or not.
        lengths, leaps, outer = np.where(run > 0, run, 1.0), run == 0, part.outer_slopes
        steps = [
            draft.variable(ub=length, integer=leap) for length, leap in zip(lengths.tolist(), leaps.tolist())
        ]
        count = len(steps)
        gates = {k: draft.binary() for k in range(count + 1) if (k > 0 or before) and (k < count or after)}
        for k, gate in gates.items():
            if k > 0:
                draft.row([(steps[k - 1], 1.0), (gate, -lengths[k - 1])], lb=0.0)
                if lengths[k - 1] >= HARMFUL:
                    draft.implies(gate, 1, [(steps[k - 1], -1.0)], -lengths[k - 1])
            if k < count:
                draft.row([(steps[k], 1.0), (gate, -lengths[k])], ub=0.0)
                if lengths[k] >= HARMFUL:  # The row alone would leak through the integer tolerance.
                    draft.implies(gate, 0, [(steps[k], 1.0)], 0.0)
        across: Terms = [(part.argument, -1.0), *zip(steps, run / lengths)]
        up: Terms = [(self.result, -1.0), *zip(steps, rise / lengths)]
        rays = []
        for length, k, way, slope in ((before, 0, -1, outer[0]), (after, count, 1, outer[1])):
            if length:
                ray = draft.variable(ub=length)
                rays.append((ray, xs[k], way))
                across.append((ray, way))
                up.append((ray, way * slope))
                if k in gates:
                    draft.implies(gates[k], int(way < 0), [(ray, 1.0)], 0.0)
        draft.row(across, -xs[0], -xs[0])
        draft.row(up, -ys[0], -ys[0])

        def lift(point: list[float]) -> None:
            x, y = point[part.argument], point[self.result]
            place = self._place(x, y)
            for k, step in enumerate(steps):
                point[step] = lengths[k] * min(max(place - k, 0.0), 1.0)
            for k, gate in gates.items():
                point[gate] = float(place >= k and (k > 0 or x >= xs[0]))
            for ray, end, way in rays:
                point[ray] = max(way * (x - end), 0.0)

        draft.lifts.append(lift)

    def _place(self, x: float, y: float) -> float:
        """How many pieces lie before the point of the graph that is nearest to (x, y)."""
        xs, ys = self._xs, self._ys
        run, rise = np.diff(xs), np.diff(ys)
        if not xs[0] - 1e-6 <= x <= xs[-1] + 1e-6 or not len(run):
            return float(len(run) * (x > xs[0]))
        share = np.clip(np.where(run > 0, x - xs[:-1], y - ys[:-1]) / np.where(run > 0, run, rise), 0, 1)
        share = np.where(run > 0, share, share.round())
        k = int(np.hypot(xs[:-1] + share * run - x, ys[:-1] + share * rise - y).argmin())
        return k + float(share[k])
