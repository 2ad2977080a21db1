"""Seeded instances of the models that people write. They are easy, and fit the size-limited licences."""

import itertools

import numpy as np
from scipy.sparse.csgraph import connected_components

from .instance import INF, Instance, Switch


def make(seed):
    """The pattern's name and the instance. Consecutive seeds go through all patterns; most are small."""
    rng, pattern = np.random.default_rng([seed, 3]), PATTERNS[seed % len(PATTERNS)]
    skew = 8 if pattern in _SLOW else 3
    return pattern.__name__, pattern(rng, round(30 * 10 ** rng.random() ** skew))


def _at_most(size, most):
    """`size` mapped from 30 to 300 onto 30 to `most`, for a pattern that gets hard sooner."""
    return round(30 * (most / 30) ** np.log10(size / 30))


def _add_budgets(instance, rng, columns, usual, count, tightness):
    """Side rows that limit random sums of the variables `columns` to about their `usual` level."""
    for _ in range(count):
        a = instance.vector(columns, rng.integers(0, 9, len(columns)) * (rng.random(len(columns)) < 0.6))
        instance.side_rows.append((a, np.ceil((a[columns] * usual).sum() * rng.uniform(*tightness))))


def scheduling(rng, size):
    """Weighted start times on one machine, with release dates, and lags between some jobs."""
    jobs = int(np.ceil((np.sqrt(8 * _at_most(size, 40) + 1) - 1) / 2))
    length, weight = rng.integers(1, 10, (2, jobs))
    release = 5 * np.arange(jobs) + rng.integers(0, 6, jobs)
    pairs, horizon = list(itertools.combinations(range(jobs), 2)), release.max() + length.sum() + 10
    instance = Instance(np.r_[weight, np.zeros(len(pairs))], np.arange(jobs + len(pairs)) >= jobs, ub=1)
    instance.lb[:jobs], instance.ub[:jobs] = release, rng.choice([horizon, INF, INF, INF])
    for k, (i, j) in enumerate(pairs):
        for value, (first, second) in enumerate([(j, i), (i, j)]):
            a = instance.vector([first, second], [1, -1])
            instance.switches.append(Switch(jobs + k, value, a, -length[first], horizon))
    for i in rng.choice(jobs - 1, 3, replace=False):
        instance.side_rows.append((instance.vector([i, i + 1], [1, -1]), -length[i] - rng.integers(0, 4)))
    return instance


def lot_sizing(rng, size):
    """Production, stock and set-ups over time, with a store that is limited at first."""
    periods = -(-_at_most(size, 45) // 3)
    made, stock, setup = np.arange(3 * periods).reshape(3, periods)
    demand = rng.integers(1, 10, periods)
    c = np.r_[rng.integers(1, 4, periods), rng.uniform(1, 3, periods), rng.integers(5, 25, periods)]
    instance = Instance(c, np.arange(3 * periods) >= 2 * periods)
    instance.ub[setup] = 1
    for t in range(periods):
        a = instance.vector([made[t], stock[t]], [1, -1]) + instance.vector(stock[t - 1], t > 0)
        instance.rows.append((a, demand[t], demand[t]))
        instance.switches.append(Switch(setup[t], 0, instance.vector(made[t]), 0, demand[t:].sum()))
    instance.side_rows = [(instance.vector(j), rng.integers(1, 10)) for j in stock[: periods // 2]]
    return instance


def network(rng, size):
    """Flows from one source over arcs with fixed charges, and with capacities that arcs share."""
    count = -(-_at_most(size, 50) // 2)
    nodes = count // 3 + 2
    arcs = [(rng.integers(head), head) for head in range(1, nodes)]
    arcs += [rng.choice(nodes, 2, replace=False) for _ in range(count - len(arcs))]
    (tails, heads), demand = np.transpose(arcs), rng.integers(1, 8, nodes)
    c = np.r_[rng.uniform(1, 4, count), rng.integers(3, 20, count)]
    instance = Instance(c, np.arange(2 * count) >= count, ub=np.repeat([INF, 1], count))
    for v in range(1, nodes):
        instance.rows.append((np.r_[1.0 * (heads == v) - (tails == v), np.zeros(count)], *demand[[v, v]]))
    instance.switches = [Switch(count + k, 0, instance.vector(k), 0, demand.sum()) for k in range(count)]
    _add_budgets(instance, rng, np.arange(count), demand.sum() / count, 4, (1.3, 2.2))
    return instance


def facilities(rng, size):
    """Facility location with continuous flows, many ties, and budgets on the flows."""
    sites = int(rng.integers(3, 6))
    customers = -(-min(size, 295) // sites) - 1
    flows = sites + np.arange(sites * customers).reshape(customers, sites)
    c = np.r_[rng.integers(1, 4, sites), rng.integers(0, 3, flows.size)]
    instance = Instance(c, np.arange(len(c)) < sites, ub=1)
    instance.rows = [(instance.vector(own), 1, 1) for own in flows]
    if rng.random() < 0.5:
        instance.switches = [
            Switch(j, 0, instance.vector(own[j]), 0, 1) for own in flows for j in range(sites)
        ]
    else:
        for j, capacity in enumerate(rng.integers(customers // 3 + 1, customers, sites)):
            instance.rows.append((instance.vector(flows[:, j]) - instance.vector(j, capacity), -INF, 0))
    _add_budgets(instance, rng, flows.ravel(), 1 / sites, rng.integers(2, 12), (0.7, 1.1))
    return instance


def regression(rng, size):
    """Best-subset least squares, by residuals or by the Gram matrix. Some features exclude each other."""
    by_residuals = rng.random() < 0.7
    features, chosen = (6, int(rng.integers(2, 4))) if by_residuals else (15, 2)
    samples = _at_most(size, 60) - 2 * features if by_residuals else 60
    X = rng.normal(size=(samples, features))
    y = X @ (rng.normal(size=features) * 3 * 0.6 ** rng.permutation(features)) + rng.normal(size=samples)
    w, z, r = np.split(np.arange(2 * features + samples * by_residuals), [features, 2 * features])
    n = 2 * features + len(r)
    instance = Instance(np.zeros(n), np.isin(np.arange(n), z), lb=-INF)
    instance.lb[z], instance.ub[z], instance.Q = 0, 1, np.zeros((n, n))
    if by_residuals:
        instance.Q[r, r] = 1
        instance.rows = [(instance.vector([*w, k], [*a, -1]), b, b) for k, a, b in zip(r, X, y)]
    else:
        instance.Q[np.ix_(w, w)], instance.c[w], instance.offset = X.T @ X, -2 * X.T @ y, y @ y
    instance.measured[w] = rng.random() < 0.7  # or else the features change their unit with the responses
    instance.rows.append((instance.vector(z), -INF, chosen))
    instance.side_rows = [(instance.vector(rng.choice(z, 2, replace=False)), 1) for _ in range(3)]
    fits = []
    for count in range(1, chosen + 1):
        for subset in map(list, itertools.combinations(range(features), count)):
            weights = np.linalg.lstsq(X[:, subset], y, rcond=None)[0]
            x = instance.vector(w[subset], weights) + instance.vector(z[subset])
            x[r] = (X @ x[w] - y)[: len(r)]
            if all(a @ x <= ub for a, ub in instance.side_rows):
                fits.append(x)
    instance.points = sorted(fits, key=instance.objective)[:2]
    tight = np.ceil(1.5 * np.abs(np.array(fits)[:, w]).max())
    instance.switches = [Switch(z[j], 0, instance.vector(j, sign), 0, tight) for j in w for sign in (1, -1)]
    return instance


def knapsack(rng, size):
    """Items, single or in small numbers, under a capacity, budgets, and rows that balance the mix."""
    n, most = _at_most(size, 60), rng.choice([1, 1, 3])
    instance, weights = Instance(-rng.integers(10, 100, n), True, ub=most), rng.integers(5, 40, n) * 1.0
    instance.rows.append((weights, -INF, most * weights.sum() // 2))
    _add_budgets(instance, rng, np.arange(n), most, 2, (0.5, 0.7))
    balances = rng.integers(-9, 10, (3, n)) * 1.0
    instance.side_rows += [(a, most * (a.sum() + 20) // 2) for a in balances]
    return instance


def transport(rng, size):
    """A balanced transport problem with budgets: an LP, or one in general integers."""
    side = min(int(np.ceil(np.sqrt(size))), 17)
    routes, demand = np.arange(side * side).reshape(side, side), rng.integers(1, 10, side)
    instance = Instance(rng.uniform(1, 2, routes.size), size < 60 and rng.random() < 0.4)
    for own, amount in zip([*routes, *routes.T], [*demand, *demand[::-1]]):
        instance.rows.append((instance.vector(own), amount, amount))
    _add_budgets(instance, rng, routes.ravel(), demand.sum() / routes.size, 3, (0.8, 1.1))
    return instance


def benders(rng, size):
    """The master of uncapacitated facility location, with a cost variable and a cut for each customer."""
    sites = int(rng.integers(5, 9))
    customers = _at_most(size, 100) - sites
    distance = 20 * np.linalg.norm(rng.random((customers, 1, 2)) - rng.random((sites, 2)), axis=2)
    c = np.r_[rng.uniform(0.3, 1, sites) * customers, np.ones(customers)]
    instance = Instance(c, np.arange(len(c)) < sites, ub=np.repeat([1, INF], [sites, customers]))
    instance.rows.append((instance.vector(np.arange(sites)), 1, INF))

    def oracle(x):
        nearest = np.where(x[:sites] > 0.5, distance, distance.max()).min(axis=1)
        savings = np.maximum(nearest[:, None] - distance, 0)
        return list(zip(-np.hstack([savings, np.eye(customers)]), -nearest))

    opened = np.array(list(itertools.product([False, True], repeat=sites))[1:])
    plans = np.hstack([opened, np.where(opened[:, None], distance, INF).min(axis=2)])
    instance.oracle, instance.points = oracle, list(plans[np.argsort(plans @ c)[:2]])
    return instance


def subtours(rng, size):
    """A travelling salesman in the plane."""
    cities = int(np.ceil((np.sqrt(8 * _at_most(size, 190) + 1) + 1) / 2))
    place, (i, j) = rng.random((cities, 2)), np.triu_indices(cities, 1)
    instance = Instance(np.ceil(100 * np.linalg.norm(place[i] - place[j], axis=1)), True, ub=1)
    instance.rows = [(1.0 * ((i == city) | (j == city)), 2, 2) for city in range(cities)]

    def oracle(x):
        used = np.zeros((cities, cities))
        used[i, j] = x > 0.5
        count, label = connected_components(used, directed=False)
        parts = [label == k for k in range(count)] if count > 1 else []
        return [(1.0 * (part[i] & part[j]), part.sum() - 1) for part in parts]

    instance.oracle = oracle
    return instance


def eigenvalue(rng, _size):
    """The largest eigenvalue of a principal submatrix of order 2, by eigenvector cuts."""
    order = 7
    root, (i, j) = rng.normal(size=(order, order)) * rng.uniform(0.3, 1, (order, 1)), np.tril_indices(order)
    C, twice, z = root @ root.T, np.where(i == j, 1, 2), len(i) + np.arange(order)
    instance = Instance(np.r_[-twice * C[i, j], 0 * z], np.arange(z[-1] + 1) >= z[0], ub=1)
    instance.lb[: z[0]], instance.ub[: z[0]] = np.where(i == j, 0, -0.5), 1 / twice
    instance.rows = [(instance.vector(np.flatnonzero(i == j)), 1, 1), (instance.vector(z), 2, 2)]
    for k in range(len(i)):
        for end, sign in itertools.product({i[k], j[k]}, (1, -1)[: twice[k]]):
            instance.rows.append((instance.vector([k, z[end]], [sign, -1 / twice[k]]), -INF, 0))

    def oracle(x):
        X = np.zeros((order, order))
        X[i, j] = x[: z[0]]
        values, vectors = np.linalg.eigh(X)
        return [(np.r_[-twice * v[i] * v[j], 0 * z], 0) for v in vectors.T[values < -1e-5].round(8)]

    def point(pair):
        v = np.zeros(order)
        v[pair] = np.linalg.eigh(C[np.ix_(pair, pair)])[1][:, -1]
        return np.r_[v[i] * v[j], np.isin(np.arange(order), pair)]

    pairs = map(list, itertools.combinations(range(order), 2))
    instance.points = sorted(map(point, pairs), key=instance.objective)[:2]
    instance.oracle, instance.curved = oracle, True
    return instance


_SLOW = (scheduling, regression, knapsack, eigenvalue)
_QUICK = (lot_sizing, network, facilities, transport, benders, subtours)
#: The quick ones come more often, so that the campaign can afford many solves.
PATTERNS = (*_SLOW, *_QUICK, *_QUICK, facilities, transport)
