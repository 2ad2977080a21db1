"""Writes a product in place of the variable that stands for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...cuts.mccormick import product_range
from ...extend import Floats
from .program import Program


class Substitution:
    """A program without the variables ``z = weight x y`` that occur only linearly.

    Pooling models consist mostly of those, and their LPs shrink tenfold. The row that defines z stays only
    if it must enforce z's bounds.
    """

    def __init__(self, whole: Program) -> None:
        n, m, q = whole.size, whole.height, whole.quadratic
        first, second, values = whole.first, whole.second, whole.values
        factor = np.zeros(n + 1, dtype=bool)
        factor[first[q]] = factor[second[q]] = factor[n] = True
        short = (np.bincount(whole.owner, minlength=m + 1) == 2) & (np.bincount(whole.owner, q, m + 1) == 1)
        defining = np.append(short[:m] & (whole.row_lb == 0) & (whole.row_ub == 0), False)[whole.owner]
        own, term = np.flatnonzero(defining & ~q), np.flatnonzero(defining & q)
        integer, weight = np.append(whole.integer, True), -values[term] / values[own]
        integral = integer[first[term]] & integer[second[term]] & (weight == np.round(weight))
        good = np.flatnonzero(~factor[first[own]] & (integral | ~integer[first[own]]))
        good = good[np.unique(first[own[good]], return_index=True)[1]]
        own, term, weight = own[good], term[good], weight[good]
        self._products = z, i, j, _ = first[own], first[term], second[term], weight

        place = np.full(n + 1, -1)
        place[z] = np.arange(len(z))
        at = np.flatnonzero(place[first] >= 0)
        which, first, second, values = place[first[at]], first.copy(), second.copy(), values.copy()
        first[at], second[at], values[at] = i[which], j[which], values[at] * weight[which]
        values[own], values[term] = 0.0, weight
        least, most = np.sort(
            weight * product_range(whole.lb[i], whole.ub[i], whole.lb[j], whole.ub[j]), axis=0
        )
        row_lb, row_ub = whole.row_lb.copy(), whole.row_ub.copy()
        row_lb[whole.owner[own]] = np.where(least < whole.lb[z], whole.lb[z], -np.inf)
        row_ub[whole.owner[own]] = np.where(most > whole.ub[z], whole.ub[z], np.inf)
        program = replace(whole, first=first, second=second, values=values, row_lb=row_lb, row_ub=row_ub)
        self._kept = place[:n] < 0
        program = program.with_rows(np.isfinite(row_lb) | np.isfinite(row_ub))
        self.program = program.fixed(~self._kept, np.zeros(n))

    def inner(self, x: Floats) -> Floats:
        """The point of `program` within a point that begins with the whole program's variables."""
        return x[: len(self._kept)][self._kept]

    def outer(self, y: Floats) -> Floats:
        """The whole program's point."""
        (z, i, j, weight), x = self._products, np.zeros(len(self._kept))
        x[self._kept] = y
        x[z] = weight * x[i] * x[j]
        return x
