"""A user's text stays text in CSV files and on the terminal, and spreadsheets' tables are read."""

import contextlib
import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

import mipcallbacks as mc
from mipcallbacks import bench
from mipcallbacks.bench._instances import select
from mipcallbacks.bench._records import save
from mipcallbacks.cli import main

MODEL = "NAME {}\nROWS\n N c\n G r\nCOLUMNS\n x c 1 r 1\nRHS\n B r 2\nBOUNDS\n{}ENDATA\n"
CLEAR = "\x1b[2J"


@pytest.fixture
def listed(tmp_path):
    def read(text):
        for name in ("a.lp", "b.lp", "#1.lp"):
            (tmp_path / name).touch()
        (tmp_path / "expected.csv").write_text(text, encoding="utf-8")
        return {instance.name: instance.objective for instance in select([tmp_path], (), ())}

    return read


@pytest.mark.parametrize("top", ["", "sep=;\n", 'Results, "final;;\n\nMay;;\n'])
@pytest.mark.parametrize(
    "cells, values",
    [
        (("(5)", "\u22122"), (-5, -2)),
        (("1,5", "1,234"), (1.5, 1.234)),
        (("(1.234,5)", "1,5E+03"), (-1234.5, 1500)),
        (("1,234.5", "1.234"), (1234.5, 1.234)),
        (("1 234", "0,125"), (1234, 0.125)),
    ],
)
def test_expected_values_as_spreadsheets_save_them(listed, top, cells, values):
    text = "file;status;objective\na.lp;optimal;{}\nb.lp;optimal;{}\n".format(*cells)
    assert listed(top + text) == dict(zip(("a.lp", "b.lp"), values))


@pytest.mark.parametrize(
    "cell, other",
    [("1,234", "2"), ("1.234", "2,5"), ("True", "2"), ("0x10", "2"), ("1_0", "2"), ("(-5)", "2")],
)
def test_a_doubtful_value_is_refused(listed, cell, other):
    with pytest.raises(mc.FormatError, match="expected.csv:2: the objective .* (may be|is not a number)"):
        listed(f"file;status;objective\na.lp;optimal;{cell}\nb.lp;optimal;{other}\n")


@pytest.mark.filterwarnings("error")
def test_a_hash_starts_a_comment_unless_a_file_is_so_called(listed):
    text = "file,status,objective\n# a, b, c\n#a.lp,optimal,1\n#1.lp,optimal,2\n"
    assert listed(text) == {"#1.lp": 2}
    with pytest.warns(UserWarning, match="expected.csv:5: there is no file #2.lp"):
        listed(text + "#2.lp,optimal,3\n")


@pytest.mark.parametrize(
    "text", ["=1+1.lp", "+a", "-a", "@a", "\t=a", " a ", "'=a", "a;=1", "007", f"é模\\n{CLEAR}\r\n", "\udcff"]
)
def test_text_in_the_results_is_inert_and_reads_back(text, tmp_path):
    settings = {"time_limit": 1.0, "gap": 0.0, "threads": 1, "seed": 0}
    record = bench.Record(instance=text, run="a/b", verdict="wrong", objective=-1.0, message=text, **settings)
    save([record], tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as stream:
        (row,) = csv.DictReader(stream)
    for cell in (row["instance"], row["message"]):
        assert cell[0] == "'" and cell.isprintable() and ";=" not in cell
    assert row["objective"] == "-1.0" and bench.load(tmp_path / "out.csv") == [record]
    assert all(map(str.isprintable, bench.summary([record]).split("\n")))


@pytest.mark.parametrize("name", ["=1+1.lp", "'=a\\n.lp", "#1.lp"])
def test_format_1_has_no_escapes(name, tmp_path):
    text = (Path(__file__).parents[1] / "bench/results_format_1.csv").read_text()
    (tmp_path / "old.csv").write_text(text.replace("a.lp", name))
    assert bench.load(tmp_path / "old.csv")[0].instance == name


@pytest.mark.skipif(os.name != "posix", reason="a control code in a file's name")
@pytest.mark.parametrize(
    "line",
    [
        "solve {}.mps",
        "solve {}.lp",
        "solve {}.mps --product {}",
        "solve {}.mps {}",
        "bench {}.mps --run scip/native",
        "generate box_qp:n=2 {}.lp",
    ],
)
def test_no_control_code_reaches_the_terminal(line, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path(f"{CLEAR}.mps").write_text(MODEL.format(CLEAR, " UP B x 4\n UP B x 5\n"))
    with contextlib.suppress(SystemExit):
        main(line.replace("{}", CLEAR).split())
    printed = "".join(capfd.readouterr())
    assert "\x1b" not in printed and "\\x1b[2J" in printed


def test_no_control_code_reaches_a_solvers_log(backend, tmp_path, capfd):
    path = tmp_path / "odd.mps"
    path.write_text(MODEL.format(CLEAR, "").replace(" x ", f" x{CLEAR} ").replace(" r", f" r{CLEAR}"))
    assert main(["solve", str(path), "--backend", backend, "--threads", "1", "--verbose"]) == 0
    assert "\x1b" not in "".join(capfd.readouterr())


def test_a_warning_is_one_line_and_any_name_can_be_printed(tmp_path):
    path = tmp_path / "odd.mps"
    path.write_text(MODEL.format("größe", " UP B x 4\n UP B x 5\n"), encoding="utf-8")
    command = [sys.executable, "-m", "mipcallbacks", "solve", str(path), "--backend", "scip"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "gr\\xf6\\xdfe" in done.stdout
    assert done.stderr.startswith(f"mipcallbacks: warning: {path}:11: ") and done.stderr.count("\n") == 1
