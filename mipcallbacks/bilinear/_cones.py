"""Second-order cones that a model states as quadratic rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..extend import Floats, Ints, Rows
from ..extend.convexity import dense
from ..parts import QuadraticRow
from ._quadratics import Pattern

_LARGEST_CONE = 500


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

    def first_rows(self) -> Rows:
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
        """The gradient cuts violated by a relative `tolerance`; those against a ray if `constant` is 0."""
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
