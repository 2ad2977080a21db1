"""Chooses the search for a product, and sets the plan up for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import UnsupportedError
from ..extend import Context, Extension, Floats, Outcome, Plan, checks
from ..model import Model
from ..result import Status
from . import _formulations
from ._maximum import maximise
from ._monotone import tighten_definitions
from ._options import PROJECTIONS, Options
from ._paper import needed_accuracy, project, search_paper
from ._presolve import reduce_ranges
from ._rectangles import Rectangles
from ._space import Space
from ._subproblem import ConvexSet, Empty
from ._tableau import Tableau
from ._tableau_search import TableauSearch
from ._trace import Recorder

#: With more outcomes, a polyhedron has too many vertices.
_MOST_FOR_VERTICES = 9
#: From so many outcomes on a tableau is faster than vertices, and than the solver's tree for integers.
_FEWEST_FOR_TABLEAU, _FEWEST_WITH_INTEGERS = 8, 7
#: A tableau has at most so many entries; the second if it has to beat vertices or the solver's tree.
_LARGEST_TABLEAU, _SMALL_TABLEAU = 3e6, 1.5e5
#: With more integer variables, the solver's cuts and heuristics are worth its slower nodes.
_MOST_INTEGERS = 64
#: A tableau needs every outcome's bounds within this ratio.
_WIDEST_FOR_TABLEAU = 1e6
#: Digits need every outcome's bounds within this ratio.
_WIDEST_FOR_DIGITS = 1e6
#: Up to this many affine outcomes, turning the direction costs the LP more than it saves in cuts.
_FEW = 6


class Multiplicative(Extension):
    """Replace the model's factors by the logarithm of their product, or solve it outright."""

    def prepare(self, context: Context) -> None:
        model = context.plan.model
        if not model.factors:
            return
        options = context.options.variant(Options)
        model.c, model.offset, model.quadratic_objective = np.zeros_like(model.c), 0.0, None
        region = ConvexSet.of(context, model)
        if context.options.method == "native":
            _check_native(context, model)
        if context.original.sense == "max":
            _check_maximum(context, options)
            maximise(context, region)
        else:
            _check_minimum(context, region, options)
            _minimise(context, region, options)
        model.factors = []


def _minimise(context: Context, region: ConvexSet, options: Options) -> None:
    plan, recorder = context.plan, Recorder(options.trace)
    if options.trace:
        p = sum(1 + (factor.denominator is not None) for factor in plan.model.factors)
        plan.finish.append(lambda result, _: recorder.attach(result, p=p))
    try:
        space = Space.of(context, region, recorder)
        if context.options.method == "paper":
            _replace_tree(plan, partial(search_paper, space, options))
        else:
            _ours(space, plan, options)
    except Empty:
        context.raise_bound(math.inf)


def _check_native(context: Context, model: Model) -> None:
    if not context.capabilities.logarithms:
        raise UnsupportedError("this backend takes no logarithms: use method='callbacks'")
    if model.convex_rows or any(factor.oracle is not None for factor in model.factors):
        raise UnsupportedError("no solver takes a function given by a callable: use method='callbacks'")


def _check_maximum(context: Context, options: Options) -> None:
    if context.options.method == "paper":
        raise UnsupportedError("method='paper' only minimises a product: use method='callbacks'")
    for k, factor in enumerate(context.original.factors):
        if factor.denominator:
            raise UnsupportedError(f"factor {k} is a ratio, which cannot be maximised: it is not concave")
    if options != Options():
        checks.warn("the options of multiplicative programs have no effect on a product that is maximised")


def _check_minimum(context: Context, region: ConvexSet, options: Options) -> None:
    method, search = context.options.method, options.search
    if method not in ("paper", "native") and search == "tableau" and not _is_linear(region):
        raise UnsupportedError(
            "search='tableau' needs affine factors over linear rows and integers alone, without other "
            "constraints or callbacks: use search='auto'"
        )
    if not region.exact and (method == "paper" or (method != "native" and search in PROJECTIONS)):
        name = "method='paper'" if method == "paper" else f"search={search!r}"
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
    solved, box = False, np.array([space.corner, space.ceiling()]) / space.corner
    if search == "tableau":
        solved = _by_tableau(space, box, options.range_reduction)
        search = _by_cuts(space) if space.subproblem.region.exact else "auto"
    if search == "vertices" and not solved:
        solved = project(space, options.vertex_limit, accuracy, direction)
    if search in PROJECTIONS and not solved:
        solved = Rectangles(space, accuracy, options.range_reduction).search(box)
    space.subproblem.close()
    if context.bound >= context.cutoff:
        return
    if solved:  # a gap of 0 is met only within the tolerance
        _replace_tree(plan, lambda: Outcome(Status.OPTIMAL, context.bound))
    else:
        _tree(space, plan, options)


def _by_tableau(space: Space, box: Floats, reducing: bool) -> bool:
    """Returns whether the incumbent is proven optimal. Shrinks `box`, for a search that may follow."""
    context, plan = space.context, Plan(space.subproblem.region.model.copy())
    if context.best is None:
        return False
    tighten_definitions(space, plan.model)
    y = _formulations.add_outcomes(space, plan)
    _formulations.add_cuts(space, plan, y)
    if reducing:
        reduce_ranges(space, plan, y)
        box[:] = plan.model.lb[y], np.minimum(plan.model.ub[y], box[1])
    if context.bound >= context.cutoff:
        return True
    tableau = Tableau.of(space, plan.model) if box.max() < _WIDEST_FOR_TABLEAU else None
    return tableau is not None and TableauSearch(space, tableau, reducing).search()


def _is_linear(region: ConvexSet) -> bool:
    """Whether the product is of affine factors, over linear rows and integers alone."""
    affine = all(f.quadratic is None and f.oracle is None and not f.denominator for f in region.model.factors)
    return region.plain and affine and not region.constraints


def _is_light(space: Space) -> bool:
    """Whether a projection would spend its time on LPs, and not on vertices or tangents."""
    return len(space.corner) <= _FEW and not space.subproblem.curved


def _search(space: Space, options: Options) -> str:
    """The search to begin with; "auto" leaves the choice to `_tree`."""
    context = space.context
    if context.options.method == "native":
        return "native"
    if options.search != "auto" or context.options.tree == "outer":
        return options.search
    if _suits_tableau(space.subproblem.region, len(space.corner)):
        return "tableau"
    return _by_cuts(space) if space.subproblem.region.exact else "auto"


def _suits_tableau(region: ConvexSet, p: int) -> bool:
    model = region.model
    largest = _LARGEST_TABLEAU if region.exact and p > _MOST_FOR_VERTICES else _SMALL_TABLEAU
    return (
        p >= (_FEWEST_FOR_TABLEAU if region.exact else _FEWEST_WITH_INTEGERS)
        and model.num_variables * (model.num_variables + model.num_rows) <= largest
        and int((model.integer & (model.lb < model.ub)).sum()) <= _MOST_INTEGERS
        and _is_linear(region)
    )


def _by_cuts(space: Space) -> str:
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
    wanted = options.search == "digits" or (
        options.search in ("auto", "tableau") and _suits_digits(context, model)
    )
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
