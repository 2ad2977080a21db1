"""Every method against enumeration, or against SCIP used directly."""

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.multiplicative import Options, generators, product_model

ROUTES = {
    "auto": {},
    "secants": {"options": Options(search="secants")},
    "digits": {"options": Options(search="digits")},
    "plain": {"options": Options(search="secants", reweighting=False, range_reduction=False)},
    "outer": {"tree": "outer"},
    "native": {"method": "native"},
    "tableau": {"options": Options(search="tableau")},
    "plain tableau": {"options": Options(search="tableau", reweighting=False, range_reduction=False)},
    "paper": {"method": "paper"},
    "algorithm 1": {"method": "paper", "options": Options(algorithm=1)},
    "unshared": {"method": "paper", "options": Options(share_cuts=False)},
    "rectangles": {"options": Options(search="rectangles")},
    "plain rectangles": {"options": Options(search="rectangles", reweighting=False, range_reduction=False)},
    "handover": {"options": Options(vertex_limit=6)},
}
TREES = list(ROUTES)[:8]
KINDS = ("affine", "integer", "mixed", "quadratic", "mixed quadratic")


def route(name, backend):
    if name == "native" and backend in ("cplex", "xpress"):
        pytest.skip(f"{backend} has no logarithms")
    return {"backend": backend, **ROUTES[name]}


@pytest.mark.parametrize("name", ROUTES)
def test_example_5_1(backend, name):
    result = mc.solve(generators.example(), **route(name, backend))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(10)
    assert result.x == pytest.approx([2, 8], abs=1e-5)


@pytest.mark.parametrize("name", ROUTES)
def test_routes_agree_with_vertex_enumeration(backend, name, seeded, agrees):
    for seed in range(6):
        problem = seeded("affine", seed)
        agrees(problem.solve(**route(name, backend)), problem.optimum())


@pytest.mark.parametrize("name", TREES)
def test_routes_agree_with_enumeration_of_integers(backend, name, seeded, agrees):
    for kind, seed in (("integer", 1), ("integer", 3), ("mixed", 0), ("mixed", 4)):
        problem = seeded(kind, seed)
        agrees(problem.solve(**route(name, backend)), problem.optimum())


@pytest.mark.parametrize("kind", ["quadratic", "mixed quadratic"])
def test_quadratics_and_oracles_agree_with_scip(backend, kind, seeded, agrees):
    for seed in range(3):
        problem = seeded(kind, seed)
        optimum = problem.optimum()
        agrees(problem.solve(backend=backend), optimum)
        agrees(problem.solve(problem.oracles(), backend=backend), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("kind", KINDS)
def test_200_seeded_problems(backend, kind, seed, seeded, agrees):
    problem = seeded(kind, seed)
    optimum = problem.optimum()
    names = ["auto", "secants", "plain"] + ["paper", "rectangles"] * (not problem.integer.any())
    for name in names + ["tableau", "plain tableau"] * (problem.Q is None):
        agrees(problem.solve(**route(name, backend)), optimum)


def test_routes_agree_on_an_unbounded_set(backend, agrees):
    model = generators.pml(12, 8, 4, seed=2)
    optimum = mc.solve(model, "scip", "native", gap=1e-6).objective
    for name in ("auto", "secants", "plain", "paper", "algorithm 1", "rectangles", "handover", "tableau"):
        agrees(mc.solve(model, threads=1, **route(name, backend)), optimum)


def test_vertices_and_rectangles_agree_on_many_factors(agrees):
    model = generators.pml(8, 5, 10, seed=1)
    optimum = mc.solve(model, "scip", options=Options(search="vertices")).objective
    result = mc.solve(model, "scip", options=Options(search="rectangles"))
    agrees(result, optimum)
    assert result.statistics.counts["bisections"] > 100


@pytest.mark.parametrize("exponents", [[1e-3, 1, 1], [30, 1, 0.01]])
def test_exponents_far_apart(backend, exponents, agrees):
    model = generators.pml(20, 10, 3, seed=1)
    model = product_model([(factor.linear.dense(20), 0) for factor in model.factors], model, exponents)
    optimum = mc.solve(model, "scip", "native", gap=1e-6).objective
    for name in ("auto", "plain", "plain rectangles", "paper", "tableau"):
        agrees(mc.solve(model, threads=1, **route(name, backend)), optimum)


def test_a_start_is_kept_when_there_is_no_time(backend):
    result = mc.solve(generators.example(), backend, start=[2, 4], time_limit=0)
    assert (result.status, result.objective) == ("time_limit", 30)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("kind", "name"), [("affine", "auto"), ("affine", "paper"), ("integer", "auto"), ("quadratic", "auto")]
)
def test_scaling_the_factors_changes_nothing(backend, kind, name, scale, seeded):
    problem = seeded(kind, 4)
    plain, scaled = (problem.solve(problem.factors(s), **route(name, backend)) for s in (1.0, scale))
    assert scaled.status == "optimal"
    assert scaled.gap <= 1e-4
    assert scaled.x == pytest.approx(plain.x, abs=1e-4)
    assert scaled.objective / scale ** problem.exponents.sum() == pytest.approx(plain.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_badly_scaled_rows_and_columns(backend, seed, agrees):
    model, random = generators.pml(12, 8, 3, seed), np.random.default_rng(seed)
    rows, columns = 10 ** random.uniform(-4, 4, 8), 10 ** random.uniform(-4, 4, 12)
    scaled = mc.Model(np.zeros(12), model.A.toarray() * rows[:, None] * columns, model.row_lb * rows)
    factors = [(factor.linear.dense(12) * columns, 0) for factor in model.factors]
    agrees(mc.solve_multiplicative(factors, scaled, backend=backend), mc.solve(model, backend).objective)


@pytest.mark.parametrize("kind", ["affine", "integer", "quadratic"])
def test_a_gap_of_zero(backend, kind, seeded):
    problem = seeded(kind, 1)
    result = problem.solve(backend=backend, gap=0)
    assert result.status == "optimal"
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(problem.optimum(), rel=2e-5)
