"""What our method recognises and derives: bounds, convexity, exact products, and who searches."""

import itertools

import numpy as np
import pytest
from bilinear.quadratic_oracles import assert_optimal, haverly

import mipcallbacks as mc
from mipcallbacks.bilinear import Options, generators

inf = np.inf


@pytest.fixture
def ours(backend):
    return lambda model, **more: mc.solve(model, backend, "callbacks", threads=1, time_limit=60, **more)


@pytest.mark.parametrize("method", ["callbacks", "paper"])
def test_bounds_that_only_an_lp_finds(backend, method):
    model = mc.Model([0, 0], list(itertools.product((1, -1), repeat=2)), row_ub=2, lb=-inf, sense="max")
    model.set_quadratic_objective({(0, 1): 1})
    assert_optimal(mc.solve(model, backend, method, threads=1), 1)


def test_bounds_from_an_ellipse(ours):
    model = mc.Model([0, 0], lb=-inf)
    model.add_quadratic_row({(0, 0): 1, (0, 1): 1, (1, 1): 1}, lb=3, ub=3)
    model.set_quadratic_objective({(0, 1): 1})
    assert_optimal(ours(model), -3)


def test_bounds_from_the_incumbent(ours):
    model = mc.Model([1, 4])
    model.add_quadratic_row({(0, 1): 1}, lb=1)
    assert_optimal(ours(model, options=Options(convexity=False)), 4)


def test_unbounded_with_a_ray(ours):
    model = mc.Model([0, 4], lb=[0, -2], ub=[6, inf])
    model.set_quadratic_objective({(0, 1): -3})
    result = ours(model)
    assert result.status == "unbounded"
    assert model.objective_value(result.x + 1e6 * result.ray) < result.objective - 1e5


def test_the_variable_without_a_bound_is_named(ours):
    """The objective falls without end along a parabola, which no ray shows."""
    model = mc.Model([0, -1], names=["width", "area"])
    model.add_product("area", "width", "width")
    with pytest.raises(mc.UnsupportedError, match="give width finite bounds"):
        ours(model)


def test_convex_integers_without_bounds(backend):
    model = mc.Model([-3, 0, 0], lb=-inf, integer=True)
    model.set_quadratic_objective([[2, 1, 0], [1, 2, 0], [0, 0, 1]])
    for method in ("auto", "callbacks"):
        assert_optimal(mc.solve(model, backend, method, threads=1, time_limit=60), -1)


def test_least_squares_far_from_the_origin(ours):
    random = np.random.default_rng(0)
    A = 300 * random.normal(size=(8, 4))
    b = A @ [0.3, 0.5, 0.7, 0.4] + random.normal(size=8)
    model = mc.Model(-2 * A.T @ b, ub=1, offset=b @ b)
    model.set_quadratic_objective(A.T @ A)
    result = ours(model)
    assert_optimal(result, np.linalg.lstsq(A, b, rcond=None)[1][0])
    assert set(result.statistics.cuts) <= {"gradient"}


def test_a_cone_in_disguise_needs_no_branching(ours):
    model = mc.Model([1, 1, -1], lb=[0, 0, 3], ub=[inf, inf, 5])
    model.add_quadratic_row({(2, 2): 1, (0, 1): -1}, ub=0)
    result = ours(model)
    assert_optimal(result, 3)
    assert result.nodes <= 1


def test_products_with_binaries_need_no_cuts(ours):
    Q = np.random.default_rng(1).integers(-9, 10, (8, 8))
    model = mc.Model(np.zeros(8), ub=1, integer=True)
    model.set_quadratic_objective(Q)
    result = ours(model)
    assert_optimal(result, min(x @ Q @ x for x in map(np.array, itertools.product((0, 1), repeat=8))))
    assert not result.statistics.cuts


@pytest.mark.parametrize(
    ("model", "switch"),
    [(generators.pooling(4, 2, 3, seed=2), "rlt"), (generators.box_qp(10, 1.0, seed=1), "eigenvector_cuts")],
)
def test_strengthening_raises_the_root_bound(ours, model, switch):
    plain = {"tightening": False, "expansion": False, "local_search": False}
    weak, strong = (
        ours(model, node_limit=0, tree="outer", options=Options(**plain, **{switch: on}))
        for on in (False, True)
    )
    sign = 1 if model.sense == "min" else -1
    assert sign * weak.bound + 1 < sign * strong.bound <= sign * ours(model).objective + 1e-6


def test_local_search_finds_an_incumbent_before_the_tree(ours):
    assert ours(haverly(), node_limit=0).objective == pytest.approx(400, rel=1e-4)


def test_intersection_cuts_are_used_only_on_request(backend):
    for mode in ("off", "all"):
        result = mc.solve(haverly(), backend, "paper", options=Options(intersection_cuts=mode), threads=1)
        assert ("intersection" in result.statistics.cuts) == (mode == "all")


def test_auto_reports_whose_search_ran(backend):
    convex = mc.Model([-1, -1], ub=9, integer=True)
    convex.set_quadratic_objective([[0.3, 0.1], [0.1, 0.2]])
    binary = mc.Model([1, 1], ub=1, integer=True)
    binary.set_quadratic_objective({(0, 1): -3})
    routes = [mc.solve(model, backend, threads=1).method for model in (convex, binary)]
    expected = {
        "gurobi": ["native", "native"],
        "cplex": ["native", "callbacks"],
        "scip": ["callbacks", "native"],
        "xpress": ["native", "callbacks"],
    }
    assert routes == expected[backend]


def test_a_time_limit_leaves_a_point_and_a_bound(backend):
    result = mc.solve(generators.box_qp(18, 1.0), backend, "paper", threads=1, time_limit=0.3)
    assert result.status == "time_limit"
    assert result.time < 1.5
    assert result.objective is None or result.bound <= result.objective


@pytest.mark.parametrize("bad", [{"branching": "strong"}, {"intersection_cuts": True}, {"rlt": "yes"}])
def test_bad_options(bad):
    with pytest.raises(mc.OptionError, match=next(iter(bad))):
        Options(**bad)


@pytest.mark.parametrize("family", generators.FAMILIES.values())
def test_generators_follow_their_seed(family):
    assert np.array_equal(family(seed=1).c, family(seed=1).c)
    assert not np.array_equal(family(seed=1).c, family(seed=2).c)
    with pytest.raises(mc.OptionError, match="at least 1"):
        family(0)
