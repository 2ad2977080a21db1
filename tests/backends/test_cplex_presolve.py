"""With its reductions on, CPLEX's MIP search calls -0.712 the optimum of this convex program."""

import numpy as np
import pytest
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
