"""Branch-and-bound on the dictionaries of a folded program: the search for inverse QPs and their like."""

from __future__ import annotations

import math

import numpy as np

from ..extend import Bools, Context, Floats, Ints, LinearProgram
from ._folding import Folded
from ._heuristics import descend
from ._pieces import Pieces
from ._piecewise import PiecewiseDictionary
from ._tableau_search import POSITIVE, ZERO, Node, TableauSearch

_Node = Node[PiecewiseDictionary]


class FoldedSearch(TableauSearch[PiecewiseDictionary]):
    """`folded` comes from the `vendor`'s LP."""

    def __init__(self, context: Context, pairs: Ints, vendor: LinearProgram, folded: Folded) -> None:
        self.pieces = pieces = Pieces(folded, context.plan.model.offset)
        super().__init__(context, pairs, vendor, pieces.unit)
        #: The folded variable behind each of the model's; the one beyond the last for all but the members.
        self.holder = np.full(self.model.num_variables, len(pieces.costs))
        self.holder[list(pieces.holder)] = list(pieces.holder.values())
        self.held = self.holder[pairs]
        self.weights = pieces.worth[self.held].prod(axis=1)

    def recover(self, x: Floats) -> None:
        """Seek a first point from the relaxed point `x`, with weights that the model's units do not sway."""
        paces = np.array([cost.pace for cost in self.pieces.costs])[self.held]
        descend(self.context, self.vendor, self.pairs, x, weights=self.weights / paces.prod(axis=1))

    def _root(self) -> _Node:
        return Node(-math.inf, np.zeros(0), np.zeros(self.model.num_variables, dtype=bool))

    def _dictionary(self, node: _Node) -> PiecewiseDictionary:
        return PiecewiseDictionary.of(self.pieces, self.vendor.duals(), node.zero, self.context.remaining)

    def _branch(self, node: _Node, lp: PiecewiseDictionary) -> list[_Node]:
        """Propagate until the vertex stays, then split the pair with the largest product."""
        while True:
            cutoff = self.cutoff
            if not lp.solve(cutoff):
                return []
            node.bound = max(node.bound, lp.value)
            excess = lp.excess()
            excess[excess <= ZERO] = 0.0
            excess[self.holder[node.zero]] = 0.0
            products = excess[self.held[:, 0]] * excess[self.held[:, 1]] * self.weights
            if not products.any():
                return self._leaf(node, excess[self.holder])
            positive, idle = self._examine(lp, excess, cutoff - lp.value)
            forced = self.pairs[positive[self.held[:, ::-1]]]
            forced = list(dict.fromkeys(forced[~node.zero[forced]].tolist()))
            node.zero[forced] = True
            self.context.counts["fixings"] += len(forced)
            if not all(map(lp.fix, forced)):
                return []
            if not any(excess[self.holder[member]] for member in forced):
                break

        lp.shrink(~idle)
        sides = zip((node.child(), node.child()), (lp.copy(), lp), self.pairs[products.argmax()].tolist())
        return [child for child, part, member in sides if self._open(child, part, member)]

    def _examine(self, lp: PiecewiseDictionary, excess: Floats, room: float) -> tuple[Bools, Bools]:
        """Which variables hold a member that cannot be zero unless the objective grows by `room`.

        Also which of their rows cannot leave their segments for less, and so need not be kept.
        """
        pieces, owners = self.pieces, self.pieces.owner[lp.rows]
        positive, idle = np.zeros(len(excess), dtype=bool), np.zeros(len(owners), dtype=bool)
        rows = (excess[owners] > POSITIVE).nonzero()[0]
        way = excess[owners[rows]] - POSITIVE
        # A member falls by moving the nonbasic variables, or by paying the steeper slope of the fixed cost.
        dear = way * (pieces.steep[owners[rows]] - pieces.tolls[0, lp.rows[rows]]) > room
        rows, way = rows[dear], way[dear]
        prices = lp.prices(rows)
        dear = way * prices > room
        rows, prices = rows[dear], prices[dear]
        positive[owners[rows]] = True
        low, high = pieces.ends[:, lp.rows[rows]]
        idle[rows] = (high == math.inf) & ((lp.T[rows, 0] - low) * prices > room)
        return positive, idle
