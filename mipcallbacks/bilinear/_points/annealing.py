"""Simulated annealing for binary quadratics without rows, or with choice rows alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...extend import Floats, Ints
from .discrete import Discrete

_NOISE_TABLE = 2**16
#: The sweeps of the run that finds the temperatures.
_PILOT = 30
#: Those lie between where these parts of the changes of an infinite temperature are left.
_HOT, _COLD = 0.65, 0.03


class Annealer:
    """Anneals many points at once, and then crosses them with the best.

    A block is a choice row or a single binary. Blocks that share no term get the same colour, and draw
    their new values together by the heat-bath rule: a sweep takes one matrix product for each colour.
    """

    @staticmethod
    def suits(discrete: Discrete) -> bool:
        """Whether the program is of that kind."""
        program = discrete.program
        return bool(not program.height and program.binary.all() and program.quadratic.any())

    def __init__(self, discrete: Discrete, random: np.random.Generator, check: Callable[[], object]) -> None:
        program, group = discrete.program, discrete.group
        n, self._random, self._check = program.size, random, check
        block = np.unique(np.where(group < 0, -1 - np.arange(n), group), return_inverse=True)[1]
        upper = sp.csr_array((program.values, (program.first, program.second)), shape=(n + 1, n + 1))
        #: Times a point with a last entry of 1, what each variable adds to the objective if it is 1.
        self._fields = sp.csr_array(upper + upper.T)[:n]
        q, count = program.quadratic, block.max() + 1
        links = sp.csr_array(
            (np.ones(q.sum()), (block[program.first[q]], block[program.second[q]])), (count,) * 2
        )
        self._block, self._links = block, sp.csr_array(links + links.T)

        # Within a colour, blocks of one size lie together, as an array of (choices, blocks).
        sizes, by_block = np.bincount(block), np.argsort(block, kind="stable")
        rank = np.empty(n, dtype=np.int64)
        rank[by_block] = np.arange(n) - (np.cumsum(sizes) - sizes)[block[by_block]]
        kind = (_colours(self._links) * (sizes.max() + 1) + sizes)[block]
        self._order = np.lexsort((block, rank, kind))
        largest = np.abs(self._fields.data).max()
        fields = (self._fields[self._order][:, np.append(self._order, n)] / largest).astype(np.float32)
        ends = np.flatnonzero(np.diff(kind[self._order], prepend=-1, append=-1)).tolist()
        self._classes: list[tuple[slice, int, Any]] = []
        work = 0.0
        self.width = int(np.clip(20_000 // n, 4, 32))
        for start, end in zip(ends, ends[1:]):
            part = fields[start:end]
            dense = (end - start) * n < 8 * part.nnz + 4000
            work += 8e-6 + self.width * (2e-10 * part.nnz + 1.2e-9 * (end - start))
            self._classes.append(
                (slice(start, end), sizes[block[self._order[start]]], part.toarray() if dense else part)
            )
        #: Seconds for a sweep, by estimate.
        self.sweep_work = work
        length = _NOISE_TABLE + n * self.width
        self._noise = [draw(size=length).astype(np.float32) for draw in (random.logistic, random.gumbel)]
        spread = np.sqrt(fields[:, :n].power(2).sum(axis=1))
        self._range = float(spread.max()), 0.01 * float(np.quantile(np.abs(fields.data), 0.1))
        self._tuned = False

    def _start(self) -> Any:
        points = np.zeros((len(self._order) + 1, self.width), dtype=np.float32)
        points[-1] = 1.0
        return points

    def _sweep(self, points: Any, temperature: float) -> None:
        self._check()
        offset = int(self._random.integers(_NOISE_TABLE))
        single, several = (
            table[offset : offset + points[1:].size].reshape(-1, self.width) for table in self._noise
        )
        for part, choices, fields in self._classes:
            costs = fields @ points
            if choices == 1:
                points[part] = costs < temperature * single[part]
            else:
                costs = (costs - temperature * several[part]).reshape(choices, -1)
                points[part] = (costs == costs.min(axis=0)).reshape(-1, self.width)

    def _tune(self) -> None:
        temperatures, points = np.geomspace(*self._range, _PILOT), self._start()
        changes: list[int] = []
        for temperature in [10 * temperatures[0], *temperatures.tolist()]:
            before = points.copy()
            self._sweep(points, float(temperature))
            changes.append(int(np.count_nonzero(points != before)))
        left = (np.array(changes[1:]) - changes[-1]) / (max(changes) - changes[-1] + 1)
        hot, cold = (float(temperatures[np.argmax(left <= share)]) for share in (_HOT, _COLD))
        self._range, self._tuned = (hot, min(cold, hot / 4)), True

    def run(self, sweeps: int, best: Floats | None) -> Floats:
        """The best point of new runs, or of their crossings with each other and with `best`."""
        if not self._tuned:
            self._tune()
        (hot, cold), points = self._range, self._start()
        for temperature in [*np.geomspace(hot, cold, sweeps).tolist(), cold / 3, cold / 10, cold / 30]:
            self._sweep(points, temperature)
        found = np.empty((len(self._order), self.width))
        found[self._order] = points[:-1]
        candidates = [*found.T, *([] if best is None else [best])]
        candidates = [self._untied(y) for y in candidates]
        candidates.sort(key=lambda y: y @ (self._fields @ np.append(y, 2.0)))
        best = candidates[0]
        for other in candidates[1:]:
            best = self._crossed(best, other)
        return best

    def _untied(self, y: Floats) -> Floats:
        """`y` with one choice where several were equally good."""
        ones = np.flatnonzero(y)
        y = np.zeros(len(y))
        y[ones[np.unique(self._block[ones], return_index=True)[1]]] = 1.0
        return y

    def _crossed(self, y: Floats, other: Floats) -> Floats:
        """`y`, with the values of `other` in each connected region of differences where those are better."""
        from scipy.sparse.csgraph import connected_components

        self._check()
        differing = np.unique(self._block[y != other])
        if len(differing) < 2:
            return y
        region = np.zeros(self._links.shape[0], dtype=np.int64)
        region[differing] = 1 + connected_components(self._links[differing][:, differing], directed=False)[1]
        region = region[self._block]
        changes = (other - y) * (self._fields @ np.append((y + other) / 2, 1.0))
        return np.where((np.bincount(region, changes) < 0)[region], other, y)


def _colours(links: sp.csr_array) -> Ints:
    """A colour for each node, unlike those of its neighbours. Two are enough for a bipartite graph."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    colours = np.full(links.shape[0], -1)
    for node in reverse_cuthill_mckee(sp.csr_matrix(links), symmetric_mode=True)[::-1].tolist():
        taken = set(colours[links.indices[links.indptr[node] : links.indptr[node + 1]]].tolist())
        colours[node] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours
