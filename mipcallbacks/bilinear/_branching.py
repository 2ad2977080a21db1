"""Which factor to split, and where: the paper's rule, the classical one, and pseudocosts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints

#: The paper's tolerance on ``|z - x y|``.
EPSILON = 1e-6


def splittable(lb: Floats, ub: Floats, integer: Bools) -> Bools:
    """The variables whose range is wide enough for an LP solver to tell its halves apart."""
    return ub - lb > np.where(integer, 0.5, 1e-9 + 1e-10 * np.minimum(np.abs(lb), np.abs(ub)))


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


class Move(NamedTuple):
    """What a child remembers of its making."""

    variable: int
    parent: float
    share: float


class Pseudocosts:
    """Splits the factor whose share of the error, times what splitting it has gained so far, is largest."""

    def __init__(self, lb: Floats, ub: Floats) -> None:
        self._width = np.maximum(np.where(np.isfinite(ub - lb), ub - lb, 1e3), 1e-9)
        self._gains, self._counts = np.zeros(len(lb)), np.zeros(len(lb))

    def scores(self, products: Ints, errors: Floats, lb: Floats, ub: Floats, open_: Bools) -> Floats:
        """How much of the weighted `errors` of the products each factor is to blame for."""
        _, i, j = products.T
        left = open_ * np.minimum((ub - lb) / self._width, 1e3)
        blame = np.bincount(i, errors, len(lb)) + np.bincount(j, errors, len(lb))
        return blame * left

    def choose(self, scores: Floats, x: Floats, lb: Floats, ub: Floats) -> tuple[int, float] | None:
        """The factor and the threshold."""
        average = (self._gains.sum() + 0.1) / (self._counts.sum() + 1)
        costs = (self._gains + 2 * average) / (self._counts + 2)
        j = int((scores * costs**T["pc"]).argmax())
        if scores[j] <= 0:
            return None
        low, high = lb[j], ub[j]
        middle = inside(x[j], low, high)
        if not math.isfinite(high - low):
            return j, middle
        margin = T["clamp"] * (high - low)
        return j, float(min(max(T["a"] * x[j] + (1 - T["a"]) * middle, low + margin), high - margin))

    def expect(self, variable: int, children: int) -> None:
        """Count children as pruned, which is their fate unless they come back to `learn`."""
        self._gains[variable] += children
        self._counts[variable] += children

    def learn(self, move: Move, value: float, cutoff: float) -> None:
        """Record the part of its parent's gap that a child closed."""
        gap = min(cutoff - move.parent, abs(move.parent) + 1e-3)
        self._gains[move.variable] -= 1 - min(max(value - move.parent, 0.0) / max(gap, 1e-12), 1.0)
        self._gains[move.variable] = max(self._gains[move.variable], 0.0)


T = {"pc": 1, "a": 0.5, "clamp": 0.2, "rounds": 4, "obbt": 0.0, "cutdepth": 1000, "move": 0.02, "presolve": 0, "strong":1, "nrounds":1, "w":0}
