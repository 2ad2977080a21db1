"""Odd-cycle inequalities: what McCormick rows miss where products form cycles.

Scale each factor to [0, 1], and let ``d = x + y - 2 x y`` for a product. For binaries, d is 1 if the two
differ. Around a cycle C of products the value changes an even number of times, so for every odd subset F::

    sum of (1 - d) over F  +  sum of d over C - F  >=  1

With z for ``x y`` this is linear. The left side is linear in each factor, so it is least at a corner of the
box: the inequality holds for continuous and general integer factors too.

`products` is an integer array with a row (k, i, j) for each ``x[k] == x[i] * x[j]``.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Rows

__all__ = ["separate"]

#: Added to the length of each edge, so that of equally violated cycles the shortest is found.
_HOP = 1e-6
#: Shortest paths are sought from so many factors at a time.
_BATCH = 64
#: A factor's range must lie within this of zero, and be at least its inverse wide.
_LARGEST = 1e4


def separate(
    products: Ints,
    x: Floats,
    lb: Floats,
    ub: Floats,
    tolerance: float = 1e-3,
    most: int = 500,
    *,
    local: bool = False,
) -> Rows:
    """Up to `most` odd-cycle inequalities of the box that `x` violates by more than `tolerance`.

    If `x` satisfies the McCormick rows and violates any, some are found. Squares, and products of factors
    that are fixed or lack moderate bounds, are passed over.
    """
    from scipy.sparse.csgraph import dijkstra

    width = ub - lb
    usable = (np.maximum(-lb, ub) <= _LARGEST) & (width >= 1 / _LARGEST)
    products = products[usable[products[:, 1:]].all(axis=1) & (products[:, 1] != products[:, 2])]
    factors, ends = np.unique(products[:, 1:], return_inverse=True)
    n, ends = len(factors), np.sort(ends.reshape(-1, 2), axis=1)
    keys, kept = np.unique(ends[:, 0] * n + ends[:, 1], return_index=True)
    if len(keys) < 3:
        return Rows.empty()
    differences, constants = _differences(products[kept], lb, width)
    d = np.clip(differences @ x[: len(lb)] + constants, 0.0, 1.0)

    # Two copies of the graph. An edge of F leads to the other copy, so an odd cycle joins a factor's two.
    u, v = ends[kept].T
    tails, heads = np.concatenate([u, u + n, u, u + n]), np.concatenate([v, v + n, v + n, v])
    lengths = np.concatenate([d, d, 1 - d, 1 - d]) + _HOP
    short = lengths < 1 - tolerance
    tails, heads = tails[short].astype(np.int32), heads[short].astype(np.int32)
    graph = sp.csr_matrix((lengths[short], (tails, heads)), shape=(2 * n, 2 * n))
    graph = graph + graph.T

    # A violated cycle has a product that is off, so it is enough to start from those.
    k, i, j = products[kept].T
    error = np.abs(x[k] - x[i] * x[j]) / (width[i] * width[j])
    errors = np.bincount(np.append(u, v), np.tile(error, 2), n)
    sources = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors > tolerance / n)]
    cycles: dict[frozenset[tuple[int, bool]], None] = {}
    for start in range(0, len(sources), _BATCH):
        batch = sources[start : start + _BATCH]
        distances, before = dijkstra(graph, indices=batch, return_predecessors=True, limit=1 - tolerance)
        for at in np.flatnonzero(np.isfinite(distances[np.arange(len(batch)), batch + n])):
            cycles[_cycle(before[at], int(batch[at]), n)] = None
        if len(cycles) >= most:
            break
    steps = [(r, *step) for r, cycle in enumerate(list(cycles)[:most]) for step in sorted(cycle)]
    if not steps:
        return Rows.empty()
    owner, key, odd = np.array(steps).T
    signs = sp.csr_array((1.0 - 2 * odd, (owner, np.searchsorted(keys, key))), (owner[-1] + 1, len(keys)))
    limits = 1 - np.bincount(owner, odd) - signs @ constants
    rows = Rows.of(signs @ differences, limits, local=local, kind="odd cycle").merged()
    return rows.select(rows.violation(x) > tolerance)


def _differences(products: Ints, lb: Floats, width: Floats) -> tuple[sp.csr_array, Floats]:
    """Each product's d as ``matrix @ x + constants``."""
    _, i, j = products.T
    scale = 2 / (width[i] * width[j])
    values = np.column_stack([-scale, 1 / width[i] + scale * lb[j], 1 / width[j] + scale * lb[i]])
    owner = np.repeat(np.arange(len(products)), 3)
    matrix = sp.csr_array((values.ravel(), (owner, products.ravel())), shape=(len(products), len(lb)))
    return matrix, -lb[i] / width[i] - lb[j] / width[j] - scale * lb[i] * lb[j]


def _cycle(before: Ints, source: int, n: int) -> frozenset[tuple[int, bool]]:
    """The first simple cycle on the shortest path between a factor's copies: its edges, and which are in F.

    The path meets no copy twice, so a factor that comes again does so after an odd number of crossings.
    """
    node, seen = source + n, {source: 0}
    steps: list[tuple[int, bool]] = []
    while True:
        last, node = node, int(before[node])
        a, b = last % n, node % n
        steps.append((min(a, b) * n + max(a, b), (last < n) != (node < n)))
        if b in seen:
            return frozenset(steps[seen[b] :])
        seen[b] = len(steps)
