"""What callbacks return, or do in place of returning, is never misread."""

import contextlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import mipcallbacks as mc

EDITED = "edited inside a callback.*return the row"


def small():
    return mc.Model([3, 2, 1], [[1, 1, 1]], row_ub=20, ub=4, integer=True, sense="max", names=list("abc"))


def knapsack():
    rng = np.random.default_rng(3)
    A = rng.integers(5, 90, (5, 25))
    return mc.Model(
        A.sum(0) + rng.integers(0, 30, 25), A, row_ub=A.sum(1) // 2, ub=1, integer=True, sense="max"
    )


def first_item_first(node):
    if 1e-4 < node.x[0] < 1 - 1e-4:
        yield mc.Child(ub={0: 0})
        yield mc.Child(lb={0: 1})


@pytest.mark.parametrize(
    "branch", [first_item_first, lambda _: map(mc.Child, []), lambda _: filter(None, [0])]
)
def test_an_iterator_without_children_has_no_opinion(solve, branch):
    best = mc.solve(knapsack(), "scip", gap=0).objective
    assert solve(knapsack(), branch=branch, gap=0).objective == best


@pytest.mark.parametrize("answer", [list, tuple])
def test_an_empty_list_prunes(solve, answer):
    class Nothing(mc.Handler):
        def feasible(self, node):
            return False

        def branch(self, node):
            return answer()

    result = solve(small(), handlers=Nothing())
    assert (result.status, result.nodes <= 3) == ("infeasible", True)


@pytest.mark.parametrize(
    "cut",
    [
        mc.Cut({0: 2, 2: 2}, ub=6),
        mc.Cut({"a": 2, np.int64(2): np.float32(2)}, ub=6),
        mc.Cut({"first": "a", "last": "c"}, [2, 2], ub=6),
        mc.Cut([True, False, True], ub=3),
        mc.Cut(np.array([True, False, True]), 2, ub=6),
        mc.Cut(np.array([True, False, True]), [2, 3], ub=6),
        mc.Cut(np.array([True, False, True]), [2, 50, 3], ub=6),
    ],
)
def test_mappings_and_masks_as_cuts(solve, cut):
    assert solve(small(), lazy=lambda node: cut).x.tolist() == [3, 4, 0]


def test_masks_as_keys(backend):
    mask = np.array([True, False, True])
    result = mc.solve(small(), backend, lazy=lambda n: mc.Cut(mask, ub=3) if n[mask].sum() > 3 else None)
    assert result[mask].tolist() == result[mask.tolist()].tolist() == [3, 0]
    with pytest.raises(mc.ModelError, match="each of the 3 variables, not 2"):
        result[mask[:2]]


@pytest.mark.parametrize(
    ("cut", "cause"),
    [
        (mc.Cut([True, False], ub=1), "each of the 3 variables, not 2"),
        (mc.Cut([True, False, True], [1], ub=1), "selects 2 of 3 variables, but it has 1 values"),
        (mc.Cut({0: 1}, [2], ub=1), "takes no values"),
        (mc.Cut({0: 1}, 1), "takes no values"),
        (mc.Cut({(0, 1): 1}, ub=1), "must be variables"),
        (mc.Cut({"z": 1}, ub=1), "no variable named 'z'"),
    ],
)
def test_bad_mappings_and_masks(cut, cause):
    with pytest.raises(mc.CallbackError, match=cause):
        mc.solve(small(), "scip", lazy=lambda node: cut)


@contextlib.contextmanager
def in_language(language):
    """`small` as a `Model` or in a vendor's language, with its variables and its row."""
    if language == "Model":
        yield small(), range(3), 0
    elif language == "gurobipy":
        gp = pytest.importorskip("gurobipy")
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as m:
            x = m.addVars(3, ub=4, vtype="I")
            m.setObjective(3 * x[0] + 2 * x[1] + x[2], gp.GRB.MAXIMIZE)
            yield m, x, m.addConstr(x.sum() <= 20)
    else:
        with pytest.importorskip("docplex.mp.model").Model() as m:
            x = m.integer_var_list(3, ub=4)
            m.maximize(m.dot(x, [3, 2, 1]))
            yield m, x, m.add_constraint(m.sum(x) <= 20)


@pytest.mark.parametrize("language", ["gurobipy", "docplex"])
def test_a_mapping_of_a_vendors_variables(language, backend):
    with in_language(language) as (m, x, _):
        for cut in (mc.Cut({x[0]: 2, x[2]: 3}, ub=6), mc.Cut({"p": x[0], "q": x[2]}, [2, 3], ub=6)):
            assert mc.solve(m, backend, lazy=lambda node, cut=cut: cut).x.tolist() == [3, 4, 0]


EDITS = {
    "Model": [
        lambda m, x, row: m.add_rows([[1, 0, 0]], ub=2),
        lambda m, x, row: mc.Cut(m.add_variables(1), ub=0),
        lambda m, x, row: m.add_sos(1, [0, 1]),
        lambda m, x, row: m.ub.fill(2),
        lambda m, x, row: m.A.data.fill(9),
        lambda m, x, row: setattr(m, "sense", "min"),
    ],
    "gurobipy": [
        lambda m, x, row: m.addConstr(x[0] <= 2),
        lambda m, x, row: mc.Cut(m.addVar(), ub=0),
        lambda m, x, row: m.addQConstr(x[0] * x[0] <= 2),
        lambda m, x, row: m.remove(row),
        lambda m, x, row: m.chgCoeff(row, x[0], 9),
        lambda m, x, row: m.setObjective(3 * x[0] + 2 * x[1] + x[2] - x[0] * x[0]),
        lambda m, x, row: setattr(x[0], "UB", 2),
        lambda m, x, row: setattr(x[0], "VType", "B"),
        lambda m, x, row: setattr(row, "RHS", 2),
    ],
    "docplex": [
        lambda m, x, row: m.add_constraint(x[0] <= 2),
        lambda m, x, row: mc.Cut(m.binary_var(), ub=0),
        lambda m, x, row: m.add_lazy_constraint(x[0] <= 2),
        lambda m, x, row: m.get_cplex().linear_constraints.add([[[0], [1]]], "L", [2]),
        lambda m, x, row: m.add_sos1(x),
        lambda m, x, row: m.minimize(x[0]),
        lambda m, x, row: row.left_expr.add_term(x[0], 9),
        lambda m, x, row: setattr(x[0], "ub", 2),
        lambda m, x, row: setattr(row, "rhs", 2),
    ],
}


@pytest.mark.parametrize(("language", "edit"), [(key, edit) for key in EDITS for edit in EDITS[key]])
def test_an_edit_inside_a_callback_is_an_error(language, edit, backend):
    with in_language(language) as parts:
        edits = [edit]

        def lazy(node):
            answer = edits.pop()(*parts) if edits else None
            return answer if isinstance(answer, mc.Cut) else None

        with pytest.raises(mc.CallbackError, match=EDITED):
            mc.solve(parts[0], backend, lazy=lazy)


@pytest.mark.parametrize("event", ["user_cuts", "branch", "heuristic", "progress"])
def test_an_edit_inside_any_callback_is_an_error(solve, event):
    model = knapsack()
    with pytest.raises(mc.CallbackError, match=EDITED):
        solve(model, **{event: lambda _: model.ub.fill(0)})


def test_a_callback_may_edit_other_models_and_keep_notes_on_its_own(solve):
    model = small()
    model.notes = []

    def lazy(node):
        other = model.copy()
        other.add_rows([[1, 0, 1]], ub=3)
        model.notes.append(mc.solve(other, "scip").objective)
        model.ub[0] = 0
        model.ub[0] = 4
        return mc.Cut([0, 1, 2], model.c, ub=model.notes[-1])

    assert solve(model, lazy=lazy).objective == 17


class Editor(mc.Handler):
    """Edits its model in the workers alone."""

    def __init__(self, model):
        self.model = model

    def lazy(self, node):
        if multiprocessing.parent_process() is not None:
            self.model.add_rows(np.ones((1, 25)), ub=3)


def test_an_edit_in_a_worker_is_an_error():
    model = knapsack()
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(mc.CallbackError, match=EDITED),
    ):
        mc.solve(model, "scip", handlers=Editor(model), executor=pool)
    with ThreadPoolExecutor(2) as pool, pytest.raises(mc.CallbackError, match=EDITED):
        mc.solve(model, "scip", lazy=lambda node: model.ub.fill(0), executor=pool)
