"""Interdiction games: the leader's binaries only switch variables of the follower off.

Take any y' that is feasible while nothing is off. If the follower can simply do without a variable, switching
that off costs it at most the variable's gain in y'. Any other variable that y' uses may cost it everything,
up to the worst value that it can have. With these losses, every optimal y obeys the interdiction cut::

    cost'y <= cost'y' + sum_k loss_k * off_k

See Fischetti, Ljubić, Monaci and Sinnl (2019). In a zero-sum game, a leader who is to beat the incumbent must
cause a certain loss, and no single loss need count for more. Those are the covers of Israeli and Wood (2002).
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from ..callbacks import Node
from ..extend import Bools, Context, Extension, Floats, Ints, Rows
from ..model import Model
from ._answers import Answers
from ._follower import LinearFollower, integer_factors
from ._subproblem import Unbounded

#: The LPs that separation at fractional points may take: at first, and for each further call.
_FIRST_SOLVES, _SOLVES_PER_CALL = 50, 0.1


@dataclass(frozen=True, eq=False)
class Game:
    """Switch k holds ``y[targets[k]]`` at zero where ``x[binaries[k]] == levels[k]``.

    Attributes
    ----------
    lb, ub
        The bounds on y while nothing is off.
    dispensable
        For each switch, whether setting its target to zero keeps every y feasible.
    """

    binaries: Ints
    levels: Floats
    targets: Ints
    lb: Floats
    ub: Floats
    dispensable: Bools

    @classmethod
    def of(cls, follower: LinearFollower, model: Model) -> Game | None:
        """The game, if the follower's rows make one, in whatever order and scale."""
        B, C, linking = follower.B, follower.C, follower.linking
        counts = np.diff(C.indptr)
        binary = model.integer[linking] & (model.lb[linking] > -1) & (model.ub[linking] < 2)
        if len(follower.pricing) or not (len(linking) and binary.all()) or (counts > follower.single).any():
            return None
        rows = np.flatnonzero(follower.single)
        columns, entries, switched = B.indices[B.indptr[rows]], B.data[B.indptr[rows]], counts[rows] > 0
        at_zero = follower.h[rows] / entries
        at_one = (follower.h[rows] - C[rows].sum(axis=1)) / entries
        lb, ub, limits = follower.lb.copy(), follower.ub.copy(), np.maximum(at_zero, at_one)
        np.maximum.at(lb, columns[entries > 0], limits[entries > 0])
        np.minimum.at(ub, columns[entries < 0], limits[entries < 0])
        lb, ub = follower.inward(lb, ub)
        targets, closed = columns[switched].astype(np.int64), np.minimum(at_zero, at_one)[switched]
        if (entries[switched] > 0).any() or (np.abs(closed) > 1e-12).any() or lb[targets].any():
            return None
        levels = (at_one < at_zero)[switched].astype(float)
        dispensable = follower.may_move(-1, ~follower.single)[targets]
        return cls(C.indices.astype(np.int64), levels, targets, lb, ub, dispensable)

    def off(self, x: Floats) -> Floats:
        """How far each switch is off."""
        return np.abs(1 - self.levels - x[self.binaries])

    def affine(self, weights: Floats) -> tuple[Floats, float]:
        """The coefficients of `binaries`, and the constant, in ``weights @ off(x)``."""
        return weights * (2 * self.levels - 1), float(weights @ (1 - self.levels))


class InterdictionCuts(Extension):
    """`worst` bounds the follower's value from above. It may be infinite if every target is dispensable."""

    def __init__(self, context: Context, answers: Answers, game: Game, worst: float) -> None:
        self.context, self.answers, self.game, self.worst = context, answers, game, worst
        self.follower = follower = answers.follower
        model = context.plan.model
        self._places = np.searchsorted(follower.linking, game.binaries)
        self._gains = np.maximum(-follower.cost[game.targets], 0) * game.dispensable
        #: The leader's objective is ``offset - rate * cost'y``, or else this is zero.
        self._rate = 0.0 if np.delete(model.c, follower.own).any() else follower.opposition(model)
        self._offset, self._step = model.offset, 0.0
        if follower.integer[follower.cost != 0].all():
            factor = integer_factors(Rows.of(follower.cost))[0]
            self._step = 1 / factor if factor else 0.0
        self._shared = Rows.of(follower.B, follower.h).select(~follower.single)
        self._columns = self._shared.matrix(len(game.lb)).tocsc()
        order = np.argsort(-self._gains, kind="stable")
        self._by_gain = game.targets[
            order[(self._gains[order] > 0) & np.isfinite(game.ub[game.targets[order]])]
        ]
        self._least = math.inf
        self._calls = self._work = 0

    def lazy(self, node: Node) -> list[Rows]:
        x, game = node.x, self.game
        answer = self.answers.to(x)
        if answer is None:
            # Switching more off cannot make the follower feasible.
            off = game.off(x)
            return [self._row(-off, 1 - off.sum(), "no-good")]
        self.answers.offer(x)
        self.context.offer(self.answers.completed(x))  # the leader may have other variables
        return self._cuts(self._filled(answer))

    def _filled(self, y: Floats) -> Floats:
        """`y` with dispensable variables that are off raised as far as the other rows allow, best first.

        Its cut is the same where they are off, and stronger elsewhere.
        """
        game, columns, y = self.game, self._columns, y.copy()
        slack = self._shared.activity(y) - self._shared.lb
        for j in self._by_gain[y[self._by_gain] == 0].tolist():
            rows, uses = (
                part[columns.indptr[j] : columns.indptr[j + 1]] for part in (columns.indices, columns.data)
            )
            room = min(game.ub[j], (slack[rows] / -uses).min(initial=math.inf))
            y[j] = max(math.floor(room) if self.follower.integer[j] else room, 0.0)
            slack[rows] += uses * y[j]
        return y

    def user_cuts(self, node: Node) -> list[Rows] | None:
        """The cuts of the y' that does best when each variable is charged for how far it is off."""
        game, problem = self.game, self.answers.problem
        self._calls += 1
        if self._work > _FIRST_SOLVES + _SOLVES_PER_CALL * self._calls:
            return None
        wanted = self._wanted()
        reach = min(self.worst, wanted) - self._least if self._least < math.inf else 0.0
        charges = np.where(game.dispensable, self._gains, max(reach, 0.0)) * game.off(node.x)
        costs, before = self.follower.cost + np.bincount(game.targets, charges, len(game.lb)), problem.work
        y = None
        with contextlib.suppress(Unbounded):
            y = problem.solve(costs, game.lb, game.ub, exact=False)
        self._work += problem.work - before
        return None if y is None else self._cuts(y)

    def _wanted(self) -> float:
        """The follower's value from which the leader beats the incumbent; inf if there is no telling."""
        incumbent = self.context.incumbent
        if not self._rate or incumbent == math.inf:
            return math.inf
        if self._step:
            return (self._offset - incumbent) / self._rate + self._step
        return (
            self._offset - self.context.prune_from(incumbent - 1e-7 * max(abs(incumbent), 1))
        ) / self._rate

    def _cuts(self, y: Floats) -> list[Rows]:
        follower, game = self.follower, self.game
        value, used = float(follower.cost @ y), y[game.targets]
        self._least = min(self._least, value)
        most = max(self.worst - value, 0.0)
        losses = np.minimum(np.where(game.dispensable | (used <= 1e-9), self._gains * used, most), most)
        weights, constant = game.affine(losses)
        values = np.append(follower.cost, -np.bincount(self._places, weights))
        indices = np.append(follower.own, follower.linking)
        cuts = [Rows.gather(indices, values[None], ub=value + constant, kind="interdiction")]
        needed = self._wanted() - value
        if 1e-9 * max(abs(value), 1) < needed < losses.max():
            cuts.append(self._row(np.minimum(losses / needed, 1), 1, "cover"))
        return cuts

    def _row(self, weights: Floats, least: float, kind: str) -> Rows:
        """``weights @ off >= least``."""
        values, constant = self.game.affine(weights)
        return Rows.gather(
            self.follower.linking, np.bincount(self._places, values)[None], least - constant, kind=kind
        )
