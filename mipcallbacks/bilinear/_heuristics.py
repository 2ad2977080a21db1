"""Incumbents from a point of the relaxation: LPs with one side of each product fixed, and a local solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..extend import Basis, Bools, Context, Floats, LinearProgram, LpStatus, Rows
from ._quadratics import Quadratics

#: The cost of a unit of violation in a row, with that row and the objective scaled to coefficients of 1.
_PENALTY = 1e4
_STEPS = 30
#: The seconds, by estimate, after which a thorough descent ends.
_LONGEST = 2.0


class LocalSearch:
    """Successive linear programming in the model's own variables, with the integers fixed.

    Each step solves the LP of the tangents within a trust box. A variable's side of the box shrinks when
    its step changes sign. At a vertex of the active constraints this is Newton's method.

    Points go to `offer`, or to the context. If `thorough`, it takes more steps, within a limit on their
    work, and tries a higher penalty before it gives up.
    """

    def __init__(
        self,
        context: Context,
        functions: Quadratics,
        rows: Rows,
        integer: Bools,
        offer: Callable[[Floats], object] | None = None,
        *,
        thorough: bool = False,
    ) -> None:
        self._propose, self._thorough, self._penalty = offer or context.offer, thorough, _PENALTY
        self.context, self.functions, self._rows, self._integer = context, functions, rows, integer
        self._basis: Basis | None = None
        self._moving = functions.nonlinear & ~integer
        #: Seconds so far, by a repeatable estimate.
        self.work = 0.0

    @cached_property
    def _lp(self) -> LinearProgram:
        zeros = np.zeros(self.functions.size + 2 * len(self.functions.lb))
        return self.context.lp(zeros, self._rows.conditioned(), zeros, zeros)

    @cached_property
    def _covers(self) -> list[Bools]:
        """Up to two sets of variables, each of which makes the model linear when fixed."""
        functions, n = self.functions, self.functions.size
        moving = np.append(self._moving, False)
        both = moving[functions.first] & moving[functions.second]
        first, second = functions.first[both], functions.second[both]
        degree = np.bincount(np.append(first, second), minlength=n)
        covers: list[Bools] = []
        rank = degree + np.linspace(0.5, 0, n)
        for _ in range(2):
            cover = np.zeros(n, dtype=bool)
            cover[np.where(rank[first] >= rank[second], first, second)] = True
            if 0 < cover.sum() < 0.9 * self._moving.sum():
                covers.append(cover)
            rank = rank - cover * (degree.max() + 1)
        return covers

    def improve(self, x: Floats, lb: Floats, ub: Floats) -> Floats:
        """Offer what can be reached from `x` within the bounds, and return where the search ended."""
        n, self._penalty = self.functions.size, _PENALTY
        lb, ub = lb[:n].copy(), ub[:n].copy()
        x = np.clip(x[:n], lb, ub)
        lb[self._integer] = ub[self._integer] = x[self._integer] = np.round(x[self._integer])
        if self._integer.all():
            self._offer(x)
            return x
        self.context.counts["local searches"] += 1
        for cover in self._covers:
            step = self._step(x, np.where(cover, x, lb), np.where(cover, x, ub))
            if step is not None:
                self._offer(step[0])
        return self._descend(x, lb, ub)

    def _offer(self, x: Floats) -> tuple[float, float]:
        excess, scales, value = self.functions.measure(x)
        violation = float(np.max(np.abs(excess) / scales, initial=0.0))
        if violation < 2e-7 and value < self.context.incumbent - 1e-9 * abs(value):
            self._propose(x)
        return violation, value

    def _descend(self, x: Floats, lb: Floats, ub: Floats) -> Floats:
        steps, end = (3 * _STEPS, self.work + _LONGEST) if self._thorough else (_STEPS, math.inf)
        radius = np.where(self._moving, 0.3 * np.minimum(ub - lb, 10 * np.abs(x) + 10), np.inf)
        last = np.zeros(len(x))
        violation = value = left = math.inf
        for count in range(steps):
            step = self._step(x, np.maximum(lb, x - radius), np.minimum(ub, x + radius))
            if step is None and not count and self._moving.any():
                step = self._step(x, lb, ub)  # the linear rows may lie beyond the box
            if step is None:
                break
            move, x = step[0] - x, step[0]
            before, (violation, value) = value, self._offer(x)
            change = abs(value - before) / (abs(value) + 1e-3)
            if not self._moving.any() or (violation < 2e-7 and change < 1e-6) or self.work > end:
                break
            if count and step[1] > max(1e-7, 0.95 * left):
                # The rows cannot be met from here, or their multipliers exceed the penalty.
                if not self._thorough or self._penalty > _PENALTY:
                    break
                self._penalty *= 1e3
            if count > 1 and not step[1] and value - 5 * abs(value - before) > self.context.cutoff:
                break
            left = step[1] or math.inf
            turned = (move * last < 0) & self._moving
            radius[turned] = 0.5 * np.minimum(radius, np.maximum(np.abs(move), 0.2 * radius))[turned]
            if 3 * count >= steps and not step[1]:
                radius *= 0.6
            last = move
        return x

    def _step(self, x: Floats, lb: Floats, ub: Floats) -> tuple[Floats, float] | None:
        """The best point for the tangents at `x`, and how much it violates them."""
        lp, n, m = self._lp, len(x), len(self.functions.lb)
        tangents = self.functions.tangents(x)
        largest = tangents.largest()
        tangents = tangents.scaled(1 / np.maximum(largest, np.append(1e-3 * self.functions.floor, 1e-100)))
        end = tangents.indptr[m]
        c = np.full(n + 2 * m, self._penalty)
        c[:n] = np.bincount(tangents.indices[end:], tangents.values[end:], n)
        if m:
            # Each row gets two elastic variables.
            at = np.repeat(tangents.indptr[1 : m + 1], 2)
            indices = np.insert(tangents.indices[:end], at, n + np.arange(2 * m))
            values = np.insert(tangents.values[:end], at, np.tile([1.0, -1.0], m))
            indptr = tangents.indptr[: m + 1] + 2 * np.arange(m + 1)
            lp.delete_rows(np.arange(len(self._rows), len(lp.rows)))
            lp.add_rows(Rows(indptr, indices, values, tangents.lb[:m], tangents.ub[:m]))
            if self._basis is not None:
                lp.set_basis(self._basis)
        lp.set_objective(c)
        lp.set_bounds(np.append(lb, np.zeros(2 * m)), np.append(ub, np.full(2 * m, np.inf)))
        self.context.counts["local LPs"] += 1
        before, status = lp.iterations, lp.solve()
        self.work += 4e-4 + 5e-7 * len(lp.rows.values) + (lp.iterations - before) * (1e-5 + 1e-8 * len(c))
        if status is not LpStatus.OPTIMAL:
            return None
        solution = lp.x
        self._basis = lp.basis() if m else None
        elastic = float(solution[n:].sum())
        return np.clip(solution[:n], lb, ub), elastic if elastic > 1e-9 else 0.0
