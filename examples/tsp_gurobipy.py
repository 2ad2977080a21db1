"""The travelling salesman problem as a gurobipy model, solved on any backend.

Run ``python examples/tsp_gurobipy.py --backend scip``.
"""

import argparse
import itertools
import math

import gurobipy as gp
import numpy as np
from scipy.sparse.csgraph import connected_components

import mipcallbacks as mc


def shortest_tour(points, backend="auto"):
    """The result of the solve, and the edges of the tour."""
    cities = range(len(points))
    distance = {(i, j): math.dist(points[i], points[j]) for i, j in itertools.combinations(cities, 2)}

    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model("tsp", env) as model:
        x = model.addVars(distance, obj=distance, vtype=gp.GRB.BINARY, name="x")
        model.addConstrs(x.sum(i, "*") + x.sum("*", i) == 2 for i in cities)

        def no_subtours(node):
            used = np.zeros((len(cities), len(cities)))
            for edge, value in node[x].items():
                used[edge] = value
            count, tour_of = connected_components(used, directed=False)
            for tour in range(count if count > 1 else 0):
                members = np.flatnonzero(tour_of == tour)
                yield gp.quicksum(x[edge] for edge in itertools.combinations(members, 2)) <= len(members) - 1

        result = mc.solve(model, backend=backend, lazy=no_subtours)
        return result, [edge for edge, value in result[x].items() if value > 0.5]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto", choices=["auto", "gurobi", "cplex", "scip"])
    parser.add_argument("--cities", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    points = np.random.default_rng(arguments.seed).uniform(0, 100, (arguments.cities, 2))
    result, edges = shortest_tour(points, arguments.backend)
    print(result)
    print("edges     ", *(f"{i}-{j}" for i, j in edges))


if __name__ == "__main__":
    main()
