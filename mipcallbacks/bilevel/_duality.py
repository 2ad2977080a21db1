"""What strong duality gives for a continuous follower with a linear objective."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Plan, Propagator, Rows
from ..model import Model
from ._conditions import Conditions
from ._follower import LinearFollower, components
from ._interdiction import Game
from ._network import multiplier_bounds

#: A larger bound than this would leak through the tolerance on the binary that it multiplies.
LARGEST_BOUND = 1e5
#: Proved bounds are widened by this factor. Presolve can lose the optimum among limits that nearly coincide.
_ROOM = 1.01


def exact_penalties(follower: LinearFollower, game: Game) -> Floats | None:
    """For each switch, a price per unit at which the follower gains nothing by ignoring it; None if unknown.

    For a dispensable variable that is its own gain. In a network it is the bound on the switch's multiplier.
    """
    if game.dispensable.all():
        return np.maximum(-follower.cost[game.targets], 0)
    B = sp.csr_array(follower.B[np.flatnonzero(~follower.single)])
    switches = -sp.csr_array(sp.identity(len(follower.own)))[game.targets]
    equal = np.zeros(B.shape[0] + len(game.targets), dtype=bool)
    bounds = multiplier_bounds(sp.csr_array(sp.vstack([B, switches])), equal, follower.cost)
    if bounds is None or bounds[B.shape[0] :].max() > LARGEST_BOUND:
        return None
    return bounds[B.shape[0] :]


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
    plan.add_rows(no_gap(G, follower.own, follower.cost, u, -h))


def state_binaries(plan: Plan, conditions: Conditions, u: Ints, first: int) -> bool:
    """Enforce the plan's pairs from `first` on by binaries, if multipliers and slacks have proved bounds."""
    model, pairs = plan.model, plan.model.complementarities[first:]
    if conditions.H.nnz or not len(pairs):
        return False
    bounds = multiplier_bounds(
        sp.csr_array(conditions.G[:, conditions.own]), conditions.equal, conditions.cost
    )
    propagator = Propagator(plan.rows(), model.c, model.products[:0], model.integer)
    if bounds is None or (box := propagator.tighten(model.lb, model.ub, math.inf, rounds=10)) is None:
        return False
    ub = box[1]
    ub[u] = np.minimum(ub[u], bounds)
    sizes = _ROOM * ub[pairs]
    if sizes.max() > LARGEST_BOUND:
        return False
    model.complementarities = model.complementarities[:first]
    model.lb[u], model.ub[u] = np.maximum(model.lb[u], -bounds), bounds
    tight = plan.add_variables(
        len(pairs), lambda x: (x[pairs[:, 1]] < 1e-6).astype(float), ub=1.0, integer=True
    )
    ones = np.ones(len(pairs))
    plan.add_rows(Rows.gather(np.c_[pairs[:, 0], tight], np.c_[ones, -sizes[:, 0]], ub=0))
    plan.add_rows(Rows.gather(np.c_[pairs[:, 1], tight], np.c_[ones, sizes[:, 1]], ub=sizes[:, 1]))
    return True


def no_gap(G: sp.csr_array, own: Ints, cost: Floats, u: Ints, weights: Floats) -> Rows:
    """``cost'y + weights'u <= 0`` for each independent part of the follower, whose rows are G."""
    parts = np.unique(np.concatenate(components(G)), return_inverse=True)[1]
    if not len(parts):
        return Rows.empty()
    A = sp.csr_array((np.append(weights, cost), (parts, np.append(u, own))))
    A.eliminate_zeros()
    return Rows.of(A, ub=0.0)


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
