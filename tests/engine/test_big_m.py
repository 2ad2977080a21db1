"""A big-M forgives nothing, and hides no optimum."""

import itertools

import numpy as np
import pytest

import mipcallbacks as mc


def schedule(seed, M, n=5, integer=False):
    """One machine, least weighted starts: the model without its disjunctions, those rows, and the optimum."""
    random = np.random.default_rng(seed)
    length, weight, release = random.integers(1, 10, (3, n))
    pairs = list(itertools.combinations(range(n), 2))
    model = mc.Model(weight, lb=release, integer=integer)
    model.add_variables(len(pairs), ub=1, integer=True)
    A, ub = np.zeros((2 * len(pairs), model.num_variables)), []
    for k, (i, j) in enumerate(pairs):
        A[2 * k, [i, j, n + k]], A[2 * k + 1, [j, i, n + k]] = (1, -1, M), (1, -1, -M)
        ub += [M - length[i], -length[j]]

    def cost(order):
        now = total = 0
        for j in order:
            now = max(now, release[j])
            total, now = total + weight[j] * now, now + length[j]
        return total

    return model, A, np.array(ub), min(map(cost, itertools.permutations(range(n))))


def assert_right(result, A, ub, best):
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
    assert (A @ result.x - ub).max() < 1e-3 and result.bound <= best + 1e-3


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("M", [5e4, 1e6, 1e9, 1e12])
def test_jobs_do_not_overlap(backend, M, integer):
    model, A, ub, best = schedule(3, M, integer=integer)
    model.add_rows(A, ub=ub)
    all_at_once = np.where(model.ub == 1, 1, model.lb)
    assert_right(mc.solve(model, backend, threads=1, start=all_at_once), A, ub, best)


def test_a_big_m_that_the_row_was_divided_by(backend):
    model, A, ub, best = schedule(1, 1e8)
    model.add_rows(A / 1e8, ub=ub / 1e8)
    assert_right(mc.solve(model, backend, threads=1), A, ub, best)


@pytest.mark.parametrize("M", [1e6, 1e9])
def test_a_big_m_in_lazy_cuts(backend, tree, M):
    model, A, ub, best = schedule(2, M)
    cuts = [mc.Cut(np.flatnonzero(row), row[row != 0], ub=limit) for row, limit in zip(A, ub)]
    assert_right(mc.solve(model, backend, threads=1, tree=tree, lazy=lambda node: cuts), A, ub, best)


@pytest.mark.parametrize("M", [1e6, 1e12])
def test_several_switches_in_one_row(backend, M):
    # x is at least 5 if both are 0, and either costs more than that saves.
    model = mc.Model([1, 6, 7], [[1, M, M]], row_lb=5, ub=[np.inf, 1, 1], integer=[False, True, True])
    assert mc.solve(model, backend).x == pytest.approx([5, 0, 0])


def test_a_big_m_that_binds_is_kept(backend):
    model = mc.Model([-1, 1, 1], [[1, -1e7, -2e7]], row_ub=0, ub=[1e9, 1, 1], integer=[False, True, True])
    result = mc.solve(model, backend, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 - 3e7, abs=0.1))


def test_large_weights_of_integers_are_exact(backend):
    model = mc.Model([2, 2, 3], [[1e7 + 1, 1e7, 2e7]], row_ub=2e7, ub=1, integer=True, sense="max")
    assert mc.solve(model, backend).objective == 3


def test_a_model_that_fills_the_licence_is_still_solved():
    pytest.importorskip("cplex")
    n = 333  # with a binary for each row it would have more than 1000 variables
    I = np.eye(n)
    model = mc.Model(np.repeat([1, 9, 9], n), ub=np.repeat([np.inf, 1, 1], n), integer=np.arange(3 * n) >= n)
    model.add_rows(np.hstack([I, -1e6 * I, -1e6 * I]), ub=0)
    model.add_rows({0: 1}, lb=1e3)
    result = mc.solve(model, "cplex")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1009))
