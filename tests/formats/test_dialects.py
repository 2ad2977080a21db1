"""What each format's spellings mean."""

import math

import numpy as np
import pytest
from formats.models import content
from formats.samples import AUX, CBF, MPS, SDPA, game, shop

import mipcallbacks as mc

inf = math.inf


@pytest.mark.parametrize(
    "objective",
    ["[ x * y\n + x ^ 2 ] / 2", "[ x * y +\n x ^ 2 ]\n / 2", "[x*y\n+x^2]/2", "[ x *\n y + x ^\n 2 ] /\n 2"],
)
def test_a_line_break_does_not_change_a_quadratic_objective(objective, parse):
    model = parse(f"Minimize\n obj: {objective}\nSubject To\n x = 1\n y = 1\nEnd", ".lp")
    assert model.objective_value(np.ones(2)) == 1


@pytest.mark.parametrize(
    "text",
    [
        "max: 3x+2y-1\nst\nx+2y<=4\nbounds\ny<=5\ngen\nx\nend",
        "MAXIMISE\n3 x + y + y - 1\nSUCH THAT\nc: x + 2 y + 1 =< 5\nBOUND\n5 >= y\nINTEGERS\nx\nEND",
        "Maximize\n Obj: +3 x +2 y -1\nSubject to\n c: +1 x +2 y <= +4\n"
        "Bounds\n 0 <= y <= 5\nGenerals\n x\nEnd",
        "max\n o : - 1 + 3 x \\ first\n + 2 y\ns.t.\n c :\n x\n + 2 y\n <=\n 4\n"
        "Bounds\n y < 5 x <= +Inf\nGeneral x\nEnd",
        "Maximize\n 3 x + 2 y - 1\nSubject To\nLazy Constraints\n x + 2 y <= 4\n"
        "Bounds\n y <= 5\nGenerals\n x\nEnd",
    ],
    ids=["terse", "synonyms", "SCIP", "broken lines", "lazy"],
)
def test_lp_spellings(text, parse):
    expected = mc.Model([3, 2], [[1, 2]], ub=[inf, 5], row_ub=4, integer=[1, 0], sense="max", offset=-1)
    expected.names = ["x", "y"]
    assert content(parse(text, ".lp")) == content(expected)


def test_lp_as_gams_writes_it(parse):
    text = """\\ Equation counts
\\     Total        E
Minimize
 obj:  0 x1 + [ 4 x1^2 - 2 x1 * i2 ]/2

Subject To
 e1: - objvar + [ x1^2 ] =  0

Bounds
 objvar Free
 -Inf <= x1 <= 1.5E+00

General
 i2

End"""
    expected = mc.Model([0, 0, 0], lb=[-inf, 0, -inf], ub=[1.5, inf, inf], integer=[0, 1, 0])
    expected.names = ["x1", "i2", "objvar"]
    expected.set_quadratic_objective({(0, 0): 2, (0, 1): -1})
    expected.add_quadratic_row({(0, 0): 1}, {2: -1}, 0, 0)
    assert content(parse(text, ".lp")) == content(expected)


def test_lp_variables_may_look_like_keywords_or_exponents(parse):
    model = parse(
        "Min\n 2 bin + 3e1x + 2 e1 + 4d1 +\n end\nst\n bin + end >= 1\nBounds\n bin <= 4\nEnd", ".lp"
    )
    assert dict(zip(model.names, model.c)) == {"bin": 2, "x": 30, "e1": 2, "d1": 4, "end": 1}
    assert model.ub[0] == 4


def test_the_slack_of_a_cplex_range_is_kept(parse):
    model = parse("Minimize\n x\nSubject To\n r: x - Rgr = 2\nBounds\n 0 <= Rgr <= 3\nEnd", ".lp")
    assert (model.A.toarray().tolist(), model.ub.tolist()) == ([[1, -1]], [inf, 3])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("OBJSENSE\n    MAX", "OBJSENSE MAX"),
        ("OBJSENSE\n    MAX", "OBJSENSE\nMAXIMIZE"),
        ("QUADOBJ\n", "QSECTION profit\n"),
        ("QUADOBJ\n", "QMATRIX\n    tea  cafe  0.5\n"),
        (" N  profit\n", " N  profit\n N  spare\n"),
        ("ROWS\n", "OBJNAME\n    profit\nROWS\n N  spare\n"),
        ("    B  ", "    "),
        (" D  ", " "),
        (" S1 one\n    cafe  1\n    lot  2", " S1 SOS one 1\n    one cafe 1\n    one lot 2"),
        ("    cafe  1\n    lot  2", "    cafe:1\n    lot:2"),
    ],
)
def test_mps_spellings(old, new, parse):
    assert old in MPS
    assert content(parse(MPS.replace(old, new), ".mps")) == content(shop())


def test_fixed_mps_names_may_hold_spaces(parse):
    text = """\
NAME          TWO WORDS
ROWS
 N  THE COST
 G  ROW 1
COLUMNS
    X 1       THE COST           1.5   ROW 1               2.
RHS
              ROW 1               3.
BOUNDS
 UP           X 1                 4.
ENDATA"""
    expected = mc.Model([1.5], [[2]], 3, ub=4, names=["X 1"])
    assert content(parse(text, ".mps")) == content(expected)


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [("L", 2, (3, 5)), ("L", -2, (3, 5)), ("G", -2, (5, 7)), ("E", 2, (5, 7)), ("E", -2, (3, 5))],
)
def test_mps_ranges(kind, width, limits, parse):
    model = parse(
        f"ROWS\n N c\n {kind} r\nCOLUMNS\n x r 1\nRHS\n B r 5\nRANGES\n R r {width}\nENDATA", ".mps"
    )
    assert (model.row_lb[0], model.row_ub[0]) == limits


@pytest.mark.parametrize(
    ("marker", "bound", "expected"),
    [
        ("INTEND", "UP B x -2", (-inf, -2, False)),
        ("INTEND", "MI B x", (-inf, inf, False)),
        ("INTEND", "FX B x 2", (2, 2, False)),
        ("INTEND", "LI B x 2", (2, inf, True)),
        ("INTEND", "UI B x 1e30", (0, inf, True)),
        ("INTORG", "", (0, 1, True)),
        ("INTORG", "LO B x 0", (0, inf, True)),
        ("INTORG", "PL B x", (0, inf, True)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*negative upper bound")
def test_mps_bounds(marker, bound, expected, parse):
    model = parse(f"ROWS\n N c\nCOLUMNS\n M 'MARKER' '{marker}'\n x c 1\nBOUNDS\n {bound}\nENDATA", ".mps")
    assert (model.lb[0], model.ub[0], model.integer[0]) == expected


def test_cbf_psd_variables_count_each_mirrored_entry_twice(parse):
    text = "VER/2/OBJSENSE/MAX/PSDVAR/1/2/PSDVARRANK1/1/0/CON/1 1/L= 1/OBJFCOORD/1/0 1 0 3/OBJBCOORD/7"
    model = parse((text + "/FCOORD/2/0 0 0 0 1/0 0 1 1 1/BCOORD/1/0 -1").replace("/", "\n"), ".cbf")
    names = ["X0[0,0]", "X0[1,0]", "X0[1,1]"]
    expected = mc.Model([0, 6, 0], [[1, 0, 1]], 1, 1, -inf, sense="max", offset=7, names=names)
    expected.add_psd(None, [[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], rank_one=True)
    assert content(model) == content(expected)


@pytest.mark.parametrize("place", ["VAR/3 1/{} 3", "VAR/3 1/F 3/CON/3 1/{} 3/ACOORD/3/0 0 1/1 1 1/2 2 1"])
@pytest.mark.parametrize("kind", ["Q", "QR"])
def test_cbf_cones_hold_the_right_points(place, kind, parse):
    model = parse(f"VER/1/OBJSENSE/MIN/{place.format(kind)}".replace("/", "\n"), ".cbf")
    (cone,) = model.cones
    assert not model.num_rows
    for x in np.random.default_rng(0).normal(size=(200, 3)):
        inside = x[0] >= math.hypot(*x[1:]) if kind == "Q" else x[0] >= 0 and 2 * x[0] * x[1] >= x[2] ** 2
        head, *tail = cone.matrix @ x + cone.constant
        assert (head >= math.hypot(*tail)) == inside


def test_rank_one_sections(parse):
    assert parse(CBF + "\nPSDCONRANK1\n1\n0\n", ".cbf").psd_blocks[0].rank_one
    assert parse(SDPA + "*RANK1\n*1 the first block\n", ".dat-s").psd_blocks[0].rank_one


def test_a_negative_sdpa_variable_makes_its_row_an_indicator(parse):
    model = parse(SDPA.replace("*INTEGER", "-2 2 1 1 1\n*INTEGERS"), ".dat-s")
    assert content(model)["indicators"] == [("x1", 1, ([("x0", 1), ("x1", 2)], [1.5, inf]))]
    assert (model.num_rows, model.lb[1], model.ub[1]) == (0, 0, 1)


def test_aux_files_with_names(parse):
    text = "@NUMVARS\n2\n@NUMCONSTRS\n1\n@VARSBEGIN\ncafe 1.5\ntea 12.5\n@VARSEND\n@CONSTRSBEGIN\nmix\n"
    assert content(parse(text + "@CONSTRSEND\n@OBJSENSE\nMAX", ".aux")) == content(game())


def test_the_aux_file_can_be_named_ignored_or_demanded(parse, tmp_path):
    (tmp_path / "follower.txt").write_text(AUX)
    assert content(parse(MPS, ".mps", aux=tmp_path / "follower.txt")) == content(game())
    with pytest.raises(mc.FormatError, match="there is no model.aux"):
        parse(MPS, ".mps", aux=True)
    assert parse(AUX, ".aux", aux=False).follower is None
    with pytest.raises(mc.FormatError, match="read model.mps instead"):
        mc.read(tmp_path / "model.aux")
