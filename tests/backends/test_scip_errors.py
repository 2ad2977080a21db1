"""SCIP's trace of a failure stays off standard error, unless the solve is verbose."""

import numpy as np
import pyscipopt
import pytest

import mipcallbacks as mc


def ill_conditioned(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(8, 10)) * 10.0 ** rng.integers(-6, 13, (8, 10))
    b = A @ rng.integers(0, 5, 10)
    c = rng.normal(size=10) * 10.0 ** rng.integers(0, 12, 10)
    return mc.Model(c, A, np.where(np.arange(8) < 3, b, -np.inf), b, ub=1e9, integer=np.arange(10) < 5)


def provoke(_=None):
    with pytest.raises(ValueError):
        pyscipopt.Model().setParam("limits/gap", -1)


def test_a_failure_that_is_retried_prints_nothing(capfd):
    """SCIP fails on an LP of most of these."""
    for seed in (3, 6, 8, 13, 21):
        mc.solve(ill_conditioned(seed), "scip", node_limit=1000)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("verbose", [False, True])
def test_errors_are_muted_only_during_a_silent_search(capfd, verbose):
    mc.solve(mc.Model([1], integer=True, ub=1), "scip", lazy=provoke, verbose=verbose)
    assert ("ERROR" in capfd.readouterr().err) == verbose
    provoke()
    assert "ERROR" in capfd.readouterr().err
