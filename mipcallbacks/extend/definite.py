"""Definiteness and the lowest eigenvectors of large sparse symmetric matrices, without a dense copy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats

__all__ = ["is_above", "is_semidefinite", "is_sparse", "lowest", "margins"]

#: Up to this order, dense methods take a few hundredths of a second.
_DENSE = 500


def is_sparse(order: int, nonzeros: int) -> bool:
    """Whether a matrix with so many entries in one triangle is better kept sparse."""
    return order > _DENSE and 20 * nonzeros < order * order


def margins(matrix: sp.csr_array) -> Floats:
    """By how much each diagonal entry exceeds the rest of its row. No eigenvalue is below the least."""
    diagonal = matrix.diagonal()
    return diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1)  # type: ignore[no-any-return]


def factorised(matrix: sp.csr_array, shift: float) -> Any:
    """The factors of ``matrix + shift * I``, pivoted on the diagonal; None unless it is definite."""
    from scipy.sparse.linalg import splu

    shifted = sp.csc_array(matrix + shift * sp.identity(matrix.shape[0]))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of zero
        return None
    return factors if (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all() else None


def is_above(matrix: sp.csr_array, level: float) -> bool:
    """Whether every eigenvalue exceeds `level`."""
    return bool(margins(matrix).min() > level) or factorised(matrix, -level) is not None


def lowest(matrix: sp.csr_array, tolerance: float, limit: int) -> tuple[Floats, Floats]:
    """Up to `limit` negative values ``v'Mv``, and their unit vectors; none if M is above ``-tolerance``.

    Bisection finds a shift just past the least eigenvalue, and inverse iteration the vectors near it.
    """
    order, tolerance = matrix.shape[0], max(tolerance, 1e-14)
    if is_above(matrix, -tolerance):
        return np.zeros(0), np.zeros((order, 0))
    enough, factors = -1.01 * float(margins(matrix).min()), None
    too_little = max(tolerance, -float(matrix.diagonal().min()))
    while enough > 1.05 * too_little:
        shift = math.sqrt(too_little * enough)
        found = factorised(matrix, shift)
        if found is None:
            too_little = shift
        else:
            enough, factors = shift, found
    while factors is None:
        factors, enough = factorised(matrix, enough), 2 * enough
    vectors = np.random.default_rng(0).standard_normal((order, min(limit, order)))
    for _ in range(20):
        vectors = np.linalg.qr(factors.solve(vectors))[0]
    values, mix = np.linalg.eigh(vectors.T @ (matrix @ vectors))
    count = int((values < -tolerance).sum()) or int(values[0] < 0)
    return values[:count], vectors @ mix[:, :count]


def is_semidefinite(H: sp.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, at any scale of its variables."""
    used = np.flatnonzero(abs(H).sum(axis=1))
    if not len(used):
        return True
    H = H[used][:, used]
    diagonal = H.diagonal()
    if diagonal.min() <= 0:
        return False
    if is_sparse(len(diagonal), H.nnz // 2):
        units = sp.diags(1 / np.sqrt(diagonal))
        return margins(H).min() >= 0 or is_above(sp.csr_array(units @ H @ units), -1e-8)
    return bool(np.linalg.eigvalsh(H.toarray() / np.sqrt(np.outer(diagonal, diagonal)))[0] >= -1e-8)
