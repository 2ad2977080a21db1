"""Each callback means the same on every backend and tree."""

import numpy as np
import pytest
from small_models import best_by_enumeration, has_no_neighbours, knapsack, market_split, no_neighbours

import mipcallbacks as mc


def most_fractional(node):
    distance = np.abs(node.x - node.x.round())
    j = int(distance.argmax())
    if distance[j] < 1e-6:
        return None
    return [mc.Child(ub={j: np.floor(node.x[j])}), mc.Child(lb={j: np.ceil(node.x[j])})]


def parity_model(seed=0):
    """Equations whose relaxation is weak, so that every solver has to branch."""
    model = market_split(3, seed)
    model.c[:20] = 0.01 * np.arange(20)
    return model


def parity_optimum(model):
    A = model.A.toarray()[:, :20]
    halves = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    left, right = halves @ A[:, :10].T, halves @ A[:, 10:].T
    slack = np.abs(left[:, None] + right[None] - model.row_lb).sum(axis=2)
    return (slack + (halves @ model.c[:10])[:, None] + halves @ model.c[10:20]).min()


@pytest.mark.parametrize("seed", range(3))
def test_lazy(solve, seed):
    model = knapsack(seed=seed)
    result = solve(model, lazy=no_neighbours)
    assert result.status == "optimal" and has_no_neighbours(result.x)
    assert result.objective == best_by_enumeration(model, has_no_neighbours)
    assert result.statistics.cuts["lazy"] > 0


@pytest.mark.parametrize("scale", [1e-7, 1, 1e6])
def test_lazy_cuts_approximate_a_disc_at_any_scale(solve, scale):
    def tangent(node):
        norm = np.linalg.norm(node.x)
        return mc.Cut([0, 1], scale * node.x / norm, ub=scale) if norm > 1 else None

    result = solve(mc.Model([3, 4], lb=-2, ub=2, sense="max"), lazy=tangent)
    assert result.status == "optimal" and result.objective == pytest.approx(5, abs=1e-4)


def test_user_cuts_are_taken(solve):
    model = knapsack(30, 5)
    weights, capacities = model.A.toarray(), model.row_ub

    def covers(node):
        for row, capacity in zip(weights, capacities):
            order = np.argsort(-node.x)
            cover = order[: np.searchsorted(row[order].cumsum(), capacity, side="right") + 1]
            yield mc.Cut(cover, 1, ub=len(cover) - 1)

    result = solve(model, user_cuts=covers, gap=0.002)
    assert result.statistics.cuts["user"] > 0
    assert result.objective == pytest.approx(mc.solve(model, "scip", gap=0.002).objective, rel=0.002)


def test_branch_makes_the_nodes_and_hands_them_its_data(solve):
    model, seen = parity_model(), []

    def branch(node):
        if node.data is not None:
            j, value = node.data
            seen.append(node.lb[j] == node.ub[j] == value and node.depth > 0)
        distance = np.abs(node.x - node.x.round())[:20]
        j = int(distance.argmax())
        return [mc.Child({j: v}, {j: v}, data=(j, v)) for v in (0, 1)] if distance[j] > 1e-6 else None

    result = solve(model, branch=branch)
    assert result.status == "optimal" and result.objective == pytest.approx(parity_optimum(model))
    assert seen and all(seen)


def test_branch_on_rows_with_three_children(solve):
    model, made = parity_model(1), []

    def branch(node):
        total = node.x[:20].sum()
        if abs(total - round(total)) < 1e-3:
            return None
        k = np.floor(total)
        made.append(k)
        return [mc.Child(cuts=[mc.Cut(range(20), 1, lb, ub)]) for lb, ub in ((0, k - 1), (k, k), (k + 1, 20))]

    result = solve(model, branch=branch)
    assert made and result.objective == pytest.approx(parity_optimum(model))


def test_local_cuts_stay_in_their_subtree(solve):
    model = knapsack(14, 4, seed=2)
    weights, capacities = model.A.toarray(), model.row_ub

    def too_heavy_here(node):
        room = capacities - weights @ node.lb
        banned = np.flatnonzero((weights > room[:, None]).any(axis=0) & (node.lb < 0.5))
        return [mc.Cut(banned, 1, ub=0, local=True)]

    result = solve(model, user_cuts=too_heavy_here, branch=most_fractional)
    assert result.objective == best_by_enumeration(model)


class OutsideDisc(mc.Handler):
    """x^2 + y^2 >= 1 by local secants and branching on continuous variables."""

    def lazy(self, node):
        return mc.Cut([0, 1], node.lb + node.ub, lb=1 + node.lb @ node.ub, local=True)

    user_cuts = lazy

    def feasible(self, node):
        return node.x @ node.x >= 1 - 1e-5

    def branch(self, node):
        j = int(((node.x - node.lb) * (node.ub - node.x)).argmax())
        return [mc.Child(ub={j: node.x[j]}), mc.Child(lb={j: node.x[j]})]


def test_a_handler_enforces_a_nonconvex_constraint(solve):
    result = solve(mc.Model([1, 1.2], ub=[0.8, 0.9]), handlers=[OutsideDisc()])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(0.8 + 1.2 * 0.6, 0.19**0.5 + 1.2 * 0.9), abs=2e-4)


@pytest.mark.parametrize("threads", [1, 4])
def test_a_refused_root_is_branched_on(backend, threads):
    class Avoid(mc.Handler):
        def feasible(self, node):
            return not 3.51 < node.x[0] < 5.99

        def branch(self, node):
            return [mc.Child(ub={0: 3.5}), mc.Child(lb={0: 6})]

    result = mc.solve(mc.Model([1, 3], [[1, 1]], row_lb=4), backend, threads=threads, handlers=Avoid())
    assert (result.status, result.objective) == ("optimal", 5)


def test_feasible_alone_works_on_integers(solve):
    class Odd(mc.Handler):
        def feasible(self, node):
            return node.x @ np.arange(8) % 5 == 3

    model = knapsack(8)
    assert solve(model, handlers=Odd()).objective == best_by_enumeration(
        model, lambda x: x @ np.arange(8) % 5 == 3
    )


def test_a_refusal_that_nothing_separates_is_not_called_infeasible(solve):
    class Never(mc.Handler):
        def feasible(self, node):
            return node.x[0] > 0.5

    result = solve(mc.Model([1], ub=1), handlers=Never())
    assert result.status == "numerical_error" and "no cut or branch" in result.message


def planted(model, seed=5):
    """Make a hard market split exactly solvable, and return the solution."""
    x = np.where(model.integer, np.random.default_rng(seed).integers(0, 2, model.num_variables), 0.0)
    model.row_lb = model.row_ub = model.A @ x
    return x


def test_heuristic_points_are_used(solve):
    model = market_split(6)
    x = planted(model)
    result = solve(model, heuristic=lambda node: x, time_limit=20)
    assert (result.status, result.objective) == ("optimal", 0)


def test_heuristic_points_are_checked(solve):
    model = knapsack(14, 3)
    unrestricted = mc.solve(model, "scip").x
    points = [np.ones(14), unrestricted]
    result = solve(model, heuristic=lambda node: points[len(points) % 2], lazy=no_neighbours)
    assert result.objective == best_by_enumeration(model, has_no_neighbours)


@pytest.mark.parametrize("partial", [False, True])
def test_a_start_is_used(solve, partial):
    model = market_split(6)
    x = planted(model)
    result = solve(model, start=dict(enumerate(x[:46])) if partial else x, time_limit=20)
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_start_that_breaks_a_lazy_row_is_not_returned(solve):
    model = knapsack()
    result = solve(model, start=mc.solve(model, "scip"), lazy=no_neighbours)
    assert result.objective == best_by_enumeration(model, has_no_neighbours)


def test_progress_can_stop_the_solve(solve):
    result = solve(market_split(), progress=lambda info: info.incumbent is not None and info.nodes > 20)
    assert result.status == "interrupted"
    assert result.bound <= result.objective and result.violation <= 1e-6


def test_nodes_speak_in_the_users_objective(solve):
    model, seen = knapsack(14, 3), []
    model.offset = 1000

    def lazy(node):
        seen.append((node.objective - model.objective_value(node.x), node.bound, node.incumbent))

    best = solve(model, lazy=lazy).objective
    assert seen
    for error, bound, incumbent in seen:
        assert abs(error) < 1e-4 and bound >= best - 1e-6 and (incumbent is None or 1000 <= incumbent <= best)


def test_variables_by_name(solve):
    model = mc.Model([1, 2], ub=5, integer=True, sense="max", names=["apples", "pears"])
    result = solve(model, lazy=lambda node: mc.Cut(["pears"], [1], ub=2) if node["pears"] > 2 else None)
    assert result.values == {"apples": 5, "pears": 2} and result["pears"] == 2


@pytest.mark.parametrize(
    "event, answer, words",
    [
        ("lazy", mc.Cut([0], [np.nan], ub=1), "nan"),
        ("lazy", mc.Cut([0], [1], ub=np.nan), "NaN"),
        ("lazy", mc.Cut([99], [1], ub=1), "99"),
        ("lazy", mc.Cut([0, 1], [1, 2, 3], ub=1), "2 indices but 3 values"),
        ("lazy", "x <= 1", "str"),
        ("user_cuts", [3], "int"),
        ("branch", [mc.Child(ub={99: 0})], "99"),
        ("branch", [mc.Child(ub={0: np.nan})], "NaN"),
        ("branch", 7, "Child"),
        ("heuristic", [0.0], "30 entries"),
        ("heuristic", np.full(30, np.nan), "NaN"),
    ],
)
def test_a_bad_answer_is_named(backend, event, answer, words):
    with pytest.raises(mc.CallbackError, match=f"the {event} callback.*{words}"):
        mc.solve(knapsack(30, 5), backend, threads=1, **{event: lambda node: answer})


def test_a_nodes_bounds_answer_to_names(solve):
    def lazy(node):
        assert (node.lb["y"], node.ub["y"]) == (node.lb[1], node.ub[1]) and not node.lb.flags.writeable
        seen.append(node.lb["y"])

    seen = []
    solve(mc.Model([1, 1], lb=[0, 2], ub=5, integer=True, names=["x", "y"]), lazy=lazy)
    assert set(seen) == {2}


def test_a_childs_bounds_hold_for_variables_of_unlike_sizes(solve):
    class Small(mc.Handler):
        def feasible(self, node):
            return bool((node.x <= [100.001, 2.001]).all())

        def branch(self, node):
            assert node.depth == 0
            return [mc.Child(ub={0: 100, 1: 2})]

    model = mc.Model([1, 1000], [[1, 1000], [0.001, 1.01]], row_ub=[9000, 9], ub=[5000, 5], sense="max")
    assert solve(model, handlers=Small()).objective == pytest.approx(2100)
