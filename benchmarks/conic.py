"""Mixed-integer programs with exponential cones on one thread, beside Pajarito's published times.

The folder holds ``conic``: CBF files, ``expected.csv``, and Pajarito's times on eight threads of another
machine in ``peer.csv``. Means are geometric and shifted by 1 s; an unfinished run counts as the limit.
"""

import argparse
import sys
import time
from pathlib import Path

from tables import table

import mipcallbacks as mc
from mipcallbacks.bench import shifted_mean

MISSED = 3
LONGEST = 30


def run(folder: Path, row: dict[str, str], backend: str, limit: float) -> tuple[mc.Result, float]:
    """Solve a file, and stop if the point or the bound lies on the wrong side of its optimum."""
    model, optimum = mc.read(folder / row["file"]), float(row["objective"])
    started = time.perf_counter()
    result = mc.solve(model, backend, threads=1, time_limit=limit)
    seconds = min(time.perf_counter() - started, limit)
    sign, slack = 1 if model.sense == "min" else -1, 3e-4 * max(1, abs(optimum))
    better = result.objective is not None and sign * (optimum - result.objective) > slack
    if better or sign * (result.bound - optimum) > slack:
        raise SystemExit(f"{row['file']}: {result.objective} with bound {result.bound}, not {optimum}")
    return result, seconds


def bench(folder: Path, rows: list[dict[str, str]], peer: dict[str, float], backends: list[str]) -> bool:
    """True if `auto` solves every file, in a mean below the peer's."""
    met = True
    print("| Backend | Solved | Longest | Mean | Pajarito | Speed-up |\n|---|---|---|---|---|---|")
    for backend in backends:
        run(folder, min(rows, key=lambda row: peer[row["file"]]), backend, LONGEST)  # imports
        seconds, solved = {}, 0
        for row in rows:
            try:
                result, seconds[row["file"]] = run(folder, row, backend, LONGEST)
            except mc.LicenceError:
                continue
            solved += result.status == "optimal"
        ours, theirs = shifted_mean(seconds.values(), 1), shifted_mean((peer[name] for name in seconds), 1)
        cells = f"{solved} of {len(seconds)} | {max(seconds.values()):.2f} | {ours:.3f} | {theirs:.3f}"
        print(f"| `{backend}` | {cells} | {theirs / ours:.2f} |", flush=True)
        met &= backend != "auto" or (solved == len(rows) and ours < theirs)
    return met


def hard(folder: Path, rows: list[dict[str, str]], peer: dict[str, float], limit: float) -> None:
    print("| Hard file | Backend | Status | Gap | Seconds | Pajarito |\n|---|---|---|---|---|---|")
    for row in rows:
        result, seconds = run(folder, row, "auto", limit)
        cells = f"{result.status} | {result.gap:.2%} | {seconds:.1f} | {peer[row['file']]:.1f}"
        print(f"| `{row['file'].partition('.')[0]}` | {result.backend} | {cells} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--backends", nargs="*", default=["auto", "scip"], help="for the bench files")
    parser.add_argument("--hard-limit", type=float, default=120, help="0 leaves the hard files out")
    arguments = parser.parse_args()
    if arguments.folder is None:
        print("Needs a folder of public instances.")
        return 0
    folder = arguments.folder / "conic"
    peer = {row["file"]: float(row["peer_seconds"]) for row in table(folder / "peer.csv")}
    rows = table(folder / "expected.csv")
    met = bench(folder, [row for row in rows if row["tier"] == "bench"], peer, arguments.backends)
    if arguments.hard_limit:
        print()
        hard(folder, [row for row in rows if row["tier"] == "hard"], peer, arguments.hard_limit)
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
