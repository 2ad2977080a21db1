"""Cuts for complementary pairs ``0 <= x[i] ⟂ x[j] >= 0``, after Yu, Mitchell and Pang.

Everywhere, `pairs` has one row (i, j) for each pair.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Rows, Tableau

__all__ = ["Tableau", "bound_cuts", "general_cut", "monotone_cut", "simple_cuts"]

#: A cut is discarded if its violation is a smaller part of its largest coefficient than this.
_DEPTH = 1e-6
#: Each limit gives way by this part of the cut's terms at the point, to cover rounding.
_MARGIN = 1e-9


def simple_cuts(tableau: Tableau, x: Floats) -> Rows:
    """One cut for each violated pair, from the tableau's rows of its members, which come in turns.

    At the vertex `x`, a member is ``value + rates @ s`` for slacks s >= 0. It can be zero only if
    ``-rates @ s / value >= 1``. One of the two members is, so the larger coefficient of each slack gives::

        sum_k max(-rates[0, k] / value[0], -rates[1, k] / value[1]) s[k] >= 1
    """
    size = len(tableau.shifts)
    needs = (-tableau.rates / tableau.values[:, None]).reshape(-1, 2, size)
    weights = np.where(tableau.fixed, 0.0, needs.max(axis=1))
    # The larger coefficient is no overestimate for a slack that may be negative.
    signless = tableau.free & ~tableau.fixed
    weights = weights[(needs[:, 0, signless] == needs[:, 1, signless]).all(axis=1)]
    return _finished(weights @ tableau.slacks, 1 + weights @ tableau.shifts, x, "simple")


def general_cut(
    pair: Ints,
    x: Floats,
    rows: Rows,
    lb: Floats,
    ub: Floats,
    minimise: Callable[[Floats, Rows, Floats, Floats], Floats | None],
) -> Rows:
    """The deepest cut at `x` that holds on both sides of the pair's disjunction, within `rows` and bounds.

    With the polyhedron as ``G x >= h``, multipliers u, v >= 0 and any s, t for which ``G'u - s e_i`` equals
    ``G'v - t e_j`` make that vector a'x at least h'u where x[i] = 0 and at least h'v where x[j] = 0. The LP
    that picks them, with multipliers that sum to one, is solved by ``minimise(c, rows, lb, ub)``.
    """
    n = len(x)
    limits = Rows.stack([rows, Rows.gather(np.arange(n)[:, None], np.ones((n, 1)), lb, ub)])
    largest = limits.largest()
    limits = limits.scaled(1 / np.where(largest > 0, largest, 1))
    equal = limits.lb == limits.ub
    lower, upper = np.flatnonzero(limits.lb > -np.inf), np.flatnonzero((limits.ub < np.inf) & ~equal)
    A = limits.matrix(n)
    h = np.concatenate([limits.lb[lower], -limits.ub[upper], [0.0]])
    signed = np.concatenate([~equal[lower], np.ones(len(upper) + 1, dtype=bool)])
    left, right = (
        sp.vstack([A[lower], -A[upper], sp.csr_array(([-1.0], ([0], [j])), shape=(1, n))], format="csr")
        for j in pair
    )
    same = sp.vstack([sp.hstack([left.T, -right.T]), sp.csr_array(np.tile(signed, (1, 2)) * 1.0)])
    level = np.append(np.zeros(n), 1)
    balance = [Rows.of(same, level, level), Rows.of(np.append(-h, h), lb=0)]
    floor = np.tile(np.where(signed, 0, -np.inf), 2)
    cost = np.append(left @ x - h, np.zeros(len(h)))
    found = minimise(cost, Rows.stack(balance), floor, np.full(len(floor), np.inf))
    if found is None:
        return Rows.empty()
    u, v = np.split(np.maximum(found, floor), 2)
    a, other = u @ left, v @ right
    # What the LP's tolerance leaves between the two sides is charged to the limit.
    rounding = np.abs(a - other) @ (10 * np.maximum(np.abs(x), 1))
    return _finished(a[None], np.array([min(h @ u, h @ v) - rounding]), x, "disjunctive")


def bound_cuts(pairs: Ints, ub: Floats) -> Rows:
    """``x[i] / ub[i] + x[j] / ub[j] <= 1`` for pairs with finite positive bounds: one term is zero."""
    tops = ub[pairs]
    usable = np.isfinite(tops).all(axis=1) & (tops.min(axis=1) > _DEPTH * tops.max(axis=1))
    tops = tops[usable]
    least = tops.min(axis=1)
    return Rows.gather(pairs[usable], least[:, None] / tops, ub=least, kind="bound")


def monotone_cut(
    pairs: Ints,
    terms: Ints,
    weights: Floats,
    corners: Floats,
    x: Floats,
    allowance: float = 0.0,
    *,
    local: bool = False,
) -> Rows:
    """The tangent at `x` of the convex inequality ``g <= 0``, if `x` violates it, for::

        g(x) = sum over pairs of x[i] x[j] - sum_k weights[k] (x[p] - corners[k, 0]) (x[q] - corners[k, 1])

    with ``(p, q) = terms[k]``. The caller chooses the second sum so that g is convex on the solutions of the
    model's equations, and takes the corners from bounds so that none of its terms is negative. The first sum
    is zero at every feasible point, so there g <= 0. If g is only nearly convex, `allowance` is how far it
    may lie below a tangent.
    """
    both = np.vstack([pairs, terms])
    factors = x[both] - np.vstack([np.zeros(pairs.shape), corners])
    slopes = factors[:, ::-1] * np.append(np.ones(len(pairs)), -weights)[:, None]
    gradient = np.bincount(both.ravel(), slopes.ravel(), len(x)).astype(float)
    value = slopes[:, 0] @ factors[:, 0] - allowance
    cut = _finished(-gradient[None], np.array([value - gradient @ x]), x, "monotone")
    cut.local = local
    return cut


def _finished(A: Floats, lb: Floats, x: Floats, kind: str) -> Rows:
    """Those of the rows ``A x >= lb`` that `x` clearly violates, with largest coefficient 1."""
    largest = np.abs(A).max(axis=1, initial=0)
    lb = lb - _MARGIN * (np.abs(A) @ np.abs(x))
    deep = (lb - A @ x > _DEPTH * largest) & (largest > 0)
    A, lb = A[deep] / largest[deep, None], lb[deep] / largest[deep]
    return Rows.of(np.where(np.abs(A) > 1e-13, A, 0.0), lb, kind=kind)
