"""The same models and callbacks in every modelling language, on every backend."""

import itertools
import pickle

import numpy as np
import pytest
from frontends.writers import WRITERS, Pulp

import mipcallbacks as mc

inf = np.inf


@pytest.fixture(params=WRITERS, ids=lambda writer: writer.__name__.lower())
def write(request):
    return request.param


def mixed():
    rows = [[1, 1, 1], [1, -1, 0], [0, 1, -2]]
    lb, ub, integer = [-inf, 0, -3], [inf, 9, inf], [False, True, False]
    return mc.Model([1, 2, -1], rows, [4, -2.5, -inf], [4, 1, 5], lb, ub, integer, "max", offset=10)


def sos(kind):
    model = mc.Model([3, 1, 2.5], ub=1, sense="max")
    model.add_sos(kind, [0, 1, 2], [1, 2, 3])
    return model


def disc():
    model = mc.Model([1, 2], lb=-9, ub=9, integer=True, sense="max")
    model.add_quadratic_row({(0, 0): 1, (1, 1): 1, (0, 1): 1}, {0: 1}, ub=7)
    return model


def bowl():
    model = mc.Model([-3, -8], lb=-5, ub=5, integer=True, offset=1)
    model.set_quadratic_objective({(0, 0): 1, (1, 1): 2, (0, 1): -1})
    return model


def switches():
    model = mc.Model([1, 1, 4, -2], ub=[5, 5, 1, 1], integer=[False, False, True, True], sense="max")
    model.add_indicator(2, {0: 1}, ub=2)
    model.add_indicator(3, {1: 1}, ub=4, value=0)
    return model


GRID = list(itertools.product(range(-9, 10), repeat=2))
MODELS = {
    "mixed": (mixed(), 19),
    "sos1": (sos(1), 3),
    "sos2": (sos(2), 4),
    "disc": (disc(), max(x + 2 * y for x, y in GRID if x * x + y * y + x * y + x <= 7)),
    "bowl": (bowl(), min(x * x + 2 * y * y - x * y - 3 * x - 8 * y + 1 for x, y in GRID)),
    "switches": (switches(), 10),
    "infeasible": (mc.Model([1], [[2]], 1, 1, integer=True), "infeasible"),
    "unbounded": (mc.Model([-1, 1], [[1, -1]], 0), "unbounded"),
}


@pytest.mark.parametrize(
    "write, name",
    [
        (w, name)
        for w in WRITERS
        for name, (model, _) in MODELS.items()
        if set(model._features()) <= w.carries
    ],
)
def test_models(write, name, backend):
    model, expected = MODELS[name]
    written = write(model)
    result = mc.solve(written.source, backend, threads=1)
    if isinstance(expected, str):
        assert result.status == expected
    else:
        assert result.status == "optimal" and result.objective == pytest.approx(expected)
        assert model.objective_value(result[written.x]) == pytest.approx(expected)


def knapsack(write):
    """Its optimum is 22 at (1, 0, 1, 1); with at most two items it is 19 at (1, 1, 0, 0)."""
    return write(mc.Model([10, 9, 7, 5], [[5, 6, 4, 3]], ub=1, row_ub=12.5, integer=True, sense="max"))


def everything(written):
    return written.expression([(j, 1) for j in range(4)])


#: Ways to say "at most two items".
ANSWERS = {
    "constraint": lambda w: w.compare(everything(w), "<", 2),
    "reversed": lambda w: [w.compare(w.expression([(j, -2) for j in range(4)]), ">", -4)],
    "equation": lambda w: (w.compare(everything(w), "=", 2) for _ in range(2)),
    "variables": lambda w: mc.Cut(w.x, ub=2),
    "expression": lambda w: mc.Cut(everything(w), 2, ub=4),
    "mapping": lambda w: mc.Cut({w.key(j): 1 for j in range(4)}, ub=2),
}


@pytest.mark.parametrize("answer", ANSWERS)
def test_lazy_answers(write, answer, backend):
    written = knapsack(write)

    def lazy(node):
        assert node[everything(written)] == node[written.x].sum()
        return ANSWERS[answer](written)

    result = mc.solve(written.source, backend, threads=1, lazy=lazy)
    assert result.objective == 19 and result[written.x].tolist() == [1, 1, 0, 0]


def test_children_cuts_and_points(write, backend):
    written, seen = knapsack(write), set()

    def branch(node):
        seen.add("branch")
        for j, value in enumerate(node[written.x]):
            if 1e-6 < value < 1 - 1e-6:
                up = written.compare(written.expression([(j, 1)]), ">", 1)
                return [mc.Child(ub={written.key(j): 0}), mc.Child(cuts=[up])]

    result = mc.solve(
        written.source,
        backend,
        tree="outer",
        branch=branch,
        user_cuts=lambda node: written.compare(everything(written), "<", 3),
        heuristic=lambda node: seen.add("heuristic") or {written.key(j): float(j == 0) for j in range(4)},
        start={written.key(j): 0 for j in range(4)},
    )
    assert result.objective == 22 and seen == {"branch", "heuristic"}


def test_values(write):
    written = knapsack(write)
    solved, x = mc.solve(written.source, "scip"), written.x
    for result in (solved, pickle.loads(pickle.dumps(solved))):
        assert result[x[0]] == result["v0"] == 1
        assert result[[x[:2], x[2:]]].tolist() == [[1, 0], [1, 1]]
        assert result[{"a": x[1], "b": x[2]}] == {"a": 0, "b": 1}
        assert result[[written.expression([(0, 2), (3, 0.5)]), everything(written)]].tolist() == [2.5, 3]
    if not isinstance(x[0], int):
        assert result[2 * x[0] - x[2] + 7] == 8
        lazy = mc.solve(written.source, "scip", lazy=lambda node: mc.Cut(everything(written) + 5, ub=7))
        assert lazy.objective == 19
        assert (
            mc.solve(written.source, "scip", lazy=lambda _: x[0] + x[1] + 1 <= 3 - x[2] - x[3]).objective
            == 19
        )
        other = write(mc.Model(np.ones(5)))
        with pytest.raises(mc.ModelError, match="another model's"):
            result[other.x[4]]


def test_a_pickled_model_still_takes_the_variables(write):
    written = knapsack(write)
    model = pickle.loads(pickle.dumps(mc.frontends.as_model(written.source)))
    assert mc.solve(model, "scip", lazy=lambda node: ANSWERS["constraint"](written)).objective == 19


def test_an_edit_in_a_callback_is_noticed(write):
    written = knapsack(write)
    with pytest.raises(mc.CallbackError, match="edited inside a callback"):
        mc.solve(written.source, "scip", lazy=lambda node: written.add(ANSWERS["constraint"](written)))


def random_model(rng, carries):
    n, m = rng.integers(4, 8), rng.integers(2, 6)
    A = rng.integers(-5, 6, (m, n)) * (rng.random((m, n)) < 0.7)
    A[:, 1] += ~A.any(axis=1)
    lb, ub = rng.integers(-3, 1, n).astype(float), rng.integers(1, 5, n).astype(float)
    lb[0], ub[0] = 0, 1
    integer = (rng.random(n) < 0.5) | (np.arange(n) == 0)
    middle, kind = A @ rng.uniform(lb, ub).round(), rng.integers(0, 4, m)
    low = np.where(kind == 0, -inf, middle - (kind < 3) * rng.integers(-1, 4, m))
    high = np.where(kind == 1, inf, np.maximum(low, middle + (kind < 3) * rng.uniform(0, 4, m).round(1)))
    c, sense = rng.uniform(1, 5, n).round(2) * rng.choice([-1, 1], n), rng.choice(["min", "max"])
    model = mc.Model(c, A, low, high, lb, ub, integer, sense, offset=rng.integers(-9, 9))
    wanted = {part for part in sorted(carries) if rng.random() < 0.4}
    if "SOS" in wanted:
        model.add_sos(rng.integers(1, 3), rng.permutation(n)[:3])
    if "indicators" in wanted:
        model.add_indicator(0, {1: 1, 2: -2}, ub=-1, value=int(rng.integers(2)))
    if "quadratic rows" in wanted:
        model.add_quadratic_row({(1, 1): 2, (2, 2): 1, (1, 2): 1}, {3: 1}, ub=6)
    if "quadratic objective" in wanted:
        sign = 1 if sense == "min" else -1
        model.set_quadratic_objective({(2, 2): sign, (3, 3): 2 * sign, (2, 3): -sign})
    return model


@pytest.mark.parametrize("seed", range(12))
def test_random_models_agree_with_the_language_s_own_solve(write, seed):
    written = write(random_model(np.random.default_rng(seed), set() if write is Pulp else write.carries))
    before = mc.solve(written.source, "scip").objective
    expected = written.optimum()
    after = mc.solve(written.source, "scip").objective
    assert [before, after] == [expected if expected is None else pytest.approx(expected, 2e-4, 1e-4)] * 2
