import importlib.util

import pytest

PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "scip": "pyscipopt"}


@pytest.fixture(params=PACKAGES)
def backend(request):
    """Each backend's name in turn; a missing solver shows as a skip."""
    if importlib.util.find_spec(PACKAGES[request.param]) is None:
        pytest.skip(f"{PACKAGES[request.param]} is not installed")
    return request.param
