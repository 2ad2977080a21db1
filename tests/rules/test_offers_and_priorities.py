"""`node.offer`, lazy rows from fractional points, and branching priorities."""

import itertools

import numpy as np
import pytest

import mipcallbacks as mc


def knapsack(n=12, m=3, seed=0):
    """A model, and its feasible points, best first."""
    rng = np.random.default_rng(seed)
    A = rng.integers(10, 60, (m, n))
    c = A.mean(axis=0) + rng.uniform(0, 9, n)
    model = mc.Model(c, A, row_ub=A.sum(axis=1) // 2, ub=1, integer=True, sense="max")
    points = np.array(list(itertools.product([0.0, 1.0], repeat=n)))
    points = points[(points @ A.T <= model.row_ub).all(axis=1)]
    return model, points[np.argsort(-points @ c)]


@pytest.mark.parametrize("event", ["lazy", "user_cuts", "branch", "heuristic"])
def test_an_offer_is_the_incumbent_from_the_next_callback_on(solve, event):
    model, points = knapsack()
    seen = []

    def callback(node):
        seen.append(node.incumbent)
        x = points[0].copy()
        node.offer(np.ones(12))  # better, but infeasible
        node.offer(x)
        x[:] = 0

    result = solve(model, **{event: callback})
    assert result.status == "optimal" and (result.x == points[0]).all()
    assert seen[2:] == pytest.approx([result.objective] * len(seen[2:]))


def test_an_offer_must_pass_the_lazy_callback_which_is_not_entered_twice(solve):
    model, points = knapsack()
    inside = []

    def not_the_best(node):
        assert not inside
        inside.append(True)
        node.offer(dict(enumerate(points[0])))
        inside.pop()
        if (node.x == points[0]).all():
            return mc.Cut(range(12), 2 * points[0] - 1, ub=points[0].sum() - 1)

    assert (solve(model, lazy=not_the_best, gap=0).x == points[1]).all()


def test_an_offer_is_in_the_users_units(solve):
    model = mc.Model([1, 1e-6], [[1, 1e-6], [1, -2e-6]], [3.5, -9], [9, 0], ub=[5, 9e6], integer=[1, 0])
    values = []
    solve(model, lazy=lambda node: node.offer([1, 3e6]), start=[2, 5e6], progress=values.append)
    assert any(info.incumbent == pytest.approx(4) for info in values)


def test_bad_and_late_offers(solve):
    model, _ = knapsack(4)
    for bad, cause in (([1, 0], "4 entries"), ({0: 1}, "x1 is NaN or missing"), ("no", "real numbers")):
        with pytest.raises(mc.CallbackError, match=f"node.offer got a bad point.*{cause}"):
            solve(model, lazy=lambda node, bad=bad: node.offer(bad))
    nodes = []
    solve(model, lazy=nodes.append)
    with pytest.raises(mc.CallbackError, match="only during"):
        nodes[0].offer(np.zeros(4))


@pytest.mark.parametrize("seed", range(3))
def test_a_lazy_row_from_a_fractional_point_need_be_given_only_once(solve, seed):
    full, points = knapsack(m=8, seed=seed)
    A, b, given = full.A.toarray(), full.row_ub, set()

    def separate(node):
        rows = set(np.flatnonzero(A @ node.x > b + 1e-6).tolist()) - given
        given.update(rows)
        return [mc.Cut(range(12), A[r], ub=b[r]) for r in rows]

    model = mc.Model(full.c, A[:1], row_ub=b[:1], ub=1, integer=True, sense="max")
    assert (solve(model, lazy=separate, user_cuts=separate, gap=0).x == points[0]).all()


PLAIN = {
    "gurobi": {"Presolve": 0, "Cuts": 0, "Heuristics": 0, "VarBranch": 2},
    "cplex": {"preprocessing.presolve": 0, "mip.limits.cutpasses": -1, "mip.strategy.probe": -1},
    "xpress": {"presolve": 0, "cutstrategy": 0, "branchdisj": 0, "branchstructural": 0},
    "scip": {"presolving/maxrounds": 0, "separating/maxroundsroot": 0, "separating/maxrounds": 0},
}


def test_priorities_steer_the_search(solve, backend, tree):
    """Items of weight near 2 cannot add up to 9. Branching on their number shows it at once."""
    n, weights = 9, 2 + np.linspace(0, 0.01, 9)
    A = [[1] * n + [-1, 0, 0], [*weights, 0, 1, -1]]
    ub, integer = [1] * n + [n, n, n], np.arange(n + 3) <= n
    model = mc.Model([0] * (n + 1) + [1, 1], A, [0, n], [0, n], ub=ub, integer=integer)
    params = PLAIN[backend] if tree == "auto" else {}
    model.priorities = -5 * (np.arange(n + 3) == n)
    last, first = solve(model, params=params), solve(model, params=params, priorities={n: 5})
    assert first.objective == pytest.approx(last.objective, rel=1e-4)
    assert first.nodes < last.nodes


def test_bad_priorities():
    model = mc.Model([1, 1], integer=[1, 0])
    for bad, cause in (([1, 2, 3], "length 2"), ([1, np.nan], "nan"), ({"y": 1}, "no variable named")):
        with pytest.raises(mc.ModelError, match=f"priorities.*{cause}"):
            mc.solve(model, priorities=bad)
    with pytest.warns(UserWarning, match="only continuous"):
        mc.solve(model, priorities=[0, 1])


@pytest.mark.parametrize("judged", [False, True])
def test_the_pool_holds_the_best_accepted_points(solve, judged):
    model, points = knapsack()
    allowed = {tuple(x) for x in points if not (judged and x[0] and x[1])}
    lazy = (lambda node: mc.Cut([0, 1], ub=1)) if judged else None
    result = solve(model, lazy=lazy, start=np.zeros(12))
    values = [solution.objective for solution in result.pool]
    assert 2 <= len(values) <= 10 and values == sorted(values, reverse=True)
    assert (result.pool[0].x == result.x).all() and result.pool[0]["x3"] == result["x3"]
    assert len({tuple(solution.x) for solution in result.pool} & allowed) == len(values)
    assert values == pytest.approx([model.c @ solution.x for solution in result.pool])


def test_the_pool_is_bounded_and_empty_without_a_point():
    model, points = knapsack()
    better = iter(points[40::-1])
    result = mc.solve(model, start=points[-1], lazy=lambda node: node.offer(next(better, points[0])))
    assert np.array_equal([solution.x for solution in result.pool], points[:10])
    assert mc.solve(mc.Model([1], [[1]], row_ub=-1)).pool == ()
