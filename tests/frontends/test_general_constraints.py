"""General constraints, against the vendors' own solves and against enumeration."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from frontends.general_models import KINDS, docplex_model, gurobipy_model

import mipcallbacks as mc
from mipcallbacks._engine import scaling
from mipcallbacks._engine.lowering import lowered
from mipcallbacks._rules.verify import Verifier
from mipcallbacks.frontends import as_model

inf = math.inf


def gurobi_optimum(m):
    twin = m.copy()
    twin.Params.MIPGap = 0
    twin.optimize()
    return pytest.approx(twin.ObjVal, abs=1e-4) if twin.SolCount else None


def optimum(model, *arguments, **options):
    result = mc.solve(model, *arguments, gap=1e-7, threads=1, **options)
    assert result.status in ("optimal", "infeasible"), result.message
    assert result.x is None or len(result.x) == as_model(model).num_variables
    return result.objective


def test_random_gurobipy_models(gp, env, backend, tree):
    for seed in range(10, 18):
        m = gurobipy_model(gp, env, seed)
        assert optimum(m, backend, tree=tree) == gurobi_optimum(m), seed


def test_random_docplex_models(backend):
    pytest.importorskip("cplex")
    for seed in range(15, 19):
        d = docplex_model(seed)
        ours = optimum(d, backend)
        d.parameters.mip.tolerances.mipgap = 0
        assert ours == (d.solve() and pytest.approx(d.objective_value, abs=1e-4)), seed


@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_other_units(gp, env, unit):
    kinds, rescaled = [kind for kind in KINDS if kind != "norm0"], 0
    for seed in range(4):
        m = gurobipy_model(gp, env, seed, kinds, unit)
        rescaled += scaling.units(as_model(m)) is not None
        assert optimum(m, "scip") == gurobi_optimum(gurobipy_model(gp, env, seed, kinds, 2.0)), seed
    assert rescaled


def test_a_start_is_lifted_to_a_point_of_the_lowered_model(gp, env):
    for seed, exact in itertools.product(range(8), (True, False)):
        model = as_model(gurobipy_model(gp, env, seed))
        if (x := mc.solve(model, "gurobi").x) is not None:
            plan = lowered(model, 1.0 if model.sense == "min" else -1.0, exact=exact)
            lifted = plan.lift(x)
            assert max(violation for _, violation in Verifier(plan.model).violations(lifted)) < 1e-6
            assert abs(plan.model.objective_value(lifted)) == pytest.approx(abs(model.objective_value(x)))


def chain():
    """Minimise max(|x|, |x| + |y|, 1) + f(x) over free variables with x + y = 4."""
    model = mc.Model([0, 0, 0, 0, 1], [[1, 1, 0, 0, 0]], 4, 4, lb=-inf, names=["x", "y", "a", "b", "top"])
    model.add_general("abs", "a", "x")
    model.add_general("norm1", "b", ["y", "x"])
    model.add_general("max", "top", ["a", "b"], constant=1)
    model.add_piecewise_objective("x", [0, 1, 2], [1, 0, 3])
    return model


def test_convex_uses_stay_plain_rows(solve):
    plan = lowered(chain(), 1.0, exact=False).model
    assert not (plan.integer.any() or plan.indicators or plan.sos)
    seen = []
    result = solve(chain(), lazy=lambda node: seen.append(node.x.copy()) or mc.Cut(["a"], ub=0.5))
    np.testing.assert_allclose(result.x, [0.5, 3.5, 0.5, 4, 4], atol=1e-6)
    assert result.objective == pytest.approx(4.5) and result.nodes <= 2
    assert all(x[2] == pytest.approx(abs(x[0]), abs=1e-6) for x in seen)


@pytest.mark.parametrize("once", [False, True])
def test_a_lazy_cut_that_holds_the_result_up(solve, once):
    cuts = [mc.Cut(["a"], lb=3)]
    result = solve(chain(), lazy=lambda node: (cuts.pop() if cuts else None) if once else cuts)
    assert result.status == "optimal" and result.objective == pytest.approx(10)
    assert result["x"] == pytest.approx(3)


def test_a_handler_that_holds_the_result_up(solve):
    class Far(mc.Handler):
        def feasible(self, node):
            return bool(node["a"] >= 3 - 1e-6)

        def branch(self, node):
            return None if self.feasible(node) else [mc.Child(lb={"a": 3})]

    assert solve(chain(), handlers=Far()).objective == pytest.approx(10)


@pytest.mark.parametrize("lazy", [None, lambda node: mc.Cut([7], lb=-50)])
def test_subtrees(gp, env, lazy):
    m = gurobipy_model(gp, env, 12)
    with ThreadPoolExecutor(2) as executor:
        assert optimum(as_model(m), "scip", executor=executor, lazy=lazy) == gurobi_optimum(m)


@pytest.mark.parametrize(("cost", "lb", "integer", "best"), [(-1, 0, 0, -9.5), (1, 2, 0, 0), (1, 0, 1, 0.5)])
def test_what_holds_a_result_up(solve, cost, lb, integer, best):
    """Its cost, its bound or its type; x is -0.5 or less, and at least -4.75."""
    model = mc.Model(
        [1 if cost < 0 or lb else 0.5, cost], lb=[-4.75, lb], ub=[-0.5, inf], integer=[0, integer]
    )
    model.add_general("abs", 1, 0)
    result = solve(model)
    assert result.objective == pytest.approx(best, abs=1e-6) and result.x[1] == pytest.approx(-result.x[0])


def test_free_variables_need_no_big_m(solve):
    """No single row bounds x or y."""
    model = mc.Model([0, 0, -1], [[1, 1, 0], [1, -1, 0]], [-3e7, -1e7], [1e7, 2e7], lb=-inf)
    model.add_general("norminf", 2, [0, 1])
    assert solve(model).objective == pytest.approx(-2.5e7)
    model.row_lb[0] = -inf
    assert solve(model).status == "unbounded"


def test_a_fixed_charge_on_a_long_piece(solve):
    model = mc.Model([0, 3], [[1, 1]], 20, inf, ub=[1e8, inf])
    model.add_piecewise_objective(0, [0, 0, 1e8], [0, 50, 50 + 1e8])
    assert solve(model).objective == pytest.approx(60)


@pytest.mark.parametrize(("sense", "best"), [("min", math.sqrt(2)), ("max", math.sqrt(18))])
def test_the_euclidean_norm(backend, sense, best):
    model = mc.Model([0, 0, 1], [[1, 1, 0]], 2, inf, lb=-2, ub=[3, 3, inf], sense=sense)
    model.add_general("norm2", 2, [0, 1])
    assert mc.solve(model, backend).objective == pytest.approx(best, rel=1e-4)


def test_counting_nonzeros(solve):
    model = mc.Model([1, -2, 3, 0], [[0, 0, 0, 1]], ub=[4, 4, 4, inf], lb=-1e6, row_ub=2, sense="max")
    model.add_general("norm0", 3, [0, 1, 2])
    np.testing.assert_allclose(solve(model).x, [0, -1e6, 4, 2], atol=1e-6)
    model.c[3] = 1
    with pytest.raises(mc.UnsupportedError, match="counts the nonzeros"):
        solve(model)


@pytest.mark.parametrize("converse_only", [False, True])
@pytest.mark.parametrize(("lb", "ub"), [(1, 1), (-inf, 0.5), (2, inf)])
def test_equivalence_allows_exactly_its_points(lb, ub, converse_only):
    for b, x, value in itertools.product((0, 1), range(-1, 4), (0, 1)):
        model = mc.Model([0, 0], lb=[-inf, 0], ub=[inf, 1], integer=True)
        model.add_rows(np.eye(2), [x, b], [x, b])
        model.add_equivalence(1, {0: 1}, lb, ub, value, converse_only=converse_only)
        holds, on = lb <= x <= ub, b == value
        allowed = holds == on or (converse_only and on)
        assert (max(v for _, v in Verifier(model).violations(np.array([x, b], float))) < 1e-6) == allowed
        assert (mc.solve(model, "scip").status == "optimal") == allowed


def test_the_verifier_goes_by_the_definition():
    def violation(model, *x):
        return max(v for _, v in Verifier(model).violations(np.array(x, float)))

    values = {"min": -4, "max": 3, "norm0": 2, "norm1": 7, "norm2": 5, "norminf": 4}
    for kind, value in values.items():
        model = mc.Model([0, 0, 0], lb=-inf)
        model.add_general(kind, 2, [0, 1])
        assert violation(model, 3, -4, value) == 0
        assert min(violation(model, 3, -4, value + step) for step in (-1e-3, 1e-3)) > 1e-4
    model = mc.Model([0, 0], lb=-inf)
    model.add_piecewise(1, 0, [0, 1, 1, 2], [0, 1, 3, 5])
    assert max(violation(model, *x) for x in [(-2, -2), (1, 1), (1, 3), (1 + 1e-8, 1), (9, 19)]) < 1e-6
    assert min(violation(model, *x) for x in [(1, 2), (1.01, 1), (9, 5)]) > 1e-3


def test_pickles():
    assert mc.solve(pickle.loads(pickle.dumps(chain())), "scip").objective == pytest.approx(4)
    old = mc.Model([1, 0], lb=1, ub=2)
    del old.general, old.piecewise_objective, old.priorities
    old = pickle.loads(pickle.dumps(old))
    old.add_general("abs", 0, 1)
    assert mc.solve(old, "scip").objective == 1 and not mc.Model([1]).general


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda m: m.add_general("sqrt", 0, 1), "kind must be one of"),
        (lambda m: m.add_general("abs", 0, [0, 1]), "one variable, not 2"),
        (lambda m: m.add_general("max", 0, []), "a variable or a constant"),
        (lambda m: m.add_general("norm1", 0, [1], 2), "only min and max"),
        (lambda m: m.add_general("and", 0, [1]), r"x1 must be an integer variable within \[0, 1\]"),
        (lambda m: m.add_piecewise(0, 1, [1, 0], [0, 0]), "in order of x"),
        (lambda m: m.add_piecewise(0, 1, [0, 1], [0]), "as many xs as ys"),
        (lambda m: m.add_piecewise_objective(1, [0, 1, 1], [0, 1, 2]), "ends with a jump"),
        (lambda m: m.add_piecewise_objective(1, [0, 1], [0, inf]), r"ys\[1\] is inf"),
        (lambda m: m.add_equivalence(0, {1: 1}, 0, 1), "exactly one limit"),
        (lambda m: mc.Model([1], priorities=[0.5]), "integers"),
    ],
)
def test_bad_input(add, cause):
    with pytest.raises(mc.ModelError, match=cause):
        add(mc.Model([0, 0], ub=[1, inf], integer=[True, False]))
