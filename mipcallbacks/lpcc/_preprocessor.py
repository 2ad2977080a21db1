"""The paper's preprocessor (Section 2.3): feasibility recovery, then rounds of cuts at the root."""

from __future__ import annotations

import math

import numpy as np

from ..cuts import disjunctive
from ..extend import BASIC, Context, Floats, Ints, LpStatus, Rows
from ._monotone import Gap, convexify, least
from ._options import Options
from ._pairs import violated
from ._pieces import no_worse, relaxation
from ._recovery import Recovery

#: Half of Procedure 2's searches fail, each at the price of its full breadth; Section 5.1 advises a limit.
_REFINING_BREADTH = 3
#: General disjunctive cuts in one round.
_DISJUNCTIVE = 3
#: Section 2.2.3: how often the bounds behind the cuts are refined, and the most tangents in between.
_REFINEMENTS, _TANGENTS = 6, 20


def preprocess(context: Context, pairs: Ints, options: Options) -> None:
    """Find an incumbent and tighten the plan's relaxation, if that is bounded."""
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
