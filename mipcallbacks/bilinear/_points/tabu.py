"""Tabu search for integer quadratics with any rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...extend import Floats, Ints
from .discrete import Discrete

#: A violated row's weight grows by one of these factors a step. At a feasible point all weights shrink.
_GROWTHS = (1.02, 1.06, 1.2)
#: Steps between two looks at the clock.
_STRETCH = 50


class Tabu:
    """Makes the best move that does not undo a recent one, by the objective plus weighted violations.

    A move flips a binary, takes another choice of a choice row, or steps an integer by a power of four.
    The weights make the search swing across the border of the feasible set. Each limit of a row is a
    function ``g(x) <= 0``, whose slopes are kept up to date as the point moves.
    """

    def __init__(self, discrete: Discrete, random: np.random.Generator, check: Callable[[], object]) -> None:
        self._program = program = discrete.program
        self._random, self._check, self._group = random, check, discrete.group
        n, m = program.size, program.height
        upper, lower = np.flatnonzero(program.row_ub < np.inf), np.flatnonzero(program.row_lb > -np.inf)
        self._sides = np.concatenate([upper, lower, [m]])
        largest = np.full(m + 1, 1e-100)
        np.maximum.at(largest, program.owner, np.abs(program.values) * (program.first < n))
        self._factors = np.repeat([1.0, -1.0, 1.0], [len(upper), len(lower), 1]) / largest[self._sides]
        self._limits = np.concatenate([program.row_ub[upper], program.row_lb[lower], [0.0]])
        self._variable, self._steps = variable, _ = self._moves()

        # An entry is a move's effect on a side. The slopes of all entries are a matrix times (x, 1).
        own, other = np.append(program.first, program.second), np.append(program.second, program.first)
        real = own < n
        keys, place = np.unique((np.tile(program.owner, 2) * n + own)[real], return_inverse=True)
        slopes = sp.csr_array((np.tile(program.values, 2)[real], (place, other[real])), (len(keys), n + 1))
        squares = np.bincount(place, (np.tile(program.values, 2) * (own == other))[real], len(keys)) / 2
        pairs = sp.csr_array((np.arange(len(keys)) + 1.0, np.divmod(keys, n)), (m + 1, n))
        entries = pairs[self._sides][:, variable].tocoo()
        self._side, self._move = entries.row.astype(np.int64), entries.col.astype(np.int64)
        pair, factors = entries.data.astype(np.int64) - 1, self._factors[self._side]
        self._slopes = sp.csc_array(sp.diags_array(factors) @ slopes[pair])
        self._curvatures = factors * squares[pair] * self._steps[self._move] ** 2
        self._by_move = np.split(
            np.argsort(self._move, kind="stable"),
            np.cumsum(np.bincount(self._move, minlength=len(variable)))[:-1],
        )
        group = self._group[variable[self._move]]
        self._shares = np.unique(self._side * (n + 1) + group + 1, return_inverse=True)[1]
        self._weights = np.ones(len(self._sides))
        #: Seconds for a step, by estimate.
        self.step_work = 2e-5 + 7e-9 * len(self._side) + 3e-9 * len(variable)

    def _moves(self) -> tuple[Ints, Floats]:
        """The variable and the step of each move. Move j steps variable j up, or flips it."""
        program = self._program
        width = np.minimum(program.ub - program.lb, 1e4)
        variables, steps = [np.arange(program.size)], [np.ones(program.size)]
        for step in (-1, *(sign * 4**power for power in range(1, 7) for sign in (1, -1))):
            variables.append(
                np.flatnonzero(~program.binary & (width >= (1 if step == -1 else 2 * abs(step))))
            )
            steps.append(np.full(len(variables[-1]), float(step)))
        return np.concatenate(variables), np.concatenate(steps)

    def run(self, y: Floats, count: int, shake: int = 0) -> Floats | None:
        """The best feasible point within `count` moves from `y`, of which the first `shake` are random."""
        program, random, variable, group = self._program, self._random, self._variable, self._group
        side, move, shares, weights = self._side, self._move, self._shares, self._weights
        n, size, y = program.size, len(variable), y.copy()
        flips, chosen = program.binary & (group < 0), np.flatnonzero((group >= 0) & (y == 1))
        grouped, curved = bool(len(chosen)), bool(self._curvatures.any())
        holder = np.full(len(chosen) + 1, size)
        holder[group[chosen]] = chosen
        group_of_move = group[variable]
        steps = self._steps.copy()
        steps[:n][flips] = 1 - 2 * y[flips]
        moves_of = np.split(np.argsort(variable, kind="stable"), np.cumsum(np.bincount(variable))[:-1])
        target = y[variable] + steps
        # A move is barred until this step: for ever, if it leaves the bounds.
        until = np.where((target < program.lb[variable]) | (target > program.ub[variable]), np.inf, 0.0)
        slopes = self._slopes @ np.append(y, 1.0)
        levels = (program.at(y)[self._sides] - self._limits) * self._factors
        entry_steps, held = steps[move], y[variable[move]] * (group_of_move[move] >= 0)
        floors = np.append(np.zeros(len(levels) - 1), -np.inf)[side]
        indptr, indices, data = self._slopes.indptr, self._slopes.indices.astype(np.int64), self._slopes.data
        span = 4 + int(random.choice([0.02, 0.05, 0.12]) * min(size, 600))
        tenures = (2 + random.integers(span, size=count)).tolist()
        growth = float(random.choice(_GROWTHS))
        decay, best, least = 0.93 / growth**0.8, None, math.inf

        def shift(k: int, step: float) -> None:
            entries, j = self._by_move[k], variable[k]
            levels[side[entries]] += step * slopes[entries] + self._curvatures[entries]
            column = slice(indptr[j], indptr[j + 1])
            slopes[indices[column]] += step * data[column]
            y[j] += step
            if group[j] >= 0:
                held[entries] = y[j]
            elif flips[j]:
                entry_steps[entries] = steps[k] = -step

        for now, tenure in enumerate(tenures, 1):
            violated = levels[:-1] > 1e-9
            if violated.any():
                weights[:-1][violated] *= growth
            else:
                weights[:-1] *= decay
                if levels[-1] < least - 1e-9:
                    best, least = y.copy(), levels[-1]
            if now % _STRETCH == 1:
                self._check()
                weights[:-1] = np.maximum(weights[:-1] / max(weights.max() / 1e4, 1.0), 1e-2)
                noise = random.uniform(0, 1e-6, size)
            base = levels[side]
            if grouped:
                base -= np.bincount(shares, slopes * held)[shares]
            after = base + entry_steps * slopes
            if curved:
                after += self._curvatures
            costs: Any = np.bincount(
                move, (np.maximum(after, floors) - np.maximum(base, floors)) * weights[side], size + 1
            )
            costs = costs[:-1] - costs[holder[group_of_move]] + noise if grouped else costs[:-1] + noise
            if now <= shake:
                costs = random.random(size)
            costs[until > now] = np.inf
            k = int(costs.argmin())
            if costs[k] == np.inf:
                continue
            j, step = variable[k], steps[k]
            if group[j] >= 0:
                left, holder[group[j]] = holder[group[j]], k
                shift(left, -1.0)
                until[left], until[k] = now + tenure, np.inf
            shift(k, step)
            if flips[j]:
                until[k] = now + tenure
            elif group[j] < 0:
                own = moves_of[j]
                outside = (y[j] + steps[own] < program.lb[j]) | (y[j] + steps[own] > program.ub[j])
                until[own] = np.where(outside, np.inf, (now + tenure) * (steps[own] * step < 0))
        return best
