"""Branch-and-cut on dense dictionaries, for an LPCC that has nothing but continuous variables and rows."""

from __future__ import annotations

import math

import numpy as np

from ..extend import Bools, Context, Floats, Ints
from ..model import Model
from ._dictionary import CUT, NONE, Dictionary, Slacks
from ._monotone import DEPTH, Gap
from ._pairs import relaxation
from ._tableau_search import POSITIVE, ZERO, Node, TableauSearch

#: Tangent cuts at one node.
_ROUNDS = 6

_Node = Node[Dictionary]


def entries(model: Model) -> int:
    """The size of the model's dictionary."""
    equations = int((model.row_lb == model.row_ub).sum())
    limits = sum(np.isfinite(part).sum() for part in (model.lb, model.ub, model.row_lb, model.row_ub))
    columns = max(model.num_variables - equations, 1)
    return int(columns * (limits - 2 * equations - columns))


class DenseSearch(TableauSearch[Dictionary]):
    """Adds the tangents of the `gap` function, and splits its concave directions."""

    def __init__(self, context: Context, pairs: Ints, gap: Gap | None) -> None:
        vendor = relaxation(context)
        self.slacks = slacks = Slacks(vendor, context.plan.model.offset)
        super().__init__(context, pairs, vendor, slacks.unit)
        self.size = len(slacks.scale)
        terms = pairs[:0] if gap is None else gap.terms + slacks.upper * gap.upper
        #: The pairs and then the terms that the gap function subtracts, as labels, with their weights.
        self.products = np.vstack([pairs, terms])
        signs = np.append(np.ones(len(pairs)), [] if gap is None else -gap.weights)
        self.weights = signs * slacks.scale[self.products].prod(axis=1)
        self.rounds, self.allowance = (0, 0.0) if gap is None else (_ROUNDS, gap.allowance)
        self.directions = gap is not None and gap.directions
        self.factor, self.movable = np.zeros(self.size, dtype=bool), np.zeros(self.size, dtype=bool)
        self.factor[terms] = self.movable[terms] = True
        self.movable[pairs] = False

    def _root(self) -> _Node:
        return Node(-math.inf, np.zeros(self.size), np.zeros(self.size, dtype=bool))

    def _dictionary(self, node: _Node) -> Dictionary:
        return self.slacks.dictionary()

    def _bounds(self, node: _Node) -> tuple[Floats, Floats]:
        model, n, upper = self.model, self.model.num_variables, self.slacks.upper
        moved = node.moved * self.slacks.scale
        lb = model.lb + moved[:n]
        return lb, np.where(node.zero[:n], 0.0, np.maximum(model.ub - moved[upper : upper + n], lb))

    def _branch(self, node: _Node, lp: Dictionary) -> list[_Node]:
        """Cut and propagate until neither helps, then split a pair or the range of a concave direction."""
        m, rounds = len(self.pairs), self.rounds
        while True:
            cutoff = self.cutoff
            if not lp.solve(cutoff):
                return []
            node.bound = max(node.bound, lp.value)
            values = np.zeros(self.size)
            values[lp.basic] = lp.T[:, 0]
            factors = values[self.products]
            products = factors[:, 0] * factors[:, 1] * self.weights
            broken = np.minimum(factors[:m, 0], factors[:m, 1]) > ZERO
            if not broken.any():
                return self._leaf(node, values)
            total, excess = products[:m].sum(), products.sum() - self.allowance
            if rounds and excess > DEPTH * total:
                rounds -= 1
                self.context.cuts["monotone"] += 1
                slopes = factors[:, ::-1] * self.weights[:, None]
                gradient = np.bincount(self.products.ravel(), slopes.ravel(), self.size).astype(float)
                lp.add_cut(gradient, (1 - 1e-6) * excess)
                continue
            positive = self._propagate(node, lp, cutoff)
            if positive is None:
                return []
            if len(positive):
                break

        lp.shrink((lp.basic != CUT) & ~(positive & ~self.factor[lp.basic]))
        sides = [(node.child(), part) for part in (lp.copy(), lp)]
        pair = (products[:m] * broken).argmax()
        term = products.argmin()
        if self.directions and -products[term] > products[pair]:
            values[lp.basic] = lp.T[:, 0]
            half = values[self.products[term]].sum() / 2
            for (child, part), slack in zip(sides, self.products[term]):
                child.moved[slack] += half
                part.shift(slack, half)
            return [child for child, part in sides if self._open(child, part, NONE)]
        return [
            child for (child, part), member in zip(sides, self.pairs[pair]) if self._open(child, part, member)
        ]

    def _propagate(self, node: _Node, lp: Dictionary, cutoff: float) -> Bools | None:
        """Fix the partners of members that are positive at every better point.

        Returns which rows are positive; an empty array if the vertex has moved; None if the node is empty.
        """
        least = lp.least(cutoff) if cutoff < math.inf else np.zeros(len(lp.basic))
        positive = least > POSITIVE
        positive[0] = False
        known, forced = np.zeros(self.size, dtype=bool), np.zeros(self.size, dtype=bool)
        known[lp.basic[positive]] = True
        forced[self.pairs[known[self.pairs[:, ::-1]]]] = True
        forced &= ~node.zero
        if forced.any():
            node.zero |= forced
            lp.fix_columns(forced[lp.nonbasic])
            basic = lp.basic[forced[lp.basic]]
            if len(basic):
                return positive[:0] if all(lp.fix(member) for member in basic) else None
        rows = positive & self.movable[lp.basic]
        if rows.any():
            node.moved[lp.basic[rows]] += least[rows] - POSITIVE
            lp.T[rows, 0] -= least[rows] - POSITIVE
        return positive
