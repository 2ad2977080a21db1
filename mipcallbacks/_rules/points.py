"""The best few points of a solve, for `Result.pool`."""

from __future__ import annotations

import bisect
import math

import numpy as np

from .._data.arrays import Floats

SIZE = 10


class BestPoints:
    """Up to `size` distinct points, by a value that is better when smaller."""

    def __init__(self, size: int = SIZE) -> None:
        self.size = size
        self.entries: list[tuple[float, Floats]] = []

    @property
    def limit(self) -> float:
        """The value that a point must beat to be kept."""
        return math.inf if len(self.entries) < self.size else self.entries[-1][0] if self.size else -math.inf

    def add(self, value: float, x: Floats) -> None:
        """Keep a point if it is among the best, and more than rounding away from the others."""
        if value < self.limit and not any(
            abs(value - other) <= 1e-6 * max(1.0, abs(value)) and same(x, y) for other, y in self.entries
        ):
            bisect.insort(self.entries, (value, x), key=lambda entry: entry[0])
            del self.entries[self.size :]


def same(x: Floats, y: Floats) -> bool:
    """Whether two points differ by rounding alone."""
    return bool((np.abs(x - y) <= 1e-9 * (1 + np.abs(x))).all())
