"""Enforces the quadratic rows of a `Lifting`: what both methods share."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..callbacks import Child, Cuts, Node
from ..cuts import intersection
from ..errors import UnsupportedError
from ..extend import TOLERANCE, Bools, Box, Context, Extension, Floats, Rows
from ..result import Result, Status
from ._lifting import Lifting
from ._options import Options
from ._quadratics import Quadratics
from ._relaxation import Relaxation
from ._separation import Separator

#: A half-line that starts beyond this is not split again: LPs fail on the products out there.
_FARTHEST = 1e5
_MOST_INTERSECTIONS = 50
#: The paper's tolerance on ``|z - x y|``.
EPSILON = 1e-6


class ProductHandler(Extension):
    """Accepts a point that satisfies the model's own rows, whatever the new variables hold."""

    def __init__(self, context: Context, functions: Quadratics, separator: Separator) -> None:
        self.context, self.functions, self.separator = context, functions, separator
        self.lifting: Lifting = separator.lifting
        self.options = context.options.variant(Options)
        self.integers = np.flatnonzero(self.lifting.integer)
        self.relaxation: Relaxation | None = None
        self._measured: tuple[Floats | None, Floats] = None, np.zeros(0)
        self._last_box = b""
        #: What `violations` divided by.
        self.scales = np.zeros(0)
        self._farthest = np.maximum(100 * np.maximum(self.lifting.lb, -self.lifting.ub), _FARTHEST)
        self._undecided: int | None = None
        context.plan.finish.append(self._explain)

    def violations(self, x: Floats) -> Floats:
        """Each row's violation, and last the objective's error, as a signed multiple of what is allowed."""
        if self._measured[0] is not x:
            excess, scales, value = self.functions.measure(x)
            error = value - self.lifting.offset - float(self.lifting.c @ x[: len(self.lifting.c)])
            allowed = max(0.05 * self.context.options.gap, 1e-8) * max(abs(value), 0.01)
            self.scales = np.append(scales * TOLERANCE / 2, allowed)
            self._measured = x, np.append(excess, max(error, 0.0)) / self.scales
        return self._measured[1]

    def feasible(self, node: Node) -> bool:
        return bool(np.abs(self.violations(node.x)).max() <= 1)

    def fractional(self, x: Floats) -> bool:
        """Whether the solver has an integer variable to branch on."""
        values = x[self.integers]
        return bool(len(values) and np.abs(values - np.round(values)).max() > 1e-5)

    def box(self, node: Node) -> Box:
        """The node's bounds on the variables of the lifting."""
        n = len(self.lifting.c)
        return node.lb[:n], node.ub[:n]

    def splittable(self, lb: Floats, ub: Floats) -> Bools:
        """The variables whose halves an LP solver can tell apart; no half-line that starts far out is one."""
        width, start = ub - lb, np.maximum(lb, -ub)
        too_far = (width == math.inf) & (start >= self._farthest)
        if too_far.any():
            self._undecided = next(
                (int(j) for j in self.lifting.products[:, 1:].flat if too_far[j]), self._undecided
            )
        return (width > 1e-9 + 1e-10 * np.abs(np.where(start > -math.inf, start, 0.0))) & ~too_far

    def _missing_bounds(self, variable: int) -> str:
        original, own = self.context.original, self.lifting.origin(variable)
        if own >= original.num_variables:
            return "no bound can be derived for a rank-one block; give its variables finite bounds"
        name = original.variable_name(own)
        return f"no bound can be derived for {name}, which is in a nonconvex term; give {name} finite bounds"

    def _explain(self, result: Result, _: object) -> Result:
        """Name the variable if the search had to leave a part of its range undecided."""
        if self._undecided is None or result.status is not Status.NUMERICAL_ERROR:
            return result
        return dataclasses.replace(result, message=self._missing_bounds(self._undecided))

    def halves(self, j: int, theta: float, lb: Floats, ub: Floats) -> list[Box]:
        """The two boxes of a split."""
        left, right = ub.copy(), lb.copy()
        left[j] = right[j] = theta
        if self.lifting.integer[j]:
            left[j] = min(max(math.floor(theta), lb[j]), ub[j] - 1)
            right[j] = left[j] + 1
        return [(lb, left), (right, ub)]

    def intersection_cuts(self, node: Node) -> Rows:
        """Intersection cuts from the vertex of our own LP at the node's bounds, once for each node."""
        lb, ub = self.box(node)
        key = lb.tobytes() + ub.tobytes()
        mode = self.options.intersection_cuts
        if mode == "off" or node.depth is None or key == self._last_box or (mode == "root" and node.depth):
            return Rows.empty()
        self._last_box = key
        self.relaxation = relaxation = self.relaxation or Relaxation(
            self.context, self.lifting, self.separator
        )
        squares = self.separator.squares
        relaxation.load(lb, ub, more=self.separator.gradients(np.arange(len(squares)), node.x[squares[:, 1]]))
        x = relaxation.vertex()
        if x is None:
            return Rows.empty()
        products = self.lifting.products[self.lifting.nonconvex]
        error = np.abs(x[products[:, 0]] - x[products[:, 1]] * x[products[:, 2]])
        order = np.argsort(-error, kind="stable")[:_MOST_INTERSECTIONS]
        products = products[order[error[order] > EPSILON]]
        columns = np.unique(products)
        tableau = relaxation.lp.tableau(columns) if len(products) else None
        if tableau is None:
            return Rows.empty()
        return intersection.separate(products, x, lb, ub, intersection.Corner.of(tableau, columns))

    def unbounded(self, node: Node) -> Cuts | Sequence[Child] | bool:
        lifting, (lb, ub) = self.lifting, self.box(node)
        assert node.ray is not None
        x, ray = node.x, node.ray
        cuts = [
            *self.separator.against_ray(x, ray, 1e6),
            self.separator.envelope(lb, ub, np.ones(2 * len(lb), bool)),
        ]
        slopes = [rows.activity(ray) / np.maximum(rows.largest(), 1e-100) for rows in cuts]
        if any((np.where(rows.ub < math.inf, s, -s) > 1e-8).any() for rows, s in zip(cuts, slopes)):
            return cuts
        k, i, j = lifting.products.T
        drift = np.abs(ray[k] - x[i] * ray[j] - x[j] * ray[i]) + np.abs(ray[i] * ray[j])
        loose = (drift > 1e-9) & (lifting.needs > 0)
        if not loose.any() or self.functions.recedes(x, ray):
            return True
        factors = np.union1d(i[loose & lifting.nonconvex], j[loose & lifting.nonconvex])
        factors = factors[np.isinf(ub - lb)[factors]]
        if not len(factors):
            return None
        starts = (np.maximum(np.maximum(lb, -ub), 0.0) / self._farthest)[factors]
        variable = int(factors[starts.argmin()])
        if starts.min() >= 1:
            raise UnsupportedError(f"the relaxation is unbounded, and {self._missing_bounds(variable)}")
        upwards, farthest = lb[variable] >= 0, self._farthest[variable]
        theta = np.clip(10 * inside(0.0, lb[variable], ub[variable]), -farthest, farthest)
        near, far = self.halves(variable, theta, lb, ub)[:: 1 if upwards else -1]
        return [Child({variable: low[variable]}, {variable: high[variable]}) for low, high in (far, near)]


def inside(point: float, lb: float, ub: float) -> float:
    """A value well within a range: its middle, or if it has none, `point` kept away from the finite end."""
    if math.isfinite(ub - lb):
        return (lb + ub) / 2
    if lb < 0 < ub:
        return 0.0
    return max(point, 2 * lb + 1) if lb >= 0 else min(point, 2 * ub - 1)


def scaled_up(found: list[Rows], x: Floats) -> list[Rows]:
    """Cuts that `x` barely violates, scaled up until a solver can see it."""
    return [
        rows.scaled(np.clip(1e-5 / np.maximum(rows.violation(x), 1e-12), 1, 1e4))
        for rows in found
        if len(rows)
    ]
