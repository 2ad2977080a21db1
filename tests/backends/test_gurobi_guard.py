"""Gurobi keeps optima that lazy rows make fractional, in models whose stated rows have whole vertices."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc

gp = pytest.importorskip("gurobipy")


@dataclasses.dataclass
class Hidden:
    """A model, and rows ``L x <= h`` that only the callback knows."""

    model: mc.Model
    L: np.ndarray
    h: np.ndarray

    def lazy(self, node):
        excess = self.L @ node.x[: self.L.shape[1]] - self.h
        worst = excess.argmax()
        if excess[worst] > 1e-6:
            return mc.Cut(range(self.L.shape[1]), self.L[worst], ub=self.h[worst])
        return None

    def oracle(self):
        model = self.model
        rows = [LinearConstraint(model.A, model.row_lb, model.row_ub), LinearConstraint(self.L, ub=self.h)]
        bounds = Bounds(model.lb, model.ub)
        return milp(
            model.c, constraints=rows, integrality=model.integer, bounds=bounds, options={"mip_rel_gap": 0}
        )

    def solve(self, **options):
        return mc.solve(self.model, "gurobi", lazy=self.lazy, threads=1, **options)


def depots(seed, *, demand=1, capped=True, whole=0.0):
    """Four depots serve six towns, under hidden budgets on the flows; a share `whole` of those is integer."""
    rng = np.random.default_rng(seed)
    served = np.hstack([np.zeros((6, 4)), np.kron(np.eye(6), np.ones(4))])
    opened = np.hstack([-demand * np.diag(rng.integers(2, 6, 4)), np.tile(np.eye(4), 6)])
    L = np.hstack([np.zeros((6, 4)), rng.integers(0, 9, (6, 24)) * (rng.random(24) < 0.6)])
    model = mc.Model(
        np.append(demand * rng.integers(1, 4, 4), rng.integers(0, 3, 24)),
        np.vstack([served, opened]),
        [demand] * 6 + [-np.inf] * 4,
        [demand] * 6 + [0] * 4,
        ub=[1] * 4 + [demand if capped else np.inf] * 24,
        integer=np.append([True] * 4, rng.random(24) < whole),
    )
    return Hidden(model, L, np.ceil(L.sum(axis=1) * demand / 4 * rng.uniform(0.7, 1.1, 6)))


def assert_optimal(result, value):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=2e-4, abs=1e-5)
    assert result.bound <= value + 1e-5


def unless_refused(variables, rows, *, quadratic=False):
    """Skip if the licence does not admit a plain model of this size."""
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as plain:
        x = plain.addMVar(variables, ub=1)
        plain.addMConstr(sp.eye(rows, variables, format="csr"), x, "<", np.ones(rows))
        if quadratic:
            plain.setObjective(x[0] * x[0])
        try:
            plain.optimize()
        except gp.GurobiError:
            pytest.skip("the licence does not admit a model of this size")


#: Seeds of `depots` on which Gurobi, left to itself, loses the optimum.
LOST = (11, 27, 30, 90, 116, 124)


@pytest.mark.parametrize(
    "shape",
    [{}, {"capped": False}, {"demand": 2, "whole": 0.2}, {"whole": 1}, {"demand": 3, "whole": 1}],
    ids=["shares", "uncapped", "mixed", "binary", "integer"],
)
def test_hidden_budgets_on_flows(shape):
    for seed in (*LOST, *range(6)):
        case = depots(seed, **shape)
        if (truth := case.oracle().fun) is None:
            assert case.solve().status == "infeasible"
        else:
            assert_optimal(case.solve(seed=seed), truth)


@pytest.mark.parametrize("params", [{"Heuristics": 0}, {"Presolve": 0}, {"Presolve": 2, "Aggregate": 2}])
def test_no_parameter_is_needed(params):
    for case in map(depots, LOST):
        assert_optimal(case.solve(params=params), case.oracle().fun)


@pytest.mark.parametrize(
    ("variables", "rows", "quadratic"),
    [(2000, 10, False), (28, 2000, False), (2000, 2000, False), (200, 10, True)],
)
def test_a_model_that_fills_the_licence(variables, rows, quadratic):
    unless_refused(variables, rows, quadratic=quadratic)
    for case in map(depots, LOST[:3]):
        truth, model = case.oracle().fun, case.model
        model.add_variables(variables - 28, c=1, ub=1)
        if rows > 10:
            model.add_rows(np.tile(np.eye(1, variables), (rows - 10, 1)), ub=np.arange(rows - 10) + 1)
        if quadratic:
            model.set_quadratic_objective({(199, 199): 1})
        assert_optimal(case.solve(method="native"), truth)


@pytest.mark.parametrize(("variables", "quadratic"), [(2000, False), (200, True)])
def test_a_model_without_integers_that_fills_the_licence(variables, quadratic):
    unless_refused(variables, 1, quadratic=quadratic)
    model = mc.Model(-np.ones(variables), ub=1)
    if quadratic:
        model.set_quadratic_objective({(0, 0): 0.5})
    case = Hidden(model, np.append(0.0, np.ones(variables - 1))[None], np.array([2.5]))
    assert_optimal(case.solve(method="native"), -3 if quadratic else -3.5)


@pytest.mark.parametrize(("lb", "ub"), [(-7, -2), (3, 9), (-1e7, 1e7)])
def test_a_model_without_integers_keeps_the_range_of_its_first_variable(lb, ub):
    """The second cost is large enough to matter within the gap."""
    case = Hidden(mc.Model([1, -1e4], lb=[lb, 0], ub=[ub, 5]), np.array([[0, 2.0]]), np.array([3.0]))
    assert case.solve().x.tolist() == [lb, 1.5]


def test_bounds_and_round_numbers_come_back_exact():
    ub = np.append(np.arange(1, 41) / 7, np.full(40, 100))
    limits = np.arange(1, 41) / 10
    model = mc.Model(-np.ones(80), np.eye(80)[40:], row_ub=limits, ub=ub)
    result = mc.solve(model, "gurobi", lazy=lambda node: None)
    assert result.x.tolist() == [*ub[:40], *limits]


def test_quadratic_terms_and_indicators_keep_their_meaning():
    """The callback holds x0 at 1, the disc then x1 at 2, the indicator x2 at 1.5, the objective x3 at 3."""
    model = mc.Model([-9, -1, -1, -6, -9], ub=[5, 5, 5, 5, 1], integer=[0, 0, 0, 0, 1])
    model.set_quadratic_objective({(3, 3): 1})
    model.add_quadratic_row({(0, 0): 1, (1, 1): 1}, {1: 1}, ub=7)
    model.add_indicator(4, {2: 2}, ub=3)
    result = Hidden(model, np.eye(1, 5), np.ones(1)).solve(method="native", gap=1e-7)
    assert_optimal(result, -30.5)
    assert result.x == pytest.approx([1, 2, 1.5, 3, 1], abs=1e-2)


def test_gurobi_takes_a_start_and_keeps_its_heuristics(capfd):
    case = depots(LOST[0])
    truth = case.oracle()
    assert_optimal(case.solve(start=truth.x, verbose=True), truth.fun)
    log = capfd.readouterr().out
    assert "Loaded user MIP start" in log
    assert "Heuristics" not in log


def test_gurobi_takes_a_posted_point(capfd):
    case = depots(LOST[0])
    truth, seen = case.oracle(), []

    def heuristic(node):
        seen.append(node.x.copy())
        return truth.x

    result = case.solve(heuristic=heuristic, verbose=True, params={"Heuristics": 0})
    assert_optimal(result, truth.fun)
    assert seen and all(x[4:].sum() == pytest.approx(6) for x in seen)
    assert any(line.startswith("H") for line in capfd.readouterr().out.splitlines())
