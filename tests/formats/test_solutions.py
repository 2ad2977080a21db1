import json

import pytest

import mipcallbacks as mc
from mipcallbacks.formats import read_solution

VALUES = {"x[1]": 1 / 3, "two words": 2.0, "#3": -4.5, "größe": 0.0}


@pytest.fixture(scope="module")
def result():
    return mc.solve(mc.Model([1] * 4, lb=list(VALUES.values()), names=list(VALUES)), backend="scip")


@pytest.mark.parametrize("name", ["best.sol", "best.json", "best.SOL.gz"])
def test_a_solution_reads_back(name, result, tmp_path):
    mc.write_solution(result, tmp_path / name)
    assert read_solution(tmp_path / name) == VALUES


@pytest.mark.parametrize(
    "name", ["=obj=", "=OBJ=x", "a\u2212b", "a\u200bb", "objective value:", '"x', "\x1b"]
)
def test_any_name_reads_back(name, tmp_path):
    mc.write_solution(mc.solve(mc.Model([1], lb=-2, names=[name]), backend="scip"), tmp_path / "odd.sol")
    assert read_solution(tmp_path / "odd.sol") == {name: -2}


def test_the_objective_line_of_a_miplib_solution_is_no_variable(tmp_path):
    (tmp_path / "best.sol").write_text("=obj= 5\nx \u22121\n", encoding="utf-8")
    assert read_solution(tmp_path / "best.sol") == {"x": -1}


def test_json_holds_the_summary_and_a_version(result, tmp_path):
    mc.write_solution(result, tmp_path / "best.json")
    content = json.loads((tmp_path / "best.json").read_text())
    assert (content["format"], content["version"], content["status"]) == (
        "mipcallbacks-solution",
        1,
        "optimal",
    )
    assert content["objective"] == pytest.approx(sum(VALUES.values()))


@pytest.mark.parametrize("name", ["none.sol", "none.json"])
def test_a_result_without_a_point(name, tmp_path):
    mc.write_solution(mc.solve(mc.Model([1], [[1]], row_ub=-1), backend="scip"), tmp_path / name)
    assert "infeasible" in (tmp_path / name).read_text()
    with pytest.raises(mc.FormatError, match="holds no point"):
        read_solution(tmp_path / name)


def test_gurobi_reads_our_solution_and_we_read_its(tmp_path):
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x = model.addVars(2, lb=[1.5, 3], obj=1, vtype="I", name="x")
        mc.write_solution(mc.solve(model), tmp_path / "ours.sol")
        model.read(str(tmp_path / "ours.sol"))
        model.update()
        assert [x[0].Start, x[1].Start] == [2, 3]
        model.optimize()
        model.write(str(tmp_path / "theirs.sol"))
    assert read_solution(tmp_path / "theirs.sol") == {"x[0]": 2, "x[1]": 3}


def test_scips_solution_is_read(tmp_path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.addVar("x", "I", lb=1.5, obj=1)
    model.optimize()
    model.writeBestSol(str(tmp_path / "scip.sol"))
    assert read_solution(tmp_path / "scip.sol") == {"x": 2}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.sol", "x 1\ny 1,5", ":2: .*decimal comma"),
        ("a.sol", "x 1\nx 2", ":2: 'x' has two values"),
        ("a.sol", "x", ":1: expected a name and a value"),
        ("a.json", '{"format":\n', "not valid JSON"),
        ("a.json", '{"x": 1}', 'must have "format"'),
        ("a.json", '{"format": "mipcallbacks-solution", "version": 2}', "version 2 is unknown"),
        ("a.json", '{"format": "mipcallbacks-solution", "version": 1, "values": {"x": NaN}}', "not a finite"),
    ],
)
def test_bad_solution_files(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(mc.FormatError, match=cause):
        read_solution(tmp_path / name)
