"""What follows from the product's growth with each outcome: a concavity cut, and rows that must be tight."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..extend import Bools, Floats, Ints, Rows
from ..model import Model
from ._space import Space

#: Steps along a ray are sought between the reciprocal of this and this, by so many bisections.
_LONGEST, _BISECTIONS = 1e15, 20


def concavity_cuts(space: Space, model: Model) -> Rows:
    """Rows that every point as good as the incumbent satisfies, if all outcomes are affine.

    One is in the variables of the factors. Where rows define those variables, another is in theirs.
    """
    outcomes, n = space.outcomes, space.outcomes.size
    if outcomes.curved or space.context.best is None:
        return Rows.empty()
    C, d = outcomes.matrix / space.corner[:, None], outcomes.constants / space.corner
    forms = [(C, d)]
    variables, rows, entries = _floors(space, model)
    if len(variables):
        limits = np.where(entries > 0, model.row_lb[rows], model.row_ub[rows])
        shares = C[:, variables] / entries
        replaced = C - (model.A[rows][:, :n].T @ shares.T).T
        replaced[:, variables] = 0.0
        forms.append((replaced, d + shares @ limits))
    level = space.context.incumbent - outcomes.logarithm(space.corner) + 1e-6
    return Rows.stack([_cut(*form, model.lb[:n], model.ub[:n], outcomes.exponents, level) for form in forms])


def tighten_definitions(space: Space, model: Model) -> None:
    """Make an equation of ``v >= ...`` where an outcome is the variable v, and nothing else holds v up.

    No other constraint than the linear rows may be at work.
    """
    outcomes = space.outcomes
    holding = np.bincount(_holding(model).col, minlength=model.num_variables)
    for v, row, entry in zip(*_floors(space, model)):
        own = (outcomes.matrix[:, v] > 0) & (np.count_nonzero(outcomes.matrix, axis=1) == 1)
        least = (space.corner - outcomes.constants)[own] / outcomes.matrix[own, v]
        if holding[v] == 1 and not model.integer[v] and (least > model.lb[v]).any():
            model.row_lb[row] = model.row_ub[row] = model.row_lb[row] if entry > 0 else model.row_ub[row]


def _holding(model: Model) -> sp.coo_array:
    """The entries by which a row bounds a variable from below."""
    A = sp.coo_array(model.A)
    kept = np.isfinite(np.where(A.data > 0, model.row_lb[A.row], model.row_ub[A.row])) & (A.data != 0)
    return sp.coo_array((A.data[kept], (A.row[kept], A.col[kept])), shape=A.shape)


def _floors(space: Space, model: Model) -> tuple[Ints, Ints, Floats]:
    """Variables with which the outcomes only grow; for each a row that bounds it from below, and its entry.

    The row holds no other variable of the outcomes. Equations are preferred, and then long rows.
    """
    C, n, entries = space.outcomes.matrix, space.outcomes.size, _holding(model)
    used, growing = np.zeros((2, model.num_variables), dtype=bool)
    used[:n], growing[:n] = C.any(axis=0), C.any(axis=0) & (C >= 0).all(axis=0)
    pattern = sp.csr_array(model.A != 0).astype(float)
    fitting = (pattern @ used == 1) & (pattern[:, n:].sum(axis=1) == 0)
    ranks = pattern.sum(axis=1) + n * (model.row_lb == model.row_ub)
    found = np.flatnonzero(growing[entries.col] & fitting[entries.row])
    found = found[np.argsort(-ranks[entries.row[found]], kind="stable")]
    found = found[np.unique(entries.col[found], return_index=True)[1]]
    return entries.col[found], entries.row[found], entries.data[found]


def _cut(C: Floats, d: Floats, lb: Floats, ub: Floats, exponents: Floats, level: float) -> Rows:
    """A row for the x in a box with ``exponents @ log(C x + d) <= level``; none if the box gives no corner.

    From a corner of the box, every edge raises the outcomes, until they enter the convex set where the
    product is too large. The points beyond the plane through those entries are all in that set.
    """
    columns = np.flatnonzero(C.any(axis=0))
    C, lb, ub = C[:, columns], lb[columns], ub[columns]
    signs = np.where(exponents @ C >= 0, 1.0, -1.0)
    corner, rays = np.where(signs > 0, lb, ub), C * signs
    falling = (rays < 0).any(axis=0)
    if not (np.isfinite(corner).all() and np.isfinite(ub - lb)[falling].all()):
        return Rows.empty()
    # An outcome that falls along an edge is taken at its worst from the start.
    apex = d + C @ corner + np.minimum(rays[:, falling], 0) @ (ub - lb)[falling]
    rays = np.maximum(rays, 0)

    def too_large(steps: Floats) -> Bools:
        with np.errstate(divide="ignore"):
            return exponents @ np.log(np.maximum(apex[:, None] + rays * steps, 0)) >= level  # type: ignore[no-any-return]

    short, long = np.full(len(columns), 1 / _LONGEST), np.full(len(columns), _LONGEST)
    entering = too_large(long)
    if not entering.any() or too_large(short).any():
        return Rows.empty()
    for _ in range(_BISECTIONS):
        middle = np.sqrt(short * long)
        inside = too_large(middle)
        short, long = np.where(inside, short, middle), np.where(inside, middle, long)
    values = signs / long
    kept = entering & (1 / long >= 1e-6 / long.min())
    return Rows.gather(
        columns[kept], values[None, kept], ub=1 + values[kept] @ corner[kept], kind="concavity"
    ).conditioned()
