"""A solver's parameters mean what its manual says, whatever the library does to the objective."""

import numpy as np
import pytest

import mipcallbacks as mc

BEST = 2127


def knapsack(sense="max", weight=1.0, offset=0.0):
    """Its objective is ``weight * (profit + offset)``, negated under "min"."""
    random = np.random.default_rng(0)
    A = random.integers(10, 100, (8, 60))
    c = A.mean(0).round() + random.integers(0, 20, 60)
    weight *= 1 if sense == "max" else -1
    model = mc.Model(weight * c, A, row_ub=A.sum(1) // 2, ub=1, integer=True, sense=sense)
    model.offset = weight * offset
    return model, lambda profit: weight * (profit + offset), lambda value: value / weight - offset


def small(sense):
    sign = 1 if sense == "min" else -1
    return mc.Model([3e-6 * sign, 5e-6 * sign], [[2, 3]], 7, ub=10, integer=True, sense=sense), 1e-6 * sign


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_cutoff_is_no_proof(backend, tree, sense):
    side = "upper" if sense == "min" else "lower"
    name = {"gurobi": "Cutoff", "cplex": f"mip.tolerances.{side}cutoff", "xpress": "mipabscutoff"}.get(
        backend
    )
    if name is None:
        pytest.skip("SCIP has no such parameter")
    model, unit = small(sense)
    for start in (None, [10, 10]):
        result = mc.solve(model, backend, tree=tree, start=start, params={name: 5 * unit})
        assert (result.status, result.x) == ("interrupted", None) and "cutoff" in result.message
        assert result.bound / unit == pytest.approx(5)
    for cutoff in (11, 20):
        result = mc.solve(model, backend, tree=tree, params={name: cutoff * unit})
        assert (result.status, result.objective / unit) == ("optimal", pytest.approx(11))


@pytest.mark.parametrize(("sense", "weight", "offset"), [("max", 1, 0), ("min", 1e-6, 0), ("max", 1e7, -500)])
def test_a_target_for_the_objective(backend, tree, sense, weight, offset):
    model, value, profit = knapsack(sense, weight, offset)
    side = "lower" if sense == "min" else "upper"
    name = {"gurobi": "BestObjStop", "cplex": f"mip.limits.{side}objstop", "scip": "limits/primal"}.get(
        backend
    )
    if name is None:
        pytest.skip("Xpress has no such parameter")
    result = mc.solve(model, backend, tree=tree, threads=1, params={name: value(2000)})
    assert result.status == "interrupted" and "objective" in result.message
    assert 2000 - 1e-6 <= profit(result.objective) <= BEST + 1e-6 <= profit(result.bound) + 2e-6


def test_a_target_for_the_bound(backend):
    name = {"gurobi": "BestBdStop", "scip": "limits/dual"}.get(backend)
    if name is None:
        pytest.skip(f"{backend} has no such parameter")
    result = mc.solve(knapsack()[0], backend, threads=1, params={name: 2200})
    assert result.status == "interrupted" and BEST <= result.bound <= 2200


def test_an_absolute_gap_is_in_the_users_units(backend, tree):
    name = {
        "gurobi": "MIPGapAbs",
        "cplex": "mip.tolerances.absmipgap",
        "scip": "limits/absgap",
        "xpress": "mipabsstop",
    }[backend]
    result = mc.solve(knapsack(weight=1e-6)[0], backend, tree=tree, threads=1, params={name: 150e-6})
    assert (result.status, result.message) == ("optimal", "within the gap that params set")
    assert 1e-6 < result.bound - result.objective <= 150e-6


def test_our_own_tree_obeys_refuses_or_warns(backend):
    time, count, limit, steering = {
        "gurobi": ("TimeLimit", "SolutionLimit", "WorkLimit", "MIPFocus"),
        "cplex": ("timelimit", "mip.limits.solutions", "dettimelimit", "emphasis.mip"),
        "scip": ("limits/time", "limits/solutions", "limits/stallnodes", "separating/maxrounds"),
        "xpress": ("timelimit", "maxmipsol", "maxstalltime", "heuremphasis"),
    }[backend]
    model = knapsack()[0]
    assert mc.solve(model, backend, tree="outer", params={time: 0.05}).status == "time_limit"
    result = mc.solve(model, backend, tree="outer", params={count: 1})
    assert result.status == "interrupted" and result.x is not None
    with pytest.raises(mc.OptionError, match=limit):
        mc.solve(model, backend, tree="outer", params={limit: 1})
    with pytest.warns(UserWarning, match=steering) as caught:
        mc.solve(model, backend, tree="outer", node_limit=1, params={steering: 1})
    assert [item.filename for item in caught] == [__file__]


def test_parameters_on_the_environment_reach_only_the_users_model(monkeypatch):
    gp = pytest.importorskip("gurobipy")
    model, unit = small("max")
    with gp.Env(params={"OutputFlag": 0, "Cutoff": 20 * unit}) as env:
        for tree in ("auto", "outer"):
            assert mc.solve(model, env=env, tree=tree).objective == pytest.approx(11 * unit)
    product = mc.multiplicative.generators.product_cover(6, 4, 3, seed=1)
    best = mc.solve(product, "scip").objective
    with gp.Env(params={"OutputFlag": 0, "Cutoff": 1.5 * best}) as env:
        result = mc.solve(product, env=env)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
    opened, plain = [], gp.Env
    monkeypatch.setattr(gp, "Env", lambda **given: opened.append(given) or plain(**given))
    assert mc.solve(product, "gurobi").statistics.counts["auxiliary solves"] and len(opened) == 1


@pytest.mark.parametrize(("tree", "text"), [("auto", "Optimal solution"), ("outer", "incumbent 1.1e-05")])
def test_the_log_file_gets_the_log_and_the_terminal_nothing(tmp_path, capfd, tree, text):
    pytest.importorskip("gurobipy")
    mc.solve(small("min")[0], "gurobi", tree=tree, params={"LogFile": tmp_path / "run.log"})
    assert text in (tmp_path / "run.log").read_text() and capfd.readouterr() == ("", "")


def test_numbers_of_any_type_and_size(backend):
    name = {
        "gurobi": "Heuristics",
        "cplex": "mip.limits.treememory",
        "scip": "limits/memory",
        "xpress": "treememorylimit",
    }[backend]
    params = {name: np.int64(1 if backend == "gurobi" else 9000)}
    assert mc.solve(small("min")[0], backend, node_limit=10**19, params=params).status == "optimal"
