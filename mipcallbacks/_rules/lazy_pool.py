"""The users' lazy cuts of one solve, each with the box in which it holds."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from .._data.arrays import Floats, Ints
from .._data.rows import Rows
from .pool import Pool

#: Batches of rows with their boxes, as positions and limits: ``append(x, -x)[positions] >= limits``.
Contents = list[tuple[Rows, Ints, Floats]]


def sides_of(lb: Floats, ub: Floats) -> Floats:
    """A box as one vector, which is at least that of any box around it."""
    return np.append(lb, -ub)


class LazyPool(Pool):
    """The cuts that hold everywhere, and a `Pool` for each smaller box. All are in the user's units.

    Attributes
    ----------
    lock
        Held while a user's callback runs and until its cuts are in the pool, and to read or change the pool.
        Searches that share callbacks must share the pool too, because a cut may be returned only once.
    additions
        Grows whenever the pool may have.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lock = threading.RLock()
        self.additions = 0
        self._regions: list[Pool] = []
        self._by_box: dict[bytes, Pool] = {}
        # The boxes' sides, one box after another, in arrays with room to grow.
        self._starts = np.zeros(1, dtype=np.int64)
        self._positions, self._limits = np.zeros(0, dtype=np.int64), np.zeros(0)

    @property
    def has_local(self) -> bool:
        """Whether any cut holds only in a box."""
        return bool(self._regions)

    def add(self, rows: Rows) -> None:
        """Keep rows that hold everywhere."""
        self.additions += 1
        super().add(rows)

    def add_within(self, rows: Rows, positions: Ints, limits: Floats) -> None:
        """Keep rows that hold in a box, given by those of its sides that are not the model's."""
        if not len(positions):
            return self.add(rows)
        self.additions += 1
        key = positions.tobytes() + limits.tobytes()
        if key not in self._by_box:
            count = len(self._regions)
            start = int(self._starts[count])
            self._positions = _written(self._positions, start, positions)
            self._limits = _written(self._limits, start, limits)
            self._starts = _written(self._starts, count + 1, np.array([start + len(positions)]))
            self._by_box[key] = Pool()
            self._regions.append(self._by_box[key])
        return self._by_box[key].add(rows)

    def around(self, lb: Floats, ub: Floats) -> list[Pool]:
        """The local cuts that hold in all of the box."""
        count = len(self._regions)
        if not count:
            return []
        end, sides = self._starts[count], sides_of(lb, ub)
        sides += 1e-12 * np.where(np.abs(sides) < math.inf, np.abs(sides), 0)
        inside = sides[self._positions[:end]] >= self._limits[:end]
        return [
            self._regions[k] for k in np.flatnonzero(np.logical_and.reduceat(inside, self._starts[:count]))
        ]

    def contents(self) -> Contents:
        """Everything, in a form that can be pickled."""
        with self.lock:
            found = [(rows, self._positions[:0], self._limits[:0]) for rows in self.batches]
            for region, start, end in zip(self._regions, self._starts, self._starts[1:]):
                found += [
                    (rows, self._positions[start:end], self._limits[start:end]) for rows in region.batches
                ]
            return found

    def merge(self, contents: Contents) -> None:
        """Keep what is new in another pool's `contents`."""
        if contents:
            with self.lock:
                for rows, positions, limits in contents:
                    self.add_within(rows, positions, limits)


def _written(array: Any, start: int, values: Any) -> Any:
    end = start + len(values)
    if end > len(array):
        array = np.resize(array, 2 * end)
    array[start:end] = values
    return array
