"""What a vendor's model holds beyond its rows is refused or named, never dropped in silence."""

import pickle
import warnings

import pytest

import mipcallbacks as mc
from mipcallbacks.frontends import as_model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def g(gp, env):
    with gp.Model(env=env) as model:
        x = model.addVars(2, ub=7, vtype="I")
        model.addConstr(x.sum() <= 9)
        model.setObjective(2 * x[0] + x[1], gp.GRB.MAXIMIZE)
        model.update()
        yield model


@pytest.fixture
def d():
    pytest.importorskip("cplex")
    with pytest.importorskip("docplex.mp.model").Model() as model:
        x = model.integer_var_list(2, ub=7, name="x")
        model.add_constraint(x[0] + x[1] <= 9)
        model.maximize(2 * x[0] + x[1])
        yield model


def warning_of(model, backend="scip", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert mc.solve(model, backend, **options).objective == 16
    assert [item.filename for item in caught] == [__file__]
    return str(caught[0].message)


def test_limits_of_a_gurobipy_model(g, backend):
    g.Params.TimeLimit, g.Params.NodeLimit, g.Params.MIPGap, g.Params.WorkLimit = 30, 500, 0.01, 9
    text = warning_of(g, backend)
    for advice in ("time_limit=30", "node_limit=500", "gap=0.01", "params={'WorkLimit': 9}"):
        assert advice in text
    assert "gap" not in warning_of(g, backend, gap=1e-4)
    mc.solve(g, "gurobi", time_limit=9, node_limit=99, params={"mipgap": 0, "WorkLimit": 9})


def test_limits_of_a_docplex_model(d, backend):
    d.set_time_limit(30)
    d.parameters.mip.tolerances.mipgap, d.parameters.mip.limits.solutions = 0.01, 50
    text = warning_of(d, backend)
    for advice in ("time_limit=30", "gap=0.01", "params={'mip.limits.solutions': 50}"):
        assert advice in text
    mc.solve(d, "cplex", time_limit=9, gap=0, params={"CPXPARAM_MIP_Limits_Solutions": 50})
    mc.solve(d, "scip", gap=0, params={"limits/time": 9, "limits/solutions": 50})


def test_a_limit_on_the_environment_reaches_only_gurobi(gp):
    with gp.Env(params={"OutputFlag": 0, "TimeLimit": 30}) as env, gp.Model(env=env) as m:
        m.addVar(lb=16, obj=1, vtype="I")
        mc.solve(m, "gurobi")
        assert "time_limit=30" in warning_of(m, "scip")
        m.Params.TimeLimit = 20
        assert "time_limit=20" in warning_of(m, "gurobi")


def test_a_converted_model_warns_when_it_is_solved(g):
    g.Params.TimeLimit = 30
    assert "time_limit=30" in warning_of(pickle.loads(pickle.dumps(as_model(g))))
    g.getVars()[1].VType = "C"
    with pytest.warns(UserWarning, match="time_limit=30") as caught:
        mc.solve_bilevel(g, [1], [0], [1])
    assert [item.filename for item in caught] == [__file__]


@pytest.mark.parametrize(
    "door",
    [
        lambda model, **options: mc.solve_many([model], **options),
        lambda model, **options: mc.solve_bilevel(model, [1], [0], [1], **options),
        lambda model, **options: mc.solve_multiplicative(
            [([1, 0], 1), ([0, 1], 1)], model, sense="min", **options
        ),
        mc.solve_bilinear,
    ],
)
def test_every_front_door_tells_a_given_gap_from_the_default(g, door):
    g.Params.MIPGap, g.getVars()[1].VType = 0.01, "C"
    door(g, gap=1e-4)
    with pytest.warns(UserWarning, match="gap=0.01") as caught:
        door(g)
    assert len(caught) == 1


def test_hints_of_a_gurobipy_model(g):
    g.Params.Threads, g.Params.LazyConstraints = 1, 1
    mc.solve(g, "scip")
    x = g.getVars()[0]
    x.BranchPriority, x.VarHintVal, x.Partition, g.NumStart = 3, 0, 1, 2
    text = warning_of(g)
    assert all(name in text for name in ("VarHintVal", "Partition", "NumStart"))
    assert "BranchPriority" not in text and as_model(g).priorities.tolist() == [3, 0]


def test_starts_that_are_appended(g, backend, capfd):
    g.Params.StartNumber = -1
    assert mc.solve(g, backend).objective == 16
    g.setAttr("Start", g.getVars(), [3, 4])
    g.Params.OutputFlag = 1
    capfd.readouterr()
    assert as_model(g).start.tolist() == [3, 4]
    assert capfd.readouterr().out == ""
    assert g.Params.StartNumber == -1


def test_hints_of_a_docplex_model(d):
    from cplex.callbacks import MIPInfoCallback
    from docplex.mp.progress import ProgressDataRecorder

    class Spectator(MIPInfoCallback):
        def __call__(self):
            pass

    d.add_progress_listener(ProgressDataRecorder())
    d.solve()
    assert warning_of(d).endswith("search: the progress listener ProgressDataRecorder")
    d.register_callback(Spectator)
    for value in (1, 2):
        d.add_mip_start(d.new_solution({d.get_var_by_index(0): value}))
    d.get_cplex().order.set([(0, 5, 1)])
    text = warning_of(d)
    assert all(name in text for name in ("Spectator", "2 MIP starts", "directions"))
    assert as_model(d).priorities.tolist() == [5, 0]


@pytest.mark.parametrize("kind", ["LazyConstraint", "UserCut", "Branch", "Incumbent"])
def test_a_registered_callback_is_refused(d, kind, backend):
    from cplex import callbacks

    mine = type("Mine", (getattr(callbacks, f"{kind}Callback"),), {"__call__": lambda self: None})
    d.register_callback(mine)
    with pytest.raises(mc.UnsupportedError, match="registered callback Mine"):
        mc.solve(d, backend)
    d.get_cplex().unregister_callback(mine)
    assert mc.solve(d, backend).objective == 16


def test_a_generic_callback_is_refused_if_it_can_decide(d):
    from cplex.callbacks import Context

    class Mine:
        def invoke(self, context):
            pass

    d.get_cplex().set_callback(Mine(), Context.id.candidate)
    with pytest.raises(mc.UnsupportedError, match="generic callback Mine"):
        mc.solve(d)
    d.get_cplex().set_callback(Mine(), Context.id.global_progress)
    assert "generic callback Mine" in warning_of(d)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        (lambda c: c.linear_constraints.add([[[0], [1]]], "L", [2]), "rows"),
        (lambda c: c.linear_constraints.advanced.add_lazy_constraints([[[0], [1]]], "L", [2]), "lazy"),
        (lambda c: c.variables.add(obj=[1]), "variables"),
        (lambda c: c.SOS.add("1", [[0, 1], [1, 2]]), "SOS"),
        (lambda c: c.variables.set_upper_bounds(0, 2), "upper bounds"),
        (lambda c: c.variables.set_types(0, "C"), "variable types"),
        (lambda c: c.linear_constraints.set_rhs(0, 2), "right-hand sides"),
        (lambda c: c.linear_constraints.set_senses(0, "E"), "right-hand sides or senses"),
        (lambda c: c.linear_constraints.set_coefficients(0, 1, 2), "coefficients"),
        (lambda c: c.objective.set_linear(0, 5), "objective"),
        (lambda c: c.objective.set_quadratic_coefficients(0, 0, -1), "objective"),
        (lambda c: c.objective.set_sense(c.objective.sense.minimize), "objective"),
    ],
)
def test_a_change_behind_the_back_of_docplex_is_refused(d, change, part):
    change(d.get_cplex())
    with pytest.raises(mc.UnsupportedError, match=f"changes to the {part}"):
        mc.solve(d)


def test_changes_through_docplex_are_not_taken_for_such(d):
    x, y = d.iter_variables()
    row, ranged, z = d.get_constraint_by_index(0), d.add_range(0.1, x - y + 0.3, 5.7), d.binary_var()
    for step in (
        lambda: setattr(x, "ub", 6),
        lambda: setattr(z, "lb", 1),
        lambda: d.change_var_upper_bounds([x, y], [5, 6]),
        lambda: setattr(row, "rhs", 8 + z),
        lambda: row.left_expr.add_term(x, 0.5),
        lambda: setattr(row, "sense", "eq"),
        lambda: setattr(ranged, "bounds", (-3, 2.2)),
        lambda: d.remove_constraint(row),
        lambda: d.add_constraints([x + x <= 20, d.linear_expr() <= 1, x - x <= 3, y <= 1e30]),
        lambda: d.add_indicator(z, x + y <= 9),
        lambda: d.add_lazy_constraint(x <= 4),
        lambda: d.add_user_cut_constraint(x <= 50),
        lambda: d.clear_lazy_constraints(),
        lambda: d.add_constraint(d.abs(x - y) <= 1),
        lambda: d.add_constraint(d.max(x, y) <= 4),
        lambda: y.set_vartype("C"),
        lambda: d.minimize(x * x + x * y + y * y - 7 * x + 3),
        lambda: d.objective_expr.add(2 * y * y),
        lambda: d.add_constraint(x * x <= 30),
        lambda: d.maximize(x - y + 2),
        lambda: d.add_sos1([x, d.semicontinuous_var(1, 2), d.semiinteger_var(1, 2)]),
        lambda: d.remove_objective(),
    ):
        step()
        twins = [d, d.clone(), pickle.loads(pickle.dumps(d))]
        models = list(map(as_model, twins))
        best = d.solve(clean_before_solve=True).objective_value  # or CPLEX overlooks a new lazy row
        for model in (models[0], d):
            assert mc.solve(model, "scip").objective == pytest.approx(best, abs=1e-3)
