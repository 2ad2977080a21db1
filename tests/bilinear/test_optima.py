"""Both methods and all their variants reach the optima that enumeration or geometry gives."""

import functools
import itertools

import numpy as np
import pytest
from bilinear.quadratic_oracles import (
    assert_optimal,
    haverly,
    integer_program,
    least_on_polytope,
    polytope_program,
)

import mipcallbacks as mc
from mipcallbacks.bilinear import Options, generators

PAPER = [
    Options(),
    Options(intersection_cuts="all"),
    Options(intersection_cuts="root"),
    Options(branching="classical"),
    Options(child_rows=True),
]
SWITCHES = ("tightening", "convexity", "expansion", "rlt", "eigenvector_cuts", "local_search")
OURS = [
    *(Options(**{name: False}) for name in SWITCHES),
    Options(**dict.fromkeys(SWITCHES, False), intersection_cuts="all"),
    Options(branching="balanced", tightening=False),
    Options(branching="classical", intersection_cuts="root", tightening=False),
]
program = functools.cache(polytope_program)


@pytest.mark.parametrize("method", ["auto", "callbacks", "paper"])
def test_haverly(backend, method):
    assert_optimal(mc.solve_bilinear(haverly(), backend=backend, method=method, threads=1), 400)


@pytest.mark.parametrize("seed", range(4))
def test_indefinite_objective(solve, seed):
    model, optimum = program(seed)
    assert_optimal(solve(model, method="callbacks"), optimum)


@pytest.mark.parametrize(
    ("method", "options"), [*(("paper", each) for each in PAPER), *(("callbacks", each) for each in OURS)]
)
def test_variants(backend, method, options):
    model, optimum = program(5, 3)
    assert_optimal(mc.solve(model, backend, method, options=options, threads=1), optimum)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "expansion"), [("callbacks", True), ("callbacks", False), ("paper", True)]
)
def test_integer_rows(backend, method, expansion, seed):
    model, _, values = integer_program(seed, n=3)
    result = mc.solve(model, backend, method, options=Options(expansion=expansion), threads=1)
    assert_optimal(result, values.min() if model.sense == "min" else values.max())


def test_box_qp(backend):
    model = generators.box_qp(5, 0.9, seed=3)
    Q, box = model.quadratic_objective.matrix(5).toarray(), np.vstack([np.eye(5), -np.eye(5)])
    optimum = least_on_polytope(Q, model.c, box, np.repeat([1, 0], 5))
    assert_optimal(mc.solve(model, backend, "callbacks", threads=1), optimum)


def test_three_points_in_a_square(solve):
    """They can be sqrt(6) - sqrt(2) apart."""
    model = mc.Model([0] * 6 + [1], ub=[1] * 6 + [2], sense="max")
    model.add_rows([[1, 0, -1, 0, 0, 0, 0], [0, 0, 1, 0, -1, 0, 0]], ub=0)
    for p, q in itertools.combinations((0, 2, 4), 2):
        terms = {}
        for i, j in ((p, q), (p + 1, q + 1)):
            terms |= {(i, i): 1, (i, j): -2, (j, j): 1}
        model.add_quadratic_row(terms, {6: -1}, lb=0)
    assert_optimal(solve(model, method="callbacks"), (6**0.5 - 2**0.5) ** 2)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_badly_scaled_product(solve, unit):
    """The least x + 4 y with x y = 1 is 4, whatever x is measured in."""
    model = mc.Model([unit, 4], lb=[0.1 / unit, 0.1], ub=[10 / unit, 10])
    model.add_quadratic_row({(0, 1): unit * 1e3}, lb=1e3, ub=1e3)
    assert_optimal(solve(model, method="callbacks"), 4)


@pytest.mark.parametrize("method", ["callbacks", "paper"])
def test_infeasible_though_the_relaxation_is_not(solve, method):
    model = mc.Model([1, 0], lb=-2, ub=2)
    model.add_quadratic_row({(0, 0): 1, (1, 1): 1}, lb=1, ub=1)
    model.add_quadratic_row({(0, 0): 1, (0, 1): 1, (1, 1): 1}, ub=0.45)
    assert solve(model, method=method).status == "infeasible"


@pytest.mark.parametrize("method", ["callbacks", "paper"])
def test_fixed_and_repeated_factors(solve, method):
    model = mc.Model([0, -1, -1, -1], lb=[2, -3, -9, 0], ub=[2, 3, 5, 4])
    model.add_product(2, 0, 1)
    model.add_product(3, 3, 3)
    assert_optimal(solve(model, method=method), -2.5 - 5 - 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 50))
def test_many_programs(solve, seed):
    model, optimum = polytope_program(seed, 5)
    assert_optimal(solve(model, method="callbacks"), optimum)
    model, _, values = integer_program(seed)
    assert_optimal(solve(model, method="callbacks"), values.min() if model.sense == "min" else values.max())


@pytest.mark.parametrize("method", ["auto", "callbacks", "native"])
def test_a_concave_objective_whose_optimum_a_vendor_misses(backend, method):
    """CPLEX's own global search calls -75 optimal, at (5, 0, 5)."""
    A = np.vstack([[[1, 4, 2], [-2, 1, -2], [-2, 1, 1], [-1, 2, 0], [1, 4, -4], [-2, -4, -1]], np.eye(3)])
    b, c, Q = np.array([25, 4, 8, 7, 17, 1, 5, 4, 5]), np.array([-10, 7, 0]), np.diag([-0.5, -2.5, -0.5])
    model = mc.Model(c, A, row_ub=b)
    model.set_quadratic_objective(Q)
    if backend in ("cplex", "xpress") and method == "native":
        with pytest.raises(mc.UnsupportedError, match="method='callbacks'"):
            mc.solve(model, backend, method)
    else:
        least = least_on_polytope(Q, c, np.vstack([A, -np.eye(3)]), np.append(b, np.zeros(3)))
        assert_optimal(mc.solve(model, backend, method, threads=1), least)
