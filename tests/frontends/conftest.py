import pytest


@pytest.fixture(scope="module")
def gp():
    return pytest.importorskip("gurobipy")


@pytest.fixture(scope="module")
def env(gp):
    with gp.Env(params={"OutputFlag": 0}) as env:
        yield env
