"""Chooses who enforces a model's quadratic parts, and sets the plan up for it."""

from __future__ import annotations

import math

from ..extend import Context, Extension, Plan
from ..extend.convexity import row_is_convex
from ..model import Model
from ._cycles import Cycles
from ._options import Options
from ._paper import prepare_paper
from ._points.portfolio import Portfolio
from ._quadratics import quadratic_rows
from ._root import Empty, Root
from ._search import ConvexHandler, SpatialHandler

#: A model is large beyond so many variables, or so many quadratic terms.
_VARIABLES, _TERMS = 200, 3000
#: Before it hands a large model to the solver, our root may spend this part of the time limit on LPs.
_ROOT_SHARE = 0.05
#: In seconds by estimate, that is at least and at most this.
_ROOT_WORK = 0.5, 30.0


class Bilinear(Extension):
    """Replace the quadratic objective, quadratic rows and products by rows and a handler, or leave them."""

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.plan.model
        if not (model.quadratic_objective or model.quadratic_rows or len(model.products)):
            return
        vendor_may = (
            context.alone
            and not context.original.factors
            and "outer" not in (plan.tree, context.options.tree)
        )
        native = context.options.method == "native" or (
            context.options.method == "auto" and vendor_may and _vendor_suffices(context, plan)
        )
        portfolio = _seek_points(context, plan) if vendor_may else None
        if native and context.capabilities.quadratic_objective:
            plan.method = "native"
            return
        if context.options.method == "native":
            plan.method = "callbacks"
        try:
            root = Root(context, plan)
            if context.options.method == "paper":
                prepare_paper(root, plan)
            else:
                _ours(root, plan, vendor_may, portfolio)
        except Empty:
            context.raise_bound(math.inf)


def _is_large(model: Model) -> bool:
    parts = [row.quadratic for row in model.quadratic_rows] + [model.quadratic_objective]
    terms = len(model.products) + sum(len(part.values) for part in parts if part)
    return model.num_variables > _VARIABLES or terms > _TERMS


def _is_convex(context: Context, model: Model) -> bool:
    return all(context.remaining() and row_is_convex(row) for row in quadratic_rows(model))


def _seek_points(context: Context, plan: Plan) -> Portfolio | None:
    """Let our heuristics run in the solver's search, and on a large model before it too."""
    model = plan.model
    large, options = _is_large(model), context.options
    if options.method not in ("auto", "callbacks") or not options.variant(Options).local_search:
        return None
    if large and not model.integer.any() and _is_convex(context, model):
        return None
    portfolio = Portfolio(context, large=large)
    plan.interlude = portfolio.interlude
    if large:
        portfolio.before()
    return portfolio


def _vendor_suffices(context: Context, plan: Plan) -> bool:
    """Whether the solver is at its fastest without even our root."""
    if context.capabilities.nonconvex:
        return not context.capabilities.branching
    return _is_convex(context, plan.model)


def _vendor_continues(root: Root) -> bool:
    """Whether the solver's own nonlinear search should go on from the bounds and incumbent of our root."""
    context = root.context
    spatial = bool(root.lifting.nonconvex.any()) and (context.bound > -math.inf or root.budget.spent)
    if not context.capabilities.nonconvex:
        return False
    if context.options.method == "auto":
        return spatial or root.is_milp
    # Without a branching callback, that search is the only spatial one in the solver's tree.
    return spatial and not context.capabilities.branching and root.options == Options()


def _ours(root: Root, plan: Plan, vendor_may: bool, portfolio: Portfolio | None) -> None:
    context, lifting = root.context, root.lifting
    hands_over = vendor_may and context.options.method == "auto" and context.capabilities.nonconvex
    work = min(max(_ROOT_SHARE * (context.options.time_limit or math.inf), _ROOT_WORK[0]), _ROOT_WORK[1])
    large = _is_large(plan.model)
    root.prepare(work if hands_over and large else math.inf)
    # A solver that gets a small model as a MILP finds enough of these cuts itself.
    cycles = Cycles.of(root) if large or hands_over else None
    if cycles is not None and portfolio is not None:
        portfolio.before()
    if cycles is not None and not cycles.pay(4 * work):
        cycles = None
    if context.bound >= context.cutoff:
        return
    ray = root.unbounded_ray()
    if ray is not None:
        plan.search = lambda: ray
        return
    spatial = lifting.nonconvex.any()
    if vendor_may and cycles is None and _vendor_continues(root):
        plan.model.lb, plan.model.ub = lifting.lb[: lifting.size].copy(), lifting.ub[: lifting.size].copy()
        if context.options.method == "auto":
            plan.method = "native"
        return
    lifting.install(plan, root.rows())
    if cycles is not None:
        plan.handlers.append(cycles)
    if root.is_milp:
        return
    plan.handlers.append(SpatialHandler(root) if spatial else ConvexHandler(root))
    plan.tuning.curved = True
    if root.alone and lifting.integer.any():
        plan.tuning.cuts = "light"
    elif root.alone:
        plan.tuning.heuristics, plan.tuning.cuts = False, "off"
