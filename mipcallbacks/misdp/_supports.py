"""Exact bounds for sparse eigenvalue problems, such as sparse PCA and restricted isometry constants.

The structure: minimise ``<C, X>`` over PSD X with a fixed weighted trace, where a binary z_j at 0 forces
``X_jj = 0`` and at most k of them are 1. With z fixed, the SDP is the least eigenvalue of a principal
submatrix of C. So the least over all supports that a node still allows bounds it, whatever other rows there
are. The SDP relaxation of such a model is weak, and a small eigenvalue costs a thousandth of an SDP.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._arrays import Floats, Ints
from .._parts import PsdBlock
from .._rows import Rows
from .._run import Run
from ..model import Model

#: The most matrix entries that one node may look at: at first, and once a best support has been refused.
_BUDGET, _SMALL_BUDGET = 25_000_000, 50_000
_CHUNK = 200_000


class Supports:
    """A recognised problem: the variables of `block` are `units` times the entries of an X with trace 1."""

    def __init__(
        self, run: Run, model: Model, block: PsdBlock, units: Floats, switches: Ints, k: int
    ) -> None:
        self._run, self._block, self._units, self._switches, self._k = run, block, units, switches, k
        self._offset, self._budget = model.offset, _BUDGET
        half = np.zeros((block.size, block.size))
        half[block.rows, block.columns] = model.c[block.variables] * units / 2
        self._C = half + half.T

    @classmethod
    def find(cls, run: Run, model: Model, block: PsdBlock) -> Supports | None:
        """The structure, if `model` has it around `block`."""
        n, variables = block.size, block.variables
        if len(variables) != n * (n + 1) // 2 or variables.min() < 0 or np.delete(model.c, variables).any():
            return None
        if min(len(np.unique(variables)), len(np.unique(block.rows * n + block.columns))) < len(variables):
            return None
        on = block.rows == block.columns
        position, factor = np.full(model.num_variables, -1), np.ones(model.num_variables)
        position[variables[on]], factor[variables] = block.rows[on], block.values
        rows = Rows.of(model.A, model.row_lb, model.row_ub)
        rows.values = rows.values / factor[rows.indices]
        weights, switches = _trace(rows, position, n), _switches(rows, position, n, model)
        k = None if switches is None else _cardinality(rows, switches)
        if weights is None or switches is None or k is None or k < 1:
            return None
        units = 1 / (block.values * np.sqrt(weights[block.rows] * weights[block.columns]))
        return cls(run, model, block, units, switches, k)

    def bound(self, lb: Floats, ub: Floats) -> float:
        """A bound over the box, or -inf if it allows too many supports. Offers the best support's point."""
        lower, upper = lb[self._switches], ub[self._switches]
        chosen, open_ = np.flatnonzero(lower > 0.5), np.flatnonzero((lower < 0.5) & (upper > 0.5))
        # By interlacing a larger support is never worse, so only the largest ones matter.
        more = min(self._k - len(chosen), len(open_))
        size = len(chosen) + more
        if more < 0 or not size:
            return math.inf
        left = math.comb(len(open_), more)
        if left * size**2 > self._budget:
            return -math.inf
        picks = itertools.chain.from_iterable(itertools.combinations(open_.tolist(), more))
        least = math.inf
        while left:
            self._run.remaining()
            count = min(left, max(1, _CHUNK // size**2))
            left -= count
            added = np.fromiter(picks, np.int64, count * more).reshape(count, more)
            supports = np.hstack([np.tile(chosen, (count, 1)), added])
            values = np.linalg.eigvalsh(self._C[supports[:, :, None], supports[:, None, :]])[:, 0]
            self._run.counts["supports"] += count
            if values.min() < least:
                least = float(values.min())
                if least + self._offset < self._run.incumbent:
                    self._offer(supports[values.argmin()], lb, ub)
        if least + self._offset < self._run.cutoff:
            self._budget = _SMALL_BUDGET
        return least + self._offset

    def _offer(self, support: Ints, lb: Floats, ub: Floats) -> None:
        vector = np.zeros(len(self._C))
        vector[support] = np.linalg.eigh(self._C[np.ix_(support, support)])[1][:, 0]
        x = np.clip(0.0, lb, ub)
        x[self._switches[support]] = 1.0
        x[self._block.variables] = self._units * vector[self._block.rows] * vector[self._block.columns]
        self._run.offer(x)


def _trace(rows: Rows, position: Ints, n: int) -> Floats | None:
    """The positive w of a row ``sum_j w_j X_jj = 1``."""
    candidates = rows.select((rows.lengths == n) & (rows.lb == rows.ub) & (rows.lb != 0))
    for indices, values, rhs, _ in candidates.lists():
        weights = np.array(values) / rhs
        if (position[indices] >= 0).all() and (weights > 0).all():
            return weights[np.argsort(position[indices])]
    return None


def _switches(rows: Rows, position: Ints, n: int, model: Model) -> Ints | None:
    """For each j its own binary z with a row ``X_jj <= a z``."""
    pairs = rows.select(rows.lengths == 2)
    ends, values = pairs.indices.reshape(-1, 2), pairs.values.reshape(-1, 2)
    binary = model.integer & (model.lb >= 0) & (model.ub <= 1) & (position < 0)
    switches = np.full(n, -1)
    for own in (0, 1):
        limit = np.where(values[:, own] > 0, pairs.ub, pairs.lb)
        fits = (position[ends[:, own]] >= 0) & binary[ends[:, 1 - own]] & (limit == 0)
        switches[position[ends[fits, own]]] = ends[fits, 1 - own]
    return switches if switches.min() >= 0 and len(np.unique(switches)) == n else None


def _cardinality(rows: Rows, switches: Ints) -> int | None:
    """The least k of the rows ``sum_j z_j <= k``."""
    limits = [
        (ub if values[0] > 0 else lb) / values[0]
        for indices, values, lb, ub in rows.select(rows.lengths == len(switches)).lists()
        if set(indices) == set(switches.tolist()) and max(values) - min(values) <= 1e-12 * abs(values[0])
    ]
    return math.floor(min(limits) + 1e-6) if limits and min(limits) < math.inf else None
