"""Remembers cuts, because solvers do not promise to."""

from __future__ import annotations

import numpy as np

from .._arrays import Bools, Floats
from .._rows import Rows
from ._intake import violated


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
        if not fresh.any():
            return
        rows = rows.select(fresh)
        rows.local = False
        self.nonzeros += len(rows.values)
        while self.batches and len(self.batches[-1].values) < max(2 * len(rows.values), 20_000):
            rows = Rows.stack([self.batches.pop(), rows])
        self.batches.append(rows)

    def violated(
        self, x: Floats, integer: Bools, relative: float = 1e-9, units: Floats | None = None
    ) -> list[Rows]:
        """The rows that `x` violates, where both are in `units`."""
        batches = (rows.in_units(units) for rows in self.batches)
        masks = [(rows, violated(rows, x, integer, relative)) for rows in batches]
        return [rows.select(mask) for rows, mask in masks if mask.any()]
