"""Replaces a convex follower by its optimality conditions, with no bound on its multipliers."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from ..errors import UnsupportedError
from ..extend import Context, Floats, Ints, Rows, definite
from ..extend.checks import widen
from ..model import Model
from ..result import Result

#: A constraint with less slack than this, relative to its terms, may have a multiplier.
_ACTIVE = 2e-6
#: With more entries than this in their matrix, sparse constraints get their multipliers from an LP.
_DENSE_ENTRIES = 250_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BilevelResult(Result):
    """A `Result` with each player's part. The attributes below are None without a point.

    Attributes
    ----------
    leader, follower
        The leader's variables in the model's order, and the follower's in the order given.
    follower_objective
        The follower's objective. Its optimality has been checked by solving its problem again.
    duals, bound_duals
        For each row and each variable of the follower, the rate at which its optimal value changes with
        the active limit. None if the follower has integer variables.
    """

    leader: Floats | None = None
    follower: Floats | None = None
    follower_objective: float | None = None
    duals: Floats | None = None
    bound_duals: Floats | None = None

    @classmethod
    def of(cls, result: Result, model: Model) -> BilevelResult:
        """`result` with the players' parts of its point."""
        if isinstance(result, cls):
            return result
        plain = {field.name: getattr(result, field.name) for field in fields(Result) if field.name != "duals"}
        x, follower = result.x, model.follower
        if x is None or follower is None:
            return cls(**plain)
        own, duals = follower.variables, None
        if not is_discrete(model):
            conditions = Conditions(model)
            duals = conditions.unscaled(conditions.multipliers(x))
        return cls(
            **plain,
            leader=np.delete(x, own),
            follower=x[own],
            follower_objective=float(follower.c @ x[own]) + (follower.quadratic or (lambda _: 0.0))(x),
            duals=None if duals is None else duals[: len(follower.rows)],
            bound_duals=None if duals is None else duals[len(follower.rows) :],
        )


def is_discrete(model: Model) -> bool:
    """Whether the model has a follower with an integer variable."""
    return model.follower is not None and bool(model.integer[model.follower.variables].any())


class Conditions:
    """The follower, scaled: ``G x >= h`` (``==`` where `equal`), and its gradient ``cost + H x``.

    Its choice ``x[own]`` is optimal exactly if the gradient is ``G[:, own]' u`` for multipliers u that are
    nonnegative and complementary to the slacks of the inequalities.
    """

    def __init__(self, model: Model) -> None:
        follower, n = model.follower, model.num_variables
        assert follower is not None
        self.own = own = follower.variables
        H = sp.csr_array((len(own), n))
        if follower.quadratic is not None:
            H = sp.csr_array(2 * follower.quadratic.matrix(n)[own])
        size = max(np.abs(follower.c).max(initial=0), np.abs(H.data).max(initial=0)) or 1.0
        unit = size if follower.sense == "min" else -size
        self.cost, self.H = follower.c / unit, H / unit
        shape = "convex" if follower.sense == "min" else "concave"
        if not definite.is_semidefinite(self.H[:, own]):
            raise UnsupportedError(
                f"the follower's objective is not {shape} in its own variables, "
                "so optimality conditions do not describe its optimum"
            )

        bounds = Rows.gather(own[:, None], np.ones((len(own), 1)), model.lb[own], model.ub[own])
        limits = Rows.stack([Rows.of(model.A, model.row_lb, model.row_ub).select(follower.rows), bounds])
        largest = Rows.of(limits.matrix(n)[:, own]).largest()
        # A row without the follower's variables limits only the leader.
        lower = np.flatnonzero((limits.lb > -math.inf) & (largest > 0))
        upper = np.flatnonzero((limits.ub < math.inf) & (limits.lb != limits.ub) & (largest > 0))
        self._source, self._count = np.append(lower, upper), len(limits)
        factors = np.append(1 / largest[lower], -1 / largest[upper])
        self._rates = factors * unit
        self.G = limits.select(self._source).scaled(factors).matrix(n)
        self.h = np.append(limits.lb[lower], limits.ub[upper]) * factors
        self.equal = (limits.lb == limits.ub)[self._source]
        self.is_row = self._source < len(follower.rows)

    def slacks(self, x: Floats) -> Floats:
        """``G x - h``, with zero for the constraints that are active."""
        x = x[: self.G.shape[1]]
        slack = self.G @ x - self.h
        return np.where(self.equal | (slack <= _ACTIVE * np.maximum(abs(self.G) @ np.abs(x), 1)), 0, slack)

    def multipliers(self, x: Floats) -> Floats:
        """The multipliers of the active constraints that come closest to the gradient."""
        x, u = x[: self.G.shape[1]], np.zeros(len(self.h))
        if np.isnan(x).any():
            return u + np.nan
        active, equal = np.flatnonzero(self.slacks(x) == 0), np.flatnonzero(self.equal)
        if len(active):
            normals = sp.vstack([self.G[active], -self.G[equal]], format="csr")[:, self.own]
            weights = _nearest_combination(normals, self.cost + self.H @ x)
            u[active] = weights[: len(active)]
            u[equal] -= weights[len(active) :]
        return u

    def unscaled(self, u: Floats) -> Floats:
        """Multipliers as the duals of the follower's rows and then of its variables' bounds."""
        return np.bincount(self._source, u * self._rates, self._count).astype(float)

    def duality_row(self, lb: Floats, ub: Floats) -> Floats | None:
        """The coefficients of u in the valid row ``cost'y + coefficients'u <= 0``, if there is one.

        With y the follower's variables and C the leader's part of G, complementarity and stationarity give
        ``cost'y + y'H x + u'(C x - h) = 0``. Each ``C x`` is replaced by its least value within the bounds.
        """
        if self.H.nnz:
            return None
        leader = np.setdiff1d(np.arange(self.G.shape[1]), self.own)
        C = Rows.of(self.G[:, leader])
        j = leader[C.indices]
        least = C.reduce(np.add, C.values * np.where(C.values > 0, lb[j], ub[j]))
        usable = not C.lengths[self.equal].any() and (np.abs(least) <= 1e6).all()
        return least - self.h if usable else None


def _nearest_combination(rows: sp.csr_array, target: Floats) -> Floats:
    """Nonnegative weights for the rows, whose sum comes closest to `target`; NaN if none are found."""
    from scipy.optimize import linprog, nnls

    count, size = rows.shape
    if count * size <= max(_DENSE_ENTRIES, 10 * rows.nnz):
        return nnls(rows.toarray().T, target, maxiter=30 * count + 100)[0]  # type: ignore[no-any-return]
    misses = sp.hstack([rows.T, sp.identity(size), -sp.identity(size)], format="csc")
    cost, options = np.repeat([0.0, 1.0], [count, 2 * size]), {"primal_feasibility_tolerance": 1e-10}
    found = linprog(cost, A_eq=misses, b_eq=target, options=options).x
    return np.full(count, np.nan) if found is None else np.maximum(found[:count], 0.0)


def state_conditions(context: Context, conditions: Conditions) -> Ints:
    """Add multipliers, slacks, stationarity, and one pair for each inequality. Returns the multipliers."""
    plan, model = context.plan, context.plan.model
    G, h, own, equal = conditions.G, conditions.h, conditions.own, conditions.equal

    # Under a lower bound of zero, a variable is its own slack.
    first = G.indptr[:-1]
    direct = ~equal & ~conditions.is_row & (h == 0) & (G.data[first] > 0)
    padded = np.flatnonzero(~equal & ~direct)
    u = plan.add_variables(len(h), conditions.multipliers, lb=np.where(equal, -math.inf, 0))
    slack = plan.add_variables(len(padded), lambda x: conditions.slacks(x)[padded])
    model.add_complementarity(u[direct], G.indices[first[direct]])
    model.add_complementarity(u[padded], slack)

    n = model.num_variables
    if len(padded):
        model.add_rows(
            sp.hstack([widen(G[padded], slack[0]), -sp.identity(len(padded))]), h[padded], h[padded]
        )
        _drop_restated_rows(model, context.original)
    if len(own):
        gradient = widen(conditions.H, n - len(padded) - len(h))
        model.add_rows(widen(sp.hstack([-gradient, G[:, own].T], "csr"), n), conditions.cost, conditions.cost)
    return u


def _drop_restated_rows(model: Model, original: Model) -> None:
    """Remove the follower's inequalities that the definitions of their slacks imply."""
    assert original.follower is not None
    rows, own = original.follower.rows, original.follower.variables
    involved = abs(original.A[rows][:, own]).sum(axis=1) > 0
    restated = rows[involved & (original.row_lb[rows] != original.row_ub[rows])]
    kept = np.delete(np.arange(model.num_rows), restated)
    model.A, model.row_lb, model.row_ub = sp.csr_array(model.A[kept]), model.row_lb[kept], model.row_ub[kept]
