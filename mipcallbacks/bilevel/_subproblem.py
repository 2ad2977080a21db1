"""A MILP that is solved again and again, with other costs and bounds."""

from __future__ import annotations

import math

import numpy as np

from ..extend import Bools, Context, Floats, LinearProgram, LpStatus, Rows, Stop
from ..model import Model
from ..result import Status
from ._follower import integer_factors

#: The nodes of a warm-started search that take as long as handing a small MILP to the solver.
_NODES = 80
#: The most entries in the table of a knapsack problem.
_TABLE = 4_000_000


class Unbounded(Exception):
    """The LP relaxation has an improving ray."""


class Subproblem:
    """Minimises over fixed rows by the cheapest exact means: a table, a few LPs, or the solver's search."""

    def __init__(self, context: Context, rows: Rows, integer: Bools) -> None:
        self.context, self.rows, self.integer = context, rows.conditioned(), integer
        self._integers = np.flatnonzero(integer)
        self._lp: LinearProgram | None = None
        #: Searches in a row that ran out of nodes.
        self._failures = 0
        #: The LPs solved so far, with a solver's search counted as `_NODES` of them.
        self.work = 0
        self._knapsack = _as_knapsack(rows, integer)

    def solve(
        self,
        c: Floats,
        lb: Floats,
        ub: Floats,
        *,
        cutoff: float = math.inf,
        extra: Rows | None = None,
        exact: bool = True,
    ) -> Floats | None:
        """An optimal point; None if there is none below `cutoff`. The `extra` rows hold for this solve.

        Unless `exact`, the best point of a short search will do.
        """
        if (lb > ub).any():
            return None
        if self._knapsack is not None and extra is None and np.isfinite(lb).all():
            weights, capacity = self._knapsack
            room = math.floor(capacity - weights @ lb + 1e-9)
            if room * len(c) <= _TABLE:
                self.work += 1
                x = None if room < 0 else lb + _pack(-c, weights, ub - lb, room)
                return x if x is not None and c @ x < cutoff else None
        lp = self._lp = self._lp or self.context.lp(c, self.rows, lb, ub)
        lp.set_objective(c)
        if extra is not None:
            lp.add_rows(extra)
        try:
            hopeless = exact and self._failures > 1 and self._failures % 10
            best, finished = self._search(lp, lb, ub, cutoff, 1 if hopeless else _NODES)
            self._failures = self._failures + 1 if not finished else self._failures if hopeless else 0
            return best if finished or not exact else self._delegate(lp, lb, ub, cutoff)
        finally:
            lp.delete_rows(np.arange(len(self.rows), len(lp.rows)))

    def _search(
        self, lp: LinearProgram, lb: Floats, ub: Floats, cutoff: float, nodes: int
    ) -> tuple[Floats | None, bool]:
        """The best point of a depth-first search, and whether that ran to its end."""
        integers, c = self._integers, lp.c
        whole = not c[~self.integer].any() and (c == np.round(c)).all()
        best, stack = None, [(-math.inf, lb, ub)]
        while stack:
            bound, lb, ub = stack.pop()
            if bound >= cutoff:
                continue
            if not nodes:
                return best, False
            nodes, self.work = nodes - 1, self.work + 1
            lp.set_bounds(lb, ub)
            status = lp.solve(cutoff=cutoff)
            if status is LpStatus.UNBOUNDED:
                raise Unbounded
            if status is LpStatus.FAILED:
                return best, False
            if status is not LpStatus.OPTIMAL:
                continue
            x, bound = np.clip(lp.x, lb, ub), lp.objective
            nearest = np.round(x[integers])
            off = np.abs(x[integers] - nearest)
            if off.max(initial=0) <= 1e-9:
                x[integers] = nearest
                best, value = x, float(c @ x)
                cutoff = value - (0.99 if whole else 1e-9)
                continue
            j = integers[off.argmax()]
            below, above = ub.copy(), lb.copy()
            below[j], above[j] = math.floor(x[j]), math.ceil(x[j])
            children = [(bound, lb, below), (bound, above, ub)]
            stack += children if x[j] - below[j] > 0.5 else children[::-1]
        return best, True

    def _delegate(self, lp: LinearProgram, lb: Floats, ub: Floats, cutoff: float) -> Floats | None:
        self.work += _NODES
        rows, c = lp.rows, lp.c
        model = Model(c, rows.matrix(len(c)), rows.lb, rows.ub, lb, ub, self.integer)
        result = self.context.solve_auxiliary(model, gap=0.0)
        if result.status is Status.UNBOUNDED:
            raise Unbounded
        if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            raise Stop(
                result.status, f"the follower's problem was not solved: {result.message or result.status}"
            )
        if result.x is None:
            return None
        x = np.clip(result.x, lb, ub)
        if not self.integer.all():  # the solver's tolerance on integers may have helped the others
            lp.set_bounds(np.where(self.integer, x, lb), np.where(self.integer, x, ub))
            if lp.solve() is LpStatus.OPTIMAL:
                x = np.where(self.integer, x, np.clip(lp.x, lb, ub))
        return x if c @ x < cutoff else None


def _as_knapsack(rows: Rows, integer: Bools) -> tuple[Floats, float] | None:
    """Positive integer weights and a capacity, if that is all that the rows say."""
    if len(rows) != 1 or not integer.all() or rows.ub[0] < math.inf or (rows.values >= 0).any():
        return None
    factor = integer_factors(rows)[0]
    if not factor or len(rows.values) < len(integer) or math.isinf(rows.lb[0]):
        return None
    return np.round(-factor * rows.matrix(len(integer)).toarray()[0]), -factor * rows.lb[0]


def _pack(profits: Floats, weights: Floats, counts: Floats, room: int) -> Floats:
    """How many of each item give most profit within `room`, by dynamic programming."""
    best, steps = np.zeros(room + 1), []
    for j in np.flatnonzero((profits > 0) & (counts > 0) & (weights <= room)).tolist():
        left, lot = int(min(counts[j], room // weights[j])), 1
        while left:  # lots of 1, 2, 4, ... make up every count
            lot = min(lot, left)
            size = lot * int(weights[j])
            with_it = best[: room + 1 - size] + lot * profits[j]
            steps.append((j, lot, size, with_it > best[size:]))
            np.maximum(best[size:], with_it, out=best[size:])
            left, lot = left - lot, 2 * lot
    packed = np.zeros(len(profits))
    for j, lot, size, taken in reversed(steps):
        if room >= size and taken[room - size]:
            packed[j] += lot
            room -= size
    return packed
