"""The method of Ashtiani and Ferreira: rectangles in outcome space, bounded by the recursive envelope."""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from .._arrays import Floats
from .._lp import LpStatus
from .._plan import Outcome
from .._rows import Rows
from ..cuts import outcome
from ..result import Status
from ._options import Options
from ._projection import count_nodes, needed_accuracy, project
from ._space import Space

#: A rectangle whose sides are all shorter than this, relatively, is not bisected.
_POINT = 1e-9
#: A side that reaches further, as a small exponent allows, is relaxed to a ray in the LP.
_FAR = 1e9


def search(space: Space, options: Options) -> Outcome:
    """Run Algorithm 1 or 2."""
    run, tolerance = space.run, min(options.cut_tolerance, needed_accuracy(space))
    run.counts["bisections"] = 0
    if run.best is None:
        space.reweight()  # the upper corner needs an incumbent
    space.subproblem.recorder.rectangle(space.corner, space.ceiling())
    if options.algorithm == 1:
        project(space, options.vertex_limit, tolerance, direction=space.corner)
        message = "Algorithm 1 passed vertex_limit" * (run.counts["vertices"] > options.vertex_limit)
        return Outcome(Status.OPTIMAL, run.bound, message=message)
    return Outcome(Status.OPTIMAL, _branch_and_cut(space, Envelope(space, tolerance, options.share_cuts)))


def _branch_and_cut(space: Space, envelope: Envelope) -> float:
    """Algorithm 2, in units of the corner. Returns the least bound of the rectangles that it dropped."""
    run, order, exponents = space.run, itertools.count(), space.outcomes.exponents
    lb, ub = np.ones(len(space.corner)), np.minimum(space.ceiling() / space.corner, 1e150)
    rectangles: list[tuple[float, int, Floats, Floats]] = [(envelope.bound(lb, ub), next(order), lb, ub)]
    dropped = math.inf
    while rectangles:
        bound, _, lb, ub = heapq.heappop(rectangles)
        run.raise_bound(min(bound, dropped, run.incumbent))
        if bound >= run.threshold:
            return min(bound, dropped)
        sides = np.log(ub / lb)
        if sides.max() < _POINT:
            dropped = min(dropped, bound)
            continue
        run.counts["bisections"] += 1
        longest = np.arange(len(lb)) == (exponents * sides).argmax()
        middle = np.sqrt(lb * ub)
        for low, high in ((lb, np.where(longest, middle, ub)), (np.where(longest, middle, lb), ub)):
            space.subproblem.recorder.rectangle(low * space.corner, high * space.corner)
            heapq.heappush(rectangles, (max(bound, envelope.bound(low, high)), next(order), low, high))
    return dropped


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
        self._lp = space.run.lp(np.eye(size)[-1], Rows.empty(), np.ones(size), np.full(size, math.inf))
        self._own = np.zeros(0, dtype=np.int64)

    def bound(self, lb: Floats, ub: Floats) -> float:
        """A bound on the logarithm of the product, after adding the deepest cuts that the rectangle needs."""
        space, run, lp = self._space, self._space.run, self._lp
        count_nodes(run)
        least = space.outcomes.logarithm(lb * space.corner)
        if least >= run.threshold:
            return least
        self._enter(lb, ub, math.exp(min((run.incumbent - least) / self._degree, 700)))
        bound, previous = least, None
        while (status := lp.solve()) is LpStatus.OPTIMAL:
            bound, y = least + self._degree * math.log(lp.objective), lp.x[self._y]
            if bound >= run.threshold or np.array_equal(y, previous):  # type: ignore[arg-type]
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
