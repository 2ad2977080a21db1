"""A product of affine factors over linear rows, written in the slacks of one good vertex."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..extend import Floats, Ints, LpStatus, Rows
from ..model import Model
from ._space import Space

#: Rows are relaxed by an irregular amount of about this size, so that few vertices are degenerate.
_PERTURBATION = 1e-9
#: What is left of a zero in a tableau.
_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Tableau:
    """The variables that are branched on as ``origin + rates @ s``, over ``G s >= h`` and ``s >= 0``.

    Those are the p outcomes in units of the corner, and then the `integers` that are not fixed. A box has
    their lower and upper bounds. A unit of s moves an outcome by about 1.

    Row 0 and column 0 of G are zero, as `Vertices` wants them. The next rows are the sides of a box.

    Attributes
    ----------
    box
        It holds every point that is better than the incumbent.
    lb
        The lower bounds of all variables, which are the values of the integers that are fixed.
    weights, floors
        The outcomes are at least ``floors + weights @ x[integers]``.
    """

    box: Floats
    origin: Floats
    rates: Floats
    G: Floats
    h: Floats
    lb: Floats
    integers: Ints
    weights: Floats
    floors: Floats

    @classmethod
    def of(cls, space: Space, model: Model) -> Tableau | None:
        """For a model whose last variables are the outcomes. None if its LP gives no tableau."""
        n, p = model.num_variables, len(space.corner)
        rows = Rows.of(model.A, model.row_lb, model.row_ub).conditioned()
        costs = space.outcomes.exponents * space.corner / space.best
        lp = space.context.lp(np.append(np.zeros(n - p), costs / costs.max()), rows, model.lb, model.ub)
        found = lp.tableau(np.arange(n)) if lp.solve() is LpStatus.OPTIMAL else None
        lp.close()
        if found is None:
            return None
        x, edges = found.values, np.hstack([found.rates[:, ~found.fixed], -found.rates[:, found.free]])
        edges /= np.abs(edges).max(axis=0)
        edges[np.abs(edges) < _NOISE] = 0.0
        edges *= _lengths(np.abs(edges[-p:]).max(axis=0))

        integers = np.flatnonzero(model.integer & (model.lb < model.ub))
        sides = np.append(np.arange(n - p, n), integers)
        others = np.setdiff1d(np.arange(n), sides)
        bounds = Rows.gather(others[:, None], np.ones((len(others), 1)), model.lb[others], model.ub[others])
        G, h = _in_slacks(Rows.stack([rows, bounds]), x, edges)
        G = np.pad(np.vstack([edges[sides], -edges[sides], G]), (1, 0))
        h = np.append(np.zeros(len(G) - len(h)), h)

        C = space.outcomes.matrix / space.corner[:, None]
        floors = space.outcomes.constants / space.corner
        floors += _least(C[:, others], model.lb[None, others], model.ub[None, others])[0]
        box = np.array([model.lb[sides], model.ub[sides]])
        return cls(box, x[sides], G[1 : 1 + len(sides)], G, h, model.lb, integers, C[:, integers], floors)

    def limits(self, boxes: Floats) -> Floats:
        """h for each box."""
        h = np.tile(self.h, (len(boxes), 1))
        h[:, 1 : 1 + self.box.size] = ((boxes - self.origin) * [[1], [-1]]).reshape(len(boxes), -1)
        return h

    def propagate(self, boxes: Floats) -> None:
        """Raise the outcomes' lower bounds to what the bounds of the integers imply."""
        p = len(self.floors)
        least = self.floors + _least(self.weights, boxes[:, 0, p:], boxes[:, 1, p:])
        boxes[:, 0, :p] = np.maximum(boxes[:, 0, :p], least - 1e-9)


def _least(C: Floats, lb: Floats, ub: Floats) -> Floats:
    """The least of each row of C over each box; hugely negative if there is none."""
    return np.maximum(lb, -1e100) @ np.maximum(C, 0).T + np.minimum(ub, 1e100) @ np.minimum(C, 0).T  # type: ignore[no-any-return]


def _lengths(effects: Floats) -> Floats:
    """How far to go along each edge for a unit of s, given its largest effect on an outcome."""
    usual = float(np.median(effects[effects > 0])) if effects.any() else 1.0
    return 1 / np.where(effects > 0, np.maximum(effects, 1e-3 * usual), usual)


def _in_slacks(rows: Rows, x: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """`rows` at ``x + edges @ s`` as ``G s >= h``, but for those that ``s >= 0`` implies."""
    A, activity = rows.matrix(len(x)), rows.activity(x)
    G = A @ edges
    G[np.abs(G) <= _NOISE * (abs(A) @ np.abs(edges))] = 0.0
    lower, upper = (rows.lb > -math.inf) & (G < 0).any(axis=1), (rows.ub < math.inf) & (G > 0).any(axis=1)
    G, h = (
        np.vstack([G[lower], -G[upper]]),
        np.append((rows.lb - activity)[lower], (activity - rows.ub)[upper]),
    )
    sizes = np.linalg.norm(G, axis=1)
    return G / sizes[:, None], np.minimum(h, 0) / sizes - _PERTURBATION * (1 + np.arange(len(h)) * 0.618 % 1)
