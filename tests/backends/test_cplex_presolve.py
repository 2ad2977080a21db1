"""Models whose optimum CPLEX's MIP search loses if its reductions are on."""

import numpy as np
import pytest
from campaign.trials import trials
from scipy.optimize import minimize

import mipcallbacks as mc

ROWS = [
    ([[0.00045985, -0.00215853], [-0.00215853, 0.01122645]], [-0.477547, 0.35816, 1, 0, 0], 1),
    ([[4.815972, -0.012579], [-0.012579, 0.003761]], [1, -1, 0, 1, 0], 0.015045),
    ([[0.06111, 0.106779], [0.106779, 0.188929]], [0.122141, 0, 0, 0, 1], 1),
]


def test_convex_rows_with_mixed_terms(backend):
    model = mc.Model([0, 0, -1, 0, 0], [[1, -1, 0, 0, 0]], row_ub=2.5, ub=[4, 2, np.inf, np.inf, np.inf])
    for Q, a, most in ROWS:
        model.add_quadratic_row(np.pad(Q, (0, 3)), a, ub=most)
    slacks = {"type": "ineq", "fun": lambda x: [most - x[:2] @ Q @ x[:2] - x @ a for Q, a, most in ROWS]}
    best = minimize(lambda x: -x[2], np.zeros(5), bounds=list(zip(model.lb, model.ub)), constraints=slacks)
    assert mc.solve(model, backend, "native").objective == pytest.approx(best.fun, rel=2e-4)


def test_a_cone_beside_a_pair(backend):
    """The optimum has x0 = 0 and x2 = 6, where the cone bounds x1. CPLEX takes x0 = 1."""
    bounds = [0, 0, 1, -np.inf], [1, np.inf, 6, 3]
    A = [[-4, 0, 0, -5], [4, -3, 0, -3]]
    model = mc.Model([-5, 2, 2, 0], A, [-11, -2], [np.inf, 5], *bounds, [1, 0, 0, 0], sense="max")
    model.add_complementarity(1, 0)
    model.add_cone([[-2, 0, 0, 0], [2, 0, 0, 0]], [-1, -3], [0, -3, 0, 0], 4.55)
    best = 12 + 2 * (4.55 - 10**0.5) / 3
    assert mc.solve(model, backend, "native").objective == pytest.approx(best, rel=2e-4)


def test_a_fixed_variable_in_mixed_terms(backend):
    """With presolve on but its reductions off, CPLEX calls this model of the campaign infeasible."""
    assert [trial.verdict for trial in trials(8493, [backend], ["auto"])] == ["right"]
