"""The inverse QPs of Yu, Mitchell and Pang on one thread, beside SOS1 constraints in a solver's own search.

The peer is the first solver whose licence admits the instance. It gets as long as `auto` took, and the table
shows the gap that it has left by then. Without a folder, smaller instances are generated.
"""

import argparse
import sys
from pathlib import Path

from tables import table

import mipcallbacks as mc
from mipcallbacks.lpcc.generators import random_inverse_qp

MISSED = 3
LIMIT, SOLVED = 60, 11 / 14


def instances(folder: Path | None) -> dict[str, tuple[mc.Model, float | None]]:
    """Each model, with its published optimum if it has one."""
    if folder is None:
        sizes = (60, 45), (80, 60), (100, 12), (200, 5)
        return {model.name: (model, None) for model in (random_inverse_qp(m, n) for m, n in sizes)}
    rows = table(folder / "lpcc" / "expected.csv")
    return {
        row["file"].removesuffix("_lpcc.txt.gz"): (
            mc.read(folder / "lpcc" / row["file"]),
            float(row["objective"]),
        )
        for row in rows
        if row["file"].startswith("sizes")
    }


def check(name: str, result: mc.Result, optimum: float) -> None:
    """Stop if the point or the bound lies on the wrong side of the optimum."""
    slack = 1e-5 * optimum
    if result.bound > optimum + slack or (
        result.objective is not None and result.objective < optimum - slack
    ):
        raise SystemExit(f"{name}: {result.objective}, bound {result.bound}, but the optimum is {optimum}")


def gap(result: mc.Result) -> str:
    return "no point" if result.objective is None else f"{100 * result.gap:.1f} %"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="holds the subfolder lpcc")
    parser.add_argument("--no-peer", action="store_true", help="run only `auto`")
    arguments = parser.parse_args()
    models, solved, matched = instances(arguments.folder), 0, 0
    print("| Instance | Seconds | Nodes | Gap | Peer | Its gap by then |\n|---|---|---|---|---|---|")
    for name, (model, optimum) in models.items():
        ours = mc.solve(model, threads=1, time_limit=LIMIT)
        results, theirs = [ours], ["", ""]
        if not arguments.no_peer:
            peer = mc.solve(model, method="native", threads=1, time_limit=ours.time)
            results, theirs = [ours, peer], [peer.backend, gap(peer)]
            matched += peer.status == "optimal"
        for result in results if optimum is not None else []:
            check(name, result, optimum)
        solved += ours.status == "optimal"
        print(
            "|", " | ".join([name, f"{ours.time:.1f}", str(ours.nodes), gap(ours), *theirs]), "|", flush=True
        )
    print(
        f"\n`auto` solves {solved} of {len(models)} within {LIMIT} s; the target is 11 of the 14 public ones."
    )
    if not arguments.no_peer:
        print(f"In the same time, the peer solves {matched}.")
    return 0 if solved / len(models) >= SOLVED else MISSED


if __name__ == "__main__":
    sys.exit(main())
