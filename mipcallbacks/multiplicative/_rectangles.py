"""Branch-and-cut in outcome space for many factors, on hundreds of rectangles at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..cuts import outcome
from ..extend import TOLERANCE, Bools, Floats, OpenNodes
from ._space import Space

_BATCH = 400
#: A rectangle whose secants err by less is not split.
_EXACT = 1e-9
_FEASIBLE, _PIVOT = 1e-9, 1e-9
#: Pivots allowed for each variable.
_PIVOTS = 10


class Rectangles:
    """A best-bound search whose LPs have the p outcomes as variables, in units of the corner.

    Rectangles are arrays of shape (k, 2, p). Values are logarithms of the product over that at the corner.
    """

    def __init__(self, space: Space, accuracy: float, reducing: bool) -> None:
        self._space, self._accuracy, self._reducing = space, accuracy, reducing
        self._exponents = space.outcomes.exponents
        self._offset = space.outcomes.logarithm(space.corner)
        cuts = [weights * space.corner / level for weights, level in space.cuts if level > 0]
        self._cuts = np.reshape(cuts, (-1, len(space.corner)))
        shared = None if space.subproblem.recorder.active else self._loop
        self._open: OpenNodes[Floats] = OpenNodes(space.context, loop=shared)

    def search(self, box: Floats) -> bool:
        """Returns whether the incumbent is proven optimal in `box`; `context.bound` holds either way."""
        context = self._space.context
        if not box.max() < 1e100:
            return False
        self._open.push(self._offset, box)
        self._loop()
        context.raise_bound(min(self._open.floor, context.prune_from()))
        return context.bound >= min(context.cutoff, context.incumbent - TOLERANCE)

    def _loop(self) -> None:
        for bounds, batch in self._open.batches(_BATCH):
            children, their_bounds, least = self._process(np.array(batch), np.array(bounds) - self._offset)
            for bound, child in zip((self._offset + their_bounds).tolist(), children):
                self._open.push(bound, child)
            self._open.drop(self._offset + least)

    def _process(self, boxes: Floats, bounds: Floats) -> tuple[Floats, Floats, float]:
        """The children and their bounds, and the least bound of a rectangle that is too small to split."""
        context, exponents, lb, ub = self._space.context, self._exponents, boxes[:, 0], boxes[:, 1]
        slopes = exponents * outcome.secant_slopes(lb, ub)
        constants = np.log(lb) @ exponents - (slopes * lb).sum(axis=1)
        enough = context.prune_from() - self._offset - constants
        y, weights, levels = _dual_simplex(self._cuts, slopes, lb, ub, enough)
        y = np.clip(y, lb, ub)
        # With its cut priced in, the logarithm is a sum of concave terms, each least at an end.
        ends = (exponents * np.log(boxes) - weights[:, None] * boxes).min(axis=1)
        proven = levels + ends.sum(axis=1)
        bounds = np.maximum(bounds, proven)
        moved = self._separate(y, bounds)
        slack = context.prune_from() - self._offset - proven
        errors = exponents * np.log(y / lb) - slopes * (y - lb)
        open_, exact = bounds < context.prune_from() - self._offset, errors.sum(axis=1) < _EXACT
        least = float(bounds[open_ & exact & ~moved].min(initial=math.inf))
        again, split = open_ & exact & moved, open_ & ~exact
        children, parents = self._split(*(a[split] for a in (boxes, y, errors, weights, ends, slack)))
        return (
            np.concatenate([boxes[again], children]),
            np.append(bounds[again], bounds[split][parents]),
            least,
        )

    def _separate(self, y: Floats, bounds: Floats) -> Bools:
        """Cut off each point that would beat the incumbent, unless it does. Returns which were cut off."""
        space, context = self._space, self._space.context
        values = np.log(y) @ self._exponents
        moved, waiting = np.zeros(len(y), dtype=bool), np.maximum(values, bounds) + self._offset
        while waiting[k := waiting.argmin()] < context.prune_from():
            point, waiting[k] = y[k] * space.corner, math.inf
            weights, level, depth = space.subproblem.deepest(point, point, self._accuracy)
            cut = weights * space.corner / level
            if depth > 1e-8 and (self._cuts @ y[k] > 1 - depth / 2).all():
                space.add_cut(weights, level, "deepest")
                self._cuts = np.vstack([self._cuts, cut])
                moved |= y @ cut < 1 - 5e-9
                waiting[moved] = math.inf
        return moved

    def _split(
        self, boxes: Floats, y: Floats, errors: Floats, weights: Floats, ends: Floats, slack: Floats
    ) -> tuple[Floats, Floats]:
        """Halve each rectangle where its secant errs most. Returns the children and their parents."""
        lb, ub, each, side = boxes[:, 0], boxes[:, 1], np.arange(len(y)), errors.argmax(axis=1)
        below = above = np.sqrt(y * np.sqrt(lb * ub))
        if self._reducing:
            below, above = self._too_costly(boxes, weights, ends + slack[:, None])
            gone = below < above
            lb, ub = np.where(gone & (below <= lb), above, lb), np.where(gone & (above >= ub), below, ub)
            gone &= (lb < below) & (above < ub)
            middle = np.where((lb < y) & (y < ub), np.sqrt(y * np.sqrt(lb * ub)), np.sqrt(lb * ub))
            below, above = np.where(gone, below, middle), np.where(gone, above, middle)
        children = np.tile(np.stack([lb, ub], axis=1), (2, 1, 1))
        children[each, 1, side], children[each + len(y), 0, side] = below[each, side], above[each, side]
        room = self._space.context.prune_from() - self._offset - np.log(children[:, 0]) @ self._exponents
        if self._reducing:
            most = children[:, 0] * np.exp(np.clip(room[:, None] / self._exponents, 0, 300))
            children[:, 1] = np.minimum(children[:, 1], most)
        self._space.context.counts["bisections"] += len(y)
        for child in children * self._space.corner if self._space.subproblem.recorder.active else ():
            self._space.subproblem.recorder.rectangle(*child)
        return children[room > 0], np.tile(each, 2)[room > 0]

    def _too_costly(self, boxes: Floats, weights: Floats, most: Floats) -> tuple[Floats, Floats]:
        """For each side, an interval on which its priced term exceeds `most`; it may be a point.

        The term is concave, so chords from its peak to the ends find such an interval from within.
        """

        def excess(y: Floats) -> Floats:
            return self._exponents * np.log(y) - weights[:, None] * y - most[:, None]  # type: ignore[no-any-return]

        peak = np.clip(self._exponents / np.maximum(weights, 1e-300), boxes[:, 0], boxes[:, 1])
        inner, at_ends = np.stack([peak, peak], axis=1), np.minimum(excess(boxes), 0)
        for _ in range(3):
            above = np.maximum(excess(inner), 0)
            share = np.divide(at_ends, at_ends - above, out=np.ones_like(above), where=above > 0)
            inner = np.where(above > 0, boxes + share * (inner - boxes), inner)
        return inner[:, 0], inner[:, 1]


def _dual_simplex(
    W: Floats, c: Floats, lb: Floats, ub: Floats, enough: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each row k: the least ``c[k] @ y`` over ``W y >= 1`` and ``lb[k] <= y <= ub[k]``, with c, lb > 0.

    All these LPs are pivoted at once.
    An LP is left once its value reaches ``enough[k]``. Returns the last points, and the rows of W summed by
    their multipliers, as ``weights[k] @ y >= levels[k]``. Those hold whatever rounding does to the pivots.
    """
    (count, p), cuts = c.shape, len(W)
    normals = np.vstack([W, np.eye(p), -np.eye(p)])
    points, weights, levels = lb.copy(), np.zeros((count, p)), np.zeros(count)
    # A vertex has p tight constraints, a multiplier for each, and the edge along which each comes loose.
    open_, y, tight = np.arange(count), lb.copy(), np.tile(cuts + np.arange(p), (count, 1))
    multipliers, edges = c * lb, np.eye(p) * lb[:, None, :]
    for turn in range(_PIVOTS * p + 1):
        each = np.arange(len(y))
        slack = np.concatenate([y @ W.T, y / lb, 2 - y / ub], axis=1)
        entering = slack.argmin(axis=1)
        shortfall = 1 - slack[each, entering]
        normal = normals.take(entering, axis=0)
        normal = np.where((entering < cuts)[:, None], normal, normal / np.where(normal > 0, lb, ub))
        rates = np.einsum("ijk,ik->ij", edges, normal)
        usable = rates > _PIVOT * np.abs(rates).max(axis=1, keepdims=True)
        ratios = np.divide(multipliers, rates, out=np.full_like(rates, np.inf), where=usable)
        leaving = ratios.argmin(axis=1)
        step, missing = ratios[each, leaving], enough - np.einsum("ij,ij->i", c, y)
        # A step that reaches `enough` is the last one. If no constraint can leave, the LP is infeasible.
        reach = np.where(
            shortfall > _FEASIBLE, (np.maximum(missing, 0) + 1e-6) / np.maximum(shortfall, _FEASIBLE), 0
        )
        done = (step >= reach) | (turn == _PIVOTS * p)
        step = np.minimum(step, reach)
        multipliers = np.maximum(multipliers - step[:, None] * rates, 0)
        if done.any():
            which = np.column_stack([tight[done], entering[done]])
            amounts = np.column_stack([multipliers[done], step[done]]) * (which < cuts)
            weights[open_[done]] = np.matmul(amounts[:, None, :], normals.take(which, axis=0))[:, 0]
            points[open_[done]], levels[open_[done]] = y[done], amounts.sum(axis=1)
            rest = np.flatnonzero(~done)
            if not len(rest):
                break
            state: tuple[Any, ...] = open_, y, tight, multipliers, edges, c, lb, ub, enough
            open_, y, tight, multipliers, edges, c, lb, ub, enough = (a.take(rest, axis=0) for a in state)
            pivot: tuple[Any, ...] = entering, leaving, step, shortfall, rates
            entering, leaving, step, shortfall, rates = (a.take(rest, axis=0) for a in pivot)
            each = each[: len(rest)]
        edge = edges[each, leaving] / rates[each, leaving, None]
        y += shortfall[:, None] * edge
        edges -= np.einsum("ij,ik->ijk", rates, edge)
        edges[each, leaving], multipliers[each, leaving], tight[each, leaving] = edge, step, entering
    return points, weights, levels
