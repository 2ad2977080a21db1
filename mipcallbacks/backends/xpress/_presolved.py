"""Between our variables and those of the presolved problem, in which Xpress keeps its tree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xpress as xp

from ..._data.arrays import HUGE, Floats
from ..._data.rows import Rows
from .._base import sides

#: Types, right-hand sides, starts, columns and coefficients, as Xpress takes rows.
Packed = tuple[str, list[float], list[int], list[int], list[float]]


def _is_presolved(node: xp.problem) -> bool:
    """If it is not, `presolveRow` crashes the process."""
    return bool(node.attributes.presolvestate & 4)


def packed(batches: Sequence[Rows], node: xp.problem | None = None) -> Packed:
    """The rows as inequalities; with a `node`, in its presolved variables."""
    types, limits, starts, columns, coefficients = "", [], [0], [], []
    node = node if node is not None and _is_presolved(node) else None
    for indices, values, lb, ub in (row for rows in batches for row in rows.lists()):
        for sense, limit in (*sides(lb, math.inf), *sides(-math.inf, ub)):
            terms: Any = indices, values, limit
            if node is not None:
                *terms, status = node.presolveRow(sense, *terms)
                if status < 0:  # only user cuts meet dual reductions, and those are optional
                    continue
            types += sense
            limits.append(terms[2])
            columns += terms[0]
            coefficients += terms[1]
            starts.append(len(columns))
    return types, limits, starts, columns, coefficients


class Bounds:
    """A node's bounds on our variables. Presolve makes each an affine function of its own."""

    def __init__(self, lb: Floats, ub: Floats) -> None:
        self.lb, self.ub = lb, ub
        self._key: tuple[int, int] | None = None
        #: A row for each variable, whose `lb` is the constant; NaN where there is no such function.
        self._map = Rows.empty()

    def at(self, node: xp.problem, x: Floats) -> tuple[Floats, Floats]:
        """The bounds at the node, whose point is `x`."""
        attributes, presolved = node.attributes, _is_presolved(node)
        size = attributes.cols if presolved else len(self.lb)
        if not size:
            return x, x
        lb, ub = np.array(node.getLB(0, size - 1)), np.array(node.getUB(0, size - 1))
        lb[lb <= -HUGE], ub[ub >= HUGE] = -math.inf, math.inf
        if not presolved:
            return lb, ub
        key = size, attributes.restarts
        if key != self._key or (attributes.nodedepth <= 1 and not self._fits(node, x)):  # presolved anew
            self._key, self._map = key, self._find(node)
        rows, rising = self._map, self._map.values > 0
        least, most = (
            rows.lb
            + rows.reduce(np.add, rows.values * np.where(rising, one[rows.indices], other[rows.indices]))
            for one, other in ((lb, ub), (ub, lb))
        )
        return np.fmax(self.lb, least), np.fmin(self.ub, most)

    def _fits(self, node: xp.problem, x: Floats) -> bool:
        found = self._map.lb + self._map.activity(np.array(node.getCallbackPresolveSolution()))
        return not (np.abs(found - x) > 1e-5 * (1 + np.abs(x))).any()

    def _find(self, node: xp.problem) -> Rows:
        starts, columns, coefficients, constants = [0], [], [], []
        for j in range(len(self.lb)):
            indices, values, limit, status = node.presolveRow("E", [j], [1.0], 0.0)
            if not status:
                columns += indices
                coefficients += values
            constants.append(math.nan if status else -limit)
            starts.append(len(columns))
        indptr, indices = (np.array(part, dtype=np.int64) for part in (starts, columns))
        return Rows(indptr, indices, np.array(coefficients), np.array(constants), np.array(constants))
