"""The benchmark runner."""

import dataclasses
import os
import signal
import threading
import time
from pathlib import Path

import pytest
from small_models import best_by_enumeration, knapsack, market_split

import mipcallbacks as mc
from mipcallbacks import bench
from mipcallbacks.cli import main

RUNS = ["scip/native", "scip/callbacks"]
BEST = best_by_enumeration(knapsack())


@pytest.fixture
def folder(tmp_path):
    mc.write(knapsack(), tmp_path / "knapsack.lp")
    mc.write(mc.Model([1], [[1]], row_ub=-1), tmp_path / "empty.lp")
    mc.write(market_split(6), tmp_path / "split.lp")
    expect(
        tmp_path, f"knapsack.lp,optimal,{BEST},quick", "empty.lp,infeasible,,quick", "split.lp,optimal,0,hard"
    )
    return tmp_path


def expect(folder, *rows):
    (folder / "expected.csv").write_text("\n".join(["file,status,objective,tier", *rows]))


def test_runs_side_by_side(folder, capfd):
    files = ["--csv", str(folder / "out.csv"), "--profile", str(folder / "profile.svg")]
    assert main(["bench", str(folder), "--tier", "quick", "--run", *RUNS, "--strict", *files]) == 0
    records = bench.load(folder / "out.csv")
    assert [(r.instance, r.run, r.verdict) for r in records] == [
        (name, run, "solved") for name in ("knapsack.lp", "empty.lp") for run in RUNS
    ]
    assert bench.summary(records) in capfd.readouterr().out and (folder / "profile.svg").stat().st_size


@pytest.mark.parametrize("row", [f"optimal,{BEST + 1}", f"optimal,{BEST - 1}", "infeasible,", "unbounded,"])
def test_a_wrong_answer_fails_the_run(folder, row, capfd):
    expect(folder, f"knapsack.lp,{row},quick")
    assert main(["bench", str(folder)]) == 1
    assert "WRONG knapsack.lp" in capfd.readouterr().out


def test_a_limit_is_no_fault_and_counts_in_full(folder):
    (record,) = bench.run(folder, "scip/native", names="split", time_limit=0.2)
    assert (record.verdict, record.status, record.seconds) == ("unsolved", "time_limit", 0.2)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    "sign, verdict, words",
    [
        ("SIGKILL", "crashed", "died"),
        pytest.param("SIGSTOP", "unsolved", "hard limit", marks=pytest.mark.slow),
    ],
)
def test_a_crash_or_a_hang_costs_one_solve(folder, sign, verdict, words):
    import multiprocessing

    def disturb():
        while not (children := set(multiprocessing.active_children()) - before):
            time.sleep(0.01)
        time.sleep(1)
        os.kill(children.pop().pid, getattr(signal, sign))

    before = set(multiprocessing.active_children())
    expect(folder, "split.lp,optimal,0,", f"knapsack.lp,optimal,{BEST},")
    threading.Thread(target=disturb).start()
    first, second = bench.run(folder, "scip/native", time_limit=5)
    assert first.verdict == verdict and words in first.message and second.verdict == "solved"


def test_resuming_runs_only_what_is_missing(folder):
    first, new = bench.run(folder, RUNS[0], tiers="quick", csv=folder / "out.csv"), []
    both = bench.run(folder, RUNS, tiers="quick", csv=folder / "out.csv", resume=True, report=new.append)
    assert both[::2] == first and both[1::2] == new and len(bench.load(folder / "out.csv")) == 4


def test_generated_instances_are_checked_against_each_other():
    records = bench.run("misdp:n=3/4,binaries=2,continuous=1,seed=0..1", RUNS)
    assert [record.verdict for record in records] == ["refused", "solved"] * 4
    assert all(record.expected == record.objective for record in records[1::2])


def test_shifted_mean():
    assert bench.shifted_mean([0, 3, 15], 1) == pytest.approx(3)


def test_results_of_format_1_open_whole():
    first, second = bench.load(Path(__file__).with_name("results_format_1.csv"))
    assert dataclasses.astuple(first) == (
        *(
            "a.lp",
            "scip/native",
            "solved",
            "optimal",
            1.5,
            1.25,
            1.5,
            0.5,
            7,
            0.0,
            1e-6,
            "min",
            "scip",
            "native",
        ),
        *(60.0, 1e-4, 1, 0, ""),
    )
    assert (second.verdict, second.objective, second.message) == ("refused", None, "too large, by far")


@pytest.mark.parametrize(
    "row, words",
    [
        ("knapsack.lp,solved,1,quick", "expected.csv:2: the status"),
        ("knapsack.lp,optimal,1,5,quick", "expected.csv:2: the row has 5 fields"),
        ("knapsack.lp,optimal,,quick", "not a number"),
        ("other.lp,optimal,1,quick", "no file other.lp"),
        ("knapsack.lp,optimal,1,hard", "passes the filters; tiers: hard"),
    ],
)
def test_a_bad_table_is_named(folder, row, words):
    expect(folder, row)
    with pytest.raises(mc.Error, match=words):
        bench.run(folder, tiers="quick")
