"""Text that could mean two things is read as its writer means it, with a warning if need be, or refused."""

import math

import numpy as np
import pytest
from formats.models import content
from formats.samples import MPS, shop

import mipcallbacks as mc

inf = math.inf
pytestmark = pytest.mark.filterwarnings("error")


def mps(columns=" x c -1 r 1\n y c -2 r 1\n", bounds="", top="", more=""):
    return f"{top}NAME t\nROWS\n N c\n L r\nCOLUMNS\n{columns}RHS\n B r 9\nBOUNDS\n{bounds}{more}ENDATA\n"


@pytest.mark.parametrize(
    "name", ["profit", "room", "oven", "shut", "cafe", "open", "B", "R", "D", "M1", "one"]
)
@pytest.mark.parametrize("comment", ["", " *a remark"])
def test_any_mps_name_may_start_with_a_star(name, comment, parse):
    text = (
        MPS.replace("ROWS", "OBJNAME\n profit\nROWS").replace("\n", " \n").replace(f" {name} ", f" *{name}* ")
    )
    model = parse(text.replace(" \n", f"{comment}\n"), ".mps")
    model.names = [name.strip("*") for name in model.names]
    assert content(model) == content(shop())


@pytest.mark.parametrize("comment", [" *", " *note", " * see row 5", " *see the note", " *** 3 more ***"])
def test_an_mps_comment_may_follow_any_line_or_be_indented(comment, parse):
    for ending in (f"{comment}\n", f"\n{comment}\n"):
        assert content(parse(MPS.replace("\n", ending), ".mps")) == content(shop())


def test_a_comment_may_follow_fixed_mps_fields(parse):
    text = "ROWS\n N  THE COST\nCOLUMNS\n    X 1       THE COST           1.5 *a long remark here\nENDATA"
    assert parse(text, ".mps").c.tolist() == [1.5]


@pytest.mark.parametrize("line", [" *x s 1", "    *x s 1", " x c 1 *s 1", f"    x         c{1:>21} *s 1"])
def test_a_misspelt_row_does_not_turn_data_into_a_comment(line, parse):
    with pytest.raises(mc.FormatError, match=r"mps:6: unknown row"):
        parse(mps(line + "\n"), ".mps")


@pytest.mark.parametrize(
    ("text", "line", "part", "expected"),
    [
        (mps(top="*SENSE:Maximize\n"), 1, lambda m: m.sense, "max"),
        (mps(top="*SENSE:Maximize\nOBJSENSE\n MIN\n"), 1, lambda m: m.sense, "min"),
        (mps(bounds=" UP B x -2\n"), 11, lambda m: m.lb[0], -inf),
        (mps(bounds=" UP B x 4\n UP B x 5\n"), 12, lambda m: m.ub[0], 5),
        (mps(bounds=" UP B x 4\n FR B x\n"), 12, lambda m: m.ub[0], inf),
        (mps(bounds=" BV B x\n UP B x 5\n"), 12, lambda m: m.ub[0], 1),
        (mps(" x c -1 r 1\n x r 2\n"), 7, lambda m: m.A[0, 0], 3),
        (mps(" x c -1 r 1\n x c -2\n"), 7, lambda m: m.c[0], -3),
        (mps(" x c -1\n y r 1\n x r 2\n"), 8, lambda m: m.A[0, 0], 2),
        (mps(more="QUADOBJ\n x y 1\n y x 3\n"), 13, lambda m: m.objective_value(np.ones(2)), 1),
    ],
)
def test_mps_on_which_solvers_differ(text, line, part, expected, parse):
    with pytest.warns(UserWarning, match=rf"mps:{line}: solvers differ") as caught:
        assert part(parse(text, ".mps")) == expected
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (" UP B x -2\n LO B x -3\n", (-3, -2)),
        (" FX B x 1\n BV B x\n", (1, 1)),
        (" UP B x 4\n MI B x\n", (-inf, 4)),
    ],
)
def test_mps_on_which_solvers_agree(bounds, expected, parse):
    model = parse(mps(bounds=bounds, top="*SENSE:Minimize\n"), ".mps")
    assert (model.sense, model.lb[0], model.ub[0]) == ("min", *expected)


def test_free_after_a_bound(parse):
    text = "Minimize\nOBJROW: - y\nSubject To\ncap: y <= 9\nBounds\n{}\nEnd"
    model = parse(text.format("y <= 4\n y Free"), ".lp")
    assert (model.lb[0], model.ub[0]) == (-inf, 4)
    with pytest.warns(UserWarning, match="lp:7: .*'y' keeps its upper bound 4"):
        parse(text.format("y <= 4\ny free"), ".lp")
    with pytest.raises(mc.FormatError, match="lp:7: 'y' is free here but has both bounds on line 6"):
        parse(text.format("1 <= y <= 4\ny free"), ".lp")


@pytest.mark.parametrize("top", ["", "\\* shop *\\\n"])
@pytest.mark.parametrize("name", ["bin", "gen", "st", "end", "bounds", "min", "semi", "sos", "1st", "2_a"])
def test_lp_names_as_pulp_writes_them(name, top, parse, recwarn):
    text = f"{top}Minimize\nOBJ: - 3 {name} - 2 y\nSubject To\ncap: {name} + y <= 6.5\nBounds\n"
    model = parse(f"{text} 0 <= {name} <= 4.5\nGenerals\n{name}\ny\nEnd\n", ".lp")
    expected = mc.Model([-3, -2], [[1, 1]], row_ub=6.5, ub=[4.5, inf], integer=True, names=[name, "y"])
    assert content(model) == content(expected)
    assert all(f"'{name}' is read as a" in str(warning.message) for warning in recwarn)


def test_a_keyword_that_may_be_either_is_refused(parse):
    with pytest.raises(mc.FormatError, match="lp:7: 'bin' may be a heading or the variable"):
        parse("min\nx + 2 bin\nst\nx + 2 bin >= 1\ngen\nx\nbin\nx\nend", ".lp")


def test_lp_names_as_gurobi_writes_them(tmp_path):
    gp = pytest.importorskip("gurobipy")
    names = ["1st", "a-b", "x[1,-2]", "bin", "p\u2212q"]
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as theirs:
        x = [theirs.addVar(ub=k + 2, obj=k + 1, vtype="I", name=name) for k, name in enumerate(names)]
        theirs.addConstr(sum(x) >= 3)
        theirs.write(str(tmp_path / "odd.lp"))
    expected = mc.Model(range(1, 6), [[1] * 5], 3, ub=range(2, 7), integer=True, names=names)
    assert content(mc.read(tmp_path / "odd.lp")) == content(expected)


GAME = "Minimize\n obj: x - 2 y\nSubject To\n low: y - x >= 0\nBounds\n x <= 2\n y <= 5\nEnd\n"
FOLLOWER = "@NUMVARS\n1\n@NUM{0}\n1\n@VARSBEGIN\ny 1\n@VARSEND\n@{0}BEGIN\nlow\n@{0}END\n"


@pytest.mark.parametrize("rows", ["CONSTR", "CONSTRS"])
def test_an_aux_file_beside_an_lp_file_is_used(rows, parse, tmp_path):
    (tmp_path / "model.aux").write_text(FOLLOWER.format(rows))
    assert mc.solve(parse(GAME, ".lp"), backend="scip").objective == pytest.approx(-2)


def test_an_aux_file_belongs_to_the_mps_file_unless_it_names_the_lp_file(parse, tmp_path):
    mc.write(parse(GAME, ".lp"), tmp_path / "model.mps")
    (tmp_path / "model.aux").write_text(FOLLOWER.format("CONSTRS"))
    with pytest.warns(UserWarning, match="model.aux is left to the MPS file"):
        assert parse(GAME, ".lp").follower is None
    (tmp_path / "model.aux").write_text(FOLLOWER.format("CONSTRS") + "@LP\nmodel.lp\n")
    assert parse(GAME, ".lp").follower is not None


@pytest.mark.parametrize("extension", [".lp", ".mps", ".cbf", ".dat-s"])
@pytest.mark.parametrize("name", ["größe 模型", "a\u2212b", "two\nlines \x1b[2J", "*star", "é" * 300])
def test_the_models_own_name_comes_back(name, extension, tmp_path):
    path = tmp_path / f"named{extension}"
    mc.write(mc.Model([1], [[2]], 1, name=name), path)
    assert mc.read(path).name == name and b"\x1b" not in path.read_bytes()
