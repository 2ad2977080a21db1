"""Capacitated vehicle routing by capacity cuts, on any backend.

One function separates both integer and fractional points, so it is passed as ``lazy`` and as ``user_cuts``.

Run ``python examples/routing.py --backend scip``.
"""

import argparse
import math

import numpy as np
import scipy.sparse as sp

import mipcallbacks as mc


class Routing:
    """Place 0 is the depot. Each edge ``(tails[e], heads[e])`` has a variable: how often it is driven."""

    def __init__(self, customers: int, capacity: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.size, self.capacity = customers + 1, capacity
        self.places = np.vstack([[50, 50], rng.uniform(0, 100, (customers, 2))])
        self.demand = np.append(0, rng.integers(1, 10, customers))
        self.tails, self.heads = np.triu_indices(self.size, 1)
        lengths = np.linalg.norm(self.places[self.tails] - self.places[self.heads], axis=1)
        ends, edges = np.append(self.tails, self.heads), np.tile(np.arange(len(lengths)), 2)
        degrees = sp.csr_array((np.ones(len(ends)), (ends, edges)))[1:]
        # A vehicle that serves one customer drives the same edge twice.
        self.model = mc.Model(lengths, degrees, 2, 2, ub=np.where(self.tails == 0, 2, 1), integer=True)

    def capacity_cuts(self, node: mc.Node) -> list[mc.Cut]:
        """A set of customers that needs k vehicles has at most ``len(set) - k`` edges inside.

        Sets grow from each customer by the one most strongly tied to them. At an integer point that follows
        the routes, and so finds every overloaded route and every cycle that misses the depot.
        """
        weights = np.zeros((self.size, self.size))
        weights[self.tails, self.heads] = weights[self.heads, self.tails] = node.x
        weights[0] = weights[:, 0] = 0
        cuts = {}
        for customer in range(1, self.size):
            inside, ties = np.zeros(self.size, dtype=bool), np.zeros(self.size)
            used, load, worst, found = 0.0, 0, 0.01, None
            while True:
                inside[customer], used, load = True, used + ties[customer], load + self.demand[customer]
                most = inside.sum() - math.ceil(load / self.capacity)
                if used - most > worst:
                    worst, found = used - most, (inside.copy(), most)
                ties = np.where(inside, 0, ties + weights[customer])
                customer = ties.argmax()
                if ties[customer] < 1e-6:
                    break
            if found is not None:
                members, most = found
                cuts[members.tobytes()] = mc.Cut(members[self.tails] & members[self.heads], ub=most)
        return list(cuts.values())

    def solve(self, backend: str = "auto", **options: object) -> mc.Result:
        return mc.solve(self.model, backend, lazy=self.capacity_cuts, user_cuts=self.capacity_cuts, **options)

    def whole(self) -> mc.Model:
        """The same problem as one MILP: for each arc, whether it is driven, and then the load on it."""
        tails, heads = np.nonzero(~np.eye(self.size, dtype=bool))
        count, lengths = len(tails), np.linalg.norm(self.places[tails] - self.places[heads], axis=1)
        out, into = (sp.csr_array((np.ones(count), (ends, np.arange(count))))[1:] for ends in (tails, heads))
        model = mc.Model(lengths, sp.vstack([out, into]), 1, 1, ub=1, integer=True)
        model.add_variables(count)
        model.add_rows(sp.hstack([0 * out, into - out]), self.demand[1:], self.demand[1:])
        model.add_rows(
            sp.hstack([sp.diags(self.capacity - 1.0 * self.demand[tails]), -sp.identity(count)]), 0
        )
        return model

    def routes(self, x: np.ndarray) -> list[list[int]]:
        """The customers of each vehicle, in order."""
        neighbours = [[] for _ in range(self.size)]
        for i, j in np.repeat(np.column_stack([self.tails, self.heads]), x.astype(int), axis=0).tolist():
            neighbours[i].append(j)
            neighbours[j].append(i)
        routes = []
        while neighbours[0]:
            route = [0]
            while len(route) == 1 or route[-1]:
                route.append(neighbours[route[-1]].pop())
                neighbours[route[-1]].remove(route[-2])
            routes.append(route[1:-1])
        return routes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto", choices=["auto", "gurobi", "cplex", "scip", "xpress"])
    parser.add_argument("--customers", type=int, default=15, choices=range(1, 201), metavar="1..200")
    parser.add_argument("--capacity", type=int, default=30, choices=range(9, 2001), metavar="9..2000")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--check", action="store_true", help="solve it as one MILP too, which is slower")
    given = parser.parse_args()
    problem = Routing(given.customers, given.capacity, given.seed)
    try:
        result = problem.solve(given.backend)
        print(result)
        for route in [] if result.x is None else problem.routes(result.x):
            print("route     ", *route, f"(load {problem.demand[route].sum()})")
        if given.check:
            print("as one MILP", mc.solve(problem.whole(), given.backend).objective)
    except mc.Error as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
