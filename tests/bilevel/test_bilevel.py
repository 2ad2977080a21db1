"""Bilevel programs and the other front doors."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, minimize

import mipcallbacks as mc

METHODS = ["auto", "callbacks", "paper", "native"]


@pytest.mark.parametrize("method", METHODS)
def test_no_big_m_leaks(backend, method):
    model = mc.Model([1, 1], [[-1, 1]], row_ub=3, lb=[2, 0], ub=[np.inf, 10])
    result = mc.solve_bilevel(model, [1], [0], [1], "max", backend=backend, method=method)
    assert result.objective == pytest.approx(7) and model.follower is None
    assert [*result.leader, *result.follower, result.follower_objective] == pytest.approx([2, 5, 5])
    assert [*result.duals, *result.bound_duals] == pytest.approx([1, 0])


@pytest.mark.parametrize("method", METHODS)
def test_duals_need_no_bound(backend, method):
    model = mc.Model([1, 1], [[-1, 1e-3]], row_lb=-1, ub=[2, np.inf], sense="max")
    result = mc.solve_bilevel(model, [1], [0], [1], backend=backend, method=method)
    assert result.objective == pytest.approx(1002) and result.duals == pytest.approx([1000])


def integer_leader(seed):
    """Two leader variables in 0..2, four follower variables, four follower rows and one coupling row."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-4, 5, (5, 6))
    level = A @ rng.integers(0, 3, 6)
    lower, upper = level - [np.inf, 6, 0 if seed % 2 else 9, 4, np.inf], level + [5, np.inf, 0, 4, 8]
    lb, ub = [0, 0, 0, -2, 0, -np.inf], [2, 2, 6, 5, 4, 7]
    return mc.Model(rng.integers(-5, 6, 6), A, lower, upper, lb, ub, np.arange(6) < 2), rng.integers(-5, 6, 4)


def follower_lp(model, cost, x, rows, extra=()):
    """Minimise `cost` over the follower's variables, given the leader's `x`."""
    A = model.A.toarray()[rows]
    G = np.vstack([A[:, 2:], -A[:, 2:], *(row for row, _ in extra)])
    h = np.concatenate([model.row_ub[rows], -model.row_lb[rows]]) - np.concatenate([A, -A])[:, :2] @ x
    h = np.append(h, [limit for _, limit in extra])
    return linprog(cost, G[h < np.inf], h[h < np.inf], bounds=list(zip(model.lb[2:], model.ub[2:])))


@pytest.mark.parametrize("method", METHODS)
def test_linear_followers_against_enumeration_of_the_leader(backend, method):
    for seed in range(6):
        model, cost = integer_leader(seed)
        best = np.inf
        for x in itertools.product(range(3), repeat=2):
            reply = follower_lp(model, cost, x, slice(4))
            if reply.status == 0:
                tie = follower_lp(model, model.c[2:], x, slice(5), [(cost, reply.fun + 1e-9)])
                best = min(best, model.c[:2] @ x + tie.fun) if tie.status == 0 else best
        result = mc.solve_bilevel(model, range(2, 6), range(4), cost, backend=backend, method=method)
        assert result.status == ("optimal" if best < np.inf else "infeasible")
        if best < np.inf:
            assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-5)
            gradient = model.A[:4, 2:].T @ result.duals + result.bound_duals
            assert gradient == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("method", METHODS)
def test_a_quadratic_follower_against_enumeration_of_the_leader(backend, method, sense):
    rng = np.random.default_rng(5)
    L, price, c, d = rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), rng.normal(size=5), rng.normal(size=3)
    Q = np.block([[np.zeros((2, 2)), price], [np.zeros((3, 2)), L @ L.T]])
    row = np.array([-0.2, 0.1, 1, 1, 1])

    def reply(x):
        def cost(y):
            return d @ y + np.append(x, y) @ Q @ np.append(x, y)

        limit = {"type": "ineq", "fun": lambda y: 1 - row @ np.append(x, y)}
        return minimize(cost, np.zeros(3), bounds=[(-1, 2)] * 3, constraints=limit, tol=1e-13).x

    best = min(c @ np.append(x, reply(x)) for x in itertools.product(range(-1, 3), repeat=2))
    model = mc.Model(c, [row], row_ub=1, lb=-1, ub=2, integer=np.arange(5) < 2)
    sign = 1 if sense == "min" else -1
    result = mc.solve_bilevel(
        model, [2, 3, 4], [0], sign * d, sense, sign * Q, backend=backend, method=method
    )
    assert result.objective == pytest.approx(best, abs=1e-3)
    assert result.follower == pytest.approx(reply(result.leader), abs=1e-4)


def test_the_primal_dual_inequality_raises_the_root_bound():
    model = mc.Model([1, 1], [[-1, 1]], row_ub=3, lb=[2, 0], ub=[4, 10])
    model.set_follower([1], [0], [1], "max")
    bounds = [
        mc.solve(model, node_limit=0, options=mc.lpcc.Options(False, convexity=False, primal_dual=on)).bound
        for on in (False, True)
    ]
    assert bounds == pytest.approx([2, 7], abs=1e-3)


def test_a_follower_without_an_optimum_makes_the_program_infeasible(backend):
    result = mc.solve_bilevel(mc.Model([1, 1]), [1], c=[-1], backend=backend)
    assert result.status == "infeasible" and result.leader is None and result.duals is None


def test_an_unbounded_leader_gets_a_ray(backend):
    result = mc.solve_bilevel(mc.Model([0, -1], [[-1, 1]], row_ub=0), [1], [0], [-1], backend=backend)
    assert (
        result.status == "unbounded" and result.ray[0] == pytest.approx(result.ray[1]) and result.ray[0] > 0
    )


def test_an_aux_file_gives_the_follower(tmp_path):
    model = mc.Model([1, 1], [[-1, 1]], row_ub=3, lb=[2, 0], ub=[np.inf, 10])
    mc.write(model, tmp_path / "game.mps")
    (tmp_path / "game.aux").write_text("N 1\nM 1\nLC 1\nLR 0\nLO 1\nOS -1\n")
    for solve in (mc.solve, mc.solve_bilevel):
        result = pickle.loads(pickle.dumps(solve(tmp_path / "game.mps", start=[3, 6])))
        assert result.objective == pytest.approx(7) and result.follower == pytest.approx([5])


@pytest.mark.parametrize(
    "integer, follower, error, reason",
    [
        (True, {"variables": [1], "Q": {(1, 1): 1}}, mc.UnsupportedError, "x1 is integer"),
        (False, {"variables": [1], "Q": {(1, 1): -1}}, mc.UnsupportedError, "not convex"),
        (False, {"variables": [0, 1], "Q": {(0, 1): 1}}, mc.UnsupportedError, "not convex"),
        (False, {"variables": [1], "Q": {(1, 1): 1}, "sense": "max"}, mc.UnsupportedError, "not concave"),
        (False, {"variables": [1]}, mc.ModelError, "needs an objective"),
        (False, {}, mc.ModelError, "name the follower's variables"),
    ],
)
def test_followers_that_are_refused(integer, follower, error, reason):
    with pytest.raises(error, match=reason):
        mc.solve_bilevel(mc.Model([1, 1], ub=1, integer=integer), **follower)


def test_solve_lpcc_returns_x_y_and_w(backend):
    M = sp.csr_array([[0.0, 1], [-1, 0]])
    result = mc.solve_lpcc([1], [1, 3], [[1]], [[1, 1]], [2], [-1, 3], [[0], [-1]], M, backend=backend)
    assert result.x == pytest.approx([3, 0, 1, 0, 0]) or result.x == pytest.approx([0, 3, 1, 0, 0])
    assert mc.solve_lpcc([], [1], None, None, None, [-2], None, [[1]], backend=backend).x == pytest.approx(
        [2, 0]
    )


def test_solve_lpcc_names_a_matrix_of_the_wrong_shape():
    with pytest.raises(mc.ModelError, match=r"N must have shape \(2, 1\)"):
        mc.solve_lpcc([1], [1, 1], None, None, None, [0, 0], [[1, 1]], np.eye(2))


def test_an_inverse_qp_against_enumeration_of_active_sets(backend):
    rng = np.random.default_rng(2)
    L, A, seen = rng.normal(size=(2, 2)), rng.normal(size=(4, 2)), 2 * rng.normal(size=8)
    Q, best = L @ L.T, np.inf
    gradient, slack = (
        np.hstack([Q, np.zeros((2, 4)), np.eye(2)]),
        np.hstack([A, -np.eye(4), np.zeros((4, 2))]),
    )
    both = np.vstack([gradient, slack])
    for active in itertools.product([False, True], repeat=4):
        rows = np.hstack([both, -both, np.vstack([-A.T * active, -np.diag(np.logical_not(active) * 1.0)])])
        best = min(best, linprog(np.append(np.ones(16), np.zeros(4)), A_eq=rows, b_eq=-both @ seen).fun)
    result = mc.solve_inverse_qp(Q, A, seen[:2], seen[2:6], seen[6:], backend=backend)
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert np.abs(result.x[:8] - seen).sum() == pytest.approx(result.objective)
    with pytest.raises(mc.UnsupportedError, match="Q is not positive semidefinite"):
        mc.solve_inverse_qp(-Q, A, seen[:2], seen[2:6], seen[6:])
