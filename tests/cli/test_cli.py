"""The commands solve, backends and generate."""

import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from small_models import best_by_enumeration, knapsack, market_split

import mipcallbacks as mc
from mipcallbacks._api.specs import generate
from mipcallbacks.cli import main

PROGRAM = [sys.executable, "-m", "mipcallbacks"]
SAMPLES = Path(__file__).parents[2] / "instances"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mc.write(knapsack(), "knapsack.lp")

    def run(line):
        return main(line.split()), *capfd.readouterr()

    return run


def test_json_is_all_that_reaches_standard_output(run, backend):
    code, out, _ = run(f"solve knapsack.lp --backend {backend} --threads 1 --json --verbose")
    answer = json.loads(out)
    assert (code, answer["status"], answer["backend"]) == (0, "optimal", backend)
    assert answer["objective"] == best_by_enumeration(knapsack())
    assert {"bound", "violation", "method", "time", "nodes"} <= answer.keys()


def test_what_is_missing_or_infinite_is_null(run):
    mc.write(mc.Model([1], [[1]], row_ub=-1), "empty.lp")
    code, out, _ = run("solve empty.lp --json")
    assert code == 0 and [json.loads(out)[key] for key in ("status", "objective", "bound")] == [
        "infeasible",
        None,
        None,
    ]


def test_a_solution_can_be_written_and_started_from(run):
    assert "status     optimal" in run("solve knapsack.lp --solution best.sol")[1]
    answer = json.loads(run("solve knapsack.lp --start best.sol --time-limit 0 --json")[1])
    assert (answer["status"], answer["objective"]) == ("time_limit", best_by_enumeration(knapsack()))


def test_an_aux_file_is_used_and_named(run):
    code, out, err = run(f"solve {SAMPLES / 'quota.mps'} --json")
    assert code == 0 and "quota.aux" in err and json.loads(out)["objective"] == pytest.approx(-5)
    assert "follower" in run(f"solve {SAMPLES / 'quota.mps'}")[1]
    assert "follower" not in run(f"solve {SAMPLES / 'quota.mps'} --no-aux")[1]


@pytest.mark.parametrize(
    "line, words",
    [
        ("solve missing.lp", "missing.lp"),
        ("solve knapsack.lp --backend highs", "backend must be one of"),
        ("solve knapsack.lp --gap -1", "gap"),
        ("solve knapsack.lp --option misdp.nonsense=1", "no option 'nonsense'"),
        ("solve knapsack.lp --option sdp=off", "CLASS.NAME=VALUE"),
        ("solve knapsack.lp --product x0,y", "y"),
        ("solve knapsack.lp --solution nowhere/best.sol", "folder"),
        ("generate nonsense a.lp", "no family"),
        ("generate misdp:size=3 a.cbf", "no parameter 'size'"),
        ("generate misdp:n=three a.cbf", "three"),
        ("generate misdp:n=3 a.lp", "cannot hold"),
    ],
)
def test_bad_input_gets_one_line_and_code_2(run, line, words):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err


@pytest.mark.parametrize(
    "spec, file",
    [
        ("misdp:n=5,binaries=4,continuous=2", "a.cbf"),
        ("isometry:n=6,k=2", "a.dat-s"),
        ("box_qp:n=6", "a.lp.gz"),
        ("lpcc:m=10,k=3,rank=4", "a.lpcc"),
        ("pml:n=6,m=4,p=3", "a.lp"),
    ],
)
def test_a_generated_file_holds_the_generated_model(run, spec, file):
    hint = run(f"generate {spec} {file}")[1].partition("solve it with")[2]
    answer = json.loads(run(f"solve {file} --json {hint}")[1])
    assert answer["objective"] == pytest.approx(mc.solve(generate(spec)).objective, rel=2e-4)


def test_backends(run, backend):
    report = next(entry for entry in json.loads(run("backends --json")[1]) if entry["backend"] == backend)
    assert report["installed"] and report["version"] and "limit" in report["licence"]
    assert report["capabilities"]["branching"] == (backend != "gurobi")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_gives_130(tmp_path):
    mc.write(market_split(6), tmp_path / "hard.lp")
    ours, theirs = os.openpty()
    command = [*PROGRAM, "solve", tmp_path / "hard.lp", "--json", "--threads", "1", "--time-limit", "60"]
    environment, shown = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        while b"gap" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate()[0])
    os.close(ours)
    os.close(theirs)
    assert all(word in shown for word in (b"nodes", b"incumbent", b"bound", b"gap"))
    assert (process.returncode, answer["status"]) == (130, "interrupted")
