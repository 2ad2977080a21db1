"""Turns the exponential and power cones of a plan into a relaxation and a handler."""

from __future__ import annotations

import math

from ..errors import UnsupportedError
from ..extend import Context, Extension, Rows
from ._big_m import tighten_switched_rows
from ._bounds import bound_switched, floor_logarithms
from ._continuous import Continuous
from ._endless import settle_endless
from ._handler import ConeHandler
from ._outline import outline, state_signs
from ._splitting import Splitting


class Conic(Extension):
    """Take those cones out of the plan's model, and its second-order cones with them.

    PSD blocks stay for their own class to enforce, but the continuous solves here include them.
    """

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.plan.model
        if not (model.exponential_cones or model.power_cones):
            return
        if context.options.method == "native":
            raise UnsupportedError(
                "no backend solves exponential or power cones by itself; use method='auto' or 'callbacks'"
            )
        if context.alone and (outcome := settle_endless(context)) is not None:
            plan.search = lambda: outcome
            model.exponential_cones, model.power_cones, model.cones = [], [], []
            return None
        if context.alone:
            floor_logarithms(context)
        splitting = Splitting(context)
        for cones in splitting.pieces:
            state_signs(plan, cones)
        if (model.lb > model.ub).any():
            return None
        continuous = Continuous(context, splitting.pieces)
        box = continuous.tightened(model.lb, model.ub)
        if box is None:
            return context.raise_bound(math.inf)
        # Within bounds, a cut's tiny coefficients can be dropped. Solvers fail on them.
        model.lb[model.integer], model.ub[model.integer] = (side[model.integer] for side in box)
        root = continuous.solve(model.lb, model.ub)
        tangents = Rows.stack(
            [root.cuts, *(outline(cones, box, model.integer, root.x) for cones in splitting.pieces)]
        ).cleaned(model.lb, model.ub)
        if root.x is not None:
            bound_switched(context, continuous, tangents, root.x)
        tighten_switched_rows(context, tangents)
        plan.add_rows(tangents)
        context.cuts["certificate"] += len(root.cuts)
        handler = ConeHandler(context, splitting, continuous)
        plan.handlers.append(handler)
        if root.x is not None and not context.offer(root.x):
            for _ in ("upwards", "nearest"):
                handler.round(root.x)
        # The handler rounds points itself, and would refuse most of those that the solver's heuristics find.
        plan.tuning.curved, plan.tuning.heuristics, plan.tuning.cuts = True, False, "light"
        return None
