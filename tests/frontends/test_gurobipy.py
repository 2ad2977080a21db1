import itertools
import pickle

import numpy as np
import pytest
from formats.models import content, in_gurobipy, random_model
from formats.samples import shop

import mipcallbacks as mc
from mipcallbacks.frontends import as_model


@pytest.fixture
def m(gp, env):
    with gp.Model(env=env) as model:
        yield model


def test_random_models_are_carried_over(env):
    for seed in range(25):
        model = random_model(seed, ranges=False)
        with in_gurobipy(model, env) as twin:
            copy = as_model(twin)
        assert content(copy, 14) == content(model, 14), seed
        assert (copy.names, copy.row_names or None, copy.name) == (model.names, model.row_names, model.name)


def test_every_feature_gives_the_optimum_that_gurobi_finds(gp, env, backend, tmp_path):
    mc.write(shop(), tmp_path / "shop.lp")
    with gp.read(str(tmp_path / "shop.lp"), env) as m:
        m.addRange(m.getVarByName("cafe") + 1, 1.5, 2.25)
        m.update()
        before = m.Fingerprint
        result = mc.solve(m, backend=backend)
        assert (m.Fingerprint, m.Status) == (before, gp.GRB.LOADED)
        m.optimize()
        assert result.status == "optimal"
        assert result.objective == pytest.approx(m.ObjVal, rel=2e-4)
        assert result[m.getObjective()] == pytest.approx(result.objective)


def test_values_are_read_with_the_users_variables(gp, m, backend):
    t, d, X = m.addVar(lb=1), m.addVars("ab", lb=[2, 3]), m.addMVar((2, 2), lb=[[4, 5], [6, 7]], vtype="I")
    m.update()
    m.setAttr("UB", m.getVars(), m.getAttr("LB"))

    def check(point):
        assert point[t] == point["C0"] == 1
        assert point[d] == {"a": 2, "b": 3} and point[d].sum().getValue() == 5
        assert point[[d["b"], t]].tolist() == [3, 1]
        assert point[X].tolist() == [[4, 5], [6, 7]] and point[X[1, 0]] == 6
        assert point[{"one": t, "row": X[0]}]["row"].tolist() == [4, 5]
        assert point[2 * t + d["a"] * d["b"] + 1] == 9
        assert point[X @ np.ones(2) - 1].tolist() == [8, 12]
        checked.append(point)

    checked = []
    check(pickle.loads(pickle.dumps(mc.solve(m, backend=backend, lazy=check))))
    assert len(checked) > 1


@pytest.mark.parametrize(
    "cut",
    [
        lambda x, y: x[0].item() + x[1].item() + 1 <= 4 - y,
        lambda x, y: [x.sum() + y <= 3],
        lambda x, y: np.ones((2, 2)) @ x + y <= np.array([9, 3]),
        lambda x, y: x[0].item() + x[1].item() + y == [1, 3],
        lambda x, y: mc.Cut(x.sum() + y + 2, ub=5),
        lambda x, y: mc.Cut([*x.tolist(), y], 2, ub=6),
        lambda x, y: mc.Cut([x.sum() - 1, y], [-1, -1], lb=-2),
    ],
)
def test_cuts_in_the_users_terms(cut, m, backend):
    x, y = m.addMVar(2, ub=2, vtype="I"), m.addVar(ub=2, vtype="I")
    m.setObjective(np.array([3, 2]) @ x + y, -1)
    result = mc.solve(m, backend=backend, lazy=lambda node: cut(x, y))
    assert (result.objective, result[x].tolist()) == (8, [2, 1])


def test_children_points_and_starts_in_the_users_terms(m, backend):
    weights, profits = [12, 7, 11, 8, 9], [24, 13, 23, 15, 16]
    x = m.addVars(5, vtype="B")
    m.addConstr(x.prod(weights) <= 26)
    m.setObjective(x.prod(profits), -1)

    def branch(node):
        item = next((item for item in x.values() if 0.01 < node[item] < 0.99), None)
        return None if item is None else [mc.Child(ub={item: 0}), mc.Child(cuts=item >= 1)]

    m.update()  # before Gurobi 14, a pending variable cannot be a key
    nothing = dict.fromkeys(x.values(), 0)
    result = mc.solve(m, backend=backend, branch=branch, heuristic=lambda node: nothing, start={x[0]: 1})
    points = np.array(list(itertools.product((0, 1), repeat=5)))
    assert result.objective == (points @ profits)[points @ weights <= 26].max()


def test_psd_blocks_in_the_users_terms(m, backend):
    t, z = m.addVar(), m.addVar(lb=1.5, vtype="I")
    m.setObjective(t)
    by_matrices, by_entries = as_model(m), as_model(m)
    by_matrices.add_psd([[0, 0], [0, 1]], {t: [[1, 0], [0, 0]], z: [[0, 1], [1, 0]]})
    by_entries.add_psd([[t, z], [z, 1]])
    assert content(by_entries) == content(by_matrices)
    result = mc.solve(by_entries, backend=backend)
    assert (result[t], result[z]) == pytest.approx((4, 2), rel=2e-4)


def test_a_matrix_variable_as_a_psd_block(m):
    X = m.addMVar((2, 2))
    model, expected = as_model(m), as_model(m)
    with pytest.raises(mc.ModelError, match="not symmetric"):
        model.add_psd(X)
    with pytest.raises(mc.ModelError, match="must be square"):
        model.add_psd(X[0])
    model.add_psd(X + X.T - np.eye(2))
    expected.add_psd(-np.eye(2), [np.diag([2, 0]), 1 - np.eye(2), 1 - np.eye(2), np.diag([0, 2])])
    assert content(model) == content(expected)


def test_complementarities_in_the_users_terms(m, backend):
    x, y = m.addMVar(2, ub=[3, 5]), m.addMVar(2, ub=4)
    m.setObjective(x.sum() + y.sum(), -1)
    model = as_model(m)
    model.add_complementarity(x, 2 * y - 2)  # x = 0 with y >= 1, or else y = 1
    result = mc.solve(model, backend=backend)
    assert result.objective == pytest.approx(4 + 6)
    assert result[x] @ result[2 * y - 2] == pytest.approx(0, abs=1e-6)


def test_a_refused_complementarity_leaves_the_model_as_it_was(m):
    x, y = m.addVar(name="x"), m.addVar(name="y")
    model = as_model(m)
    for second, cause in ((x * y, "must be linear"), ("z", "no variable named"), ([x, y, x], "lengths")):
        with pytest.raises(mc.ModelError, match=cause):
            model.add_complementarity([x + 1, y + 1], second)
        assert (model.names, model.A.shape, len(model.complementarities)) == (["x", "y"], (0, 2), 0)


def test_starts_and_repeated_names(m):
    x, _, _ = m.addVar(name="x"), m.addVar(name="x"), m.addVar()
    x.Start = 2
    model = as_model(m)
    assert model.names == ["x", "x#1", "C2"]
    np.testing.assert_array_equal(model.start, [2, np.nan, np.nan])


def test_an_empty_model(m, backend):
    m.setObjective(3)
    assert mc.solve(m, backend=backend).objective == 3


@pytest.mark.parametrize(
    ("add", "name"),
    [
        (lambda m, x, y: m.addConstr(x == 1 / y), "nonlinear|of type NL"),
        (lambda m, x, y: m.setObjectiveN(x + y, 1), "several objectives"),
        (lambda m, x, y: m.setObjective(x / y), "nonlinear objective"),
        (lambda m, x, y: m.setAttr("NumScenarios", 2), "scenarios"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(add, name, gp, m):
    if name == "nonlinear objective" and gp.gurobi.version() < (14,):
        pytest.skip("Gurobi has nonlinear objectives from version 14 on")
    add(m, m.addVar(), m.addVar())
    with pytest.raises(mc.UnsupportedError, match=name):
        mc.solve(m)


def test_bad_cuts_and_strangers_are_refused(gp, env, m):
    x = m.addVar(ub=1, vtype="I", name="x")
    with gp.Model(env=env) as other:
        stranger = other.addVar(name="y")
        other.update()
        for cut, cause in [(x * x <= 0, "must be linear"), (stranger >= 1, "'y' is another model's")]:
            with pytest.raises(mc.CallbackError, match=cause):
                mc.solve(m, lazy=lambda node, cut=cut: cut)
    result = mc.solve(m)
    with pytest.raises(mc.ModelError, match="added after the conversion"):
        result[m.addVar()]


def test_a_disposed_model_leaves_values_by_name(m):
    x = m.addVar(lb=2, obj=1, name="x")
    result = mc.solve(m)
    m.dispose()
    assert result["x"] == 2
    with pytest.raises(mc.ModelError, match="disposed of"):
        result[x]
    with pytest.raises(mc.ModelError, match="cannot be read"):
        mc.solve(m)


def test_the_models_own_environment_is_used_and_left_open(gp):
    with gp.Env(params={"OutputFlag": 0, "SolutionLimit": 1}) as env, gp.Model(env=env) as m:
        rng = np.random.default_rng(0)
        x = m.addMVar(40, vtype="B", obj=-rng.integers(50, 99, 40))
        m.addConstr(rng.integers(50, 99, (5, 40)) @ x <= 1000)
        assert mc.solve(m, backend="gurobi").status != "optimal"
        with pytest.warns(UserWarning, match="SolutionLimit"):
            assert mc.solve(as_model(m), backend="gurobi").status == "optimal"
        gp.Model(env=env).dispose()
