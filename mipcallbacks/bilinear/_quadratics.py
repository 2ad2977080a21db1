"""A model's quadratic rows, products and objective as flat arrays, in the model's own variables."""

from __future__ import annotations

import math

import numpy as np

from ..extend import Floats, Ints, Rows
from ..model import Model
from ..parts import Linear, Quadratic, QuadraticRow


def quadratic_rows(model: Model) -> list[QuadraticRow]:
    """The quadratic rows, then each product as a row, and last the objective as a row with ``ub = 0``."""
    one = np.ones(1)
    products = [
        QuadraticRow(Quadratic(low[None], high[None], one), Linear(k[None], -one), 0.0, 0.0)
        for k, (low, high) in zip(model.products[:, 0], np.sort(model.products[:, 1:], axis=1))
    ]
    support = np.flatnonzero(model.c)
    quadratic = model.quadratic_objective or Quadratic.of([], [], [])
    objective = QuadraticRow(quadratic, Linear(support, model.c[support]), -math.inf, 0.0)
    return [*model.quadratic_rows, *products, objective]


class Pattern:
    """Sums entries with fixed positions and changing values into rows."""

    def __init__(self, rows: Ints, columns: Ints, height: int, width: int) -> None:
        keys, self._place = np.unique(rows * width + columns, return_inverse=True)
        owners, self._indices = np.divmod(keys, width)
        self._indptr = np.searchsorted(owners, np.arange(height + 1))

    def rows(self, entries: Floats, lb: Floats, ub: Floats) -> Rows:
        """The rows that `entries` sum to."""
        values = np.bincount(self._place, entries, len(self._indices)).astype(float)
        return Rows(self._indptr, self._indices, values, lb, ub)


class Quadratics:
    """The functions of `quadratic_rows`. Function ``owner[t]`` has the term ``values[t] x[first] x[second]``.

    Variable `size` is the constant 1, which makes linear terms and the offset terms too. `lb` and `ub`
    leave out the objective.
    """

    def __init__(self, model: Model) -> None:
        self.parts = rows = quadratic_rows(model)
        self.size = n = model.num_variables
        first, second, values = [], [], []
        for row in rows:
            first.append(np.concatenate([row.quadratic.first, row.linear.indices, [n]]))
            second.append(np.append(row.quadratic.second, np.full(len(row.linear.indices) + 1, n)))
            values.append(np.concatenate([row.quadratic.values, row.linear.values, [0.0]]))
        values[-1][-1] = model.offset
        self.first, self.second, self.values = (np.concatenate(part) for part in (first, second, values))
        self.owner = np.repeat(np.arange(len(rows)), [len(part) for part in values])
        self._starts = np.searchsorted(self.owner, np.arange(len(rows)))
        self.lb, self.ub = np.array([row.lb for row in rows[:-1]]), np.array([row.ub for row in rows[:-1]])
        # As in verification, terms in integers alone are exact, and widen no tolerance.
        exact = np.append(model.integer, True)
        self._loose = ~(exact[self.first] & exact[self.second])
        largest, overall = (
            np.maximum.reduceat(np.abs(self.values) * which, self._starts)[:-1] for which in (self._loose, 1)
        )
        largest = np.where(largest > 0, largest, overall)
        #: The least that a row's violation is divided by.
        self.floor = np.where(largest > 0, np.minimum(largest, 1.0), 1.0)
        self.nonlinear = np.zeros(n, dtype=bool)
        self.nonlinear[self.first[self.second < n]] = self.nonlinear[self.second[self.second < n]] = True
        columns, others = np.append(self.first, self.second), np.append(self.second, self.first)
        kept = columns < n
        self._slopes, self._others = np.tile(self.values, 2)[kept], others[kept]
        self._pattern = Pattern(np.tile(self.owner, 2)[kept], columns[kept], len(rows), max(n, 1))

    def _extended(self, x: Floats, last: float = 1.0) -> Floats:
        extended = np.empty(self.size + 1)
        extended[:-1], extended[-1] = x[: self.size], last
        return extended

    def _terms(self, x: Floats, last: float = 1.0) -> Floats:
        extended = self._extended(x, last)
        return self.values * extended[self.first] * extended[self.second]

    def at(self, x: Floats) -> Floats:
        """The value of each function; the objective is last."""
        return np.add.reduceat(self._terms(x), self._starts)

    def measure(self, x: Floats) -> tuple[Floats, Floats, float]:
        """Each row's excess over `ub` (negative under `lb`, else zero), its scale, and the objective."""
        terms = self._terms(x)
        values = np.add.reduceat(terms, self._starts)
        nearest = np.minimum(np.maximum(values[:-1], self.lb), self.ub)
        sizes = np.abs(terms) * np.where(self._loose, 1.0, 1e-9)
        scales = np.maximum(np.maximum.reduceat(sizes, self._starts)[:-1], self.floor)
        return values[:-1] - nearest, scales, float(values[-1])

    def tangents(self, x: Floats) -> Rows:
        """The rows linearised at `x`. The last is the objective's gradient, without limits."""
        shift = self.curvature(x)
        entries = self._slopes * self._extended(x)[self._others]
        lb, ub = np.append(self.lb, -np.inf) + shift, np.append(self.ub, np.inf) + shift
        return self._pattern.rows(entries, lb, ub)

    def curvature(self, direction: Floats) -> Floats:
        """``d'Qd`` for each function."""
        return np.add.reduceat(self._terms(direction, 0.0), self._starts)

    def recedes(self, x: Floats, direction: Floats) -> bool:
        """Whether rows that hold at `x` hold all along the ray, while the objective falls without end."""
        tangents = self.tangents(x)
        curvatures, slopes = self._terms(direction, 0.0), tangents.values * direction[tangents.indices]
        trends = np.array([np.add.reduceat(curvatures, self._starts), tangents.reduce(np.add, slopes)])
        sizes = np.array(
            [np.add.reduceat(abs(curvatures), self._starts), tangents.reduce(np.add, abs(slopes))]
        )
        trends[np.abs(trends) <= 1e-11 * sizes] = 0.0
        leaves = ((trends[:, :-1] > 0) & (self.ub < np.inf)) | ((trends[:, :-1] < 0) & (self.lb > -np.inf))
        curvature, slope = trends[:, -1]
        return bool((curvature or slope) < 0 and not leaves.any())
