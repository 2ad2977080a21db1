"""Bounds that follow from other bounds, through linear rows, the incumbent's value and products."""

from __future__ import annotations

import numpy as np

from .._data.arrays import Bools, Floats, Ints
from .._data.rows import Rows

#: Lower and upper bounds.
Box = tuple[Floats, Floats]

#: Derived bounds are moved outwards by this part of the numbers that they come from.
_SAFETY = 1e-10
#: Exact propagation takes a continuous bound only if it removes this part of the range.
_LEAST_GAIN = 0.05


class Propagator:
    """Interval propagation over whole arrays.

    A box is the vector ``(ub, -lb)``, so that every deduction lowers an entry. The cost is that of the
    NumPy calls, not of their length, so several boxes go through at once as the columns of one array.

    Derived bounds are moved slightly outwards, unless `exact`. Then a variable that the rows fix comes back
    with equal bounds, as an interior-point method needs, and a bound that would gain little stays as it is.
    """

    #: A derived bound beyond this is of no use.
    FAR = 1e9

    def __init__(self, rows: Rows, c: Floats, products: Ints, integer: Bools, *, exact: bool = False) -> None:
        self._size = n = len(c)
        self._exact = exact
        upper, lower = rows.select(rows.ub < np.inf), rows.select(rows.lb > -np.inf)
        flipped = Rows(lower.indptr, lower.indices, -lower.values, -lower.ub, -lower.lb)
        self._has_objective = bool(c.any())
        both = Rows.stack([upper, flipped, *([Rows.of(c[None], ub=np.inf)] if self._has_objective else [])])
        kept = both.values != 0
        owner = np.repeat(np.arange(len(both)), both.lengths)[kept]
        filled, self._starts, self._owner = np.unique(owner, return_index=True, return_inverse=True)
        self._limits = both.ub[filled, None]
        self._contradictory = exact and bool((np.delete(both.ub, filled) < -1e-6).any())
        self._sizes = np.abs(both.values[kept])[:, None]
        target = np.where(both.values[kept] > 0, 0, n) + both.indices[kept]
        self._source = (target + n) % (2 * n) if n else target
        square = products[:, 1] == products[:, 2]
        z, x, y = products[~square].T
        # Each product is listed twice, once for dividing by each factor.
        self._z, self._x, self._y = np.append(z, z), np.append(x, y), np.append(y, x)
        self._t, self._s = products[square, 0], products[square, 1]
        self._targets = np.concatenate(
            [target, self._z, self._z + n, self._x, self._x + n, self._t, self._t + n, self._s, self._s + n]
        )
        order = np.argsort(self._targets, kind="stable")
        self._order = order
        self._written, self._groups = np.unique(self._targets[order], return_index=True)
        self._integers = np.flatnonzero(np.tile(integer, 2))
        if exact:
            # An integer's bound gives way to the tolerance within which its row counts as satisfied.
            self._margins = np.where(integer[both.indices[kept]], 1e-9, 1e-15)[:, None]
            self._least_gain = np.where(integer, 0.0, _LEAST_GAIN)[self._written % max(n, 1), None]

    def tighten(self, lb: Floats, ub: Floats, limit: float = np.inf, rounds: int = 8) -> Box | None:
        """A box that holds all feasible points of this one with ``c'x <= limit``; None if there are none."""
        return self.tighten_all([(lb, ub)], limit, rounds)[0]

    def tighten_all(self, boxes: list[Box], limit: float, rounds: int) -> list[Box | None]:
        """`tighten` for each box."""
        n = self._size
        box = np.empty((2 * n, len(boxes)))
        for column, (lb, ub) in enumerate(boxes):
            box[:n, column], box[n:, column] = ub, -lb
        if self._has_objective:
            self._limits[-1] = limit
        empty = np.full(len(boxes), self._contradictory)
        with np.errstate(all="ignore"):
            width = box[:n] + box[n:]
            for _ in range(rounds if len(self._targets) else 0):
                found = np.concatenate(self._by_rows(box) + self._by_products(box) + self._by_squares(box))
                found = np.fmin.reduceat(found.take(self._order, axis=0), self._groups)
                found[found > self.FAR] = np.inf
                if self._exact:
                    gain = self._least_gain * np.where(width < np.inf, width, 0.0)[self._written % n]
                    found[(found >= box[self._written] - gain - 1e-12) | (found <= -self.FAR)] = np.inf
                else:
                    found = np.maximum(found + _SAFETY * np.abs(found), -self.FAR)
                infinite = np.isinf(box).sum()
                box[self._written] = np.fmin(box.take(self._written, axis=0), found)
                if len(self._integers):
                    box[self._integers] = np.floor(box.take(self._integers, axis=0) + 1e-5)
                before, width = width, box[:n] + box[n:]
                crossed = width < 0
                if crossed.any():
                    empty |= (width < -1e-6 * np.maximum(np.abs(box[:n]), 1.0)).any(axis=0)
                    # Bounds that cross within the tolerance meet or change places, lest the error grow.
                    low, high = box[:n][crossed], -box[n:][crossed]
                    if self._exact:
                        low = high = (low + high) / 2
                    box[:n][crossed], box[n:][crossed] = high, -low
                shrunk = (width < (1.0 if self._exact else 0.9) * before).any(axis=0) & ~empty
                if not shrunk.any() and (not infinite or infinite == np.isinf(box).sum()):
                    break
        return [
            None if gone else (np.clip(-box[n:, k], lb, ub), np.clip(box[:n, k], lb, ub))
            for k, (gone, (lb, ub)) in enumerate(zip(empty, boxes))
        ]

    def _by_rows(self, box: Floats) -> list[Floats]:
        if not len(self._source):
            return []
        # How much each term can give way to the others.
        gives = self._sizes * box.take(self._source, axis=0)
        infinite = np.isinf(gives)
        some = infinite.any()
        if some:
            gives[infinite] = 0.0
        count = np.add.reduceat(infinite.astype(np.int64), self._starts) if some else np.zeros(1)
        if self._exact:
            room = self._limits + np.add.reduceat(gives, self._starts)
            scale = np.add.reduceat(np.abs(gives), self._starts)
            room[(room < 0) & (room >= -1e-6 * (1 + scale)) & (count == 0)] = 0.0
            room = room.take(self._owner, axis=0) + self._margins * scale.take(self._owner, axis=0)
        else:
            room = self._limits + np.add.reduceat(gives + _SAFETY * np.abs(gives), self._starts)
            room = room.take(self._owner, axis=0)
        found = (room - gives) / self._sizes
        if some:
            found[count.take(self._owner, axis=0) > infinite] = np.inf
        return [found]

    def _by_products(self, box: Floats) -> list[Floats]:
        if not len(self._z):
            return []
        ub, lb = box[: self._size], -box[self._size :]
        x_lb, x_ub, y_lb, y_ub, z_lb, z_ub = (
            side.take(which, axis=0) for which in (self._x, self._y, self._z) for side in (lb, ub)
        )
        corners = np.array([x_lb * y_lb, x_lb * y_ub, x_ub * y_lb, x_ub * y_ub])
        corners[np.isnan(corners)] = 0.0
        # Dividing needs a y of one sign, and y = 0 to be ruled out by its own bounds or by those of z.
        negative = y_ub <= 0
        near, far = np.abs(np.where(negative, y_ub, y_lb)), np.abs(np.where(negative, y_lb, y_ub))
        top, bottom = np.where(negative, -z_lb, z_ub), np.where(negative, z_ub, -z_lb)
        usable = (negative | (y_lb >= 0)) & ((near > 1e-9) | (np.minimum(top, bottom) < -1e-9))
        quotients = [np.where(usable, np.fmax(end / near, end / far), np.inf) for end in (top, bottom)]
        return [corners.max(axis=0), -corners.min(axis=0), *quotients]

    def _by_squares(self, box: Floats) -> list[Floats]:
        if not len(self._t):
            return []
        n = self._size
        up, down = box.take(self._s, axis=0), box.take(self._s + n, axis=0)
        outer = np.sqrt(np.maximum(box.take(self._t, axis=0), 0.0))
        inner = np.sqrt(np.maximum(-box.take(self._t + n, axis=0) - 1e-9, 0.0))
        hole = inner * (1 - 1e-7)
        return [
            np.maximum(up, down) ** 2,
            -(np.minimum(np.minimum(up, down), 0.0) ** 2),
            np.where((up < hole) & (inner > 0), -inner, outer),
            np.where((down < hole) & (inner > 0), -inner, outer),
        ]
