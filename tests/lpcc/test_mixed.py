"""Pairs beside other classes and the user's callbacks, against the same models solved piece by piece."""

import itertools

import numpy as np
import pytest
from lpcc.oracle import assert_answer, enumerate_pieces

import mipcallbacks as mc
from mipcallbacks.lpcc.generators import random_lpcc

METHODS = ["auto", "callbacks", "paper"]


def add_psd(model):
    model.add_psd(3 * np.eye(2), {0: [[-1, 0], [0, 0]], 3: [[0, 1], [1, 0]], 5: [[0, 0.5], [0.5, 0]]})


def add_product(model):
    model.add_quadratic_row({(0, 3): 1, (1, 5): 1, (2, 4): 1}, ub=2)


def add_logic(model):
    model.add_sos(2, [0, 3, 5, 1])
    model.integer[2] = True


def add_objective(model):
    model.set_quadratic_objective({(0, 0): 1, (3, 3): 0.5, (5, 5): 2})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extend", [add_psd, add_product, add_logic, add_objective])
def test_pairs_beside_another_class(backend, method, extend):
    model = mc.Model([-3, -2, -1, -4, -2, -3], [[1, 2, 1, 2, 1, 1], [2, -1, 1, 0, 1, 2]], row_ub=[9, 8], ub=3)
    extend(model)
    pairs, values = [(0, 1), (2, 3), (4, 5)], []
    for zeros in itertools.product(*pairs):
        piece = model.copy()
        piece.ub[list(zeros)] = 0
        values.append(mc.solve(piece, backend="scip", gap=1e-6).objective)
    model.add_complementarity(*zip(*pairs))
    assert_answer(model, mc.solve(model, backend=backend, method=method, threads=1), "optimal", min(values))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("integer", [False, True])
def test_a_lazy_row_that_removes_the_optimum(backend, method, integer):
    model = random_lpcc(1, 8, 2, 4, seed=1)
    model.integer[0] = integer
    free = mc.solve(model, backend=backend)
    explicit = model.copy()
    explicit.add_rows({0: 1}, lb=free.x[0] + 0.5)
    status, value = enumerate_pieces(explicit)
    assert status == "optimal" and value > free.objective + 1e-3
    result = mc.solve(
        model, backend=backend, method=method, lazy=lambda _: mc.Cut([0], [1], lb=free.x[0] + 0.5)
    )
    assert_answer(model, result, status, value)


@pytest.mark.parametrize("method", METHODS)
def test_the_users_branching_comes_first(backend, method):
    model, depths = random_lpcc(2, 16, 4, 6, seed=4), []

    def branch(node):
        depths.append(node.depth)
        assert node.data in (None, "mine") and len(node.x) == model.num_variables
        if node.depth == 0:
            return [mc.Child(ub={0: 2}, data="mine"), mc.Child(lb={0: 2}, data="mine")]

    options = mc.lpcc.Options(recovery=False)
    result = mc.solve(model, backend=backend, method=method, branch=branch, options=options)
    assert_answer(model, result, "optimal", mc.solve(model, backend=backend, method="native").objective)
    assert 1 in depths
