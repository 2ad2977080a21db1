"""The factors of a product to maximise: the greatest value of each, and a point where all are positive."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..extend import Context, Floats, Ints, LpStatus, Rows, Stop
from ..model import Model
from ..parts import Linear, Quadratic, QuadraticRow
from ..result import Result, Status
from ._convex import linear_point
from ._functions import shown
from ._outcomes import Outcome, Outcomes
from ._subproblem import ConvexSet, Empty
from ._tangents import Constraint, Tangents

#: A factor is zero but for rounding below this share of its own terms, or below the second of its unit.
_ZERO, _NEGLIGIBLE = 1e-9, 1e-6
#: A factor's greatest value is sought again, at most so often, if it is this small in its unit.
_RESCALINGS, _SMALL = 2, 1e-2
#: The search for a first point is content with this much of each factor.
_ENOUGH = 1e-2


class Unbounded(Exception):
    """The product grows without limit, along `ray` if one is known."""

    def __init__(self, ray: Floats | None) -> None:
        self.ray = ray


class Gains:
    """Concave factors as a function of x, in `units`.

    Attributes
    ----------
    units
        A factor's greatest value times its share of the exponents. It has at least that at the optimum over
        a convex set.
    most
        An upper bound on each factor, in those units.
    inner
        A point of the linear rows; every factor is positive there if the feasible set is convex.
    linear
        Neither a factor nor a convex row is curved.
    """

    def __init__(self, context: Context, region: ConvexSet) -> None:
        model = region.model
        self._context, self._region = context, region
        self._losses = Outcomes(
            [Outcome.of(factor, k, -1.0) for k, factor in enumerate(model.factors)], len(model.c)
        )
        self.exponents = self._losses.exponents
        self.linear = not (self._losses.curved or region.constraints)
        start = linear_point(context, model)
        if start is None:
            raise Empty
        self.inner, self.units = start, self._losses.guessed_units(self._losses(start))
        for i, function in self._losses.curved.items():
            value, gradient = function(start)
            self.units[i] = max(abs(value), np.abs(gradient).max()) or 1.0
        self.most = np.full(len(self.units), math.inf)
        self._ray: Floats | None = None

    @classmethod
    def of(cls, context: Context, region: ConvexSet) -> Gains:
        """Offers a first point. Raises `Empty`, `Unbounded`, and `ModelError` for an unfit factor."""
        self = cls(context, region)
        points = self._greatest()
        bounded, shares = np.isfinite(self.most), self.exponents / self.exponents.sum()
        if points:
            self.inner = np.mean(points, axis=0)
        self.units = np.where(bounded, self.units * self.most * shares, self.units)
        self.most = np.where(bounded, (1 + 1e-5) / shares, math.inf)
        if bounded.all() and abs(self.exponents @ np.log(self.units)) > 700:
            raise ModelError("the product is beyond the range of floats: scale the factors or the exponents")
        if self._signs(self.inner).min() > 0:
            context.offer(self.inner[: context.original.num_variables])
        if context.best is None:
            self._find_point()
        if bounded.all():
            return self
        if context.best is None or not region.plain:
            raise ModelError(
                f"{self._losses.members[bounded.argmin()].label} must be bounded on the feasible set"
            )
        raise Unbounded(self._ray)

    def __call__(self, x: Floats) -> Floats:
        return -self._losses(x) / self.units

    def constraints(self, y: Ints) -> list[Constraint]:
        """``z[y] <= factor`` for the curved factors."""
        return [replace(each, sign=-1.0) for each in self._losses.constraints(y, self.units)]

    def define(self, model: Model, y: Ints, *, oracles: bool) -> None:
        """Add rows that keep the variables `y` at or below the factors; if `oracles`, below callables too."""
        rows = self._losses.rows(y, -self.units, equal=True)
        if len(rows):
            model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)
        for i, constraint in zip(self._losses.curved, self.constraints(y)):
            member, unit = self._losses.members[i], self.units[i]
            factor, terms = member.factor, member.factor.quadratic
            if terms is not None:
                linear = Linear.of([*factor.linear.indices, y[i]], [*-factor.linear.values / unit, 1.0])
                scaled = Quadratic(terms.first, terms.second, -terms.values / unit)
                model.quadratic_rows.append(QuadraticRow(scaled, linear, -math.inf, factor.constant / unit))
            elif oracles:
                model.add_convex_row(constraint.excess, name=f"of {member.label}")

    def _with_outcomes(self) -> tuple[Model, Ints]:
        """The feasible set where no factor is negative, with a variable for each."""
        model = self._region.model.copy()
        model.factors = []
        y = model.add_variables(len(self.units), lb=0.0)
        self.define(model, y, oracles=True)
        return model, y

    def _greatest(self) -> list[Floats]:
        """Fill in `most`. Returns the points that reach it."""
        model, y = self._with_outcomes()
        rows, points = Rows.of(model.A, model.row_lb, model.row_ub).conditioned(), {}
        if self.linear and self._region.plain:
            lp = self._context.lp(model.c, rows, model.lb, model.ub)
            for i, column in enumerate(y):
                lp.set_objective(-1e3 * (np.arange(model.num_variables) == column))
                if lp.solve(primal=True) is LpStatus.OPTIMAL:
                    points[i] = x = np.clip(lp.x, model.lb, model.ub)
                    if self._signs(x)[i] <= 0:
                        raise Empty
                    self.most[i] = x[column]
            lp.close()
        found = [points[i] if i in points else self._search_greatest(i) for i in range(len(y))]
        return [x[: self._losses.size] for x in found if x is not None]

    def _search_greatest(self, i: int) -> Floats | None:
        """The same for one factor by a short search, in smaller units if it needs them; None if unbounded."""
        self._check_far(i, self.inner)
        for attempt in range(_RESCALINGS + 1):
            model, y = self._with_outcomes()
            model.c[y[i]] = -1.0
            model.integer &= not self._region.plain
            found = self._solve(model, gap=1e-3, node_limit=20)
            if found.status is Status.NODE_LIMIT and (found.x is None or found.bound == -math.inf):
                found = self._solve(model, gap=1e-3, node_limit=self._context.options.node_limit)
            if found.status is Status.UNBOUNDED:
                if found.ray is not None and not found.ray[: self._losses.size].any():
                    raise Stop(Status.NUMERICAL_ERROR, f"{self._losses.members[i].label} is too steep")
                self._ray = found.ray
                return None
            if found.x is None or found.bound == -math.inf:
                raise Stop(found.status, f"no bound on {self._losses.members[i].label}: {found.message}")
            x, reached, most = found.x[: self._losses.size], found.x[y[i]], -found.bound
            if most > _SMALL or attempt == _RESCALINGS or not self._signs(x)[i]:
                break
            self.units[i] *= max(most, _SMALL**2)
        if most <= _NEGLIGIBLE or (found.status is Status.OPTIMAL and reached <= _NEGLIGIBLE):
            raise Empty
        self.most[i] = most
        self._check_far(i, x)
        return x

    def _check_far(self, i: int, x: Floats) -> None:
        """Follow a ray on which a callable rises: a slope like a logarithm's drops below any tolerance."""
        member, region, model = self._losses.members[i], self._region, self._region.model
        if member.factor.oracle is None or not region.plain or np.isfinite(model.ub - model.lb).all():
            return
        gradient, c = self._losses.curved[i](x)[1], np.zeros(len(x))
        c[: len(gradient)] = gradient / (np.abs(gradient).max() or 1.0)
        lp = self._context.lp(c, region.rows, model.lb, model.ub)
        ray, others = lp.ray(), Tangents(self._context, region.constraints, x)
        lp.close()
        if ray is None:
            return
        seen = [self(x)]
        for step in 4.0 ** np.arange(30):
            far = np.clip(x + step * ray, model.lb, model.ub)
            if others.evaluate(far)[0].max(initial=0) > 1e-7:
                return
            seen.append(self(far))
            if seen[-1][i] <= seen[-2][i] or (seen[-1] < np.minimum(seen[-2], 0)).any():
                return
        if seen[-1].min() > 0 and seen[-1][i] > 1.01 * seen[-10][i]:
            raise ModelError(
                f"{member.label} must be bounded on the feasible set; it still rises at {shown(far)}"
            )

    def _find_point(self) -> None:
        """Raise the least of the factors, until it is clearly positive."""
        model, y = self._with_outcomes()
        least = model.add_variables(1, c=-1.0, ub=1.0)
        rows = Rows.gather(
            np.column_stack([y, least.repeat(len(y))]), np.tile([1 / _ENOUGH, -1], (len(y), 1)), 0.0
        )
        model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)
        found = self._solve(model, node_limit=self._context.options.node_limit)
        if found.x is not None and self._signs(found.x).min() > 0:
            self._context.offer(found.x[: self._context.original.num_variables])
        elif -found.bound * _ENOUGH <= _NEGLIGIBLE:
            raise Empty
        elif found.status is Status.NODE_LIMIT:
            raise Stop(found.status)

    def _solve(self, model: Model, *, gap: float = 1e-4, node_limit: int | None) -> Result:
        self._context.counts["auxiliary solves"] += 1
        found = self._context.solve_auxiliary(model, gap=gap, node_limit=node_limit, user_lazy=True)
        if found.status is Status.INFEASIBLE:
            raise Empty
        return found

    def _signs(self, x: Floats) -> Floats:
        """The sign of each factor; 0 where it is zero but for rounding."""
        losses, x = self._losses, x[: self._losses.size]
        values, terms = -losses(x), np.abs(losses.matrix) @ np.abs(x) + np.abs(losses.constants)
        return np.sign(values) * (np.abs(values) > _ZERO * terms)  # type: ignore[no-any-return]
