"""Random small LPCCs, and their answers by enumeration of the pieces with SciPy's LP solver."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc


def linear_value(model, ub):
    """The optimum of the model's linear part within the upper bounds `ub`, minimised; infinite if none."""
    c = model.c if model.sense == "min" else -model.c

    def solve(cost, lower, upper, row_lb, row_ub, integer):
        rows = [LinearConstraint(model.A, row_lb, row_ub)] if model.num_rows else []
        options = {"presolve": False, "mip_rel_gap": 0}
        return milp(cost, integrality=integer, bounds=Bounds(lower, upper), constraints=rows, options=options)

    if (model.lb > ub).any():
        return math.inf
    limits = model.lb, ub, model.row_lb, model.row_ub
    found = solve(c, *limits, model.integer)
    if found.status == 0:
        return found.fun
    return -math.inf if solve(0 * c, *limits, model.integer).status == 0 else math.inf


def enumerate_pieces(model):
    """The status and the optimum. A part of a piece that is infeasible or no better is not extended."""
    pairs, best = model.complementarities, math.inf
    stack = [(0, model.ub)]
    while stack and best > -math.inf:
        depth, ub = stack.pop()
        value = linear_value(model, ub)
        if value < best and depth == len(pairs):
            best = value
        elif value < best:
            stack += [(depth + 1, np.where(np.arange(len(ub)) == j, 0, ub)) for j in pairs[depth]]
    if math.isinf(best):
        return ("infeasible" if best > 0 else "unbounded"), None
    return "optimal", (best if model.sense == "min" else -best) + model.offset


def kind(model, status):
    """The status, with the optimal models whose relaxation is unbounded set apart."""
    return "tamed" if status == "optimal" and linear_value(model, model.ub) == -math.inf else status


def small_lpcc(seed):
    """The standard form with m <= 8. M is in turn arbitrary, monotone and skew-symmetric."""
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(0, 4), rng.integers(1, 9), rng.integers(0, 4)

    def draw(*shape, low=-4):
        return rng.integers(low, 5, shape) * (rng.random(shape) < 0.8) * 1.0

    M, L = draw(m, m), draw(m, rng.integers(1, m + 1))
    M = [M, L @ L.T + np.triu(M) - np.triu(M).T, M - M.T, L @ L.T][seed % 4]
    low = rng.choice([0, -1, -4])
    return mc.lpcc.lpcc_model(
        draw(n, low=low), draw(m, low=low), draw(k, n), draw(k, m), draw(k) - 2, draw(m) + 1, draw(m, n), M
    )


def general_lpcc(seed):
    """A feasible model with equations, ranges, free and integer variables, and pairs that share members."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(6, 13), rng.integers(2, 7)
    pairs = np.array(list(itertools.combinations(range(n - 2), 2)))
    pairs = pairs[rng.choice(len(pairs), min(len(pairs), rng.integers(2, 8)), replace=False)]
    point = rng.integers(0, 4, n) * 1.0
    point[pairs[np.arange(len(pairs)), rng.integers(0, 2, len(pairs))]] = 0
    A = rng.integers(-4, 5, (k, n)) * (rng.random((k, n)) < 0.7)
    below, above = rng.choice([0, 0, 3, math.inf], (2, k))
    integer = rng.random(n) < 0.3 * (seed % 3 == 0)
    ub = point + np.where(integer, 3, rng.choice([0, 2, 5, 5, 9, 9, math.inf], n))
    lb = np.append(np.zeros(n - 2), np.where(integer[-2:], -2, rng.choice([-math.inf, -3], 2)))
    sense, level = ("min", "max")[seed % 2], A @ point
    model = mc.Model(
        rng.integers(-5, 6, n), A, level - below, level + above, lb, ub, integer, sense, offset=7
    )
    model.add_complementarity(*pairs.T)
    return model


def assert_answer(model, result, status, value):
    """The result has that status and optimum; if unbounded, a feasible half-line that improves."""
    assert result.status == status, result
    if status == "optimal":
        slack = 1e-5 * max(1, abs(value))
        assert result.objective == pytest.approx(value, rel=2e-4, abs=1e-5)
        assert result.bound <= value + slack if model.sense == "min" else result.bound >= value - slack
    if status == "unbounded":
        assert (model.c @ result.ray < 0) == (model.sense == "min")
        for step in (0, 1, 100):
            x, slack = result.x + step * result.ray, 1e-6 * (1 + step) * max(1, np.abs(result.x).max())
            assert (x >= model.lb - slack).all() and (x <= model.ub + slack).all()
            assert (model.A @ x >= model.row_lb - slack).all() and (model.A @ x <= model.row_ub + slack).all()
            assert x[model.complementarities].min(axis=1).max() <= slack
