"""Exact bounds for sparse eigenvalue problems, such as sparse PCA and restricted isometry constants.

The structure: minimise ``<C, X>`` over PSD X with a fixed weighted trace, where a binary z_j at 0 forces
``X_jj = 0`` and at most k of them are 1. With z fixed, the SDP is the least eigenvalue of a principal
submatrix of C. So the least over all supports is a bound, whatever other rows there are. The SDP relaxation
of such a model is weak, while a support can be ruled out in a few dozen arithmetic operations.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..extend import Context, Floats, Ints, Rows
from ..model import Model
from ..parts import PsdBlock
from ._conic import joined

#: The most work, in supports screened; eliminating their common part counts as `_PREFIX` more.
_BUDGET, _PREFIX = 5e8, 200
_CHUNK = 100_000


class Supports:
    """A recognised problem: the variables of `block` are `units` times the entries of an X with trace 1."""

    def __init__(
        self, context: Context, model: Model, block: PsdBlock, units: Floats, switches: Ints, k: int
    ) -> None:
        self._context, self._block, self._units, self._switches, self._k = context, block, units, switches, k
        self._model, self._least = model, math.inf
        half = np.zeros((block.size, block.size))
        half[block.rows, block.columns] = model.c[block.variables] * units / 2
        self._C = half + half.T

    @classmethod
    def find(cls, context: Context, model: Model, block: PsdBlock) -> Supports | None:
        """The structure, if `model` has it around `block`."""
        n, variables = block.size, block.variables
        if len(variables) != n * (n + 1) // 2 or variables.min() < 0 or np.delete(model.c, variables).any():
            return None
        if min(len(np.unique(variables)), len(np.unique(block.rows * n + block.columns))) < len(variables):
            return None
        on = block.rows == block.columns
        position, factor = np.full(model.num_variables, -1), np.ones(model.num_variables)
        position[variables[on]], factor[variables] = block.rows[on], block.values
        rows = joined(Rows.of(model.A, model.row_lb, model.row_ub), model.num_variables)
        rows.values = rows.values / factor[rows.indices]
        weights, switches = _trace(rows, position, n), _switches(rows, position, n, model)
        k = None if switches is None else _cardinality(rows, switches)
        if weights is None or switches is None or k is None or k < 1:
            return None
        units = 1 / (block.values * np.sqrt(weights[block.rows] * weights[block.columns]))
        return cls(context, model, block, units, switches, k)

    def search(self) -> None:
        """Offer the best support's point and prove its value as a bound, unless there are too many."""
        usable = np.flatnonzero(self._model.ub[self._switches] > 0.5)
        # By interlacing a larger support is never worse, so only the largest ones matter.
        n, k = len(usable), min(self._k, len(usable))
        if not k:
            return
        C = self._C[np.ix_(usable, usable)]
        self._context.raise_bound(self._model.offset + float(np.linalg.eigvalsh(C)[0]))
        if k == 1:
            self._evaluate(usable[:, None])
        elif math.comb(n, k) + _PREFIX * math.comb(n - 2, k - 2) > _BUDGET:
            return
        else:
            for prefixes, first in _prefixes(n, k - 2):
                self._context.remaining()
                self._context.counts["supports"] += len(prefixes) * math.comb(n - first, 2)
                self._evaluate(usable[self._promising(C, prefixes, first)])
        self._context.raise_bound(self._model.offset + self._least)

    def _promising(self, C: Floats, prefixes: Ints, first: int) -> Ints:
        """The supports, each a prefix and two indices from `first` on, that may beat the least value so far.

        One cannot if ``C - least * I`` is positive definite on it. Eliminating the prefix from that matrix
        leaves a 2 x 2 minor to check for each pair.
        """
        count, size = prefixes.shape
        rest = np.arange(first, len(C))
        cleared = np.zeros((count, len(rest), len(rest)), dtype=bool)
        if self._least < math.inf:
            T = C - self._least * np.eye(len(C))
            lines = np.concatenate([T[prefixes[:, :, None], prefixes[:, None, :]], T[prefixes, first:]], 2)
            sound = np.ones(count, dtype=bool)
            for p in range(size):
                sound &= lines[:, p, p] > 1e-6 * np.abs(T).max()
                lines[:, p] /= np.sqrt(np.where(sound, lines[:, p, p], np.inf))[:, None]
                lines[:, p + 1 :] -= lines[:, p, p + 1 : size, None] * lines[:, p, None, :]
            G = T[first:, first:] - lines[:, :, size:].swapaxes(1, 2) @ lines[:, :, size:]
            roots = np.sqrt(np.maximum(np.diagonal(G, axis1=1, axis2=2), 0.0)) * sound[:, None]
            cleared = np.abs(G) < roots[:, :, None] * roots[:, None, :]
        which, i, j = np.nonzero(~cleared & (rest[:, None] < rest))
        return np.column_stack([prefixes[which], rest[i], rest[j]])

    def _evaluate(self, supports: Ints) -> None:
        values = np.linalg.eigvalsh(self._C[supports[:, :, None], supports[:, None, :]])[:, 0]
        if values.min(initial=math.inf) >= self._least:
            return
        self._least, support = float(values.min()), supports[values.argmin()]
        vector = np.zeros(len(self._C))
        vector[support] = np.linalg.eigh(self._C[np.ix_(support, support)])[1][:, 0]
        x = np.clip(0.0, self._model.lb, self._model.ub)
        x[self._switches[support]] = 1.0
        x[self._block.variables] = self._units * vector[self._block.rows] * vector[self._block.columns]
        self._context.offer(x)


def _prefixes(n: int, size: int) -> Iterator[tuple[Ints, int]]:
    """All ascending tuples of `size` indices that leave two more below n, in batches that end alike.

    Each batch comes with the first index that may follow.
    """
    if not size:
        yield np.zeros((1, 0), dtype=np.int64), 0
        return
    for last in range(size - 1, n - 2):
        heads = itertools.combinations(range(last), size - 1)
        while batch := list(itertools.islice(heads, 1 + _CHUNK // (n - last + size) ** 2)):
            yield np.column_stack([np.array(batch, dtype=np.int64), np.full(len(batch), last)]), last + 1


def _trace(rows: Rows, position: Ints, n: int) -> Floats | None:
    """The positive w of a row ``sum_j w_j X_jj = 1``."""
    candidates = rows.select((rows.lengths == n) & (rows.lb == rows.ub) & (rows.lb != 0))
    for indices, values, rhs, _ in candidates.lists():
        weights = np.array(values) / rhs
        if (position[indices] >= 0).all() and (weights > 0).all():
            return weights[np.argsort(position[indices])]
    return None


def _switches(rows: Rows, position: Ints, n: int, model: Model) -> Ints | None:
    """For each j its own binary z with a row ``X_jj <= a z``."""
    pairs = rows.select(rows.lengths == 2)
    ends, values = pairs.indices.reshape(-1, 2), pairs.values.reshape(-1, 2)
    binary = model.integer & (model.lb >= 0) & (model.ub <= 1) & (position < 0)
    switches = np.full(n, -1)
    for own in (0, 1):
        limit = np.where(values[:, own] > 0, pairs.ub, pairs.lb)
        fits = (position[ends[:, own]] >= 0) & binary[ends[:, 1 - own]] & (limit == 0)
        switches[position[ends[fits, own]]] = ends[fits, 1 - own]
    return switches if switches.min() >= 0 and len(np.unique(switches)) == n else None


def _cardinality(rows: Rows, switches: Ints) -> int | None:
    """The least k of the rows ``sum_j z_j <= k``."""
    limits = [
        (ub if values[0] > 0 else lb) / values[0]
        for indices, values, lb, ub in rows.select(rows.lengths == len(switches)).lists()
        if set(indices) == set(switches.tolist()) and max(values) - min(values) <= 1e-12 * abs(values[0])
    ]
    return math.floor(min(limits) + 1e-6) if limits and min(limits) < math.inf else None
