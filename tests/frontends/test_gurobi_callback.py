"""``callback=``: functions written for ``Model.optimize``, which also runs them for comparison."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mipcallbacks as mc

gp = pytest.importorskip("gurobipy")
GRB, Where = gp.GRB, gp.GRB.Callback


@pytest.fixture
def knapsack(env):
    """Hard enough to need branching on every backend."""
    rng = np.random.default_rng(1)
    weights = rng.integers(20, 100, (3, 24))
    with gp.Model(env=env) as m:
        m._x = m.addMVar(24, vtype="B")
        m.addConstr(weights @ m._x <= weights.sum(axis=1) // 2)
        m.setObjective((weights.mean(axis=0) + rng.integers(0, 9, 24)) @ m._x, GRB.MAXIMIZE)
        m.update()
        yield m


def own_optimum(m, callback=None):
    m.Params.LazyConstraints = 1
    m.optimize(callback)
    return pytest.approx(m.ObjVal)


def subtours(model, where):
    if where == Where.MIPSOL:
        values, model._calls = model.cbGetSolution(model._edges), model._calls + 1
        part = {0}
        for _ in range(model._n):
            part |= {k for edge, value in values.items() if value > 0.5 and part & set(edge) for k in edge}
        if len(part) < model._n:
            inside = itertools.combinations(sorted(part), 2)
            model.cbLazy(gp.quicksum(model._edges[edge] for edge in inside) <= len(part) - 1)


def test_a_tour(env, solve):
    cities = np.random.default_rng(3).random((14, 2))
    with gp.Model(env=env) as m:
        lengths = {
            (i, j): np.hypot(*(cities[i] - cities[j])) for i, j in itertools.combinations(range(14), 2)
        }
        m._edges, m._n, m._calls = m.addVars(lengths, obj=lengths, vtype="B"), 14, 0
        m.addConstrs(m._edges.sum(i, "*") + m._edges.sum("*", i) == 2 for i in range(14))
        result = solve(m, callback=subtours)
        assert m._calls > 1
        assert result.objective == own_optimum(m, subtours)


def test_values_have_gurobis_types_and_figures_their_meaning(knapsack, backend):
    x = knapsack._x.tolist()
    keys = [x[0], x, knapsack._x, knapsack._x[0], dict(enumerate(x)), gp.tupledict(enumerate(x))]

    def record(model, where):
        seen = model._seen
        if where == Where.MIPSOL:
            seen["solution"] = [type(model.cbGetSolution(key)) for key in keys]
            value = np.dot(model.getAttr("Obj", x), model.cbGetSolution(x))
            assert model.cbGet(Where.MIPSOL_OBJ) == pytest.approx(value)
            assert (model.cbGet(Where.MIPSOL_SOLCNT) == 0) == (
                model.cbGet(Where.MIPSOL_OBJBST) == -GRB.INFINITY
            )
        elif (
            where == Where.MIPNODE and "node" not in seen and model.cbGet(Where.MIPNODE_STATUS) == GRB.OPTIMAL
        ):
            seen["node"] = [type(model.cbGetNodeRel(key)) for key in keys]
            seen.setdefault("first count", model.cbGet(Where.MIPNODE_NODCNT))
        elif where == Where.MIP:
            seen["ordered"] = model.cbGet(Where.MIP_OBJBST) <= model.cbGet(Where.MIP_OBJBND) + 1e-6
            seen["time"] = model.cbGet(Where.RUNTIME) >= 0

    ours = knapsack._seen = {}
    result = mc.solve(knapsack, backend, callback=record)
    knapsack._seen = {}
    assert result.objective == own_optimum(knapsack, record)
    assert ours == knapsack._seen


def test_rows_from_nodes(knapsack, solve):
    def separate(model, where):
        x = model._x.tolist()
        if where == Where.MIPSOL or (where == Where.MIPNODE and model.cbGet(Where.MIPNODE_STATUS) == 2):
            values = (model.cbGetSolution if where == Where.MIPSOL else model.cbGetNodeRel)(x)
            if sum(values[:12]) > 3.001:
                model.cbLazy(gp.quicksum(x[:12]), GRB.LESS_EQUAL, 3)
            if where == Where.MIPNODE:
                model.cbCut(gp.quicksum(x) <= 17)

    assert solve(knapsack, callback=separate).objective == own_optimum(knapsack, separate)


@pytest.mark.parametrize("given", [24, 20])
def test_a_solution_from_the_callback(knapsack, backend, given):
    best = own_optimum(knapsack)
    x, point, told = knapsack._x.tolist()[:given], knapsack._x.X.round()[:given], []

    def propose(model, where):
        if where == Where.MIPNODE and not told:
            model.cbSetSolution(x, [1] * given)
            told.append(model.cbUseSolution())
            model.cbSetSolution(x, point)
            told.append(model.cbUseSolution())
            model.terminate()

    result = mc.solve(knapsack, backend, callback=propose, tree="outer")
    assert told == [GRB.INFINITY, best]
    assert result.status == "interrupted" and result.objective == best


def test_a_solution_set_in_mip_arrives(knapsack, backend):
    best, point = own_optimum(knapsack), knapsack._x.X.round()

    def propose(model, where):
        if where == Where.MIP:
            model.cbSetSolution(model._x, point)

    assert mc.solve(knapsack, backend, callback=propose, tree="outer", node_limit=2).objective == best


def test_terminate_keeps_the_solution(knapsack, solve):
    found = []

    def first(model, where):
        if where == Where.MIPSOL:
            found.append(model.cbGet(Where.MIPSOL_OBJ))
            model.terminate()

    result = solve(knapsack, callback=first)
    assert result.status == "interrupted" and found == [result.objective]


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("TimeLimit", 0, "time_limit"),
        ("NodeLimit", 0, "node_limit"),
        ("MIPGap", 0.5, "optimal"),
        ("MIPGapAbs", 300, "optimal"),
        ("SolutionLimit", 1, "interrupted"),
        ("BestObjStop", 100, "interrupted"),
        ("Cutoff", 5000, "interrupted"),
    ],
)
def test_the_models_limits(knapsack, backend, name, value, status):
    knapsack.setParam(name, value)
    result = mc.solve(knapsack, backend, callback=lambda model, where: None, threads=1)
    assert result.status == status and result.gap > 1e-4


def test_arguments_override_limits_and_others_are_refused(knapsack):
    knapsack.Params.TimeLimit = 0
    assert mc.solve(knapsack, "gurobi", callback=lambda *_: None, time_limit=60).status == "optimal"
    knapsack.Params.WorkLimit = 50
    with pytest.raises(mc.UnsupportedError, match="WorkLimit"):
        mc.solve(knapsack, "scip", callback=lambda *_: None)


@pytest.mark.parametrize(
    ("place", "act", "cause"),
    [
        (Where.MIP, lambda model, m: model.cbGet(Where.MIP_ITRCNT), r"cbGet\(MIP_ITRCNT\) cannot be served"),
        (Where.MIPSOL, lambda model, m: model.cbGet(Where.MIP_OBJBST), "only in MIP, not in MIPSOL"),
        (Where.MIPSOL, lambda model, m: model.cbGetNodeRel(m._x), "cbGetNodeRel .* only in MIPNODE"),
        (Where.MIPSOL, lambda model, m: model.cbCut(m._x.sum() <= 3), "cbCut .* only in MIPNODE"),
        (Where.MIPSOL, lambda model, m: model.cbLazy(m._x @ m._x <= 3), "cbLazy .* must be linear"),
        (Where.MIPSOL, lambda model, m: model.cbSetSolution(m._x, [1]), "24 variables but 1 values"),
        (Where.MIPSOL, lambda model, m: model.cbProceed(), "cbProceed"),
        (Where.MIPSOL, lambda model, m: m.cbGetSolution(m._x), "first argument"),
        (Where.MIPSOL, lambda model, m: m.cbLazy(m._x.sum() <= 3), "first argument"),
        (Where.MIPSOL, lambda model, m: model.addConstr(m._x.sum() <= 3), "edited inside a callback"),
    ],
)
def test_what_cannot_be_served_is_named(knapsack, place, act, cause):
    with pytest.raises(mc.CallbackError, match=cause):
        mc.solve(knapsack, "gurobi", callback=lambda model, where: where == place and act(model, knapsack))


def test_bad_arguments(knapsack):
    with pytest.raises(mc.OptionError, match=r"for a gurobipy\.Model"):
        mc.solve(mc.Model([1]), callback=print)
    with pytest.raises(mc.OptionError, match="must be a function"):
        mc.solve(knapsack, callback=3)
    with ThreadPoolExecutor(1) as executor, pytest.raises(mc.OptionError, match="executor"):
        mc.solve(knapsack, callback=print, executor=executor)
    with pytest.raises(ZeroDivisionError):
        mc.solve(knapsack, "scip", callback=lambda model, where: 1 / 0)
