"""Models with second-order cones alone, in the forms in which their fields state them."""

import numpy as np

import mipcallbacks as mc


def portfolio(n, seed):
    """The best return from a fifth of n assets, with least holdings and a limit on the risk."""
    rng, eye, zero = np.random.default_rng(seed), np.eye(n), np.zeros(n)
    loadings = rng.normal(0, 0.1, (n // 2, n)) + 0.03
    root = np.linalg.cholesky(loadings.T @ loadings / 5 + np.diag(rng.uniform(0.002, 0.02, n))).T
    model = mc.Model(
        np.r_[rng.uniform(0.02, 0.12, n), zero], ub=1, integer=np.arange(2 * n) >= n, sense="max"
    )
    model.add_rows(np.r_[zero + 1, zero], 1, 1)
    model.add_rows(np.r_[zero, zero + 1], ub=n // 5)
    model.add_rows(np.block([[eye, -eye], [-eye, 0.03 * eye]]), ub=0)
    model.add_cone(np.c_[root, 0 * eye], zero, np.r_[zero, zero], 1.1 * np.linalg.norm(root.mean(axis=1)))
    return model


def best_subset(n, seed):
    """Least squares with at most n / 5 of n coefficients."""
    rng, eye, zero = np.random.default_rng(seed), np.eye(n), np.zeros(n)
    A = rng.normal(size=(2 * n, n)) + 0.5 * rng.normal(size=(2 * n, 1))
    b = A[:, : n // 3] @ rng.uniform(-1, 1, n // 3) + rng.normal(size=2 * n)
    integer = np.r_[zero, zero + 1, 0] > 0
    model = mc.Model(np.r_[zero, zero, 1], lb=np.r_[zero - 2, zero, 0], integer=integer)
    model.ub[:-1] = np.r_[zero + 2, zero + 1]
    model.add_rows(np.c_[np.block([[eye, -2 * eye], [-eye, -2 * eye]]), np.zeros(2 * n)], ub=0)
    model.add_rows(np.r_[zero, zero + 1, 0], ub=n // 5)
    model.add_cone(np.c_[A, np.zeros((2 * n, n + 1))], -b, {2 * n: 1})
    return model


def closest_vector(n, seed):
    """The point of a lattice that is nearest to a given one."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n + 4, n))
    model = mc.Model(np.eye(n + 1)[n], lb=-10, ub=np.r_[np.full(n, 10), np.inf], integer=np.arange(n + 1) < n)
    model.add_cone(np.c_[A, np.zeros(n + 4)], -A @ rng.uniform(-3, 3, n), {n: 1})
    return model


def robust_knapsack(n, seed):
    """Five knapsack rows, each with an ellipsoid of uncertain weights."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(10, 50, (5, n))
    model = mc.Model(weights.mean(axis=0) + rng.uniform(0, 20, n), ub=1, integer=True, sense="max")
    for row in weights:
        model.add_cone(np.diag(row * rng.uniform(0.2, 1, n)), np.zeros(n), -row, row.sum() / 2)
    return model


def weber(n, seed):
    """Place two depots in the plane, so that n customers are in sum as near as can be to one of them."""
    sites, width = np.random.default_rng(seed).uniform(size=(n, 2)), 4 + 2 * n
    unit = np.eye(width)
    model = mc.Model(unit[4 : 4 + n].sum(axis=0), ub=1.5, integer=np.arange(width) >= 4 + n)
    model.ub[4 + n :], model.lb[-1] = 1, 1
    for site, distance, side in zip(sites, unit[4:], unit[4 + n :]):
        model.add_cone(unit[:2], -site, distance + 1.5 * side)
        model.add_cone(unit[2:4], -site, distance - 1.5 * side, 1.5)
    return model


def pooled_stock(n, seed):
    """Assign n shops to five warehouses, whose safety stock grows with the root of the pooled variance."""
    rng, k = np.random.default_rng(seed), 5
    transport = np.linalg.norm(rng.uniform(size=(k, 1, 2)) - rng.uniform(size=(n, 2)), axis=2)
    width, spread = k * n + 2 * k, rng.uniform(0.5, 2, n)
    cost = np.r_[transport.ravel(), rng.uniform(0.5, 1, k), np.full(k, 0.7)]
    model = mc.Model(
        cost, ub=np.r_[np.ones(width - k), np.full(k, np.inf)], integer=np.arange(width) < width - k
    )
    serves = np.eye(width)[: k * n].reshape(k, n, width)
    model.add_rows(serves.sum(axis=0), 1, 1)
    for i in range(k):
        model.add_rows(serves[i] - np.eye(width)[k * n + i], ub=0)
        model.add_cone(spread[:, None] * serves[i], np.zeros(n), {width - k + i: 1})
    return model


#: Each with a size that the solvers' free licences take.
FAMILIES = {
    portfolio: 30,
    best_subset: 25,
    closest_vector: 16,
    robust_knapsack: 24,
    weber: 12,
    pooled_stock: 14,
}
