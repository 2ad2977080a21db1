"""The cuts for pairs remove the relaxed point and no point of any piece."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from mipcallbacks.cuts import Rows, disjunctive

PAIRS = np.array([[0, 1], [2, 3]])


def minimise(c, rows, lb, ub):
    return milp(
        c, constraints=LinearConstraint(rows.matrix(len(c)), rows.lb, rows.ub), bounds=Bounds(lb, ub)
    ).x


def assert_separates(cuts, x, rows, ub):
    assert len(cuts) and (cuts.violation(x) > 1e-6).all()
    for zeros in itertools.product(*PAIRS):
        top = np.where(np.isin(np.arange(len(x)), zeros), 0, ub)
        for row, sign in itertools.product(cuts.matrix(len(x)).toarray(), (1, -1)):
            extreme = minimise(sign * row, rows, np.zeros(len(x)), top)
            assert extreme is None or cuts.violation(extreme).max() <= 1e-7


@pytest.fixture(params=range(4))
def corner(request):
    """Rows ``G x >= h`` that meet at a point where both pairs are violated."""
    rng = np.random.default_rng(request.param)
    G, x = rng.normal(size=(4, 4)) - 2 * np.eye(4), rng.uniform(1, 2, 4)
    return G, x, Rows.of(G, G @ x)


def test_simple_cuts(corner):
    G, x, rows = corner
    never = np.zeros(4, dtype=bool)
    tableau = disjunctive.Tableau(x, np.linalg.inv(G), sp.csr_array(G), G @ x, never, never)
    assert_separates(disjunctive.simple_cuts(tableau, x), x, rows, np.full(4, 50.0))


def test_a_free_slack_gives_no_simple_cut(corner):
    G, x, _ = corner
    tableau = disjunctive.Tableau(x, np.linalg.inv(G), sp.csr_array(G), G @ x, x < 0, np.arange(4) == 0)
    assert not len(disjunctive.simple_cuts(tableau, x))


@pytest.mark.parametrize("pair", PAIRS)
def test_general_cuts(corner, pair):
    _, x, rows = corner
    ub = np.full(4, 50.0)
    assert_separates(disjunctive.general_cut(pair, x, rows, np.zeros(4), ub, minimise), x, rows, ub)


def test_bound_cuts_skip_a_pair_with_an_infinite_bound():
    cuts = disjunctive.bound_cuts(PAIRS, np.array([2, 4, 1, np.inf]))
    assert cuts.matrix(4).toarray().tolist() == [[1, 0.5, 0, 0]] and cuts.ub.tolist() == [2]


def test_a_monotone_cut():
    # w = q + N t + M y for (y0, w0, y1, w1, t); the products sum to a convex function plus t y0 - 2 t y1.
    rows = Rows.of(np.array([[-2, 1, -1, 0, -1], [0.5, 0, -1, 1, 2]]), [-3, 1], [-3, 1])
    x, ub = np.array([3, 6.5, 3, 1.5, 0.5]), np.array([50, 50, 50, 50, 1.0])
    terms, corners = np.array([[0, 4], [2, 4]]), np.array([[0, 0], [0, 1.0]])
    assert_separates(disjunctive.monotone_cut(PAIRS, terms, np.array([1, -2.0]), corners, x), x, rows, ub)
