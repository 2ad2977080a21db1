"""The algorithm of Yu, Mitchell and Pang.

`preprocess` finds a first point by `Recovery` and adds rounds of cuts at the root. `PaperHandler` then
branches on the pairs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..callbacks import Child, Node
from ..cuts import disjunctive
from ..extend import BASIC, Basis, Bools, Context, Floats, Ints, LpStatus, Rows, Tableau
from ._heuristics import solve_piece
from ._monotone import Gap, convexify, least
from ._options import RULES, Options
from ._pairs import ZERO, PairHandler, no_worse, relaxation, violated

#: Half of Procedure 2's searches fail, each at the price of its full breadth; Section 5.1 advises a limit.
_REFINING_BREADTH = 3
#: General disjunctive cuts in one round.
_DISJUNCTIVE = 3
#: Section 2.2.3: how often the bounds behind the cuts are refined, and the most tangents in between.
_REFINEMENTS, _TANGENTS = 6, 20
#: Procedure 2 ends when its window is this part of the incumbent's value. The paper gives no figure.
_SEARCH_GAP = 2e-3
#: The least gain in the product scores (8).
_EPSILON = 1e-6
#: Strong branching runs down to depth 7.
_STRONG_LEVELS = 8


def preprocess(context: Context, pairs: Ints, options: Options) -> None:
    """Section 2.3: find an incumbent and tighten the plan's relaxation, if that is bounded."""
    root = _Root(context, pairs)
    if not root.solve():
        return
    m = len(pairs)
    if options.recovery and not context.plan.handlers and not context.plan.model.integer.any():
        recovery = Recovery(context, pairs, options.depth)
        breadth = m if options.breadth is None else options.breadth
        if recovery.recover(breadth) and options.refinement and context.best is not None:
            recovery.refine(min(breadth, _REFINING_BREADTH), context.bound)
        recovery.close()
    for _ in range(m // 100 if options.disjunctive_rounds is None else options.disjunctive_rounds):
        if not root.add(root.disjunctive_cuts()):
            break
    for _ in range(m // 10 if options.simple_rounds is None else options.simple_rounds):
        if not root.add(root.simple_cuts()):
            break
    if root.solved and options.bound_rounds:
        root.add(root.bound_cuts(options.bound_pairs, options.bound_rounds), keep=True)
    root.hand_over()
    if options.monotone_cuts and root.solved:
        gap = convexify(context, context.plan, pairs, relaxation(context))
        if gap is not None:
            add_monotone_cuts(context, gap, _REFINEMENTS)


class _Root:
    """The relaxation with its cuts. `x` is its last optimal point."""

    def __init__(self, context: Context, pairs: Ints) -> None:
        self.context, self.model, self.pairs = context, context.plan.model, pairs
        self.lp = relaxation(context)
        self.base = len(self.lp.rows)
        self.x, self.solved = np.zeros(self.model.num_variables), False

    def solve(self) -> bool:
        """Whether the relaxation has an optimum."""
        self.lp.set_bounds(self.model.lb, self.model.ub)
        self.lp.set_objective(self.model.c)
        self.solved = self.lp.solve() is LpStatus.OPTIMAL
        if self.solved:
            self.x = self.lp.x
            self.context.raise_bound(self.lp.objective + self.model.offset)
        return self.solved

    def add(self, cuts: Rows, *, keep: bool = False) -> bool:
        """One round: add the cuts, re-solve, and remove all cuts with a basic slack unless told to `keep`."""
        self.context.cuts[cuts.kind] += len(cuts)
        self.lp.add_rows(cuts)
        if self.solve() and not keep:
            self.lp.delete_rows(self.base + np.flatnonzero(self.lp.basis().rows[self.base :] == BASIC))
            self.solve()
        return self.solved and len(cuts) > 0

    def hand_over(self) -> None:
        """Move the remaining cuts to the plan."""
        self.context.plan.add_rows(self.lp.rows.select(np.arange(self.base, len(self.lp.rows))))
        self.lp.close()

    def most_violated(self, count: int) -> Ints:
        """Up to `count` violated pairs, by falling product."""
        pairs = self.pairs[violated(self.pairs, self.x)]
        return pairs[np.argsort(-self.x[pairs].prod(axis=1))[:count]]

    def disjunctive_cuts(self) -> Rows:
        lp = self.lp
        cuts = [
            disjunctive.general_cut(pair, self.x, lp.rows, lp.lb, lp.ub, self._minimise)
            for pair in self.most_violated(_DISJUNCTIVE)
        ]
        return Rows.stack([cut for cut in cuts if len(cut)])

    def _minimise(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> Floats | None:
        """A cut-generating LP is solved once, from scratch, so it gains nothing from the backend's."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        limits = LinearConstraint(rows.matrix(len(c)), rows.lb, rows.ub)
        seconds = {"time_limit": min(self.context.remaining(), 5.0)}
        found = milp(c, constraints=limits, bounds=Bounds(lb, ub), options=seconds)
        return found.x if found.status == 0 else None

    def simple_cuts(self) -> Rows:
        pairs = self.most_violated(len(self.pairs))
        tableau = self.lp.tableau(pairs.ravel()) if self.solved and len(pairs) else None
        if tableau is None or not np.allclose(tableau.values, self.x[pairs.ravel()], rtol=1e-3, atol=0):
            return Rows.empty()
        return disjunctive.simple_cuts(tableau, self.x)

    def bound_cuts(self, count: int, rounds: int) -> Rows:
        """Problem (6) for each member of the most violated pairs, with the bounds and cuts found so far."""
        pairs, model, start = self.most_violated(count), self.model, len(self.lp.rows)
        self.lp.add_rows(no_worse(self.context))
        for _ in range(rounds):
            for pair in pairs:
                for j in pair:
                    model.ub[j] = min(model.ub[j], self.span(j, -1.0))
                    self.lp.set_bounds(model.lb, model.ub)
                self.lp.add_rows(disjunctive.bound_cuts(pair[None], model.ub))
        self.lp.delete_rows(np.arange(start, len(self.lp.rows)))
        return disjunctive.bound_cuts(pairs, model.ub)

    def span(self, j: int, sign: float) -> float:
        """A lower bound on variable j if `sign` is 1, an upper one if it is -1; infinite if it is huge."""
        value = least(self.lp, sign * (np.arange(len(self.x)) == j))
        return sign * (value if value > -1e7 else -math.inf)


def add_monotone_cuts(context: Context, gap: Gap, refinements: int) -> None:
    """Section 2.2.3, with tangents in place of the cone: each round's cuts tighten the next one's bounds."""
    root, model = _Root(context, gap.pairs), context.plan.model
    root.solve()
    for _ in range(refinements):
        for _ in range(_TANGENTS):
            if not (root.solved and root.add(gap.cut(root.x, model.lb, model.ub), keep=True)):
                break
        if not (gap.directions and root.solved):
            break
        start = len(root.lp.rows)
        root.lp.add_rows(no_worse(context))
        for j in gap.terms[:, 0]:
            model.lb[j], model.ub[j] = (
                max(model.lb[j], root.span(j, 1.0)),
                min(model.ub[j], root.span(j, -1.0)),
            )
        root.lp.delete_rows(np.arange(start, len(root.lp.rows)))
        root.solve()
    root.add(Rows.empty())
    root.hand_over()


class _FeasibilityGap(NamedTuple):
    """The least sum of the members that a piece sets to zero, and the flips that may lower it, best first."""

    total: float
    flips: Ints


class Recovery:
    """Procedures 1 and 2: local search over pieces by their feasibility gap, within an objective window.

    A piece is a vector z that is True where a pair's second member is to be zero, and False for its first.
    """

    def __init__(self, context: Context, pairs: Ints, depth: int) -> None:
        model = context.plan.model
        self.context, self.pairs, self.depth = context, pairs, depth
        # The last variable is the objective, so that its bounds are the window.
        self.objective = np.append(np.zeros_like(model.c), 1.0)
        rows = Rows.stack([context.plan.rows().conditioned(), Rows.of(np.append(model.c, -1.0), 0, 0)])
        self.lp = context.lp(
            self.objective, rows, np.append(model.lb, -math.inf), np.append(model.ub, math.inf)
        )
        self.pieces = relaxation(context)
        self.known: dict[bytes, _FeasibilityGap] = {}

    def recover(self, breadth: int, lower: float = -math.inf, upper: float = math.inf) -> bool:
        """Procedure 1, for objective values from `lower` to `upper`. True if it finds a feasible piece."""
        lp, offset = self.lp, self.context.plan.model.offset
        self.known = {}
        lp.set_bounds(np.append(lp.lb[:-1], lower - offset), np.append(lp.ub[:-1], upper - offset))
        lp.set_objective(self.objective)
        if lp.solve() is not LpStatus.OPTIMAL:
            return False
        y, w = lp.x[self.pairs].T
        start = y >= w
        if self._succeeds(start):
            return True
        queue = sorted((_flipped(start, i) for i in range(len(start))), key=lambda z: self._gap(z).total)
        return any(self._succeeds(self._descend(z)) for z in queue[:breadth])

    def refine(self, breadth: int, lower: float) -> None:
        """Procedure 2: bisect between the relaxation's value `lower` and the incumbent."""
        upper = self.context.incumbent
        while upper - lower > _SEARCH_GAP * max(abs(self.context.incumbent), 1.0):
            before = self.context.incumbent
            if self.recover(breadth, lower, upper) and self.context.incumbent < before:
                upper = (lower + self.context.incumbent) / 2
            elif upper == before:
                upper = (lower + upper) / 2
            else:
                lower = (lower + upper) / 2

    def close(self) -> None:
        self.lp.close()
        self.pieces.close()

    def _descend(self, z: Bools) -> Bools:
        """Up to `depth` passes over the pairs, each taking every flip that lowers the feasibility gap."""
        for _ in range(self.depth):
            start = z
            for i in self._gap(z).flips:
                gap, flips = self._gap(z)
                if gap <= 2 * ZERO:
                    return z
                if i in flips and self._gap(_flipped(z, i)).total < gap * (1 - 1e-9):
                    z = _flipped(z, i)
            if z is start:
                break
        return z

    def _gap(self, z: Bools) -> _FeasibilityGap:
        """Problem (4)."""
        key = z.tobytes()
        if key not in self.known:
            lp, zeros = self.lp, self._zeros(z)
            lp.set_objective(np.bincount(zeros, minlength=len(self.objective)).astype(float))
            self.context.counts["feasibility gaps"] += 1
            self.known[key] = _FeasibilityGap(math.inf, zeros[:0])
            if lp.solve(primal=True) is LpStatus.OPTIMAL:
                x = lp.x
                price = x[self._zeros(~z)] - x[zeros]
                # A member that would stay at zero without its cost gains nothing from a flip.
                held = np.flatnonzero(lp.reduced_costs()[zeros] < 1 - 1e-9)
                self.known[key] = _FeasibilityGap(lp.objective, held[np.argsort(price[held])])
        return self.known[key]

    def _succeeds(self, z: Bools) -> bool:
        return (
            self._gap(z).total <= 2 * ZERO
            and solve_piece(self.context, self.pieces, self._zeros(z)) is not None
        )

    def _zeros(self, z: Bools) -> Ints:
        return np.where(z, self.pairs[:, 1], self.pairs[:, 0])


def _flipped(z: Bools, i: int) -> Bools:
    other = z.copy()
    other[i] = not z[i]
    return other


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


class PaperHandler(PairHandler):
    """Sections 3 and 4: node presolve and the hybrid branching rule.

    No vendor shows a tableau in a callback, so each node is solved again on an LP of the handler's own.
    """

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
