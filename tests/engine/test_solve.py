"""Statuses, arguments, the choice of a backend, and errors."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from small_models import best_by_enumeration, knapsack

import mipcallbacks as mc
from mipcallbacks._api.specs import generate


def test_a_milp(solve):
    model = knapsack()
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model))
    assert result.bound >= result.objective and result.gap <= 1e-4 and result.violation <= 1e-6


def test_an_unbounded_model_comes_with_a_point_and_a_ray(solve):
    model = mc.Model([1, 0], [[1, -2]], row_ub=1, integer=True, sense="max")
    result = solve(model)
    assert (result.status, result.bound) == ("unbounded", math.inf)
    assert result.ray[0] > 0 and (model.A @ result.ray <= 1e-9).all() and (model.A @ result.x <= 1).all()


@pytest.mark.parametrize(
    "model",
    [
        mc.Model([1], lb=2, ub=1),
        mc.Model([1], lb=0.2, ub=0.8, integer=True),
        mc.Model([1], [[0]], row_lb=1),
        mc.Model([], np.zeros((1, 0)), row_lb=1),
        mc.Model([-1, 0], [[0, 2]], 1, 1, ub=[np.inf, 5], integer=True),
    ],
)
def test_infeasible_models(solve, model):
    result = solve(model)
    assert (result.status, result.x, result.objective, result.bound) == ("infeasible", None, None, math.inf)


def test_the_empty_model(solve):
    result = solve(mc.Model([], offset=3))
    assert (result.status, result.objective, result.x.shape) == ("optimal", 3, (0,))


def test_params_reach_the_solver(backend):
    limit = {"gurobi": "NodeLimit", "cplex": "mip.limits.nodes", "scip": "limits/nodes", "xpress": "MAXNODE"}
    assert mc.solve(knapsack(60, 10), backend, threads=1, params={limit[backend]: 1}).status == "node_limit"
    with pytest.raises(mc.OptionError, match="no parameter 'nonsense'"):
        mc.solve(knapsack(), backend, params={"nonsense": 1})


@pytest.mark.parametrize(
    "options, words",
    [
        ({"backend": "highs"}, "gurobi, cplex, scip"),
        ({"method": "fast"}, "auto, callbacks, paper, native"),
        ({"time_limit": -1}, "time_limit"),
        ({"gap": math.nan}, "gap"),
        ({"threads": 1.5}, "threads"),
        ({"lazy": 3}, "lazy must be a function"),
        ({"handlers": [mc.Handler]}, "instances"),
        ({"options": {"sdp": "off"}}, "Options"),
        ({"start": [1, 2]}, "start"),
        ({"executor": 4}, "executor"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(mc.Error, match=words):
        mc.solve(knapsack(), **options)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"c": [1, math.nan]}, r"c\[1\] is nan"),
        ({"c": [1, 2], "A": [[1, 2, 3]]}, "A must have shape"),
        ({"c": [1, 2], "lb": [0, 0, 0]}, "lb"),
        ({"c": [1, 2, 3], "integer": [0, 2, 1]}, "not positions"),
        ({"c": [1], "sense": "minimise"}, "sense"),
        ({"c": [1, 2], "names": ["a", "a"]}, "two variables are named 'a'"),
    ],
)
def test_a_bad_model_is_named(arguments, words):
    with pytest.raises(mc.ModelError, match=words):
        mc.Model(**arguments)


def test_the_environment_sets_the_default_backend(backend, monkeypatch):
    monkeypatch.setenv("MIPCALLBACKS_BACKEND", backend)
    assert (mc.solve(knapsack()).backend, mc.solve(knapsack(), "scip").backend) == (backend, "scip")


def test_a_licence_refuses_clearly_and_auto_moves_on(backend):
    model = mc.Model(np.ones(3000), sp.identity(3000), row_lb=0.5, integer=True)
    try:
        assert mc.solve(model, backend).objective == 3000  # a licence without a limit
    except mc.LicenceError as error:
        assert backend in str(error) and "backend='scip'" in str(error)
    assert mc.solve(model).objective == 3000


def test_a_missing_package_says_what_to_install():
    code = """
import sys
sys.modules["gurobipy"] = sys.modules["cplex"] = None
import mipcallbacks as mc
print(mc.solve(mc.Model([1])).backend)
mc.solve(mc.Model([1]), "gurobi")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "scip\n" and "BackendError" in done.stderr and "pip install gurobipy" in done.stderr


def test_native_is_refused_where_the_solver_cannot(backend):
    with pytest.raises(mc.UnsupportedError, match="callbacks"):
        mc.solve(generate("misdp:n=3,binaries=2,continuous=1"), backend, "native")


def test_a_result_prints_and_plots():
    model = knapsack()
    model.names = [f"<b>{j}</b>" for j in range(12)]
    result = mc.solve(model)
    assert "status     optimal" in str(result)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    figure = pytest.importorskip("matplotlib.figure").Figure()
    incumbent, bound = result.plot(figure.subplots()).lines
    assert (incumbent.get_ydata()[-1], bound.get_ydata()[-1]) == (result.objective, result.bound)
