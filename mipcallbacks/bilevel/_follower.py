"""A follower whose objective is linear in its own variables, and what its structure proves."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..extend import TOLERANCE, Bools, Floats, Ints, Rows
from ..model import Model

#: Costs are measured in units of the smallest, unless the largest is more than this many times as large.
_COST_RANGE = 1e6


class LinearFollower:
    """Given the leader's x, minimise ``(cost + H x)'y`` over ``B y + C x >= h`` and ``lb <= y <= ub``.

    C and H have a column for each of the model's variables. A row with two limits appears twice.

    Attributes
    ----------
    own
        The positions of y in the model.
    linking, pricing
        The leader's variables in C and in H. Fixed ones count as constants.
    single
        The rows with one variable of the follower, which only bound that variable.
    coupled
        Whether a row of the leader has a variable of the follower.
    """

    def __init__(self, model: Model) -> None:
        follower, n = model.follower, model.num_variables
        assert follower is not None
        self.own = own = follower.variables
        self.integer = model.integer[own]
        self.lb, self.ub = self.inward(model.lb[own], model.ub[own])
        leader = ~np.isin(np.arange(n), own)
        fixed = leader & (model.lb == model.ub) & ~model.semicontinuous
        constants, varying = np.where(fixed, model.lb, 0.0), np.flatnonzero(leader & ~fixed)
        keep = sp.csr_array((np.ones(len(varying)), (varying, varying)), shape=(n, n))

        A = sp.csr_array(model.A[follower.rows])
        involved = abs(A[:, own]).sum(axis=1) > 0
        low, high = model.row_lb[follower.rows], model.row_ub[follower.rows]
        lower, upper = (np.flatnonzero(involved & np.isfinite(limit)) for limit in (low, high))
        both = sp.csr_array(sp.vstack([A[lower], -A[upper]], format="csr"))
        self.B, self.C = sp.csr_array(both[:, own]), sp.csr_array(both @ keep)
        self.B.eliminate_zeros()
        self.h = np.append(low[lower], -high[upper]) - both @ constants
        self.single = np.diff(self.B.indptr) == 1
        self.coupled = bool(model.A[np.delete(np.arange(model.num_rows), follower.rows)][:, own].nnz)

        H = sp.csr_array((len(own), n))
        if follower.quadratic is not None:
            H = sp.csr_array(2 * follower.quadratic.matrix(n)[own])
        cost, H = follower.c + H @ constants, sp.csr_array(H @ keep)
        sizes = np.abs(np.append(cost, H.data))
        unit = max(sizes[sizes > 0].min(), sizes.max() / _COST_RANGE) if sizes.any() else 1.0
        unit *= 1 if follower.sense == "min" else -1
        self.cost, self.H = cost / unit, H / unit
        self.linking, self.pricing = (np.unique(M.indices).astype(np.int64) for M in (self.C, self.H))

    @staticmethod
    def describes(model: Model) -> bool:
        """Whether the model's follower has no product of two of its own variables."""
        assert model.follower is not None
        terms, own = model.follower.quadratic, model.follower.variables
        return terms is None or not (np.isin(terms.first, own) & np.isin(terms.second, own)).any()

    def inward(self, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
        """Bounds on y, with those of integers rounded."""
        return np.where(self.integer, np.ceil(lb - 1e-9), lb), np.where(self.integer, np.floor(ub + 1e-9), ub)

    def costs(self, x: Floats) -> Floats:
        """The costs that the leader's choice in `x` leaves."""
        return self.cost + self.H @ x[: self.H.shape[1]] if len(self.pricing) else self.cost

    def tolerance(self, costs: Floats, y: Floats) -> float:
        """By how much `y` may miss the optimum. Integers are exact, so only rounding is forgiven them."""
        terms = np.abs(costs) * np.maximum(np.abs(y), 1)
        return TOLERANCE / 2 * max(float(terms[~self.integer].sum()), 1.0) + 1e-13 * float(terms.sum())

    def may_move(self, direction: int, rows: Bools | None = None) -> Bools:
        """The variables that no row, or none of `rows`, keeps from rising (1) or falling (-1)."""
        blocking = direction * self.B.data < 0
        if rows is not None:
            blocking &= np.repeat(rows, np.diff(self.B.indptr))
        return np.bincount(self.B.indices[blocking], minlength=len(self.own)) == 0

    @cached_property
    def optimal_box(self) -> tuple[Floats, Floats]:
        """Bounds on every optimal y: a variable that gains by moving, and is free to, ends at its bound."""
        plain = np.diff(self.H.indptr) == 0
        rises = plain & (self.cost < 0) & self.may_move(1) & (self.ub < math.inf)
        falls = plain & (self.cost > 0) & self.may_move(-1) & (self.lb > -math.inf)
        return np.where(rises, self.ub, self.lb), np.where(falls, self.lb, self.ub)

    def opposition(self, model: Model) -> float:
        """The a > 0 for which the minimised `model` counts y as ``-a * cost'y``, or else 0."""
        c, square = model.c[self.own], float(self.cost @ self.cost)
        if model.quadratic_objective or model.factors or len(self.pricing) or not square:
            return 0.0
        rate = -float(c @ self.cost) / square
        return rate if rate > 0 and np.allclose(c, -rate * self.cost, rtol=1e-12, atol=0) else 0.0


def components(matrix: sp.csr_array) -> tuple[Ints, Ints]:
    """A label for each row and each column, which is the same for those that entries connect."""
    from scipy.sparse.csgraph import connected_components

    (m, n), entries = matrix.shape, matrix.tocoo()
    graph = sp.coo_matrix((np.ones(entries.nnz), (entries.row, m + entries.col)), shape=(m + n, m + n))
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[:m], labels[m:]


def integer_factors(rows: Rows) -> Floats:
    """For each row, the factor that makes its entries coprime integers of moderate size; 0 if none does."""
    factors = np.zeros(len(rows))
    least = rows.reduce(np.minimum, np.abs(rows.values))
    least[least == 0] = 1.0
    for trial in (*(np.full(len(rows), 10.0**k) for k in range(4)), 1 / least, 2520 / least):
        values = rows.values * np.repeat(trial, rows.lengths)
        whole = np.round(np.clip(values, -1e15, 1e15))
        exact = rows.reduce(np.maximum, np.abs(values - whole) - 1e-12 * np.abs(values)) <= 0
        divisor = np.maximum(np.abs(rows.reduce(np.gcd, whole.astype(np.int64))), 1)  # type: ignore[arg-type]
        found = (factors == 0) & exact & (rows.reduce(np.maximum, np.abs(whole)) <= 1e4 * divisor)
        factors[found] = (trial / divisor)[found]
        if factors.all():
            break
    return factors
