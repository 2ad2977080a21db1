"""The product in a tree: variables for its outcomes, and three ways to bound their logarithms."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..cuts import outcome
from ..extend import TOLERANCE, Floats, Ints, Plan, Rows
from ..parts import Linear, Quadratic, QuadraticRow
from ._convex import enforce
from ._secants import SecantHandler
from ._space import Space

#: A wider range than this is no bound to a solver.
_WIDEST = 1e12
#: So many digits of each outcome are branched on before the model's own integers.
_LEADING = 2


def add_outcomes(space: Space, plan: Plan) -> Ints:
    """Variables for the outcomes in units of the corner, with the rows of the affine ones."""
    outcomes, corner = space.outcomes, space.corner
    ub = space.ceiling() / corner
    y = plan.add_variables(
        len(corner), lambda x: outcomes(x) / corner, lb=1.0, ub=np.where(ub < _WIDEST, ub, np.inf)
    )
    plan.add_rows(outcomes.rows(y, corner, equal=True))
    plan.model.offset = outcomes.logarithm(corner)
    return y


def add_cuts(space: Space, plan: Plan, y: Ints) -> None:
    """The cuts found so far that the linear rows do not imply already."""
    subproblem = space.subproblem
    if subproblem.curved or not subproblem.region.exact:
        scaled = [(weights * space.corner, level * (1 - 1e-7)) for weights, level in space.cuts[-100:]]
        plan.add_rows(Rows.stack([outcome.support(y, w / w.max(), level / w.max()) for w, level in scaled]))


def add_curved(space: Space, plan: Plan, y: Ints) -> None:
    """A handler that keeps y above the curved outcomes."""
    if not space.outcomes.curved:
        return

    def cost(z: Floats) -> Floats:
        return np.bincount(y, space.outcomes.exponents / np.maximum(z[y], 1), len(z)).astype(float)

    anchor = np.nan_to_num(plan.lift(space.subproblem.x))
    enforce(space.context, plan, space.outcomes.constraints(y, space.corner), anchor, cost)
    add_quadratic_rows(space, plan, y)  # as sums of squares, these get far stronger cuts than tangents


def add_quadratic_rows(space: Space, plan: Plan, y: Ints) -> None:
    """Rows that keep y above the quadratic outcomes."""
    for member, column, unit in zip(space.outcomes.members, y, space.corner):
        factor, terms = member.factor, member.factor.quadratic
        if terms is not None and member.least_denominator is None:
            linear = Linear.of([*factor.linear.indices, column], [*factor.linear.values / unit, -1.0])
            scaled = Quadratic(terms.first, terms.second, terms.values / unit)
            plan.model.quadratic_rows.append(QuadraticRow(scaled, linear, -math.inf, -factor.constant / unit))


def native(space: Space, plan: Plan, y: Ints) -> None:
    """The sum of logarithms, for the solver to enforce. A denominator enters by its own logarithm."""
    add_quadratic_rows(space, plan, y)
    t = _add_logarithms(space, plan, y)
    for i, member in enumerate(space.outcomes.members):
        below, unit = member.factor.denominator, space.corner[i]
        if below is None or member.least_denominator is None:
            plan.logarithms.append((int(t[i]), int(y[i])))
            continue
        d = plan.add_variables(1, partial(_power, y[i], -1.0), lb=member.least_denominator * unit, ub=1.0)[0]
        log = plan.add_variables(1, partial(_logarithm, [d]), lb=-math.inf, ub=0.0)[0]
        columns, values = [*below.linear.indices, d], [[*below.linear.values * -unit, 1.0]]
        plan.add_rows(Rows.gather(columns, values, below.constant * unit, below.constant * unit))
        plan.add_rows(Rows.gather([t[i], log], [[1.0, 1.0]], 0.0, 0.0))
        plan.logarithms.append((int(log), int(d)))


def secants(space: Space, plan: Plan, y: Ints, reducing: bool) -> None:
    """The secants over the root's rectangle, and a handler that splits it."""
    model, t = plan.model, _add_logarithms(space, plan, y)
    plan.add_rows(outcome.secants(y, t, model.lb[y], model.ub[y]))
    plan.handlers.append(SecantHandler(space.context, space, y, t, reducing))


def digits(space: Space, plan: Plan, y: Ints) -> None:
    """0-1 variables that pick an interval for each outcome, so short that its secant is all but exact.

    The solver's branches on them are bisections, with no need of a branching callback.
    """
    model, exponents = plan.model, space.outcomes.exponents
    allowed = max(space.context.options.gap / 20, TOLERANCE / 4) / exponents.sum()
    shortest = math.sqrt(8 * allowed)  # the secant over an interval of length h in logarithms errs by h^2 / 8
    ranks: dict[int, int] = {}
    for column, exponent in zip(y.tolist(), exponents):
        lb, ub = model.lb[column], model.ub[column]
        length = math.log(ub / lb)
        count = math.ceil(math.log2(max(length / shortest, 1)))
        steps = length * 0.5 ** np.arange(count + 1)
        costs = exponent * np.concatenate([steps[1:], np.zeros(count), steps[-1:]])
        added = plan.add_variables(len(costs), partial(_digits, column, lb, steps), costs, ub=1.0)
        z, q = added[:count], added[count:]
        model.integer[z] = True
        ranks.update(zip(z.tolist(), range(_LEADING, _LEADING - count, -1)))
        plan.add_rows(outcome.digits(column, z, q, lb, ub))
        model.offset += exponent * math.log(lb)
    priorities = np.zeros(model.num_variables, dtype=np.int64)
    priorities[list(ranks)] = list(ranks.values())
    plan.tuning.priorities = priorities - priorities.min()


def _digits(column: int, lb: float, steps: Floats, x: Floats) -> Floats:
    """The digits of ``x[column]``, and its place in each interval of lengths `steps` that they pick."""
    rests, z = [min(math.log(max(x[column] / lb, 1.0)), steps[0])], []
    for step in steps[1:]:
        z.append(float(rests[-1] > step))
        rests.append(rests[-1] - step * z[-1])
    return np.append(z, np.expm1(rests) / np.maximum(np.expm1(steps), 1e-300))


def _add_logarithms(space: Space, plan: Plan, y: Ints) -> Ints:
    lb, ub = np.log(plan.model.lb[y]), np.log(plan.model.ub[y])
    return plan.add_variables(len(y), partial(_logarithm, y), space.outcomes.exponents, lb, ub)


def _logarithm(columns: Ints | list[int], x: Floats) -> Floats:
    return np.log(np.maximum(x[columns], 1e-300))  # type: ignore[no-any-return]


def _power(column: int, exponent: float, x: Floats) -> Floats:
    return x[[column]] ** exponent
