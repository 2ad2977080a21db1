"""The Benders and routing examples agree with the undecomposed models, solved by HiGHS."""

import pytest
from benders import Facilities, benders
from routing import Routing
from scipy.optimize import Bounds, LinearConstraint, milp


def optimum(model):
    rows = LinearConstraint(model.A.toarray(), model.row_lb, model.row_ub)
    return milp(model.c, constraints=rows, bounds=Bounds(model.lb, model.ub), integrality=model.integer).fun


@pytest.mark.parametrize("seed", range(2))
def test_benders(backend, tree, seed):
    problem = Facilities(7, 12, seed)
    result = benders(problem, backend, tree=tree)
    assert result.status == "optimal" and result.objective == pytest.approx(
        optimum(problem.whole()), rel=2e-4
    )


@pytest.mark.parametrize("seed", range(2))
def test_routing(backend, seed):
    problem = Routing(7, 15, seed)
    result = problem.solve(backend)
    assert result.status == "optimal" and result.objective == pytest.approx(
        optimum(problem.whole()), rel=2e-4
    )
    routes = problem.routes(result.x)
    assert sorted(sum(routes, [])) == list(range(1, 8))
    assert max(problem.demand[route].sum() for route in routes) <= 15
