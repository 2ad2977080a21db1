"""Measures a point against a PSD block. It shares no code with the handlers, so it catches their faults."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Bools, Floats, Ints
from ..parts import PsdBlock

#: A matrix up to this order is not split, and a part up to the next is dense whatever its pattern.
_WHOLE, _DENSE = 100, 500
#: A sum this small beside its terms is rounding noise.
_NOISE = 1e-14


def psd_violation(block: PsdBlock, x: Floats, exact: Bools, scaled: bool) -> float:
    """How far the block's least eigenvalue at `x` is below zero; at most zero if it is not.

    If `scaled`, each row and column is measured against the size of its diagonal entry, to which the
    terms of the `exact` variables add only through their sum with the constant.
    """
    size, terms = block.size, block.values * np.append(x, 1.0)[block.variables]
    if scaled:
        terms, scale = _in_units(block, terms, np.append(exact, True)[block.variables])
        terms = terms / (scale[block.rows] * scale[block.columns])
    if not np.isfinite(terms).all():
        return math.inf
    if size <= _WHOLE:
        lower = np.bincount(block.rows * size + block.columns, terms, size * size).astype(float)
        eigenvalues = np.linalg.eigvalsh(lower.reshape(size, size))
    else:
        matrix = sp.csr_array((terms, (block.rows, block.columns)), shape=(size, size))
        matrix.eliminate_zeros()
        eigenvalues = np.sort(np.concatenate(list(_spectra(matrix, least_only=not block.rank_one))))
    # Each entry may be off by the tolerance, which adds up to `size` times as much in an eigenvalue.
    if block.rank_one and size > 1:
        return float(max(-eigenvalues[0], eigenvalues[-2])) / size
    return float(-eigenvalues[0])


def _in_units(block: PsdBlock, terms: Floats, exact: Bools) -> tuple[Floats, Floats]:
    """The terms, less those that cancel to rounding noise, and the root of each diagonal entry's size."""
    size, rows, on = block.size, block.rows, block.rows == block.columns
    fixed, free = on & exact, on & ~exact
    scale = np.abs(np.bincount(rows[fixed], terms[fixed], size)).astype(float)
    cancels = scale <= _NOISE * np.bincount(rows[fixed], np.abs(terms[fixed]), size)
    scale[cancels] = 0.0
    floors = np.minimum(np.abs(block.values), 1)
    np.maximum.at(scale, rows[free], np.maximum(np.abs(terms[free]), floors[free]))
    if not scale.all():
        # An entry that is exactly zero is measured against 1, or less if all its coefficients are.
        spare = np.zeros(size)
        np.maximum.at(spare, rows[on], floors[on])
        scale = np.where(scale > 0, scale, np.where(spare > 0, spare, 1))
    return np.where(fixed & cancels[rows], 0.0, terms), np.sqrt(scale)


def _spectra(lower: sp.csr_array, *, least_only: bool) -> Iterator[Floats]:
    """The eigenvalues of the connected parts of a matrix, which is given by its lower triangle."""
    from scipy.sparse.csgraph import connected_components

    label = connected_components(lower, directed=False)[1]
    orders = np.bincount(label)[label]
    # Parts of one order become neighbours. Each keeps its own sequence, so the triangle stays the lower one.
    sequence: Ints = np.lexsort((label, orders))
    lower, first = lower[sequence][:, sequence], 0
    for order, lines in zip(*(part.tolist() for part in np.unique(orders, return_counts=True))):
        step = order * max(1, _DENSE**2 // order**2)
        for start in range(first, first + lines, step):
            end = min(start + step, first + lines)
            parts = lower[start:end, start:end].tocoo()
            least = _least_if_sparse(parts) if least_only and order > _DENSE else None
            if least is not None:
                yield np.array([least])
                continue
            stack = np.zeros((end - start, order))
            stack[parts.row, parts.col % order] = parts.data
            yield np.linalg.eigvalsh(stack.reshape(-1, order, order)).ravel()
        first += lines


def _least_if_sparse(lower: sp.coo_array) -> float | None:
    """The least eigenvalue if it is negative, from below and within 1 %, else 0; None if dense is cheaper.

    It is found by bisection: a shifted matrix is positive definite if elimination meets only positive pivots.
    """
    from scipy.sparse.linalg import splu

    order = lower.shape[0]
    if 20 * lower.nnz > order**2:
        return None
    matrix = sp.csc_array(lower + sp.tril(lower, -1).T)
    diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=0)
    enough = float((sums - np.abs(diagonal) - diagonal).max())  # by Gershgorin's circles
    noise = _NOISE * float(sums.max())
    shift = too_little = noise
    while enough > 1.01 * too_little:
        shifted = sp.csc_array(matrix + shift * sp.identity(order))
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
            if not definite and 5 * factors.nnz > order**2:
                return None
        except RuntimeError:  # a pivot of zero
            definite = False
        too_little, enough = (too_little, shift) if definite else (shift, enough)
        shift = math.sqrt(too_little * enough)
    return -enough if enough > noise else 0.0
