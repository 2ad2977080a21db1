"""Which factor to split, and where: the paper's rule, the classical one, and pseudocosts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..extend import Bools, Floats, Ints

#: The paper's tolerance on ``|z - x y|``.
EPSILON = 1e-6


def inside(point: float, lb: float, ub: float) -> float:
    """A value well within a range: its middle, or if it has none, `point` kept away from the finite end."""
    if math.isfinite(ub - lb):
        return (lb + ub) / 2
    if lb < 0 < ub:
        return 0.0
    return max(point, 2 * lb + 1) if lb >= 0 else min(point, 2 * ub - 1)


def balanced(products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> tuple[int, float] | None:
    """Algorithms 1 and 2 of Fischetti and Monaci: the split that `x` violates most in both children.

    With ``rho = z - x y``, moving the threshold by ``d = |rho| / (1 + distance of y to a bound)`` makes one
    child cut the point off by d with its bound, and the other by d with a McCormick row.
    """
    k, i, j = np.vstack([products, products[:, [0, 2, 1]]]).T
    rho = x[k] - x[i] * x[j]
    to_lb, to_ub = np.maximum(x[j] - lb[j], 0.0), np.maximum(ub[j] - x[j], 0.0)
    down, up = np.where(rho < 0, to_lb, to_ub), np.where(rho < 0, to_ub, to_lb)
    steps = np.where(open_[i] & (rho != 0), np.abs(rho) / (1 + np.array([down, up])), -np.inf)
    if not steps.size or steps.max() < 0:
        return None
    if steps.max() == 0:
        return classical(products, x, lb, ub, open_)
    side, at = np.unravel_index(steps.argmax(), steps.shape)
    variable = int(i[at])
    theta = x[variable] + (steps[side, at] if side else -steps[side, at])
    if not lb[variable] + 10 * EPSILON <= theta <= ub[variable] - 10 * EPSILON:
        theta = inside(x[variable], lb[variable], ub[variable])
    return variable, float(theta)


def classical(products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> tuple[int, float] | None:
    """Section 5.1 of the paper: the factor with the largest total error, split near its middle."""
    k, i, j = products.T
    error = np.abs(x[k] - x[i] * x[j])
    scores = open_ * (np.bincount(i, error, len(x)) + np.bincount(j, error * (i != j), len(x)))
    variable = int(scores.argmax())
    if scores[variable] <= 0:
        return None
    low, high = lb[variable], ub[variable]
    return variable, float(0.25 * np.clip(x[variable], low, high) + 0.75 * inside(x[variable], low, high))


RULES = {"balanced": balanced, "classical": classical}


class Move(NamedTuple):
    """What a child remembers of its making: the factor that was split, and its parent's bound."""

    variable: int
    parent: float


class Pseudocosts:
    """Splits the factor that is most to blame for the errors, weighted by what its splits have gained.

    The gain of a child is the part of its parent's gap that it closes.
    """

    def __init__(self, lb: Floats, ub: Floats) -> None:
        self._width = np.maximum(np.where(np.isfinite(ub - lb), ub - lb, 1e3), 1e-9)
        self._gains, self._counts = np.zeros(len(lb)), np.zeros(len(lb))

    def blame(self, products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> Floats:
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
        scores = self.blame(products, x, lb, ub, open_) * costs**2
        j = int(scores.argmax())
        if scores[j] <= 0:
            return None
        middle, width = inside(x[j], lb[j], ub[j]), ub[j] - lb[j]
        pull = min(max(0.75 * (x[j] - middle), -0.3 * width), 0.3 * width) if width < math.inf else 0.0
        return j, float(middle + pull)

    def expect(self, variable: int, bound: float) -> Move:
        """Count two children as pruned, which is their fate unless they come back to `learn`."""
        self._gains[variable] += 2
        self._counts[variable] += 2
        return Move(variable, bound)

    def learn(self, move: Move, value: float, cutoff: float) -> None:
        """Record the gain of a child that was not pruned."""
        gap = min(cutoff - move.parent, abs(move.parent) + 1e-3)
        gain = min(max(value - move.parent, 0.0) / max(gap, 1e-12), 1.0)
        self._gains[move.variable] = max(self._gains[move.variable] - 1 + gain, 0.0)
