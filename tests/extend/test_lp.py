"""The warm-started LP of each backend, against SciPy's."""

import contextlib
import time

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc
from mipcallbacks import backends
from mipcallbacks._api import classes
from mipcallbacks._data.rows import Rows
from mipcallbacks._rules.attempt import Attempt
from mipcallbacks._rules.job import Job
from mipcallbacks.extend import Plan
from mipcallbacks.extend._lp import AT_LOWER, AT_UPPER, LpStatus
from mipcallbacks.options import Options


@pytest.fixture
def run(backend):
    job = Job(mc.Model([0]), classes.for_model, started=time.perf_counter())
    with (
        contextlib.closing(backends.load(backend)(Options())) as adapter,
        contextlib.closing(Attempt(job, adapter, adapter.options, Plan(job.model), job.model)) as attempt,
    ):
        yield attempt


def random_rows(rng, count, size):
    """Rows of every sense that hold near the origin."""
    kind, lb, ub = rng.integers(0, 7, count), -rng.random(count), rng.random(count)
    lb, ub = np.where(kind < 2, -np.inf, lb), np.where((kind == 2) | (kind == 3), np.inf, ub)
    return Rows.of(rng.normal(size=(count, size)), np.where(kind == 4, 0, lb), np.where(kind == 4, 0, ub))


def random_lp(run, seed):
    rng = np.random.default_rng(seed)
    return rng, run.lp(rng.normal(size=12), random_rows(rng, 10, 12), -np.ones(12), np.ones(12))


def check_optimum(lp, **how):
    A = lp.rows.matrix(len(lp.c)).toarray()
    expected = milp(
        lp.c, constraints=LinearConstraint(A, lp.rows.lb, lp.rows.ub), bounds=Bounds(lp.lb, lp.ub)
    )
    assert lp.solve(**how) is LpStatus.OPTIMAL
    assert lp.objective == pytest.approx(expected.fun) == pytest.approx(lp.c @ lp.x)
    duals, activity, states = lp.duals(), A @ lp.x, lp.basis().rows
    assert lp.reduced_costs() == pytest.approx(lp.c - duals @ A, abs=1e-8)
    for tight, limits in (
        ((duals > 1e-9) | (states == AT_LOWER), lp.rows.lb),
        ((duals < -1e-9) | (states == AT_UPPER), lp.rows.ub),
    ):
        assert activity[tight] == pytest.approx(limits[tight], abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_changes(run, seed):
    rng, lp = random_lp(run, seed)
    check_optimum(lp)
    lp.set_bounds(-rng.random(12), rng.random(12))
    check_optimum(lp)
    lp.add_rows(random_rows(rng, 4, 12))
    check_optimum(lp)
    lp.delete_rows(np.array([0, 1, 5, 13]))
    check_optimum(lp)
    lp.set_objective(rng.normal(size=12))
    check_optimum(lp, primal=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_stored_basis_needs_no_pivots(run, seed):
    _, lp = random_lp(run, seed)
    lp.solve()
    basis, c = lp.basis(), lp.c.copy()
    lp.set_objective(-c)
    lp.solve()
    lp.set_objective(c)
    lp.set_basis(basis)
    before = lp.iterations
    check_optimum(lp)
    assert lp.iterations == before


@pytest.mark.parametrize("seed", range(4))
def test_the_tableau_describes_every_point(run, seed):
    rng, lp = random_lp(run, seed)
    lp.solve()
    tableau, point = lp.tableau(np.arange(12)), rng.normal(size=12)
    assert tableau.values == pytest.approx(lp.x, abs=1e-8)
    assert tableau.values + tableau.rates @ (tableau.slacks @ point - tableau.shifts) == pytest.approx(point)
    assert (-tableau.shifts >= -1e-12).all()  # the origin is feasible


def test_cutoff(run):
    _, lp = random_lp(run, 0)
    lp.solve()
    value = lp.objective
    lp.set_bounds(lp.lb / 100, lp.ub / 100)
    assert lp.solve(cutoff=value / 2) is LpStatus.CUTOFF
    check_optimum(lp)


def test_infeasible_and_unbounded_are_told_apart(run):
    lp = run.lp(np.array([-1.0, 0, 0]), Rows.of([[1, -1, 0]], ub=1), np.zeros(3), np.full(3, np.inf))
    assert lp.solve() is LpStatus.UNBOUNDED
    assert lp.ray()[:2] == pytest.approx([1, 1])
    lp.add_rows(Rows.of([[0, 0, 1]], ub=-1))
    assert lp.solve() is LpStatus.INFEASIBLE
