"""The travelling salesman problem as a gurobipy model.

Run ``python examples/tsp_gurobipy.py --backend scip``.
"""

from itertools import combinations

import gurobipy as gp
from tours import distances, run, subtours

import mipcallbacks as mc


def shortest_tour(cities, backend="auto"):
    """Solve a gurobipy model of the tour on any backend; the result and the value of each edge."""
    n, length = len(cities), distances(cities)
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model("tsp", env) as model:
        x = model.addVars(length, obj=length, vtype=gp.GRB.BINARY, name="x")
        model.addConstrs(x.sum(i, "*") + x.sum("*", i) == 2 for i in range(n))

        def no_subtours(node):
            for cycle in subtours(node[x], n):
                yield gp.quicksum(x[edge] for edge in combinations(cycle, 2)) <= len(cycle) - 1

        result = mc.solve(model, backend=backend, lazy=no_subtours)
        return result, result[x]


if __name__ == "__main__":
    run(shortest_tour)
