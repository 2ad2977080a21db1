"""The two algorithms of Ashtiani and Ferreira, which work in outcome space.

Algorithm 1 cuts off the lowest vertex of an outer approximation; our search by vertices runs it too.
Algorithm 2 bisects rectangles, and bounds each by the recursive envelope of the product.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..cuts import outcome
from ..extend import TOLERANCE, Floats, LpStatus, OpenNodes, Outcome, Rows
from ..result import Status
from ._options import Options
from ._polyhedron import Degenerate, Polyhedron
from ._space import Space

#: A rectangle whose sides are all shorter than this, relatively, is not bisected.
_POINT = 1e-9
#: A side that reaches further, as a small exponent allows, is relaxed to a ray in the LP.
_FAR = 1e9


def search_paper(space: Space, options: Options) -> Outcome:
    """Run Algorithm 1 or 2."""
    context, tolerance = space.context, min(options.cut_tolerance, needed_accuracy(space))
    context.counts["bisections"] = 0
    if context.best is None:
        space.reweight()  # the upper corner needs an incumbent
    space.subproblem.recorder.rectangle(space.corner, space.ceiling())
    if options.algorithm == 1:
        project(space, options.vertex_limit, tolerance, direction=space.corner)
        message = "Algorithm 1 passed vertex_limit" * (context.counts["vertices"] > options.vertex_limit)
        return Outcome(Status.OPTIMAL, context.bound, message=message)
    return Outcome(Status.OPTIMAL, _branch_and_cut(space, Envelope(space, tolerance, options.share_cuts)))


def project(space: Space, vertex_limit: int, accuracy: float, direction: Floats | None) -> bool:
    """Algorithm 1. Returns whether the incumbent is proven optimal; `context.bound` holds either way.

    Cuts are the deepest along `direction`, or without one along the ray from the origin through the vertex.
    That measures depth relative to each outcome, as the product does.
    """
    context, previous = space.context, space.corner * 0
    polyhedron = Polyhedron(space.corner, space.outcomes.exponents, context.remaining)
    with contextlib.suppress(Degenerate):
        for cut in space.cuts:
            polyhedron.cut(*cut)
        while True:
            vertex, bound = polyhedron.lowest()
            context.raise_bound(bound)
            if bound >= context.cutoff or len(polyhedron) > vertex_limit or (vertex == previous).all():
                break
            context.count_nodes()
            along = vertex if direction is None else direction
            weights, level, depth = space.subproblem.deepest(vertex, along, accuracy)
            if depth <= 1e-9:
                break
            space.add_cut(weights, level, "deepest")
            polyhedron.cut(weights, level)
            previous = vertex
    context.counts["vertices"] = len(polyhedron)
    return context.bound >= min(context.cutoff, context.incumbent - TOLERANCE)


def needed_accuracy(space: Space) -> float:
    """A relative error in every outcome that costs a small part of the gap."""
    return max(space.context.options.gap / 20, TOLERANCE / 10) / float(space.outcomes.exponents.sum())


def _branch_and_cut(space: Space, envelope: Envelope) -> float:
    """Algorithm 2, in units of the corner. Returns the least bound of the rectangles that it dropped."""
    context, exponents = space.context, space.outcomes.exponents
    lb, ub = np.ones(len(space.corner)), np.minimum(space.ceiling() / space.corner, 1e150)
    rectangles: OpenNodes[tuple[float, Floats, Floats]] = OpenNodes(context)
    context.count_nodes()
    bound = envelope.bound(lb, ub)
    rectangles.push(bound, (bound, lb, ub))
    for bound, lb, ub in rectangles:
        sides = np.log(ub / lb)
        if sides.max() < _POINT:
            rectangles.drop(bound)
            continue
        context.count_nodes()  # with the queue's own count, one for each half
        context.counts["bisections"] += 1
        longest = np.arange(len(lb)) == (exponents * sides).argmax()
        middle = np.sqrt(lb * ub)
        for low, high in ((lb, np.where(longest, middle, ub)), (np.where(longest, middle, lb), ub)):
            space.subproblem.recorder.rectangle(low * space.corner, high * space.corner)
            least = max(bound, envelope.bound(low, high))
            rectangles.push(least, (least, low, high))
    return rectangles.floor


class Envelope:
    """Problem (P_L) of a rectangle: an LP in the outcomes y, their powers u and the running products of u.

    The product is taken to the power that makes its largest exponent 1, and divided by its value at the
    rectangle's lower corner.
    """

    def __init__(self, space: Space, tolerance: float, shared: bool) -> None:
        self._space, self._tolerance, self._shared = space, tolerance, shared
        p, exponents = len(space.corner), space.outcomes.exponents
        self._degree = float(exponents.max())
        self._exponents = exponents / self._degree
        self._y, self._u, self._partial = np.arange(p), np.arange(p, 2 * p), np.arange(2 * p, 3 * p - 1)
        size = 3 * p - 1
        self._lp = space.context.lp(np.eye(size)[-1], Rows.empty(), np.ones(size), np.full(size, math.inf))
        self._own = np.zeros(0, dtype=np.int64)

    def bound(self, lb: Floats, ub: Floats) -> float:
        """A bound on the logarithm of the product, after adding the deepest cuts that the rectangle needs."""
        space, context, lp = self._space, self._space.context, self._lp
        least = space.outcomes.logarithm(lb * space.corner)
        if least >= context.cutoff:
            return least
        self._enter(lb, ub, math.exp(min((context.incumbent - least) / self._degree, 700)))
        bound, previous = least, None
        while (status := lp.solve()) is LpStatus.OPTIMAL:
            bound, y = least + self._degree * math.log(lp.objective), lp.x[self._y]
            if bound >= context.cutoff or np.array_equal(y, previous):  # type: ignore[arg-type]
                return bound
            weights, level, depth = space.subproblem.deepest(y * space.corner, space.corner, self._tolerance)
            if depth <= self._tolerance:
                return bound
            space.add_cut(weights, level, "deepest")
            lp.add_rows(outcome.support(self._y, 10 * weights * space.corner, 10 * level))
            previous = y
        return math.inf if status is LpStatus.INFEASIBLE else bound

    def _enter(self, lb: Floats, ub: Floats, most: float) -> None:
        """Replace the last rectangle's rows and bounds. Products above `most` are of no interest."""
        lp, p = self._lp, len(lb)
        near = ub < _FAR
        rows = outcome.powers(self._y, self._u, self._exponents, lb, ub).select(near)
        if p > 1:
            top = np.minimum((ub / lb) ** self._exponents, most)
            rows = Rows.stack(
                [rows, outcome.recursive_envelope(self._u, self._partial, np.ones(p), top, most)]
            )
        lp.delete_rows(self._own if self._shared else np.arange(len(lp.rows)))
        self._own = len(lp.rows) + np.arange(len(rows))
        lp.add_rows(rows)
        lb, ub = np.minimum(lb, _FAR), np.where(near, ub, math.inf)
        lp.set_bounds(np.append(lb, lp.lb[p:]), np.append(ub, lp.ub[p:]))
