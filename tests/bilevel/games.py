"""Small random bilevel programs, and their optima by enumeration of the leader."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc

INF = np.inf


def enumerated(model):
    """The optimum, or None, of a model whose leader's variables are few integers."""
    follower, n = model.follower, model.num_variables
    own, A = follower.variables, model.A.toarray()
    leader = np.delete(np.arange(n), own)
    sign, turn = (1 if sense == "min" else -1 for sense in (model.sense, follower.sense))
    limits, values = (model.lb[own], model.ub[own], model.integer[own]), []
    alone = ~A[:, own].any(axis=1)
    for choice in itertools.product(*(np.arange(model.lb[j], model.ub[j] + 1) for j in leader)):
        x = np.zeros(n)
        x[leader] = choice
        low, high = model.row_lb - A @ x, model.row_ub - A @ x
        if (low[alone] > 1e-9).any() or (high[alone] < -1e-9).any():
            continue
        cost = turn * (follower.c + _slope(follower.quadratic, x)[own])
        answer = _least(cost, A[follower.rows][:, own], low[follower.rows], high[follower.rows], *limits)
        if answer is not None:
            rows = np.vstack([A[:, own], cost]), np.append(low, -INF), np.append(high, cost @ answer + 1e-9)
            y = _least(sign * (model.c + _slope(model.quadratic_objective, x))[own], *rows, *limits)
            if y is not None:
                x[own] = y
                values.append(sign * model.objective_value(x))
    return sign * min(values) if values else None


def _slope(terms, x):
    return 0 * x if terms is None else 2 * terms.matrix(len(x)) @ x


def _least(c, A, low, high, lb, ub, integer):
    if not integer.all():
        rows, options = LinearConstraint(A, low, high), {"mip_rel_gap": 0, "presolve": False}
        return milp(c, constraints=rows, bounds=Bounds(lb, ub), integrality=integer, options=options).x
    points = np.array(list(itertools.product(*map(np.arange, lb, ub + 1))))
    points = points[((points @ A.T >= low - 1e-9) & (points @ A.T <= high + 1e-9)).all(axis=1)]
    return points[(points @ c).argmin()] if len(points) else None


def dense(seed, *, mixed=False, real=False, priced=False):
    """Two integers of the leader, three variables and three rows of the follower, and a coupling row."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-5, 6, (4, 5)) + real * rng.uniform(-0.4, 0.4, (4, 5))
    level = A @ rng.integers(0, 3, 5)
    low, high = level - [INF, 7.5, 6, INF], level + [5, INF, 6, 9]
    integer = np.arange(5) < 5 - mixed
    model = mc.Model(rng.integers(-5, 6, 5), A, low, high, [0, -1, 0, 0, -1], [3, 2, 3, 3, 2], integer)
    prices = {(0, 2): 1.0, (1, 3): -2.0} if priced else None
    model.set_follower([2, 3, 4], range(3), rng.integers(-5, 6, 3), ["min", "max"][seed % 2], prices)
    return model


def shared_resources(seed):
    """Both players draw on the same five resources, with integers up to 15."""
    rng = np.random.default_rng(seed)
    A = rng.integers(0, 50, (5, 5))
    model = mc.Model(rng.integers(-50, 20, 5), A, row_ub=rng.integers(300, 600, 5), ub=15, integer=True)
    model.set_follower([2, 3, 4], range(5), rng.integers(-50, 50, 3))
    return model


def mixed_resources(seed, n=60, k=24):
    """The larger kind, after Xu and Wang: half of the follower's variables are continuous."""
    rng = np.random.default_rng(seed)
    A, c = rng.integers(0, 11, (2 * k, 2 * n)), rng.integers(-50, 51, 2 * n)
    limits = np.r_[rng.integers(30, 131, k), rng.integers(10, 111, k)]
    integer = np.r_[np.ones(n, bool), rng.random(n) < 0.5]
    model = mc.Model(c, A, row_ub=limits, ub=np.repeat([10, 1500], n), integer=integer)
    model.set_follower(range(n, 2 * n), range(k, 2 * k), rng.integers(-50, 51, n))
    return model


def _switched(rng, c, B, low, high, ub, integer, cost, zero_sum):
    """The leader switches off some of five variables, in rows of any scale and either polarity."""
    (m, n), k = B.shape, 5
    targets, closes, scale = rng.permutation(n)[:k], rng.random(k) < 0.7, rng.choice([-2, 1, 0.5], k)
    links = np.hstack([np.diag(np.where(closes, 1, -1) * ub[targets]), np.eye(n)[targets]]) * scale[:, None]
    limit, price = closes * ub[targets] * scale, rng.integers(1, 4, k)
    model = mc.Model(
        np.append(np.zeros(k), -cost) if zero_sum else np.append(rng.integers(-2, 3, k), c),
        np.vstack(
            [np.hstack([np.zeros((m, k)), B]), links, np.append(np.where(closes, price, -price), [0] * n)]
        ),
        np.concatenate([low, np.where(scale < 0, limit, -INF), [-INF]]),
        np.concatenate([high, np.where(scale > 0, limit, INF), [4 - price[~closes].sum()]]),
        ub=np.append(np.ones(k), ub),
        integer=[True] * k + [integer] * n,
        offset=3.0,
    )
    model.set_follower(range(k, k + n), range(m + k), cost)
    return model


def packing(seed, *, integer=True, zero_sum=True):
    """Interdiction of a knapsack with one or two rows; every third has a row that forces items in."""
    rng, m = np.random.default_rng(seed), 1 + seed % 2
    B, low, high = rng.integers(1, 9, (m, 6)), [-INF] * m, rng.integers(9, 20, m)
    if seed % 3 == 2:
        B, low, high = np.vstack([B, rng.integers(0, 2, 6)]), [*low, 1], [*high, INF]
    ub, cost = rng.integers(1, 3, 6), rng.integers(-9, 2, 6)
    return _switched(rng, rng.integers(-5, 6, 6), B, low, high, ub, integer, cost, zero_sum)


ARCS = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 3), (1, 4), (2, 4), (3, 4)]
NETWORK = np.array([[(tail == v) - (head == v) for tail, head in ARCS] for v in range(5)], dtype=float)
SUPPLY = np.array([1.0, 0, 0, 0, -1])


def closures(seed, *, integer=False, zero_sum=True):
    """The leader closes arcs, and the follower takes the shortest path that is left."""
    rng = np.random.default_rng(seed)
    signs, (risk, cost) = rng.choice([-1, 1], 5), rng.integers(1, 10, (2, 9))
    B, supply = NETWORK * signs[:, None], SUPPLY * signs
    return _switched(rng, risk, B, supply, supply, np.ones(9), integer, cost, zero_sum)


def prices(seed, *, delays=False, integer=False):
    """The leader collects tolls of 0 to 3 on three arcs; or, with `delays`, lengthens the shortest path."""
    rng = np.random.default_rng(seed)
    cost, terms = rng.integers(1, 8, 9), {(k, 3 + e): 2.0 for k, e in enumerate(rng.permutation(9)[:3])}
    model = mc.Model(
        np.append(np.zeros(3), delays * cost),
        np.block([[np.zeros((5, 3)), NETWORK], [np.ones(3), np.zeros(9)]]),
        np.append(SUPPLY, 0),
        np.append(SUPPLY, 4),
        ub=[3] * 3 + [1] * 9,
        integer=[True] * 3 + [integer] * 9,
        sense="max",
    )
    model.set_quadratic_objective(terms)
    model.set_follower(range(3, 12), range(5), cost, Q=terms)
    return model


def capacities(seed):
    """The leader widens three arcs; the follower ships from two sources, in rows and columns of any scale."""
    rng = np.random.default_rng(seed)
    sources, scales, units = np.eye(5)[:, :2], rng.choice([-2, 1, 0.5], 5), rng.choice([1, 2, 0.5], 11)
    B, demand = np.hstack([NETWORK, -sources]) * scales[:, None], np.array([0, 0, -1, -1, -2]) * scales
    spare = np.arange(5) == seed % 7  # this node may get more than it needs
    low, high = np.where(spare & (scales > 0), -INF, demand), np.where(spare & (scales < 0), INF, demand)
    widened = np.eye(11)[rng.permutation(9)[:3]]
    model = mc.Model(
        np.append(rng.integers(0, 3, 3), rng.integers(-4, 9, 11) * units),
        np.block([[np.zeros((5, 3)), B * units], [-np.eye(3), widened * units]]),
        np.append(low, [-INF] * 3),
        np.append(high, [0.5] * 3),
        ub=np.append([2] * 3, 3 / units),
        integer=np.arange(14) < 3,
    )
    cost = np.append(rng.integers(-2, 6, 9) * (seed % 2), rng.integers(-3, 12, 2))
    model.set_follower(range(3, 14), range(8), cost * units)
    return model


def sparse(seed, n=25):
    """Two continuous players of n variables each, with about four of each in a row."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-5, 10, (15, 2 * n)) * (rng.random((15, 2 * n)) < 4 / n)
    model = mc.Model(rng.integers(-10, 10, 2 * n), A, row_ub=A @ rng.uniform(0, 5, 2 * n) + 5, ub=10)
    model.set_follower(range(n, 2 * n), range(15), rng.integers(-10, 5, n))
    return model
