"""The two algorithms of Kobayashi and Takano, as published."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..errors import OptionError, UnsupportedError
from ..extend import TOLERANCE, Context, Floats, Outcome, Plan, Rows
from ..result import Status
from ._cones import Cones
from ._options import Options
from ._presolve import Expressions, impose
from ._separation import Separator, timed

#: The paper's tolerance grows with the costs. Beyond this size, that would be a matter of their unit.
_LARGEST_COST = 16.0


class LeastEigenvector(Separator):
    """Step 2 of Algorithm 2: one cut for each block whose least eigenvalue is below ``-epsilon``."""

    epsilon = 0.0

    def violated(self, x: Floats) -> list[Rows]:
        cuts = self.cones.separate(x, TOLERANCE / 2) if self.cones else []
        for matrix in timed(self.context, self.matrices):
            found = matrix.least(x, self.epsilon * (1 - 1e-6))
            if found is not None:
                value, vector = found
                # Under a very small epsilon, the cut is magnified until a solver can see it.
                cuts.append(matrix.cuts(vector * math.sqrt(max(1.0, -5e-6 / value))))
        return cuts

    def wants(self, event: str) -> bool:
        return event in ("lazy", "unbounded")


def prepare_paper(context: Context, plan: Plan) -> None:
    """Relax the blocks to their diagonals, the paper's set Y, and set up the chosen algorithm."""
    options, model = context.options.variant(Options), plan.model
    blocks, model.psd_blocks = model.psd_blocks, []
    handler = LeastEigenvector(context, blocks, Cones(plan) if model.cones else None)
    costs = np.abs(model.c)
    costs *= min(1.0, _LARGEST_COST / costs.max(initial=1))
    handler.epsilon = options.tolerance or 1e-5 * (1 + float(costs.sum()))
    if blocks:
        plan.psd_tolerance = handler.epsilon
    impose(
        plan,
        Rows.stack([Expressions(block, model.num_variables).diagonal() for block in timed(context, blocks)]),
    )
    if options.algorithm == 2:
        plan.handlers.append(handler)
        plan.tuning.curved = True
    elif context.alone:
        plan.search = functools.partial(_cutting_planes, context, plan, handler)
    else:
        raise OptionError(
            "misdp.algorithm=1 takes no callbacks and no constraints beyond rows, PSD blocks and cones; "
            "use algorithm=2"
        )


def _cutting_planes(context: Context, plan: Plan, handler: LeastEigenvector) -> Outcome:
    """Algorithm 1: solve the MILP to its end, cut off its optimum, and start again."""
    limit = context.options.node_limit
    while True:
        left = None if limit is None else limit - context.nodes
        context.count_nodes()
        result = context.solve_auxiliary(
            plan.model, method="native", gap=context.options.gap / 2, node_limit=left
        )
        context.counts["milps"] += 1
        context.nodes += max(0, result.nodes - 1)
        if result.status == Status.UNBOUNDED:
            raise UnsupportedError(
                "Algorithm 1 needs a bounded relaxation (the paper's Assumption 1); "
                "bound the variables, or use misdp.algorithm=2"
            )
        context.raise_bound(result.bound)
        if result.status != Status.OPTIMAL or result.x is None:
            return Outcome(result.status, context.bound, message=result.message)
        cuts = handler.violated(result.x)
        if not cuts:
            context.offer(result.x)
            return Outcome(Status.OPTIMAL, context.bound, result.x)
        if not any(
            (rows.violation(result.x) > 2e-6 * np.minimum(1.0, rows.largest())).any() for rows in cuts
        ):
            return Outcome(
                Status.NUMERICAL_ERROR, context.bound, message="no cut is deep enough for the solver"
            )
        for rows in cuts:
            context.cuts[rows.kind] += len(rows)
            plan.add_rows(rows)
