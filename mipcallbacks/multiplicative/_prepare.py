"""Chooses the search for a product, and sets the plan up for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import UnsupportedError
from ..extend import Context, Extension, Outcome, Plan
from ..model import Model
from ..result import Status
from . import _formulations
from ._options import PROJECTIONS, Options
from ._paper import needed_accuracy, project, search_paper
from ._presolve import reduce_ranges
from ._rectangles import Rectangles
from ._space import Space
from ._subproblem import ConvexSet, Empty
from ._trace import Recorder

#: With more outcomes, a polyhedron has too many vertices.
_MOST_FOR_VERTICES = 9
#: Digits need every outcome's bounds within this ratio.
_WIDEST_FOR_DIGITS = 1e6
#: Up to this many affine outcomes, turning the direction costs the LP more than it saves in cuts.
_FEW = 6


class Multiplicative(Extension):
    """Replace the model's factors by the logarithm of their product, or solve it outright."""

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.plan.model
        if not model.factors:
            return
        options = context.options.variant(Options)
        recorder = Recorder(options.trace)
        if options.trace:
            p = sum(1 + (factor.denominator is not None) for factor in model.factors)
            plan.finish.append(lambda result, _: recorder.attach(result, p=p))
        model.c, model.offset, model.quadratic_objective = np.zeros_like(model.c), 0.0, None
        region = ConvexSet.of(context, model)
        _check(context, region, options)
        try:
            space = Space.of(context, region, recorder)
            if context.options.method == "paper":
                _replace_tree(plan, partial(search_paper, space, options))
            else:
                _ours(space, plan, options)
        except Empty:
            context.raise_bound(math.inf)
        model.factors = []


def _check(context: Context, region: ConvexSet, options: Options) -> None:
    if context.options.method == "native":
        if not context.capabilities.logarithms:
            raise UnsupportedError("this backend takes no logarithms: use method='callbacks'")
        if region.model.convex_rows or any(factor.oracle is not None for factor in region.model.factors):
            raise UnsupportedError("no solver takes a function given by a callable: use method='callbacks'")
    elif not region.exact and (context.options.method == "paper" or options.search in PROJECTIONS):
        name = "method='paper'" if context.options.method == "paper" else f"search={options.search!r}"
        raise UnsupportedError(
            f"{name} needs a product over linear and convex rows alone, without integers, other constraints "
            "or callbacks: use method='callbacks' with search='auto'"
        )


def _ours(space: Space, plan: Plan, options: Options) -> None:
    context, search = space.context, _search(space, options)
    # A light projection soon finds the optimum by itself.
    direction = space.best if search == "vertices" and _is_light(space) else None
    if options.reweighting and direction is None:
        space.reweight()
    if not space.subproblem.region.exact and context.bound < context.cutoff:
        space.find_point(3 if options.reweighting else 1)
    space.subproblem.recorder.rectangle(space.corner, space.ceiling())
    accuracy = needed_accuracy(space)
    solved = search == "vertices" and project(space, options.vertex_limit, accuracy, direction)
    if search in PROJECTIONS and not solved:
        solved = Rectangles(space, accuracy, options.range_reduction).search()
    space.subproblem.close()
    if context.bound >= context.cutoff:
        return
    if solved:  # a gap of 0 is met only within the tolerance
        _replace_tree(plan, lambda: Outcome(Status.OPTIMAL, context.bound))
    else:
        _tree(space, plan, options)


def _is_light(space: Space) -> bool:
    """Whether a projection would spend its time on LPs, and not on vertices or tangents."""
    return len(space.corner) <= _FEW and not space.subproblem.curved


def _search(space: Space, options: Options) -> str:
    """The search to begin with; "auto" leaves the choice to `_tree`."""
    context = space.context
    if context.options.method == "native":
        return "native"
    if options.search != "auto" or context.options.tree == "outer" or not space.subproblem.region.exact:
        return options.search
    return "vertices" if len(space.corner) <= _MOST_FOR_VERTICES else "rectangles"


def _tree(space: Space, plan: Plan, options: Options) -> None:
    context, model = space.context, plan.model
    y = _formulations.add_outcomes(space, plan)
    if context.options.method == "native":
        _formulations.native(space, plan, y)
        return
    _formulations.add_curved(space, plan, y)
    _formulations.add_cuts(space, plan, y)
    if options.range_reduction:
        reduce_ranges(space, plan, y)
    plan.tuning.cuts = "light"
    wanted = options.search == "digits" or (options.search == "auto" and _suits_digits(context, model))
    if wanted and (model.ub[y] < _WIDEST_FOR_DIGITS * model.lb[y]).all():
        _formulations.digits(space, plan, y)
    else:
        _formulations.secants(space, plan, y, options.range_reduction)


def _suits_digits(context: Context, model: Model) -> bool:
    """Digits keep the search inside the solver, which pays unless a callback has to branch anyway."""
    if context.options.tree == "outer" or len(model.products) or len(model.complementarities):
        return False
    return bool(model.integer.any()) or not context.capabilities.branching


def _replace_tree(plan: Plan, search: Callable[[], Outcome]) -> None:
    plan.search, plan.model.quadratic_rows, plan.model.convex_rows = search, [], []
