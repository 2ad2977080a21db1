"""What happens before the search: reformulation, bounds, root cuts and first incumbents."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..extend import Box, Context, Floats, Ints, LinearProgram, LpStatus, Outcome, Plan, Propagator, Rows
from ..parts import Linear
from ..result import Status
from ._cones import Cones
from ._heuristics import LocalSearch
from ._lifting import Lifting
from ._options import Options
from ._quadratics import Quadratics
from ._reformulation import Reformulation, expand, mark_extreme
from ._relaxation import Budget, Relaxation
from ._separation import Separator
from ._strengthening import ProductMatrices, RowProducts

_PASSES, _CUT_ROUNDS, _RANDOM_STARTS, _MOST_RAYS = 8, 30, 5, 12
#: Simplex iterations for one pass of bound tightening, times the number of nonzeros in the LP.
_TIGHTENING_WORK = 3e7
#: Presolvers find false contradictions in ranges and bounds smaller than this.
_FINEST = 1e-5
#: The seconds of a local search for each term, by estimate.
_SEARCH_WORK = 1e-4


class Empty(Exception):
    """No feasible point beats the incumbent."""


class Root:
    """A plan's quadratic parts, made ready for a search. The plan itself is left as it is."""

    separator: Separator
    propagator: Propagator

    def __init__(self, context: Context, plan: Plan) -> None:
        self.context, self.options, self._rows = context, context.options.variant(Options), plan.rows()
        model = plan.model
        #: No other class or callback has a say in what is feasible or optimal.
        self.alone = context.alone and not context.original.factors
        self.functions = Quadratics(model)
        self.lifting = Lifting(model, self._rows, model.lb, model.ub)
        self.relaxation: Relaxation | None = None
        self.local: LocalSearch | None = None
        self.cones: Cones | None = None
        self.budget = Budget()
        self._propagate(rebuild=True)

    def _propagate(self, *, rebuild: bool = False) -> None:
        lifting = self.lifting
        self.context.remaining()
        if rebuild:
            self.propagator = Propagator(lifting.rows, lifting.c, lifting.products, lifting.integer)
        # Until the objective is lifted, its linear part says nothing.
        lifted = len(lifting.products) or self.cones is not None
        limit = self.context.prune_from() - lifting.offset if lifted else math.inf
        self.context.remaining()
        self._adopt(self.propagator.tighten(lifting.lb, lifting.ub, limit, 15))
        self.context.remaining()

    def _adopt(self, box: Box | None) -> None:
        """Take on derived bounds, moved outwards where they are too near each other or zero for a solver."""
        if box is None:
            raise Empty
        (lb, ub), lifting = box, self.lifting
        room = _FINEST * np.maximum(np.maximum(lb, -ub), 1.0)
        margin = np.where((lb < ub) & (ub - lb < room) & ~lifting.integer, room, 0.0)
        lb, ub = lb - margin, ub + margin
        lb = np.where(np.abs(lb) < _FINEST, -_FINEST * (lb < 0), lb) + 0.0
        ub = np.where(np.abs(ub) < _FINEST, _FINEST * (ub > 0), ub)
        lifting.lb, lifting.ub = np.maximum(lb, lifting.lb), np.minimum(ub, lifting.ub)

    @cached_property
    def _linear(self) -> LinearProgram:
        n = self.functions.size
        return self.context.lp(
            np.zeros(n), self._rows.conditioned(), self.lifting.lb[:n], self.lifting.ub[:n]
        )

    def _least(self, variables: Ints, weights: Floats) -> float:
        """A lower bound on a linear form: by the bounds, and if that is negative, over the linear rows."""
        variables, weights = variables[weights != 0], weights[weights != 0]
        least = float(weights @ np.where(weights > 0, self.lifting.lb[variables], self.lifting.ub[variables]))
        if least >= 0 or not len(self._rows):
            return least
        self._linear.set_objective(Linear(variables, weights).dense(self.functions.size))
        return self._linear.objective if self._linear.solve(primal=True) is LpStatus.OPTIMAL else least

    def reformulate(self, *, by_shape: bool) -> None:
        """Write the quadratic parts as products: term by term, or `by_shape` of each row."""
        lifting = self.lifting
        writer = Reformulation(lifting, self.context.remaining, self._least if by_shape else None)
        writer.write(self.functions)
        if writer.cones:
            self.cones = Cones(writer.cones, self.functions.size)
            lifting.rows = Rows.stack([lifting.rows, self.cones.first_rows()])
        self._propagate(rebuild=True)
        self.separator = Separator(lifting, self.cones)

    def _factors(self) -> Ints:
        """The variables whose bounds shape the relaxation."""
        lifting = self.lifting
        factors = np.unique(lifting.products[lifting.nonconvex, 1:])
        return factors[~lifting.binary[factors]]

    def find_missing_bounds(self) -> None:
        """Bound by LP the factors that propagation leaves unbounded."""
        for _ in range(3):
            lifting, factors = self.lifting, self._factors()
            missing = factors[np.isinf(lifting.ub - lifting.lb)[factors]]
            if not len(missing) or self.budget.spent:
                return
            relaxation = Relaxation(self.context, lifting, self.separator, self.budget)
            relaxation.load(
                lifting.lb, lifting.ub, more=self.separator.first_gradients(lifting.lb, lifting.ub)
            )
            self._adopt(relaxation.tighten(lifting.lb, lifting.ub, missing, 0))
            relaxation.lp.close()
            self._propagate()
            if np.isinf(lifting.ub - lifting.lb)[missing].all():
                return

    def prepare(self, work: float) -> None:
        """Our reformulation, strengthened until that stops paying, or if it is nonconvex, for some `work`."""
        lifting, options, functions = self.lifting, self.options, self.functions
        if self.alone and options.expansion:
            mark_extreme(lifting, functions)
        self.reformulate(by_shape=options.convexity)
        if lifting.nonconvex.any():
            self.budget = Budget(work)
        self.find_missing_bounds()
        rlt = (
            RowProducts(lifting, self._rows, self.context.remaining)
            if lifting.nonconvex.any() and options.rlt
            else None
        )
        if options.expansion and expand(lifting):
            if rlt:
                lifting.rows = Rows.stack([lifting.rows, rlt.rows(lifting.lb, lifting.ub)])
            rlt = None
            self._propagate(rebuild=True)
        spatial = lifting.nonconvex.any()
        matrices = ProductMatrices(lifting) if spatial and options.eigenvector_cuts else None
        self.separator = Separator(lifting, self.cones, rlt, matrices)
        if spatial:
            self._propagate(rebuild=True)
        lifting.rows = Rows.stack([lifting.rows, self.separator.first_gradients(lifting.lb, lifting.ub)])
        if self.is_milp:
            return
        if options.local_search:
            self.local = LocalSearch(self.context, functions, self._rows, lifting.integer[: functions.size])
        if not self.budget.spent:
            self.relaxation = Relaxation(self.context, lifting, self.separator, self.budget)
            self._strengthen(self.relaxation)

    @property
    def is_milp(self) -> bool:
        """Whether the McCormick rows alone describe the model."""
        return self.cones is None and bool((self.lifting.exact | (self.lifting.needs == 0)).all())

    def _strengthen(self, relaxation: Relaxation) -> None:
        context, lifting = self.context, self.lifting
        last = -math.inf
        for count in range(_PASSES):
            value, x = relaxation.strengthen(lifting.lb, lifting.ub, _CUT_ROUNDS)
            context.raise_bound(value)
            if x is not None:
                self.separator.centre(x)
            if value < context.cutoff and count < 3:
                self._seek_incumbent(x, _RANDOM_STARTS if count == 0 else 0)
            if value >= context.cutoff or self.budget.spent:
                return
            factors = self._factors()
            gap = min(context.cutoff - last, abs(value) + 1e-3)
            if not len(factors) or not self.options.tightening or (count > 1 and value - last < 0.03 * gap):
                return
            last, before = value, (lifting.ub - lifting.lb)[factors]
            self._propagate()
            relaxation.load(lifting.lb, lifting.ub, limit=context.prune_from())
            work = _TIGHTENING_WORK / (len(relaxation.lp.rows.values) + 1000)
            self._adopt(relaxation.tighten(lifting.lb, lifting.ub, factors, work))
            self._propagate()
            if self.budget.spent or not ((lifting.ub - lifting.lb)[factors] < 0.9 * before).any():
                return

    def _seek_incumbent(self, x: Floats | None, random_starts: int) -> None:
        """Search from the relaxation's point; while that fails on a continuous model, from random ones."""
        context, lifting, model = self.context, self.lifting, self.context.plan.model
        if (
            self.local is None
            or self.local.work + _SEARCH_WORK * len(self.functions.values) > self.budget.left
        ):
            return
        x = np.clip(0.0, lifting.lb, lifting.ub) if x is None else np.clip(x, lifting.lb, lifting.ub)
        self.local.improve(x, model.lb, model.ub)
        reach = 10 * np.abs(x) + 10
        for start in range(random_starts if self.alone and not lifting.integer.any() else 0):
            if context.best is None and self.local.work < self.budget.left:
                random = np.random.default_rng([context.options.seed, start])
                point = random.uniform(np.maximum(lifting.lb, x - reach), np.minimum(lifting.ub, x + reach))
                self.local.improve(point, model.lb, model.ub)

    def unbounded_ray(self) -> Outcome | None:
        """A feasible ray on which the objective falls without end, if the relaxation's rays lead to one."""
        context, n, model = self.context, self.functions.size, self.context.plan.model
        if not self.alone or self.relaxation is None or context.bound > -math.inf:
            return None
        rays = [ray[:n] / np.abs(ray[:n]).max() for ray in self.relaxation.rays if ray[:n].any()]
        rays = list(np.unique([*rays, *(a + b for a, b in zip(rays, rays[1:]))], axis=0)[:_MOST_RAYS])
        for ray in [np.zeros(n), *rays]:
            if self.local is not None and ray.any():
                for bounds in (model.lb, model.ub):
                    self.local.improve(
                        np.where(np.isinf(bounds), 0.0, bounds) + 1e3 * ray, model.lb, model.ub
                    )
            if context.best is None:
                continue
            outwards = np.where(
                np.isinf(np.where(context.best[:n] > 0, model.ub, model.lb)), context.best[:n], 0.0
            )
            for direction in [*rays, outwards]:
                if direction.any() and self._recedes(context.best, direction / np.abs(direction).max()):
                    return Outcome(
                        Status.UNBOUNDED, -math.inf, context.best, direction / np.abs(direction).max()
                    )
        return None

    def _recedes(self, x: Floats, ray: Floats) -> bool:
        model, rows = self.context.plan.model, self._rows
        slopes = np.append(rows.activity(ray) / np.maximum(rows.largest(), 1e-100), ray)
        leaves = (slopes > 1e-11) & (np.append(rows.ub, model.ub) < math.inf)
        leaves |= (slopes < -1e-11) & (np.append(rows.lb, model.lb) > -math.inf)
        return not leaves.any() and self.functions.recedes(x, ray)

    def rows(self) -> Rows:
        """The rows that the search starts with, beyond those of the lifting."""
        envelope = self.separator.envelope(self.lifting.lb, self.lifting.ub)
        rows = envelope if self.relaxation is None else Rows.stack([envelope, self.relaxation.cuts])
        return rows.cleaned(self.lifting.lb, self.lifting.ub)
