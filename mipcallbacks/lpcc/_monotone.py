"""Finds the convexity in the sum of the pairs' products, which is zero at every feasible point.

For a monotone M, or the optimality conditions of a convex follower, that sum is convex but for the terms that
hold the leader's variables. Subtracting products of bound slacks, none of them negative, cancels those terms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..cuts.disjunctive import monotone_cut
from ..extend import Bools, Context, Floats, Ints, LinearProgram, LpStatus, Plan, Rows
from ..model import Model
from ._pairs import no_worse

#: A tangent is worth its row if it removes this part of the sum of the pairs' products.
DEPTH = 0.2
#: With more concave directions than this, splitting their ranges is slower than branching on pairs.
_MOST_DIRECTIONS = 6
#: The order of the largest matrix whose eigenvalues are worth computing.
_LARGEST = 1200
#: Eigenvalues and entries below this part of the largest are rounding errors.
_NOISE = 1e-12
#: Negative eigenvalues below this part are taken for the rounding of a semidefinite matrix's entries.
_ROUNDED = 1e-4
#: A bound beyond this is of no use in a cut.
_FAR = 1e7


@dataclass(frozen=True, eq=False)
class Gap:
    """The convex function ``sum of the pairs' products - sum_k weights[k] * a[k, 0] * a[k, 1]``.

    ``a[k, t]`` is the distance of variable ``terms[k, t]`` from its lower bound, or its upper one where
    `upper`. With `directions`, each term has one variable and both its bounds, so that splitting its range
    shrinks it. The function may lie below its tangents by `allowance`.
    """

    pairs: Ints
    terms: Ints
    upper: Bools
    weights: Floats
    allowance: float
    directions: bool = False

    def products(self, x: Floats, lb: Floats, ub: Floats) -> Floats:
        """The subtracted terms at `x`."""
        return self._signed * (x[self.terms] - self._corners(lb, ub)).prod(axis=1)

    def cut(self, x: Floats, lb: Floats, ub: Floats, *, depth: float = DEPTH, local: bool = False) -> Rows:
        """The tangent at `x`, valid within the bounds, if it removes that part of the pairs' violation."""
        if self.products(x, lb, ub).sum() + self.allowance >= (1 - depth) * x[self.pairs].prod(axis=1).sum():
            return Rows.empty()
        corners = self._corners(lb, ub)
        return monotone_cut(self.pairs, self.terms, self._signed, corners, x, self.allowance, local=local)

    @cached_property
    def _signed(self) -> Floats:
        return np.where(self.upper[:, 0] == self.upper[:, 1], self.weights, -self.weights)

    def _corners(self, lb: Floats, ub: Floats) -> Floats:
        return np.where(self.upper, ub[self.terms], lb[self.terms])


def convexify(
    context: Context, plan: Plan, pairs: Ints, lp: LinearProgram, most: int = _MOST_DIRECTIONS
) -> Gap | None:
    """A convex gap function for the plan's model, if one is found. It may add variables to the model.

    `lp` is the model's relaxation, and is used up. At `most` this many concave directions get a variable.
    """
    model, hessian = plan.model, _hessian(plan.model, pairs)
    used = np.flatnonzero(np.diff(hessian.indptr))
    if len(used) > _LARGEST:
        return None
    lp.add_rows(no_worse(context))
    H = hessian[used][:, used].toarray()
    concave, lift = _curvature(H)
    context.remaining()
    # Variables added now would be strangers to the handlers of other classes.
    if (
        0 < concave <= min(most, _MOST_DIRECTIONS)
        and not plan.handlers
        and model.num_variables <= 2 * _LARGEST
    ):
        forms = _directions(lp, model.c, used, H + np.diag(lift), concave)
        allowance = _allowance(lp, used, lift)
        if forms is not None and allowance < math.inf:
            gap = _by_directions(plan, pairs, lp, forms, allowance)
            if gap is not None:
                return gap
    curved = H.diagonal() != 0
    if concave:
        concave, lift = _curvature(H[np.ix_(curved, curved)])
        i, j = np.nonzero(np.triu(H) * ~np.outer(curved, curved))
    else:
        curved[:], i, j = True, used[:0], used[:0]
    allowance = math.inf if concave else _allowance(lp, used[curved], lift)
    return _by_bounds(model, pairs, np.column_stack([used[i], used[j]]), H[i, j], allowance)


def _hessian(model: Model, pairs: Ints) -> sp.csr_array:
    """The Hessian of the sum of the products, once each member that an equation defines is replaced."""
    n = model.num_variables
    equations = sp.csr_array(model.A[np.flatnonzero(model.row_lb == model.row_ub)])
    columns = sp.csc_array(equations)
    members = np.append(pairs[:, 1], pairs[:, 0])
    members = members[np.diff(columns.indptr)[members] == 1]
    rows, first = np.unique(columns.indices[columns.indptr[members]], return_index=True)
    defined = members[first]
    weights = 1 / columns.data[columns.indptr[defined]]
    elimination = sp.csr_array((weights, (defined, rows)), shape=(n, equations.shape[0]))
    moving = np.flatnonzero(model.lb < model.ub)
    natural = np.setdiff1d(moving, defined)
    basis = sp.csr_array((np.ones(len(natural)), (natural, natural)), shape=(n, n))
    substitution = basis - elimination @ equations @ basis
    left, right = substitution[pairs[:, 0]], substitution[pairs[:, 1]]
    half, sizes = left.T @ right, abs(left).T @ abs(right)
    H = half + half.T
    H = sp.csr_array(H.multiply(abs(H) > _NOISE * (sizes + sizes.T)))
    H.eliminate_zeros()
    return H


def _curvature(H: Floats) -> tuple[int, Floats]:
    """How many concave directions ``H + diag(lift)`` has, and `lift`: zero unless the data look rounded."""
    scale = np.ones(len(H))
    for _ in range(8):
        norms = np.linalg.norm(H * np.outer(scale, scale), axis=1)
        scale /= np.sqrt(np.where(norms > 0, norms, 1))
    values = np.linalg.eigvalsh(H * np.outer(scale, scale))
    negative = values[values < -_NOISE]
    slight = negative[negative > -_ROUNDED]
    return len(negative) - len(slight), -slight.min(initial=0) / scale**2


def _allowance(lp: LinearProgram, variables: Ints, lift: Floats) -> float:
    """How far the function can fall below a tangent for want of the curvature `lift`.

    That is at most ``sum_j lift[j] (x[j] - x*[j])^2 / 2``; one LP finds a simplex that holds both points.
    """
    if not lift.any():
        return 0.0
    if not np.isfinite(lp.lb[variables]).all():
        return math.inf
    form, size = np.zeros(len(lp.c)), math.sqrt(lift.max())
    form[variables] = np.sqrt(lift) / size
    return float(size * (least(lp, -form) + form[variables] @ lp.lb[variables])) ** 2


def _by_bounds(model: Model, pairs: Ints, terms: Ints, weights: Floats, allowance: float) -> Gap | None:
    """Cancel each of the bilinear `terms` by one of its McCormick inequalities."""
    # Two corners suit each term; the one nearer to zero is more often tight.
    choice = np.column_stack([np.zeros(len(terms), dtype=bool), weights < 0])
    far = [
        np.abs(np.where(upper, model.ub[terms], model.lb[terms])).sum(axis=1) for upper in (choice, ~choice)
    ]
    if allowance == math.inf or np.minimum(*far).max(initial=0) > _FAR:
        return None
    return Gap(pairs, terms, choice ^ (far[1] < far[0])[:, None], np.abs(weights), allowance)


def _directions(lp: LinearProgram, c: Floats, used: Ints, H: Floats, count: int) -> Floats | None:
    """At most `count` rows F for which ``x'Hx / 2 + |F x|^2`` is convex on the LP's equations.

    Any metric gives such rows. That of the edges at the optimal vertex, each as long as it takes to move the
    variables by one, follows the shape of the region that the search visits, and keeps the squares small.
    """
    lp.set_objective(c)
    tableau = lp.tableau(np.arange(len(c))) if lp.solve(primal=True) is LpStatus.OPTIMAL else None
    if tableau is None:
        return None
    edges = tableau.rates[:, ~tableau.fixed]
    lengths = np.abs(edges[used]).sum(axis=0)
    lengths[lengths <= _NOISE * lengths.max(initial=0)] = 1.0
    edges = edges[used] / lengths
    values, vectors = np.linalg.eigh(edges.T @ H @ edges)
    concave = np.flatnonzero(values[:count] < 0)
    forms = (vectors[:, concave] * np.sqrt(-values[concave] / 2)).T * lengths
    return forms @ tableau.slacks[np.flatnonzero(~tableau.fixed)]


def _by_directions(plan: Plan, pairs: Ints, lp: LinearProgram, forms: Floats, allowance: float) -> Gap | None:
    """Give each concave square a variable, bounded over the points that are no worse than the incumbent."""
    sizes = np.abs(forms).max(axis=1)
    forms = np.where(np.abs(forms) > _NOISE * sizes[:, None], forms / sizes[:, None], 0.0)
    ends = np.array([[least(lp, form), -least(lp, -form)] for form in forms]).reshape(-1, 2)
    if np.abs(ends).max(initial=0) > _FAR:
        return None
    added = plan.add_variables(
        len(forms), lambda x: forms @ x[: forms.shape[1]], lb=ends[:, 0], ub=ends[:, 1]
    )
    plan.add_rows(Rows.of(np.hstack([forms, -np.eye(len(forms))]), 0, 0))
    upper = np.tile([False, True], (len(forms), 1))
    return Gap(pairs, np.column_stack([added, added]), upper, sizes**2, allowance, directions=len(added) > 0)


def least(lp: LinearProgram, form: Floats) -> float:
    """A safe lower bound on a linear form over the LP's feasible set."""
    lp.set_objective(form)
    if lp.solve(primal=True) is not LpStatus.OPTIMAL:
        return -math.inf
    return lp.objective - 1e-6 * (1 + abs(lp.objective))
