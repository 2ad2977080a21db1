"""Statuses, optima and bounds against independent oracles."""

import functools
import math
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from misdp.families import best_point, catalogue_truss, dense_binary, least_squares, partition, unit
from misdp.oracle import agrees, random_case

import mipcallbacks as mc
from mipcallbacks.misdp import Options, _interior, _relaxation
from mipcallbacks.misdp.generators import random_isometry, random_misdp

inf = math.inf
MODES = ["auto", "nodes", "assignments", "off"]


def solve(model, backend, method="auto", **options):
    return mc.solve(
        model, backend=backend, method=method, threads=1, time_limit=60, options=Options(**options)
    )


@functools.cache
def known(seed):
    case = random_case(seed)
    return case, case.optimum()


@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(s, marks=pytest.mark.slow) for s in range(60, 250))]
)
def test_random_models_match_enumeration_however_they_are_scaled(seed, backend):
    case, optimum = known(seed)
    if math.isnan(optimum):
        pytest.skip("the oracle is unsure")
    sense = "max" if seed % 2 else "min"
    for sdp, spread in (("auto", 0), ("auto", 4), ("nodes", 0), ("off", 0)):
        result = solve(case.model(sense, spread, seed), backend, sdp=sdp)
        assert agrees(result, optimum, sense), (sdp, spread, result)


def test_the_random_models_have_every_status():
    optima = [known(seed)[1] for seed in range(24)]
    assert inf in optima and -inf in optima and sum(map(math.isfinite, optima)) >= 12


def pitfall(number):
    if number == 13:
        model = mc.Model([1, 0], [[0, 1]], row_lb=1.5, lb=-inf, integer=[False, True])
        model.add_psd(unit(2, 1, 1), [unit(2, 0, 0), unit(2, 0, 1)])
        return model, 4
    if number == 14:
        model = mc.Model([1], lb=-inf, integer=True, sense="max")
        model.add_psd(np.diag([1, 5]), [unit(2, 0, 1)])
        return model, 2
    if number == 15:
        model = mc.Model([1], integer=True, sense="max")
        model.add_psd(0.5 * unit(2, 0, 1), [np.eye(2)])
        return model, inf
    model = mc.Model([1, 0], lb=[-inf, 0], ub=[inf, 1], integer=[False, True], sense="max")
    model.add_psd(np.eye(3) + 1e-12 * unit(3, 0, 2), {0: unit(3, 0, 1)})
    return model, 1


@pytest.mark.parametrize("method, sdp", [("paper", "auto"), *(("callbacks", mode) for mode in MODES)])
@pytest.mark.parametrize(
    "number", [13, 14, 15, 16], ids=["no box", "free integer", "unbounded", "tiny entry"]
)
def test_models_that_trip_other_solvers(number, method, sdp, backend):
    model, optimum = pitfall(number)
    result = solve(model, backend, method, sdp=sdp)
    if optimum == inf:
        assert result.status == "unbounded"
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, abs=3e-4)


@pytest.mark.parametrize("integer", [False, True])
def test_a_parabola_is_unbounded_although_it_has_no_improving_ray(integer, backend):
    model = mc.Model([1, 0], lb=-inf, integer=integer, sense="max")
    model.add_psd(unit(2, 0, 0), [unit(2, 0, 1), unit(2, 1, 1)])
    assert solve(model, backend).status == "unbounded"


def test_an_unbounded_sdp_comes_with_a_point_and_a_ray(backend):
    rng = np.random.default_rng(0)
    F = rng.normal(size=(10, 30, 30))
    F += F.swapaxes(1, 2)
    F[0] = np.eye(30)
    model = mc.Model(np.append(-1, rng.normal(size=9)), lb=-inf)
    model.add_psd(-np.eye(30), F)
    result = solve(model, backend)
    assert result.status == "unbounded" and result.violation <= 1e-6
    assert model.c @ result.ray < 0 <= np.linalg.eigvalsh(np.tensordot(result.ray, F, 1))[0] + 1e-9


def test_a_zero_diagonal_forces_its_row_to_zero(backend):
    model = mc.Model([1, 0], lb=-inf)
    model.add_psd(unit(3, 2, 2), [unit(3, 0, 1) + unit(3, 2, 2), unit(3, 1, 1)])
    assert agrees(solve(model, backend), 0.0)
    model = mc.Model([1], lb=-inf)
    model.add_psd(unit(2, 0, 1), [unit(2, 0, 0)])
    assert solve(model, backend).status == "infeasible"


@pytest.mark.parametrize("least, status", [(0.0, "optimal"), (-0.01, "infeasible")])
def test_a_constant_block(least, status, backend):
    model = mc.Model([1], integer=True)
    model.add_psd(np.ones((3, 3)) + least * np.eye(3), {})
    assert solve(model, backend).status == status


def test_a_continuous_sdp_is_solved_without_a_tree(backend):
    n = 7  # the Lovasz number of a cycle
    model = mc.Model(np.eye(n + 1)[0], lb=-inf)
    model.add_psd(-np.ones((n, n)), [np.eye(n), *(unit(n, i, (i + 1) % n) for i in range(n))])
    result = solve(model, backend)
    exact = n * math.cos(math.pi / n) / (1 + math.cos(math.pi / n))
    assert (result.status, result.nodes) == ("optimal", 0)
    assert (result.objective, result.bound) == pytest.approx((exact, exact), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"sdp": mode} for mode in MODES]
    + [
        {"probing": False},
        {"presolve": False},
        {"sdp": "off", "fractional_cuts": False, "cuts_per_round": 1},
    ],
    ids=str,
)
def test_every_option_gives_the_enumerated_optimum(options, backend):
    model, F0, F, points = dense_binary(14, 9, seed=1)
    optimum = best_point(model, F0, F, points)
    assert 0 < optimum < model.c.sum()
    assert agrees(solve(model, backend, **options), -optimum, "max")


@pytest.mark.parametrize("exactly_one", [False, True])
@pytest.mark.parametrize("areas", [(1, 2, 3), (3, 1, 2), (1, 2, 4)], ids=str)
def test_areas_from_a_catalogue(areas, exactly_one, backend):
    model, optimum = catalogue_truss(areas, exactly_one)
    for sdp in ("auto", "nodes"):
        assert agrees(solve(model, backend, sdp=sdp), optimum)


def test_a_catalogue_area_that_another_row_singles_out_keeps_its_binary(backend):
    model, optimum = catalogue_truss((1, 2, 3))
    model.add_rows(solve(model, backend).x, ub=2)
    result = solve(model, backend)
    assert result.objective > optimum + 1e-3
    assert agrees(result, solve(model, backend, presolve=False).objective)


def test_subtrees_on_an_executor_keep_the_optimum_of_a_catalogue(backend):
    model, optimum = catalogue_truss((1, 2, 3))
    with ThreadPoolExecutor(1) as executor:
        assert agrees(mc.solve(model, backend=backend, executor=executor), optimum)


@pytest.mark.parametrize("parts, seed", [(2, 0), (3, 1), (3, 2), (4, 3)])
def test_graph_partitions(parts, seed, backend):
    model, optimum = partition(8, parts, seed)
    assert agrees(solve(model, backend), optimum)


@pytest.mark.parametrize("seed", [3, 5, 12])
def test_a_cone_over_free_integers(seed, backend):
    """Gurobi 14.0 loses these optima if it is given cuts."""
    model, optimum = least_squares(8, seed)
    assert agrees(solve(model, backend), optimum)


@pytest.mark.parametrize("seed", [14, 77, 97])
def test_lazy_cuts_over_continuous_variables_lose_no_optimum(seed, backend):
    """Unguarded, Gurobi 14.0 loses these optima."""
    model = random_isometry(7, 3, 6, seed=seed)
    assert solve(model, backend, "paper").bound <= solve(model, backend).objective + 1e-6


def test_native_takes_cones_but_refuses_blocks(backend):
    model, optimum = least_squares(3, 0)
    assert agrees(solve(model, backend, "native"), optimum)
    with pytest.raises(mc.UnsupportedError, match="PSD"):
        solve(pitfall(13)[0], backend, "native")


@pytest.mark.parametrize("sdp", ["nodes", "assignments"])
@pytest.mark.parametrize("fault", ["silent", "early", "noisy", "nan"])
def test_a_failing_interior_point_method_costs_only_time(fault, sdp, monkeypatch):
    model = random_misdp(4, 4, 2, alpha=3, seed=2)
    optimum = solve(model, "scip", sdp="off").objective
    rng = np.random.default_rng(0)

    def faulty(problem, start=None):
        for k, at in enumerate(_interior.iterates(problem, start)):
            if k == {"silent": 0, "early": 2}.get(fault):
                return
            if fault == "noisy":
                at.y, at.z = at.y + rng.normal(size=len(at.y)), at.z * rng.uniform(0.5, 2)
            if fault == "nan":
                at.y, at.z = at.y * np.nan, at.z * np.nan
            yield at

    monkeypatch.setattr(_relaxation, "iterates", faulty)
    assert agrees(solve(model, "scip", sdp=sdp), -optimum, "max")


@pytest.mark.parametrize("limit", [{"time_limit": 1.0}, {"node_limit": 3}], ids=str)
def test_a_limit_returns_a_point_and_a_bound(limit, backend):
    model = random_misdp(20, 60, 20, alpha=15)
    started = time.perf_counter()
    result = mc.solve(model, backend=backend, threads=1, **limit)
    assert time.perf_counter() - started < 4
    assert result.status == next(iter(limit))
    assert result.objective < result.bound < inf and result.violation <= 1e-6


def test_memory_follows_the_nonzeros():
    rng, order, count = np.random.default_rng(0), 200, 5000
    places = rng.integers(0, order, (count, 2))
    F = [sp.coo_array(([1.0, 1.0], ([i, j], [j, i])), shape=(order, order)) for i, j in places]
    model = mc.Model(rng.normal(size=count), lb=-1, ub=1, integer=np.arange(count) < 100)
    tracemalloc.start()
    try:
        model.add_psd(3 * sp.identity(order), F)
        result = mc.solve(model, backend="scip", threads=1, progress=lambda info: info.bound > -inf)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "interrupted" and result.bound > -inf
    assert peak < 100e6  # the matrices alone would take 1.6e9 bytes if they were dense
