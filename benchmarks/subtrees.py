"""One hard LPCC on one thread, and split over two Dask workers of one thread each."""

import argparse
import csv
import json
import statistics
from pathlib import Path

from distributed import Client, LocalCluster

import mipcallbacks as mc
from mipcallbacks.bench import shifted_mean
from mipcallbacks.lpcc.generators import random_lpcc


def models(folder: Path | None) -> dict[str, mc.Model]:
    if folder is None:
        return {f"seed {seed}": random_lpcc(m=200, rank=120, seed=seed) for seed in range(3)}
    with open(folder / "expected.csv", newline="") as stream:
        return {
            row["file"]: mc.read(folder / row["file"])
            for row in csv.DictReader(stream)
            if row["tier"] == "hard"
        }


def compare(name: str, model: mc.Model, client: Client, time_limit: float) -> list[tuple[str, float, float]]:
    """The status, seconds and gap of the serial solve and of the split one, which check each other."""
    pair = [mc.solve(model, threads=1, time_limit=time_limit, executor=each) for each in (None, client)]
    for one, other in (pair, pair[::-1]):
        if one.status == "interrupted":
            raise KeyboardInterrupt
        if one.x is not None and other.bound > one.objective + 3e-4 * max(1, abs(one.objective)):
            raise SystemExit(f"the two solves disagree on {name}")
    return [(str(result.status), result.time, result.gap) for result in pair]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="its tier 'hard' replaces the generated instances")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--record", type=Path, help="a JSON file that keeps finished instances, to resume")
    arguments = parser.parse_args()
    record, pairs = arguments.record, []
    kept = json.loads(record.read_text()) if record and record.exists() else {}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        mc.solve_many([random_lpcc(m=10, k=3, rank=3)] * 4, client)  # the workers load their solvers
        print("| Instance | Serial | Two workers |\n|---|---|---|")
        for name, model in models(arguments.folder).items():
            key = f"{name}, {arguments.time_limit:g} s"
            if key not in kept:
                kept[key] = compare(name, model, client, arguments.time_limit)
                if record:
                    record.write_text(json.dumps(kept, indent=1))
            pairs.append(kept[key])
            cells = " | ".join(f"{status}, {seconds:.1f} s, {gap:.1%}" for status, seconds, gap in kept[key])
            print(f"| {name} | {cells} |", flush=True)
    solved = [sum(status == "optimal" for status, *_ in side) for side in zip(*pairs)]
    decided = [pair for pair in pairs if any(status == "optimal" for status, *_ in pair)]
    serial, split = (shifted_mean(pair[k][1] for pair in decided) for k in (0, 1))
    print(f"\nSolved {solved[0]} and {solved[1]} of {len(pairs)}. On the {len(decided)} that either solves:")
    print(f"{serial:.2f} s and {split:.2f} s in shifted geometric mean, a speed-up of {serial / split:.2f}.")
    if rest := [pair for pair in pairs if pair not in decided]:
        serial, split = (statistics.median(pair[k][2] for pair in rest) for k in (0, 1))
        print(f"On the other {len(rest)}, the median gap is {serial:.1%} and {split:.1%}.")


if __name__ == "__main__":
    main()
