"""What strong duality gives for a continuous follower with a linear objective."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Plan, Rows
from ..model import Model
from ._conditions import Conditions
from ._follower import LinearFollower, components
from ._interdiction import Game

#: A larger penalty than this, in units of the least cost, would leak through the tolerance on integers.
_LARGEST_PENALTY = 1e5


def exact_penalties(follower: LinearFollower, game: Game) -> Floats | None:
    """For each switch, a price per unit at which the follower gains nothing by ignoring it; None if unknown.

    For a dispensable variable that is its own gain. In a network, a basic solution of the dual prices an arc
    at the cost of a cycle, which has at most one arc for each node.
    """
    penalties = np.maximum(-follower.cost[game.targets], 0)
    if game.dispensable.all():
        return penalties
    B = _distinct(sp.csr_array(follower.B[np.flatnonzero(~follower.single)]))
    sizes = _arc_sizes(B)
    if sizes is None:
        return None
    nodes, arcs = components(B)
    costs, cycles = np.abs(follower.cost) / sizes, np.zeros(len(sizes))
    for label in np.unique(arcs[game.targets]):
        cycles[arcs == label] = np.sort(costs[arcs == label])[::-1][: (nodes == label).sum() + 1].sum()
    # Doing without a variable must not raise another that is off, so one rule serves all switches.
    penalties = (cycles * sizes)[game.targets]
    return penalties if penalties.max() <= _LARGEST_PENALTY else None


def _distinct(B: sp.csr_array) -> sp.csr_array:
    """The rows with a first entry of 1, each once."""
    B.sort_indices()
    rows = Rows.of(B).scaled(1 / B.data[B.indptr[:-1]])
    first = {(*indices, *values): r for r, (indices, values, _, _) in enumerate(rows.lists())}
    return rows.select(np.array(sorted(first.values()), dtype=np.int64)).matrix(B.shape[1])


def _arc_sizes(B: sp.csr_array) -> Floats | None:
    """The size of each column's entries, if changing the signs of rows makes them those of an arc."""
    columns, m = Rows.of(sp.csr_array(B.T)), B.shape[0]
    first = columns.indptr[:-1][columns.lengths == 2]
    one, other = columns.values[first], columns.values[first + 1]
    if (columns.lengths > 2).any() or not np.allclose(np.abs(one), np.abs(other), rtol=1e-12, atol=0):
        return None
    # Node i + m is row i with its sign changed. No row may be forced to take both signs.
    tails, heads = columns.indices[first], columns.indices[first + 1] + m * (one * other > 0)
    ends = np.concatenate([tails, tails + m, heads, (heads + m) % max(2 * m, 1)])
    edges = np.tile(np.arange(2 * len(first)), 2)
    labels, _ = components(sp.csr_array((np.ones(len(ends)), (ends, edges)), shape=(2 * m, 2 * len(first))))
    return None if (labels[:m] == labels[m:]).any() else np.where(columns.lengths > 0, columns.largest(), 1.0)


def state_penalised_dual(plan: Plan, follower: LinearFollower, game: Game, penalties: Floats) -> None:
    """Make the game a MILP: y must be as good as a dual solution of the problem that charges for switches.

    The leader's binaries then appear only in that dual's right-hand side. Each independent part of the
    follower gets a row of its own.
    """
    shared, size = np.flatnonzero(~follower.single), len(follower.own)
    lower, upper = np.flatnonzero(np.isfinite(game.lb)), np.flatnonzero(np.isfinite(game.ub))
    unit = sp.csr_array(sp.identity(size))
    G = sp.csr_array(sp.vstack([follower.B[shared], unit[lower], -unit[upper]], format="csr"))
    h = np.concatenate([follower.h[shared], game.lb[lower], -game.ub[upper]])
    weights, _ = game.affine(penalties)
    n = plan.model.num_variables
    charges = sp.csr_array((weights, (game.targets, game.binaries)), shape=(size, n))
    costs = follower.cost + np.bincount(game.targets, penalties * (1 - game.levels), size)

    def multipliers(x: Floats) -> Floats:
        from scipy.optimize import linprog

        found = linprog(-h, A_eq=G.T, b_eq=costs + charges @ x[:n]).x if np.isfinite(x[:n]).all() else None
        return np.full(len(h), np.nan) if found is None else found

    u = plan.add_variables(len(h), multipliers)
    plan.model.add_rows(sp.hstack([-charges, G.T]), costs, costs)
    plan.add_rows(by_part(G, follower.own, follower.cost, u, -h, -math.inf, 0.0))


def by_part(G: sp.csr_array, own: Ints, cost: Floats, u: Ints, weights: Floats, lb: float, ub: float) -> Rows:
    """The sum ``cost'y + weights'u`` within limits, for each independent part of the follower's rows G."""
    parts = np.unique(np.concatenate(components(G)), return_inverse=True)[1]
    A = sp.csr_array((np.append(weights, cost), (parts, np.append(u, own))))
    A.eliminate_zeros()
    return Rows.of(A, lb, ub)


def revenue_rates(model: Model, conditions: Conditions) -> tuple[Floats, Floats] | None:
    """If the quadratic objective is a sum of what parts of the follower pay, the rate of each part.

    A part pays ``y'H x``. If the leader has no say in its rows, strong duality makes that ``h'u - cost'y``.
    The rates come for each row of the `conditions`, and for each variable of the follower.
    """
    terms, own, (_, n) = model.quadratic_objective, conditions.own, conditions.G.shape
    if terms is None or conditions.H[:, own].nnz:
        return None
    if (np.isin(terms.first, own) == np.isin(terms.second, own)).any():
        return None
    Q, H, G = sp.csr_array(2 * terms.matrix(n)[own]), conditions.H, conditions.G
    rows, columns = components(sp.csr_array(G[:, own]))
    count = len(rows) + len(columns)
    squares = np.bincount(columns, H.multiply(H).sum(axis=1), count)
    rates = np.bincount(columns, H.multiply(Q).sum(axis=1), count) / np.where(squares > 0, squares, 1)
    rest = sp.csr_array(Q - H.multiply(rates[columns, None]))
    linked = abs(G[:, np.delete(np.arange(n), own)]).sum(axis=1) > 0
    if rates[rows[linked]].any() or (abs(rest) - 1e-12 * abs(Q)).max() > 0:
        return None
    return rates[rows], rates[columns]
