import numpy as np
import pytest
from formats.models import content, in_docplex, random_model
from formats.samples import shop

import mipcallbacks as mc
from mipcallbacks.frontends import as_model


@pytest.fixture
def m():
    with pytest.importorskip("docplex.mp.model").Model() as model:
        yield model


def test_random_models_are_carried_over():
    for seed in range(25):
        model = random_model(seed)
        with in_docplex(model) as twin:
            copy = as_model(twin)
        assert content(copy, 14) == content(model, 14), seed
        assert (copy.names, copy.row_names or None, copy.name) == (model.names, model.row_names, model.name)


def test_every_feature_gives_the_optimum_that_cplex_finds(backend):
    model = shop()
    model.row_names = ["room", "mix"]
    model.set_quadratic_objective({(0, 0): -1, (0, 1): 0.5, (1, 1): -1})
    with in_docplex(model) as m:
        before = m.export_as_lp_string()
        result = mc.solve(m, backend=backend)
        assert (m.export_as_lp_string(), m.solution) == (before, None)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(m.solve().objective_value, rel=2e-4)
        assert result[m.objective_expr] == pytest.approx(result.objective)


def test_functions_that_docplex_spells_out_are_carried_over(m, backend):
    x, y = m.integer_var(-5, 3), m.continuous_var(-2, 6)
    a, b = m.binary_var_list(2)
    m.add(m.max(x, y) + m.min(x, y, 1) >= -3)
    m.add(m.logical_or(a, b) >= 1)
    m.add_lazy_constraint(x + y <= 2)
    m.maximize(m.abs(x - y) - 2 * a - 3 * b)
    assert mc.solve(m, backend=backend).objective == pytest.approx(m.solve().objective_value)


def test_values_are_read_with_the_users_variables(m, backend):
    t, d = m.continuous_var(lb=1, name="t"), m.continuous_var_dict("ab", lb=[2, 3])
    X = m.integer_var_matrix(2, 2, lb=[4, 5, 6, 7])
    for variable in m.iter_variables():
        variable.ub = variable.lb

    def check(point):
        assert point[t] == point["t"] == 1
        assert point[d] == {"a": 2, "b": 3}
        assert point[[d["b"], t]].tolist() == [3, 1]
        assert point[X] == {(0, 0): 4, (0, 1): 5, (1, 0): 6, (1, 1): 7}
        assert point[np.array(list(X.values())).reshape(2, 2)].tolist() == [[4, 5], [6, 7]]
        assert point[[2 * t, d["a"] * d["b"] + 1]].tolist() == [2, 7]
        checked.append(point)

    checked = []
    check(mc.solve(m, backend=backend, lazy=check))
    assert len(checked) > 1


@pytest.mark.parametrize(
    "cut",
    [
        lambda m, x: x[0] + x[1] + 1 <= 4 - x[2],
        lambda m, x: (m.sum(x) <= limit for limit in (9, 3)),
        lambda m, x: m.range_constraint(2, m.sum(x) + 1, 4),
        lambda m, x: mc.Cut(m.sum(x) + 2, ub=5),
        lambda m, x: mc.Cut(x, 2, ub=6),
    ],
)
def test_cuts_in_the_users_terms(cut, m, backend):
    x = m.integer_var_list(3, ub=2)
    m.maximize(m.dot(x, [3, 2, 1]))
    result = mc.solve(m, backend=backend, lazy=lambda node: cut(m, x))
    assert (result.objective, result[x].tolist(), m.number_of_constraints) == (8, [2, 1, 0], 0)


def test_psd_blocks_and_complementarities_in_the_users_terms(m, backend):
    t, z, y = m.continuous_var(), m.integer_var(lb=1, ub=5), m.continuous_var(ub=10)
    m.minimize(t - y)
    model = as_model(m)
    model.add_psd([[t, z + 1], [z + 1, 1]])
    model.add_complementarity(y, 2 - z)  # y may be positive only at z = 2
    result = mc.solve(model, backend=backend)
    assert result[[t, z, y]] == pytest.approx([9, 2, 10], rel=2e-4)


def test_starts_and_missing_names(m):
    x, _ = m.integer_var(), m.integer_var(name="x1")
    m.add_mip_start(m.new_solution({x: 2}))
    model = as_model(m)
    assert model.names == ["x1#", "x1"]
    np.testing.assert_array_equal(model.start, [2, np.nan])


def test_an_empty_model(m, backend):
    m.minimize(3)
    assert mc.solve(m, backend=backend).objective == 3


def test_what_cannot_be_carried_over_is_refused_by_name(m):
    m.set_multi_objective("min", [m.integer_var(), m.binary_var()])
    with pytest.raises(mc.UnsupportedError, match="several objectives"):
        mc.solve(m)


def test_bad_cuts_are_refused(m):
    x = m.integer_var(ub=1)
    model = as_model(m)
    for cut, cause in [(x * x <= 0, "linear"), (x != 0, "linear"), (m.abs(x) <= 0, "after the conversion")]:
        with pytest.raises(mc.CallbackError, match=cause):
            mc.solve(model, lazy=lambda node, cut=cut: cut)
