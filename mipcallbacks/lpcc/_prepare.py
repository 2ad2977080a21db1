"""Chooses how a model's complementarities are enforced."""

from __future__ import annotations

import math

from .._arrays import Ints
from .._lp import LpStatus
from .._plan import Plan
from .._run import Run
from . import _dense
from ._monotone import convexify
from ._options import Options
from ._pairs import Pairs
from ._paper import Paper
from ._pieces import descend, relaxation
from ._preprocessor import add_monotone_cuts, preprocess
from ._presolve import bypass_copies, settle_pairs, simplify_rows
from ._tuned import Tuned

#: Rounds of bound refinement behind the root's tangents, where a vendor's nodes make them worth their cost.
_REFINEMENTS = 3


def prepare(run: Run, plan: Plan) -> None:
    """Leave the pairs to the solver as SOS1, or take them out of the model and enforce them ourselves."""
    model, options = plan.model, run.option(Options)
    if run.method != "native" and run.alone:
        simplify_rows(model)
        bypass_copies(model)
    settle_pairs(model)
    pairs = model.complementarities
    if run.method == "native" or not len(pairs):
        return
    model.complementarities = pairs[:0]
    if not plan.handlers and not model.integer.any():
        plan.tuning.presolve = plan.tuning.heuristics = False
        plan.tuning.cuts = "off"
    if model.quadratic_objective is not None:
        plan.handlers.append(Pairs(pairs))
    elif run.method == "paper":
        preprocess(run, pairs, options)
        plan.tuning.best_bound = options.best_bound
        plan.handlers.append(Paper(run, pairs, options))
    else:
        _prepare_tuned(run, plan, pairs, options)


def _prepare_tuned(run: Run, plan: Plan, pairs: Ints, options: Options) -> None:
    model, lp = plan.model, relaxation(run)
    status, gap = lp.solve(), None
    continuous = not model.integer.any()
    recover = options.recovery and not plan.handlers
    if status is LpStatus.INFEASIBLE:
        run.raise_bound(math.inf)
    if status is LpStatus.OPTIMAL:
        run.raise_bound(lp.objective + model.offset)
        if recover and continuous:
            descend(run, lp, pairs, lp.x)
        if options.convexity and run.bound < run.threshold:
            gap = convexify(run, plan, pairs, lp)
    lp.close()
    dense = options.dense and run.method == "auto" and run.options.tree == "auto" and not run.options.params
    if dense and run.alone and continuous and status is LpStatus.OPTIMAL and _dense.suits(model):
        plan.search = lambda: _dense.DenseSearch(run, pairs, gap).search()
        return
    if gap is not None:
        add_monotone_cuts(run, gap, _REFINEMENTS)
    plan.handlers.append(Tuned(run, pairs, gap, recover=recover))
