"""Eigenvector cuts for a matrix that is affine in the variables and must be positive semidefinite."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Rows, definite

__all__ = ["AffineMatrix", "eigenvector_cuts"]

#: A coefficient this small beside the terms that it sums is rounding noise.
_NOISE = 1e-14


class AffineMatrix:
    """The symmetric matrix ``F(x) = F0 + sum_j x[j] F[j]``, stored by its nonzeros.

    Entry k adds ``values[k] * x[variables[k]]`` at ``(rows[k], columns[k])`` and at its mirror image, so
    give one triangle only. Variable -1 stands for the constant 1.

    Attributes
    ----------
    support
        The variables that occur, in ascending order.
    """

    def __init__(self, size: int, variables: Any, rows: Any, columns: Any, values: Any) -> None:
        j, r, c = (np.asarray(part, dtype=np.int64) for part in (variables, rows, columns))
        values = np.asarray(values, dtype=float)
        self.size = size
        owners, owner = _ranked(np.append(j + 1, 0))
        places, place = _ranked(np.maximum(r, c) * size + np.minimum(r, c))
        self.support: Ints = owners[1:] - 1
        self._rows, self._columns = np.divmod(places, size)
        self._twice = np.where(self._rows == self._columns, 1.0, 2.0)[:, None]
        # One row for the constant and for each variable; one column for each position in use.
        data = sp.csr_array((values, (owner[:-1], place)), shape=(len(owners), len(places)))
        self._data = data.toarray() if len(owners) * len(places) <= 4 * len(values) + 2000 else data
        self._sizes = abs(self._data)
        self._sparse = definite.is_sparse(size, len(places))
        diagonal = r == c
        self._diagonal = r[diagonal], owner[:-1][diagonal], values[diagonal]
        self._floor = np.zeros(size)
        np.maximum.at(self._floor, r[diagonal], np.minimum(1.0, np.abs(values[diagonal])))
        self._floor[self._floor == 0] = 1.0

    def at(self, x: Floats, *, constant: float = 1.0) -> Floats:
        """``F(x)`` as a dense matrix; with ``constant=0``, its rate of change along the direction x."""
        matrix = np.zeros((self.size, self.size))
        entries = np.append(constant, x[self.support]) @ self._data
        matrix[self._rows, self._columns] = matrix[self._columns, self._rows] = entries
        return matrix

    def _sparse_at(self, x: Floats, constant: float = 1.0) -> sp.csr_array:
        """`at` as a sparse matrix."""
        entries = np.append(constant, x[self.support]) @ self._data * self._twice[:, 0] / 2
        half = sp.csr_array((entries, (self._rows, self._columns)), shape=(self.size, self.size))
        return sp.csr_array(half + half.T)

    def magnitudes(self, x: Floats) -> Floats:
        """The size of each diagonal entry at `x`, against which its rounding errors are measured.

        It is at least ``min(1, largest coefficient)``. Terms that cancel count for a thousandth, so that a
        point cannot buy itself tolerance by being far out.
        """
        rows, owners, values = self._diagonal
        terms = values * np.append(1.0, x[self.support])[owners]
        largest = np.zeros(self.size)
        np.maximum.at(largest, rows, np.abs(terms))
        entries = np.abs(np.bincount(rows, terms, self.size))
        return np.maximum(self._floor, np.clip(entries, 1e-3 * largest, largest))

    def cuts(self, vectors: Floats, kind: str = "eigenvector") -> Rows:
        """The cut ``v'F(x)v >= 0`` for each column v of `vectors`.

        It is linear in x, and valid for any v because that is what positive semidefinite means.
        """
        weights = self._twice * vectors[self._rows] * vectors[self._columns]
        sums = self._data @ weights
        sums[np.abs(sums) <= _NOISE * (self._sizes @ np.abs(weights))] = 0.0
        return Rows.gather(self.support, sums[1:].T, lb=-sums[0], kind=kind)


def eigenvector_cuts(matrix: AffineMatrix, x: Floats, tolerance: float = 5e-7, limit: int = 5) -> Rows:
    """Up to `limit` cuts ``v'F(x)v >= 0`` that `x` violates, the most violated first.

    With D the diagonal of `AffineMatrix.magnitudes`, v is ``D^-1/2 u`` for an eigenvector u of
    ``D^-1/2 F(x) D^-1/2`` whose eigenvalue is below ``-tolerance``; so the test is blind to the units of
    each row. Every positive semidefinite F(x) satisfies the cuts, whatever v is. Each is scaled to be
    violated by ten times its eigenvalue, which keeps it visible to a solver's own tolerance.
    """
    scale = 1.0 / np.sqrt(matrix.magnitudes(x))[:, None]
    if matrix._sparse:
        units = sp.diags(scale[:, 0])
        vectors = definite.lowest(sp.csr_array(units @ matrix._sparse_at(x) @ units), tolerance, limit)[1]
        count = vectors.shape[1]
    else:
        values, vectors = np.linalg.eigh(scale * matrix.at(x) * scale.T)
        count = min(limit, int(np.searchsorted(values, -tolerance)))
    if not count:
        return Rows.empty()
    vectors = vectors[:, :count]
    vectors[np.abs(vectors) < 1e-12] = 0.0
    return matrix.cuts(np.sqrt(10.0) * scale * vectors)


def _ranked(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct non-negative `keys` in order, and the rank of each key; without a sort where it can."""
    if keys.max(initial=0) > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
