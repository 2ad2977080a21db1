"""Each structural shortcut is found however the model is written, and keeps the optimum."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from misdp.families import catalogue_truss, disguised, isometry_constants, partition, unit
from misdp.oracle import agrees

import mipcallbacks as mc
from mipcallbacks.misdp import Options, isometry_model, primal_matrix, primal_model

DATA = np.random.default_rng(3).standard_normal((6, 8))
CONSTANTS = isometry_constants(DATA, 3)
SEEDS = [None, 0, 1]


def solve(model, seed=None, backend="scip", **given):
    return mc.solve(model if seed is None else disguised(model, seed), backend, threads=1, **given)


def screened(result, optimum):
    counts = result.statistics.counts
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert counts["supports"] and "sdps" not in counts and result.nodes == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("trace", ["equation", "inequality"])
def test_isometry_constants_are_screened(trace, side, seed):
    model = isometry_model(DATA, 3, side)
    if trace == "inequality":
        model.row_lb[0], model.row_ub[0] = (1, np.inf) if side == "lower" else (-np.inf, 1)
    screened(solve(model, seed), CONSTANTS[side])


@pytest.mark.parametrize("side, limits", [("lower", (0.5, 1)), ("upper", (0.25, 0.5)), ("lower", (0, 1))])
def test_the_trace_takes_the_better_end_of_its_range(side, limits):
    model = isometry_model(DATA, 3, side)
    model.row_lb[0], model.row_ub[0] = limits
    assert agrees(
        solve(model), (-1 if side == "upper" else 1) * limits[side == "upper"] * CONSTANTS[side], model.sense
    )


def test_a_budget_with_unequal_prices_gives_only_a_bound():
    model, prices = isometry_model(DATA, 8, "upper"), np.array([1, 1, 1, 2, 2, 3, 3, 3])
    model.add_rows(np.append(np.zeros(36), prices), ub=3)
    supports = [
        s for k in (1, 2, 3) for s in itertools.combinations(range(8), k) if prices[list(s)].sum() <= 3
    ]
    optimum = max(np.linalg.eigvalsh(DATA[:, s].T @ DATA[:, s])[-1] for s in supports)
    assert optimum < CONSTANTS["upper"] - 0.1 and agrees(solve(model), -optimum, "max")


def test_too_many_supports_still_give_a_good_point():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(30, 40))
    data[:, 5:20] += 2 * rng.normal(size=(30, 1))
    planted = np.linalg.eigvalsh(data[:, 5:20].T @ data[:, 5:20])[-1]
    result = solve(isometry_model(data, 15, "upper"), progress=lambda info: info.incumbent is not None)
    assert result.objective >= planted * (1 - 1e-9) and "supports" not in result.statistics.counts


LINKS = {
    "diagonal": lambda cp, X, z: [cp.diag(X) <= z],
    "entries": lambda cp, X, z: [cp.abs(X[i, j]) <= z[i] for i in range(8) for j in range(8)],
    "sums": lambda cp, X, z: [cp.sum(cp.abs(X), axis=1) <= 2 * z, cp.sum(cp.abs(X)) <= 3],
    "norms": lambda cp, X, z: [cp.norm(X[i]) <= z[i] for i in range(8)],
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("style", ["psd", "symmetric", "square", "unsymmetric", "epigraph", "complement"])
def test_sparse_pca_as_written_in_cvxpy(style, link):
    cp = pytest.importorskip("cvxpy")
    from mipcallbacks.frontends.cvxpy import Solver

    kind = {"psd": {"PSD": True}, "square": {}, "unsymmetric": {}}.get(style, {"symmetric": True})
    X, z, t = cp.Variable((8, 8), **kind), cp.Variable(8, boolean=True), cp.Variable()
    on, variance = 1 - z if style == "complement" else z, cp.trace(DATA.T @ DATA @ X)
    rows = [cp.trace(X) == 1, cp.sum(on) <= 3, *LINKS[link](cp, X, on)]
    rows += [X >> 0] * (style != "psd") + [X == X.T] * (style == "square")
    rows += [t <= variance] * (style == "epigraph")
    problem = cp.Problem(cp.Maximize(t if style == "epigraph" else variance), rows)
    problem.solve(solver=Solver("scip", threads=1))
    screened(problem.solver_stats.extra_stats, -CONSTANTS["upper"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("exactly_one", [False, True])
def test_binary_expansions_are_merged(exactly_one, seed):
    model, optimum = catalogue_truss((1, 2, 3), exactly_one)
    result = solve(model, seed)
    assert agrees(result, optimum) and result.statistics.counts["expansions"] >= 4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_partition_gets_its_triangle_rows(seed):
    model, optimum = partition(7, 3, 1)
    result = solve(model, seed)
    assert agrees(result, optimum) and result.statistics.cuts["triangle"] == 3 * 35


def stated_apart(seed):
    """An E-optimal design whose matrix is a variable of its own; and the optimum."""
    vectors, (i, j) = np.random.default_rng(seed).normal(size=(6, 3)), np.tril_indices(3)
    products = np.array([np.outer(v, v) for v in vectors])
    model = mc.Model(np.eye(13)[6], lb=np.r_[np.zeros(6), np.full(7, -np.inf)], integer=np.arange(13) < 6)
    model.add_rows(np.c_[products[:, i, j].T, i == j, -np.eye(6)], 0, 0)
    model.add_rows(1.0 * model.integer, ub=5)
    model.add_psd(None, {7 + k: unit(3, a, b) for k, (a, b) in enumerate(zip(i, j))})
    counts = np.array([c for c in itertools.product(range(6), repeat=6) if sum(c) == 5])
    return model, -np.linalg.eigvalsh(np.tensordot(counts, products, 1))[:, 0].max()


@pytest.mark.parametrize("sdp", ["nodes", "assignments"])
@pytest.mark.parametrize("seed", SEEDS)
def test_variables_that_equations_define_are_substituted(seed, sdp):
    model, optimum = stated_apart(0)
    result = solve(model, seed, options=Options(sdp=sdp))
    assert agrees(result, optimum) and result.statistics.counts["substitutions"] == 6


def ring(n):
    """Minimise over correlation matrices the sum around an odd ring; one edge must be 0 or 1."""
    C = sum(unit(n, i, (i + 1) % n) for i in range(n)) / 2
    model = primal_model(C, [sp.csr_array(unit(n, i, i)) for i in range(n)], np.ones(n), binary=[(1, 0)])
    # That edge turns by a right angle, and the others share what is missing to whole turns.
    return model, -(n - 1) * np.cos(np.pi / 2 / (n - 1))


@pytest.mark.parametrize("sdp", ["nodes", "assignments"])
@pytest.mark.parametrize("seed", SEEDS)
def test_open_entries_are_completed(seed, sdp):
    model, optimum = ring(21)
    result = solve(model, seed, options=Options(sdp=sdp))
    assert agrees(result, optimum) and result.statistics.counts["cliques"] > 1
    if seed is None:
        assert np.linalg.eigvalsh(primal_matrix(result.x))[0] > -1e-6


def test_a_matrix_variable_beyond_the_dense_method_is_solved_by_its_cliques():
    model, optimum = ring(121)
    result = solve(model)
    assert agrees(result, optimum) and result.statistics.counts["sdps"]


def test_entries_with_bounds_that_matter_are_not_open():
    model, optimum = ring(13)
    loose = (model.c == 0) & (primal_model(np.eye(13), [np.eye(13)], [1]).c == 0)
    model.lb[loose], model.ub[loose] = -0.1, 0.1
    result = solve(model)
    assert result.status == "optimal" and result.objective > optimum + 1
    assert "cliques" not in result.statistics.counts


def test_a_callback_sees_completed_points_and_may_cut_on_open_entries(backend):
    model, _ = ring(21)
    far = model.names.index("X_10_0")
    stated = model.copy()
    stated.add_rows({far: 1}, ub=-0.5)

    def lazy(node):
        assert np.linalg.eigvalsh(primal_matrix(node.x))[0] > -1e-5
        return mc.Cut({far: 1}, ub=-0.5)

    optimum = solve(stated).objective
    result = solve(model, backend=backend, lazy=lazy, gap=0.02)
    assert result.status == "optimal" and result.x[far] <= -0.5 + 1e-6
    assert result.bound <= optimum + 1e-4 <= result.objective + 2e-3


def chain(n):
    """Stiffen a chain of springs by whole supports, for the greatest least eigenvalue; and the optimum."""
    springs = np.random.default_rng(0).uniform(1, 2, n + 1) * n * n / 10
    K = sp.diags([-springs[1:-1], springs[:-1] + springs[1:], -springs[1:-1]], [-1, 0, 1])
    supports = [sp.coo_array(([n / 3], ([k], [k])), (n, n)) for k in (n // 7, n // 3, n // 2, 3 * n // 4)]
    model = mc.Model([0, 0, 0, 0, -1], [[1, 1, 1, 1, 0]], row_ub=2, ub=[1, 1, 1, 1, np.inf])
    model.integer[:4] = True
    model.add_psd(K, [*supports, -sp.identity(n)])
    pairs = itertools.combinations(supports, 2)
    return model, -max(np.linalg.eigvalsh((K + a + b).toarray())[0] for a, b in pairs)


@pytest.mark.parametrize("seed", [None, 0])
def test_a_sparse_block_is_split_by_cliques(seed):
    model, optimum = chain(300)
    result = solve(model, seed)
    assert result.status == "optimal" and result.statistics.counts["cliques"] > 10
    assert result.objective == pytest.approx(optimum, rel=2e-3)
