"""Chooses how a model's complementarities are enforced."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..extend import Context, Extension, Floats, Ints, LpStatus, Plan
from ._dense_search import DenseSearch, entries
from ._folded_search import FoldedSearch
from ._folding import fold
from ._heuristics import descend
from ._monotone import Gap, convexify
from ._options import Options
from ._pairs import PairHandler, relaxation, violated
from ._paper import PaperHandler, add_monotone_cuts, preprocess
from ._presolve import bypass_copies, settle_pairs, simplify_rows
from ._tableau_search import suits
from ._tree_search import BranchAndCut

#: Rounds of bound refinement behind the root's tangents; a vendor's nodes cost enough to repay them.
_REFINEMENTS = 3
#: Splitting one more concave direction multiplies the tree as much as this many more violated pairs do.
_PAIRS_PER_DIRECTION = 13
#: A follower is sparse with at most this many entries for each variable, and small with so few pairs.
_SPARSE, _FEW_PAIRS = 4, 40
#: Folding repays its dearer pivots if it leaves this part of the dictionary.
_FOLDED = 0.5


class Complementarity(Extension):
    """Leave the pairs to the solver as SOS1, or take them out of the model and enforce them ourselves."""

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.plan.model
        if not len(model.complementarities):
            return
        options = context.options.variant(Options)
        if context.options.method != "native" and context.alone:
            simplify_rows(model)
            bypass_copies(model)
        settled = settle_pairs(model)
        pairs = model.complementarities
        if context.options.method == "native" or not len(pairs):
            return
        if model.quadratic_objective is not None:
            _enforce(plan, PairHandler(pairs))
        elif context.options.method == "paper":
            preprocess(context, pairs, options)
            plan.tuning.best_bound = options.best_bound
            _enforce(plan, PaperHandler(context, pairs, options))
        elif _suits_sos1(context, pairs):
            _examine_root(context, plan, pairs, settled, replace(options, convexity=False))
        else:
            _ours(context, plan, pairs, settled, options)


def _suits_sos1(context: Context, pairs: Ints) -> bool:
    """Whether the pairs are those of a sparse linear follower, where a solver's propagation gains most."""
    model, follower, asked = context.original, context.original.follower, context.options
    if follower is None or len(pairs) <= _FEW_PAIRS or context.plan.handlers:
        return False
    own, terms = follower.variables, follower.quadratic
    curved = terms is not None and (np.isin(terms.first, own) & np.isin(terms.second, own)).any()
    sparse = model.A[follower.rows][:, own].nnz <= _SPARSE * len(own)
    return bool(sparse and not curved and asked.method == "auto" and asked.tree == "auto")


def _enforce(plan: Plan, handler: PairHandler) -> None:
    """Hand the pairs to `handler`. Without integers, the solver's own devices have nothing to work on."""
    plan.model.complementarities = handler.pairs[:0]
    if not plan.handlers and not plan.model.integer.any():
        plan.tuning.presolve = plan.tuning.heuristics = False
        plan.tuning.cuts = "off"
    plan.handlers.append(handler)


def _ours(context: Context, plan: Plan, pairs: Ints, settled: Ints, options: Options) -> None:
    model, asked = plan.model, context.options
    x, gap = _examine_root(context, plan, pairs, settled, options)
    if context.bound >= context.cutoff:
        return
    integer, free_choice = model.integer.any(), asked.tree == "auto"
    dense = options.dense and context.options.method == "auto" and free_choice and not asked.params
    if dense and context.alone and x is not None and not integer:
        # With more terms to cancel than there are pairs, the gap function cuts off next to nothing.
        convex = gap is not None and len(gap.terms) <= len(pairs)
        if not convex and _fold(context, pairs, x, options):
            return
        if suits(entries(model), model):
            plan.search = lambda: DenseSearch(context, pairs if gap is None else gap.pairs, gap).search()
            return
    if gap is not None:
        add_monotone_cuts(context, gap, _REFINEMENTS)
    # Among integers, the solver's cuts, presolve and heuristics gain more than our branching on pairs does.
    splits = context.options.method == "callbacks" or (gap is not None and gap.directions)
    if integer and free_choice and not plan.handlers and not (splits and context.capabilities.branching):
        return
    _enforce(plan, BranchAndCut(context, pairs, gap, recover=options.recovery and not plan.handlers))


def _fold(context: Context, pairs: Ints, x: Floats, options: Options) -> bool:
    """Plan to search the folded program, if much of the model only spells out piecewise-linear costs."""
    model, vendor = context.plan.model, relaxation(context)
    folded = fold(context, vendor, pairs)
    size = math.prod(folded.A.shape)
    if size <= _FOLDED * entries(model) and suits(size, model) and any(cost.bend for cost in folded.costs):
        context.counts["folded variables"] = model.num_variables - folded.A.shape[1]
        search = FoldedSearch(context, pairs, vendor, folded)
        if options.recovery:
            search.recover(x)
        context.plan.search = search.search
        return True
    vendor.close()
    return False


def _examine_root(
    context: Context, plan: Plan, pairs: Ints, settled: Ints, options: Options
) -> tuple[Floats | None, Gap | None]:
    """Seek a first point. Returns the relaxation's optimum, if it has one, and a convex gap function."""
    model, lp = plan.model, relaxation(context)
    status, x, gap = lp.solve(), None, None
    if status is LpStatus.INFEASIBLE:
        context.raise_bound(math.inf)
    if status is LpStatus.OPTIMAL:
        x = lp.x
        context.raise_bound(lp.objective + model.offset)
        if options.recovery and not plan.handlers and not model.integer.any():
            descend(context, lp, pairs, x)
        if options.convexity and context.bound < context.cutoff:
            most = 1 + len(violated(pairs, x)) // _PAIRS_PER_DIRECTION
            gap = convexify(context, plan, np.vstack([pairs, settled]), lp, most)
    lp.close()
    return x, gap
