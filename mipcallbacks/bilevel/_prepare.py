"""Chooses how the follower's optimality is enforced."""

from __future__ import annotations

import math

import numpy as np

from ..errors import UnsupportedError
from ..extend import Context, Extension, Ints, LpStatus, Rows
from ..model import Model
from . import _duality
from ._answers import Answers, Rounding
from ._branching import AnswerBranching
from ._conditions import BilevelResult, Conditions, is_discrete, state_conditions
from ._follower import LinearFollower, components
from ._interdiction import Game, InterdictionCuts
from ._intersection import IntersectionCuts

#: Up to so many multipliers, branching on the pairs ends before a solver's cuts on binaries begin to pay.
_FEW_PAIRS = 120


def has_products(model: Model) -> bool:
    """Whether products of variables remain of the objectives, once the follower is dealt with."""
    assert model.follower is not None
    if is_discrete(model):
        return bool(model.quadratic_objective or model.follower.quadratic)
    if model.quadratic_objective is None or not LinearFollower.describes(model):
        return model.quadratic_objective is not None
    return _duality.revenue_rates(model, Conditions(model)) is None


class Bilevel(Extension):
    """Takes the follower out of the plan. What this adds depends on the model alone.

    With `primal_dual`, optimality conditions come with the rows that duality proves.
    """

    def __init__(self, primal_dual: bool) -> None:
        self.primal_dual = primal_dual
        #: Of the present attempt; None if the follower's objective is quadratic in its own variables.
        self.answers: Answers | None = None

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.original
        _check(context)
        plan.model.follower, self.answers = None, None
        plan.finish.append(BilevelResult.of)
        ours = context.options.method in ("auto", "callbacks")
        if (
            model.follower
            and len(model.follower.variables)
            and LinearFollower.describes(model)
            and (ours or is_discrete(model))
        ):
            self.answers = answers = Answers(context, LinearFollower(model))
            if _as_game(context, answers):
                return
            if is_discrete(model):
                return _by_branching(context, answers)
            _restrict(context, answers.follower)
        self._by_conditions(context, ours)

    def _by_conditions(self, context: Context, ours: bool) -> None:
        plan, model, conditions = context.plan, context.plan.model, Conditions(context.original)
        own, before = conditions.own, model.complementarities
        u = state_conditions(context, conditions)
        weights = conditions.duality_row(model.lb, model.ub) if ours and self.primal_dual else None
        if weights is not None:
            plan.add_rows(_duality.no_gap(conditions.G[:, own], own, conditions.cost, u, weights))
        many = len(u) > _FEW_PAIRS or model.integer.any()
        if ours and many and _duality.state_binaries(plan, conditions, u, len(before)):
            return
        rates = _duality.revenue_rates(model, conditions)
        if rates is None:
            return
        paid = rates[1] * conditions.cost
        opposed = np.allclose(model.c[own], paid, rtol=1e-12, atol=0) and (rates[1] < 0).all()
        model.quadratic_objective = None
        model.c[u] += rates[0] * conditions.h
        model.c[own] -= paid
        if self.answers is not None and opposed and _may_replace(context, self.answers.follower):
            # The leader wants the dual as large as it can be, so it is optimal unasked.
            model.complementarities, plan.decode = before, self.answers.completed


class Points(Extension):
    """Finds feasible points by letting the follower answer: one at once, or with `later` in the search."""

    def __init__(self, bilevel: Bilevel, *, later: bool) -> None:
        self.bilevel, self.later = bilevel, later

    def prepare(self, context: Context) -> None:
        answers, plan = self.bilevel.answers, context.plan
        if answers is None:
            return
        if not self.later:
            answers.offer_first()
        elif plan.search is None:
            plan.handlers.append(Rounding(answers))


def _check(context: Context) -> None:
    model = context.original
    assert model.follower is not None
    own = model.follower.variables
    if model.semicontinuous[own].any():
        name = model.variable_name(own[model.semicontinuous[own].argmax()])
        raise UnsupportedError(f"the follower's variable {name} is semi-continuous; model it with a binary")
    if not is_discrete(model):
        return
    name = model.variable_name(own[model.integer[own].argmax()])
    if not LinearFollower.describes(model):
        raise UnsupportedError(
            f"the follower's variable {name} is integer, so its objective must be linear in its own variables"
        )
    if context.options.method == "native":
        raise UnsupportedError(
            f"the follower's variable {name} is integer, and no solver has a method of its own for that; "
            "use method='auto'"
        )


def _may_replace(context: Context, follower: LinearFollower) -> bool:
    """Whether only the objective cares which y the plan holds, so that the answer may replace it."""
    return context.alone and not follower.coupled and not len(context.original.complementarities)


def _as_game(context: Context, answers: Answers) -> bool:
    """Set an interdiction game up, if this is one and its bounds can be proved."""
    plan, follower = context.plan, answers.follower
    game = Game.of(follower, context.original)
    if game is None:
        return False
    opposed = bool(follower.opposition(plan.model))
    if not follower.integer.any():
        parts = len(np.unique(components(follower.B[np.flatnonzero(~follower.single)])[0]))
        penalties = _duality.exact_penalties(follower, game)
        # A cycle's cost is a weak bound, which the covers of a zero-sum game do without.
        if penalties is not None and (game.dispensable.all() or not opposed or parts > 1):
            _duality.state_penalised_dual(plan, follower, game, penalties)
            return True
        if not opposed:
            return False
    worst = _worst_value(context, follower)
    if worst == math.inf and not game.dispensable.all():
        return False
    _restrict(context, follower)
    if opposed and _may_replace(context, follower):
        # Any y that obeys the cuts is as bad for the leader as the answer, which has been offered.
        plan.model.integer[follower.own] = False
    plan.handlers.append(InterdictionCuts(context, answers, game, worst))
    plan.tuning.heuristics, plan.tuning.cuts = False, "off"
    return True


def _worst_value(context: Context, follower: LinearFollower) -> float:
    """An upper bound on ``cost'y`` at feasible points."""
    model = context.plan.model
    c = np.zeros(model.num_variables)
    c[follower.own] = -follower.cost
    lp = context.lp(c, context.plan.rows().conditioned(), model.lb, model.ub)
    worst = -lp.objective + 1e-3 * (1 + abs(lp.objective)) if lp.solve() is LpStatus.OPTIMAL else math.inf
    lp.close()
    return worst


def _restrict(context: Context, follower: LinearFollower) -> None:
    """Fix what every answer fixes. A follower that can always do better has no answer at all."""
    model, own = context.plan.model, follower.own
    lb, ub = follower.optimal_box
    model.lb[own], model.ub[own] = np.maximum(model.lb[own], lb), np.minimum(model.ub[own], ub)
    if not len(follower.pricing) and not np.isfinite(np.where(follower.cost < 0, ub, lb)).all():
        cone = context.lp(
            follower.cost,
            Rows.of(follower.B, 0.0).conditioned(),
            *(np.where(np.isinf(side), side, 0.0) for side in (lb, ub)),
        )
        if cone.solve() is LpStatus.UNBOUNDED:
            context.raise_bound(math.inf)
        cone.close()


def _by_branching(context: Context, answers: Answers) -> None:
    plan, model, follower = context.plan, context.original, answers.follower
    continuous = follower.linking[~model.integer[follower.linking]]
    if len(continuous):
        raise UnsupportedError(
            f"the leader's variable {model.variable_name(continuous[0])} is continuous and appears in a row "
            "of a follower with integer variables, so the optimum may not be attained; make it integer"
        )
    _restrict(context, follower)
    branching = AnswerBranching(context, answers, _add_products(context, follower))
    plan.handlers.append(branching)
    if IntersectionCuts.suit(branching):
        plan.handlers.append(IntersectionCuts(branching))
    plan.tuning.heuristics, plan.tuning.cuts = False, "off"


def _add_products(context: Context, follower: LinearFollower) -> Ints:
    """A variable for each product in the follower's objective."""
    prices, amounts = follower.H.indices, np.repeat(follower.own, np.diff(follower.H.indptr))
    if not len(prices):
        return amounts
    products = context.plan.add_variables(len(prices), lambda x: x[prices] * x[amounts], lb=-math.inf)
    context.plan.model.add_product(products, prices, amounts)
    return products
