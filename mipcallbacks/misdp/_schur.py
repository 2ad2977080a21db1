"""The Schur complement of the Newton system: ``M[i, j] = <A_i, Z A_j S^-1>``, summed over the cone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..extend import Floats
from ._subproblem import Group, Subproblem

#: The most numbers in a temporary array.
_ROOM = 4_000_000
#: Rows with more nonzeros than this are multiplied as dense vectors.
_SHORT = 8


def dense_cost(variables: int, count: int, order: int) -> float:
    """Roughly the microseconds that `_Dense` takes."""
    return variables * count * (0.2 + order**2 * (4 * order + variables + 40) / 30_000)


def sparse_cost(count: int, places: int, nonzeros: int) -> float:
    """Roughly the microseconds that `_Sparse` takes, for blocks that each use `places` positions."""
    return (80 if count == 1 else 400) + count * places**2 / 80 + places * nonzeros / 700


class _Dense:
    """With ``Z = L L'`` and ``S^-1 = R' R``, the part is the Gram matrix of the ``R A_j L``."""

    def __init__(self, problem: Subproblem, group: Group, used: Any) -> None:
        count, order = group.members.shape
        data = problem.At[:, group.span(problem.scalars)][used]
        self._data = (data.toarray() if sp.issparse(data) else data).reshape(-1, count, order, order)
        self._where = (slice(None),) * 2 if len(used) == len(problem.c) else np.ix_(used, used)

    def add(self, M: Floats, Z: Floats, inverse: Floats, L: Floats, R: Floats) -> None:
        halves = (R @ (self._data @ L)).reshape(len(self._data), -1)
        M[self._where] += halves @ halves.T


class _Sparse:
    """The part is ``P' W P``, where P maps variables to the positions in use and W couples two positions."""

    def __init__(self, problem: Subproblem, group: Group, taken: Any, slots: Any, width: int) -> None:
        count, order = group.members.shape
        block, local = np.divmod(slots, order * order)
        padded = block * width + np.arange(len(slots)) - np.searchsorted(block, block)
        self._i, self._j = np.zeros((2, count, width), dtype=np.int64)
        self._i.ravel()[padded], self._j.ravel()[padded] = np.divmod(local, order)
        entries = problem.matrix
        place = padded[np.searchsorted(slots, entries.rows[taken] - group.start)]
        values = entries.values[taken] * np.where(self._i.ravel()[place] == self._j.ravel()[place], 0.5, 1.0)
        self._Pt = sp.csr_array((values, (entries.columns[taken], place)), (len(problem.c), count * width))

    def add(self, M: Floats, Z: Floats, inverse: Floats, L: Floats, R: Floats) -> None:
        count, width = self._i.shape
        if count > 1:
            block, ends = np.arange(count)[:, None, None], (self._i, self._j)
            W = sum(
                Z[block, ends[a][:, :, None], ends[b][:, None, :]]
                * inverse[block, ends[1 - a][:, :, None], ends[1 - b][:, None, :]]
                for a in (0, 1)
                for b in (0, 1)
            )
            coupling = sp.bsr_array((W, np.arange(count), np.arange(count + 1))).tocsr()
            M += (self._Pt @ coupling @ self._Pt.T).toarray()
            return
        i, j, step = self._i[0], self._j[0], max(1, _ROOM // (4 * width))
        for start in range(0, width, step):
            part = slice(start, start + step)
            Zi, Zj, Si, Sj = (X[0].take(k[part], axis=1) for X in (Z, inverse) for k in (i, j))
            W = Zi[i] * Sj[j] + Zj[j] * Si[i] + Zj[i] * Si[j] + Zi[j] * Sj[i]
            M += (self._Pt if step >= width else self._Pt[:, part]) @ (self._Pt @ W).T


class Schur:
    """Builds and factorises M for one subproblem, each group of blocks in the way that is cheaper for it."""

    def __init__(self, problem: Subproblem) -> None:
        self._problem, m = problem, len(problem.c)
        self._parts: list[_Dense | _Sparse | None] = [self._part(group) for group in problem.layout.groups]
        rows, columns, values = problem.linear
        lengths = np.bincount(rows, minlength=problem.box.start)
        long = lengths > max(_SHORT, m // 8)
        self._long = np.flatnonzero(long)
        self._long_rows = np.zeros((len(self._long), m))
        picked = long[rows]
        self._long_rows[(np.cumsum(long) - 1)[rows[picked]], columns[picked]] = values[picked]
        # Each pair of nonzeros in a short row adds to one entry of M.
        short = np.flatnonzero(~picked)
        width = lengths[rows[short]]
        left = np.repeat(short, width)
        starts = (np.cumsum(lengths) - lengths)[rows[short]]
        right = np.arange(len(left)) + np.repeat(starts - (np.cumsum(width) - width), width)
        self._slot = np.concatenate([rows[left], np.arange(problem.box.start, problem.box.stop)])
        self._target = np.concatenate([columns[left] * m + columns[right], problem.bounded * (m + 1)])
        self._product = np.concatenate([values[left] * values[right], np.ones(len(problem.bounded))])

    def _part(self, group: Group) -> _Dense | _Sparse | None:
        (count, order), entries, span = group.members.shape, self._problem.matrix, group.span(0)
        taken: Any = slice(None)
        if len(self._problem.layout.groups) > 1:
            taken = np.flatnonzero((entries.rows >= span.start) & (entries.rows < span.stop))
        used = np.flatnonzero(np.bincount(entries.columns[taken]))
        if not len(used):
            return None
        counts = np.bincount(entries.rows[taken] - group.start)
        slots = np.flatnonzero(counts)
        width, nonzeros = int(np.bincount(slots // order**2).max()), int(counts.sum())
        fits = len(used) * count * order**2 <= max(2 * _ROOM, 8 * nonzeros)
        if fits and dense_cost(len(used), count, order) <= sparse_cost(count, width, nonzeros):
            return _Dense(self._problem, group, used)
        return _Sparse(self._problem, group, taken, slots, width)

    def factorise(self, ratios: Floats, blocks: Any) -> Callable[[Floats], Floats]:
        """A function that solves ``M dy = r`` with ``E dy = 0``, given z/s and each group's factors."""
        m, along = len(self._problem.c), self._problem.along
        M = np.bincount(self._target, self._product * ratios[self._slot], m * m).astype(float, copy=False)
        M = M.reshape(m, m)
        if len(self._long):
            M += (self._long_rows.T * ratios[self._long]) @ self._long_rows
        for part, factors in zip(self._parts, blocks):
            if part is not None:
                part.add(M, *factors)
        if along is not None:
            M = along.T @ M @ along
        if not len(M):
            return np.zeros_like
        diagonal = M.diagonal().copy()
        diagonal[diagonal <= 0] = 1e-8
        for damping in (1e-15, 1e-13, 1e-11, 1e-8):
            np.fill_diagonal(M, diagonal * (1 + damping))
            factor, failed = lapack.dpotrf(M.T, lower=1, clean=0)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the Schur complement is singular")
        if along is None:
            return lambda r: lapack.dpotrs(factor, r, lower=1)[0]
        return lambda r: along @ lapack.dpotrs(factor, along.T @ r, lower=1)[0]
