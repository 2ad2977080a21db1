"""The paper's algorithms, forms and families."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp
from misdp.families import best_point, dense_binary, isometry_constants, unit

import mipcallbacks as mc
from mipcallbacks.misdp import Options, Truss, dual_model, isometry_model, primal_matrix
from mipcallbacks.misdp.generators import FAMILIES, lattice_truss, random_misdp


@pytest.mark.parametrize("algorithm", [1, 2])
def test_both_algorithms_find_the_enumerated_optimum(algorithm, backend):
    model, F0, F, points = dense_binary(6, 8, seed=0)
    options = Options(algorithm=algorithm)
    result = mc.solve_misdp(model.c, F0, -F, integer=True, backend=backend, method="paper", options=options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_point(model, F0, F, points))
    assert result.tolerance == pytest.approx(1e-5 * (1 + model.c.sum()))
    assert result.statistics.cuts["eigenvector"] >= 1
    if algorithm == 1:
        assert result.statistics.counts["milps"] == result.statistics.cuts["eigenvector"] + 1 <= result.nodes


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.parametrize("tolerance", [1e-1, 1e-4])
def test_the_tolerance_bounds_the_least_eigenvalue(algorithm, tolerance, backend):
    A = np.array([unit(2, 0, 1), np.diag([1.0, -1.0])])  # the unit disc
    options = Options(algorithm=algorithm, tolerance=tolerance)
    result = mc.solve_misdp(
        [3, 4], np.eye(2), A, lb=-2, ub=2, backend=backend, method="paper", options=options
    )
    assert result.status == "optimal"
    assert np.linalg.eigvalsh(np.eye(2) - np.tensordot(result.x, A, 1))[0] >= -tolerance
    assert 5 * (1 - 1e-4) <= result.objective <= 5 * (1 + tolerance)


def test_algorithm_1_says_what_it_cannot_do(backend):
    settings = {"backend": backend, "method": "paper", "options": Options(algorithm=1)}
    with pytest.raises(mc.UnsupportedError, match="bounded relaxation"):
        mc.solve_misdp([1], np.eye(2), [unit(2, 0, 1)], **settings)
    with pytest.raises(mc.OptionError, match="no callbacks"):
        mc.solve(random_misdp(3, 2, 1), lazy=lambda node: None, **settings)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_primal_form(method, backend):
    n = 5
    C = np.random.default_rng(0).integers(-5, 6, (n, n))
    C = C + C.T
    A = [sp.csr_array(unit(n, i, i)) for i in range(n)]
    pairs = list(itertools.combinations(range(n), 2))
    result = mc.solve_misdp_primal(C, A, np.ones(n), binary=pairs, backend=backend, method=method)
    # A PSD 0-1 matrix with a unit diagonal is an equivalence relation.
    labels = np.array(list(itertools.product(range(n), repeat=n)))
    assert result.objective == pytest.approx(
        ((labels[:, :, None] == labels[:, None]) * C).sum(axis=(1, 2)).min()
    )
    assert np.vdot(C, primal_matrix(result.x)) == pytest.approx(result.objective)


def test_a_continuous_primal_form_needs_no_tree(backend):
    C = np.diag([1.0, 2, 3, 4, 5]) + unit(5, 0, 1) + unit(5, 3, 4)
    result = mc.solve_misdp_primal(C, [np.eye(5)], [1], backend=backend)
    assert (result.objective, result.nodes) == (pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-6), 0)


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    "rows, n, k", [(10, 12, 1), (10, 12, 2), (10, 15, 3), (10, 15, 5), (4, 9, 7), (8, 6, 6)]
)
def test_isometry_constants_match_enumeration(rows, n, k, side, backend):
    A = np.random.default_rng(k).standard_normal((rows, n))
    result = mc.solve(isometry_model(A, k, side), backend=backend, gap=1e-8)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(isometry_constants(A, k)[side], abs=1e-9)
    assert result.x[-n:].sum() <= k


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("sdp", ["nodes", "assignments"])
def test_isometry_constants_as_general_models(sdp, side, backend):
    A = np.random.default_rng(0).standard_normal((6, 6))
    options = Options(supports=False, sdp=sdp)
    result = mc.solve(isometry_model(A, 3, side), backend=backend, gap=1e-7, threads=1, options=options)
    assert result.status == "optimal" and "supports" not in result.statistics.counts
    assert result.objective == pytest.approx(isometry_constants(A, 3)[side], abs=1e-5)


def test_a_row_that_bars_the_best_support_is_obeyed(backend):
    A = np.random.default_rng(1).standard_normal((6, 6))
    model = isometry_model(A, 2)
    barred = tuple(np.flatnonzero(mc.solve(model, backend=backend).x[-6:]))
    model.add_rows({f"z_{j}": 1 for j in barred}, ub=1)
    others = [
        isometry_constants(A[:, s], 2)["lower"] for s in itertools.combinations(range(6), 2) if s != barred
    ]
    assert mc.solve(model, backend=backend).objective == pytest.approx(min(others), rel=2e-4)


@pytest.mark.parametrize(
    "columns, rows, volume",
    [(3, 3, 32.40), *(pytest.param(*row, marks=pytest.mark.slow) for row in [(3, 4, 21.24), (4, 3, 114.07)])],
)
def test_the_lattices_have_the_published_volumes(columns, rows, volume, backend):
    result = mc.solve(lattice_truss(columns, rows), backend=backend, threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(volume, rel=1e-3)


def test_a_truss_in_space_is_just_stiff_enough_for_its_worst_load(backend):
    nodes = np.array([[0, 0, 0], [90, 0, 0], [0, 80, 0], [70, 70, 0], [30, 20, 60]], dtype=float)
    load = np.zeros((5, 3))
    load[4] = [1.0, 0.5, -2.0]
    truss = Truss(
        nodes, [(0, 1), (0, 4), (1, 4), (2, 4), (3, 4)], range(4), load, uncertainty=0.7, min_area=1
    )
    result = mc.solve(truss.model(), backend=backend)
    areas, directions = truss.areas(result), (nodes[4] - nodes[truss.bars[:, 0]]) / truss.lengths[:, None]
    stiffness = (directions.T * 2e4 * areas / truss.lengths) @ directions
    along = np.outer(load[4], load[4])
    spread = along + 0.7**2 * (np.eye(3) - along / along.trace())
    assert len(truss.bars) == 4
    assert np.linalg.eigvals(np.linalg.solve(stiffness, spread)).real.max() == pytest.approx(1e-3, rel=1e-3)
    assert result.objective == pytest.approx(areas @ truss.lengths / 1000)


@pytest.mark.parametrize("extension", ["cbf", "dat-s"])
@pytest.mark.parametrize(
    "family, arguments",
    [
        ("misdp", {"n": 6, "binaries": 4, "continuous": 3}),
        ("isometry", {"n": 8}),
        ("truss", {"columns": 2, "rows": 2}),
    ],
)
def test_each_family_survives_a_file(family, arguments, extension, tmp_path):
    model = FAMILIES[family](**arguments)
    mc.write(model, tmp_path / f"model.{extension}")
    direct, read = mc.solve(model), mc.solve(tmp_path / f"model.{extension}")
    assert abs(read.objective) == pytest.approx(abs(direct.objective), rel=2e-4)  # SDPA only minimises
    assert ("supports" in read.statistics.counts) == (family == "isometry")


def test_a_seed_fixes_the_instance():
    first, again, other = (random_misdp(5, 3, 3, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.psd_blocks[0].values, again.psd_blocks[0].values)
    assert not np.array_equal(first.c, other.c)


EYE, SKEW = np.eye(2), [[1, 2], [0, 1]]
NODES, LOAD = [[0, 0], [1, 0]], [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: dual_model([1, 1], EYE, [EYE, SKEW]), r"PSD block 0.*x1.*not symmetric"),
        (lambda: dual_model([1], EYE, [EYE * math.nan]), r"PSD block 0.*x0.*not finite"),
        (lambda: dual_model([1], EYE, [np.eye(3)]), r"PSD block 0.*x0.*shape"),
        (lambda: dual_model([1, 1], EYE, [EYE]), "1 matrices for 2 variables"),
        (lambda: mc.solve_misdp_primal(EYE, [EYE, SKEW], [1, 1]), r"A\[1\].*not symmetric"),
        (lambda: mc.solve_misdp_primal(EYE, [EYE], [1, 1]), "b has 2 entries"),
        (lambda: mc.solve_misdp_primal(EYE, [EYE], [1], binary=[(0, 2)]), r"\(0, 2\) is not an entry"),
        (lambda: primal_matrix([1, 2]), "triangle"),
        (lambda: isometry_model(EYE, 3), "k must be"),
        (lambda: isometry_model(EYE, 1, "both"), "side must be"),
        (lambda: Truss(NODES, [(0, 2)], [0], LOAD), "names node 2"),
        (lambda: Truss(NODES, [(0, 1)], [1], LOAD), "load is zero"),
        (lambda: Truss(NODES, [(0, 1)], [0], LOAD, compliance=0), "compliance must be positive"),
        (lambda: random_misdp(alpha=0), "alpha must be positive"),
        (lambda: Options(algorithm=3), "algorithm must be 1 or 2"),
        (lambda: Options(sdp="always"), "sdp must be"),
        (lambda: Options(tolerance=-1), "tolerance must be"),
        (lambda: Options(cuts_per_round=0), "cuts_per_round must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mc.Error, match=message):
        call()
