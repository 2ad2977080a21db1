"""Seeded multiplicative programs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..extend.checks import require_integers, seeded
from ..model import Model
from ._api import product_model

__all__ = ["FAMILIES", "example", "pml", "product_cover", "product_quadratic"]


def example() -> Model:
    """Example 5.1 of Ashtiani and Ferreira: ``(x0 + x1)(x0 - x1 + 7)``, which is least at (2, 8)."""
    A = [[2, 1], [1, 1], [-4, 1], [-2, -1], [-1, -2], [1, -1], [1, 0], [-1, -1], [-1, 1]]
    feasible = Model([0, 0], A, row_ub=[14, 10, 0, -6, -6, 3, 5, 0, 7], lb=-np.inf, name="example_5_1")
    return product_model([([1, 1], 0), ([1, -1], 7)], feasible)


def pml(n: int = 30, m: int = 20, p: int = 4, seed: int = 0) -> Model:
    """The family (P_ML): minimise the product of p forms ``c_i'x`` over ``A x >= b``, ``x >= 0``.

    A has m rows and n columns. All data are uniform on [0, 100].
    """
    random = seeded(seed, n=n, m=m, p=p)
    A, b, costs = (random.uniform(0, 100, shape) for shape in ((m, n), m, (p, n)))
    feasible = Model(np.zeros(n), A, row_lb=b, name=f"pml_{n}_{m}_{p}_{seed}")
    return product_model([(cost, 0.0) for cost in costs], feasible)


def product_cover(n: int = 30, m: int = 5, p: int = 3, seed: int = 0) -> Model:
    """A product of p costs over n binaries, which must cover a quarter of each of m knapsack rows."""
    random = seeded(seed, n=n, m=m, p=p)
    A, costs = (random.integers(1, 101, (rows, n)).astype(float) for rows in (m, p))
    name = f"product_cover_{n}_{m}_{p}_{seed}"
    feasible = Model(np.zeros(n), A, row_lb=np.ceil(A.sum(axis=1) / 4), ub=1, integer=True, name=name)
    return product_model([(cost, 0.0) for cost in costs], feasible)


def product_quadratic(n: int = 10, m: int = 5, p: int = 3, integers: int = 0, seed: int = 0) -> Model:
    """A product of p factors ``1 + |R_i (x - centre_i)|^2`` over m random rows in the box [0, 10].

    The first `integers` variables are integer.
    """
    random = seeded(seed, n=n, m=m, p=p)
    require_integers(0, integers=integers)
    A = random.uniform(-1, 1, (m, n))
    limits = A @ random.integers(3, 8, n) + random.uniform(0, 2, m)
    name = f"product_quadratic_{n}_{m}_{p}_{seed}"
    feasible = Model(np.zeros(n), A, row_ub=limits, ub=10, integer=np.arange(n) < integers, name=name)
    factors = []
    for _ in range(p):
        root, centre = random.normal(size=(n, n)) / n, random.uniform(0, 10, n)
        Q = root.T @ root
        factors.append((Q, -2 * Q @ centre, 1 + centre @ Q @ centre))
    return product_model(factors, feasible)


FAMILIES: dict[str, Callable[..., Model]] = {
    "pml": pml,
    "product_cover": product_cover,
    "product_quadratic": product_quadratic,
    "product_example": example,
}
