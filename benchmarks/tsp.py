"""The cost of the layer: one subtour callback through mipcallbacks, and directly on gurobipy and CPLEX.

Both sides get the same rows, cuts and parameters. A time runs from the arrays to the optimum,
and is the least of several repeats.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import mipcallbacks as mc

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from tsp import Tsp, random_cities

GAP = 0.9e-4


def layered(tsp: Tsp, backend: str) -> tuple[float, int]:
    result = mc.solve(tsp.model, backend, threads=1, lazy=tsp.lazy)
    return result.objective, result.nodes


def gurobi(tsp: Tsp) -> tuple[float, int]:
    import gurobipy as gp

    def callback(model: gp.Model, where: int) -> None:
        if where == gp.GRB.Callback.MIPSOL:
            for edges, most in tsp.subtours(np.array(model.cbGetSolution(x))):
                model.cbLazy(gp.LinExpr([1.0] * len(edges), [x[e] for e in edges.tolist()]), "<", most)

    params = {"OutputFlag": 0, "Threads": 1, "MIPGap": GAP, "MIPGapAbs": GAP / 100}
    params |= {"LazyConstraints": 1, "DualReductions": 0, "Symmetry": 0}
    with gp.Env(params=params) as env, gp.Model(env=env) as model:
        x = model.addMVar(tsp.model.num_variables, 0, 1, tsp.model.c, "B").tolist()
        model.addMConstr(tsp.model.A, x, "=", tsp.model.row_ub)
        model.optimize(callback)
        return model.ObjVal, int(model.NodeCount)


def cplex(tsp: Tsp) -> tuple[float, int]:
    from cplex import Cplex
    from cplex.callbacks import Context

    class Callback:
        def invoke(self, context: Context) -> None:
            cuts = tsp.subtours(np.array(context.get_candidate_point()))
            if cuts:
                rows = [[edges.tolist(), [1.0] * len(edges)] for edges, _ in cuts]
                context.reject_candidate(rows, "L" * len(cuts), [float(most) for _, most in cuts])

    with Cplex() as model:
        for stream in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
            stream(None)
        settings, size = model.parameters, tsp.model.num_variables
        settings.read.datacheck.set(0)
        settings.threads.set(1)
        settings.randomseed.set(0)
        settings.mip.tolerances.mipgap.set(GAP)
        settings.mip.tolerances.absmipgap.set(GAP / 100)
        settings.preprocessing.reduce.set(1)
        settings.preprocessing.symmetry.set(0)
        settings.mip.limits.auxrootthreads.set(-1)
        settings.preprocessing.reformulations.set(0)
        model.variables.add(tsp.model.c.tolist(), [0.0] * size, [1.0] * size, "B" * size)
        rows = [[row.tolist(), [1.0] * len(row)] for row in np.split(tsp.model.A.indices, tsp.size)]
        model.linear_constraints.add(rows, "E" * tsp.size, [2.0] * tsp.size)
        model.set_callback(Callback(), Context.id.candidate)
        model.solve()
        return model.solution.get_objective_value(), model.solution.progress.get_num_nodes_processed()


def compare(backend: str, cities: int, seeds: int, repeats: int) -> str:
    """One line with the total time and nodes of both sides."""
    sides = {"gurobi": gurobi, "cplex": cplex}[backend], lambda tsp: layered(tsp, backend)
    seconds, nodes, values = np.full((2, seeds), np.inf), np.zeros((2, seeds), int), np.zeros((2, seeds))
    for seed in range(seeds):
        tsp = Tsp(random_cities(cities, seed))
        for side in [1, 0] * repeats:
            started = time.perf_counter()
            values[side, seed], nodes[side, seed] = sides[side](tsp)
            seconds[side, seed] = min(seconds[side, seed], time.perf_counter() - started)
    if not np.allclose(*values, rtol=2e-4):
        raise SystemExit(f"the two sides disagree on {backend}: {values}")
    (direct, ours), counts = seconds.sum(axis=1), nodes.sum(axis=1)
    return (
        f"{backend}, {cities} cities, {seeds} seeds: direct {direct:.3f} s, {counts[0]} nodes; "
        f"mipcallbacks {ours:.3f} s, {counts[1]} nodes; ratio {ours / direct:.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--gurobi", type=int, default=60, metavar="CITIES", help="0 leaves it out")
    parser.add_argument("--cplex", type=int, default=45, metavar="CITIES", help="0 leaves it out")
    arguments = parser.parse_args()
    for backend in ("gurobi", "cplex"):
        if cities := getattr(arguments, backend):
            print(compare(backend, cities, arguments.seeds, arguments.repeats), flush=True)


if __name__ == "__main__":
    main()
