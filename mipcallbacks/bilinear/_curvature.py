"""What is convex about a quadratic: sums of squares, and second-order cones in disguise."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Ints
from .._parts import Quadratic, QuadraticRow
from .._rows import Rows
from ._quadratics import Pattern

#: What is left of a matrix with unit diagonal counts as rounding noise below this.
_NOISE = 1e-11
_LARGEST_CONE = 500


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


def squares(first: Ints, second: Ints, values: Floats) -> tuple[Ints, Floats] | None:
    """Variables v and a matrix L of full row rank with terms ``== |L x[v]|^2``; None unless they are convex."""
    on_diagonal = first == second
    if (values[on_diagonal] < 0).any() or not np.isin(np.append(first, second), first[on_diagonal]).all():
        return None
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


def cone_of(row: QuadraticRow, size: int) -> tuple[Ints, Floats] | None:
    """Variables v and a matrix F for which a one-sided row reads ``|e[1:]| <= |e[0]|``, ``e = F (x[v], 1)``.

    That is so if the matrix of the homogenised row has one negative eigenvalue. The row is then convex
    wherever ``e[0]`` keeps its sign. `size` is the number of the model's variables.
    """
    quadratic, linear, constant = row.quadratic, row.linear, size
    if (row.lb > -math.inf) == (row.ub < math.inf):
        return None
    sign, limit = (1.0, row.ub) if row.ub < math.inf else (-1.0, row.lb)
    first = np.concatenate([quadratic.first, linear.indices, [constant]])
    second = np.append(quadratic.second, np.full(len(linear.indices) + 1, constant))
    if len(np.union1d(first, second)) > _LARGEST_CONE:
        return None
    variables, matrix = dense(
        first, second, sign * np.concatenate([quadratic.values, linear.values, [-limit]])
    )
    units = np.ones(len(matrix))
    for _ in range(6):
        sizes = np.sqrt(np.abs(matrix).max(axis=0))
        sizes[sizes == 0] = 1.0
        matrix, units = matrix / sizes / sizes[:, None], units / sizes
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > -1e-6 or values[1] < -1e-13 or values[-1] < 1e-6:
        return None
    kept = np.abs(values) > 1e-13
    vectors[np.abs(vectors) < 1e-14] = 0.0
    return variables[:-1], (vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T / units


class Cones:
    """Cones ``|e[1:]| <= e[0]`` as `cone_of` gives them, cut by ``u'e[1:] <= e[0]`` for unit vectors u."""

    def __init__(self, cones: Sequence[tuple[Ints, Floats]], size: int) -> None:
        self._cones = cones
        self._entries = Rows.stack([Rows.gather(variables, F[:, :-1]) for variables, F in cones])
        self._constants = np.concatenate([F[:, -1] for _, F in cones])
        self._owner = np.repeat(np.arange(len(cones)), [len(F) for _, F in cones])
        self._heads = np.searchsorted(self._owner, np.arange(len(cones)))
        owners = np.repeat(self._owner, self._entries.lengths)
        self._pattern = Pattern(owners, self._entries.indices, len(cones), size)

    def outline(self) -> Rows:
        """A first outer approximation: along the axes, and all round a cone with two of them."""
        batches = []
        angles = np.arange(24) * np.pi / 12
        for variables, F in self._cones:
            axes = np.eye(len(F) - 1)
            units = (
                np.column_stack([np.cos(angles), np.sin(angles)]) if len(F) == 3 else np.vstack([axes, -axes])
            )
            rows = units @ F[1:] - F[0]
            rows[np.abs(rows) < 1e-13 * np.abs(F).max(axis=0)] = 0.0
            batches.append(Rows.gather(variables, rows[:, :-1], ub=-rows[:, -1]))
        return Rows.stack(batches)

    def cuts(self, x: Floats, tolerance: float, constant: float = 1.0) -> Rows:
        """The gradient cuts violated by more than `tolerance`, relatively; against a ray if `constant` is 0."""
        entries = self._entries.activity(x) + constant * self._constants
        heads = entries[self._heads]
        entries[self._heads] = 0.0
        norms = np.sqrt(np.add.reduceat(entries * entries, self._heads))
        violated = norms - heads > tolerance * norms + 1e-12
        if not violated.any():
            return Rows.empty()
        weights = entries / np.maximum(norms, 1e-100)[self._owner]
        weights[self._heads] = -1.0
        ub = -np.add.reduceat(weights * self._constants, self._heads)
        values = self._entries.values * np.repeat(weights, self._entries.lengths)
        rows = self._pattern.rows(values, np.full(len(ub), -np.inf), ub)
        rows.kind = "gradient"
        return rows.select(violated)
