"""Chooses who enforces a model's quadratic parts, and sets the plan up for it."""

from __future__ import annotations

import math

from ..extend import Context, Extension, Plan
from ..extend.convexity import row_is_convex
from ._options import Options
from ._paper import prepare_paper
from ._quadratics import quadratic_rows
from ._root import Empty, Root
from ._search import ConvexHandler, SpatialHandler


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
                _ours(root, plan, vendor_may)
        except Empty:
            context.raise_bound(math.inf)


def _vendor_suffices(context: Context, plan: Plan) -> bool:
    """Whether the solver is at its fastest without even our root."""
    if context.capabilities.nonconvex:
        return not context.capabilities.branching
    return all(context.remaining() and row_is_convex(row) for row in quadratic_rows(plan.model))


def _vendor_continues(root: Root) -> bool:
    """Whether the solver's own nonlinear search should go on from the bounds and incumbent of our root."""
    context = root.context
    spatial = bool(root.lifting.nonconvex.any()) and context.bound > -math.inf
    if not context.capabilities.nonconvex:
        return False
    if context.options.method == "auto":
        return spatial or root.is_milp
    # Without a branching callback, that search is the only spatial one in the solver's tree.
    return spatial and not context.capabilities.branching and root.options == Options()


def _ours(root: Root, plan: Plan, vendor_may: bool) -> None:
    context, lifting = root.context, root.lifting
    root.prepare()
    if context.bound >= context.cutoff:
        return
    ray = root.unbounded_ray()
    if ray is not None:
        plan.search = lambda: ray
        return
    spatial = lifting.nonconvex.any()
    if vendor_may and _vendor_continues(root):
        plan.model.lb, plan.model.ub = lifting.lb[: lifting.size].copy(), lifting.ub[: lifting.size].copy()
        if context.options.method == "auto":
            plan.method = "native"
        return
    lifting.install(plan, root.rows())
    if root.is_milp:
        return
    plan.handlers.append(SpatialHandler(root) if spatial else ConvexHandler(root))
    plan.tuning.curved = True
    if root.alone and lifting.integer.any():
        plan.tuning.cuts = "light"
    elif root.alone:
        plan.tuning.heuristics, plan.tuning.cuts = False, "off"
