"""CVXPY's atoms with exponential and power cones, against enumeration."""

import inspect
import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

cp = pytest.importorskip("cvxpy")
from mipcallbacks.frontends.cvxpy import Solver  # noqa: E402

W = np.array([0.9, 0.35, 0.2])


#: Without this, CVXPY writes powers with second-order cones.
EXACT = {"approx": False} if "approx" in inspect.signature(cp.geo_mean).parameters else {}

CONCAVE = {
    "log": lambda x: cp.sum(cp.log(x)),
    "log1p": lambda x: cp.sum(cp.log1p(2 * x)),
    "entr": lambda x: cp.sum(cp.entr(x / 3)) + cp.sum(x),
    "exp": lambda x: 3 * cp.sum(x) - cp.sum(cp.exp(x / 2)),
    "logistic": lambda x: -cp.sum(cp.logistic(3 - 2 * x)),
    "log_sum_exp": lambda x: -cp.log_sum_exp(4 - x),
    "kl_div": lambda x: -cp.sum(cp.kl_div(x, x[::-1] + 1.5)),
    "power": lambda x: cp.sum(cp.power(x, 0.37, **EXACT)),
    "convex power": lambda x: 3 * cp.sum(x) - cp.sum(cp.power(x, 1.7, **EXACT)),
    "geo_mean": lambda x: 3 * cp.geo_mean(x, [1, 2, 4], **EXACT),
    "geo_mean and log": lambda x: 3 * cp.geo_mean(x) + cp.log(x[0]),
    "log and squares": lambda x: cp.sum(cp.log(x)) - cp.sum_squares(x - 2) / 5 - cp.norm(x) / 9,
    "log_det": lambda x: cp.log_det(cp.diag(x) + 0.3 * x[0] * np.ones((3, 3))),
}


@pytest.mark.parametrize("name", CONCAVE)
def test_atoms(name, backend):
    x = cp.Variable(3, integer=True)
    objective, values = CONCAVE[name](x) - W @ x, []
    for point in itertools.product(range(7), repeat=3):
        if sum(point) <= 6:
            x.value = np.array(point)
            with np.errstate(all="ignore"):
                values.append(objective.value)
    problem = cp.Problem(cp.Maximize(objective), [x >= 0, cp.sum(x) <= 6])
    problem.solve(solver=Solver(backend), warm_start=False)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.nanmax(values), rel=2e-4, abs=1e-5)
    assert problem.solution.opt_val == pytest.approx(problem.value, rel=2e-4, abs=1e-5)


def test_cones_as_constraints(backend):
    x, t = cp.Variable((3, 2), integer=True), cp.Variable(5)
    alpha = np.array([[0.2, 0.6], [0.3, 0.1], [0.5, 0.3]])
    constraints = [
        x == np.array([[2, 7], [3, 4], [5, 1]]),
        cp.PowConeND(x, t[:2], alpha),
        cp.PowCone3D(x[0], x[1], t[2:4], [0.25, 0.9]),
        cp.ExpCone(t[4], x[0, 0], x[0, 1]),
    ]
    cp.Problem(cp.Maximize(cp.sum(t)), constraints).solve(solver=Solver(backend, gap=1e-7))
    means = (x.value**alpha).prod(axis=0)
    assert t.value == pytest.approx([*means, 2**0.25 * 3**0.75, 7**0.9 * 4**0.1, 2 * np.log(3.5)], abs=1e-4)


def test_sparse_logistic_regression_with_a_ridge(backend):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 5))
    X *= np.sign(X @ [2, 0, -1, 0.5, 0] + rng.normal(size=20))[:, None]
    w, used = cp.Variable(5), cp.Variable(5, boolean=True)
    loss = cp.sum(cp.logistic(-X @ w)) + 0.3 * cp.sum_squares(w)
    problem = cp.Problem(cp.Minimize(loss), [cp.abs(w) <= 9 * used, cp.sum(used) <= 2])
    problem.solve(solver=Solver(backend))
    fits = [
        minimize(lambda v, A=X[:, pair]: np.logaddexp(0, -A @ v).sum() + 0.3 * v @ v, np.zeros(2)).fun
        for pair in itertools.combinations(range(5), 2)
    ]
    assert problem.value == pytest.approx(min(fits), rel=2e-4)


def test_d_optimal_design(backend):
    V, runs = np.random.default_rng(1).normal(size=(7, 3)), cp.Variable(7, integer=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(V.T @ cp.diag(runs) @ V)), [runs >= 0, cp.sum(runs) == 5])
    problem.solve(solver=Solver(backend))
    designs = (V[list(rows)] for rows in itertools.combinations_with_replacement(range(7), 5))
    assert problem.value == pytest.approx(np.log(max(np.linalg.det(D.T @ D) for D in designs)), rel=2e-4)
