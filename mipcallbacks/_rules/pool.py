"""Remembers cuts, because solvers do not promise to."""

from __future__ import annotations

import numpy as np

from .._data.arrays import Bools, Floats
from .._data.rows import Rows
from ..extend import TOLERANCE


def violated(rows: Rows, x: Floats, integer: Bools, relative: float = 1e-9) -> Bools:
    """The rows that `x` violates by enough for a solver to see.

    `relative` applies to the continuous terms alone: integers are exact, so a big-M forgives nothing.
    """
    terms = rows.values * x[rows.indices]
    activity = rows.reduce(np.add, terms)
    excess = np.maximum(rows.lb - activity, activity - rows.ub)
    which = excess > 0
    count = np.count_nonzero(which)
    if not count:
        return which
    sizes = np.abs(terms)
    # No row is allowed more than this.
    clear = excess > TOLERANCE + (relative + 1e-15) * sizes.sum()
    if np.count_nonzero(clear) == count:
        return which
    if len(terms) > 2000 and 2 * count < len(rows):
        which[which] = violated(rows.select(which), x, integer, relative)
        return which
    largest, loose = rows.largest(), ~integer[rows.indices]
    floor = np.where(largest > 0, np.minimum(largest, 1), 1)
    allowed = 1e-15 * rows.reduce(np.add, sizes)
    if loose.any():
        own = rows.reduce(np.maximum, np.abs(rows.values) * loose)
        floor = np.where(own > 0, np.minimum(np.maximum(own, 1e-3 * floor), floor), floor)
        allowed += relative * np.abs(rows.reduce(np.add, terms * loose))
    return excess > TOLERANCE * floor + allowed


class Pool:
    """Distinct rows, in batches that merge as they grow so that adding and checking both stay cheap."""

    def __init__(self) -> None:
        self.batches: list[Rows] = []
        self.nonzeros = 0
        self._seen: set[int] = set()

    def add(self, rows: Rows) -> None:
        """Keep the rows that are new."""
        at, fresh = rows.indptr.tolist(), np.zeros(len(rows), dtype=bool)
        for r, (start, end, lb, ub) in enumerate(zip(at, at[1:], rows.lb.tolist(), rows.ub.tolist())):
            # Bytes, because Python hashes the numbers -1 and -2 alike.
            key = hash(
                (rows.indices[start:end].tobytes(), rows.values[start:end].tobytes(), lb.hex(), ub.hex())
            )
            fresh[r] = key not in self._seen
            self._seen.add(key)
        count = np.count_nonzero(fresh)
        if not count:
            return
        if count < len(fresh):
            rows = rows.select(fresh)
        entries = rows.indptr.copy(), rows.indices.copy(), rows.values.copy()
        rows = Rows(*entries, rows.lb.copy(), rows.ub.copy(), False, rows.kind)
        self.nonzeros += len(rows.values)
        while self.batches and len(self.batches[-1].values) < max(2 * len(rows.values), 20_000):
            rows = Rows.stack([self.batches.pop(), rows])
        self.batches.append(rows)

    def violated(
        self, x: Floats, integer: Bools, relative: float = 1e-9, units: Floats | None = None
    ) -> list[Rows]:
        """The rows that `x` violates, where both are in `units`."""
        if not self.batches:
            return []
        batches = (rows.in_units(units) for rows in self.batches)
        masks = [(rows, violated(rows, x, integer, relative)) for rows in batches]
        return [rows.select(mask) for rows, mask in masks if np.count_nonzero(mask)]
