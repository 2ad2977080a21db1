"""Bilevel programs on one thread: integer followers beside MibS, linear ones beside MILPs derived by hand.

The folder holds ``bilevel-integer`` (files, ``expected.csv``, and MibS's times in ``peer.csv``) and
``bilevel-families.py``. Means are geometric and shifted by 1 s; an unfinished run counts as the limit.
"""

import argparse
import runpy
import sys
import time
from pathlib import Path

from tables import table

import mipcallbacks as mc
from mipcallbacks.bench import shifted_mean

MISSED = 3
SPEED_UP, LONGEST = 3, 15


def timed(model: mc.Model, backend: str, limit: float) -> tuple[mc.Result, float]:
    started = time.perf_counter()
    result = mc.solve(model, backend, threads=1, time_limit=limit)
    return result, min(time.perf_counter() - started, limit)


def beats(objective: float | None, bound: float, sense: str) -> bool:
    """Whether a point with this objective shows the bound to be false."""
    sign = 1 if sense == "min" else -1
    return objective is not None and sign * (bound - objective) > 3e-4 * max(1, abs(objective))


def integer_followers(folder: Path, backends: list[str]) -> bool:
    peer = {row["file"]: float(row["peer_seconds"]) for row in table(folder / "peer.csv")}
    optima = {
        row["file"]: float(row["objective"])
        for row in table(folder / "expected.csv")
        if row["tier"] == "bench"
    }
    models, met = {name: mc.read(folder / name) for name in optima}, True
    print("| Backend | Solved | Longest | Mean | MibS | Speed-up |\n|---|---|---|---|---|---|")
    for backend in backends:
        timed(min(models.values(), key=lambda model: model.A.nnz), backend, LONGEST)  # imports
        seconds, solved = {}, 0
        for name, model in models.items():
            try:
                result, seconds[name] = timed(model, backend, LONGEST if backend == "auto" else 4 * LONGEST)
            except mc.LicenceError:
                continue
            if beats(result.objective, optima[name], model.sense) or beats(
                optima[name], result.bound, model.sense
            ):
                raise SystemExit(f"{name}: {result.objective} with bound {result.bound}, not {optima[name]}")
            solved += result.status == "optimal"
        ours, theirs = shifted_mean(seconds.values(), 1), shifted_mean((peer[name] for name in seconds), 1)
        cells = f"{solved} of {len(seconds)} | {max(seconds.values()):.2f} | {ours:.3f} | {theirs:.3f}"
        print(f"| `{backend}` | {cells} | {theirs / ours:.2f} |", flush=True)
        met &= solved == len(seconds) and (backend != "auto" or theirs >= SPEED_UP * ours)
    return met


def linear_followers(path: Path, seeds: list[int], limit: float) -> bool:
    print("| Family, on SCIP | Solved, ours / by hand | Mean, ours / by hand |\n|---|---|---|")
    everything = []
    for family, sizes in runpy.run_path(str(path))["SIZES"].items():
        runs = []
        for size, seed in ((size, seed) for size in sizes for seed in seeds):
            model, by_hand = family(size, seed)
            (ours, seconds), (theirs, their_seconds) = (timed(one, "scip", limit) for one in (model, by_hand))
            if beats(theirs.objective, ours.bound, model.sense):
                raise SystemExit(f"{family.__name__}({size}, {seed}): our bound {ours.bound} is false")
            # SCIP's own search can lose the optimum of a MILP with such binaries. Its time counts even then.
            right = theirs.status == "optimal" and not beats(ours.objective, theirs.bound, model.sense)
            runs.append(((ours.status == "optimal", seconds), (right, their_seconds)))
        summarise(f"`{family.__name__}`", runs)
        everything += runs
    return summarise("All", everything)


def summarise(label: str, runs: list) -> bool:
    """Print a row of the table. True if we solve all, in a mean no longer than that by hand."""
    solved = [sum(done for done, _ in side) for side in zip(*runs)]
    ours, theirs = (shifted_mean((seconds for _, seconds in side), 1) for side in zip(*runs))
    print(f"| {label} | {solved[0]} / {solved[1]} of {len(runs)} | {ours:.2f} / {theirs:.2f} |", flush=True)
    return solved[0] == len(runs) and ours <= theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument(
        "--backends",
        nargs="*",
        default=["auto", "gurobi", "cplex", "scip", "xpress"],
        help="for integer followers",
    )
    parser.add_argument("--seeds", nargs="*", type=int, default=[1, 2, 3], help="for linear followers")
    parser.add_argument("--time-limit", type=float, default=30, help="for linear followers")
    arguments = parser.parse_args()
    if arguments.folder is None:
        print("Needs a folder of public instances.")
        return 0
    met = True
    if arguments.backends:
        met &= integer_followers(arguments.folder / "bilevel-integer", arguments.backends)
        print()
    if arguments.seeds:
        met &= linear_followers(
            arguments.folder / "bilevel-families.py", arguments.seeds, arguments.time_limit
        )
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
