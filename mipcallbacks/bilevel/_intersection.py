"""Intersection cuts from the follower's answers (Fischetti, Ljubić, Monaci and Sinnl, 2018).

Any answer y' gives a disjunction that all feasible points obey: the follower does as well as y', or the
leader makes y' violate a row by a whole step. Within a node, the rows that its box keeps safe drop out.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..callbacks import Node
from ..cuts import intersection
from ..extend import Extension, Floats, LinearProgram, LpStatus, Rows
from ._branching import AnswerBranching

#: The most entries of a dense tableau that takes no longer than a few nodes.
_TABLEAU = 50_000
#: A vertex closer than this to a side of the disjunction gives a cut that is not worth its tableau.
_DEPTH = 0.3


class IntersectionCuts(Extension):
    """Side t of the k-th disjunction is ``g[t] @ x[columns] >= h[k, t]``."""

    def __init__(self, branching: AnswerBranching) -> None:
        self.branching, self.context, follower = branching, branching.context, branching.follower
        self.columns = np.union1d(follower.own, follower.linking)
        cost = np.zeros(len(self.columns))
        cost[np.searchsorted(self.columns, follower.own)] = follower.cost
        rows = branching.rows.matrix(self.context.plan.model.num_variables)
        self.g = -np.vstack([cost, rows[:, self.columns].toarray()])
        self.h = np.zeros((0, len(self.g)))
        self._norms = np.linalg.norm(self.g, axis=1)
        self._learned = 0

    @staticmethod
    def suit(branching: AnswerBranching) -> bool:
        """For a mixed follower or a binary leader, the cuts cost more than they save."""
        follower, model = branching.follower, branching.context.plan.model
        small = model.num_variables * model.num_rows <= _TABLEAU
        steps = len(branching.rows) and branching.stepped.all() and not len(follower.pricing)
        general = ((model.ub - model.lb)[follower.linking] > 1).any()
        return bool(small and steps and general and follower.integer.all() and follower.cost.any())

    @cached_property
    def lp(self) -> LinearProgram:
        """Solvers show no tableau in a callback, so the node's box is solved again here."""
        plan = self.context.plan
        return self.context.lp(plan.model.c, plan.rows().conditioned(), plan.model.lb, plan.model.ub)

    def user_cuts(self, node: Node) -> Rows | None:
        self._learn()
        if self._deepest(node.x, node) is None:
            return None
        lp = self.lp
        lp.set_bounds(node.lb, node.ub)
        if lp.solve() is not LpStatus.OPTIMAL or (sides := self._deepest(x := lp.x, node)) is None:
            return None
        tableau = lp.tableau(self.columns)
        if tableau is None:
            return None
        corner = intersection.Corner.of(tableau, self.columns)
        return intersection.for_disjunction(*sides, x, node.lb, node.ub, corner)

    def _learn(self) -> None:
        """Add the disjunctions of new answers, and keep as many as there are in `Answers.recent`."""
        answers, branching = self.branching.answers, self.branching
        fresh = min(len(answers.distinct) - self._learned, len(answers.recent))
        if fresh:
            limits = [
                np.append(branching.follower.cost @ y + 1e-7, branching.needed(y) - 1)
                for y in list(answers.recent)[-fresh:]
            ]
            self.h = np.vstack([self.h, -np.array(limits)])[-len(answers.recent) :]
            self._learned = len(answers.distinct)

    def _deepest(self, x: Floats, node: Node) -> tuple[Floats, Floats] | None:
        """The sides, within the node's box, of the disjunction that `x` violates most."""
        g, h, columns = self.g, self.h, self.columns
        ends = np.where(g > 0, node.ub[columns], np.where(g < 0, node.lb[columns], 0.0))
        possible = h <= (g * ends).sum(axis=1) + 1e-6
        possible[:, 0] = True
        depths = np.where(possible, (h - g @ x[columns]) / self._norms, np.inf).min(axis=1)
        if depths.max(initial=0) < _DEPTH:
            return None
        k = depths.argmax()
        return g[possible[k]], h[k, possible[k]]
