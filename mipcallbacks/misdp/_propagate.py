"""Bound propagation through linear rows."""

from __future__ import annotations

import numpy as np

from ..extend import Bools, Floats, Rows

#: Bounds may cross by this much, relative to their size, before a box counts as empty.
SLACK = 1e-7
_ROUNDS = 8
_LARGE = 1e9


class Propagator:
    """Tightens boxes with fixed `rows`, which it holds in the one-sided form ``A x >= b``."""

    def __init__(self, rows: Rows, integer: Bools) -> None:
        lower, upper = rows.select(np.isfinite(rows.lb)), rows.select(np.isfinite(rows.ub))
        flipped = Rows(upper.indptr, upper.indices, -upper.values, -upper.ub, -upper.lb)
        both = Rows.stack([lower, flipped])
        self.row = np.repeat(np.arange(len(both)), both.lengths)
        self.column, self.value, self.rhs = both.indices, both.values, both.lb
        self.integer = integer
        self._rising = self.value > 0
        # Positions in the vector (ub, -lb) of the bound that each entry rests on, and of the one it tightens.
        self._rest = self.column + np.where(self._rising, 0, len(integer))
        self._target = self.column + np.where(self._rising, len(integer), 0)
        self._size = np.abs(self.value)
        self._whole = np.tile(integer, 2)

    def least_activity(self, lb: Floats, ub: Floats) -> Floats:
        """The smallest value of each row's left side over the box."""
        terms = self._size * np.concatenate([ub, -lb])[self._target]
        return -np.bincount(self.row, terms, len(self.rhs)).astype(float, copy=False)

    def tighten(self, lb: Floats, ub: Floats) -> tuple[Floats, Floats] | None:
        """A box that holds every point of the given one that satisfies the rows; None if there is none."""
        n, count = len(lb), len(self.rhs)
        limits = np.concatenate([ub, -lb])
        for _ in range(_ROUNDS):
            terms = self._size * limits[self._rest]
            endless = terms == np.inf
            terms[endless] = 0.0
            others = np.bincount(self.row, endless, count)
            room = np.bincount(self.row, terms, count) - self.rhs
            sizes = np.bincount(self.row, np.abs(terms), count)
            if ((room < -10 * SLACK * (1 + sizes)) & (others == 0)).any():
                return None
            room = np.where(others == 0, np.maximum(room, 0.0), room) + 1e-15 * sizes
            usable = np.flatnonzero(others[self.row] == endless)
            row = self.row[usable]
            implied = (room[row] - terms[usable]) / self._size[usable]
            # An integer bound gives way to the tolerance within which the row counts as satisfied.
            target = self._target[usable]
            give = np.minimum(0.5, 1e-6 + 1e-9 * sizes[row] / self._size[usable])
            implied = np.where(self._whole[target], np.floor(implied + give), implied)
            new = np.full(2 * n, np.inf)
            np.minimum.at(new, target, implied)
            width = limits[:n] + limits[n:]
            step = np.where(self.integer, 0.5, np.where(width < np.inf, 0.05 * width, 0.0))
            better = (new < limits - np.tile(step, 2) - 1e-12) & (np.abs(new) < _LARGE)
            if not better.any():
                break
            limits = np.where(better, new, limits)
            crossed = limits[:n] + limits[n:] < 0
            if crossed.any():
                upper, lower = limits[:n][crossed], -limits[n:][crossed]
                if (lower - upper > 10 * SLACK * (1 + np.abs(upper))).any():
                    return None
                limits[:n][crossed] = middle = np.clip((lower + upper) / 2, lb[crossed], ub[crossed])
                limits[n:][crossed] = -middle
        return -limits[n:], limits[:n]
