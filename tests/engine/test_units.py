"""The units of the objective and of the data change neither the status nor the point's quality."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import mipcallbacks as mc

WEIGHTS = [1e-8, 1e-6, 1e-3, 1e8]


@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_knapsack_in_any_money(backend, tree, weight):
    random = np.random.default_rng(1)
    A = random.integers(10, 100, (3, 14))
    c, room = A.mean(0).round() + random.integers(0, 20, 14), A.sum(1) // 2
    best = -milp(-c, constraints=LinearConstraint(A, ub=room), integrality=1, bounds=(0, 1)).fun
    model = mc.Model(weight * c, A, row_ub=room, ub=1, integer=True, sense="max")
    seen = []
    result = mc.solve(model, backend, tree=tree, lazy=lambda node: seen.append(node.objective / weight))
    assert (result.status, result.objective / weight) == ("optimal", pytest.approx(best))
    assert result.bound / weight == pytest.approx(best, rel=1e-4) and max(seen) == pytest.approx(best)


@pytest.mark.parametrize("method", ["auto", "callbacks", "paper"])
@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_matrix_inequality_in_any_money(backend, method, weight):
    model = mc.Model(weight * np.array([1, 4]), ub=10, integer=[False, True])
    model.add_psd([[0, 3], [3, 0]], [np.diag([1, 0]), np.diag([0, 1])])
    result = mc.solve(model, backend, method)
    assert (result.status, result.objective / weight) == ("optimal", pytest.approx(12.5, rel=1e-3))


def test_small_costs_beside_penalties_that_the_optimum_avoids(backend):
    random = np.random.default_rng(2)
    n, c = 12, random.uniform(1, 2, 12)
    size = random.integers(10, 50, n)
    best = milp(c, constraints=LinearConstraint(size, lb=150), integrality=1, bounds=(0, 1)).fun
    costs = np.append(1e-7 * c, np.ones(n + 1))
    model = mc.Model(costs, [np.append(size, np.ones(n + 1))], row_lb=150, ub=1, integer=True)
    assert mc.solve(model, backend).objective == pytest.approx(1e-7 * best, rel=1e-4)


@pytest.mark.parametrize("form", ["objective", "expanded", "norm", "constraint", "loose"])
@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1e-3), (1e-3, 1e-3), (1, 300), (1e5, 1e5), (1, 1e5)])
def test_best_subset_regression(backend, form, inputs, outputs):
    cp = pytest.importorskip("cvxpy")
    from mipcallbacks.frontends.cvxpy import Solver

    random = np.random.default_rng(4)
    A = random.normal(size=(15, 5))
    A, y = inputs * A, outputs * (3 * A @ random.normal(size=5) + random.normal(size=15))
    best = min(np.linalg.lstsq(A[:, s], y, rcond=None)[1][0] for s in itertools.combinations(range(5), 2))
    w, z, t = cp.Variable(5), cp.Variable(5, boolean=True), cp.Variable()
    rows = [cp.abs(w) <= (2e4 if form == "loose" else 20) * outputs / inputs * z, cp.sum(z) <= 2]
    objective = cp.sum_squares(A @ w - y)
    if form == "constraint":
        rows, objective = [*rows, objective <= t], t
    elif form == "norm":
        objective = cp.norm2(A @ w - y)
    elif form == "expanded":
        objective = cp.quad_form(w, cp.psd_wrap(A.T @ A)) - 2 * (A.T @ y) @ w + y @ y
    problem = cp.Problem(cp.Minimize(objective), rows)
    problem.solve(solver=Solver(backend, threads=1, time_limit=60))
    assert problem.status == "optimal"
    assert np.sum((A @ w.value - y) ** 2) == pytest.approx(best, rel=3e-4)
    assert problem.value ** (2 if form == "norm" else 1) == pytest.approx(best, rel=3e-4)
