"""What tsp_gurobipy.py and tsp_docplex.py share: distances, subtours and the command line."""

import argparse
import itertools
import math

import numpy as np
from scipy.sparse.csgraph import connected_components

import mipcallbacks as mc


def distances(cities):
    """The length of each edge ``(i, j)`` with i < j."""
    return {(i, j): math.dist(a, b) for (i, a), (j, b) in itertools.combinations(enumerate(cities), 2)}


def subtours(values, size):
    """The cities of each cycle in ``{edge: 0 or 1}``; none if it is one tour."""
    used = np.zeros((size, size))
    for edge, value in values.items():
        used[edge] = value
    count, cycle = connected_components(used, directed=False)
    return [np.flatnonzero(cycle == k).tolist() for k in range(count)] if count > 1 else []


def run(shortest_tour):
    """Solve a random instance and print the tour's edges."""
    parser = argparse.ArgumentParser(description=shortest_tour.__doc__)
    parser.add_argument("--backend", default="auto", choices=["auto", "gurobi", "cplex", "scip", "xpress"])
    parser.add_argument("--cities", type=int, default=30, choices=range(3, 1001), metavar="3..1000")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    try:
        result, values = shortest_tour(
            np.random.default_rng(given.seed).uniform(0, 100, (given.cities, 2)), given.backend
        )
    except mc.Error as error:
        parser.exit(2, f"{error}\n")
    print(result)
    print("edges     ", *(f"{i}-{j}" for (i, j), value in values.items() if value > 0.5))
