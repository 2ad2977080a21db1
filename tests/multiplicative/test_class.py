"""The edges of the class: ratios, convex rows, degenerate models, and what lies outside it."""

import math
import pickle

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.multiplicative import Options, Ratio, generators, product_model
from mipcallbacks.multiplicative._api import outcome_form

X_AND_Y = [([1, 0], 0), ([0, 1], 0)]


def box(lb=0, ub=4, **more):
    return mc.Model([0, 0], lb=lb, ub=ub, **more)


def disc(x):
    return (x - 3) @ (x - 3), 2 * (x - 3)


@pytest.mark.parametrize(
    ("method", "form"),
    [("auto", "quadratic"), ("auto", "concave"), ("auto", "oracle"), ("paper", "quadratic")],
)
def test_convex_rows_bound_free_variables(backend, method, form, agrees):
    model = box(-np.inf, np.inf)
    if form == "quadratic":
        model.add_quadratic_row(np.eye(2), [-6, -6], ub=-10)
    elif form == "concave":
        model.add_quadratic_row(-np.eye(2), [6, 6], lb=10)
    else:
        model.add_convex_row(disc, 8)
    angles = np.linspace(0, 2 * np.pi, 200_000)
    optimum = ((3 + 8**0.5 * np.cos(angles)) * (3 + 8**0.5 * np.sin(angles))).min()
    agrees(mc.solve_multiplicative(X_AND_Y, model, backend=backend, method=method), optimum)


@pytest.mark.parametrize(("method", "integer"), [("auto", 0), ("auto", 1), ("paper", 0), ("native", 0)])
def test_linear_fractional_factors(backend, method, integer, agrees):
    if method == "native" and backend in ("cplex", "xpress"):
        pytest.skip(f"{backend} has no logarithms")
    factors = [Ratio(([1, 2], 1), ([3, 1], 2)), Ratio(([2, -1], 5), ([0, 1], 1)), ([-1, 1], 6)]
    x, y = np.meshgrid(*[np.linspace(0, 4, 5 if integer else 1001)] * 2)
    values = (x + 2 * y + 1) / (3 * x + y + 2) * (2 * x - y + 5) / (y + 1) * (y - x + 6)
    result = mc.solve_multiplicative(factors, box(integer=integer), backend=backend, method=method)
    agrees(result, values.min())


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_oracles_that_overflow_far_away(backend, method, agrees):
    factors = [
        lambda x: (math.cosh(x[0] - 1), [math.sinh(x[0] - 1)]),
        lambda x: (math.cosh(x[0] + 2), [math.sinh(x[0] + 2)]),
    ]
    result = mc.solve_multiplicative(factors, mc.Model([0], lb=-np.inf), backend=backend, method=method)
    agrees(result, math.cosh(1.5) ** 2)


def test_an_oracle_with_kinks(backend, agrees):
    factors = [
        lambda x: (1 + np.abs(x - 1).sum(), np.sign(x - 1)),
        lambda x: (2 + np.abs(x).sum(), np.sign(x)),
    ]
    agrees(mc.solve_multiplicative(factors, box(-4, 4), backend=backend), 4)


def test_a_factor_far_below_its_value_at_the_start(backend, agrees):
    factors = [(np.eye(2), [-2e3, 0], 1e6 + 1), ([0, 1], 2)]
    agrees(mc.solve_multiplicative(factors, box(0, np.inf), backend=backend), 2)


def test_a_factor_that_is_positive_only_at_integers(backend, agrees):
    model = box(integer=True, A=[[2, 2]], row_lb=1)
    agrees(mc.solve_multiplicative([([1, 1], -0.75), ([1, -1], 6)], model, backend=backend), 1.25)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_constant_factors_and_fixed_variables(backend, method, agrees):
    solve = {"backend": backend, "method": method}
    agrees(mc.solve_multiplicative([([0, 0], 3), ([1, 1], 2)], box(), **solve), 6)
    agrees(mc.solve_multiplicative(X_AND_Y, box(2, 2), [1, 3], **solve), 16)
    agrees(mc.solve_multiplicative([({}, 2), ({}, 4)], mc.Model([]), **solve), 8)


def test_the_models_own_objective_is_dropped(backend, agrees):
    model = mc.Model([5, 1], [[1, 1]], row_lb=4, lb=1, sense="max", offset=7, names=["a", "b"])
    with pytest.warns(UserWarning, match="the product is minimised"):
        agrees(mc.solve_multiplicative(["a", 1], model, backend=backend), 3)
    assert model.sense == "max"


@pytest.mark.parametrize("case", ["rows", "integers", "convex row"])
def test_infeasible(backend, case):
    model = box(integer=case == "integers")
    if case == "convex row":
        model.add_convex_row(disc, -1)
    else:
        model.add_rows([[2, 2]], *((3, 3) if case == "integers" else (17, 20)))
    result = mc.solve_multiplicative([([1, 0], 1), ([0, 1], 1)], model, backend=backend)
    assert result.status == "infeasible"


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("factor", "ub", "cause"),
    [
        (([1, -1], 2), 4, "factor 1 is not positive"),
        (([1, 1], 0), 4, "factor 1 is not positive"),
        (([-1, 0], 9), np.inf, "factor 1 is not positive"),
        (([0, 0], 0), 4, "factor 1 is not positive"),
        ((np.eye(2), [-2, -2], 2), 4, "factor 1 is not positive"),
        (lambda x: (math.exp(-x[0]), [-math.exp(-x[0]), 0]), np.inf, "factor 1 is not positive"),
        (lambda x: (1 / (1 + x[0]), [-1 / (1 + x[0]) ** 2, 0]), np.inf, "factor 1 is not positive"),
        ((np.diag([1, -1]), [0, 0], 99), 4, "factor 1 is not convex"),
        (lambda x: (99 - (x + 1) @ (x + 1), -2 * (x + 1)), 4, "factor 1 is not convex"),
        (lambda x: (1 + disc(x)[0], disc(x)[1] / 3), 4, "factor 1 is not convex, or its gradient is wrong"),
        (lambda x: (np.nan, x), 4, "value of factor 1 is not finite"),
        (lambda x: (1, [np.inf, 0]), 4, "gradient of factor 1 is not finite"),
        (lambda x: 1.0, 4, r"factor 1 must return \(value, gradient\)"),
        (lambda x: (1, [1, 2, 3]), 4, "factor 1 returned a gradient with 3 entries"),
        (Ratio(([1, 1], 1), ([1, -1], 0)), 4, "denominator of factor 1 is not positive"),
        (Ratio(([1, 1], 1), ([1, 1], 2)), np.inf, "denominator of factor 1 must be bounded"),
    ],
)
def test_a_factor_outside_the_class_is_named(backend, integer, factor, ub, cause):
    with pytest.raises(mc.ModelError, match=cause):
        mc.solve_multiplicative([([1, 1], 1), factor], box(ub=ub, integer=integer), backend=backend)


@pytest.mark.parametrize(
    ("factors", "exponents", "cause"),
    [
        ([], None, "at least one factor"),
        ("x0", None, "must be a list"),
        (["nobody"], None, "nobody"),
        ([1.5], None, "factor 0 must be"),
        ([([1, 2, 3], 1)], None, "factor 0: a"),
        ([([1, np.nan], 1)], None, "factor 0: a"),
        (X_AND_Y, [1, 0], "exponent of factor 1"),
        (X_AND_Y, [1, 2, 3], "exponents"),
        ([Ratio(0, disc)], None, "affine denominator"),
    ],
)
def test_bad_arguments(factors, exponents, cause):
    with pytest.raises(mc.ModelError, match=cause):
        product_model(factors, box(), exponents)


@pytest.mark.parametrize("bad", [{"search": "x"}, {"algorithm": 3}, {"cut_tolerance": 0}, {"trace": "yes"}])
def test_bad_options(bad):
    with pytest.raises(mc.OptionError, match=next(iter(bad))):
        Options(**bad)


def test_a_product_beyond_floats():
    with pytest.raises(mc.ModelError, match="range of floats"):
        mc.solve_multiplicative(X_AND_Y, box(3, 4), 400, backend="scip")


def test_methods_refuse_what_they_cannot_do():
    with pytest.raises(mc.UnsupportedError, match="without integers"):
        mc.solve(generators.product_cover(), "scip", "paper")
    with pytest.raises(mc.UnsupportedError, match="callable"):
        mc.solve_multiplicative([disc], box(0, 1), backend="scip", method="native")


@pytest.mark.parametrize("family", ["pml", "product_cover", "product_quadratic"])
def test_generated_models_survive_a_pickle_and_a_file(family, tmp_path, agrees):
    model = pickle.loads(pickle.dumps(generators.FAMILIES[family](n=4, m=3, p=2, seed=1)))
    plain, names = outcome_form(model)
    mc.write(plain, tmp_path / "model.lp")
    optimum = mc.solve(model, "scip", gap=1e-6).objective
    agrees(mc.solve_multiplicative(names, tmp_path / "model.lp", backend="scip"), optimum)
