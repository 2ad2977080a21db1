"""The paper's feasibility recovery: Procedures 1 and 2.

A piece is a vector z that is True where a pair's second member is to be zero, and False for its first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..extend import Bools, Context, Ints, LpStatus, Rows
from ._pairs import ZERO
from ._pieces import relaxation, solve_piece

#: Procedure 2 ends when its window is this part of the incumbent's value. The paper gives no figure.
_SEARCH_GAP = 2e-3


class _Gap(NamedTuple):
    """The least sum of the members that a piece sets to zero, and the flips that may lower it, best first."""

    total: float
    flips: Ints


class Recovery:
    """Local search over pieces by their feasibility gap, within a window on the objective."""

    def __init__(self, context: Context, pairs: Ints, depth: int) -> None:
        model = context.plan.model
        self.context, self.pairs, self.depth = context, pairs, depth
        # The last variable is the objective, so that its bounds are the window.
        self.objective = np.append(np.zeros_like(model.c), 1.0)
        rows = Rows.stack([context.plan.rows().conditioned(), Rows.of(np.append(model.c, -1.0), 0, 0)])
        self.lp = context.lp(
            self.objective, rows, np.append(model.lb, -math.inf), np.append(model.ub, math.inf)
        )
        self.pieces = relaxation(context)
        self.known: dict[bytes, _Gap] = {}

    def recover(self, breadth: int, lower: float = -math.inf, upper: float = math.inf) -> bool:
        """Procedure 1, for objective values from `lower` to `upper`. True if it finds a feasible piece."""
        lp, offset = self.lp, self.context.plan.model.offset
        self.known = {}
        lp.set_bounds(np.append(lp.lb[:-1], lower - offset), np.append(lp.ub[:-1], upper - offset))
        lp.set_objective(self.objective)
        if lp.solve() is not LpStatus.OPTIMAL:
            return False
        y, w = lp.x[self.pairs].T
        start = y >= w
        if self._succeeds(start):
            return True
        queue = sorted((_flipped(start, i) for i in range(len(start))), key=lambda z: self._gap(z).total)
        return any(self._succeeds(self._descend(z)) for z in queue[:breadth])

    def refine(self, breadth: int, lower: float) -> None:
        """Procedure 2: bisect between the relaxation's value `lower` and the incumbent."""
        upper = self.context.incumbent
        while upper - lower > _SEARCH_GAP * max(abs(self.context.incumbent), 1.0):
            before = self.context.incumbent
            if self.recover(breadth, lower, upper) and self.context.incumbent < before:
                upper = (lower + self.context.incumbent) / 2
            elif upper == before:
                upper = (lower + upper) / 2
            else:
                lower = (lower + upper) / 2

    def close(self) -> None:
        self.lp.close()
        self.pieces.close()

    def _descend(self, z: Bools) -> Bools:
        """Up to `depth` passes over the pairs, each taking every flip that lowers the feasibility gap."""
        for _ in range(self.depth):
            start = z
            for i in self._gap(z).flips:
                gap, flips = self._gap(z)
                if gap <= 2 * ZERO:
                    return z
                if i in flips and self._gap(_flipped(z, i)).total < gap * (1 - 1e-9):
                    z = _flipped(z, i)
            if z is start:
                break
        return z

    def _gap(self, z: Bools) -> _Gap:
        """Problem (4)."""
        key = z.tobytes()
        if key not in self.known:
            lp, zeros = self.lp, self._zeros(z)
            lp.set_objective(np.bincount(zeros, minlength=len(self.objective)).astype(float))
            self.context.counts["feasibility gaps"] += 1
            self.known[key] = _Gap(math.inf, zeros[:0])
            if lp.solve(primal=True) is LpStatus.OPTIMAL:
                x = lp.x
                price = x[self._zeros(~z)] - x[zeros]
                # A member that would stay at zero without its cost gains nothing from a flip.
                held = np.flatnonzero(lp.reduced_costs()[zeros] < 1 - 1e-9)
                self.known[key] = _Gap(lp.objective, held[np.argsort(price[held])])
        return self.known[key]

    def _succeeds(self, z: Bools) -> bool:
        return (
            self._gap(z).total <= 2 * ZERO
            and solve_piece(self.context, self.pieces, self._zeros(z)) is not None
        )

    def _zeros(self, z: Bools) -> Ints:
        return np.where(z, self.pairs[:, 1], self.pairs[:, 0])


def _flipped(z: Bools, i: int) -> Bools:
    other = z.copy()
    other[i] = not z[i]
    return other
