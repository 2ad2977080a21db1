"""PSD blocks beside the user's callbacks and the other kinds of constraint."""

import dataclasses
import math

import numpy as np
import pytest
from misdp.families import catalogue_truss, unit
from misdp.oracle import Case, agrees

import mipcallbacks as mc
from mipcallbacks.misdp import Options


def case(seed):
    """Three binaries and three variables in [0, 2] under one dense block."""
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(7, 8, 8))
    F += F.swapaxes(1, 2)
    F[-1] = 7 * np.eye(8)
    integer, none = np.arange(6) < 3, np.zeros((0, 6))
    bounds = np.zeros(6), np.where(integer, 1.0, 2.0)
    return Case(-rng.uniform(1, 2, 6), none, np.zeros(0), none, np.zeros(0), *bounds, integer, [F], [])


def capped(source, j, limit):
    return dataclasses.replace(source, ub=np.where(np.arange(6) == j, limit, source.ub))


@pytest.mark.parametrize("sdp", ["auto", "nodes"])
def test_a_lazy_row_over_continuous_variables(sdp, backend):
    source, row = case(0), np.array([0, 0, 0, 1.0, 1, 1])
    optimum = dataclasses.replace(source, A=row[None], b=np.array([0.3])).optimum()
    assert optimum > source.optimum() + 0.01
    cut = mc.Cut([3, 4, 5], 1.0, ub=0.3)
    result = mc.solve(source.model(), backend=backend, lazy=lambda node: cut, options=Options(sdp=sdp))
    assert agrees(result, optimum)


def test_a_lazy_callback_sees_only_points_that_satisfy_the_block(backend):
    source, seen = case(1), []
    best = tuple(mc.solve(source.model(), backend=backend).x[:3])

    def bar_the_best(node):
        seen.append(np.linalg.eigvalsh(np.tensordot(np.append(node.x, 1), source.blocks[0], 1))[0])
        return mc.Cut([0, 1, 2], 2 * np.array(best) - 1, ub=sum(best) - 1)

    result = mc.solve(source.model(), backend=backend, lazy=bar_the_best)
    assert agrees(result, source.optimum(lambda point: point != best))
    assert min(seen) > -1e-4


def test_a_handler_that_branches(backend):
    class Apart(mc.Handler):
        def feasible(self, node):
            return bool(min(node.x[3:5]) <= 1e-6)

        def branch(self, node):
            return None if self.feasible(node) else [mc.Child(ub={3: 0}), mc.Child(ub={4: 0})]

    source = case(2)
    optimum = min(capped(source, j, 0).optimum() for j in (3, 4))
    assert optimum > source.optimum() + 1e-3
    assert agrees(mc.solve(source.model(), backend=backend, handlers=[Apart()]), optimum)


@pytest.mark.parametrize("kind", ["complementarity", "sos", "product"])
def test_either_of_two_variables_is_zero(kind, backend):
    source = case(2)
    model = source.model()
    if kind == "complementarity":
        model.add_complementarity(3, 4)
    elif kind == "sos":
        model.add_sos(1, [3, 4])
    else:
        model.add_product(model.add_variables(1, ub=0), 3, 4)
    assert agrees(mc.solve(model, backend=backend), min(capped(source, j, 0).optimum() for j in (3, 4)))


def test_an_indicator(backend):
    source = case(3)
    model = source.model()
    for value in (0, 1):
        model.add_indicator(0, {3 + value: 1}, ub=0, value=value)
    optimum = min(capped(source, 3 + v, 0).optimum(lambda point, v=v: point[0] == v) for v in (0, 1))
    assert agrees(mc.solve(model, backend=backend), optimum)


def test_presolve_keeps_what_a_callback_needs(backend):
    model, optimum = catalogue_truss((1, 2, 3))
    barred = np.flatnonzero(mc.solve(model, backend=backend).x)[:1]
    result = mc.solve(model, backend=backend, lazy=lambda node: mc.Cut(barred, 1.0, ub=0))
    model.ub[barred] = 0
    assert agrees(result, mc.solve(model, backend=backend, options=Options(presolve=False)).objective)

    # Without the callback, x1 could go to its upper bound.
    model = mc.Model([1, 0], lb=0, ub=4, sense="max")
    model.add_psd(unit(2, 0, 0), [unit(2, 0, 1), unit(2, 1, 1)])
    assert agrees(
        mc.solve(model, backend=backend, lazy=lambda node: mc.Cut([1], 1.0, ub=2)), -math.sqrt(2), "max"
    )


def test_a_bilinear_matrix_inequality(backend):
    # [[1, x + y], [x + y, 2 + x y]] is PSD on an ellipse, x^2 + x y + y^2 <= 2.
    model = mc.Model([1, -1, 0], lb=[-3, -3, -9], ub=[3, 3, 9], sense="max")
    model.add_product(2, 0, 1)
    model.add_psd(np.diag([1, 2]), [unit(2, 0, 1), unit(2, 0, 1), unit(2, 1, 1)])
    assert agrees(mc.solve(model, backend=backend), -2 * math.sqrt(2), "max")
