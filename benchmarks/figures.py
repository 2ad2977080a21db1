"""Reruns the figures in docs/benchmarks.md. What is already in the results folder is kept, so it resumes."""

import argparse
import importlib.metadata
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

from matplotlib.figure import Figure
from suites import SUITES, Suite

import mipcallbacks as mc
from mipcallbacks import bench

#: The scripts that take the folder of public instances, and those that compare with an earlier checkout.
PUBLIC = ("subtrees", "bilevel", "conic", "misdp", "inverse_qps", "quadratic")
EARLIER = ("by_hand_ratios", "misdp")
SCRIPTS = ("by_hand_ratios", "tsp", "converting", "reading", *PUBLIC)
PARTS = ("import", *SCRIPTS, *SUITES)
#: The exit code of a script that ran to its end, but missed a target.
MISSED = 3
HEADER = """| Run | Peer | Instances | Solved | Seconds | Nodes where both solve | Speed-up |
|---|---|---|---|---|---|---|
"""


def machine() -> str:
    packages = ("mipcallbacks", "gurobipy", "cplex", "pyscipopt", "xpress", "clarabel", "numpy", "scipy")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return f"{versions}, Python {platform.python_version()}; {platform.machine()}, {os.cpu_count()} cores"


def import_time() -> str:
    def seconds(code: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        return time.perf_counter() - started

    codes = "import mipcallbacks", "from mipcallbacks import Model, solve"
    return "".join(f"`{code}`: {min(seconds(code) for _ in range(5)):.2f} s\n" for code in codes)


def script(name: str, instances: Path | None, earlier: Path | None, results: Path) -> str:
    command = [sys.executable, Path(__file__).with_name(f"{name}.py")]
    if name == "subtrees":
        command += ["--record", results / "subtrees.json"]
    if name in PUBLIC and instances:
        command += ["--folder", instances]
    if name in EARLIER and earlier:
        command += ["--earlier", earlier]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode not in (0, MISSED):
        raise SystemExit(f"{done.stdout}{name}.py failed")
    return done.stdout + "\nA target is missed.\n" * (done.returncode == MISSED)


def comparison(suite: Suite, records: list[bench.Record], ours: str, peers: tuple[str, ...]) -> str:
    """A row of the table, over the instances that the run and its peer both take."""
    taken = {(r.run, r.instance): r for r in records if r.verdict != "refused"}
    names = [instance for run, instance in taken if run == ours]
    options = {peer: {name: taken[peer, name] for name in names if (peer, name) in taken} for peer in peers}
    if suite.per_instance:
        ranked = sorted((r for own in options.values() for r in own.values()), key=lambda r: -r.seconds)
        options = {"the best that takes it": {record.instance: record for record in ranked}}
    rows = []
    for peer, theirs in options.items():
        sides = [taken[ours, name] for name in theirs], list(theirs.values())
        mine, other = (bench.shifted_mean((r.seconds for r in side), suite.shift) for side in sides)
        solved = " / ".join(str(sum(r.verdict == "solved" for r in side)) for side in sides)
        both = [pair for pair in zip(*sides) if all(r.verdict == "solved" for r in pair)]
        nodes = " / ".join(f"{bench.shifted_mean((pair[k].nodes for pair in both), 10):.0f}" for k in (0, 1))
        cells = f"`{ours}`", f"`{peer}`", len(theirs), solved, f"{mine:.3f} / {other:.3f}", nodes
        if theirs:
            rows.append((other / mine, "| " + " | ".join(map(str, cells)) + f" | {other / mine:.2f} |\n"))
    return min(rows)[1] if rows else ""


def run_suite(name: str, instances: Path | None, results: Path) -> tuple[str, bool]:
    """The suite's report, and whether every answer was right."""
    suite = SUITES[name]
    public = bool(instances and suite.folder)
    if not (public or suite.generated):
        return "Needs a folder of public instances.\n", True
    stem = f"{name}-generated" if suite.folder and not public else name
    records = bench.run(
        instances / suite.folder if public else suite.generated,
        suite.runs,
        tiers=suite.tiers if public else (),
        names=suite.names if public else (),
        time_limit=suite.time_limit,
        csv=results / f"{stem}.csv",
        resume=True,
        report=lambda r: print(f"{name}: {r.instance} {r.run} {r.verdict} {r.time:.2f} s", file=sys.stderr),
    )
    figure = Figure(figsize=(6, 4), layout="constrained")
    bench.plot_profile(records, figure.subplots()).set_title(suite.title)
    figure.savefig(results / f"{stem}.png", dpi=100)
    table = "".join(comparison(suite, records, *pair) for pair in suite.comparisons)
    summary = bench.summary(records, suite.shift)
    text = f"```text\n{summary}\n```\n\n{table and HEADER + table}\n![]({stem}.png)\n"
    return text, not any(record.verdict in ("wrong", "crashed") for record in records)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS)
    )
    parser.add_argument("--instances", type=Path, help="the folder of public instances")
    parser.add_argument("--earlier", type=Path, help="a checkout of release ad40483, to compare with")
    parser.add_argument("--results", type=Path, default=Path("results"), help="delete it to start afresh")
    arguments = parser.parse_args()
    results, sound = arguments.results, True
    results.mkdir(parents=True, exist_ok=True)
    report = [f"# Figures\n\n{machine()}\n"]
    for name in arguments.only:
        started = time.perf_counter()
        if name in SUITES:
            text, right = run_suite(name, arguments.instances, results)
            sound &= right
        else:
            generated = name in PUBLIC and not arguments.instances
            kept = results / f"{name}{'-generated' * generated}.txt"
            if not kept.exists():
                folders = arguments.instances, arguments.earlier, results
                text = import_time() if name == "import" else script(name, *folders)
                kept.write_text(text)
            text = kept.read_text()
        report.append(f"## {name}\n\n{text}")
        print(f"{report[-1]}\n{name} took {time.perf_counter() - started:.0f} s\n", flush=True)
        (results / "figures.md").write_text("\n".join(report))
    return int(not sound)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except mc.Error as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted; the same command goes on from here.")
