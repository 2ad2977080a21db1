"""Convex rows by oracle in models with an ordinary objective."""

import itertools
import math

import numpy as np
import pytest

import mipcallbacks as mc


def ball(scale=1.0):
    return lambda x: (scale * x @ x, 2 * scale * x)


@pytest.mark.parametrize("n", [2, 25])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_linear_objective_over_a_ball(backend, n, scale):
    c = np.random.default_rng(n).normal(size=n)
    model = mc.Model(c, lb=-np.inf, sense="max")
    model.add_convex_row(ball(scale), 9 * scale)
    result = mc.solve(model, backend)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(3 * np.linalg.norm(c), rel=1e-4)


@pytest.mark.parametrize(("n", "integers", "seed"), [(4, 2, 2), (4, 4, 0), (4, 4, 1), (10, 5, 0)])
def test_free_integers_in_a_ball(backend, n, integers, seed):
    c = np.random.default_rng(seed).normal(size=n)
    model = mc.Model(c, lb=-np.inf, integer=np.arange(n) < integers)
    model.add_convex_row(ball(), 10.5)
    points = [z for z in map(np.array, itertools.product(range(-3, 4), repeat=integers)) if z @ z <= 10.5]
    optimum = min(c[:integers] @ z - np.linalg.norm(c[integers:]) * (10.5 - z @ z) ** 0.5 for z in points)
    result = mc.solve(model, backend)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("integer", [False, True])
def test_an_exponential_is_not_asked_about_far_points(backend, integer):
    model = mc.Model([-5, 1], lb=-np.inf, integer=[integer, False])
    model.add_convex_row(lambda x: (math.exp(x[0]) - x[1], [math.exp(x[0]), -1]))
    best = 2 if integer else math.log(5)
    assert mc.solve(model, backend).objective == pytest.approx(math.exp(best) - 5 * best, rel=1e-4)


def test_infeasible_and_unbounded(backend):
    model = mc.Model([1, 1], [[1, 1]], row_lb=3)
    model.add_convex_row(ball(), 4)
    assert mc.solve(model, backend).status == "infeasible"
    model = mc.Model([0, -1], lb=-np.inf)
    model.add_convex_row(lambda x: (math.hypot(1, x[0]) - x[1], [x[0] / math.hypot(1, x[0]), -1]))
    assert mc.solve(model, backend).status == "unbounded"


def test_beside_a_quadratic_objective(backend):
    model = mc.Model([-6, -8], lb=-np.inf, offset=25)
    model.set_quadratic_objective(np.eye(2))
    model.add_convex_row(ball(), 1)
    result = mc.solve(model, backend)
    assert (result.status, result.objective) == ("optimal", pytest.approx(16, rel=1e-4))


def test_a_bad_row_is_named(backend):
    model = mc.Model([1, 1], lb=0.5, ub=5)
    model.add_convex_row(lambda x: (-x @ x, -2 * x), -4, name="ring")
    with pytest.raises(mc.ModelError, match="convex row ring is not convex"):
        mc.solve(model, backend)
    with pytest.raises(mc.UnsupportedError, match="callable"):
        mc.solve(model, backend, "native")
