"""Convex piecewise-linear functions of one variable."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

#: Slopes that differ by less are equal, and a point beyond this is of no use to measure from.
_TIE, _FAR = 1e-9, 1e4


class Improper(ArithmeticError):
    """The function would be infinite everywhere, one way or the other."""


class Curve(NamedTuple):
    """``slopes[k]`` holds to the left of ``points[k]``. An infinite first or last slope ends the domain.

    There is at least one point, and one slope more. `base` is the value where the domain is nearest to zero;
    all values are measured from there, so that a far bound costs no digits.
    """

    points: list[float]
    slopes: list[float]
    base: float

    @staticmethod
    def line(slope: float, lb: float = -math.inf, ub: float = math.inf) -> Curve:
        """A linear cost within bounds."""
        if lb > ub:
            raise Improper
        points = sorted({end for end in (lb, ub) if math.isfinite(end)}) or [0.0]
        first, last = slope if lb == -math.inf else -math.inf, slope if ub == math.inf else math.inf
        return Curve(points, [first, *[slope] * (len(points) - 1), last], slope * _clip(0.0, lb, ub))

    @staticmethod
    def envelope(lines: Iterable[tuple[float, float]]) -> Curve:
        """The maximum of lines, each given by its slope and its value at zero."""

        def crossing(left: tuple[float, float], right: tuple[float, float]) -> float:
            return (left[1] - right[1]) / (right[0] - left[0])

        kept: list[tuple[float, float]] = []
        for line in dict(sorted(lines)).items():
            while len(kept) > 1 and crossing(kept[-1], line) <= crossing(kept[-2], kept[-1]):
                kept.pop()
            kept.append(line)
        slopes, levels = map(list, zip(*kept))
        if len(kept) == 1:
            return Curve([0.0], slopes * 2, levels[0])
        return Curve([crossing(*neighbours) for neighbours in pairwise(kept)], slopes, max(levels))

    @property
    def domain(self) -> tuple[float, float]:
        low = self.points[0] if self.slopes[0] == -math.inf else -math.inf
        return low, self.points[-1] if self.slopes[-1] == math.inf else math.inf

    @property
    def rates(self) -> set[float]:
        """The slopes within the domain."""
        return set(filter(math.isfinite, self.slopes))

    def __call__(self, x: float) -> float:
        start = _clip(0.0, *self.domain)
        segments = pairwise([-math.inf, *self.points, math.inf])
        steps = [_clip(x, *ends) - _clip(start, *ends) for ends in segments]
        return self.base + sum(slope * step for slope, step in zip(self.slopes, steps) if step)

    def slope_after(self, x: float) -> float:
        return self.slopes[bisect_right(self.points, x)]

    def corner(self, slope: float) -> int:
        """The position of a point where a line of about this slope touches the curve: that nearest zero."""
        ties = range(self._last_corner(slope - _TIE), self._last_corner(slope + _TIE) + 1)
        return min(ties, key=lambda k: abs(self.points[k]))

    def anchored(self) -> Curve:
        """The same function with a point at zero, if that is in its domain and all its points are far off."""
        if min(map(abs, self.points)) < _FAR or _clip(0.0, *self.domain):
            return self
        k = bisect_left(self.points, 0.0)
        return Curve(sorted([*self.points, 0.0]), self.slopes[: k + 1] + self.slopes[k:], self.base)

    def _last_corner(self, slope: float) -> int:
        return min(max(bisect_right(self.slopes, slope), 1), len(self.points)) - 1

    def intercept(self, slope: float) -> float:
        """The value at zero of the line of this slope that touches the curve."""
        slope, ends = _clip(slope, self.slopes[0], self.slopes[-1]), [-math.inf, *self.points, math.inf]
        x = _clip(0.0, ends[bisect_left(self.slopes, slope)], ends[bisect_right(self.slopes, slope)])
        return self(x) - slope * x

    def stretched(self, factor: float, height: float = 1.0) -> Curve:
        """The function that has `height` times this one's value at `factor` times its argument."""
        order = 1 if factor > 0 else -1
        points = [p * factor for p in self.points[::order]]
        return Curve(points, [s * height / factor for s in self.slopes[::order]], self.base * height)

    def plus(self, other: Curve) -> Curve:
        """The sum. Points that differ only by rounding, as do the two halves of an equation, are one."""
        snapped = [
            next((q for q in self.points if math.isclose(p, q, rel_tol=1e-14)), p) for p in other.points
        ]
        other = other._replace(points=snapped)
        lows, highs = zip(self.domain, other.domain)
        low, high = max(lows), min(highs)
        if low > high:
            raise Improper
        points = [p for p in sorted({*self.points, *other.points}) if low <= p <= high]
        slopes = [self.slopes[0] + other.slopes[0]]
        slopes += [self.slope_after(p) + other.slope_after(p) for p in points]
        bends = [k for k in range(len(points)) if slopes[k] != slopes[k + 1]] or [0]
        x = _clip(0.0, low, high)
        return Curve([points[k] for k in bends], [slopes[k] for k in [*bends, -1]], self(x) + other(x))

    def shared(self, other: Curve) -> Curve:
        """The least cost of a sum of two variables with these costs: the infimal convolution."""
        low, high = max(self.slopes[0], other.slopes[0]), min(self.slopes[-1], other.slopes[-1])
        if low > high:
            raise Improper
        slopes = [low, *sorted({s for s in self.slopes + other.slopes if low < s < high}), high]
        points = [
            self.points[self._last_corner(s)] + other.points[other._last_corner(s)] for s in slopes[:-1]
        ]
        x = _clip(0.0, *Curve(points, slopes, 0.0).domain)
        slope = _clip(0.0, slopes[bisect_left(points, x)], slopes[bisect_right(points, x)])
        return Curve(points, slopes, self.intercept(slope) + other.intercept(slope) + slope * x)


def _clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x
