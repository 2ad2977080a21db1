"""The all-different example against enumeration, alone and beside each built-in class."""

import ast
import itertools
import runpy
import sys
from pathlib import Path

import extension
import numpy as np
import pytest
from extension import AllDifferent, schedule
from small_models import best_by_enumeration

import mipcallbacks as mc


def distinct(x):
    return len(set(x)) == len(x)


def slots(size=4, most=5):
    return [np.array(x, float) for x in itertools.permutations(range(1, most + 1), size)]


@pytest.mark.parametrize("seed", range(6))
def test_against_enumeration(solve, seed):
    rng = np.random.default_rng(seed)
    A, sense = rng.integers(-4, 6, (2, 5)), ("min", "max")[seed % 2]
    lb, ub = rng.integers(-1, 2, 5), rng.integers(3, 6, 5)
    model = mc.Model(
        rng.integers(-9, 10, 5), A, row_ub=A @ (lb + ub) / 2, lb=lb, ub=ub, integer=True, sense=sense
    )
    result = solve(model, handlers=[AllDifferent(range(4))])
    assert result.status == "optimal" and distinct(result.x[:4])
    assert result.objective == pytest.approx(best_by_enumeration(model, lambda x: distinct(x[:4])))


@pytest.mark.parametrize("ub", [[2, 2, 2, 2], [1, 1, 1, 9]])
def test_too_few_values(solve, ub):
    model = mc.Model(np.ones(4), ub=ub, integer=True)
    assert solve(model, handlers=[AllDifferent(range(4))]).status == "infeasible"


def test_its_point_and_its_cuts_are_used(solve):
    model = mc.Model([4, 3, 2, 1], lb=1, ub=9, integer=True)
    assert distinct(solve(model, handlers=[AllDifferent(range(4))], node_limit=0).x)
    result = solve(model, handlers=[AllDifferent(range(4))], tree="outer")
    assert result.objective == 20 and result.statistics.cuts["all-different"]


def test_two_that_overlap(solve):
    model = mc.Model([3, 1, 4, 2, 5], ub=4, integer=True, sense="max")
    result = solve(model, handlers=[AllDifferent([0, 1, 2]), AllDifferent([2, 3, 4])])
    assert result.objective == best_by_enumeration(model, lambda x: distinct(x[:3]) and distinct(x[2:]))


def test_beside_a_product_and_a_psd_block(solve):
    result = solve(schedule(), handlers=[AllDifferent(range(5))])
    best = min(x @ [5, 4, 3, 2, 1] + x[0] * x[1] for x in slots(5, 6) if x[2] * x[3] >= 16)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-5)


def test_beside_a_quadratic_objective(solve):
    model, Q = mc.Model([-6, -5, -7, -6], lb=1, ub=5, integer=True), np.eye(4)
    model.set_quadratic_objective(Q)
    result = solve(model, handlers=[AllDifferent(range(4))])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(x @ model.c + x @ x for x in slots()))


def test_beside_complementarities(solve):
    model = mc.Model([3, 1, 4, 2], ub=4, integer=True, sense="max")
    model.add_complementarity(0, 2)
    result = solve(model, handlers=[AllDifferent(range(4))])
    assert result.status == "optimal"
    assert result.objective == best_by_enumeration(model, lambda x: distinct(x) and x[0] * x[2] == 0)


def test_beside_a_follower(solve):
    """The follower takes the largest y up to 3 and x0 + x1 - 2, which the leader pays for."""
    model = mc.Model([-2, -1, -1, 4], [[-1, -1, 0, 1]], row_ub=-2, lb=[1, 1, 1, 0], ub=[5, 5, 5, 3])
    model.integer[:3] = True
    model.set_follower([3], [0], [1], "max")
    result = solve(model, handlers=[AllDifferent(range(3))])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(
        min(x @ [-2, -1, -1] + 4 * min(3, x[0] + x[1] - 2) for x in slots(3))
    )


def test_beside_factors(solve):
    a, b = np.array([3, 1, 2, 1]), np.array([1, 4, 1, 2])
    region = mc.Model(np.zeros(4), lb=1, ub=5, integer=True)
    result = solve(
        mc.multiplicative.product_model([(a, 1), (b, 2)], region), handlers=[AllDifferent(range(4))]
    )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min((a @ x + 1) * (b @ x + 2) for x in slots()))


def test_it_refuses_continuous_variables():
    with pytest.raises(mc.ModelError, match="all-different needs integer"):
        mc.solve(mc.Model([1, 1], ub=3), handlers=[AllDifferent([0, 1])])


def test_it_runs_and_uses_public_names_only(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["extension.py"])
    runpy.run_path(extension.__file__, run_name="__main__")
    assert "optimal" in capsys.readouterr().out
    nodes = list(ast.walk(ast.parse(Path(extension.__file__).read_text())))
    names = [getattr(node, field, None) or "" for node in nodes for field in ("attr", "module", "name")]
    assert [name for name in names if "._" in f".{name}" and not name.endswith("__")] == []
