"""Whether a quadratic is convex, and if so the squares that it is the sum of."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._data.arrays import Floats, Ints
from ..parts import Quadratic, QuadraticRow
from . import definite

__all__ = ["components", "dense", "is_convex", "row_is_convex", "squares"]

#: What is left of a matrix with unit diagonal counts as rounding noise below this.
_NOISE = 1e-11


def components(first: Ints, second: Ints) -> Iterator[Ints]:
    """The positions of the terms in each group of terms that is connected by shared variables."""
    variables, ends = np.unique(np.append(first, second), return_inverse=True)
    i, j = ends[: len(first)], ends[len(first) :]
    label = np.arange(len(variables))
    while (label[i] != label[j]).any():
        np.minimum.at(label, np.maximum(label[i], label[j]), np.minimum(label[i], label[j]))
        while (label[label] != label).any():
            label = label[label]
    order = np.argsort(label[i], kind="stable")
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(label[i][order])) + 1)


def dense(first: Ints, second: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The variables of some terms, and their symmetric matrix."""
    variables, ends = np.unique(np.append(first, second), return_inverse=True)
    matrix = np.zeros((len(variables), len(variables)))
    matrix[ends[: len(first)], ends[len(first) :]] = values / 2
    return variables, matrix + matrix.T


def squares(first: Ints, second: Ints, values: Floats) -> tuple[Ints, Floats | sp.csr_array] | None:
    """Variables v and an L for which the terms sum to ``|L x[v]|^2``, if convex.

    L is sparse if the terms' matrix is large and sparse. Otherwise it is dense and of full row rank.
    """
    on_diagonal = first == second
    if (values[on_diagonal] < 0).any() or not np.isin(np.append(first, second), first[on_diagonal]).all():
        return None
    if definite.is_sparse(int(on_diagonal.sum()), len(values)):
        variables = np.sort(first[on_diagonal])
        terms = Quadratic(np.searchsorted(variables, first), np.searchsorted(variables, second), values)
        root = _sparse_root(terms.matrix(len(variables)))
        return None if root is None else (variables, root)
    variables, matrix = dense(first, second, values)
    scale = np.sqrt(matrix.diagonal())
    matrix = matrix / scale / scale[:, None]
    # Cholesky's method with pivoting, which stops at the rank.
    triangle, pivots, rank, _ = lapack.dpstrf(matrix, _NOISE)
    factor = np.triu(triangle)[:rank, np.argsort(pivots)]
    factor[np.abs(factor) < 1e-14] = 0.0
    if np.abs(matrix - factor.T @ factor).max() > 10 * _NOISE:
        return None
    return variables, factor * scale


def _sparse_root(matrix: sp.csr_array) -> sp.csr_array | None:
    """An L with ``L'L = matrix``, whose diagonal is positive; None if it is not semidefinite."""
    diagonal, margins = matrix.diagonal(), definite.margins(matrix)
    if (margins >= -_NOISE * diagonal).all():
        # One square for each pair and one for what is left of the diagonal, where elimination might fill in.
        pairs, left = sp.triu(matrix, 1, "coo"), np.flatnonzero(margins > _NOISE * diagonal)
        roots, each = np.sqrt(np.abs(pairs.data)), np.arange(pairs.nnz)
        values = np.concatenate([roots, np.sign(pairs.data) * roots, np.sqrt(margins[left])])
        rows = np.concatenate([each, each, pairs.nnz + np.arange(len(left))])
        columns = np.concatenate([pairs.row, pairs.col, left])
        return sp.csr_array((values, (rows, columns)), shape=(pairs.nnz + len(left), len(diagonal)))
    inverse = sp.diags(1 / np.sqrt(diagonal))
    factors = definite.factorised(sp.csr_array(inverse @ matrix @ inverse), _NOISE)
    if factors is None:
        return None
    root = sp.csr_array(sp.diags(1 / np.sqrt(factors.U.diagonal())) @ factors.U[:, factors.perm_c])
    root.data[np.abs(root.data) < 1e-14] = 0.0
    root.eliminate_zeros()
    root = root[np.flatnonzero(root.power(2).sum(axis=1) > 10 * _NOISE)]
    return sp.csr_array(root @ sp.diags(np.sqrt(diagonal))).sorted_indices()


def is_convex(quadratic: Quadratic) -> bool:
    """Whether the matrix is positive semidefinite."""
    i, j, values = quadratic.first, quadratic.second, quadratic.values
    if (i == j).all():
        return bool((values >= 0).all())
    return all(squares(i[part], j[part], values[part]) is not None for part in components(i, j))


def row_is_convex(row: QuadraticRow) -> bool:
    """Whether the row's function curves the right way for each of its limits."""
    return (row.ub == math.inf or is_convex(row.quadratic)) and (
        row.lb == -math.inf or is_convex(-row.quadratic)
    )
