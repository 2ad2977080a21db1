"""The branch-and-cut algorithm of Fischetti and Monaci, with its variants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..cuts import mccormick
from ..extend import Bools, Floats, Ints, Plan, Rows
from ._handler import EPSILON, ProductHandler, inside, scaled_up
from ._lifting import BOTH
from ._root import Root
from ._separation import Separator


def prepare_paper(root: Root, plan: Plan) -> None:
    """Give each product a variable, with the finite bounds that the paper takes for granted."""
    lifting = root.lifting
    root.reformulate(by_shape=False)
    root.find_missing_bounds()
    lifting.needs[:] = lifting.uses[:] = BOTH
    separator = Separator(lifting)
    lifting.install(plan, Rows.empty())
    plan.handlers.append(PaperHandler(root.context, root.functions, separator))
    plan.tuning.cuts, plan.tuning.strong_branching = "aggressive", True
    if root.options.intersection_cuts != "off":
        plan.tuning.presolve = False


class PaperHandler(ProductHandler):
    """Cuts at integer points only, and spatial branching as the last resort."""

    def wants(self, event: str) -> bool:
        if event == "user_cuts":
            return self.options.intersection_cuts == "root"
        return super().wants(event)

    def _cuts(self, node: Node) -> Cuts:
        rows = mccormick.separate(self.lifting.products, node.x, *self.box(node), EPSILON, local=True)
        return rows if len(rows) else self.intersection_cuts(node)

    def lazy(self, node: Node) -> Cuts:
        if self.feasible(node):
            return None
        k, i, j = node.x[self.lifting.products.T]
        if np.abs(k - i * j).max(initial=0) > 10 * EPSILON:
            return self._cuts(node)
        # Large coefficients make a row fail although its products are within the paper's tolerance.
        return scaled_up(
            [mccormick.separate(self.lifting.products, node.x, *self.box(node), 1e-9, local=True)], node.x
        )

    def user_cuts(self, node: Node) -> Cuts:
        return self._cuts(node) if node.depth == 0 else None

    def branch(self, node: Node) -> Sequence[Child] | None:
        if self.fractional(node.x) or self.feasible(node):
            return None
        products, (lb, ub) = self.lifting.products, self.box(node)
        x = node.x[: len(lb)]
        k, i, j = x[products.T]
        violated = np.abs(k - i * j) > EPSILON
        rule = RULES.get(self.options.branching, balanced)
        open_ = self.splittable(lb, ub)
        split = rule(products[violated], x, lb, ub, open_) or rule(products, x, lb, ub, open_)
        if split is None:
            return None
        variable, children = split[0], []
        touched = products[(products[:, 1:] == variable).any(axis=1)]
        for low, high in self.halves(*split, lb, ub):
            rows = (
                mccormick.separate(touched, x, low, high, EPSILON, local=True)
                if self.options.child_rows
                else ()
            )
            children.append(
                Child({variable: low[variable]}, {variable: high[variable]}, rows if len(rows) else ())
            )
        return children


def balanced(products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> tuple[int, float] | None:
    """Algorithms 1 and 2 of Fischetti and Monaci: the split that `x` violates most in both children.

    With ``rho = z - x y``, moving the threshold by ``d = |rho| / (1 + distance of y to a bound)`` makes one
    child cut the point off by d with its bound, and the other by d with a McCormick row.
    """
    k, i, j = np.vstack([products, products[:, [0, 2, 1]]]).T
    rho = x[k] - x[i] * x[j]
    to_lb, to_ub = np.maximum(x[j] - lb[j], 0.0), np.maximum(ub[j] - x[j], 0.0)
    down, up = np.where(rho < 0, to_lb, to_ub), np.where(rho < 0, to_ub, to_lb)
    steps = np.where(open_[i] & (rho != 0), np.abs(rho) / (1 + np.array([down, up])), -np.inf)
    if not steps.size or steps.max() < 0:
        return None
    if steps.max() == 0:
        return classical(products, x, lb, ub, open_)
    side, at = np.unravel_index(steps.argmax(), steps.shape)
    variable = int(i[at])
    theta = x[variable] + (steps[side, at] if side else -steps[side, at])
    if not lb[variable] + 10 * EPSILON <= theta <= ub[variable] - 10 * EPSILON:
        theta = inside(x[variable], lb[variable], ub[variable])
    return variable, float(theta)


def classical(products: Ints, x: Floats, lb: Floats, ub: Floats, open_: Bools) -> tuple[int, float] | None:
    """Section 5.1 of the paper: the factor with the largest total error, split near its middle."""
    k, i, j = products.T
    error = np.abs(x[k] - x[i] * x[j])
    scores = open_ * (np.bincount(i, error, len(x)) + np.bincount(j, error * (i != j), len(x)))
    variable = int(scores.argmax())
    if scores[variable] <= 0:
        return None
    low, high = lb[variable], ub[variable]
    return variable, float(0.25 * np.clip(x[variable], low, high) + 0.75 * inside(x[variable], low, high))


RULES = {"balanced": balanced, "classical": classical}
