"""Exponential and power cones in CBF files."""

import math

import numpy as np
import pytest

import mipcallbacks as mc

#: Each cone has one open entry, and the objective pushes all of them to the boundary.
FILE = """VER
3
POWCONES
2 5
2
1.0
3.0
3
2
1
1
POW*CONES
1 2
2
0.2
0.8
OBJSENSE
MAX
VAR
7 2
EXP 3
F 4
INT
1
0
CON
16 6
L- 1
L= 1
EXP* 3
@0:POW 3
@1:POW 5
@0:POW* 3
OBJACOORD
5
2 1
3 -1
4 1
5 1
6 1
ACOORD
6
0 0 1
1 1 1
2 3 1
7 4 1
11 5 1
15 6 1
BCOORD
12
0 -7.5
1 -2
3 1
4 -2
5 2
6 3
8 4
9 2
10 8
12 1
13 3
14 5
"""
BEST = [2 * math.log(3.5), 2 * math.exp(-1.5), 2**0.25 * 3**0.75, math.sqrt(15), 15**0.2 * 6.25**0.8]


def read(tmp_path, text):
    (tmp_path / "cones.cbf").write_text(text)
    return mc.read(tmp_path / "cones.cbf")


def test_every_cone_means_what_the_format_says(tmp_path):
    assert mc.solve(read(tmp_path, FILE), gap=1e-7).x[2:] == pytest.approx(BEST, abs=1e-4)


def test_written_cones_come_back_unchanged(tmp_path):
    model = read(tmp_path, FILE)
    model.add_variables(1, ub=1)
    mc.write(model, tmp_path / "again.cbf")
    again = mc.read(tmp_path / "again.cbf")
    for old, new in zip(
        model.exponential_cones + model.power_cones, again.exponential_cones + again.power_cones, strict=True
    ):
        assert np.array_equal(old.matrix.toarray(), new.matrix.toarray()[:, :7])
        assert np.array_equal(old.constant, new.constant)
        assert np.array_equal(getattr(old, "weights", 0), getattr(new, "weights", 0))


@pytest.mark.parametrize("extension", [".lp", ".mps", ".dat-s", ".lpcc"])
def test_other_formats_refuse_them(tmp_path, extension):
    with pytest.raises(mc.FormatError, match="exponential cones, power cones; write it as .cbf"):
        mc.write(read(tmp_path, FILE), tmp_path / f"cones{extension}")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("@1:POW 5", "@2:POW 5", ":32: .*not among the 2 of POWCONES"),
        ("@1:POW 5", "@1:POW 2", ":32: .*the cone's size"),
        ("EXP* 3", "EXP* 4", ":30: .*the cone's size"),
        ("3.0\n", "-3.0\n", ":7: .*weight must be positive"),
        ("3.0\n", "inf\n", ":7: "),
        ("2 5\n", "2 6\n", ":4: .*announces 6 weights, but holds 5"),
        ("EXP* 3", "SVECPSD 3", "'SVECPSD' is not supported"),
    ],
)
def test_bad_cones(tmp_path, old, new, cause):
    with pytest.raises(mc.FormatError, match=cause):
        read(tmp_path, FILE.replace(old, new, 1))
