"""Enforces the optimality of an integer follower by branching on its answers.

Let y' be the answer at a point where the follower does worse. Wherever y' is feasible, the follower must do
as well as y', which is a linear row. Elsewhere y' violates one of the follower's rows, and since the leader's
variables in that row are integers, it does so by a whole step. That gives one child for each such row, and
one for none (Xu and Wang, 2014). None of them holds the point.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ..callbacks import Child, Node
from ..extend import Context, Extension, Floats, Ints, Rows
from ._answers import Answers
from ._follower import integer_factors


class AnswerBranching(Extension):
    """`products` holds, for each entry of the follower's H, the plan's variable for that product."""

    def __init__(self, context: Context, answers: Answers, products: Ints) -> None:
        self.context, self.answers, self.follower = context, answers, answers.follower
        follower, self.products = self.follower, products
        linked = np.flatnonzero(np.diff(follower.C.indptr))
        factors = integer_factors(Rows.of(follower.C[linked]))
        #: The rows whose leader's part takes only integer values.
        self.stepped = factors > 0
        factors[~self.stepped] = 1.0
        self.rows = Rows.of(follower.C[linked], follower.h[linked]).scaled(factors)
        self.B = Rows.of(follower.B[linked]).scaled(factors)
        values = self.rows.values
        self.rows.values = np.where(np.repeat(self.stepped, self.rows.lengths), np.round(values), values)
        self._refused: Counter[bytes] = Counter()

    def lazy(self, node: Node) -> Rows | None:
        """Where no choice of the leader can harm the answer, one cut does for the whole search."""
        answer, model = self.answers.to(node.x), self.context.plan.model
        if answer is None or self._is_optimal(node.x):
            return None
        self.answers.offer(node.x)
        safe = (self._least(model.lb, model.ub) >= self._needed(answer, node.x) - 1e-9).all()
        return self._as_good_as(answer) if safe else None

    def user_cuts(self, node: Node) -> Rows | None:
        """The same within a node, as soon as the leader's choice is whole."""
        x, follower = node.x.copy(), self.follower
        x[follower.linking] = np.round(x[follower.linking])
        if len(self.products) or np.abs(x - node.x).max() > 1e-6 or (answer := self.answers.to(x)) is None:
            return None
        if self._is_optimal(x) or (self._least(node.lb, node.ub) < self._needed(answer, x) - 1e-9).any():
            return None
        return replace(self._as_good_as(answer), local=True)

    def feasible(self, node: Node) -> bool:
        return self._is_optimal(node.x)

    def branch(self, node: Node) -> list[Child] | None:
        x = self.context.plan.rounded(node.x)
        if np.abs(x - node.x).max() > 1e-6 or self._is_optimal(x):
            return None
        answer = self.answers.to(x)
        if answer is None:
            return self._without_answer(node, x)
        self._refused[x.tobytes()] += 1
        if self._refused[x.tobytes()] > 2:  # the solver cannot see the children's rows
            return None
        return self._children(node, x, answer)

    def _is_optimal(self, x: Floats) -> bool:
        answer, costs, y = self.answers.to(x), self.follower.costs(x), x[self.follower.own]
        return answer is not None and bool(costs @ (y - answer) <= self.follower.tolerance(costs, y))

    def needed(self, answer: Floats) -> Floats:
        """The answer is feasible wherever the leader's part of each row reaches this."""
        needed = self.rows.lb - self.B.activity(answer)
        return np.where(self.stepped, np.ceil(needed - 1e-7), needed)

    def _needed(self, answer: Floats, x: Floats) -> Floats:
        """The same for the answer to `x`, which rounding must not make infeasible there."""
        return np.minimum(self.needed(answer), self.rows.activity(x))

    def _least(self, lb: Floats, ub: Floats) -> Floats:
        """The least that the leader's part of each row can be in a box."""
        rows = self.rows
        return rows.reduce(
            np.add, rows.values * np.where(rows.values > 0, lb[rows.indices], ub[rows.indices])
        )

    def _children(self, node: Node, x: Floats, answer: Floats) -> list[Child]:
        rows, needed = self.rows, self._needed(answer, x)
        worst = np.where(rows.values > 0, node.lb[rows.indices], node.ub[rows.indices])
        at_risk = self._least(node.lb, node.ub) < needed - 1e-9
        loose = np.repeat(at_risk & ~self.stepped, rows.lengths) & (np.abs(worst - x[rows.indices]) > 0.5)
        if loose.any():
            # Without a step to go by, cut off the values of one variable that would harm the answer.
            k = int((np.abs(rows.values) * loose).argmax())
            j = int(rows.indices[k])
            last = x[j] - (rows.values[k] > 0)
            return [Child(ub={j: last}), Child(lb={j: last + 1})]
        risky = np.flatnonzero(at_risk & self.stepped)
        risky = risky[
            np.argsort((rows.activity(x) - needed + 1)[risky] / rows.largest()[risky], kind="stable")
        ]
        held = rows.select(risky)
        held.lb, held.kind = needed[risky], "disjunction"
        children = [Child(cuts=[self._as_good_as(answer), held])]
        for k in range(len(risky)):
            part = held.select(np.arange(k + 1))
            part.lb[k], part.ub[k] = -math.inf, held.lb[k] - 1
            children.append(Child(cuts=part))
        return children

    def _as_good_as(self, answer: Floats) -> Rows:
        follower = self.follower
        indices = np.concatenate([follower.own, self.products, follower.pricing])
        values = np.concatenate([follower.cost, follower.H.data, -(answer @ follower.H)[follower.pricing]])
        return Rows.gather(indices, values[None], ub=float(follower.cost @ answer), kind="value function")

    def _without_answer(self, node: Node, x: Floats) -> list[Child] | None:
        """Isolate a choice to which the follower has no optimal answer, and then discard it."""
        deciding = self.answers.deciding
        free = deciding[node.lb[deciding] < node.ub[deciding]]
        if not len(free):
            return []
        integers = free[self.context.plan.model.integer[free]]
        if not len(integers):
            return None
        j = int(integers[0])
        return [Child(ub={j: x[j] - 1}), Child({j: x[j]}, {j: x[j]}), Child(lb={j: x[j] + 1})]
