"""Integer, mixed and sparse linear followers, against enumeration."""

import ctypes
import functools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bilevel import games

import mipcallbacks as mc

INF = np.inf
FAMILIES = {
    "integer": games.dense,
    "mixed": functools.partial(games.dense, mixed=True),
    "real rows": functools.partial(games.dense, real=True),
    "priced": functools.partial(games.dense, priced=True),
    "resources": games.shared_resources,
    "packing": games.packing,
    "packing, other aims": functools.partial(games.packing, zero_sum=False),
    "fractional packing": functools.partial(games.packing, integer=False),
    "closures": games.closures,
    "closures, other aims": functools.partial(games.closures, zero_sum=False),
    "integer closures": functools.partial(games.closures, integer=True),
    "capacities": games.capacities,
    "tolls": games.prices,
    "integer tolls": functools.partial(games.prices, integer=True),
    "delays": functools.partial(games.prices, delays=True),
}


@functools.cache
def solved(family, seed):
    model = FAMILIES[family](seed)
    return model, games.enumerated(model)


def agrees(result, optimum):
    if optimum is None:
        return result.status == "infeasible"
    return result.status == "optimal" and result.objective == pytest.approx(optimum, rel=2e-4, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_against_enumeration(backend, family):
    for seed in range(3):
        model, optimum = solved(family, seed)
        assert agrees(mc.solve(model, backend, threads=1, time_limit=30), optimum), seed


def test_intersection_cuts_keep_the_optimum(backend):
    cuts = 0
    for seed in range(20):
        model, optimum = solved("resources", seed)
        result = mc.solve(model, backend, threads=1)
        assert agrees(result, optimum), seed
        cuts += result.statistics.cuts.get("intersection", 0)
    assert cuts


@pytest.mark.parametrize("family", ["integer", "packing", "closures", "closures, other aims", "delays"])
def test_with_a_lazy_row_and_with_workers(family):
    model, optimum = solved(family, 1)
    with ThreadPoolExecutor(2) as executor:
        assert agrees(mc.solve(model, "scip", executor=executor), optimum)
    j = model.follower.variables[mc.solve(model, "scip").follower.argmax()]
    stated = model.copy()
    stated.add_rows({j: 1}, ub=0)
    assert agrees(mc.solve(model, "scip", lazy=lambda node: mc.Cut([j], ub=0)), games.enumerated(stated))


def moore_and_bard(integer=True):
    A = [[-25, 20], [1, 2], [2, -1], [-2, -10]]
    model = mc.Model([-1, -10], A, row_ub=[30, 10, 15, -15], integer=integer, names=["x", "y"])
    model.set_follower(["y"], range(4), [1])
    return model


@pytest.mark.skipif(sys.platform == "win32", reason="flushes the C library's output")
def test_the_check_of_a_mixed_follower_is_silent(capfd):
    assert mc.solve(games.mixed_resources(2), threads=1).status == "optimal"
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")


def test_the_result_of_an_integer_follower(solve):
    result = solve(moore_and_bard())
    assert [result.objective, *result.leader, *result.follower, result.follower_objective] == [-22, 2, 2, 2]
    assert result.duals is None and result.bound_duals is None


def test_a_start_at_which_only_the_integer_follower_could_gain_is_not_taken():
    """At x = 2, y = 4 is worth -42 to the leader, but the follower prefers y = 2."""
    model = moore_and_bard()
    assert mc.solve(model, start=[2, 4]).objective == -22
    model = mc.Model([0, 1, 1], [[0, 2, 2]], row_ub=3, ub=1, integer=True)
    model.set_follower([1, 2], [0], [100_000, 100_001], "max")
    assert mc.solve(model, start=[0, 1, 0]).follower.tolist() == [0, 1]


def test_what_an_integer_follower_refuses():
    with pytest.raises(mc.UnsupportedError, match="variable x is continuous.*may not be attained"):
        mc.solve(moore_and_bard([False, True]))
    with pytest.raises(mc.UnsupportedError, match="y is integer.*method='auto'"):
        mc.solve(moore_and_bard(), method="native")
    fixed = moore_and_bard([False, True])
    fixed.lb[0] = fixed.ub[0] = 2.5
    assert mc.solve(fixed).objective == -12.5


@pytest.mark.parametrize(
    "c, row, cost, status",
    [
        pytest.param([1, 1], ([1, -1], -INF, 0), -1, "infeasible", id="the follower is unbounded"),
        pytest.param([1, 1], ([2, -2], 1, 1), 1, "infeasible", id="the follower is infeasible"),
        pytest.param([1, -1], ([1, -1], -INF, 0), 1, "optimal", id="only the relaxation is unbounded"),
    ],
)
def test_statuses(backend, c, row, cost, status):
    model = mc.Model(c, [row[0]], *row[1:], ub=[3, INF], integer=True)
    assert mc.solve_bilevel(model, [1], [0], [cost], backend=backend, time_limit=30).status == status


def test_an_unbounded_leader_over_an_integer_follower(backend):
    model = mc.Model([0, 0, -1], [[1, -1, 0]], row_ub=0, ub=[3, 5, INF], integer=[1, 1, 0])
    assert mc.solve_bilevel(model, [1], [0], [1], backend=backend, time_limit=30).status == "unbounded"


def test_interdiction_is_recognised_from_the_model():
    for family in ("packing", "closures"):
        assert mc.solve(solved(family, 0)[0], "scip").statistics.cuts["interdiction"] > 0


def test_a_game_whose_follower_has_only_fractional_points_is_infeasible(backend):
    model = mc.Model([0, -1, -1], [[0, 2, 2], [1, 1, 0]], [1, -INF], 1, ub=1, integer=True)
    assert mc.solve_bilevel(model, [1, 2], [0, 1], [1, 1], backend=backend).status == "infeasible"


def test_a_game_in_which_the_leader_has_other_variables(backend):
    for seed in range(2):
        model = games.packing(seed)
        (extra,) = model.add_variables(1, c=2, ub=2, integer=True)
        A = model.A.tolil()
        A[-1, extra] = -2  # it buys more budget
        model.A = A.tocsr()
        assert agrees(mc.solve(model, backend), games.enumerated(model))


def test_a_follower_without_variables_changes_nothing():
    assert mc.solve_bilevel(mc.Model([-1], ub=2, integer=True), [], [], []).objective == -2


def test_a_sparse_follower_is_left_to_the_solvers_search(backend):
    result = mc.solve(games.sparse(0), backend, threads=1)
    assert result.statistics.tree == "vendor" and result.statistics.counts["follower solves"] > 1
    assert agrees(result, mc.solve(games.sparse(0), "scip", method="native").objective)


def test_tolls_need_no_cap(backend):
    model = mc.Model([0, 0, 0], [[0, 1, 1]], 10, 10, sense="max")
    model.set_quadratic_objective({(0, 1): 1})
    result = mc.solve_bilevel(model, [1, 2], [0], c=[2, 7], Q={(0, 1): 1}, backend=backend)
    assert result.status == "optimal" and result.x == pytest.approx([5, 10, 0])


def test_a_toll_that_nobody_can_avoid_is_unbounded(backend):
    model = mc.Model([0, 0], [[0, 1]], 10, 10, sense="max")
    model.set_quadratic_objective({(0, 1): 1})
    assert mc.solve_bilevel(model, [1], [0], c=[2], Q={(0, 1): 1}, backend=backend).status == "unbounded"


def test_a_point_comes_before_the_search(backend):
    assert mc.solve(solved("closures", 0)[0], backend, node_limit=0).x is not None


KEYS = "N 3\nM 4\nLC 3\nLC 4\nLC 5\nLR 1\nLR 2\nLR 3\nLR 4\nLO -4\nLO -3\nLO -3\nOS 1\n"


def knapsack_file(folder, keys, ub=1):
    mc.write(mc.Model([-4, -3, -3], [[4, 3, 2]], row_ub=5, ub=ub, integer=True), folder / "game.mps")
    (folder / "game.aux").write_text(KEYS + keys)
    return folder / "game.mps"


def test_an_interdiction_file_is_read_written_and_read_back(tmp_path):
    model = mc.read(knapsack_file(tmp_path, "IC 2\nIC 1\nIC 1\nIB 3\n"))
    mc.write(model, tmp_path / "copy.mps")
    for game in (model, mc.read(tmp_path / "copy.mps")):
        result = mc.solve(game)
        assert result.objective == games.enumerated(game) == 3 and result["interdict_x0"] == 1


@pytest.mark.parametrize(
    "keys, ub, reason",
    [
        ("IC 2\nIC 1\nIC 1\n", 1, "IB"),
        ("IC 2\nIB 3\n", 1, "3 variables, but the file has 1 entries of IC"),
        ("IC 2\nIC 1\nIC 1\nIB 3\nIB 4\n", 1, "IB is given twice"),
        ("IC 2\nIC 1\nIC x\nIB 3\n", 1, "x"),
        ("IC 2\nIC 1\nIC 1\nIB 3\n", INF, "x0.* needs an upper bound"),
    ],
)
def test_bad_interdiction_files(tmp_path, keys, ub, reason):
    with pytest.raises(mc.FormatError, match=reason):
        mc.read(knapsack_file(tmp_path, keys, ub))


def test_a_follower_in_the_users_own_terms():
    """Ten drivers take a road that costs 2 plus a toll and holds six, or one that costs 7."""
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.toll, m.road = pyo.Var(bounds=(0, 20)), pyo.Var([0, 1], within=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=m.road[0] + m.road[1] == 10)
    m.room = pyo.Constraint([0, 1], rule=lambda m, k: m.road[k] <= [6, 10][k])
    m.revenue = pyo.Objective(expr=m.toll * m.road[0], sense=pyo.maximize)
    paid, time = m.toll * m.road[0], 2 * m.road[0] + 7 * m.road[1]
    for c, Q in ((time + paid + m.toll, None), (time, paid), ({"road[1]": 7, "road[0]": 2}, paid)):
        result = mc.solve_bilevel(m, [m.road], [m.demand, m.room], c, Q=Q)
        assert (result.objective, result.follower_objective) == pytest.approx((30, 70))
    for c, Q, cause in ((time + paid, paid, "give no Q"), (time, time, "quadratic terms only")):
        with pytest.raises(mc.ModelError, match=cause):
            mc.solve_bilevel(m, m.road, [m.demand, m.room], c, Q=Q)
