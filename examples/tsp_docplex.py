"""The travelling salesman problem as a docplex model.

Run ``python examples/tsp_docplex.py --backend scip``.
"""

from itertools import combinations

from docplex.mp.model import Model
from tours import distances, run, subtours

import mipcallbacks as mc


def shortest_tour(cities, backend="auto"):
    """Solve a docplex model of the tour on any backend; the result and the value of each edge."""
    n, length = len(cities), distances(cities)
    with Model("tsp") as model:
        x = model.binary_var_dict(length, name="x")
        model.minimize(model.sum(length[edge] * x[edge] for edge in x))
        model.add_constraints(model.sum(x[edge] for edge in x if i in edge) == 2 for i in range(n))

        def no_subtours(node):
            cycles = subtours(node[x], n)
            return [model.sum(x[edge] for edge in combinations(own, 2)) <= len(own) - 1 for own in cycles]

        result = mc.solve(model, backend=backend, lazy=no_subtours)
        return result, result[x]


if __name__ == "__main__":
    run(shortest_tour)
