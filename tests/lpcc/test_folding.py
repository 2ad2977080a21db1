"""Inverse QPs in many spellings, and other piecewise-linear costs, against enumeration of their pieces."""

import functools
import math

import numpy as np
import pytest
import scipy.sparse as sp
from lpcc.oracle import assert_answer, enumerate_pieces, general_lpcc

import mipcallbacks as mc
from mipcallbacks.lpcc import Options, _piecewise, _prepare, _tableau_search
from mipcallbacks.lpcc._curve import Curve, Improper
from mipcallbacks.lpcc.generators import random_inverse_qp

#: Without a first point, the search has to find the optimum as well as prove it.
UNAIDED = Options(recovery=False)


def add_row(model, terms, lb=-math.inf, ub=math.inf):
    row = np.zeros((1, model.num_variables))
    row[0, list(terms)] = list(terms.values())
    model.add_rows(row, lb, ub)


def split(model, j, seen, rng, ub=math.inf):
    up, down = model.add_variables(2, c=rng.uniform(0.3, 3, 2), ub=ub)
    add_row(model, {j: 1, up: -1, down: 1}, seen, seen)


def epigraph(model, j, seen, rng, lb=-math.inf, ub=math.inf):
    [z] = model.add_variables(1, c=1, lb=lb, ub=ub)
    for sign in (1, -1):
        add_row(model, {j: sign, z: 1}, lb=sign * seen)


def epigraph_with_slacks(model, j, seen, rng):
    z, *slacks = model.add_variables(3, c=[1, 0, 0])
    for sign, slack in zip((1, -1), slacks):
        add_row(model, {j: sign, z: 1, slack: -1}, sign * seen, sign * seen)


def dead_zone_and_steeper_tails(model, j, seen, rng):
    [z] = model.add_variables(1, c=1)
    for sign in (1, -1):
        for slope, width in ((1, 0.1), (3, 0.6)):
            add_row(model, {j: sign * slope, z: -1}, ub=slope * (sign * seen + width))


def steps(model, j, seen, rng):
    parts = model.add_variables(4, c=[1, 2, 1, 2], ub=[0.3, math.inf, 0.5, math.inf])
    add_row(model, {j: 1, **dict(zip(parts, [-1, -1, 1, 1]))}, seen, seen)


LOSSES = {
    "weighted": split,
    "far bounds": functools.partial(split, ub=1e13),
    "far bounds on the epigraph": functools.partial(epigraph, lb=-1e12, ub=1e12),
    "epigraph": epigraph,
    "bounded epigraph": functools.partial(epigraph, lb=0.05, ub=6),
    "slacks": epigraph_with_slacks,
    "dead zone": dead_zone_and_steeper_tails,
    "steps": steps,
}
EXTRAS = ("coupled", "known b", "known c", "far box", "largest deviation of x", "linear program")


def inverse_qp(loss, seed, m=7, n=3, extra=None):
    """Variables x, b, c, the multipliers and the slacks; `loss` prices each observed one."""
    rng = np.random.default_rng(seed)
    root, A, x = rng.normal(size=(n, n)), rng.normal(size=(m, n)), rng.normal(size=n)
    Q, active = root @ root.T * (extra != "linear program"), rng.random(m) < 0.4
    duals, slacks = rng.uniform(0, 3, m) * active, rng.uniform(0, 3, m) * ~active
    truth = np.concatenate([x, A @ x - slacks, A.T @ duals - Q @ x])
    seen = truth + 1.5 * rng.normal(size=len(truth))
    model = mc.Model(np.zeros(len(seen)), lb=-math.inf)
    model.add_complementarity(model.add_variables(m, ub=[math.inf, 4][seed % 2]), model.add_variables(m))
    model.add_rows(np.hstack([Q, np.zeros((n, m)), np.eye(n), -A.T, np.zeros((n, m))]), 0, 0)
    model.add_rows(np.hstack([A, -np.eye(m), np.zeros((m, n + m)), -np.eye(m)]), 0, 0)
    known = {"known b": range(n, n + m), "known c": range(n + m, len(seen))}.get(extra, [])
    model.lb[known] = model.ub[known] = truth[known]
    for j, value in enumerate(seen):
        LOSSES[loss](model, j, value, rng)
    if extra == "far box":
        model.lb, model.ub = np.maximum(model.lb, -1e12), np.minimum(model.ub, 1e12)
    if extra == "coupled":
        add_row(model, {0: 1, n: 2, n + 1: -1, n + m: 1}, lb=seen[[0, n, n + 1, n + m]] @ [1, 2, -1, 1] + 1)
    if extra == "largest deviation of x":
        [z] = model.add_variables(1, c=2)
        for j, sign in np.ndindex(n, 2):
            add_row(model, {j: (-1) ** sign, z: 1}, lb=(-1) ** sign * seen[j])
    return model


def disguised(model, seed, decades=2):
    """The same problem in another order and other units, with rows negated and the pairs' sides swapped."""
    rng = np.random.default_rng(seed)
    down, across = (rng.permutation(size) for size in model.A.shape)
    rows, units = (10 ** rng.uniform(-decades, decades, size) for size in model.A.shape)
    rows *= rng.choice([-1, 1], len(rows))
    A = sp.diags(rows) @ model.A[down][:, across] @ sp.diags(units)
    limits = np.sort([model.row_lb[down] * rows, model.row_ub[down] * rows], axis=0)
    bounds = model.lb[across] / units, model.ub[across] / units
    twin = mc.Model(model.c[across] * units, A, *limits, *bounds, sense=model.sense, offset=model.offset)
    twin.add_complementarity(*rng.permuted(np.argsort(across)[model.complementarities], axis=1).T)
    return twin


@functools.cache
def solved(*arguments, **more):
    model = inverse_qp(*arguments, **more)
    return model, *enumerate_pieces(model)


def check(model, status, value, backend="scip", options=UNAIDED):
    """The answer is right, and no dictionary had to be rebuilt for it."""
    result = mc.solve(model, backend, threads=1, options=options)
    assert_answer(model, result, status, value)
    assert result.statistics.counts.get("dictionaries", 0) <= 1
    return result


@pytest.mark.parametrize("loss", LOSSES)
def test_every_spelling_leaves_only_x_and_the_multipliers(backend, loss):
    for seed in range(2):
        model, *answer = solved(loss, seed)
        for twin in (model, disguised(model, seed)):
            counts = check(twin, *answer, backend).statistics.counts
            assert model.num_variables - counts["folded variables"] == 3 + 7


@pytest.mark.parametrize("extra", EXTRAS)
def test_other_inverse_problems(extra):
    for seed in range(2):
        model, *answer = solved("weighted", seed, extra=extra)
        for twin in (model, disguised(model, seed)):
            assert check(twin, *answer).statistics.counts["folded variables"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("extra", [None, *EXTRAS])
@pytest.mark.parametrize("loss", LOSSES)
def test_many_inverse_problems(loss, extra):
    for seed in range(2, 8):
        model, *answer = solved(loss, seed, m=4 + seed, n=1 + seed % 4, extra=extra)
        check(disguised(model, seed), *answer)


def with_soft_rows(seed):
    """Any LPCC, with rows that may be broken at a price, and with multiples of some rows and columns."""
    rng, model = np.random.default_rng(seed), general_lpcc(seed)
    k, n = model.A.shape
    sign = 1 if model.sense == "min" else -1
    soft, copied = np.eye(k)[:, rng.integers(0, k, 5)] * rng.choice([-2, 1], 5), rng.integers(0, n, 2)
    A = np.hstack([model.A.toarray(), soft, model.A.toarray()[:, copied] * [-1, 2]])
    c = np.concatenate([model.c, sign * rng.integers(1, 6, 5), rng.integers(-3, 4, 2)])
    ub = np.concatenate([np.minimum(model.ub, 12), rng.choice([1, 3, math.inf], 5), [2, 2]])
    limits = np.append(model.row_lb, -math.inf), np.append(model.row_ub, 3 * model.row_ub[0] - seed % 2)
    lb = np.append(np.maximum(model.lb, -12), np.zeros(7))
    twin = mc.Model(c, np.vstack([A, 3 * A[0]]), *limits, lb, ub, sense=model.sense, offset=7)
    twin.add_complementarity(*model.complementarities.T)
    for member in range(n, n + seed % 3):
        twin.add_complementarity(member, member - n)
    return twin


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.slow)])
def test_members_and_costs_of_any_shape(monkeypatch, seeds):
    monkeypatch.setattr(_prepare, "_FOLDED", math.inf)
    monkeypatch.setattr(_prepare, "convexify", lambda *_: None)
    folded = 0
    for seed in seeds:
        model = with_soft_rows(seed)
        folded += "folded variables" in check(model, *enumerate_pieces(model)).statistics.counts
    assert folded > len(seeds) / 2


@functools.cache
def larger():
    model = random_inverse_qp(30, 12, seed=3)
    result = mc.solve(model, "scip", method="native", gap=1e-7)
    assert result.status == "optimal"
    return model, result.objective


def test_the_tree_does_not_depend_on_units_or_order():
    model, value = larger()
    nodes = [
        check(twin, "optimal", value, options=None).nodes
        for twin in (model, *(disguised(model, k) for k in range(3)))
    ]
    assert min(nodes) > 30 and max(nodes) < 1.5 * min(nodes)


@pytest.mark.parametrize("size", [1e-3, 1e5])
def test_observations_of_any_size(size):
    model, value = larger()
    twin = mc.Model(model.c / size, model.A, model.row_lb * size, model.row_ub * size)
    twin.add_complementarity(*model.complementarities.T)
    check(twin, "optimal", value)


def test_a_node_limit_leaves_valid_bounds():
    model, value = larger()
    result = mc.solve(model, "scip", threads=1, node_limit=5)
    assert result.status == "node_limit" and result.bound <= value <= result.objective + 1e-6


def test_depth_first_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(_tableau_search, "_MEMORY", 0)
    model, value = larger()
    check(model, "optimal", value)


@pytest.mark.parametrize("growth", [1e-3, 5])
def test_inaccurate_dictionaries_are_survived(monkeypatch, growth):
    monkeypatch.setattr(_piecewise, "GROWTH", growth)
    model, *answer = solved("weighted", 1)
    result = mc.solve(model, "scip", threads=1, options=UNAIDED)
    assert_answer(model, result, *answer)
    assert result.statistics.counts["dictionaries"] > 1


def test_sums_and_shares_of_curves_on_a_grid():
    """All corners are integers, so a grid holds the best way to share."""
    rng, grid = np.random.default_rng(0), range(-30, 31)

    def draw():
        points, slopes = (sorted(rng.choice(11, k, replace=False) - 5.0) for k in (2, 3))
        first, last = rng.choice([slopes[0], -math.inf]), rng.choice([slopes[2], math.inf])
        return Curve(points, [first, slopes[1], last], rng.integers(-3, 4))

    for _ in range(30):
        f, g = draw(), draw()
        for x in range(-9, 10, 3):
            assert f.stretched(-2, 3)(-2 * x) == 3 * f(x)
            try:
                assert f.plus(g)(x) == f(x) + g(x)
            except Improper:
                assert all(f(y) + g(y) == math.inf for y in grid)
            try:
                assert f.shared(g)(x) == min(f(y) + g(x - y) for y in grid)
            except Improper:
                assert min(f(y) + g(-y) for y in (-1e6, 1e6)) < -1e5
