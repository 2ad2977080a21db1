"""Bounds on the multipliers of a follower whose rows are those of a network.

Rows are nodes and variables are arcs. An arc with one entry ends at the ground, as does the slack of an
inequality. If the follower has an optimum, it has an optimal basis, which is a tree. The multiplier of a node
is then the cost of an arc to the ground plus that of a path, whatever the leader has done to the limits.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..extend import Bools, Floats, Ints, Rows
from ._follower import components


def multiplier_bounds(G: sp.csr_array, equal: Bools, cost: Floats) -> Floats | None:
    """For ``min cost'y`` over ``G y >= h`` (``==`` where `equal`), bounds on the sizes of the multipliers.

    For every h with an optimum, some optimal multipliers obey them. None if G is no network.
    """
    G = G.sorted_indices()
    single = np.diff(G.indptr) == 1
    shared, first = np.flatnonzero(~single), G.data[G.indptr[:-1]]
    scaled = Rows.of(G[shared]).scaled(1 / first[shared])
    # Parallel rows, such as the two limits of one, are the same node.
    seen: dict[tuple[float, ...], int] = {}
    node = np.array([seen.setdefault((*j, *a), len(seen)) for j, a, _, _ in scaled.lists()], dtype=np.int64)
    B = scaled.select(np.unique(node, return_index=True)[1]).matrix(len(cost))
    factors = _as_arcs(B)
    if factors is None:
        return None
    arcs = Rows.of(sp.csr_array(B.multiply(factors[:, None]).T))
    inner, grounded = arcs.lengths == 2, arcs.lengths == 1
    entries = np.where(grounded, arcs.reduce(np.add, arcs.values), np.where(inner, arcs.largest(), 1))
    rates, (node_part, arc_part) = cost / entries, components(B)
    slack = np.isin(np.arange(len(seen)), node[~equal[shared]])

    potentials, above, below = np.zeros(len(seen)), np.maximum(rates, 0), np.maximum(-rates, 0)
    for part in np.unique(node_part):
        nodes, own = node_part == part, arc_part == part
        ends = np.append(rates[own & grounded], [0.0] * bool(slack[nodes].any() or not grounded[own].any()))
        path = np.sort(np.abs(rates[own & inner]))[::-1][: nodes.sum() - 1].sum()
        low, high = ends.min() - path, ends.max() + path
        potentials[nodes] = max(-low, high)
        above[own] = np.where(inner, rates + np.ptp(ends) + path, rates - low)[own]
        below[own] = np.where(inner, np.ptp(ends) + path - rates, high - rates)[own]
    # The reduced cost of an arc lies between -below and above, in units of its entries.
    bounds, j = np.zeros(len(first)), G.indices[G.indptr[:-1]][single]
    lower = np.where(first[single] * entries[j] > 0, above[j], below[j])
    sizes = np.where(equal[single], np.maximum(above, below)[j], np.maximum(lower, 0))
    bounds[single] = sizes * np.abs(entries[j])
    bounds[shared] = (potentials * np.abs(factors))[node]
    return bounds / np.abs(first)  # type: ignore[no-any-return]


def _as_arcs(B: sp.csr_array) -> Floats | None:
    """A factor for each row that leaves every column with one entry, or with two that cancel."""
    columns = Rows.of(sp.csr_array(B.T))
    if (columns.lengths > 2).any():
        return None
    first: Ints = columns.indptr[:-1][columns.lengths == 2]
    tails, heads = columns.indices[first], columns.indices[first + 1]
    ratios = -columns.values[first] / columns.values[first + 1]
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(B.shape[0])]
    for tail, head, ratio in zip(tails.tolist(), heads.tolist(), ratios.tolist()):
        neighbours[tail].append((head, ratio))
        neighbours[head].append((tail, 1 / ratio))
    factors = np.zeros(B.shape[0])
    for root in range(len(factors)):
        stack = [] if factors[root] else [(root, 1.0)]
        while stack:
            row, factor = stack.pop()
            if not factors[row]:
                factors[row] = factor
                stack += [(other, factor * ratio) for other, ratio in neighbours[row]]
    return factors if np.allclose(factors[heads], factors[tails] * ratios, rtol=1e-12, atol=0) else None
