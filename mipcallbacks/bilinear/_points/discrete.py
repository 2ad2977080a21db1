"""A program in integers alone, as the local searches want it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...extend import Floats, Ints
from .program import Program


class Discrete:
    """What is left of a program without its fixed variables, its slacks and its choice rows.

    A slack is a continuous variable in one linear term of one row, such as one that stands for the
    objective. A choice row lets at most or exactly one of some binaries be 1.

    Attributes
    ----------
    program
        The rest. Continuous variables that are in no row count as binaries, for the ends of their ranges.
    group
        For each variable its choice row, or -1. These are disjoint, and each has exactly one 1: where none
        need be, a variable without terms has been added.
    usable
        All variables of `program` are integers.
    """

    def __init__(self, whole: Program) -> None:
        self._whole, self._base = whole, np.clip(0.0, whole.lb, whole.ub)
        program = self._without_slacks(whole)
        self._kept = whole.lb < whole.ub
        self._kept[self._slacks] = False
        program = program.fixed(~self._kept, np.where(whole.lb == whole.ub, whole.lb, 0.0))
        program = program.with_rows(np.isfinite(program.row_lb) | np.isfinite(program.row_ub))
        in_rows = np.zeros(program.size + 1, dtype=bool)
        in_rows[program.first[program.owner < program.height]] = True
        in_rows[program.second[program.owner < program.height]] = True
        width = program.ub - program.lb
        two = np.where(program.integer, width == 1, ~in_rows[:-1] & (width < np.inf))
        self.usable = bool(program.size and (program.integer | two).all())
        self._low, self._unit = np.where(two, program.lb, 0.0), np.where(two, width, 1.0)
        self.program, self.group = self._grouped(program.at_ends(two))

    def _without_slacks(self, whole: Program) -> Program:
        """Turn each slack's bounds into limits of its row, and its cost into a multiple of the row."""
        n, m, objective = whole.size, whole.height, whole.owner == whole.height
        counts = np.bincount(whole.first[~objective], minlength=n + 1)
        counts[whole.first[whole.quadratic]] = counts[whole.second[whole.quadratic]] = 0
        single = np.append(~whole.integer & (whole.lb < whole.ub) & (counts[:n] == 1), False)
        at = np.flatnonzero(single[whole.first] & ~objective)
        r, j, a = whole.owner[at], whole.first[at], whole.values[at]
        cost = np.bincount(whole.first[objective], whole.values[objective], n + 1)[j] / a
        ends = np.sort([a * whole.lb[j], a * whole.ub[j]], axis=0)
        # A cost pushes the row to one limit, unless the slack's own bound comes first.
        level = np.where(cost > 0, whole.row_lb[r], whole.row_ub[r])
        unhindered = np.isinf(np.where(cost > 0, ends[0], ends[1])) | (whole.row_lb == whole.row_ub)[r]
        good = np.flatnonzero((cost == 0) | (np.isfinite(level) & unhindered))
        good = good[np.unique(r[good], return_index=True)[1]]
        r, cost, level, ends = r[good], cost[good], level[good], ends[:, good]
        self._slacks, self._rows, self._weights = j[good], r, a[good]
        self._limits = [np.where(cost == 0, side[r], level) for side in (whole.row_lb, whole.row_ub)]
        row_lb, row_ub, factor = whole.row_lb.copy(), whole.row_ub.copy(), np.zeros(m + 1)
        row_lb[r], row_ub[r], factor[r] = self._limits[0] - ends[1], self._limits[1] - ends[0], -cost
        moved = factor[whole.owner] != 0
        return replace(
            whole,
            owner=np.concatenate([whole.owner, np.full(moved.sum() + 1, m)]),
            first=np.concatenate([whole.first, whole.first[moved], [n]]),
            second=np.concatenate([whole.second, whole.second[moved], [n]]),
            values=np.concatenate(
                [whole.values, (whole.values * factor[whole.owner])[moved], [cost @ np.where(cost, level, 0)]]
            ),
            row_lb=row_lb,
            row_ub=row_ub,
        )

    @staticmethod
    def _grouped(program: Program) -> tuple[Program, Ints]:
        n, m = program.size, program.height
        starts = np.searchsorted(program.owner, np.arange(m + 1))
        weight = program.values[starts[:-1]]
        odd = program.quadratic | ~np.append(program.binary, False)[program.first]
        odd |= np.abs(program.values / np.append(weight, 1.0)[program.owner] - 1) > 1e-9
        least, most = np.sort([program.row_lb / weight, program.row_ub / weight], axis=0)
        exact, lengths = least > 1e-6, np.diff(starts)
        choice = (
            (np.bincount(program.owner, odd, m + 1)[:m] == 0) & (np.floor(most + 1e-9) == 1) & (lengths > 1)
        )
        group = np.full(n, -1)
        taken: list[int] = []
        for r in sorted(np.flatnonzero(choice).tolist(), key=lambda r: (not exact[r], -lengths[r])):
            members = program.first[starts[r] : starts[r + 1]]
            if (group[members] < 0).all():
                group[members] = len(taken)
                taken.append(r)
        group = np.append(group, np.flatnonzero(~exact[taken]))
        added = len(group) - n
        first, second = (np.where(side == n, n + added, side) for side in (program.first, program.second))
        lb, ub = np.append(program.lb, np.zeros(added)), np.append(program.ub, np.ones(added))
        integer = np.append(program.integer, np.ones(added, dtype=bool))
        program = replace(program, first=first, second=second, lb=lb, ub=ub, integer=integer)
        label = np.append(group, -1)
        program = program.with_terms((label[first] < 0) | (label[first] != label[second]))
        return program.with_rows(~np.isin(np.arange(m), taken)), group

    def outer(self, y: Floats) -> Floats:
        """The whole program's point for a point of `program`."""
        whole, x = self._whole, self._base.copy()
        x[self._kept] = self._low + self._unit * y[: len(self._low)]
        x[self._slacks] = 0.0
        rest, j = whole.at(x)[self._rows], self._slacks
        ends = np.sort([(limit - rest) / self._weights for limit in self._limits], axis=0)
        x[j] = np.clip(np.clip(self._base[j], *ends), whole.lb[j], whole.ub[j])
        return x

    def inner(self, x: Floats, random: np.random.Generator) -> Floats:
        """A point of `program` near `x` that obeys the bounds and the choice rows."""
        program, group = self.program, self.group
        y: Floats = (x[self._kept] - self._low) / self._unit
        grouped = np.flatnonzero(group >= 0)
        used = np.bincount(group[: len(y)] + 1, y, group.max() + 2).astype(float)
        y = np.append(y, 1 - used[group[len(y) :] + 1]) + random.uniform(-0.49, 0.49, program.size)
        order = grouped[np.argsort(-y[grouped], kind="stable")]
        y = np.where(group < 0, np.clip(np.round(y), program.lb, program.ub), 0.0)
        y[order[np.unique(group[order], return_index=True)[1]]] = 1.0
        return y
