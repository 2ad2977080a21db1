"""The three families of Yu, Mitchell and Pang, as seeded generators of models in their standard form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..errors import OptionError
from ..extend import Floats
from ..extend.checks import require_integers, seeded
from ..model import Model
from ._forms import lpcc_model

__all__ = ["FAMILIES", "random_bilevel_qp", "random_inverse_qp", "random_lpcc"]


def random_lpcc(
    n: int = 2, m: int = 100, k: int = 20, rank: int = 30, density: float = 0.7, seed: int = 0
) -> Model:
    """A feasible LPCC with integer data; M is monotone, its symmetric part of that `rank` (Procedure 4)."""
    rng = seeded(seed, m=m)
    require_integers(0, n=n, k=k, rank=rank)
    if not 0 < density <= 1:
        raise OptionError(f"density must be above 0 and at most 1, not {density!r}")

    def draw(rows: int, columns: int) -> Floats:
        return rng.integers(-5, 7, (rows, columns)).astype(float) * (rng.random((rows, columns)) < density)

    x, y = rng.integers(0, 11, n), rng.integers(0, 11, m) * (np.arange(m) < m / 3)
    c, d = rng.integers(0, 11, n), rng.integers(0, 11, m)
    A, B, N, L = draw(k, n), draw(k, m), draw(m, n), draw(m, rank)
    skew = np.triu(rng.integers(-2, 3, (m, m)))
    M = L @ L.T + skew - skew.T
    b = A @ x + B @ y - rng.integers(1, 12, k)
    q = rng.integers(1, 12, m) * (np.arange(m) >= 2 * m / 3) - N @ x - M @ y
    return _named(lpcc_model(c, d, A, B, b, q, N, M), "lpcc", n, m, k, rank, density, seed)


def random_bilevel_qp(
    n: int = 50, leader_rows: int = 25, follower_rows: int = 50, rank: int = 25, seed: int = 0
) -> Model:
    """The optimality conditions of problem (14): the leader sets the `n` prices v of a convex QP in x.

    The variables are (x, v), the multipliers of ``Hx >= g`` and ``x >= 0``, and their slacks.
    """
    rng = seeded(seed, n=n)
    require_integers(0, leader_rows=leader_rows, follower_rows=follower_rows, rank=rank)
    cost, coupling, b = rng.random(2 * n), rng.random((leader_rows, 2 * n)), rng.random(leader_rows)
    H, g, L = rng.random((follower_rows, n)), rng.random(follower_rows), rng.uniform(-1, 1, (n, rank))
    normals, m = np.vstack([H, np.eye(n)]), follower_rows + n
    gradient = np.hstack([L @ L.T, np.eye(n)])
    A = np.vstack([coupling, -np.eye(n, 2 * n, n), gradient, -gradient])
    B = np.vstack([np.zeros((leader_rows + n, m)), -normals.T, normals.T])
    b, q = np.concatenate([b, -np.ones(n), np.zeros(2 * n)]), np.append(-g, np.zeros(n))
    model = lpcc_model(cost, np.zeros(m), A, B, b, q, np.hstack([normals, np.zeros((m, n))]), None)
    return _named(model, "bilevel", n, leader_rows, follower_rows, rank, seed)


def random_inverse_qp(m: int = 100, n: int = 75, seed: int = 0) -> Model:
    """Problem (16) for a QP with `m` rows and `n` variables, observed with standard normal noise.

    The variables are how far (x, b, c) lies above and below its observation, the multipliers and the slacks.
    """
    rng = seeded(seed, m=m, n=n)
    root = np.diag(rng.uniform(0.5, 1, n))
    for i in range(n):
        others = rng.choice(np.delete(np.arange(n), i), min(2, n - 1), replace=False)
        root[i, others] = rng.random(len(others))
    Q, A = root @ root.T, rng.random((m, n)) * (rng.random((m, n)) < 10 / n)
    x, active = rng.standard_normal(n), rng.random(m) < 0.5
    duals, slacks = rng.uniform(0, 10, m) * active, rng.uniform(0, 10, m) * ~active
    truth = [x, A @ x - slacks, A.T @ duals - Q @ x]
    box = np.concatenate([np.full(len(part), 10 * np.abs(part).max()) for part in truth])
    seen = np.concatenate(truth) + rng.standard_normal(len(box))

    same = sp.csr_array(sp.identity(len(box)))
    shift = sp.csr_array(sp.hstack([same, -same]))
    gradient = np.hstack([Q, np.zeros((n, m)), np.eye(n)])
    slack = np.hstack([A, -np.eye(m), np.zeros((m, n))])
    top = sp.vstack([shift, -shift, sp.csr_array(np.vstack([gradient, -gradient, 0 * slack])) @ shift])
    B = np.vstack([np.zeros((2 * len(box), m)), -A.T, A.T, -np.eye(m)])
    limits = [-box - seen, seen - box, -gradient @ seen, gradient @ seen, np.full(m, -10 * duals.max())]
    N = sp.csr_array(slack) @ shift
    model = lpcc_model(
        np.ones(2 * len(box)), np.zeros(m), top, B, np.concatenate(limits), slack @ seen, N, None
    )
    return _named(model, "inverse_qp", m, n, seed)


def _named(model: Model, *parts: object) -> Model:
    model.name = "_".join(map(str, parts))
    return model


FAMILIES: dict[str, Callable[..., Model]] = {
    "lpcc": random_lpcc,
    "bilevel": random_bilevel_qp,
    "inverse_qp": random_inverse_qp,
}
