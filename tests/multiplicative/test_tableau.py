"""The search for many factors, its simplex method, and the rows that monotonicity gives."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import mipcallbacks as mc
from mipcallbacks.multiplicative import Options, _tableau_search, generators
from mipcallbacks.multiplicative._monotone import _cut
from mipcallbacks.multiplicative._simplex import Vertices

TABLEAU = Options(search="tableau")


def costs(model):
    return np.array([factor.linear.dense(model.num_variables) for factor in model.factors])


def ran(result):
    """Whether a search of ours branched, and no other had to follow."""
    return result.nodes > 1 and result.statistics.tree != "vendor" and "deepest" not in result.statistics.cuts


def test_a_batch_of_lps_agrees_with_highs_from_any_basis():
    random, count = np.random.default_rng(0), 30
    G = np.pad(random.integers(-2, 4, (9, 6)).astype(float), (1, 0))
    bases, verdicts = np.zeros((count, 2, 0), dtype=int), set()
    for _ in range(3):
        c = np.pad(random.uniform(0.1, 1, (count, 6)), [(0, 0), (1, 0)])
        h = np.pad(random.uniform(-6, 5, (count, 9)), [(0, 0), (1, 0)])
        h[::3, 1] = 1e3
        vertices = Vertices.of(G, bases)
        bounds, ended = vertices.solve(c, h, np.full(count, 1e3), np.full(count, 50.0), lambda _: None)
        optima = [linprog(*lp).fun for lp in zip(c, [-G] * count, -h)]
        optima = np.minimum([50 if value is None else value for value in optima], 50)
        assert ended.all()
        assert np.minimum(bounds, 50) == pytest.approx(optima, abs=1e-7)
        bases, verdicts = vertices.bases(), verdicts | set(optima < 50)
    assert verdicts == {False, True}


def test_a_singular_basis_starts_from_the_origin():
    vertices = Vertices.of(
        np.pad(np.ones((2, 2)), (1, 0)), [np.array([[1, 2], [1, 2]]), np.array([[1], [2]])]
    )
    assert vertices.points(np.array([[0, 3.0, 1]] * 2)).tolist() == [[0, 0, 0], [0, 0, 3]]


@pytest.mark.parametrize("seed", range(6))
def test_a_concavity_cut_keeps_every_good_point(seed):
    random = np.random.default_rng(seed)
    C, exponents = random.uniform(-0.1 * (seed % 2), 1, (5, 4)) * [1, -1, 1, 1], random.uniform(0.5, 2, 5)
    lb, ub, d = np.array([0, -3, 1, 0.0]), np.array([4, 0, 5, 2.0]), np.full(5, 1.0 + seed % 2)
    points = random.uniform(lb, ub, (2000, 4))
    values = np.log(points @ C.T + d) @ exponents
    level = np.quantile(values, 0.1)
    row = _cut(C, d, lb, ub, exponents, level)
    kept = np.array([row.violation(x)[0] <= 0 for x in points])
    assert kept[values <= level].all() and kept.mean() < 0.7


def test_many_factors_agree_with_vertices(backend, agrees):
    for seed in range(2):
        model = generators.pml(10, 6, 10, seed)
        result = mc.solve(model, backend)
        agrees(result, mc.solve(model, backend, options=Options(search="vertices")).objective)
        assert ran(result)


@pytest.mark.parametrize("spelling", ["equations", "inequalities", "units", "free"])
def test_the_spelling_of_a_model_changes_little(backend, spelling, agrees):
    model, random = generators.pml(15, 10, 11, seed=1), np.random.default_rng(0)
    A, b, C = model.A.toarray(), model.row_lb, costs(model)
    if spelling == "units":
        rows, columns = 10 ** random.uniform(-3, 3, 10), 10 ** random.uniform(-3, 3, 15)
        other = mc.Model(np.zeros(15), -A * rows[:, None] * columns, row_ub=-b * rows)
        factors = [(c * columns * 10.0**k, 0) for k, c in enumerate(C, -5)]
    elif spelling == "free":  # with a variable that nothing holds, and an equation that is stated twice
        rows = np.block([[A, np.zeros((10, 2))], [np.ones((2, 16)), np.zeros((2, 1))]])
        lb = np.append(np.zeros(15), [-np.inf] * 2)
        other = mc.Model(np.zeros(17), rows, np.append(b, [1, 1]), np.append(b + np.inf, [1, 1]), lb=lb)
        factors = [(np.append(c, [0, 0]), 0) for c in C]
    else:
        order, rows = random.permutation(21), np.block([[np.zeros((10, 11)), A], [-3 * np.eye(11), 3 * C]])
        lb = np.append(b, np.full(11, 0 if spelling == "equations" else -np.inf))
        other = mc.Model(np.zeros(26), rows[order], lb[order], np.append(b + np.inf, np.zeros(11))[order])
        factors = range(11)
    plain, result = mc.solve(model, backend), mc.solve_multiplicative(factors, other, backend=backend)
    agrees(result, plain.objective)
    assert ran(result) and result.nodes < 1.5 * plain.nodes


@pytest.mark.parametrize("gap", [1e-4, 0])
@pytest.mark.parametrize("integer", [False, True])
def test_a_degenerate_assignment_agrees_with_enumeration(backend, integer, gap, agrees):
    C = np.random.default_rng(1).integers(1, 100, (12, 6, 6)).astype(float)
    A = np.vstack([np.kron(np.eye(6), np.ones(6)), np.tile(np.eye(6), 6)])
    model = mc.Model(np.zeros(36), A, 1, 1, ub=1, integer=integer)
    result = mc.solve_multiplicative([(c.ravel(), 0) for c in C], model, backend=backend, gap=gap)
    agrees(
        result, min(C[:, range(6), order].sum(axis=1).prod() for order in itertools.permutations(range(6)))
    )
    assert ran(result)


@pytest.mark.parametrize("seed", range(3))
def test_binaries_agree_with_enumeration(backend, seed, agrees):
    model = generators.product_cover(14, 3, 10, seed)
    points = np.array(list(itertools.product([0, 1], repeat=14)))
    points = points[(points @ model.A.T >= model.row_lb).all(axis=1)]
    result = mc.solve(model, backend)
    agrees(result, (points @ costs(model).T).prod(axis=1).min())
    assert ran(result)


def test_a_full_queue_is_searched_depth_first(monkeypatch, agrees):
    model = generators.pml(15, 10, 11, seed=1)
    optimum = mc.solve(model, "scip").objective
    monkeypatch.setattr(_tableau_search, "_MEMORY", 2e3)
    monkeypatch.setattr(_tableau_search, "_BATCH", 8)
    agrees(mc.solve(model, "scip"), optimum)
    result = mc.solve(model, "scip", node_limit=25)
    assert (result.status, result.nodes) == ("node_limit", 25) and result.bound < optimum


@pytest.mark.parametrize("model", [generators.pml(10, 6, 8, 1), generators.product_cover(12, 3, 8, 1)])
def test_costly_lps_hand_the_search_on(model, monkeypatch, agrees):
    optimum = mc.solve(model, "scip").objective
    monkeypatch.setattr(_tableau_search, "_WORK", 1)
    result = mc.solve(model, "scip", options=Options(reweighting=False))
    agrees(result, optimum)
    assert not ran(result)


def test_a_tableau_needs_affine_factors():
    with pytest.raises(mc.UnsupportedError, match="affine factors"):
        mc.solve(generators.product_quadratic(), options=TABLEAU)
