"""General constraints in LP and MPS files: the vendors' files, ours in the vendors' readers, and bad ones."""

import math

import numpy as np
import pytest

import mipcallbacks as mc

LP = """Maximize
 obj: 2 Constant + top - low + both + n + y + z + __pwl(u) + b
Subject To
 link: b = 1 <-> k >= 3
 k + x(1,2) <= 5
Bounds
 -2 <= x(1,2) <= 3
 u <= 4
 low free
 Constant = 1
Binaries
 b c both
Generals
 k
PWLObj
 u: (0, 0) (1, 2) (1, 5) (4, -1)
General Constraints
 top = MAX(x(1,2),u, -1.5)
 min: low = MIN ( x(1,2) ,
   u )
 both = and ( b , c )
 n = NORM ( INF ) ( x(1,2) , u )
 y = PWL ( u ) : (0, 0) (2, 1)
Pwl
 z = k 0 (0, 0) (3, 3) -1
End
"""


def test_a_file_written_by_hand(tmp_path):
    """At best k = 3, u = 4 and x = -2."""
    (tmp_path / "a.lp").write_text(LP)
    model = mc.read(tmp_path / "a.lp")
    for name in ("b.lp", "c.mps", "d.lp"):
        assert model.offset == 2 and len(model.general) == 7
        assert mc.solve(model, "scip").objective == pytest.approx(2 + 4 + 2 + 1 + 4 + 2 + 3 - 1 + 1)
        mc.write(model, tmp_path / name)
        model = mc.read(tmp_path / name)
    assert "min" in [part.name for part in model.general]


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_gurobi_both_ways(extension, tmp_path):
    gp = pytest.importorskip("gurobipy")
    env = gp.Env(params={"OutputFlag": 0})
    path, m = str(tmp_path / f"model{extension}"), gp.Model(env=env)
    x, r, b = m.addVars(3, lb=-4, ub=5, name="x"), m.addVars(8, lb=-math.inf), m.addVars(4, vtype="B")
    m.addConstr(r[0] == gp.abs_(x[0]))
    m.addConstr(r[1] == gp.max_([x[1]] * 30, constant=2.5))
    m.addConstr(r[2] == gp.min_(x[0], x[2]))
    m.addConstr(b[0] == gp.and_(b[1], b[2]))
    m.addConstr(b[3] == gp.or_(b[1], b[2]))
    for k, order in enumerate([0, 1, gp.GRB.INFINITY], 3):
        m.addConstr(r[k] == gp.norm([x[1], x[2]], order))
    m.addGenConstrPWL(x[0], r[6], [-1, 0, 0, 2.5], [1, 0, -2, 3])
    m.addConstr(r[7] == gp.max_(r[6], r[2]))
    m.addConstr(x.sum() >= 1)
    m.setObjective(gp.LinExpr([-1, 1, 2, 1, -1, 2, 1, 0.5], list(r.values())) - b[0] + b[3] / 2 + 7)
    m.setPWLObj(x[1], [0, 1, 1, 3], [1, 2, 0, -7])
    m.write(path)
    m.optimize()
    model = mc.read(path)
    assert mc.solve(model, "scip").objective == pytest.approx(m.ObjVal)
    mc.write(model, path)
    with gp.read(path, env) as again:
        again.optimize()
        assert again.ObjVal == pytest.approx(m.ObjVal)


@pytest.mark.parametrize("extension", [".lp", ".mps"])
@pytest.mark.parametrize("kind", [2, 3])
def test_cplex_both_ways(extension, kind, tmp_path):
    cplex = pytest.importorskip("cplex")
    path, c = str(tmp_path / f"model{extension}"), cplex.Cplex()
    for silence in (c.set_results_stream, c.set_log_stream, c.set_warning_stream):
        silence(None)
    c.variables.add([0.1, 1, 9, -3], [0, -20, 0, 0], [9, 20, 1, 1], "CCBB", ["x", "y", "b", "d"])
    c.indicator_constraints.add([["x"], [1]], "L", 2, "b", indtype=kind)
    c.indicator_constraints.add([["x"], [1]], "G", 7, "d", indtype=kind)
    c.pwl_constraints.add("y", "x", -1, 2, [1, 1, 4], [0, -5, 2])
    c.write(path)
    c.solve()
    best, model = pytest.approx(c.solution.get_objective_value()), mc.read(path)
    assert mc.solve(model, "scip").objective == best
    mc.write(model, path)
    c.read(path)
    c.solve()
    assert c.solution.get_objective_value() == best


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_awkward_names_and_a_cost_beside_the_function(extension, tmp_path):
    names = ["RHS", "MAX", "2", "a b", "__pwl(x)", "pwl"]
    model = mc.Model([1, -1, 0.5, 1, 1, 0], lb=-3, ub=4, names=names)
    model.add_general("max", "RHS", ["MAX", "2", "pwl"], 2, name="end")
    model.add_general("norm2", "a b", [])
    model.add_piecewise_objective("__pwl(x)", [0, 1, 2], [0, -3, 0])
    mc.write(model, tmp_path / f"model{extension}")
    again = mc.read(tmp_path / f"model{extension}")
    assert again.names == names and (again.general[0].constant, again.general[0].name) == (2, "end")
    np.testing.assert_array_equal(again.general[0].arguments, [1, 2, 5])
    x = np.array([1, 2, 3, 4, 1.5, 0])
    assert again.objective_value(x) == model.objective_value(x)
    with pytest.raises(mc.FormatError, match="general constraints"):
        mc.write(model, tmp_path / "model.cbf")


def test_a_function_replaces_the_linear_cost(tmp_path):
    (tmp_path / "a.lp").write_text(LP.replace("__pwl(u)", "5 u"))
    with pytest.warns(UserWarning, match="'u' replaces its cost of 5"):
        assert mc.solve(tmp_path / "a.lp", "scip").objective == pytest.approx(18)


@pytest.mark.parametrize(
    ("extension", "old", "new", "cause"),
    [
        (".lp", "MAX(", "EXP(", ":18: .*'EXP' are not supported"),
        (".lp", "NORM ( INF )", "NORM ( 3 )", ":22: the norm must be"),
        (".lp", "( b , c )", "( b , 1 )", ":21: only MIN and MAX take a constant"),
        (".lp", "( b , c )", "( b c )", ":21: expected ','"),
        (".lp", "(2, 1)", "(-2, 1)", ":23: .*in order of x"),
        (".lp", "(2, 1)", "(2,5, 1)", r":23: expected '\)'"),
        (".lp", " u: (0, 0) (1, 2) (1, 5) (4, -1)\n", "", ":2: .*no function for 'u'"),
        (".lp", "(3, 3) -1", "(3, 3)", "expected a number"),
        (".mps", " AND ", " LOGISTIC ", "'LOGISTIC' are not supported"),
        (".mps", "    b\n    c\n", "    b\n    d\n", "unknown variable 'd'"),
        (".mps", "PWLCON\n    g", "PWLCON\n    h", "not named in PWLNAM"),
    ],
)
def test_bad_files(extension, old, new, cause, tmp_path):
    path = tmp_path / f"b{extension}"
    (tmp_path / "b.lp").write_text(LP)
    if extension == ".mps":
        mc.write(mc.read(tmp_path / "b.lp"), path)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(mc.FormatError, match=cause):
        mc.read(path)
