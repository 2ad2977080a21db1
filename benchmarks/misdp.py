"""Mixed-integer SDPs beside an earlier checkout, and second-order cones beside the solvers' own searches.

The folder holds ``misdp-more`` (files, ``expected.csv``, and SCIP-SDP's times in ``peer.csv``). All runs
take one thread. Means are geometric and shifted by 1 s; an unfinished run counts as the limit.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from tables import table

import mipcallbacks as mc
from mipcallbacks.bench import shifted_mean

MISSED = 3
LIMIT, SPEED_UP, CONES, NOISE = 20, 2, 1.3, 1.1
NO_OPTIMUM = "powerflow_30_1.dat-s"
LATTICES = [(3, 3), (3, 4), (4, 3), (3, 5), (4, 4), (5, 3)]
#: The block's order, binaries, continuous variables and alpha.
RANDOM = [
    (30, 30, 30, 1),
    (60, 30, 30, 1),
    (30, 60, 30, 1),
    (30, 30, 60, 1),
    (30, 30, 30, 10),
    (60, 60, 60, 1),
]


def timed(model: mc.Model, backend: str, method: str = "auto") -> dict:
    started = time.perf_counter()
    result = mc.solve(model, backend, method=method, threads=1, time_limit=LIMIT)
    seconds = min(time.perf_counter() - started, LIMIT)
    return {"seconds": seconds, "solved": result.status == "optimal", "objective": result.objective}


def run_one(what: list) -> None:
    """Time the models that `what` names, with the package that this process has imported."""
    backend, kind, *arguments = what
    if kind == "file":
        models = [mc.read(*arguments)]
    elif kind == "truss":
        models = [mc.misdp.generators.lattice_truss(*arguments)]
    else:
        models = [mc.misdp.generators.random_misdp(*arguments, seed=seed) for seed in range(3)]
    timed(mc.misdp.generators.random_misdp(4, 4, 2, alpha=3), backend)  # imports
    print(json.dumps([timed(model, backend) for model in models]))


def in_checkout(root: Path, *what: object) -> list[dict]:
    command = [sys.executable, __file__, "--run", json.dumps(what)]
    environment = os.environ | {"PYTHONPATH": str(root.resolve())}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def mean(runs: list[dict], shift: float = 1) -> float:
    return shifted_mean((run["seconds"] for run in runs), shift)


def require_same(name: str, run: dict, optimum: float) -> None:
    if run["solved"] and abs(run["objective"] - optimum) > 3e-4 * max(abs(optimum), 0.01):
        raise SystemExit(f"{name}: {run['objective']}, but the optimum is {optimum}")


def public_files(folder: Path, roots: list[Path]) -> bool:
    peer = {row["file"]: float(row["peer_seconds"]) for row in table(folder / "peer.csv")}
    rows = [row for row in table(folder / "expected.csv") if row["tier"] == "bench"]
    earlier = " Earlier |" * (len(roots) - 1)
    print(f"| On SCIP | Seconds |{earlier} SCIP-SDP |\n|---|---|{'---|' * len(roots)}")
    sides: list[list[dict]] = [[] for _ in roots]
    for row in rows:
        for runs, root in zip(sides, roots):
            runs += in_checkout(root, "scip", "file", str(folder / row["file"]))
        require_same(row["file"], sides[0][-1], float(row["objective"]))
        cells = " | ".join(f"{runs[-1]['seconds']:.2f}" for runs in sides)
        print(f"| `{row['file']}` | {cells} | {peer[row['file']]:.2f} |", flush=True)
    cells = " | ".join(f"{mean(runs):.2f}" for runs in sides)
    print(f"| Mean | {cells} | {shifted_mean((peer[row['file']] for row in rows), 1):.2f} |\n")
    met = all(run["solved"] for run in sides[0])
    for runs in sides[1:]:
        print(f"Speed-up: {mean(runs) / mean(sides[0]):.2f}, for a target of {SPEED_UP}.")
        met &= mean(runs) >= SPEED_UP * mean(sides[0])
    if (folder / NO_OPTIMUM).exists():
        (run,) = in_checkout(roots[0], "scip", "file", str(folder / NO_OPTIMUM))
        proof = "proved optimal" if run["solved"] else "not proved optimal"
        print(f"`{NO_OPTIMUM}`: {run['objective']} after {run['seconds']:.2f} s, {proof}.")
        met &= run["objective"] is not None
    return met


def generated(roots: list[Path]) -> bool:
    print("| With `auto`, no shift | Seconds | Earlier | Ratio |\n|---|---|---|---|")
    met = True
    for title, kind, settings in (("Trusses", "truss", LATTICES), ("Random", "random", RANDOM)):
        ours, theirs = [], []
        for arguments in settings:
            ours += in_checkout(roots[0], "auto", kind, *arguments)
            theirs += in_checkout(roots[1], "auto", kind, *arguments)
        ratio = mean(ours, 0) / mean(theirs, 0)
        print(f"| {title} | {mean(ours, 0):.3f} | {mean(theirs, 0):.3f} | {ratio:.2f} |", flush=True)
        met &= ratio <= NOISE
    return met


def cones(backends: list[str], seeds: list[int]) -> bool:
    from conic_families import FAMILIES

    models = [(family.__name__, family(size, seed)) for family, size in FAMILIES.items() for seed in seeds]
    print("| Cones alone | `auto` | `callbacks` | `native` | `auto` over the better of each |")
    print("|---|---|---|---|---|")
    met = True
    for backend in backends:
        sides: dict[str, list[dict]] = {"auto": [], "callbacks": [], "native": []}
        try:
            timed(models[0][1], backend, "callbacks")  # imports
            for name, model in models:
                for method, runs in sides.items():
                    runs.append(timed(model, backend, method))
                if sides["callbacks"][-1]["solved"]:
                    require_same(name, sides["auto"][-1], sides["callbacks"][-1]["objective"])
        except mc.BackendError as error:
            print(f"| `{backend}` | {error} | | | |")
            continue
        better = [
            min(pair, key=lambda run: run["seconds"]) for pair in zip(sides["callbacks"], sides["native"])
        ]
        ratio = mean(sides["auto"]) / mean(better)
        cells = " | ".join(f"{mean(runs):.3f}" for runs in sides.values())
        print(f"| `{backend}` | {cells} | {ratio:.2f} |", flush=True)
        met &= ratio <= CONES
    return met


def main() -> int:
    parts = ("files", "generated", "cones")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--earlier", type=Path, help="a checkout to compare with; `generated` needs it")
    parser.add_argument("--parts", nargs="*", choices=parts, default=parts)
    parser.add_argument("--backends", nargs="*", default=["gurobi", "cplex", "scip"], help="for cones")
    parser.add_argument("--seeds", nargs="*", type=int, default=[0, 1], help="for cones")
    parser.add_argument("--run", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run:
        run_one(arguments.run)
        return 0
    roots = [Path(__file__).parent.parent, *([arguments.earlier] if arguments.earlier else [])]
    met = True
    if "files" in arguments.parts and arguments.folder:
        met &= public_files(arguments.folder / "misdp-more", roots)
        print()
    if "generated" in arguments.parts and arguments.earlier:
        met &= generated(roots)
        print()
    if "cones" in arguments.parts:
        met &= cones(arguments.backends, arguments.seeds)
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
