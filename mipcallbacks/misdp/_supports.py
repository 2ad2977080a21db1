"""Exact bounds for sparse eigenvalue problems, such as sparse PCA and restricted isometry constants.

With the switches of a `SparseEigenvalue` fixed, the SDP is the least eigenvalue of a principal submatrix
of C. So the least over all supports is a bound, whatever other constraints there are. The SDP relaxation of
such a model is weak, while a support can be ruled out in a few dozen arithmetic operations.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..extend import Context, Floats, Ints
from ._sparse_eigenvalue import SparseEigenvalue

#: The most work, in supports screened; eliminating their common part counts as `_PREFIX` more.
_BUDGET, _PREFIX = 5e8, 200
_CHUNK = 100_000
#: Local search starts from this many indices.
_STARTS = 8


class Supports:
    """The search of a recognised problem's supports."""

    def __init__(self, context: Context, problem: SparseEigenvalue) -> None:
        self._context, self._problem, self._C = context, problem, problem.C
        self._least, self._vector = math.inf, np.zeros(len(problem.C))
        self._support = np.zeros(0, dtype=np.int64)

    def search(self) -> None:
        """Offer the best support's point and prove its value as a bound; with too many, offer a good one."""
        context, problem, C = self._context, self._problem, self._C
        # By interlacing a larger support is never worse, so only the largest ones matter.
        n, k = len(C), problem.k
        context.raise_bound(problem.value(float(np.linalg.eigvalsh(C)[0])))
        for first in np.argsort(C.diagonal(), kind="stable")[:_STARTS].tolist():
            self._evaluate(self._grown(C, first, k)[None])
        problem.offer(self._support, self._vector)
        if k > 1 and math.comb(n, k) + _PREFIX * math.comb(n - 2, k - 2) > _BUDGET:
            return
        offered = self._least
        for prefixes, first in _prefixes(n, k - 2) if k > 1 else ():
            context.remaining()
            context.counts["supports"] += len(prefixes) * math.comb(n - first, 2)
            self._evaluate(self._promising(C, prefixes, first))
        if self._least < offered:
            problem.offer(self._support, self._vector)
        context.raise_bound(problem.value(self._least))

    def _grown(self, C: Floats, first: int, k: int) -> Ints:
        """A support of size k that begins with `first`, grown greedily and improved by exchanges."""
        support = np.array([first])
        value, vector = float(C[first, first]), np.ones(1)
        for _ in range(3 * k):
            self._context.remaining()
            # The least eigenvalue in the plane of the present vector and each other axis.
            coupling, half = C[:, support] @ vector, (C.diagonal() - value) / 2
            gains = half - np.hypot(half, coupling)
            gains[support] = np.inf
            if len(support) == len(C):
                break
            trial = np.append(support, gains.argmin())
            if len(trial) > k:
                trial = np.delete(trial, np.abs(_lowest(C, trial)[1]).argmin())
            lower, along = _lowest(C, trial)
            if len(support) == k and lower >= value:
                break
            support, value, vector = trial, lower, along
        return support

    def _promising(self, C: Floats, prefixes: Ints, first: int) -> Ints:
        """The supports, each a prefix and two indices from `first` on, that may beat the least value so far.

        One cannot if ``C - least * I`` is positive definite on it. Eliminating the prefix from that matrix
        leaves a 2 x 2 minor to check for each pair.
        """
        count, size = prefixes.shape
        rest = np.arange(first, len(C))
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
        if values.min(initial=math.inf) < self._least:
            self._least, self._support = float(values.min()), supports[values.argmin()]
            self._vector = _lowest(self._C, self._support)[1]


def _lowest(C: Floats, support: Ints) -> tuple[float, Floats]:
    values, vectors = np.linalg.eigh(C[np.ix_(support, support)])
    return float(values[0]), vectors[:, 0]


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
