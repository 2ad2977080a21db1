"""One hard LPCC on one thread, and split over two Dask workers of one thread each."""

import argparse
import csv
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="its tier 'hard' replaces the generated instances")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    settings, pairs = {"threads": 1, "time_limit": arguments.time_limit}, []
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        mc.solve_many([random_lpcc(m=10, k=3, rank=3)] * 4, client)  # the workers load their solvers
        print("| Instance | Serial | Two workers |\n|---|---|---|")
        for name, model in models(arguments.folder).items():
            serial, split = (mc.solve(model, executor=executor, **settings) for executor in (None, client))
            for one, other in ((serial, split), (split, serial)):
                if one.x is not None and other.bound > one.objective + 3e-4 * max(1, abs(one.objective)):
                    raise SystemExit(f"the two solves disagree on {name}")
            print(
                f"| {name} | {serial.status}, {serial.time:.1f} s | {split.status}, {split.time:.1f} s |",
                flush=True,
            )
            pairs.append((serial, split))
    solved = [sum(result.status == "optimal" for result in side) for side in zip(*pairs)]
    decided = [pair for pair in pairs if any(result.status == "optimal" for result in pair)]
    serial, split = (shifted_mean(pair[k].time for pair in decided) for k in (0, 1))
    print(f"\nSolved {solved[0]} and {solved[1]} of {len(pairs)}. On the {len(decided)} that either solves:")
    print(f"{serial:.2f} s and {split:.2f} s in shifted geometric mean, a speed-up of {serial / split:.2f}.")


if __name__ == "__main__":
    main()
