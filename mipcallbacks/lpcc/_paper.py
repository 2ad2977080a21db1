"""The paper's branch-and-bound phase (Sections 3 and 4): node presolve and the hybrid branching rule."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..callbacks import Child, Node
from ..extend import Basis, Bools, Context, Floats, Ints, LpStatus, Tableau
from ._options import RULES, Options
from ._pairs import ZERO, Pairs, violated
from ._pieces import relaxation

#: The least gain in the product scores (8).
_EPSILON = 1e-6
#: Strong branching runs down to depth 7.
_STRONG_LEVELS = 8


@dataclass(frozen=True, eq=False)
class _Origin:
    """What a child knows of the branching that made it.

    `amount` is how far its member had to fall from the parent's point, whose objective was `value`; it is
    zero where strong branching has already recorded the outcome.
    """

    pair: int
    side: int
    amount: float
    value: float
    depth: int
    basis: Basis | None


class Paper(Pairs):
    """No vendor shows a tableau in a callback, so each node is solved again on an LP of the handler's own."""

    def __init__(self, context: Context, pairs: Ints, options: Options) -> None:
        super().__init__(pairs)
        self.context, self.options, self.lp = context, options, relaxation(context)
        rule = options.rule
        self.weights = np.array(RULES[rule] if isinstance(rule, str) else rule, dtype=float)
        default = _STRONG_LEVELS if rule == "R4" else 0
        self.strong_levels = default if options.strong_depth is None else options.strong_depth
        #: For each member: the children seen, and their sums of unit gains and of satisfaction levels.
        self.seen, self.gains, self.levels = (np.zeros(pairs.shape) for _ in range(3))
        #: The bounds of the open nodes near the root.
        self.open: dict[_Origin, float] = {}

    def branch(self, node: Node) -> list[Child] | None:
        origin = node.data if isinstance(node.data, _Origin) else None
        if origin is not None:
            self.open.pop(origin, None)
            if origin.amount:
                self._learn(origin.pair, origin.side, (node.objective - origin.value) / origin.amount, node.x)
        candidates = violated(self.pairs, node.x)
        if not len(candidates):
            return None
        depth = (node.depth or 0) if origin is None else origin.depth
        if not self._enter(node, origin):
            return super().branch(node)
        members, basis = self.pairs[candidates], self.lp.basis()
        tableau = self.lp.tableau(members.ravel()) if self.options.node_presolve or self.weights[1] else None
        if tableau is not None and self.options.node_presolve:
            forced = members[_stay_positive(tableau)[:, ::-1]]
            if len(forced):
                self.context.counts["presolve fixings"] += len(forced)
                zeros = dict.fromkeys(forced.tolist(), 0.0)
                return [Child(ub=zeros, data=_Origin(0, 0, 0.0, node.objective, depth, basis))]

        scores = self._scores(node.x, candidates, tableau)
        pair, values, strong = (
            int(candidates[scores.argmax()]),
            [node.objective] * 2,
            depth < self.strong_levels,
        )
        if strong:
            pair, values = self._strong_branching(node, candidates[np.argsort(-scores)], basis)
        children = []
        for side, j in enumerate(self.pairs[pair].tolist()):
            if values[side] < self.context.prune_from():
                data = _Origin(pair, side, 0.0 if strong else node.x[j], node.objective, depth + 1, basis)
                children.append(Child(ub={j: 0.0}, data=data, bound=values[side]))
                if strong:
                    self.open[data] = values[side]
        return children

    def unbounded(self, node: Node) -> list[Child] | bool:
        """Section 3.1.5: near the root, prefer the pair that leaves the fewest children unbounded."""
        assert node.ray is not None
        candidates = np.flatnonzero(node.ray[self.pairs].min(axis=1) > 1e-9)
        if len(candidates) < 2 or (node.depth or 0) >= self.strong_levels:
            return super().unbounded(node)
        members = self.pairs[candidates[np.argsort(-node.ray[self.pairs[candidates]].prod(axis=1))]]
        best = max(members.tolist(), key=lambda pair: sorted(self._child_value(node, j) for j in pair))
        return [Child(ub={j: 0.0}) for j in best]

    def _enter(self, node: Node, origin: _Origin | None) -> bool:
        self.lp.set_bounds(node.lb, node.ub)
        if origin is not None and origin.basis is not None:
            self.lp.set_basis(origin.basis)
        return self.lp.solve() is LpStatus.OPTIMAL

    def _child_value(self, node: Node, member: int) -> float:
        """A bound on the child in which `member` is zero."""
        ub = node.ub.copy()
        ub[member] = 0.0
        self.lp.set_bounds(node.lb, ub)
        self.context.counts["strong branching LPs"] += 1
        status = self.lp.solve()
        if status is LpStatus.OPTIMAL:
            return self.lp.objective + self.context.plan.model.offset
        return math.inf if status is LpStatus.INFEASIBLE else -math.inf

    def _strong_branching(self, node: Node, candidates: Ints, basis: Basis) -> tuple[int, list[float]]:
        """The pair with the best product of gains, or the first to pass the median; and its two bounds."""
        bounds = [bound for bound in self.open.values() if bound < self.context.cutoff]
        threshold = float(np.median(bounds)) if bounds and self.options.early_exit else math.inf
        best = -math.inf, 0, [node.objective] * 2
        for pair in candidates.tolist():
            values = []
            for side, j in enumerate(self.pairs[pair].tolist()):
                self.lp.set_basis(basis)
                values.append(self._child_value(node, j))
                if math.isfinite(values[-1]):
                    self._learn(pair, side, (values[-1] - node.objective) / node.x[j], self.lp.x)
            if max(values) >= threshold:
                return pair, values
            score = math.prod(max(value - node.objective, _EPSILON) for value in values)
            best = max(best, (score, pair, values))
        return best[1:]

    def _learn(self, pair: int, side: int, unit_gain: float, x: Floats) -> None:
        self.seen[pair, side] += 1
        self.gains[pair, side] += max(unit_gain, 0.0)
        self.levels[pair, side] += 1 - len(violated(self.pairs, x)) / len(self.pairs)

    def _averages(self, sums: Floats, candidates: Ints) -> Floats:
        """Means over each member's history; for one without any, the mean of the others, or else 1."""
        known = self.seen > 0
        means = sums / np.maximum(self.seen, 1)
        return np.where(known, means, means[known].mean() if known.any() else 1.0)[candidates]

    def _scores(self, x: Floats, candidates: Ints, tableau: Tableau | None) -> Floats:
        """The score (13): violation level, Euclidean distance, pseudocost and satisfaction level."""
        values = x[self.pairs[candidates]]
        violation = np.sqrt(values.prod(axis=1))
        distance = violation
        if tableau is not None:
            norms = np.linalg.norm(tableau.rates[:, ~tableau.fixed], axis=1).reshape(-1, 2)
            distance = violation / np.maximum(norms.prod(axis=1), 1e-12) ** 0.25
        pseudocost = np.sqrt(
            np.maximum(self._averages(self.gains, candidates) * values, _EPSILON).prod(axis=1)
        )
        satisfaction = np.sqrt(self._averages(self.levels, candidates).prod(axis=1))
        terms = np.array([violation, distance, pseudocost, satisfaction])
        return self.weights @ (terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), 1e-300))


def _stay_positive(tableau: Tableau) -> Bools:
    """Section 3.3: for each member of each pair, whether it is positive and no slack can lower it."""
    rates = tableau.rates[:, ~tableau.fixed]
    lowered = (rates < -1e-13) | ((rates > 1e-13) & tableau.free[~tableau.fixed])
    return (~lowered.any(axis=1) & (tableau.values > 2 * ZERO)).reshape(-1, 2)
