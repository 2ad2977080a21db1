"""Intersection cuts, for any disjunction of rows and for ``z = x y``.

Every feasible point satisfies one of the rows ``g_t'x >= h_t``, and a vertex violates them all. Written in
the slacks s >= 0 of the rows that meet at the vertex, row t reads ``sum_r w_tr s_r >= 1``, so::

    sum_r (max_t w_tr) s_r >= 1

holds at every feasible point of the box, and fails at the vertex, where s = 0.

For a product, Fischetti and Monaci split the box at the vertex, which gives each part a McCormick row that
the vertex violates. The set S1 splits x or y in two; S2 splits both.

The tableau only suggests the weights. What they leave over of ``g_t`` is computed from the original rows
and charged to the right-hand side by the bounds, so an inaccurate tableau weakens a cut but cannot make it
invalid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..extend import Bools, Floats, Ints, Rows, Tableau
from .mccormick import FAR

__all__ = ["Corner", "for_disjunction", "separate"]

#: A cut is unreliable if its coefficients span more than this, or its violation is a smaller part of them.
_SPAN, _DEPTH = 1e7, 1e-6


@dataclass(frozen=True, eq=False)
class Corner:
    """The cone ``s = slacks @ x - shifts >= 0`` at a vertex, which holds all feasible points.

    Attributes
    ----------
    columns, rates
        ``x[columns]`` changes by ``rates @ s``; `columns` is sorted.
    fixed, free
        The slacks that are always zero, and those that may have either sign.
    """

    slacks: sp.csr_array
    shifts: Floats
    columns: Ints
    rates: Floats
    fixed: Bools
    free: Bools

    @classmethod
    def of(cls, tableau: Tableau, columns: Ints) -> Corner:
        """The corner of ``lp.tableau(columns)``."""
        return cls(tableau.slacks, tableau.shifts, columns, tableau.rates, tableau.fixed, tableau.free)


def for_disjunction(g: Floats, h: Floats, x: Floats, lb: Floats, ub: Floats, corner: Corner) -> Rows:
    """The local cut for "``g[t] @ x[corner.columns] >= h[t]`` for some t", unless it is unreliable."""
    found = _cut(corner.columns, g, h, x, lb, ub, corner, corner.slacks.toarray().T)
    if found is None:
        return Rows.empty()
    return Rows.of(found[1][None], lb=found[2], local=True, kind="intersection")


def separate(
    products: Ints, x: Floats, lb: Floats, ub: Floats, corner: Corner, tolerance: float = 1e-6
) -> Rows:
    """At most one local cut for each product that the vertex `x` violates: from S1, or failing that from S2.

    `products` has a row (k, i, j) for each ``x[k] == x[i] * x[j]``, all of them among ``corner.columns``.
    Cuts that are numerically unreliable are discarded.
    """
    cuts, limits = [], []
    transposed = sp.csr_array(corner.slacks.T)
    for triple in products:
        k, i, j = triple
        error = x[k] - x[i] * x[j]
        if abs(error) <= tolerance:
            continue
        for sets in _disjunctions(x[i], x[j], (lb[i], ub[i]), (lb[j], ub[j]), error < 0, i == j):
            near = [corners for corners in map(np.array, sets) if np.abs(corners).max() < FAR]
            found = [_cut(triple, *_planes(at, error < 0), x, lb, ub, corner, transposed) for at in near]
            reliable = [cut for cut in found if cut is not None]
            if reliable:
                _, values, limit = max(reliable, key=lambda cut: cut[0])
                cuts.append(values)
                limits.append(limit)
                break
    if not cuts:
        return Rows.empty()
    return Rows.of(np.array(cuts), lb=np.array(limits), local=True, kind="intersection")


def _disjunctions(
    p: float, q: float, x_range: tuple[float, float], y_range: tuple[float, float], below: bool, square: bool
) -> list[list[list[tuple[float, float]]]]:
    """The corners whose McCormick rows make up S1 (on x, and on y) and S2.

    The row of any corner on the split is violated by the whole error. In S2 two parts share the corner
    (p, q); each of the other two has a corner on either split, which makes four choices.
    """
    if square:
        return [[[(p, p)]]] if below else [[[(x_range[0], p), (p, x_range[1])]]]
    on_x, on_y = [(p, b) for b in y_range], [(a, q) for a in x_range]
    first, second = zip(on_x, on_y[::-1] if below else on_y)
    return [[on_x, on_y], [[(p, q), one, other] for one in first for other in second]]


def _planes(corners: Floats, below: bool) -> tuple[Floats, Floats]:
    """The McCormick rows of these corners, on (z, x, y)."""
    (a, b), sign = corners.T, 1.0 if below else -1.0
    return sign * np.column_stack([np.ones(len(a)), -b, -a]), -sign * a * b


def _cut(
    columns: Ints,
    g: Floats,
    h: Floats,
    x: Floats,
    lb: Floats,
    ub: Floats,
    corner: Corner,
    transposed: sp.csr_array | Floats,
) -> tuple[float, Floats, float] | None:
    """The depth, coefficients and lower limit of the cut for one disjunction, unless it is unreliable."""
    weights = g @ corner.rates[np.searchsorted(corner.columns, columns)]
    weights[np.abs(weights) < 1e-12 * np.abs(weights).max(initial=0)] = 0.0
    weights[:, corner.free] = 0.0
    # g'x = weights @ (s + shifts) + residual'x, exactly.
    residual = -(transposed @ weights.T).T
    np.add.at(residual.T, columns, g.T)
    noise = 1e-13 * (abs(transposed) @ np.abs(weights.T)).T
    residual[(np.abs(residual) <= noise) & np.isinf(ub - lb)] = 0.0
    right = h - weights @ corner.shifts - _greatest(residual, lb, ub)
    if not (right > 1e-7 * (1 + np.abs(h))).all():
        return None
    combined = np.where(corner.fixed, 0.0, (weights / right[:, None]).max(axis=0))
    values, limit = transposed @ combined, 1 + combined @ corner.shifts
    largest = np.abs(values).max(initial=0)
    if not largest:
        return None
    tiny = np.abs(values) < largest / _SPAN
    limit -= _greatest(values * tiny, lb, ub) + 1e-11 * (np.abs(combined) @ np.abs(corner.shifts))
    values = np.where(tiny, 0.0, values / largest)
    violation = limit / largest - values @ x[: len(values)]
    if not violation > _DEPTH * (1 + abs(limit / largest) * 1e-2):
        return None
    return violation / np.linalg.norm(values), values, limit / largest


def _greatest(values: Floats, lb: Floats, ub: Floats) -> Floats:
    """The greatest ``values @ x`` over the box."""
    return (values * np.where(values > 0, ub, np.where(values < 0, lb, 0.0))).sum(axis=-1)
