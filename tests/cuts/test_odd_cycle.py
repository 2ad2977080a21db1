"""Odd-cycle cuts against the corners of the box, and against all cycles of a small graph."""

import itertools

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.cuts import mccormick, odd_cycle

N = 6


def products_of(pairs):
    return np.array([(N + k, i, j) for k, (i, j) in enumerate(pairs)])


def lifted(x, products):
    return np.append(x, x[products[:, 1]] * x[products[:, 2]])


def relaxed_point(random, products, lb, ub):
    """A point of the McCormick relaxation: each product at one end of what that allows."""
    unit = random.uniform(0.3, 0.7, N)
    _, i, j = products.T
    z = np.where(
        random.random(len(i)) < 0.5, np.minimum(unit[i], unit[j]), np.maximum(unit[i] + unit[j] - 1, 0)
    )
    x, width = lb + (ub - lb) * unit, ub - lb
    z_in_box = width[i] * width[j] * z + lb[i] * x[j] + lb[j] * x[i] - lb[i] * lb[j]
    return np.append(x, z_in_box), unit[i] + unit[j] - 2 * z


def worst_violation(pairs, differences):
    d, worst = {frozenset(pair): value for pair, value in zip(pairs, differences)}, -np.inf
    for length in range(3, N + 1):
        for nodes in itertools.permutations(range(N), length):
            edges = [frozenset(edge) for edge in zip(nodes, nodes[1:] + nodes[:1])]
            if nodes[0] == min(nodes) and all(edge in d for edge in edges):
                for odd in itertools.product((0, 1), repeat=length):
                    if sum(odd) % 2:
                        worst = max(worst, 1 - sum(abs(o - d[edge]) for o, edge in zip(odd, edges)))
    return worst


@pytest.mark.parametrize("seed", range(12))
def test_cuts_are_valid_and_none_is_missed(seed):
    random = np.random.default_rng(seed)
    pairs = [pair[:: random.choice([1, -1])] for pair in itertools.combinations(range(N), 2)]
    pairs = [pairs[k] for k in random.permutation(len(pairs))[:9]]
    products = products_of(pairs)
    lb, ub = (np.zeros(N), np.ones(N)) if seed % 2 else (random.uniform(-3, 1, N), random.uniform(2, 5, N))
    x, differences = relaxed_point(random, products, lb, ub)
    far = np.full(len(pairs), np.inf)
    rows = odd_cycle.separate(products, x, np.append(lb, -far), np.append(ub, far))
    assert rows.violation(x).max(initial=0) == pytest.approx(
        max(worst_violation(pairs, differences), 0), abs=1e-3
    )
    for point in [*map(np.array, itertools.product(*zip(lb, ub))), *random.uniform(lb, ub, (20, N))]:
        assert rows.violation(lifted(point, products)).max(initial=0) <= 1e-9


def test_squares_forests_and_unbounded_factors_give_no_cut():
    x, lb, ub = np.append(np.full(N, 0.5), np.zeros(3)), np.zeros(N + 3), np.ones(N + 3)
    triangle = products_of([(0, 1), (1, 2), (0, 2)])
    assert len(odd_cycle.separate(triangle, x, lb, ub)) == 1
    for products in (
        products_of([(0, 1), (1, 2), (2, 3)]),
        products_of([(0, 1), (1, 1), (1, 0)]),
        triangle[:0],
    ):
        assert not len(odd_cycle.separate(products, x, lb, ub))
    ub[0] = np.inf
    assert not len(odd_cycle.separate(triangle, x, lb, ub))


def test_as_a_callback_they_cut_a_pentagon_exactly(backend):
    products = products_of([(k, (k + 1) % 5) for k in range(5)])
    model = mc.Model([2] * 5 + [0] + [-2] * 5, ub=1, sense="max")
    envelope = mccormick.envelope(products, model.lb, model.ub)
    model.add_rows(envelope.matrix(N + 5), envelope.lb, envelope.ub)
    assert mc.solve(model, backend).objective == pytest.approx(5)
    result = mc.solve(
        model, backend, lazy=lambda node: odd_cycle.separate(products, node.x, model.lb, model.ub)
    )
    assert result.objective == pytest.approx(4)
