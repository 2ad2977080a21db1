"""A quadratic program as one list of terms, from which parts are cheap to cut out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...cuts import mccormick
from ...extend import Bools, Floats, Ints, Rows
from ...model import Model
from ...parts import Linear, Quadratic, QuadraticRow
from .._quadratics import Quadratics


@dataclass(frozen=True, eq=False)
class Program:
    """Function ``owner[t]`` has the term ``values[t] x[first[t]] x[second[t]]``, with first <= second.

    Variable `size` is the constant 1. The rows come first, and function `height` is the objective.
    """

    owner: Ints
    first: Ints
    second: Ints
    values: Floats
    row_lb: Floats
    row_ub: Floats
    lb: Floats
    ub: Floats
    integer: Bools

    @classmethod
    def of(cls, model: Model, rows: Rows, functions: Quadratics) -> Program:
        """The model whose linear and quadratic parts these are."""
        return cls(
            np.append(np.repeat(np.arange(len(rows)), rows.lengths), len(rows) + functions.owner),
            np.append(rows.indices, functions.first),
            np.append(np.full(len(rows.values), functions.size), functions.second),
            np.append(rows.values, functions.values),
            np.append(rows.lb, functions.lb),
            np.append(rows.ub, functions.ub),
            model.lb.copy(),
            model.ub.copy(),
            model.integer.copy(),
        ).merged()

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lb)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.row_lb)

    @cached_property
    def quadratic(self) -> Bools:
        """The terms of degree two."""
        return self.second < self.size

    @cached_property
    def binary(self) -> Bools:
        """The variables that are 0 or 1."""
        return self.integer & (self.lb == 0) & (self.ub == 1)

    def at(self, x: Floats) -> Floats:
        """The value of each function."""
        x = np.append(x, 1.0)
        terms = self.values * x[self.first] * x[self.second]
        return np.bincount(self.owner, terms, self.height + 1).astype(float)

    def merged(self) -> Program:
        """The same program with its terms in order, equal ones summed and zeros dropped."""
        kept, n = self.values != 0, self.size + 1
        owner, first, second = self.owner[kept], self.first[kept], self.second[kept]
        pairs = np.minimum(first, second) * n + np.maximum(first, second)
        order = np.lexsort((pairs, owner))
        owner, pairs = owner[order], pairs[order]
        starts = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(pairs, prepend=-1))
        values = np.add.reduceat(self.values[kept][order], starts) if len(starts) else np.zeros(0)
        owner, (first, second) = owner[starts[values != 0]], np.divmod(pairs[starts[values != 0]], n)
        return replace(self, owner=owner, first=first, second=second, values=values[values != 0])

    def with_terms(self, kept: Bools) -> Program:
        """The program without the other terms."""
        owner, first, second = self.owner[kept], self.first[kept], self.second[kept]
        return replace(self, owner=owner, first=first, second=second, values=self.values[kept])

    def with_rows(self, kept: Bools) -> Program:
        """The program without the other rows."""
        kept_functions = np.append(kept, True)
        part = self.with_terms(kept_functions[self.owner])
        owner = (np.cumsum(kept_functions) - 1)[part.owner]
        return replace(part, owner=owner, row_lb=self.row_lb[kept], row_ub=self.row_ub[kept])

    def fixed(self, which: Bools, x: Floats) -> Program:
        """The program in the other variables, if these keep their values in `x`.

        Rows without a variable are dropped, whether they hold or not, and the others have no constant.
        """
        free = ~which
        n = int(free.sum())
        place, factor = (
            np.append(np.where(free, np.cumsum(free) - 1, n), n),
            np.append(np.where(free, 1, x), 1),
        )
        first, second = place[self.first], place[self.second]
        values = self.values * factor[self.first] * factor[self.second]
        constant = (first == n) & (second == n) & (self.owner < self.height)
        shift = np.bincount(self.owner[constant], values[constant], self.height)
        limits, bounds = (self.row_lb - shift, self.row_ub - shift), (self.lb[free], self.ub[free])
        part = Program(self.owner, first, second, values * ~constant, *limits, *bounds, self.integer[free])
        part = part.merged()
        return part.with_rows(np.bincount(part.owner, minlength=self.height + 1)[:-1] > 0)

    def at_ends(self, which: Bools) -> Program:
        """The program with some bounded variables replaced by binaries, which are 1 at the upper bound."""
        n, i, j, two = self.size, self.first, self.second, np.append(which, False)
        low, unit = np.zeros(n + 1), np.ones(n + 1)
        low[two], unit[two], one = self.lb[which], (self.ub - self.lb)[which], np.full(len(i), n)
        parts = unit[i] * unit[j], unit[i] * low[j], low[i] * unit[j], low[i] * low[j]
        return replace(
            self,
            owner=np.tile(self.owner, 4),
            first=np.concatenate([i, i, j, one]),
            second=np.concatenate([np.where((i == j) & two[i], n, j), one, one, one]),
            values=np.concatenate([self.values * part for part in parts]),
            lb=np.where(which, 0.0, self.lb),
            ub=np.where(which, 1.0, self.ub),
            integer=self.integer | which,
        ).fixed(np.zeros(n, dtype=bool), low[:n])

    def tangent(self, x: Floats) -> Program:
        """The linear program that agrees with this one at `x` to first order."""
        q, n = self.quadratic, self.size
        i, j, values = self.first[q], self.second[q], self.values[q]
        return replace(
            self,
            owner=np.concatenate([self.owner[~q], *[self.owner[q]] * 3]),
            first=np.concatenate([self.first[~q], i, j, np.full(len(i), n)]),
            second=np.full(len(q) + 2 * len(i), n),
            values=np.concatenate([self.values[~q], values * x[j], values * x[i], -values * x[i] * x[j]]),
        ).fixed(np.zeros(n, dtype=bool), x)

    def relaxed(self) -> Program:
        """The McCormick relaxation, with a variable for each product after the program's own."""
        q, n, m = self.quadratic, self.size, self.height
        pairs, place = np.unique(self.first[q] * n + self.second[q], return_inverse=True)
        (i, j), size = np.divmod(pairs, n), n + len(pairs)
        least, most = mccormick.product_range(self.lb[i], self.ub[i], self.lb[j], self.ub[j])
        lb, ub = np.append(self.lb, np.where(i == j, np.maximum(least, 0), least)), np.append(self.ub, most)
        rows = mccormick.envelope(np.column_stack([np.arange(n, size), i, j]), lb, ub)
        first = np.where(self.first == n, size, self.first)
        first[q] = n + place
        owner = np.where(self.owner == m, m + len(rows), self.owner)
        return Program(
            np.append(owner, m + np.repeat(np.arange(len(rows)), rows.lengths)),
            np.append(first, rows.indices),
            np.full(len(first) + len(rows.indices), size),
            np.append(self.values, rows.values),
            np.append(self.row_lb, rows.lb),
            np.append(self.row_ub, rows.ub),
            lb,
            ub,
            np.append(self.integer, np.zeros(len(pairs), dtype=bool)),
        ).merged()

    def model(self, limit: float = math.inf) -> Model:
        """The model, with the objective at most `limit`. That may take one more variable, at the end."""
        n, m, q = self.size, self.height, self.quadratic
        linear = ~q & (self.first < n)
        A = sp.csr_array((self.values[linear], (self.owner[linear], self.first[linear])), shape=(m + 1, n))
        offset = float(self.values[(self.owner == m) & (self.first == n)].sum())
        lb, ub = np.append(self.row_lb, -math.inf), np.append(self.row_ub, limit - offset)
        curved = np.bincount(self.owner[q], minlength=m + 1) > 0
        plain = np.flatnonzero(~curved & (np.isfinite(lb) | np.isfinite(ub)))
        c = A[[m]].toarray().ravel()
        model = Model(c, A[plain], lb[plain], ub[plain], self.lb, self.ub, self.integer, offset=offset)
        first, second, values = self.first[q], self.second[q], self.values[q]
        starts = np.searchsorted(self.owner[q], np.arange(m + 2))
        for r in np.flatnonzero(curved).tolist():
            own, entries = slice(*starts[r : r + 2]), slice(*A.indptr[r : r + 2])
            terms = Quadratic(first[own], second[own], values[own])
            indices, weights = A.indices[entries].astype(np.int64), A.data[entries]
            if r == m and limit == math.inf:
                model.quadratic_objective = terms
                continue
            if r == m:
                model.c[:] = 0.0
                level = model.add_variables(1, 1.0, -math.inf, ub[m])
                indices, weights, ub[m] = np.append(indices, level), np.append(weights, -1.0), 0.0
            model.quadratic_rows.append(QuadraticRow(terms, Linear(indices, weights), lb[r], ub[r]))
        return model
