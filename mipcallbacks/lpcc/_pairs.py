"""What every way of enforcing complementarity shares."""

from __future__ import annotations

import numpy as np

from ..callbacks import Child, Node
from ..extend import TOLERANCE, Context, Extension, Floats, Ints, LinearProgram, Rows

#: A pair holds if its smaller member is at most this: half of what verification allows.
ZERO = TOLERANCE / 2


def violated(pairs: Ints, x: Floats) -> Ints:
    """The positions of the pairs with two positive members."""
    return np.flatnonzero(np.minimum(x[pairs[:, 0]], x[pairs[:, 1]]) > ZERO)


def relaxation(context: Context) -> LinearProgram:
    """A new LP of the plan's rows and bounds."""
    model = context.plan.model
    return context.lp(model.c, context.plan.rows().conditioned(), model.lb, model.ub)


def no_worse(context: Context) -> Rows:
    """The row that keeps the objective at or below the incumbent, if there is one."""
    model = context.plan.model
    if context.best is None:
        return Rows.empty()
    return Rows.of(
        model.c, ub=context.incumbent - model.offset + 1e-6 * max(1, abs(context.incumbent))
    ).conditioned()


class PairHandler(Extension):
    """Enforces the pairs by branching on the largest product, at points and along rays."""

    def __init__(self, pairs: Ints) -> None:
        self.pairs = pairs

    def feasible(self, node: Node) -> bool:
        return not len(violated(self.pairs, node.x))

    def branch(self, node: Node) -> list[Child] | None:
        candidates = self.pairs[violated(self.pairs, node.x)]
        if not len(candidates):
            return None
        return [Child(ub={j: 0.0}) for j in candidates[node.x[candidates].prod(axis=1).argmax()].tolist()]

    def unbounded(self, node: Node) -> list[Child] | bool:
        """A pair holds along the half-line if one member is zero at its start and stays so."""
        assert node.ray is not None
        growth = np.where(node.ray > 1e-9, node.ray, 0)[self.pairs]
        far = np.where(growth > 0, 1, np.maximum(node.x[self.pairs], 0))
        broken = np.flatnonzero(far.min(axis=1) > ZERO)
        if not len(broken):
            return True
        pair = self.pairs[broken[(growth[broken] + 1e-6 * np.minimum(far[broken], 1)).prod(axis=1).argmax()]]
        return [Child(ub={j: 0.0}) for j in pair.tolist()]
