"""The follower's answers to the leader's choices, and the feasible points that they give."""

from __future__ import annotations

import contextlib
import math
from collections import deque

import numpy as np
import scipy.sparse as sp

from ..callbacks import Node
from ..extend import Context, Extension, Floats, LinearProgram, LpStatus, Rows
from ._follower import LinearFollower
from ._subproblem import Subproblem, Unbounded

#: The most numbers in the cache of answers.
_REMEMBERED = 20_000_000
_RECENT = 300
#: A heuristic that finds nothing waits this many times as long before its next try.
_PATIENCE = 1.5
#: The calls between its first tries where each try is a MILP.
_RARELY = 50.0


class Answers:
    """Solves the follower's problem once for each value of the leader's variables in it."""

    def __init__(self, context: Context, follower: LinearFollower) -> None:
        self.context, self.follower = context, follower
        self.deciding = np.union1d(follower.linking, follower.pricing)
        single, shared = np.flatnonzero(follower.single), np.flatnonzero(~follower.single)
        self._bounds = follower.B[single], follower.C[single], follower.h[single]
        C = follower.C[shared]
        self._inputs = np.unique(C.indices)
        rows = Rows.of(sp.hstack([follower.B[shared], C[:, self._inputs]]), follower.h[shared])
        self.problem = Subproblem(
            context, rows, np.append(follower.integer, np.zeros(len(self._inputs), bool))
        )
        model = context.original
        rows = Rows.of(model.A, model.row_lb, model.row_ub)
        self._both = Subproblem(context, rows, model.integer)
        others = np.isin(rows.indices, self.deciding, invert=True).astype(float)
        #: The rows that the deciding variables settle by themselves.
        self._own_rows = rows.select(rows.reduce(np.add, others) == 0)
        self._c, self._offset = context.plan.model.c[: model.num_variables].copy(), context.plan.model.offset
        self._terms = context.plan.model.quadratic_objective
        self._ties_matter = follower.coupled or not follower.opposition(context.plan.model)
        self._known: dict[bytes, Floats | None] = {}
        self._offered: set[bytes] = set()
        #: The latest answers that differ, and the hashes of all that there have been.
        self.recent: deque[Floats] = deque(maxlen=_RECENT)
        self.distinct: set[int] = set()

    def _key(self, x: Floats) -> bytes:
        return (x[self.deciding] + 0.0).tobytes()

    def to(self, x: Floats) -> Floats | None:
        """An optimal y for the leader's choice in `x`; None if the follower is infeasible or unbounded."""
        key = self._key(x)
        if key not in self._known:
            if len(self._known) * len(x) > _REMEMBERED:
                self._known.clear()
                self._offered.clear()
            self.context.counts["follower solves"] += 1
            self._known[key] = y = self._solve(x[: len(self._c)])
            if y is not None and (mark := hash(y.tobytes())) not in self.distinct:
                self.distinct.add(mark)
                self.recent.append(y)
        return self._known[key]

    def _solve(self, x: Floats) -> Floats | None:
        follower, (B, C, h) = self.follower, self._bounds
        lb, ub = (side.copy() for side in follower.optimal_box)
        if len(h):
            limits, lower = (h - C @ x) / B.data, B.data > 0
            np.maximum.at(lb, B.indices[lower], limits[lower])
            np.minimum.at(ub, B.indices[~lower], limits[~lower])
            lb, ub = follower.inward(lb, ub)
            ub = np.where(lb - ub < 1e-9, np.maximum(lb, ub), ub)
        given = x[self._inputs]
        try:
            y = self.problem.solve(
                np.append(follower.costs(x), 0 * given), np.append(lb, given), np.append(ub, given)
            )
        except Unbounded:
            return None
        return None if y is None else y[: len(lb)]

    def completed(self, x: Floats) -> Floats:
        """`x` with the follower's answer, if there is one."""
        x, y = x.copy(), self.to(x) if np.isfinite(x[self.deciding]).all() else None
        if y is not None:
            x[self.follower.own] = y
        return x

    def offer(self, x: Floats) -> bool:
        """Offer the leader's best point with its choice in `x`, once. True if that is the new incumbent."""
        context, follower, key = self.context, self.follower, self._key(x)
        if key in self._offered or not self._allowed(x) or (y := self.to(x)) is None:
            return False
        self._offered.add(key)
        model, x = context.original, self.completed(x[: len(self._c)])
        improved = False
        if self._ties_matter:
            lb, ub = model.lb.copy(), model.ub.copy()
            lb[follower.own], ub[follower.own] = follower.optimal_box
            lb[model.integer], ub[model.integer] = np.ceil(lb[model.integer]), np.floor(ub[model.integer])
            lb[self.deciding] = ub[self.deciding] = x[self.deciding]
            c, cutoff, costs = self._c, context.cutoff - self._offset, follower.costs(x)
            if self._terms is not None:
                c, cutoff = c + 2 * (self._terms.matrix(len(x)) @ x), math.inf
            optimal = Rows.gather(follower.own, costs[None], ub=float(costs @ y))
            with contextlib.suppress(Unbounded):  # the search will tell
                best = self._both.solve(c, lb, ub, cutoff=cutoff, extra=optimal, exact=False)
                improved = best is not None and context.offer(best)
        return context.offer(x) or improved

    def _allowed(self, x: Floats) -> bool:
        return not len(self._own_rows) or bool(self._own_rows.violation(x).max() <= 1e-5)

    def offer_first(self) -> None:
        """Answer the choice that the leader would make if the follower did as told."""
        model = self.context.plan.model
        lb, ub = (side[: len(self._c)] for side in (model.lb, model.ub))
        for c in (self._c, 0 * self._c):
            with contextlib.suppress(Unbounded):
                x = self._both.solve(c, lb, ub, exact=False)
                if x is not None and self.offer(x):
                    return


class Rounding(Extension):
    """Lets the follower answer the rounded points of relaxations; less often if that fails."""

    def __init__(self, answers: Answers) -> None:
        self.answers, self.context = answers, answers.context
        # A search that asks the follower at every integer point finds the early points by itself.
        asks = answers.follower.integer.any() and self.context.best is not None
        self._wait = self._next = self._shortest = _RARELY if asks else 1.0
        self._lp: LinearProgram | None = None

    def heuristic(self, node: Node) -> None:
        self._next -= 1
        if self._next > 0:
            return
        context, model = self.context, self.context.plan.model
        x, before = context.plan.rounded(np.clip(node.x, model.lb, model.ub)), context.incumbent
        self.answers.offer(x)
        if not model.integer[self.answers.deciding].all() and self.answers.to(x) is not None:
            self._move_leader(self.answers.completed(x)[: context.original.num_variables])
        self._next = self._wait = self._shortest if context.incumbent < before else self._wait * _PATIENCE

    def _move_leader(self, x: Floats) -> None:
        """Offer the best point at which the same multipliers may be positive as at `x`."""
        context, model = self.context, self.context.plan.model
        x, pairs = context.plan.lift(x), model.complementarities
        if np.isnan(x).any() or context.plan.handlers != [self]:
            return
        lb, ub = (np.where(model.integer, x, side) for side in (model.lb, model.ub))
        ub[np.where(x[pairs[:, 0]] <= x[pairs[:, 1]], pairs[:, 0], pairs[:, 1])] = 0.0
        lp = self._lp = self._lp or context.lp(model.c, context.plan.rows().conditioned(), lb, ub)
        lp.set_bounds(lb, ub)
        if lp.solve(cutoff=context.cutoff - model.offset) is LpStatus.OPTIMAL:
            context.offer(lp.x)
