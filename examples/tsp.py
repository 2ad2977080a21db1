"""The travelling salesman problem: subtour elimination written once, for any backend.

Run ``python examples/tsp.py --backend scip``.
"""

import argparse

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order

import mipcallbacks as mc


def random_cities(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0, 100, (count, 2))


class Tsp:
    """One 0-1 variable for each edge ``(tails[e], heads[e])``, and two edges at each city."""

    def __init__(self, cities: np.ndarray) -> None:
        self.size = len(cities)
        self.tails, self.heads = np.triu_indices(self.size, 1)
        lengths = np.linalg.norm(cities[self.tails] - cities[self.heads], axis=1)
        ends, edges = np.append(self.tails, self.heads), np.tile(np.arange(len(lengths)), 2)
        incidence = sp.csr_array((np.ones(len(ends)), (ends, edges)))
        self.model = mc.Model(lengths, incidence, row_lb=2, row_ub=2, ub=1, integer=True)

    def graph(self, x: np.ndarray) -> sp.csr_array:
        used = x > 0.5
        return sp.csr_array((x[used], (self.tails[used], self.heads[used])), shape=(self.size, self.size))

    def subtours(self, x: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """For each short cycle, the edges among its cities and how many of them a tour may use."""
        count, cycle = connected_components(self.graph(x), directed=False)
        inside = [cycle == k for k in range(count)] if count > 1 else []
        return [(np.flatnonzero(own[self.tails] & own[self.heads]), int(own.sum()) - 1) for own in inside]

    def lazy(self, node: mc.Node) -> list[mc.Cut]:
        return [mc.Cut(edges, 1, ub=most) for edges, most in self.subtours(node.x)]

    def tour(self, x: np.ndarray) -> np.ndarray:
        return depth_first_order(self.graph(x), 0, directed=False)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto", choices=["auto", "gurobi", "cplex", "scip", "xpress"])
    parser.add_argument("--cities", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.cities < 3:
        parser.error("a tour needs at least 3 cities")
    tsp = Tsp(random_cities(arguments.cities, arguments.seed))
    try:
        result = mc.solve(tsp.model, backend=arguments.backend, lazy=tsp.lazy)
    except mc.Error as error:
        parser.exit(2, f"{error}\n")
    print(result)
    if result.x is not None:
        print("tour      ", *tsp.tour(result.x))


if __name__ == "__main__":
    main()
