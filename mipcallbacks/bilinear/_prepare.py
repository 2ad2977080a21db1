"""Chooses who enforces a model's quadratic parts, and sets the plan up for it."""

from __future__ import annotations

import math

import numpy as np

from .. import _big_m
from .._convexity import row_is_convex
from .._plan import Plan
from .._rows import Rows
from .._run import Run
from ..model import Model
from ._convex import ConvexHandler
from ._options import Options
from ._paper import PaperHandler
from ._quadratics import quadratic_rows
from ._root import Empty, Root
from ._spatial import SpatialHandler


def prepare(run: Run, plan: Plan) -> None:
    """Replace the quadratic objective, quadratic rows and products by rows and a handler, or leave them."""
    vendor_may = run.alone and not run.original.factors and "outer" not in (plan.tree, run.options.tree)
    native = run.method == "native" or (run.method == "auto" and vendor_may and _vendor_suffices(run, plan))
    if native and not _out_of_range(plan.model, run.capabilities.quadratic_range):
        run.route = "native"
        return
    if run.method == "native":
        run.route = "callbacks"
    try:
        root = Root(run, plan)
        if run.method == "paper":
            _paper(root, plan)
        else:
            _ours(root, plan, vendor_may)
    except Empty:
        run.raise_bound(math.inf)


def _vendor_suffices(run: Run, plan: Plan) -> bool:
    """Whether the solver is at its fastest without even our root."""
    if run.capabilities.nonconvex:
        return not run.capabilities.branching
    return all(run.remaining() and row_is_convex(row) for row in quadratic_rows(plan.model))


def _out_of_range(model: Model, most: float) -> bool:
    """Whether a big-M or wide bounds let the quadratic objective of a model with integers exceed `most`."""
    terms = model.quadratic_objective
    if most == math.inf or terms is None or not model.integer.any():
        return False
    rows = _big_m.rows_of(model)
    if _big_m.switches(rows, model, _big_m.HARMFUL).any():
        return True
    sizes = np.nan_to_num(np.abs(_big_m.implied_box(model, rows)), posinf=0.0).max(axis=0)
    return bool(np.abs(terms.values) @ (sizes[terms.first] * sizes[terms.second]) > most)


def _vendor_continues(root: Root) -> bool:
    """Whether the solver's own nonlinear search should go on from the bounds and incumbent of our root."""
    run = root.run
    spatial = bool(root.lifting.nonconvex.any()) and run.bound > -math.inf
    if not run.capabilities.nonconvex:
        return False
    if run.method == "auto":
        return spatial or root.is_milp
    # Without a branching callback, that search is the only spatial one in the solver's tree.
    return spatial and not run.capabilities.branching and root.options == Options()


def _paper(root: Root, plan: Plan) -> None:
    root.prepare_paper()
    root.lifting.install(plan, Rows.empty())
    plan.handlers.append(PaperHandler(root.run, root.functions, root.separator))
    plan.tuning.cuts, plan.tuning.strong_branching = "aggressive", True
    if root.options.intersection_cuts != "off":
        plan.tuning.presolve = False


def _ours(root: Root, plan: Plan, vendor_may: bool) -> None:
    run, lifting = root.run, root.lifting
    root.prepare()
    if run.bound >= run.threshold:
        return
    ray = root.unbounded_ray()
    if ray is not None:
        plan.search = lambda: ray
        return
    spatial = lifting.nonconvex.any()
    if vendor_may and _vendor_continues(root):
        plan.model.lb, plan.model.ub = lifting.lb[: lifting.size].copy(), lifting.ub[: lifting.size].copy()
        if run.method == "auto":
            run.route = "native"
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
