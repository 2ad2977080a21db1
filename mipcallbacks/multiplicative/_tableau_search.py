"""Branch-and-bound for many affine factors over the model's own rows, on hundreds of boxes at a time.

The outcomes equal their factors in these LPs, so their lower bounds bind too, which no cut in outcome space
can say.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..cuts import outcome
from ..extend import TOLERANCE, Bools, Floats, Ints, OpenNodes
from ._simplex import Vertices
from ._space import Space
from ._tableau import Tableau

#: A batch has at most so many boxes, and about so many numbers in its largest arrays.
_BATCH, _NUMBERS = 400, 1_000_000
#: Once the queue takes so many bytes, each batch is searched to its end before the next.
_MEMORY = 4e8
#: A box whose secants err by less is not split.
_EXACT = 1e-9
#: A side is split no further out than at this multiple of the LP's point.
_FURTHEST = 30.0
#: A box that shrinks enough to gain this share of its gap is solved again, and not split.
_AGAIN = 0.3
#: At a fractional point an outcome is split, and no integer, if the secants err by this multiple of the gap.
_SPATIAL = 1.3
#: After so many LPs the search gives up if a tenth of them have failed, or the usual one takes more work.
_TRIAL, _WORK = 20, 2e5
#: Cuts in outcome space need LPs of the whole model, so that work is allowed again for so many nonzeros.
_NONZEROS = 7000

#: A box, and the basis of its parent.
Node = tuple[Floats, Ints]


class TableauSearch:
    """A best-bound search with the secants of the logarithms as its bound.

    Boxes, as in `Tableau`, come in arrays of shape (k, 2, sides). Values are logarithms of the product over
    that at the corner.
    """

    def __init__(self, space: Space, tableau: Tableau, reducing: bool) -> None:
        self._space, self._tableau, self._reducing = space, tableau, reducing
        self._exponents, self._p = space.outcomes.exponents, len(space.corner)
        self._offset = space.outcomes.logarithm(space.corner)
        shared = None if space.subproblem.recorder.active else self._loop
        self._open: OpenNodes[Node] = OpenNodes(space.context, loop=shared)
        self._batches = self._solves = self._failures = self._work = 0
        self._most_work = _WORK * (1 + space.subproblem.region.model.A.nnz / _NONZEROS)

    def search(self) -> bool:
        """Returns whether the incumbent is proven optimal; `context.bound` holds either way."""
        context, box = self._space.context, self._tableau.box
        self._open.push(context.bound, (box, np.zeros((2, 0), dtype=np.int32)))
        self._loop()
        context.raise_bound(min(self._open.floor, self._level()))
        return context.bound >= min(context.cutoff, context.incumbent - TOLERANCE)

    def _loop(self) -> None:
        box, (rows, columns) = self._tableau.box, self._tableau.G.shape
        size = min(max(_NUMBERS // (3 * box.shape[1] * columns + 4 * rows), 8), _BATCH)
        for bounds, nodes in self._open.batches(size):
            children = self._process(bounds, nodes)
            while children and len(self._open) * (box.nbytes + 500) > _MEMORY and not self._hopeless():
                count = self._open.report(bounds[0], min(size, len(children)))
                children[-count:] = self._process(*zip(*children[-count:]))
            for bound, node in children:
                self._open.push(bound, node)
            if self._hopeless():
                self._open.drop(self._open.least)
                self._open.drain()

    def _hopeless(self) -> bool:
        count = max(self._solves, _TRIAL)
        return self._failures > max(count / 10, _TRIAL) or self._work > count * self._most_work

    def _level(self) -> float:
        """No gap is sought below the tolerance, which the LPs could not show."""
        context = self._space.context
        return context.prune_from(min(context.cutoff, context.incumbent - TOLERANCE / 2))

    def _cutoff(self) -> float:
        return self._level() - self._offset

    def _process(self, known: Sequence[float], nodes: Sequence[Node]) -> list[tuple[float, Node]]:
        """Solve the LPs of nodes with the `known` bounds. Returns the children and their bounds."""
        tableau, p = self._tableau, self._p
        boxes = np.array([box for box, _ in nodes])
        vertices, h = Vertices.of(tableau.G, [basis for _, basis in nodes]), tableau.limits(boxes)
        proven, solved = self._solve(boxes, vertices, h)
        bounds = np.fmax(np.array(known) - self._offset, proven)
        kept = np.flatnonzero(bounds < self._cutoff())
        if not len(kept):
            return []
        vertices, boxes, solved = vertices[kept], boxes[kept], solved[kept]
        bounds, proven = bounds[kept], proven[kept]
        found = tableau.origin + vertices.points(h[kept]) @ tableau.rates.T
        y = np.fmin(np.fmax(found, boxes[:, 0]), boxes[:, 1])
        whole = (_fractions(y[:, p:]) == 0).all(axis=1)
        values = np.maximum(np.log(y[:, :p]) @ self._exponents, bounds)
        self._improve(y[whole], values[whole])

        slack, errors = self._cutoff() - bounds, self._errors(boxes, y).sum(axis=1)
        exact = (errors < _EXACT) & whole
        self._open.drop(self._offset + bounds[exact].min(initial=math.inf))
        prices, again = self._prices(boxes, vertices), np.zeros_like(exact)
        if self._reducing:
            sound = solved & (np.abs(found - y) <= 1e-8 * np.maximum(y, 1)).all(axis=1)
            reduced = self._reduced(boxes, y, prices, np.maximum(self._cutoff() - proven, 0) + 1e-8)
            boxes = np.where(sound[:, None, None], reduced, boxes)
            again |= errors - self._errors(boxes, y).sum(axis=1) > _AGAIN * slack
            again |= ((y < boxes[:, 0] - TOLERANCE) | (y > boxes[:, 1] + TOLERANCE)).any(axis=1)
        left = (slack > 0) & ~exact & (boxes[:, 0] <= boxes[:, 1]).all(axis=1)
        same, split = np.flatnonzero(left & again), np.flatnonzero(left & ~again)
        spatial = whole | (errors > _SPATIAL * slack)
        halves = self._halves(boxes[split], y[split], prices[split], spatial[split])
        boxes, parents = np.concatenate([boxes[same], halves]), np.concatenate([same, split, split])
        tableau.propagate(boxes)
        hopeful = self._cap(boxes) & (boxes[:, 0] <= boxes[:, 1]).all(axis=1)
        parents = parents[hopeful]
        return list(
            zip((self._offset + bounds[parents]).tolist(), zip(boxes[hopeful], vertices.bases()[parents]))
        )

    def _solve(self, boxes: Floats, vertices: Vertices, h: Floats) -> tuple[Floats, Bools]:
        """The bound of each box, and whether its LP was solved."""
        tableau, p = self._tableau, self._p
        lb, slopes = boxes[:, 0, :p], self._slopes(boxes)
        constants = np.log(lb) @ self._exponents + (slopes * (tableau.origin[:p] - lb)).sum(axis=1)
        costs, enough = slopes @ tableau.rates[:p], self._cutoff() - constants
        proven, solved = vertices.solve(costs, h, 10 * boxes[:, 1, :p].max(axis=1), enough, self._tick)
        self._solves += len(boxes)
        self._failures += int((~solved).sum())
        return proven + constants, solved

    def _improve(self, y: Floats, values: Floats) -> None:
        """Make an incumbent of each point below the cutoff, and now and then descend from the best."""
        space, p, x = self._space, self._p, self._tableau.lb.copy()
        for k in np.argsort(values):
            if values[k] >= self._cutoff():
                break
            x[self._tableau.integers] = np.round(y[k, p:])
            space.subproblem.complete(x, self._exponents / (y[k, :p] * space.corner))
        self._batches += 1
        if space.subproblem.region.exact and math.isqrt(self._batches) ** 2 == self._batches:
            space.reweight(y[values.argmin()] * space.corner)

    def _tick(self, work: int) -> None:
        self._work += work
        self._space.context.remaining()

    def _slopes(self, boxes: Floats) -> Floats:
        return self._exponents * outcome.secant_slopes(boxes[:, 0, : self._p], boxes[:, 1, : self._p])

    def _errors(self, boxes: Floats, y: Floats) -> Floats:
        """How far each term lies above its secant at `y`."""
        lb, y = boxes[:, 0, : self._p], y[..., : self._p]
        return self._exponents * np.log(y / lb) - self._slopes(boxes) * (y - lb)  # type: ignore[no-any-return]

    def _prices(self, boxes: Floats, vertices: Vertices) -> Floats:
        """The least that the LP's value rises for each unit that a side's variable falls, and rises.

        That is what it does along the cheapest edge of the optimal vertex.
        """
        forms = self._tableau.rates
        rates = vertices.rates(np.broadcast_to(forms, (len(boxes), *forms.shape)))
        rates *= np.abs(rates) > 1e-12
        rates /= np.maximum(self._slopes(boxes)[:, None] @ rates[:, : self._p] - 1e-13, 1e-200)
        return 1 / np.maximum(np.stack([-rates.min(axis=2), rates.max(axis=2)], axis=1), 1e-12)

    def _reduced(self, boxes: Floats, y: Floats, prices: Floats, room: Floats) -> Floats:
        """The boxes without the parts that cost more than `room` beyond their LPs' optima `y`.

        An outcome adds its secant's error to its price. Their sum is concave on either side of y, so chords
        find where it is too much.
        """
        p, steps = self._p, np.array([[-1], [1]]) * room[:, None, None] / prices
        reduced = np.clip(y[:, None] + steps, boxes[:, :1], boxes[:, 1:])
        reduced[:, 0, p:] = np.ceil(reduced[:, 0, p:] - TOLERANCE)
        reduced[:, 1, p:] = np.floor(reduced[:, 1, p:] + TOLERANCE)
        ends, y, prices = reduced[:, :, :p].swapaxes(0, 1), y[:, :p], prices[:, :, :p].swapaxes(0, 1)
        spare = np.maximum(room[:, None] - self._errors(boxes, y), 0)
        for _ in range(3):
            over = self._errors(boxes, ends) + prices * np.abs(ends - y) - room[:, None]
            ends += (y - ends) * np.divide(over, spare + over, out=np.zeros_like(over), where=over > 0)
        reduced[:, 0, :p], reduced[:, 1, :p] = np.clip(ends[0], boxes[:, 0, :p], y), np.maximum(ends[1], y)
        return reduced

    def _halves(self, boxes: Floats, y: Floats, prices: Floats, spatial: Bools) -> Floats:
        """The lower halves and then the upper ones.

        Where `spatial`, they part along an outcome that is long and errs much at `y`; else along an integer.
        """
        p, each, parts = self._p, np.arange(len(y)), y % 1
        middle = np.minimum(np.sqrt(boxes[:, 0, :p] * boxes[:, 1, :p]), _FURTHEST * y[:, :p])
        side = (self._errors(boxes, y) + self._errors(boxes, middle)).argmax(axis=1)
        below = above = middle[each, side]
        if not spatial.all():
            gains = np.minimum(prices, 1e3) + 1e-3
            scores = (gains[:, 0] * parts * gains[:, 1] * (1 - parts))[:, p:] * (_fractions(y[:, p:]) > 0)
            side = np.where(spatial, side, p + scores.argmax(axis=1))
            below = np.where(spatial, below, np.floor(y[each, side]))
            above = below + ~spatial
        halves = np.tile(boxes, (2, 1, 1))
        halves[each, 1, side], halves[each + len(y), 0, side] = below, above
        self._space.context.counts["bisections"] += int(spatial.sum())
        if self._space.subproblem.recorder.active:
            for half in halves[np.tile(spatial, 2), :, :p] * self._space.corner:
                self._space.subproblem.recorder.rectangle(*half)
        return halves

    def _cap(self, boxes: Floats) -> Bools:
        """Cap each outcome at what the least values of the others leave. Returns where any is left."""
        lb, ub = boxes[:, 0, : self._p], boxes[:, 1, : self._p]
        room = self._cutoff() - np.log(lb) @ self._exponents
        if self._reducing:
            np.minimum(ub, lb * np.exp(np.clip(room[:, None] / self._exponents, 0, 300)), out=ub)
        return room > 0


def _fractions(values: Floats) -> Floats:
    """The distances from the nearest integers; 0 within the tolerance."""
    distances = np.abs(values - np.round(values))
    return np.where(distances > TOLERANCE, distances, 0.0)
