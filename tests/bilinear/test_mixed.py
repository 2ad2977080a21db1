"""Products beside other kinds of constraint and a user's callbacks."""

import numpy as np
import pytest
from bilinear.quadratic_oracles import assert_optimal, integer_program

import mipcallbacks as mc


def rectangle():
    """The greatest x y with x + y <= 4 is 4, at (2, 2)."""
    model = mc.Model([0, 0, 1], [[1, 1, 0]], row_ub=4, sense="max")
    model.add_product(2, 0, 1)
    return model


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_lazy_row_binds_the_local_search_too(solve, method):
    assert_optimal(solve(rectangle(), method=method, lazy=lambda node: mc.Cut([0], [1], ub=1)), 3)


def test_a_lazy_row_forbids_moving_variables_to_their_bounds(solve):
    model = mc.Model([0, 0], ub=1)
    model.set_quadratic_objective({(0, 1): -1})
    assert_optimal(solve(model, lazy=lambda node: mc.Cut([0, 1], [1, 1], ub=1)), -0.25)


def test_a_lazy_row_among_integers(solve):
    model, points, values = integer_program(4, n=3)
    limit = np.median(points.sum(axis=1))
    result = solve(model, lazy=lambda node: mc.Cut([0, 1, 2], 1, ub=limit))
    assert_optimal(result, values[points.sum(axis=1) <= limit].min())


def test_a_users_disjunction(solve):
    class Gap(mc.Handler):
        def feasible(self, node):
            return not 1 + 1e-6 < node.x[0] < 3.5 - 1e-6

        def branch(self, node):
            return None if self.feasible(node) else [mc.Child(ub={0: 1}), mc.Child(lb={0: 3.5})]

    assert_optimal(solve(rectangle(), handlers=[Gap()]), 3)


def test_a_complementarity(solve):
    """With u = x - 1 + v and u v = 0, u is the part of x above 1, and costs 3 a unit."""
    model = rectangle()
    u, v = model.add_variables(2, c=[-3, 0])
    model.add_rows({0: 1, v: 1, u: -1}, 1, 1)
    model.add_complementarity(u, v)
    assert_optimal(solve(model), 3)


def test_an_indicator(solve):
    model = rectangle()
    (paid,) = model.add_variables(1, c=-0.5, ub=1, integer=True)
    model.add_indicator(paid, {0: 1}, ub=1, value=0)
    assert_optimal(solve(model), 3.5)


def test_a_bilinear_matrix_inequality(solve):
    """[[x y, 2], [2, 1]] is PSD where x y >= 4."""
    model = mc.Model([1, 4, 0], ub=[10, 10, np.inf])
    model.add_product(2, 0, 1)
    model.add_psd([[0, 2], [2, 1]], {2: [[1, 0], [0, 0]]})
    assert_optimal(solve(model), 8)


def test_a_rank_one_block(solve):
    """Three signs cannot all differ, though three unit vectors can sum to zero."""
    model = mc.Model(np.ones(3), lb=-np.inf)
    units = np.eye(3)
    pairs = [np.outer(units[i], units[i - 1]) for i in range(3)]
    model.add_psd(units, [pair + pair.T for pair in pairs], rank_one=True)
    assert_optimal(solve(model), -1)
