"""The paper's feasibility recovery: Procedures 1 and 2.

A piece is a vector z that is True where a pair's second member is to be zero, and False for its first.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._lp import LpStatus
from .._rows import Rows
from .._run import Run
from ..backends._base import conditioned
from ._options import Options
from ._pairs import ZERO
from ._pieces import relaxation, solve_piece

#: Procedure 2 ends when its window is this part of the incumbent's value. The paper gives no figure.
_SEARCH_GAP = 2e-3


class Recovery:
    """Local search over pieces by their feasibility gap, within a window on the objective."""

    def __init__(self, run: Run, pairs: Ints, options: Options) -> None:
        model = run.plan.model
        self.run, self.pairs, self.depth = run, pairs, options.depth
        self.breadth = len(pairs) if options.breadth is None else options.breadth
        # The last variable is the objective, so that its bounds are the window.
        self.objective = np.append(np.zeros_like(model.c), 1.0)
        rows = Rows.stack([conditioned(run.plan.rows()), Rows.of(np.append(model.c, -1.0), 0, 0)])
        self.lp = run.lp(self.objective, rows, np.append(model.lb, -math.inf), np.append(model.ub, math.inf))
        self.pieces = relaxation(run)
        self.known: dict[bytes, tuple[float, Ints]] = {}

    def recover(self, lower: float = -math.inf, upper: float = math.inf) -> bool:
        """Procedure 1, for objective values from `lower` to `upper`. True if it finds a feasible piece."""
        lp, offset = self.lp, self.run.plan.model.offset
        self.known = {}
        lp.set_bounds(np.append(lp.lb[:-1], lower - offset), np.append(lp.ub[:-1], upper - offset))
        lp.set_objective(self.objective)
        if lp.solve() is not LpStatus.OPTIMAL:
            return False
        y, w = lp.x[self.pairs].T
        start = y >= w
        if self._succeeds(start):
            return True
        queue = sorted((_flipped(start, i) for i in range(len(start))), key=lambda z: self._gap(z)[0])
        return any(self._succeeds(self._descend(z)) for z in queue[: self.breadth])

    def refine(self, lower: float) -> None:
        """Procedure 2: bisect between the relaxation's value `lower` and the incumbent."""
        upper = self.run.incumbent
        while upper - lower > _SEARCH_GAP * max(abs(self.run.incumbent), 1.0):
            before = self.run.incumbent
            if self.recover(lower, upper) and self.run.incumbent < before:
                upper = (lower + self.run.incumbent) / 2
            elif upper == before:
                upper = (lower + upper) / 2
            else:
                lower = (lower + upper) / 2

    def close(self) -> None:
        self.lp.close()
        self.pieces.close()

    def _descend(self, z: Bools) -> Bools:
        """Follow descent directions of the feasibility gap, sought among the pairs that make up the gap."""
        for _ in range(self.depth):
            gap, culprits = self._gap(z)
            neighbours = (_flipped(z, i) for i in culprits)
            better = next((other for other in neighbours if self._gap(other)[0] < gap * (1 - 1e-9)), None)
            if better is None:
                break
            z = better
        return z

    def _gap(self, z: Bools) -> tuple[float, Ints]:
        """Problem (4): the least sum of the members that should vanish, and those that do not, largest first."""
        key = z.tobytes()
        if key not in self.known:
            lp, zeros = self.lp, self._zeros(z)
            lp.set_objective(np.bincount(zeros, minlength=len(self.objective)) * 1.0)
            self.run.counts["feasibility gaps"] += 1
            self.known[key] = math.inf, zeros[:0]
            if lp.solve(primal=True) is LpStatus.OPTIMAL:
                left: Floats = lp.x[zeros]
                self.known[key] = lp.objective, np.argsort(-left)[: (left > ZERO).sum()]
        return self.known[key]

    def _succeeds(self, z: Bools) -> bool:
        return self._gap(z)[0] <= 2 * ZERO and solve_piece(self.run, self.pieces, self._zeros(z)) is not None

    def _zeros(self, z: Bools) -> Ints:
        return np.where(z, self.pairs[:, 1], self.pairs[:, 0])


def _flipped(z: Bools, i: int) -> Bools:
    other = z.copy()
    other[i] = not z[i]
    return other
