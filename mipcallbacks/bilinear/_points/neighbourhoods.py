"""Parts of a program around a point, small enough for the solver."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...extend import Bools, Context, Extension, Floats, Stop
from ...result import Status
from .program import Program

#: The steps of the random walk that defines a region.
_WALK = 8


class Glance(Extension):
    """Stops an auxiliary search after some work, and records how much it took."""

    def __init__(self, effort: float) -> None:
        self._effort, self._begun, self.work = effort, False, 0.0

    def prepare(self, context: Context) -> None:
        if self._begun:  # a retry could cost many times the effort
            raise Stop(Status.TIME_LIMIT)
        self._begun = True
        context.plan.tuning.hasty, context.plan.interlude = True, self._pause

    def _pause(self, work: float, _: Floats | None) -> float:
        self.work = work
        if work >= self._effort:
            raise Stop(Status.TIME_LIMIT)
        return work + self._effort / 10


class Neighbourhoods:
    """Chooses the variables to fix, and solves for the others.

    Attributes
    ----------
    open
        The variables that their bounds do not fix.
    work
        Seconds so far, by a repeatable estimate.
    """

    def __init__(self, context: Context, program: Program, random: np.random.Generator) -> None:
        self._context, self._program, self._random = context, program, random
        n, m, q = program.size, program.height, program.quadratic
        self.open, self.work = program.lb < program.ub, 0.0
        # Variables are near each other if they share a short row, or a term of the objective.
        link = np.where(program.owner < m, program.owner, m + np.cumsum(q) - 1)
        used = (program.owner < m) | q
        links, ends = np.tile(link[used], 2), np.append(program.first[used], program.second[used])
        kept = np.append(self.open, False)[ends]
        members = sp.csr_array((np.ones(kept.sum()), (links[kept], ends[kept])), (m + int(q.sum()), n))
        members.data[:] = 1.0
        self._members, self._lengths = members, np.maximum(np.diff(members.indptr), 1)
        self._degrees = np.maximum(members.T @ np.ones(members.shape[0]), 1)
        i, j = program.first[q], program.second[q]
        self._first, self._second = (side[self.open[i] & self.open[j]] for side in (i, j))

    def outside(self, among: Bools, share: float, centres: Floats) -> Bools:
        """Some variables, less the `share` of them that a random walk from a few `centres` is likeliest at.

        The centres are drawn by these weights.
        """
        random, members, n = self._random, self._members, self._program.size
        heat, weights = np.zeros(n), (centres + 1e-9) * self.open + 1e-100
        heat[random.choice(n, random.integers(1, 4), p=weights / weights.sum())] = 1.0
        passing = random.exponential(size=members.shape[0]) / self._lengths
        total = heat.copy()
        for _ in range(_WALK):
            heat = members.T @ (passing * (members @ (heat / self._degrees)))
            total += heat / (heat.sum() + 1e-100)
        candidates = np.flatnonzero(among & self.open)
        scores = (total / self._degrees + 1e-12)[candidates] * random.uniform(0.3, 1, len(candidates))
        left = np.zeros(n, dtype=bool)
        left[candidates[np.argsort(-scores, kind="stable")[max(math.ceil(share * len(scores)), 2) :]]] = True
        self.work += 5e-4 + 3e-8 * members.nnz
        return left

    def cover(self, fixed: Bools, *, other: bool | None = None) -> Bools:
        """Few variables that make the program linear when they join `fixed`, or else the `other` side.

        By default that is left to chance.
        """
        left = ~(fixed[self._first] | fixed[self._second])
        i, j, n = self._first[left], self._second[left], len(fixed)
        rank = np.bincount(np.append(i, j), minlength=n) + self._random.random(n)
        for _ in range(1 + (self._random.random() < 0.3 if other is None else other)):
            cover = np.zeros(n, dtype=bool)
            cover[np.where(rank[i] >= rank[j], i, j)] = True
            rank -= cover * (2 * len(i) + 1)
        return cover

    def solve(
        self, program: Program, fixed: Bools, x: Floats, limit: float, effort: float, *, relax: bool = False
    ) -> tuple[Floats | None, bool]:
        """A point with an objective under `limit` and the `fixed` values of `x`; whether the solver ended.

        With `relax`, or where the solver cannot take the part, it is a point of the McCormick relaxation.
        """
        context, fixed = self._context, fixed | ~self.open
        part = program.fixed(fixed, x)
        self.work += 2e-7 * len(program.values)
        if not part.size:
            return None, True
        relax = bool(part.quadratic.any()) and (relax or not context.capabilities.nonconvex)
        posed, glance = part.relaxed() if relax else part, Glance(effort)
        # The clock is only a guard against a step of the solver that makes no pause.
        seconds = max(context.remaining() / 4, 10 * effort)
        context.counts["neighbourhoods"] += 1
        result = context.solve_auxiliary(
            posed.model(limit), method="native", time_limit=seconds, extensions=[glance]
        )
        self.work += (0.008 + 6e-6 * len(posed.values) + glance.work) * (1.8 if posed.quadratic.any() else 1)
        finished = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        if result.x is None:
            return None, finished
        x = x.copy()
        x[~fixed] = result.x[: part.size]
        return x, finished
