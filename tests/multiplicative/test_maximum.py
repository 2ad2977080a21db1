"""Products that are maximised, against closed forms, enumeration and SCIP used directly."""

import itertools
import json
import pickle

import numpy as np
import pyscipopt
import pytest

import mipcallbacks as mc
from mipcallbacks.cli import main
from mipcallbacks.multiplicative import Options, Ratio, product_model


def maximised(factors, model, exponents=None, **options):
    return mc.solve_multiplicative(factors, model, exponents, sense="max", **options)


def reaches(result, optimum):
    assert result.status == "optimal", result.message
    assert optimum * (1 - 1.1e-4) <= result.objective <= optimum * (1 + 3e-5)
    assert optimum * (1 - 3e-5) <= result.bound <= result.objective * (1 + 1.01e-4)


def cake(n=2, size=10, **options):
    return mc.Model(np.zeros(n), np.ones((1, n)), row_ub=size, **options)


def allocation(values):
    """Each good goes to one agent."""
    agents, goods = values.shape
    model = mc.Model(np.zeros(values.size), np.tile(np.eye(goods), agents), 1, 1, ub=1, integer=True)
    return [((values * own[:, None]).ravel(), 0) for own in np.eye(agents)], model


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
@pytest.mark.parametrize("powers", [[1, 1, 1], [0.2, 3, 1], [1e-3, 1, 10]])
def test_bargainers_share_the_surplus_by_their_powers(backend, powers, scale):
    threats = np.array([1, 2, 0.5])
    shares = 6.5 * np.array(powers) / sum(powers)
    result = maximised(zip(scale * np.eye(3), -scale * threats), cake(3), powers, backend=backend)
    reaches(result, np.prod((scale * shares) ** powers))
    assert result.x == pytest.approx(threats + shares, abs=2e-3)


@pytest.mark.parametrize("route", [{}, {"tree": "outer"}, {"method": "native"}, {"gap": 0}])
def test_indivisible_goods(backend, route):
    if backend in ("cplex", "xpress") and "method" in route:
        pytest.skip(f"{backend} has no logarithms")
    for seed in range(3):
        random = np.random.default_rng(seed)
        values = random.integers(0, 20, (3, 6)) * (random.random((3, 6)) < 0.7)
        owners = np.array(list(itertools.product(range(3), repeat=6)))
        optimum = np.prod([(owners == agent) @ values[agent] for agent in range(3)], axis=0).max()
        reaches(maximised(*allocation(values), backend=backend, **route), optimum)


def by_scip(problem, tops):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/absgap", 1e-6)
    x = [scip.addVar(ub=u, vtype="I" if whole else "C") for u, whole in zip(problem.ub, problem.integer)]
    for row, limit in zip(problem.A, problem.b):
        if row.any():
            scip.addCons(row @ x <= limit)
    total = 0
    for (*Q, a, b), top, exponent in zip(problem.factors(), tops, problem.exponents):
        y, t = scip.addVar(lb=1e-3), scip.addVar(lb=None)
        scip.addCons(y <= top - (Q[0] @ x @ x if Q else 0) - a @ x - b)
        scip.addCons(t <= pyscipopt.log(y))
        total += exponent * t
    scip.setObjective(total, "maximize")
    scip.optimize()
    return np.exp(scip.getObjVal())


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 25))])
@pytest.mark.parametrize("kind", ["affine", "mixed", "quadratic", "mixed quadratic"])
def test_seeded_problems_agree_with_scip(backend, kind, seed, seeded):
    """The factors are positive at one vertex, and mostly not on the whole set."""
    problem = seeded(kind, seed)
    x = next(problem.vertices())
    tops = 2 + problem.C @ x + problem.d + (0 if problem.Q is None else problem.Q @ x @ x)
    factors = [(*(-part for part in f[:-1]), top - f[-1]) for f, top in zip(problem.factors(), tops)]
    forms, optimum = [factors], by_scip(problem, tops)
    if problem.Q is not None:
        forms.append([lambda x, Q=Q, a=a, b=b: (x @ Q @ x + a @ x + b, 2 * Q @ x + a) for Q, a, b in factors])
    for form in forms:
        reaches(problem.solve(form, backend=backend, sense="max"), optimum)


@pytest.mark.parametrize(("scale", "peak"), [(1e-9, 1), (1e6, 1), (1, 300)])
def test_a_parabola_in_any_units(backend, scale, peak):
    hill = (-scale * np.diag([1, 0]), [2 * scale * peak, 0], scale * (1 - peak**2))
    reaches(maximised([hill, 1], mc.Model([0, 0], ub=[1e3, 2]), backend=backend), 2 * scale)


def test_a_root_is_as_good_as_an_exponent(backend):
    def root(x):
        return np.sqrt(x[0]), np.array([0.5 / np.sqrt(x[0]), 0])

    reaches(maximised([root, 1], cake(size=12, lb=1e-9), backend=backend), 16)


@pytest.mark.parametrize("form", ["callable", "quadratic row", "cone", "lazy"])
def test_a_disc_bounds_the_factors(backend, form):
    model, options = mc.Model([0, 0]), {}
    if form == "callable":
        model.add_convex_row(lambda x: (x @ x, 2 * x), ub=8)
    elif form == "quadratic row":
        model.add_quadratic_row(np.eye(2), ub=8)
    elif form == "cone":
        model.add_cone(np.eye(2), d=8**0.5)
    else:
        options["lazy"] = lambda node: [mc.Cut([0, 1], [1, 1], ub=4)]
    reaches(maximised([0, 1], model, backend=backend, **options), 4)


def test_with_a_complementarity(backend):
    model = cake()
    model.add_complementarity(0, 1)
    reaches(maximised([([1, 0], 1), ([0, 1], 2)], model, backend=backend), 22)


def test_no_point_makes_every_factor_positive(backend):
    threats = [([1, 0], -4), ([0, 1], -6)]
    for problem in (threats, cake()), (threats, cake(size=9)), allocation(np.ones((3, 2))):
        result = maximised(*problem, backend=backend)
        assert (result.status, result.x) == ("infeasible", None)
        assert "positive" in result.message


def test_a_start_with_negative_factors_is_no_answer(backend):
    factors = [([1, 0], -4), ([0, 1], -4)]
    reaches(maximised(factors, cake(), backend=backend, start=[0, 0]), 1)


@pytest.mark.parametrize("integer", [False, True])
def test_unbounded(backend, integer):
    model = mc.Model([0, 0], ub=[3, np.inf], integer=integer)
    result = maximised([([1, 0], -1), 1], model, backend=backend)
    assert (result.status, result.bound) == ("unbounded", np.inf)
    assert result.ray[1] > 0 and result.objective > 0
    assert maximised([([1, 0], -3), 1], model, backend=backend).status == "infeasible"


def test_a_callable_that_rises_for_ever_is_not_called_optimal(backend):
    with pytest.raises(mc.ModelError, match="factor 0 must be bounded"):
        maximised([lambda x: (np.log1p(x[0]), 1 / (1 + x))], mc.Model([0]), backend=backend)


def test_a_node_limit_leaves_a_valid_bound(backend):
    problem = allocation(np.random.default_rng(0).integers(1, 100, (6, 14)))
    optimum = maximised(*problem, backend=backend).objective
    result = maximised(*problem, backend=backend, node_limit=1)
    assert (result.objective or 0) <= optimum * (1 + 1e-4) and optimum * (1 - 1e-6) <= result.bound < np.inf


@pytest.mark.parametrize(
    ("factor", "options", "error", "message"),
    [
        ((np.eye(2), [0, 0], 1), {}, mc.ModelError, "factor 1 is not concave"),
        (lambda x: (1 + x @ x, 2 * x), {}, mc.ModelError, "factor 1 is not concave"),
        (Ratio(0, ([0, 1], 1)), {}, mc.UnsupportedError, "factor 1 is a ratio"),
        (1, {"method": "paper"}, mc.UnsupportedError, "only minimises"),
        (1, {"sense": "largest"}, mc.ModelError, "sense must be"),
    ],
)
def test_refusals(factor, options, error, message):
    with pytest.raises(error, match=message):
        mc.solve_multiplicative([0, factor], cake(), **{"sense": "max", "backend": "scip", **options})


def test_options_for_a_minimum_are_named():
    with pytest.warns(UserWarning, match="no effect"):
        reaches(maximised([0, 1], cake(), options=Options(search="digits")), 25)


@pytest.mark.filterwarnings("error")
def test_the_models_own_sense_only_warns():
    model = cake(lb=1, sense="max")
    with pytest.warns(UserWarning, match="the product is minimised") as caught:
        assert mc.solve_multiplicative([0, 1], model).objective == pytest.approx(1)
    assert [warning.filename for warning in caught] == [__file__]
    assert mc.solve_multiplicative([0, 1], model, sense="min").objective == pytest.approx(1)
    reaches(mc.solve(pickle.loads(pickle.dumps(product_model([0, 1], model, sense="max")))), 25)


def test_the_command_line(tmp_path, capfd):
    path = str(tmp_path / "cake.lp")
    mc.write(cake(lb=1, sense="max", names=["a", "b"]), path)
    for flags, value in (["--sense", "max"], 25), (["--sense", "min"], 1), ([], 1):
        assert main(["solve", path, "--json", "--product", "a,b", *flags]) == 0
        out, err = capfd.readouterr()
        assert json.loads(out)["objective"] == pytest.approx(value, rel=1e-4)
        assert ("warning" in err) == (not flags)
    assert main(["solve", path, "--sense", "max"]) != 0
    assert "--product" in capfd.readouterr().err


@pytest.mark.parametrize("language", ["pyscipopt", "gurobipy", "pyomo.environ"])
def test_factors_in_the_models_own_language(language):
    package = pytest.importorskip(language)
    if language == "pyomo.environ":
        model = package.ConcreteModel()
        model.x, model.y = x, y = [package.Var(bounds=(1, 4)) for _ in range(2)]
        model.row, model.cost = package.Constraint(expr=x + y <= 5), package.Objective(expr=x)
    else:
        model = package.Model()
        x, y = (model.addVar(lb=1, ub=4) for _ in range(2))
        (model.addCons if language == "pyscipopt" else model.addConstr)(x + y <= 5)
    reaches(maximised([x, 2 * y + 2], model, backend="scip"), 18)
    least = mc.solve_multiplicative([x * x + x * y + y * y, Ratio(x + 1, x)], model, backend="scip")
    assert least.objective == pytest.approx(6, rel=1e-4)
