"""Chooses the search for a product, and sets the plan up for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._plan import Outcome, Plan
from .._run import Run
from ..errors import UnsupportedError
from ..result import Status
from . import _formulations, _paper
from ._options import Options
from ._projection import is_light, needed_accuracy, project
from ._ranges import reduce_ranges
from ._space import Space
from ._subproblem import ConvexSet, Empty
from ._trace import Recorder


def prepare(run: Run, plan: Plan) -> None:
    """Replace the model's factors by the logarithm of their product, or solve it outright."""
    options, model = run.option(Options), plan.model
    recorder = Recorder(options.trace)
    if options.trace:
        p = sum(1 + (factor.denominator is not None) for factor in model.factors)
        run.finish.append(lambda result, _: recorder.attach(result, p=p))
    model.c, model.offset, model.quadratic_objective = np.zeros_like(model.c), 0.0, None
    region = ConvexSet.of(run, model)
    _check(run, region, options)
    try:
        space = Space.of(run, region, recorder)
        if run.method == "paper":
            _replace_tree(plan, partial(_paper.search, space, options))
        else:
            _ours(space, plan, options)
    except Empty:
        run.raise_bound(math.inf)
    model.factors = []


def _check(run: Run, region: ConvexSet, options: Options) -> None:
    if run.method == "native":
        if not run.capabilities.logarithms:
            raise UnsupportedError("this backend takes no logarithms: use method='callbacks'")
        if region.model.convex_rows or any(factor.oracle is not None for factor in region.model.factors):
            raise UnsupportedError("no solver takes a function given by a callable: use method='callbacks'")
    elif not region.exact and (run.method == "paper" or options.search == "projection"):
        name = "method='paper'" if run.method == "paper" else "search='projection'"
        raise UnsupportedError(
            f"{name} needs a product over linear and convex rows alone, without integers, other constraints "
            "or callbacks: use method='callbacks' with search='auto'"
        )


def _ours(space: Space, plan: Plan, options: Options) -> None:
    run, exact = space.run, space.subproblem.region.exact
    wanted = options.search == "projection" or (options.search == "auto" and run.options.tree != "outer")
    projecting = wanted and exact and run.method != "native"
    # A light projection soon finds the optimum by itself.
    direction = space.best if projecting and is_light(space) else None
    if options.reweighting and direction is None:
        space.reweight()
    if not exact and run.bound < run.threshold:
        space.find_point(3 if options.reweighting else 1)
    space.subproblem.recorder.rectangle(space.corner, space.ceiling())
    if projecting and project(space, options.vertex_limit, needed_accuracy(space), direction):
        if run.bound < run.threshold:  # a gap of 0 is met only within the tolerance
            _replace_tree(plan, lambda: Outcome(Status.OPTIMAL, run.bound))
        return
    space.subproblem.close()
    if run.bound < run.threshold:
        _tree(space, plan, options)


def _tree(space: Space, plan: Plan, options: Options) -> None:
    run, model = space.run, plan.model
    y = _formulations.add_outcomes(space, plan)
    if run.method == "native":
        _formulations.native(space, plan, y)
        return
    _formulations.add_curved(space, plan, y)
    _formulations.add_cuts(space, plan, y)
    if options.range_reduction:
        reduce_ranges(space, plan, y)
    branching = run.capabilities.branching or run.options.tree == "outer" or len(model.products) > 0
    wanted = options.search == "digits" or (options.search == "auto" and not branching)
    if wanted and (model.ub[y] < 1e6 * model.lb[y]).all():
        _formulations.digits(space, plan, y)
    else:
        _formulations.secants(space, plan, y, options.range_reduction)


def _replace_tree(plan: Plan, search: Callable[[], Outcome]) -> None:
    plan.search, plan.model.quadratic_rows, plan.model.convex_rows = search, [], []
