"""Large quadratic models under a time limit: our best point beside that of SCIP called directly.

The folder holds ``bilinear-large``. Both run on one thread, SCIP at its defaults. A point is better if it is
so by more than the default gap; SCIP's counts even if it would fail our verification.
"""

import argparse
import math
import sys
from pathlib import Path

import pyscipopt

import mipcallbacks as mc

MISSED = 3
GAP = 1e-4
#: Of twelve instances.
LEAST_BETTER, MOST_WORSE = 7, 1


def directly(path: Path, limit: float) -> tuple[float | None, float]:
    """SCIP's best value and its bound."""
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    solver.setParam("limits/time", limit)
    solver.optimize()
    bound = solver.getDualbound()
    bound = bound if abs(bound) < solver.infinity() else math.copysign(math.inf, bound)
    return solver.getObjVal() if solver.getNSols() else None, bound


def verdict(ours: float | None, theirs: float | None, sense: str) -> str:
    if ours is None or theirs is None:
        return "equal" if ours == theirs else "worse" if ours is None else "better"
    if abs(ours - theirs) <= GAP * max(abs(theirs), 0.01):
        return "equal"
    return "better" if (ours < theirs) == (sense == "min") else "worse"


def shown(*values: float | None) -> str:
    return " / ".join("none" if value is None else f"{value:.7g}" for value in values)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--backend", default="scip")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.folder is None:
        print("Needs a folder of public instances.")
        return 0
    paths, limit = sorted((arguments.folder / "bilinear-large").glob("*.lp")), arguments.time_limit
    if not paths:
        parser.error(f"{arguments.folder / 'bilinear-large'} holds no LP file")
    print("| Instance | Sense | Point, ours / SCIP | Bound, ours / SCIP | Ours found after | Our point is |")
    print("|---|---|---|---|---|---|")
    verdicts = []
    for path in paths:
        model = mc.read(path)
        result = mc.solve(model, arguments.backend, threads=1, time_limit=limit, seed=arguments.seed)
        value, bound = directly(path, limit)
        verdicts.append(verdict(result.objective, value, model.sense))
        history = result.statistics.history
        found = next(at.time for at in history if verdict(at.incumbent, result.objective, "min") == "equal")
        cells = shown(result.objective, value), shown(result.bound, bound), f"{found:.1f} s", verdicts[-1]
        print(f"| `{path.stem}` | {model.sense} | {' | '.join(cells)} |", flush=True)
    better, worse = verdicts.count("better"), verdicts.count("worse")
    print(f"\nBetter on {better} and worse on {worse} of {len(paths)}.")
    met = 12 * better >= LEAST_BETTER * len(paths) and 12 * worse <= MOST_WORSE * len(paths)
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
