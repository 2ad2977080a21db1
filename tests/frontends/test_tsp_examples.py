import importlib
import itertools
import math

import numpy as np
import pytest


@pytest.mark.parametrize("language", ["gurobipy", "docplex"])
def test_the_tour_is_the_shortest(language, backend):
    pytest.importorskip(language)
    # Two distant clusters, so that subtours must be cut off.
    points = np.random.default_rng(0).uniform(0, 10, (8, 2)) + np.repeat([[0], [100]], 4, axis=0)
    result, values = importlib.import_module(f"tsp_{language}").shortest_tour(points, backend)
    edges = [edge for edge, value in values.items() if value > 0.5]
    tours = ((0, *order, 0) for order in itertools.permutations(range(1, 8)))
    best = min(sum(math.dist(points[i], points[j]) for i, j in itertools.pairwise(tour)) for tour in tours)
    assert (result.status, result.backend, len(edges)) == ("optimal", backend, 8)
    assert sum(math.dist(points[i], points[j]) for i, j in edges) == pytest.approx(best, rel=1e-4)
