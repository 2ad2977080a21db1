"""One model on one core, with ``threads=2``, and with two Dask workers of one thread each.

Everything is held to two cores, so with Dask the caller, who searches too, shares them with the workers.
"""

import argparse
import json
import os
import statistics
import sys
import time
from pathlib import Path

from distributed import Client, LocalCluster

import mipcallbacks as mc
from mipcallbacks.bilinear.generators import box_qp, pooling
from mipcallbacks.lpcc.generators import random_bilevel_qp, random_lpcc
from mipcallbacks.misdp.generators import lattice_truss, random_misdp
from mipcallbacks.multiplicative.generators import pml

MISSED = 3
#: The targets: speed-ups of solves that take over `LONG` seconds serially, and the slowdown of short ones.
LONG, THREADS, DASK, SLOWDOWN = 10, 1.5, 1.4, 1.1
WAYS = ("serial", "threads", "dask")


def long_models(folder: Path | None) -> dict[str, tuple[mc.Model, dict[str, str]]]:
    """By name, each with its arguments of `solve`."""
    models = {
        "Random MISDP, 50 binaries": (random_misdp(30, 50, 50, alpha=10, seed=2), {}),
        "Product of 23 factors": (pml(50, 30, 23), {}),
        "Random LPCC, 300 pairs": (random_lpcc(m=300, rank=200), {}),
    }
    files = {
        "Inverse QP `sizes150_20c`": ("lpcc/sizes150_20c_lpcc.txt.gz", {}),
        "Blending `blend721`, on SCIP": ("bilinear-large/blend721.lp", {"backend": "scip"}),
        "Packing `carton7`, on SCIP": ("bilinear-large/carton7.lp", {"backend": "scip"}),
    }
    return models | {name: (mc.read(folder / path), how) for name, (path, how) in files.items() if folder}


def short_models() -> list[mc.Model]:
    """From a hundredth of a second to about two, and so on both sides of the moment when workers start."""
    return [
        *(random_lpcc(m=m, rank=rank) for m, rank in ((100, 30), (150, 100), (200, 30))),
        random_bilevel_qp(),
        *(pml(30, 20, p) for p in (4, 8, 12)),
        random_misdp(alpha=10),
        lattice_truss(3, 4),
        box_qp(30),
        pooling(),
    ]


def timed(model: mc.Model, how: dict[str, str], way: str, client: Client, limit: float) -> dict:
    arguments = {"threads": 2 if way == "threads" else 1, "executor": client if way == "dask" else None}
    started = time.perf_counter()
    result = mc.solve(model, time_limit=limit, **how, **arguments)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    seconds = time.perf_counter() - started
    return {
        "seconds": seconds,
        "status": str(result.status),
        "value": result.objective,
        "nodes": result.nodes,
    }


def check(name: str, runs: list[dict]) -> None:
    values = [run["value"] for run in runs if run["status"] == "optimal"]
    if values and max(values) - min(values) > 3e-4 * max(1, abs(values[0])):
        raise SystemExit(f"the solves disagree on {name}: {values}")


def long_solves(arguments: argparse.Namespace, client: Client) -> bool:
    record, gains = arguments.record, []
    kept = json.loads(record.read_text()) if record and record.exists() else {}
    print("| Model | Seconds, serial / `threads=2` / Dask | Nodes | Speed-ups |\n|---|---|---|---|")
    for name, (model, how) in long_models(arguments.folder).items():
        if not any(word in name for word in arguments.only):
            continue
        for way in WAYS:
            if f"{name}, {way}" not in kept:
                kept[f"{name}, {way}"] = timed(model, how, way, client, arguments.time_limit)
                if record:
                    record.write_text(json.dumps(kept, indent=1))
        runs = [kept[f"{name}, {way}"] for way in WAYS]
        check(name, runs)
        seconds = " / ".join(
            f"{run['seconds']:.1f}" + " (unsolved)" * (run["status"] != "optimal") for run in runs
        )
        nodes = " / ".join(f"{run['nodes']:,}" for run in runs)
        gain = [runs[0]["seconds"] / run["seconds"] for run in runs[1:]]
        print(f"| {name} | {seconds} | {nodes} | {gain[0]:.2f} / {gain[1]:.2f} |", flush=True)
        gains += [gain] * (runs[0]["seconds"] > LONG)
    if not gains:
        print(f"\nNo model takes over {LONG} s serially.")
        return False
    threads, dask = map(statistics.geometric_mean, zip(*gains))
    print(
        f"\nOn the {len(gains)} that take over {LONG} s serially, the geometric mean of the speed-ups is "
        f"{threads:.2f} with `threads=2` (target {THREADS}) and {dask:.2f} on Dask (target {DASK})."
    )
    return threads >= THREADS and dask >= DASK


def short_solves(client: Client, repeats: int) -> bool:
    times = []
    for model in short_models():
        rounds = [[timed(model, {}, way, client, 60) for way in WAYS] for _ in range(repeats)]
        check(repr(model), [run for runs in rounds for run in runs])
        times.append([min(run["seconds"] for run in runs) for runs in zip(*rounds)])
    ratios = [[row[k] / row[0] for row in times] for k in (1, 2)]
    threads, dask = map(statistics.geometric_mean, ratios)
    print(
        f"{len(times)} short solves, of {min(times)[0]:.2f} to {max(times)[0]:.1f} s, take {threads:.2f} "
        f"times as long with `threads=2` and {dask:.2f} times on Dask (target {SLOWDOWN}), in geometric "
        f"mean. The worst ratios are {max(ratios[0]):.2f} and {max(ratios[1]):.2f}."
    )
    return max(threads, dask) <= SLOWDOWN


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="the root of the public instances, to add some of them")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument(
        "--only", nargs="*", default=[""], help="the long models with these words in their names"
    )
    parser.add_argument("--repeats", type=int, default=3, help="of each short solve, whose least time counts")
    parser.add_argument("--record", type=Path, help="a JSON file that keeps finished long solves, to resume")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        mc.solve_many([random_lpcc(m=10, k=3, rank=3)] * 4, client)  # the workers load their solvers
        met = not arguments.only or long_solves(arguments, client)
        met &= not arguments.repeats or short_solves(client, arguments.repeats)
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
