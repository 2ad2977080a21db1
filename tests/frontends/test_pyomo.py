"""What is Pyomo's own: its components, complementarities and solver conventions."""

import itertools
import pickle

import numpy as np
import pytest

import mipcallbacks as mc

pyo = pytest.importorskip("pyomo.environ")
mpec, gdp, dae = (pytest.importorskip(f"pyomo.{name}") for name in ("mpec", "gdp", "dae"))
Ending = pyo.TerminationCondition


@pytest.fixture
def solver():
    import mipcallbacks.frontends.pyomo  # noqa: F401

    return pyo.SolverFactory("mipcallbacks", options={"backend": "scip"})


@pytest.fixture
def m():
    """Its optimum is 22 with a, c and d; with at most two items it is 19."""
    m = pyo.ConcreteModel()
    m.x, m.room = pyo.Var(list("abcd"), within=pyo.Binary), pyo.Param(initialize=12.5, mutable=True)
    m.worth = pyo.Objective(expr=np.dot([10, 9, 7, 5], list(m.x.values())), sense=pyo.maximize)
    m.weight = pyo.Expression(expr=sum(w * x for w, x in zip([5, 6, 4, 3], m.x.values())))
    m.fits = pyo.Constraint(expr=m.weight <= m.room)
    return m


def test_components_as_keys(m):
    m.grid = pyo.Var([1, 2], ["p", "q"], bounds=lambda _, i, k: (i, i))
    m.twice = pyo.Expression(list("ab"), rule=lambda m, k: 2 * m.x[k])
    result = mc.solve(m, "scip")
    assert result[m.x] == {"a": 1, "b": 0, "c": 1, "d": 1} and m.x["a"].value is None
    assert result[m.grid][2, "q"] == 2 and result[m.grid[:, "p"]].tolist() == [1, 2]
    assert result[[m.worth, m.weight, m.room]].tolist() == [22, 12, 12.5]
    assert result[m.twice] == {"a": 2, "b": 0}
    assert result[pyo.exp(m.x["a"])] == pytest.approx(np.e)
    m.x["a"].fix(0)
    assert result[m.weight] == 12


@pytest.mark.parametrize(
    "answer",
    [
        lambda m: m.two,
        lambda m: m.pairs,
        lambda m: m.pairs.values(),
        lambda m: pyo.inequality(1, pyo.quicksum(m.x.values()), m.room - 10),
        lambda m: mc.Cut(m.x, ub=2),
        lambda m: mc.Cut(pyo.ComponentMap((x, 1) for x in m.x.values()), ub=2),
    ],
)
def test_components_as_cuts(m, answer):
    m.two = pyo.Constraint(expr=sum(m.x.values()) <= 2)
    m.pairs = pyo.Constraint(list("abcd"), rule=lambda m, k: sum(m.x[i] for i in m.x if i != k) <= 2)
    m.two.deactivate()
    m.pairs.deactivate()
    assert mc.solve(m, "scip", lazy=lambda node: answer(m)).objective == 19


@pytest.mark.parametrize(
    "answer, message",
    [
        (lambda m: m.x["a"] < 1, "strict"),
        (lambda m: m.x["a"] * m.x["c"] <= 0, "must be linear"),
        (lambda m: pyo.sin(m.x["a"]) <= 0, r"holds sin\(x\[a\]\)"),
    ],
)
def test_bad_cuts(m, answer, message):
    with pytest.raises(mc.CallbackError, match=message):
        mc.solve(m, "scip", lazy=lambda node: answer(m))


def test_parameters_fixed_variables_and_deactivated_parts(m):
    m.room = 9
    assert mc.solve(m, "scip").objective == 17
    m.x["b"].fix(1)
    result = mc.solve(m, "scip")
    assert result.objective == 14 and result[m.x["b"]] == 1
    m.outer = pyo.Block([1, 2])
    m.outer[1].y = pyo.Var(bounds=(0, 0.5))
    m.outer[1].never = pyo.Constraint(expr=m.outer[1].y >= 1)
    m.outer[2].inner = pyo.Block()
    m.outer[2].inner.cubic = pyo.Constraint(expr=m.x["b"] * m.x["d"] ** 2 <= m.outer[1].y)
    assert mc.solve(m, "scip").status == "infeasible"
    m.outer[1].deactivate()
    assert mc.solve(m, "scip").objective == 9
    m.fits.deactivate()
    assert mc.solve(m, "scip").objective == 26
    m.worth.deactivate()
    assert mc.solve(m, "scip").objective == 0


def test_a_callback_may_solve_a_deactivated_block(m, solver):
    m.sub = pyo.Block()
    m.sub.count, m.sub.y = pyo.Param(initialize=0, mutable=True), pyo.Var()
    m.sub.cost = pyo.Objective(expr=m.sub.y)
    m.sub.row = pyo.Constraint(expr=m.sub.y >= m.sub.count)
    m.sub.deactivate()

    def lazy(node):
        m.sub.count = sum(node[m.x].values())
        m.sub.activate()
        solver.solve(m.sub)
        m.sub.deactivate()
        if m.sub.y.value > 2.5:
            return sum(m.x.values()) <= 2

    assert mc.solve(m, "scip", lazy=lazy).objective == 19


def test_references_count_once(m):
    m.view = pyo.Block()
    m.view.worth, m.view.fits, m.view.x = map(pyo.Reference, (m.worth, m.fits, m.x))
    model = mc.frontends.as_model(m)
    assert model.A.shape == (1, 4) and mc.solve(m, "scip")[m.view.x]["a"] == 1


def test_transformed_disjunctions_and_piecewise(m):
    m.either = gdp.Disjunction(expr=[[m.x["a"] == 0], [m.x["c"] == 0]])
    with pytest.raises(mc.UnsupportedError, match="Disjunction 'either'"):
        mc.solve(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.t, m.f = pyo.Var(bounds=(0, 3)), pyo.Var()
    m.curve = pyo.Piecewise(m.f, m.t, pw_pts=[0, 1, 2, 3], f_rule=[0, 4, 1, 5], pw_constr_type="EQ")
    m.worth.expr += m.f - m.t
    assert mc.solve(m, "scip").objective == pytest.approx(19 + 3)


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.s = pyo.Var(m.t)
    return dae.DerivativeVar(m.s)


@pytest.mark.parametrize(
    "part, error, message",
    [
        (
            lambda m: pyo.Constraint(expr=pyo.log(m.x["a"]) <= 1),
            mc.UnsupportedError,
            "constraint 'part'.*log",
        ),
        (lambda m: pyo.Objective(expr=m.x["a"]), mc.UnsupportedError, r"objectives \(worth, part\)"),
        (lambda m: pyo.Var(within=[1, 3, 4]), mc.UnsupportedError, "'part' with the domain"),
        (lambda m: pyo.Var(within=pyo.RangeSet(0.5, 3.5, 1)), mc.UnsupportedError, "'part' with the domain"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=3), mc.UnsupportedError, "'part' of level 3"),
        (derivative, mc.UnsupportedError, "DerivativeVar 'part"),
        (lambda m: pyo.Constraint(expr=np.nan * m.x["a"] <= 1), mc.ModelError, "constraint 'part'"),
        (
            lambda m: mpec.Complementarity(expr=mpec.complements(m.x["a"] >= 0, m.x["b"])),
            mc.ModelError,
            "'part' must have exactly two finite bounds",
        ),
    ],
)
def test_refusals(m, part, error, message):
    m.part = part(m)
    with pytest.raises(error, match=message):
        mc.solve(m)


def test_unfinished_models(m):
    with pytest.raises(mc.ModelError, match="create_instance"):
        mc.solve(pyo.AbstractModel())
    with pytest.raises(mc.ModelError, match="pyomo.kernel"):
        mc.solve(pytest.importorskip("pyomo.kernel").block())
    m.x["a"].fix()
    with pytest.raises(mc.ModelError, match="objective 'worth' cannot be evaluated"):
        mc.solve(m)


def conditions(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(-4, 4))

    def linear():
        return sum(int(a) * x[j] for j, a in enumerate(rng.choice([-2, -1, 1, 3], 4))) + int(
            rng.integers(-2, 3)
        )

    m.cost = pyo.Objective(expr=linear())
    a, b, e, g = (linear() for _ in range(4))
    m.pairs = mpec.ComplementarityList()
    m.pairs.add(mpec.complements(x[0] >= 0, a <= b))
    m.pairs.add(mpec.complements(*[pyo.inequality(-1, e, 2), g][:: 1 if seed % 2 else -1]))
    pieces = [
        [[x[0] == 0, a <= b], [x[0] >= 0, a == b]],
        [[e == -1, g >= 0], [e == 2, g <= 0], [e >= -1, e <= 2, g == 0]],
    ]
    if seed % 3 == 0:
        m.pairs.add(mpec.complements(x[1], x[2] == x[3]))
        pieces.append([[x[2] == x[3]]])
    return m, pieces


@pytest.mark.parametrize("seed", range(6))
def test_complementarities_against_their_pieces(seed, backend):
    m, pieces = conditions(seed)
    result, optima = mc.solve(m, backend, threads=1), []
    m.pairs.deactivate()
    m.piece = pyo.ConstraintList()
    for chosen in itertools.product(*pieces):
        m.piece.clear()
        for row in itertools.chain(*chosen):
            m.piece.add(row)
        optima.append(mc.solve(m, backend).objective)
    best = min((optimum for optimum in optima if optimum is not None), default=None)
    assert result.objective == (best and pytest.approx(best, abs=1e-5))


def test_complementarities_need_no_bounds(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    m.large = pyo.Constraint(expr=m.x + m.y >= 3e7)
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x >= 1, m.y >= 0))
    solver.solve(m)
    assert [m.x.value, m.y.value] == pytest.approx([3e7, 0])
    pyo.TransformationFactory("mpec.standard_form").apply_to(m)
    with pytest.raises(mc.UnsupportedError, match="'pair' after mpec.nl or mpec.standard_form"):
        mc.solve(m)


def test_priorities_and_other_suffixes(m):
    m.priority, m.direction = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.priority[m.x["c"]], m.direction[m.x["c"]] = 3, 1
    assert mc.frontends.as_model(m).priorities.tolist() == [0, 0, 3, 0]
    with pytest.warns(UserWarning, match="Pyomo model.*the suffix 'direction'"):
        mc.solve(m, "scip")


def test_the_solver_loads_values(m, solver, backend, capfd):
    m.idle = pyo.Var()
    results = solver.solve(m, options={"backend": backend})
    pyo.assert_optimal_termination(results)
    assert m.x.extract_values() == {"a": 1, "b": 0, "c": 1, "d": 1} and m.worth() == 22
    assert m.idle.value is None and m.idle.stale and not m.x["a"].stale
    assert results.problem.lower_bound == 22 <= results.problem.upper_bound < 22.01
    assert solver.result.backend == backend and solver.options.backend == "scip" and solver.available()
    assert capfd.readouterr() == ("", "")
    m.solutions.store_to(results, skip_stale_vars=True)
    assert pickle.loads(pickle.dumps(results)).solution.variable["x[a]"]["Value"] == 1
    results.write()


def test_the_solver_s_keywords(m, solver, capfd):
    def lazy(node):
        return sum(m.x.values()) <= 2

    results = solver.solve(m, lazy=lazy, load_solutions=False, tee=True, options_string="gap=0")
    assert m.x["a"].value is None and "optimal" in capfd.readouterr().out
    m.solutions.load_from(results)
    assert m.worth() == 19
    results = solver.solve(m, warmstart=True, options={"node_limit": 0})
    assert results.solver.termination_condition in (Ending.maxEvaluations, Ending.optimal) and m.worth() >= 19
    assert solver.solve(m, timelimit=0).solver.termination_condition == Ending.maxTimeLimit
    with pytest.raises(mc.OptionError, match="no option 'MIPGap'"):
        solver.solve(m, options={"MIPGap": 0})
    with pytest.raises(mc.OptionError, match="logfile"):
        solver.solve(m, logfile="log")
    with pytest.raises(mc.UnsupportedError, match="suffix 'iis'"):
        solver.solve(m, suffixes=["iis"])
    with pytest.raises(mc.CallbackError, match="edited inside a callback"):
        solver.solve(m, lazy=lambda node: m.room.set_value(3))


def test_endings_without_a_point(m, solver):
    m.room = -1
    assert solver.solve(m).solver.termination_condition == Ending.infeasible
    m.room, m.free = 9, pyo.Var()
    m.worth.expr += m.free
    assert solver.solve(m).solver.termination_condition == Ending.unbounded and m.free.value is None


@pytest.mark.parametrize("sign", [1, -1])
def test_suffixes_agree_with_pyomo_s_own_solver(solver, backend, sign):
    pytest.importorskip("gurobipy")
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(4), bounds=(0, 9)), pyo.Var(within=pyo.Binary)
    x = m.x
    m.on.fix(1)
    m.cost = pyo.Objective(expr=sign * (2 * x[0] + 3 * x[1] - x[2] + 7 * x[3]), sense=sign)
    m.rows = pyo.ConstraintList()
    for row in (
        x[0] + x[1] + x[3] >= 4 * m.on,
        x[0] <= 1 + x[1],
        x[2] + 2 * x[0] == 8,
        x[1] <= 7,
        x[1] >= -3,
    ):
        m.rows.add(row)
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))

    def read():
        return [suffix[row] for suffix in (m.dual, m.slack) for row in m.rows.values()] + [
            m.rc[x[j]] for j in x
        ]

    solver.solve(m, backend=backend)
    ours, m.on.domain = read(), pyo.Reals
    pyo.SolverFactory("gurobi_direct").solve(m)
    assert ours == pytest.approx(read(), abs=1e-7) and any(ours[:3])
