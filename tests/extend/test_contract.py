"""What `mipcallbacks.extend` promises to a user's extension."""

import concurrent.futures
import math
import multiprocessing

import numpy as np
import pytest
from extension import AllDifferent, schedule
from small_models import best_by_enumeration, has_no_neighbours, knapsack, no_neighbours

import mipcallbacks as mc
from mipcallbacks.extend import Extension, LpStatus, OpenNodes, Outcome, Rows

MODEL = knapsack(8)
OPTIMUM = best_by_enumeration(MODEL)
BEST = next(
    x
    for x in (np.array([k >> j & 1 for j in range(8)], float) for k in range(256))
    if x @ MODEL.c == OPTIMUM and (MODEL.A @ x <= MODEL.row_ub).all()
)


def made_of(**methods):
    """An extension with these functions as its methods."""
    return type("Made", (Extension,), {name: staticmethod(method) for name, method in methods.items()})()


def few(x):
    return x[:8].sum() <= 2


def add_count(context, lift=lambda x: x[:8].sum()):
    """A variable that counts the items, and is at most 2."""
    (count,) = context.plan.add_variables(1, lift, ub=2)
    context.plan.add_rows(Rows.gather([*range(8), count], [[1] * 8 + [-1]], 0, 0))


AT_MOST_TWO = {
    "row": {"prepare": lambda context: context.plan.add_rows(Rows.of(np.ones(8), ub=2))},
    "variable": {"prepare": add_count},
    "no lift": {"prepare": lambda context: add_count(context, None)},
    "cone": {
        "prepare": lambda context: context.plan.model.add_cone(np.eye(8), d=1.5),
    },
    "lazy": {"lazy": lambda node: mc.Cut(range(8), ub=2)},
    "feasible": {"feasible": lambda node: few(node.x)},
    "handler": {
        "prepare": lambda context: context.plan.handlers.append(
            made_of(lazy=lambda _: mc.Cut(range(8), ub=2))
        )
    },
}


@pytest.mark.parametrize("how", AT_MOST_TWO)
def test_points_from_everywhere_are_held_to_it(solve, how):
    """A start, a plain heuristic, and the offers of extensions before and after it."""
    assert not few(BEST)
    before, after = (made_of(prepare=lambda context: context.offer(BEST)) for _ in range(2))
    handlers = [before, made_of(**AT_MOST_TWO[how]), after]
    result = solve(MODEL, handlers=handlers, start=BEST, heuristic=lambda node: BEST)
    assert result.status == "optimal" and len(result.x) == 8
    assert result.objective == best_by_enumeration(MODEL, few)


@pytest.mark.parametrize("how", sorted(set(AT_MOST_TWO) - {"no lift"}))
def test_a_good_start_is_kept(solve, how):
    result = solve(MODEL, handlers=[made_of(**AT_MOST_TWO[how])], start=np.eye(8)[0], node_limit=0)
    assert result.objective >= MODEL.c[0]


def test_a_bound_that_it_tightens_holds_for_a_start(solve):
    j = int(BEST.argmax())
    result = solve(MODEL, handlers=[made_of(prepare=lambda c: c.plan.model.ub.put(j, 0))], start=BEST)
    assert result.objective == best_by_enumeration(MODEL, lambda x: not x[j]) and MODEL.ub[j] == 1


def test_a_point_offered_before_the_row_that_it_violates(solve):
    def prepare(context):
        context.offer(BEST)
        add_count(context)

    with pytest.raises(mc.CallbackError, match="before it offers"):
        solve(MODEL, handlers=[made_of(prepare=prepare)])


def test_it_may_cut_off_its_own_point_by_the_objective(solve):
    def prepare(context):
        assert context.offer(BEST)
        context.plan.add_rows(Rows.of(context.plan.model.c, ub=context.prune_from()))

    result = solve(MODEL, handlers=[made_of(prepare=prepare)])
    assert result.status == "optimal" and result.objective == OPTIMUM <= result.bound


def test_a_product_that_it_adds_is_enforced(solve):
    def prepare(context):
        (z,) = context.plan.add_variables(1, lambda x: x[0] * x[1], ub=4)
        context.plan.model.add_product(z, 0, 1)

    model = mc.Model([2, 1], lb=1, ub=3, sense="max")
    result = solve(model, handlers=[made_of(prepare=prepare)], start=[3, 3])
    assert result.status == "optimal" and result.objective == pytest.approx(6 + 4 / 3, rel=1e-4)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_values_are_those_of_the_plan(solve, scale):
    model, seen = MODEL.copy(), []
    model.c, model.offset = model.c * scale, 7 * scale

    class Watching(Extension):
        def prepare(self, context):
            self.context, self.model = context, context.plan.model
            assert self.model.sense == "min" and context.original.sense == "max"
            assert context.offer(np.eye(8)[0])
            assert context.incumbent <= self.model.objective_value(np.eye(8)[0]) < 0

        def lazy(self, node):
            seen.append(node.objective / self.model.objective_value(node.x))
            assert node.incumbent is None or node.bound <= node.incumbent == self.context.incumbent
            return no_neighbours(node)

    result = solve(model, handlers=[Watching()])
    assert result.status == "optimal" and seen == pytest.approx([1] * len(seen))
    assert result.objective / scale == pytest.approx(best_by_enumeration(MODEL, has_no_neighbours) + 7)


def test_it_may_move_the_objective_to_a_variable(solve):
    def prepare(context):
        plan, c = context.plan, context.plan.model.c.copy()
        plan.model.c[:] = 0
        plan.add_variables(1, lambda x: c @ x[:8], c=1, lb=-np.inf)
        plan.add_rows(Rows.of(np.append(c, -1), ub=0))

    result = solve(MODEL, handlers=[made_of(prepare=prepare)], start=np.eye(8)[0])
    assert (result.status, result.objective) == ("optimal", OPTIMUM)


def test_names(solve):
    model = mc.Model([3, 2, 1], ub=4, integer=True, sense="max", names=["a", "b", "c"])

    def lazy(node):
        assert node[["a", "c"]].tolist() == node[np.array([True, False, True, False])].tolist()
        assert node[3] == pytest.approx(1)
        return mc.Cut({"a": 1, "b": 1}, ub=5) if node["a"] + node["b"] > 5 else None

    extension = made_of(
        prepare=lambda context: context.plan.add_variables(1, lambda x: 1, lb=1, ub=1),
        lazy=lazy,
        feasible=lambda node: node["c"] <= 2,
        branch=lambda node: [mc.Child(ub={"c": 2})] if node["c"] > 2 else None,
    )
    assert solve(model, handlers=[extension]).values == {"a": 4, "b": 1, "c": 2}


def test_names_beside_the_classes(solve):
    model = schedule()
    model.names = ["a", "b", "c", "d", "x6", "x7"]
    result = solve(model, handlers=[made_of(lazy=lambda node: mc.Cut({"a": 1}, lb=2))])
    assert result.status == "optimal" and list(result.values) == model.names
    assert result.objective == pytest.approx(10 + 4 + 1 + 2 + min(3 * 3 + 2 * 6, 3 * 4 + 2 * 4))


def test_plain_callbacks_see_only_the_users_model(solve):
    plain, extended = set(), set()

    def lazy(node):
        plain.add((len(node.x), len(node.lb), len(node.ub)))
        assert node.objective == pytest.approx(MODEL.c @ node.x)
        return no_neighbours(node)

    extension = made_of(prepare=add_count, lazy=lambda node: extended.add((len(node.x), len(node.lb))))
    result = solve(MODEL, handlers=[extension], lazy=lazy)
    assert result.objective == best_by_enumeration(MODEL, lambda x: few(x) and has_no_neighbours(x))
    assert plain == {(8, 8, 8)} and extended == {(9, 9)}


def test_its_heuristic_may_give_the_users_variables_alone(backend):
    """It cannot know the variables that others add."""
    other = made_of(prepare=lambda context: context.plan.add_variables(1, lambda x: 0))
    extension = made_of(heuristic=lambda node: BEST)
    result = mc.solve(MODEL, backend, handlers=[extension, other], tree="outer", node_limit=1)
    assert result.objective == OPTIMUM


def test_alone(backend):
    seen = []
    extension = made_of(prepare=lambda context: seen.append(context.alone))
    paired = MODEL.copy()
    paired.add_complementarity(0, 1)
    mc.solve(MODEL, backend, handlers=[extension])
    mc.solve(MODEL, backend, handlers=[extension], lazy=no_neighbours)
    mc.solve(MODEL, backend, handlers=[extension, Extension()])
    mc.solve(paired, backend, handlers=[extension])
    assert seen == [True, False, False, False]


def test_an_auxiliary_model(solve):
    def prepare(context):
        found = context.solve_auxiliary(context.original, gap=0, user_lazy=True)
        assert context.offer(found.x)
        context.raise_bound(context.incumbent)

    result = solve(MODEL, handlers=[made_of(prepare=prepare)], lazy=no_neighbours)
    assert (result.status, result.statistics.tree) == ("optimal", "none")
    assert result.objective == best_by_enumeration(MODEL, has_no_neighbours)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors(kind):
    model = mc.Model([3, 5, 4, 6, 2], [[4, 6, 5, 7, 3]], row_ub=71.5, ub=6, integer=True, sense="max")
    spawn = multiprocessing.get_context("spawn")
    futures, extension = concurrent.futures, AllDifferent(range(5))
    with (
        futures.ThreadPoolExecutor(2) if kind == "threads" else futures.ProcessPoolExecutor(1, spawn) as pool
    ):
        result = mc.solve(model, "scip", handlers=[extension], tree="outer", executor=pool)
    assert result.status == "optimal" and result.statistics.counts["subtrees"]
    assert result.objective == best_by_enumeration(model, lambda x: len(set(x)) == 5)


def test_added_variables_in_subtrees(backend):
    def prepare(context):
        (half,) = context.plan.add_variables(1, lambda x: x[:12].sum() // 2, integer=True)
        context.plan.add_rows(Rows.gather([*range(12), half], [[1] * 12 + [-2]], 1, 1))

    model = knapsack(12)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        result = mc.solve(model, backend, handlers=[made_of(prepare=prepare)], executor=pool)
    assert result.status == "optimal"
    assert result.objective == best_by_enumeration(model, lambda x: x.sum() % 2)


class OwnSearch(Extension):
    """Branch and bound over the backend's LP."""

    def prepare(self, context):
        context.plan.search = lambda: self.search(context)

    def search(self, context):
        model, nodes = context.plan.model, OpenNodes(context)
        lp = context.lp(model.c, context.plan.rows(), model.lb, model.ub)
        nodes.push(-math.inf, (model.lb, model.ub))
        for lb, ub in nodes:
            lp.set_bounds(lb, ub)
            if lp.solve() is not LpStatus.OPTIMAL:
                continue
            x, bound = lp.x, lp.objective + model.offset
            context.offer(x)
            if not nodes.prunes(bound):
                chosen = np.arange(len(x)) == np.abs(x - np.round(x)).argmax()
                nodes.push(bound, (lb, np.where(chosen, np.floor(x), ub)))
                nodes.push(bound, (np.where(chosen, np.ceil(x), lb), ub))
        return Outcome(mc.Status.OPTIMAL, nodes.floor)


def test_a_search_of_its_own(backend):
    reports = []
    result = mc.solve(MODEL, backend, handlers=[OwnSearch()], progress=reports.append)
    assert (result.status, result.objective, result.statistics.tree) == ("optimal", OPTIMUM, "outer")
    assert result.nodes > 3 and all(report.bound >= OPTIMUM for report in reports) and reports
    limited = mc.solve(MODEL, backend, handlers=[OwnSearch()], node_limit=3)
    assert (limited.status, limited.nodes) == ("node_limit", 3) and OPTIMUM <= limited.bound < math.inf
    impossible = mc.Model([1, 1], [[2, 2]], 3, 3, ub=2, integer=True)
    assert mc.solve(impossible, backend, handlers=[OwnSearch()]).status == "infeasible"


def test_a_search_of_its_own_must_be_alone():
    with pytest.raises(mc.CallbackError, match="context.alone"):
        mc.solve(MODEL, handlers=[OwnSearch()], lazy=no_neighbours)


def setting(name, value):
    return {"prepare": lambda context: setattr(context.plan, name, value)}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"lazy": lambda node: 3}, "lazy callback returned a bad cut"),
        ({"lazy": lambda node: mc.Cut([8], ub=0)}, "bad cut"),
        ({"lazy": lambda node: Rows.gather([0], [[np.nan]], ub=0)}, "coefficient is nan"),
        ({"feasible": lambda node: None}, "True or False"),
        ({"feasible": lambda node: False, "branch": lambda node: [3]}, "Child objects"),
        ({"feasible": lambda node: False, "branch": lambda node: [mc.Child({"nobody": 1})]}, "bad child"),
        (setting("handlers", []), "append to plan.handlers"),
        ({"prepare": lambda context: context.plan.handlers.append(print)}, "instances of Handler"),
        (setting("search", lambda: None), "must return an Outcome"),
        ({"prepare": lambda context: context.plan.add_variables(1, None, c=1)}, "changes the objective"),
        (setting("search", 3), "must be a function"),
        (setting("model", mc.Model([1])), "variables"),
        ({"prepare": lambda context: setattr(context.plan.model, "sense", "max")}, "minimum"),
    ],
)
def test_bad_answers(solve, methods, message):
    with pytest.raises(mc.CallbackError, match=message):
        solve(MODEL, handlers=[made_of(**methods)])


@pytest.mark.parametrize("point", [np.zeros(3), np.zeros(9), np.zeros((8, 1)), None, "best"])
def test_a_bad_offer(point):
    with pytest.raises(mc.CallbackError, match="offer"):
        mc.solve(MODEL, handlers=[made_of(prepare=lambda context: context.offer(point))])


def test_its_own_exception_is_raised_unchanged(solve):
    with pytest.raises(ZeroDivisionError):
        solve(MODEL, handlers=[made_of(prepare=lambda context: 1 / 0)])


def test_a_node_that_it_keeps_expires(solve):
    kept = []
    solve(MODEL, handlers=[made_of(lazy=kept.append)])
    with pytest.raises(mc.CallbackError, match="only during its callback"):
        kept[0].lb  # noqa: B018


def test_reading_the_cutoff_changes_nothing(solve):
    def run(use):
        def prepare(context):
            context.offer(BEST)
            use(context)
            context.raise_bound(context.incumbent)

        return solve(MODEL, handlers=[made_of(prepare=prepare)], gap=0.1).bound

    assert run(lambda context: context.cutoff) == run(lambda context: None) == OPTIMUM
    assert OPTIMUM < run(lambda context: context.prune_from()) <= 1.1 * OPTIMUM


def test_a_plain_handlers_own_prepare_is_never_called(solve):
    class Plain(mc.Handler):
        def prepare(self, *arguments):
            raise AssertionError

        wants = prepare

        def lazy(self, node):
            return no_neighbours(node)

    assert solve(MODEL, handlers=[Plain()]).objective == best_by_enumeration(MODEL, has_no_neighbours)
