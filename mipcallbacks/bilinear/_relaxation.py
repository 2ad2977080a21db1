"""Our own copy of the LP relaxation, for what a solver's callback does not offer: other objectives."""

from __future__ import annotations

import math

import numpy as np

from ..extend import BASIC, Box, Context, Floats, Ints, LinearProgram, LpStatus, Propagator, Rows
from ._lifting import Lifting
from ._separation import Separator


class Budget:
    """The seconds left for LPs, by a repeatable estimate."""

    def __init__(self, left: float = math.inf) -> None:
        self.left = left

    @property
    def spent(self) -> bool:
        """Whether no more LPs should be solved."""
        return self.left <= 0

    def solve(self, lp: LinearProgram, *, primal: bool = False) -> LpStatus:
        """Solve an LP, as far as the budget reaches."""
        if self.left == math.inf:
            return lp.solve(primal=primal)
        size, before = len(lp.rows) + len(lp.c) + len(lp.rows.values) / 4, lp.iterations
        each = 1e-5 + 1.2e-8 * size
        status = lp.solve(primal=primal, iteration_limit=max(int(self.left / each), 0) + 1)
        # An LP without an optimum is solved again, and its ray takes another.
        self.left -= (lp.iterations - before) * each + size * (5e-7 if status is LpStatus.OPTIMAL else 4e-6)
        return status


class Relaxation:
    """The lifted rows, then global cuts, then the rows of the present box.

    Attributes
    ----------
    cuts
        The cuts that are in the LP and hold in the whole search.
    rays
        Directions in which the LP was found to be unbounded.
    """

    def __init__(
        self, context: Context, lifting: Lifting, separator: Separator, budget: Budget | None = None
    ) -> None:
        self.context, self.lifting, self.separator = context, lifting, separator
        self._budget = budget or Budget()
        self.lp = context.lp(lifting.c, lifting.rows.conditioned(), lifting.lb, lifting.ub)
        self.cuts = Rows.empty()
        self.rays: list[Floats] = []
        self._base = len(lifting.rows)
        self._solved = False

    def load(self, lb: Floats, ub: Floats, *, limit: float = math.inf, more: Rows | None = None) -> None:
        """Move to a box, with the objective at most `limit`."""
        lp, lifting = self.lp, self.lifting
        basis = lp.basis() if self._solved else None
        before = len(lp.rows)
        lp.delete_rows(np.arange(self._base + len(self.cuts), before))
        batches = [self.separator.envelope(lb, ub), *([] if more is None else [more])]
        if limit < math.inf and lifting.c.any():
            batches.append(Rows.of(lifting.c[None], ub=limit - lifting.offset).conditioned())
        lp.add_rows(Rows.stack(batches))
        lp.set_bounds(lb, ub)
        if basis is not None and len(lp.rows) == before:
            lp.set_basis(basis)
        self._solved = False

    def solve(self) -> LpStatus:
        """Minimise the objective."""
        self.lp.set_objective(self.lifting.c)
        status = self._budget.solve(self.lp)
        self._solved = status is LpStatus.OPTIMAL
        self.context.counts["relaxation LPs"] += 1
        return status

    def vertex(self) -> Floats | None:
        """An optimal vertex, if there is one."""
        return self.lp.x if self.solve() is LpStatus.OPTIMAL else None

    def strengthen(self, lb: Floats, ub: Floats, rounds: int) -> tuple[float, Floats | None]:
        """Solve the root's LP with rounds of cuts, keep the tight ones, and return its bound and point."""
        lp, separator, context = self.lp, self.separator, self.context
        self.load(lb, ub)
        first = len(lp.rows)
        values: list[float] = []
        x, proven = None, -math.inf
        for _ in range(rounds + 100):
            status = self.solve()
            if status is LpStatus.INFEASIBLE:
                return math.inf, None
            if status is LpStatus.OPTIMAL:
                x = lp.x
                values.append(lp.objective + self.lifting.offset)
                proven = max(proven, self._proven() + self.lifting.offset)
                goal = min(context.prune_from() - values[0], abs(values[-1]) + 1e-3)
                stalled = len(values) > 3 and values[-1] - values[-4] <= 3e-3 * goal
                if stalled or len(values) > rounds or values[-1] >= context.prune_from():
                    break
                found = separator.convex_cuts(x, 1e-7) + separator.strong_cuts(x, lb, ub, local=False)
                found += filter(len, [separator.corner_cuts(x, lb, ub, 1e-6)])
                if found and len(lp.rows) - first > len(x) // 2 + 50:
                    lp.delete_rows(first + np.flatnonzero(lp.basis().rows[first:] == BASIC))
                    self._solved = False
            elif status is LpStatus.UNBOUNDED and (ray := lp.ray()) is not None:
                found = separator.against_ray(np.clip(0.0, lb, ub), ray)
                self.rays += [] if found else [ray]
            else:
                break
            if not found or self._budget.spent:
                break
            for rows in found:
                context.cuts[rows.kind] += len(rows)
            lp.add_rows(Rows.stack(found).conditioned())
        positions = np.append(self._base + np.arange(len(self.cuts)), np.arange(first, len(lp.rows)))
        if self._solved:
            positions = positions[lp.basis().rows[positions] != BASIC]
        self.cuts = lp.rows.select(positions)
        self.cuts.local = False
        lp.delete_rows(np.arange(self._base, len(lp.rows)))
        lp.add_rows(self.cuts)
        self._solved = False
        return proven, x

    def tighten(
        self, lb: Floats, ub: Floats, columns: Ints, iterations: float = math.inf, *, cut_rays: bool = True
    ) -> Box | None:
        """Minimise and maximise each of `columns` over the loaded LP, within a number of simplex iterations.

        A bound that some point met on the way attains is skipped. With `cut_rays`, the LP's rays are cut off
        where gradients can do that. None means that the LP is infeasible.
        """
        lp, integer = self.lp, self.lifting.integer
        lb, ub = lb.copy(), ub.copy()
        stop = lp.iterations + iterations
        width = ub[columns] - lb[columns]
        margin = np.where(np.isfinite(width), 1e-2 * width + 1e-9, 0.0)
        ends = np.array([lb[columns] + margin, -ub[columns] + margin])
        pending = np.tile(width > 1e-7, (2, 1))
        if self._solved:
            at = lp.x[columns]
            pending &= np.array([at, -at]) > ends
        for place, j in enumerate(columns.tolist()):
            for side, sign in enumerate((1.0, -1.0)):
                if not pending[side, place] or (lp.iterations > stop and ends[side, place] > -math.inf):
                    continue
                if self._budget.spent:
                    break
                c = np.zeros(len(lb))
                c[j] = sign
                status = self._minimise(c, lb, ub, cut_rays)
                if status is LpStatus.INFEASIBLE:
                    return None
                if status is not LpStatus.OPTIMAL:
                    continue
                x = lp.x
                pending &= np.array([x[columns], -x[columns]]) > ends
                if not pending[side, place]:
                    continue
                value = self._proven() - 1e-7 * abs(x[j]) - 1e-8
                if not abs(value) < Propagator.FAR:
                    continue
                value = math.ceil(value - 1e-5) if integer[j] else value
                if side:
                    ub[j] = min(ub[j], -value)
                else:
                    lb[j] = max(lb[j], value)
                if lb[j] > ub[j]:
                    return None
                lp.set_bounds(lb, ub)
        self._solved = False
        return lb, ub

    def _minimise(self, c: Floats, lb: Floats, ub: Floats, cut_rays: bool) -> LpStatus:
        lp = self.lp
        lp.set_objective(c)
        for _ in range(10):
            self.context.counts["tightening LPs"] += 1
            status = self._budget.solve(lp, primal=True)
            if status is not LpStatus.UNBOUNDED or not cut_rays or (ray := lp.ray()) is None:
                break
            found = self.separator.against_ray(np.clip(0.0, lb, ub), ray)
            if not found:
                self.rays.append(ray)
                del self.rays[:-50]
                break
            lp.add_rows(Rows.stack(found))
        return status

    def _proven(self) -> float:
        """The bound on the solved LP's optimum that its multipliers prove, whatever the solver tolerated."""
        lp, rows = self.lp, self.lp.rows
        y = lp.duals()
        limits = np.where(y > 0, rows.lb, rows.ub)
        y[np.isinf(limits)] = limits[np.isinf(limits)] = 0.0
        terms = rows.values * np.repeat(y, rows.lengths)
        reduced = lp.c - np.bincount(rows.indices, terms, len(lp.c))
        ends = np.where(reduced > 0, lp.lb, lp.ub)
        far = np.isinf(ends)
        if far.any():
            noise = 1e-9 * (np.abs(lp.c) + np.bincount(rows.indices, np.abs(terms), len(lp.c))) + 1e-13
            if (np.abs(reduced) > noise)[far].any():
                return -math.inf
            ends[far] = lp.x[far]
        return float(y @ limits + reduced @ ends)
