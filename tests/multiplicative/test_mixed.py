"""A product beside the other classes and the user's callbacks."""

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.multiplicative import generators

FACTORS = [([1, 0], 1), ([0, 1], 2)]


def covering():
    return mc.Model([0, 0], [[1, 1]], row_lb=3, ub=5)


@pytest.mark.parametrize("kind", ["affine", "integer", "mixed"])
@pytest.mark.parametrize("seed", [2, 4])
def test_lazy_rows_act_as_rows(backend, kind, seed, seeded, agrees):
    problem = seeded(kind, seed)
    n = len(problem.ub)
    relaxed = mc.Model(np.zeros(n), ub=problem.ub, integer=problem.integer)
    cuts = [mc.Cut(range(n), row, ub=limit) for row, limit in zip(problem.A, problem.b)]
    result = mc.solve_multiplicative(
        problem.factors(), relaxed, problem.exponents, backend=backend, lazy=lambda node: cuts
    )
    agrees(result, problem.optimum())


def test_factors_that_only_lazy_rows_make_positive(backend, agrees):
    cuts = [mc.Cut([0], 1, lb=1), mc.Cut([1], 1, lb=2), mc.Cut([0, 1], 1, lb=6)]
    agrees(mc.solve_multiplicative([0, 1], mc.Model([0, 0]), backend=backend, lazy=lambda node: cuts), 5)


def test_a_users_branching_constraint(backend, agrees):
    class Apart(mc.Handler):
        def feasible(self, node):
            return bool(node.x[0] >= 0.5 - 1e-6 or node.x[1] >= 4.5 - 1e-6)

        def branch(self, node):
            return None if self.feasible(node) else [mc.Child(lb={0: 0.5}), mc.Child(lb={1: 4.5})]

    agrees(mc.solve_multiplicative(FACTORS, covering(), backend=backend, handlers=Apart()), 6.5)


def test_with_a_complementarity(backend, agrees):
    model = mc.Model([0, 0], [[1, 3], [3, 1]], row_lb=4)
    agrees(mc.solve_multiplicative([([1, 0], 4), ([0, 1], 5)], model, backend=backend), 30)
    model.add_complementarity(0, 1)
    agrees(mc.solve_multiplicative([([1, 0], 4), ([0, 1], 5)], model, backend=backend), 36)


@pytest.mark.parametrize("form", ["psd", "cone", "quadratic row", "product"])
def test_with_a_hyperbola_from_another_class(backend, form, agrees):
    model = mc.Model([0, 0, 0], lb=[0, 0, 2], ub=[9, 9, 2])
    if form == "psd":
        model.add_psd([[0, 2**0.5], [2**0.5, 0]], {0: np.diag([1, 0]), 1: np.diag([0, 1])})
    elif form == "cone":
        model.add_cone([[1, -1, 0], [0, 0, 2**0.5]], c=[1, 1, 0])
    elif form == "product":
        model.add_product(2, 0, 1)
    else:
        model.add_quadratic_row({(0, 1): 1}, lb=2)
    agrees(mc.solve_multiplicative([([1, 0, 0], 1), ([0, 1, 0], 2)], model, backend=backend), 8)


def test_with_logic(backend, agrees):
    model = covering()
    switch = model.add_variables(1, ub=1, integer=True)[0]
    model.add_indicator(switch, {0: 1}, lb=1)
    model.add_indicator(switch, {1: 1}, lb=4, value=0)
    agrees(mc.solve_multiplicative([({0: 1}, 1), ({1: 1}, 2)], model, backend=backend), 6)
    model = mc.Model([0, 0], [[1, 1]], row_lb=3, lb=4, ub=5, semicontinuous=True)
    agrees(mc.solve_multiplicative(FACTORS, model, backend=backend), 6)


def test_with_a_follower(backend, agrees):
    model = mc.Model([0, 0], [[1, 1]], row_ub=4, ub=[3, 5])
    model.set_follower([1], [0], [1], sense="max")
    agrees(mc.solve_multiplicative(FACTORS, model, backend=backend), 6)


def test_a_complementarity_gets_its_branch_before_the_secants_are_exact(backend, agrees):
    A = [[0, 5, 5], [0, 0, -3], [-5, -3, -2], [3, 0, -4]]
    model = mc.Model([0, 0, 0], A, [-14, -np.inf, -5, 8], [np.inf, 9, -1, 13], [0, 0, -2], [5, 5, 0])
    model.set_follower([1, 2], [3], [3, 2])
    factors = [([0, -1, 0], 5.5), ([0, -2, -3], 14), ([2, 0, 2], 8)]
    agrees(mc.solve_multiplicative(factors, model, backend=backend, node_limit=100), 660)


def test_callbacks_see_the_product_and_not_its_logarithm(backend):
    seen = []
    model = generators.product_cover(12, 3, 2)
    result = mc.solve(model, backend, progress=seen.append, user_cuts=lambda node: None)
    assert seen[-1].incumbent == result.objective == model.objective_value(result.x)
    assert all(info.bound <= result.objective * (1 + 1e-9) for info in seen)
