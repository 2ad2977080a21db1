"""Seeded random models, their twins in the vendors' own APIs, and a comparison of models."""

import math

import numpy as np
import pytest

import mipcallbacks as mc

inf = math.inf
ALGEBRAIC = ("quadratic", "sos", "indicators", "semicontinuous")
AWKWARD = [
    *("a b", "a_b", "", " ", "1st", "e5", "E", "free", "End", "st", "inf", "x[1,2]", "x(1,2)", "a-b", "a:b"),
    *("größe", "流量", "two\nlines", "back\\slash", "*star", "$5", "'MARKER'", "S1", "obj", "RHS", "n" * 300),
    *("_pair_0", "r_upper_", "NAME", "BOUND", "ENDATA", "a<=b", ".5", "OBJSENSE", "nan", "Constant"),
]


def numbers(rng, size):
    """Nonzero, of either sign, from 1e-4 to 1e5, with few enough digits for any writer."""
    wide = rng.integers(1, 1000, size) * 10.0 ** rng.integers(-4, 3, size)
    plain = np.where(rng.random(size) < 0.5, rng.integers(1, 4, size), wide)
    return np.array([float(f"{value:.6g}") for value in plain * rng.choice([-1, 1], size)])


def limits(rng, ranges):
    low, high = np.sort(numbers(rng, 2) * (rng.random(2) < 0.8)).tolist()
    return [(-inf, high), (low, inf), (low, low), (low, high)][rng.integers(3 + ranges)]


def random_model(seed, features=ALGEBRAIC, ranges=True):
    """A model with every kind of bound and row, and some of each of `features`. It need not be feasible."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(4, 25)), int(rng.integers(0, 8))

    def terms():
        picked = rng.choice(n, rng.integers(1, n + 1), replace=False)
        return dict(zip(picked.tolist(), numbers(rng, len(picked))))

    def products():
        pairs = rng.integers(0, n, (rng.integers(1, 8), 2))
        return dict(zip(map(tuple, np.sort(pairs).tolist()), numbers(rng, len(pairs))))

    def some(feature):
        return range(rng.integers(3) if feature in features else 0)

    kinds = np.append(["B"], rng.choice(list("CCCIB" + "SN" * ("semicontinuous" in features)), n - 1))
    bounds = [[limits(rng, True), (0, inf), (-inf, inf)][rng.choice(3, p=[0.6, 0.3, 0.1])] for _ in range(n)]
    lb, ub = np.array(bounds).T
    lb, ub = np.where(kinds == "I", np.floor(lb), lb), np.where(kinds == "I", np.ceil(ub), ub)
    semi = np.isin(kinds, ["S", "N"])
    lb[kinds == "B"], ub[kinds == "B"], lb[semi], ub[semi] = 0, 1, 2, rng.integers(3, 50)
    model = mc.Model(
        numbers(rng, n) * (rng.random(n) < 0.8),
        lb=lb,
        ub=ub,
        integer=np.isin(kinds, ["B", "I", "N"]),
        sense=rng.choice(["min", "max"]).item(),
        offset=numbers(rng, 1)[0] * rng.integers(2),
        semicontinuous=semi,
        names=[rng.choice(["x", "flow_", "y.a", "z#"]) + str(j) for j in range(n)],
        name="random",
    )
    for k in range(m):
        model.add_rows(terms(), *limits(rng, ranges), names=[f"row{k}"])
    if some("quadratic"):
        model.set_quadratic_objective(products())
    for k in some("quadratic"):
        linear = terms() if rng.random() < 0.7 else None
        model.add_quadratic_row(products(), linear, *limits(rng, False), f"quad{k}")
    for _ in some("sos"):
        members = rng.choice(n, 3, replace=False)
        model.add_sos(rng.integers(1, 3), members, rng.choice(50, 3, replace=False) + 1)
    for k in some("indicators"):
        model.add_indicator(0, terms(), *limits(rng, False), int(rng.integers(2)), f"when{k}")
    for _ in some("products"):
        model.add_product(*rng.integers(0, n, 3))
    for _ in some("pairs"):
        pair = rng.choice(n, 2, replace=False)
        model.lb[pair], model.ub[pair] = np.maximum(model.lb[pair], 0), np.abs(model.ub[pair])
        model.add_complementarity(*pair)
    for _ in some("psd"):
        order = int(rng.integers(1, 5))
        halves = [numbers(rng, order**2).reshape(order, order) * (rng.random() < 0.7) for _ in range(n + 1)]
        F0, *F = (half + half.T for half in halves)
        model.add_psd(F0, F, rank_one=bool(rng.integers(2)))
    for _ in some("cones"):
        model.add_cone(numbers(rng, 2 * n).reshape(2, n), numbers(rng, 2), terms(), numbers(rng, 1)[0])
    return model


def awkward_model():
    """A chain of rows over variables whose names would break a file."""
    n = len(AWKWARD)
    A, integer = np.eye(n) + np.eye(n, k=1), np.arange(n) % 2
    return mc.Model(np.arange(n) + 1, A, 1, ub=3, integer=integer, offset=2, names=AWKWARD, row_names=AWKWARD)


def _kinds(model):
    binary = model.integer & (model.lb == 0) & (model.ub == 1)
    return np.where(binary, "B", np.array(list("CISN"))[model.integer + 2 * model.semicontinuous]).tolist()


def _sum(x, linear=None, quadratic=None):
    """An expression made with the vendor's own operators."""
    total = 0 * x[0]
    if linear is not None:
        total = sum((float(a) * x[j] for j, a in zip(linear.indices, linear.values)), total)
    if quadratic is not None:
        triples = zip(quadratic.first, quadratic.second, quadratic.values)
        total = sum((float(a) * x[i] * x[j] for i, j, a in triples), total)
    return total


def _objective(model, x):
    return sum(float(a) * x[j] for j, a in enumerate(model.c)) + _sum(x, None, model.quadratic_objective)


def _compared(left, lb, ub):
    return left == lb if lb == ub else left <= ub if lb == -inf else left >= lb


def _rows(model, x):
    for r, row in enumerate(model.A.toarray().tolist()):
        left = sum(a * x[j] for j, a in enumerate(row) if a)
        yield left, float(model.row_lb[r]), float(model.row_ub[r]), model.row_names[r]


def in_gurobipy(model, env):
    gp = pytest.importorskip("gurobipy")
    twin = gp.Model(model.name, env)
    columns = zip(model.lb, model.ub, _kinds(model), model.names)
    x = [twin.addVar(lb, ub, 0, kind, name) for lb, ub, kind, name in columns]
    twin.setObjective(_objective(model, x) + model.offset, -1 if model.sense == "max" else 1)
    for left, lb, ub, name in _rows(model, x):
        twin.addConstr(_compared(left, lb, ub), name)
    for row in model.quadratic_rows:
        twin.addConstr(_compared(_sum(x, row.linear, row.quadratic), row.lb, row.ub), row.name)
    for row in model.indicators:
        consequence = _compared(_sum(x, row.linear), row.lb, row.ub)
        twin.addConstr((x[row.binary] == row.value) >> consequence, row.name)
    for sos in model.sos:
        twin.addSOS(sos.kind, [x[j] for j in sos.indices], sos.weights.tolist())
    return twin


def in_docplex(model):
    twin = pytest.importorskip("docplex.mp.model").Model(model.name)
    makers = {
        "B": lambda lb, ub, name: twin.binary_var(name),
        "C": twin.continuous_var,
        "I": twin.integer_var,
        "S": twin.semicontinuous_var,
        "N": twin.semiinteger_var,
    }
    columns = zip(np.maximum(model.lb, -1e20), np.minimum(model.ub, 1e20), _kinds(model), model.names)
    x = [makers[kind](float(lb), float(ub), name) for lb, ub, kind, name in columns]
    twin.set_objective(model.sense, _objective(model, x) + model.offset)
    for left, lb, ub, name in _rows(model, x):
        if -inf < lb < ub < inf:
            twin.add_range(lb, left, ub, name)
        else:
            twin.add_constraint(_compared(left, lb, ub), name)
    for row in model.quadratic_rows:
        twin.add_constraint(_compared(_sum(x, row.linear, row.quadratic), row.lb, row.ub), row.name)
    for row in model.indicators:
        consequence = _compared(_sum(x, row.linear), row.lb, row.ub)
        twin.add_indicator(x[row.binary], consequence, row.value, row.name)
    for sos in model.sos:
        twin.add_sos([x[j] for j in sos.indices], sos.kind, sos.weights.tolist())
    return twin


def content(model, digits=17):
    """What `model` says, by variable name, so that the order of variables and rows does not count."""
    names = [model.variable_name(j) for j in range(model.num_variables)]

    def rounded(*values):
        return [float(f"{value:.{digits}g}") for value in values]

    def linear(indices, values):
        return sorted((names[j], *rounded(a)) for j, a in zip(indices, values) if a)

    def quadratic(terms):
        triples = zip(terms.first, terms.second, terms.values) if terms else ()
        return sorted((sorted([names[i], names[j]]), *rounded(a)) for i, j, a in triples)

    def dense(A):
        return [linear(range(len(row)), row) for row in A.toarray()]

    def limited(row):
        return linear(row.linear.indices, row.linear.values), rounded(row.lb, row.ub)

    def entries(block):
        listed = zip(block.variables, block.rows.tolist(), block.columns.tolist(), block.values)
        return sorted(([*names, ""][j], row, column, *rounded(a)) for j, row, column, a in listed)

    columns = zip(model.c, model.lb, model.ub, model.integer, model.semicontinuous)
    return {
        "objective": (model.sense, rounded(model.offset), quadratic(model.quadratic_objective)),
        "variables": {name: rounded(*map(float, column)) for name, column in zip(names, columns)},
        "rows": sorted(zip(dense(model.A), map(rounded, model.row_lb, model.row_ub))),
        "quadratic rows": sorted((quadratic(row.quadratic), limited(row)) for row in model.quadratic_rows),
        "indicators": sorted((names[row.binary], row.value, limited(row)) for row in model.indicators),
        "sos": sorted((sos.kind, [names[j] for j in sos.indices]) for sos in model.sos),
        "products": sorted((names[k], sorted([names[i], names[j]])) for k, i, j in model.products),
        "pairs": sorted([names[i], names[j]] for i, j in model.complementarities),
        "psd": [(block.size, block.rank_one, entries(block)) for block in model.psd_blocks],
        "cones": [(dense(cone.matrix), rounded(*cone.constant)) for cone in model.cones],
        "follower": model.follower and {key: str(value) for key, value in vars(model.follower).items()},
    }


def random_lpcc(seed):
    """A model in the layout of the LPCC format."""
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers([0, 1, 0], 5).tolist()

    def matrix(rows, columns):
        return (numbers(rng, rows * columns) * (rng.random(rows * columns) < 0.6)).reshape(rows, columns)

    top, bottom = np.hstack([matrix(k, n + m), np.zeros((k, m))]), np.hstack([matrix(m, n + m), np.eye(m)])
    model = mc.Model(np.append(numbers(rng, n + m), np.zeros(m)), sense=rng.choice(["min", "max"]).item())
    for row in top:
        model.add_rows(row, *limits(rng, True))
    q = numbers(rng, m)
    model.add_rows(bottom, q, q)
    model.ub[: n + m] = rng.choice([inf, inf, 7.5], n + m)
    model.add_complementarity(n + np.arange(m), n + m + np.arange(m))
    return model
