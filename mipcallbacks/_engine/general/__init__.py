"""General constraints as rows, binaries and indicators. Every big-M comes from the variables' bounds."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._data.arrays import Bools, Floats
from ..._rules.big_m import implied_box, rows_of
from ...extend._plan import Plan
from ...model import Model
from ...parts import Equivalence, Factor, General, Piecewise
from .draft import Draft, Function
from .functions import function_of
from .logic import connective, equivalence
from .piecewise import Curve

_CONNECTIVES = ("and", "or")
#: How often bounds are passed from the rows to the functions and back.
_PASSES = 6


def lower_general(plan: Plan, weight: float, exact: bool) -> None:
    """Replace the plan's general constraints, and `weight` times its piecewise-linear objective.

    Unless `exact`, a function keeps only its convex side where that is enough; see `_rules.slack`.
    """
    model = plan.model
    draft, visible = Draft(model, _implied_box(model)), model.num_variables
    functions = _functions(draft)
    for part in model.general:
        if isinstance(part, Equivalence):
            equivalence(draft, part)
        elif isinstance(part, General) and part.kind in _CONNECTIVES:
            connective(draft, part)
    for term in [] if model.factors else model.piecewise_objective:
        before, after = term.outer_slopes
        term = dataclasses.replace(term, ys=weight * term.ys, slopes=(weight * before, weight * after))
        functions.append(Curve.of_cost(draft, term))
    model.general, model.piecewise_objective = [], []
    draft.commit(plan)

    relaxed = _relaxable(model, functions, visible if exact else 0)
    for function in relaxed:
        function.one_sided = True
    for function in functions:
        function.convex_side()
        if not function.one_sided:
            function.other_side()
    draft.commit(plan)
    if relaxed:
        plan.decode = draft.decoder([function.release for function in reversed(relaxed)])
        plan._slack = np.zeros(model.num_variables)
        for function in relaxed:
            plan._slack[function.result] = function.sign


def _functions(draft: Draft) -> list[Function]:
    """The model's functions. Making them narrows the draft's bounds on their results."""
    found: list[Function] = []
    for number, part in enumerate(draft.model.general):
        if isinstance(part, Piecewise):
            found.append(Curve(draft, part))
        elif isinstance(part, General) and part.kind not in _CONNECTIVES:
            found.append(function_of(draft, part, f"general constraint {part.name or number}"))
    return found


def _implied_box(model: Model) -> tuple[Floats, Floats]:
    """Bounds that the rows and functions imply. Without any, a relaxation is weak and often unbounded."""
    scratch, rows, unknown = copy.copy(model), rows_of(model), math.inf
    for _ in range(_PASSES):
        box = implied_box(scratch, rows)
        count = int(np.isinf(box).sum())
        if count in (0, unknown):
            break
        draft, unknown = Draft(model, box), count
        _functions(draft)
        scratch.lb, scratch.ub = np.array(draft.lb), np.array(draft.ub)
    return _tidy(box[0], model.lb, np.floor), _tidy(box[1], model.ub, np.ceil)


def _tidy(implied: Floats, stated: Floats, outwards: np.ufunc) -> Floats:
    """Each implied bound moved outwards to ten bits, so that no row nearly repeats it; within the stated."""
    mantissa, exponent = np.frexp(implied)
    rounded = np.ldexp(outwards(mantissa * 1024), exponent - 10)
    return np.clip(rounded, np.minimum(implied, stated), np.maximum(implied, stated))  # type: ignore[no-any-return]


def _relaxable(model: Model, functions: list[Function], first: int) -> list[Function]:
    """The functions whose result nothing holds away from its definition, each before those of its arguments.

    Results at positions below `first` count as held.
    """
    held = _held(model)
    users = Counter(j for function in functions for j in function.arguments)
    makers = defaultdict(list)
    for function in functions:
        makers[function.result].append(function)
    found, waiting = [], [function for function in functions if not users[function.result]]
    while waiting:
        function = waiting.pop()
        j, sign = function.result, function.sign
        if j < first or not sign or held[sign][j] or len(makers[j]) > 1 or not function.can_settle:
            continue
        found.append(function)
        for j in function.arguments:
            trend = sign * function.trend(j)
            held[1][j] |= trend <= 0
            held[-1][j] |= trend >= 0
            users[j] -= 1
            if not users[j]:
                waiting += makers.get(j, [])
    return found


def _held(model: Model) -> dict[int, Bools]:
    """The variables that the model may keep from falling (key 1) and from rising (key -1)."""
    held = {1: model.c < 0, -1: model.c > 0}
    rows = rows_of(model)
    limits = [(rows.indices, rows.values, np.repeat(rows.lb, rows.lengths), np.repeat(rows.ub, rows.lengths))]
    limits += [(rule.linear.indices, rule.linear.values, rule.lb, rule.ub) for rule in model.indicators]  # type: ignore[misc]
    for sign, mask in held.items():
        for indices, values, lb, ub in limits:
            mask[indices[np.isfinite(np.where(sign * values > 0, lb, ub))]] = True
        for indices in _otherwise_used(model):
            mask[indices] = True
    return held


def _otherwise_used(model: Model) -> Iterator[Any]:
    """The variables of all that is neither a linear row nor the row of an indicator."""
    factors: list[Factor] = [*model.factors, *(f.denominator for f in model.factors if f.denominator)]
    if model.convex_rows or any(factor.oracle for factor in factors):
        yield slice(max([row.size for row in model.convex_rows] + [factor.size or 0 for factor in factors]))
    yield from (model.products, model.complementarities, [rule.binary for rule in model.indicators])
    yield from (members.indices for members in model.sos)
    yield from (cone.matrix.indices for cone in model.cones)
    yield from (cone.matrix.indices for cone in model.exponential_cones)
    yield from (cone.matrix.indices for cone in model.power_cones)
    yield from (block.variables[block.variables >= 0] for block in model.psd_blocks)
    sums: list[Any] = [*model.quadratic_rows, *factors]
    yield from (part.linear.indices for part in sums)
    quadratics = [model.quadratic_objective, *(part.quadratic for part in sums)]
    if (follower := model.follower) is not None:
        yield from (follower.variables, model.A[follower.rows].indices)
        quadratics.append(follower.quadratic)
    yield from (np.append(terms.first, terms.second) for terms in quadratics if terms is not None)
