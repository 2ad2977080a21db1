"""What is PySCIPOpt's own: its constraint handlers, matrices, plugins and limits."""

import itertools

import numpy as np
import pyscipopt
import pytest

import mipcallbacks as mc


@pytest.fixture
def m():
    m = pyscipopt.Model()
    m.hideOutput()
    return m


def test_logic_and_knapsacks(m):
    a, b, c, both, either = x = [m.addVar(vtype="B") for _ in range(5)]
    m.addConsAnd([a, b], both)
    m.addConsOr([b, c], either)
    m.addConsLogicor([a, c])
    m.addConsKnapsack([a, b, c], [2, 3, 2], 5)
    points = [
        (i, j, k, i & j, j | k)
        for i, j, k in itertools.product([0, 1], repeat=3)
        if i | k and 2 * i + 3 * j + 2 * k <= 5
    ]
    for costs in np.random.default_rng(0).integers(-9, 9, (12, 5)).tolist():
        m.setObjective(pyscipopt.quicksum(cost * v for cost, v in zip(costs, x)))
        assert mc.solve(m, "scip").objective == min(np.dot(points, costs))


def test_matrices(m):
    x, limits = m.addMatrixVar((2, 2), ub=5), np.array([[2, 4], [6, 8]])
    m.setObjective(x.sum(), "maximize")
    result = mc.solve(m, "scip", lazy=lambda node: 2 * x <= limits)
    assert result[x].tolist() == [[1, 2], [3, 4]] and result[2 * x + 1].tolist() == [[3, 5], [7, 9]]
    assert result[x[0, 1] * x[1, 0]] == 6


def test_repeated_names_and_removed_variables(m):
    x = [m.addVar("x", kind, lb=k, ub=k) for k, kind in enumerate("CICI")]
    m.delVar(x.pop(1))
    result = mc.solve(m, "scip")
    assert result[x].tolist() == result.x.tolist() == [0, 2, 3] and list(result.values) == ["x", "x#2", "x#3"]
    m.free()
    for use in (lambda: result[x], lambda: mc.solve(m)):
        with pytest.raises(mc.ModelError, match="freed"):
            use()


def test_a_file_with_negations_and_a_constant_among_products(m, tmp_path):
    x, y = m.addVar("x", ub=9, obj=-1), m.addVar("y", lb=2, ub=2)
    a, b = m.addVar("a", "B", obj=-2), m.addVar("b", "B", obj=1)
    m.addCons(x * y <= 7)
    m.addConsLogicor([a, b])
    path = tmp_path / "model.cip"
    m.writeProblem(str(path), verbose=False)
    text = path.read_text().replace("<x>*<y>", "3+<x>*<y>").replace("logicor(<a>", "logicor(<~a>")
    path.write_text(text)
    m.readProblem(str(path))
    assert mc.solve(m, "scip").objective == pytest.approx(-3)
    m.optimize()
    assert m.getObjVal() == pytest.approx(-3)


@pytest.mark.parametrize(
    "add, message",
    [
        (lambda m, x: m.addCons(pyscipopt.exp(x[0]) <= 2, "growth"), "nonlinear constraint 'growth'"),
        (lambda m, x: m.addCons(x[0] ** 3 <= 2, "cube"), "nonlinear constraint 'cube'"),
        (lambda m, x: m.addConsXor(x, True, "odd"), "xor constraint 'odd'"),
        (lambda m, x: m.addConsCardinality(x, 1, name="few"), "cardinality constraint 'few'"),
        (lambda m, x: m.addConsDisjunction([x[0] <= 0, x[1] <= 0], "one"), "disjunction constraint 'one'"),
        (lambda m, x: m.includeConshdlr(pyscipopt.Conshdlr(), "tours", ""), "constraint handler 'tours'"),
        (lambda m, x: m.includePricer(pyscipopt.Pricer(), "paths", ""), "pricer 'paths'"),
        (lambda m, x: m.includeSepa(pyscipopt.Sepa(), "combs", ""), "separator 'combs'"),
    ],
)
def test_refusals(m, add, message):
    add(m, [m.addVar(vtype="B") for _ in range(2)])
    with pytest.raises(mc.UnsupportedError, match=message):
        mc.solve(m)


def test_what_is_left_behind(m):
    x = m.addVar(ub=4, obj=-1)
    start = m.createSol()
    start[x] = 3
    m.addSol(start)
    assert mc.frontends.as_model(m).start.tolist() == [3]
    m.setParams({"limits/time": 5, "limits/gap": 0.5, "limits/stallnodes": 7})
    m.setObjlimit(2)
    m.includeHeur(pyscipopt.Heur(), "guess", "", "g")
    m.includeEventhdlr(pyscipopt.Eventhdlr(), "watch", "")
    with pytest.warns(UserWarning) as caught:
        mc.solve(m, "scip", gap=0)
    (text,) = (str(warning.message) for warning in caught)
    named = (
        "time_limit=5",
        "'limits/stallnodes': 7",
        "setObjlimit(2)",
        "heuristic 'guess'",
        "handler 'watch'",
    )
    assert all(part in text for part in named) and "limits/gap" not in text
