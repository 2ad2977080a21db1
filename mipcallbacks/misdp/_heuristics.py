"""Rounding and diving: from the solution of a relaxation to integer points."""

from __future__ import annotations

import numpy as np

from ..extend import Floats, Ints
from ._interior import Start
from ._relaxation import Relaxation, Solution

#: A value this near an integer counts as one.
WHOLE = 1e-5
_DIVE_STEPS = 40


class Rounder:
    """Rounds points, and completes each integer assignment once by solving its SDP."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._conic = relaxation, relaxation.conic
        conic, rows = self._conic, self._conic.inequalities
        self._tried: set[bytes] = set()
        tied = np.bincount(conic.equalities.indices, minlength=len(conic.c)) > 0
        self._idle = conic.integer & ~conic.in_matrix & ~tied & (conic.c == 0)
        self._order = np.argsort(rows.column, kind="stable")
        self._starts = np.searchsorted(rows.column[self._order], np.arange(len(conic.c) + 1))

    def fractional(self, y: Floats) -> tuple[Floats, Ints]:
        """An equally good point with fewer fractions, and the integer variables that still have one.

        An interior-point method leaves a variable that affects only slack rows in the middle of its range.
        Branching on it would gain nothing, so it is rounded wherever the rows allow.
        """
        open_ = self._conic.integer & (np.abs(y - np.round(y)) > WHOLE)
        idle = np.flatnonzero(open_ & self._idle)
        if len(idle):
            y, rows = y.copy(), self._conic.inequalities
            slack = np.bincount(rows.row, rows.value * y[rows.column], len(rows.rhs)) - rows.rhs
            for j in idle.tolist():
                entries = self._order[self._starts[j] : self._starts[j + 1]]
                touched, values, near = rows.row[entries], rows.value[entries], round(y[j])
                for target in (near, near + (1 if y[j] > near else -1)):
                    left = slack[touched] + values * (target - y[j])
                    if (left >= -WHOLE * np.abs(values)).all():
                        slack[touched], y[j], open_[j] = left, target, False
                        break
        return y, np.flatnonzero(open_)

    def complete(self, y: Floats, lb: Floats, ub: Floats, start: Start | None) -> None:
        """Fix the integers near y with propagation, the least fractional first, and offer the best point."""
        conic = self._conic
        fractionality = np.abs(y - np.round(y))
        box = conic.tighten(*self._fixed(conic.integer, y, lb, ub))
        if box is None:
            box = conic.tighten(*self._fixed(conic.integer & (fractionality < 1e-3), y, lb, ub)) or (lb, ub)
            for j in np.argsort(fractionality, kind="stable").tolist():
                if box is not None and conic.integer[j] and box[0][j] < box[1][j]:
                    self._relaxation.context.remaining()
                    other = y.copy()
                    other[j] += 1 if y[j] > round(y[j]) else -1
                    box = conic.tighten(*self._fixed(j, y, *box)) or conic.tighten(
                        *self._fixed(j, other, *box)
                    )
        if box is None:
            return
        key = (box[0][conic.integer] + 0.0).tobytes()
        if key not in self._tried:
            self._tried.add(key)
            self._relaxation.offer(self._relaxation.solve(*box, start))

    def dive(self, solution: Solution, central: bool) -> None:
        """Fix a share of the integers at a time, the least fractional first, and solve again.

        A `central` dive follows early iterates, which keep away from the boundary of the cone and so leave
        room for the next fixings. A step that fails is tried with fewer variables, and at last flipped.
        """
        relaxation, count, flipped = self._relaxation, len(self._conic.c), False
        for _ in range(_DIVE_STEPS):
            start = solution.start(100 * max(abs(solution.objective), 0.01) if central else 0.0)
            if start is None or solution.certifier is None:
                break
            lb, ub, y = solution.certifier.problem.lb, solution.certifier.problem.ub, start.y.copy()
            open_ = np.flatnonzero(self._conic.integer & (lb < ub))
            if not len(open_):
                break
            count = min(count, 1 + len(open_) // 4)
            nearest = open_[np.argsort(np.abs(y - np.round(y))[open_], kind="stable")[:count]]
            if flipped:
                y[nearest] += np.where(y[nearest] > np.round(y[nearest]), 1, -1)
            warm = solution.start(0.3 * max(abs(solution.objective), 0.01))
            deeper = relaxation.solve(*self._fixed(nearest, y, lb, ub), warm, self._is_open)
            if deeper.bound < relaxation.cutoff:
                solution, count, flipped = deeper, 2 * count, False
            elif flipped:
                return
            else:
                count, flipped = max(1, count // 3), count == 1
        relaxation.offer(solution)

    def _is_open(self, y: Floats) -> bool:
        return bool((y != np.round(y))[self._conic.integer].any())

    @staticmethod
    def _fixed(which: object, y: Floats, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
        lower, upper = lb.copy(), ub.copy()
        lower[which] = upper[which] = np.clip(np.round(y), lb, ub)[which]  # type: ignore[call-overload]
        return lower, upper
