"""Seeded models that many tests share, and their optima by enumeration."""

import itertools

import numpy as np

import mipcallbacks as mc


def knapsack(items=12, rows=2, seed=0):
    rng = np.random.default_rng(seed)
    weights = rng.integers(10, 60, (rows, items))
    profits = weights.mean(axis=0).round() + rng.integers(0, 10, items)
    return mc.Model(profits, weights, row_ub=weights.sum(axis=1) // 2, ub=1, integer=True, sense="max")


def market_split(rows=5, seed=0):
    """Minimises the slack of equations over binaries: points are easy to find, a proof takes hours."""
    rng = np.random.default_rng(seed)
    items = 10 * (rows - 1)
    A = rng.integers(0, 100, (rows, items))
    target, binary = A.sum(axis=1) // 2, np.arange(items + 2 * rows) < items
    A = np.hstack([A, np.eye(rows), -np.eye(rows)])
    return mc.Model(1.0 * ~binary, A, target, target, ub=np.where(binary, 1, np.inf), integer=binary)


def best_by_enumeration(model, allowed=lambda x: True):
    """The optimum of a bounded all-integer model over the points that are `allowed`, or None."""
    ranges = [np.arange(lb, ub + 1) for lb, ub in zip(model.lb, model.ub)]
    points = np.array(list(itertools.product(*ranges)))
    activity = points @ model.A.toarray().T
    points = points[((activity >= model.row_lb) & (activity <= model.row_ub)).all(axis=1)]
    values = points @ model.c + model.offset
    order = np.argsort(values if model.sense == "min" else -values)
    return next((values[k] for k in order if allowed(points[k])), None)


def no_neighbours(node):
    """A lazy callback: of two adjacent binaries at most one is set."""
    both = np.flatnonzero(node.x[:-1] + node.x[1:] > 1.5)
    return [mc.Cut([j, j + 1], 1, ub=1) for j in both]


def has_no_neighbours(x):
    return not (x[:-1] + x[1:] > 1.5).any()
