"""Our time over that of the same callback program written by hand, at the vendor's default parameters.

A time is the processor's, from the arrays to the optimum on one thread. It is the least of the repeats,
summed over the seeds, which vary both the instance and the solver's own seed.
"""

import argparse
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import by_hand
import numpy as np

import mipcallbacks as mc

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from benders import Facilities
from tsp import Tsp, random_cities

#: The program by hand and through mipcallbacks. Each gives the objective and the nodes.
Sides = tuple[Callable[[], tuple[float, int]], Callable[[], tuple[float, int]]]
MISSED = 3


def layered(model: mc.Model, backend: str, seed: int, **callbacks: Callable) -> tuple[float, int]:
    result = mc.solve(model, backend, threads=1, seed=seed, **callbacks)
    return result.objective, result.nodes


def as_lazy(separate: by_hand.Separator) -> Callable:
    return lambda node: [mc.Cut(indices, values, ub=most) for indices, values, most in separate(node.x)]


def with_lazy(model: mc.Model, separate: by_hand.Separator, backend: str, seed: int) -> Sides:
    return (
        lambda: getattr(by_hand, backend)(model, separate, seed),
        lambda: layered(model, backend, seed, lazy=as_lazy(separate)),
    )


def subtours(backend: str, seed: int) -> Sides:
    tsp = Tsp(random_cities(60 if backend in ("gurobi", "xpress") else 45, seed))

    def separate(x: np.ndarray) -> list[by_hand.Row]:
        return [(edges, np.ones(len(edges)), most) for edges, most in tsp.subtours(x)]

    return with_lazy(tsp.model, separate, backend, seed)


def idle(backend: str, seed: int) -> Sides:
    """A job shop in the disjunctive form, and a lazy callback that never returns a row."""
    jobs, machines = (5, 4) if backend == "scip" else (8, 7)
    rng = np.random.default_rng(seed)
    times, start = rng.integers(1, 100, (jobs, machines)), np.arange(jobs * machines).reshape(jobs, machines)
    pairs = [(m, *two) for m in range(machines) for two in itertools.combinations(range(jobs), 2)]
    end, horizon = start.size, times.sum()
    model = mc.Model(np.arange(end + 1) == end)
    for j in range(jobs):
        order = rng.permutation(machines)
        for m, later in zip(order, [*start[j, order[1:]], end]):
            model.add_rows({later: 1, start[j, m]: -1}, lb=times[j, m])
    for first, (m, i, j) in zip(model.add_variables(len(pairs), ub=1, integer=True), pairs):
        model.add_rows({start[j, m]: 1, start[i, m]: -1, first: -horizon}, lb=times[i, m] - horizon)
        model.add_rows({start[i, m]: 1, start[j, m]: -1, first: horizon}, lb=times[j, m])
    return with_lazy(model, lambda x: [], backend, seed)


def benders(backend: str, seed: int) -> Sides:
    problem = Facilities(18, 50, seed)
    n, master, transport = problem.sites, problem.master(), problem.transport()

    def separator(subproblem: Callable[[np.ndarray], tuple[bool, np.ndarray]]) -> by_hand.Separator:
        """For the capacities, `subproblem` gives whether it is feasible, and its duals or certificate."""

        def separate(x: np.ndarray) -> list[by_hand.Row]:
            feasible, y = subproblem(problem.capacity * x[:n].round())
            values, most = np.append(y[:n] * problem.capacity, -1.0 * feasible), -y[n:] @ problem.demand
            return [(np.arange(n + 1), values, most)] if values @ x > most + 1e-7 * (1 + abs(x[n])) else []

        return separate

    def on_gurobi() -> tuple[float, int]:
        def subproblem(capacities: np.ndarray) -> tuple[bool, np.ndarray]:
            lp.setAttr("RHS", rows[:n], capacities.tolist())
            lp.optimize()
            feasible = lp.Status == 2
            return feasible, np.array(lp.getAttr("Pi", rows)) if feasible else -np.array(lp.FarkasDual)

        with by_hand.gurobi_env(seed) as env:
            lp, _, rows = by_hand.gurobi_model(transport, env)
            with lp:
                lp.Params.InfUnbdInfo = 1
                return by_hand.gurobi(master, separator(subproblem), seed, env)

    def on_cplex() -> tuple[float, int]:
        def subproblem(capacities: np.ndarray) -> tuple[bool, np.ndarray]:
            lp.linear_constraints.set_rhs(list(enumerate(capacities.tolist())))
            lp.solve()
            found = lp.solution
            feasible = found.get_status() == found.status.optimal
            return feasible, np.array(
                found.get_dual_values() if feasible else found.advanced.dual_farkas()[0]
            )

        with by_hand.cplex_model(transport, seed) as lp:
            lp.parameters.preprocessing.presolve.set(0)  # or there is no certificate
            return by_hand.cplex(master, separator(subproblem), seed)

    def ours() -> tuple[float, int]:
        def subproblem(capacities: np.ndarray) -> tuple[bool, np.ndarray]:
            lp.set_row_bounds(ub=np.append(capacities, problem.demand))
            found = lp.solve()
            return (True, found.duals) if found.status == "optimal" else (False, found.farkas)

        with mc.LP(transport, backend) as lp:
            return layered(master, backend, seed, lazy=as_lazy(separator(subproblem)))

    return {"gurobi": on_gurobi, "cplex": on_cplex}[backend], ours


def branching(backend: str, seed: int) -> Sides:
    """A knapsack with five rows, and a branch on its most fractional variable."""
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 1000, (5, 30))
    costs = -(A.mean(axis=0) + rng.uniform(0, 500, 30)).round()
    model = mc.Model(costs, A, row_ub=A.sum(axis=1) // 2, ub=1, integer=True)

    def choose(x: np.ndarray) -> int | None:
        distances = np.abs(x - x.round())
        j = int(distances.argmax())
        return j if distances[j] > 1e-6 else None

    def branch(node: mc.Node) -> list[mc.Child] | None:
        j = choose(node.x)
        return None if j is None else [mc.Child(ub={j: 0}), mc.Child(lb={j: 1})]

    return (
        lambda: by_hand.cplex_branching(model, choose, seed),
        lambda: layered(model, backend, seed, branch=branch),
    )


#: Each program, its title, and the ratio that each backend should stay within.
PROGRAMS = {
    "subtours": (subtours, "Subtours", {"gurobi": 1.15, "cplex": 1.15, "scip": 1.15, "xpress": 1.2}),
    "benders": (benders, "Benders", {"gurobi": 1.2, "cplex": 1.2}),
    "idle": (idle, "Job shop, idle lazy callback", {"gurobi": 1.1, "cplex": 1.1, "scip": 1.1}),
    "branching": (branching, "Most-fractional branching", {"cplex": 1.3}),
}


def timed(runs: list[tuple[Callable, ...]], repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """The total seconds and nodes of each side."""
    for side in runs[0]:
        side()  # imports
    seconds, values, nodes = np.full((3, len(runs), len(runs[0])), np.inf)
    for k, sides in enumerate(runs):
        for s, side in list(enumerate(sides)) * repeats:
            started = time.process_time()
            values[k, s], nodes[k, s] = side()
            seconds[k, s] = min(seconds[k, s], time.process_time() - started)
    if not np.allclose(values[:, 0], values[:, -1], rtol=2e-4):
        raise SystemExit(f"the two sides disagree: {values}")
    return seconds.sum(axis=0), nodes.sum(axis=0)


def row(title: str, backend: str, seconds: np.ndarray, nodes: np.ndarray, target: float) -> bool:
    """Print a row of the table, and tell whether the target is met."""
    ratio = seconds[1] / seconds[0]
    cells = f"{seconds[1]:.2f} / {seconds[0]:.2f}", f"{nodes[1]:.0f} / {nodes[0]:.0f}", f"{ratio:.2f}", target
    print("|", " | ".join(map(str, (title, backend, *cells))), "|", flush=True)
    return bool(ratio <= target)


def outer_tree(seeds: int, repeats: int, earlier: Path | None) -> tuple[float, ...]:
    """The seconds and nodes of branching on Gurobi, for this version or the one in the folder `earlier`."""
    if earlier is None:
        seconds, nodes = timed([branching("gurobi", seed)[1:] for seed in range(seeds)], repeats)
        return float(seconds[0]), float(nodes[0])
    code = f"import by_hand_ratios; print(*by_hand_ratios.outer_tree({seeds}, {repeats}, None))"
    env = os.environ | {"PYTHONPATH": str(earlier.resolve())}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent, env=env)
    return tuple(map(float, printed.split()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PROGRAMS, "outer"], default=[*PROGRAMS, "outer"])
    parser.add_argument("--backends", nargs="+", default=["gurobi", "cplex", "scip", "xpress"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--earlier", type=Path, help="a checkout to compare the outer tree with")
    given, met = parser.parse_args(), True
    print(
        "| Program | Backend | Seconds, ours / theirs | Nodes | Ratio | Target |\n|---|---|---|---|---|---|"
    )
    for name, (program, title, targets) in PROGRAMS.items():
        for backend, target in targets.items():
            if name in given.only and backend in given.backends:
                runs = [program(backend, seed) for seed in range(given.seeds)]
                met &= row(title, backend, *timed(runs, given.repeats), target)
    if "outer" in given.only and "gurobi" in given.backends:
        title, now = "Most-fractional branching, outer tree", outer_tree(given.seeds, given.repeats, None)
        if given.earlier is None:
            print(f"| {title} | gurobi | {now[0]:.2f} | {now[1]:.0f} | | |")
        else:
            before = outer_tree(given.seeds, given.repeats, given.earlier)
            met &= row(f"{title}, against the earlier version", "gurobi", *np.transpose([before, now]), 0.5)
    return 0 if met else MISSED


if __name__ == "__main__":
    sys.exit(main())
