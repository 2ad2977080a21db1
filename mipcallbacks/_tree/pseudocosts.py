"""The outer tree's choice among fractional variables: pseudocosts, started by strong branching."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._data.arrays import Floats, Ints
from .._rules.intake import Branch
from ..extend._lp import LinearProgram, LpStatus

_TRIALS, _ITERATIONS = 8, 50


@dataclass(frozen=True, slots=True)
class Move:
    """A child rounds `variable` down (side 0) or up (1) by `distance`."""

    side: int
    variable: int
    distance: float


class Pseudocosts:
    """The mean gain in bound for each unit that a variable was moved down or up."""

    def __init__(self, size: int, priorities: Ints | None) -> None:
        self._sums, self._counts = np.zeros((2, size)), np.zeros((2, size))
        self._priorities = np.zeros(size)
        if priorities is not None:
            self._priorities[: len(priorities)] = priorities

    def learn(self, move: Move, gain: float) -> None:
        """Record what a move gained."""
        if math.isfinite(gain):
            self._sums[move.side, move.variable] += max(gain, 0.0) / max(move.distance, 1e-3)
            self._counts[move.side, move.variable] += 1

    def split(self, x: Floats, candidates: Ints, lp: LinearProgram | None) -> list[tuple[Branch, Move]]:
        """Two children, the nearer first. With `lp`, solved at `x`, unknown variables are tried out."""
        ranks = self._priorities[candidates]
        candidates = candidates[ranks == ranks.max()]
        down = x[candidates] - np.floor(x[candidates])
        distances = np.array([down, 1 - down])
        counts, mean = self._counts[:, candidates], self._sums.sum() / max(self._counts.sum(), 1) or 1.0
        gains = distances * np.where(counts > 0, self._sums[:, candidates] / np.maximum(counts, 1), mean)
        unknown = np.flatnonzero(counts.min(axis=0) == 0)
        if lp is not None and len(unknown) and len(candidates) > 1:
            tried = unknown[np.argsort(np.abs(down[unknown] - 0.5), kind="stable")[:_TRIALS]]
            gains[:, tried] = self._try(lp, x, candidates[tried])
        j = int(candidates[np.maximum(gains, 1e-6 * mean).prod(axis=0).argmax()])
        below = math.floor(x[j])
        children = [
            (Branch({}, {j: float(below)}), Move(0, j, x[j] - below)),
            (Branch({j: below + 1.0}, {}), Move(1, j, below + 1 - x[j])),
        ]
        return children if x[j] - below < 0.5 else children[::-1]

    def _try(self, lp: LinearProgram, x: Floats, variables: Ints) -> Floats:
        lb, ub, base, basis = lp.lb.copy(), lp.ub.copy(), lp.objective, lp.basis()
        gains = np.zeros((2, len(variables)))
        for k, j in enumerate(variables.tolist()):
            for side, value in enumerate((math.floor(x[j]), math.ceil(x[j]))):
                lower, upper = lb.copy(), ub.copy()
                (lower if side else upper)[j] = value
                lp.set_bounds(lower, upper)
                status = lp.solve(iteration_limit=_ITERATIONS)
                if status in (LpStatus.OPTIMAL, LpStatus.LIMIT):
                    gains[side, k] = min(max(lp.objective - base, 0.0), 1e30)
                    self.learn(Move(side, j, abs(value - x[j])), gains[side, k])
                elif status is LpStatus.INFEASIBLE:
                    gains[side, k] = 1e30
                lp.set_basis(basis)
        lp.set_bounds(lb, ub)
        return gains
