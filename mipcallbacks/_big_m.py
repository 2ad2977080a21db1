"""Keeps a big-M away from the solvers.

A solver takes 1e-5 for the integer 0, so ``x <= 1e6 y`` lets x reach 10 for nothing, and its cuts and
reductions on such a row can lose the optimum. No rewriting here loses an integer point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._arrays import Bools, Floats, Ints
from ._parts import Indicator, Linear
from ._propagation import Propagator
from ._rows import Rows
from .model import Model

#: An integer's coefficient is suspect, or harmful, from this many times the rest of its row.
SUSPECT, HARMFUL = 1e3, 1e5
#: Several switches of this size leave only their indicator. That relaxes the row, which verification checks.
_ENDLESS = 1e7


class _Switched(NamedTuple):
    """Row `number`, times `sign`, reads ``values @ x[indices] <= limit``; `big` marks its switches."""

    number: int
    sign: float
    indices: Ints
    values: Floats
    limit: float
    big: Bools

    def strictest(self, model: Model) -> tuple[Floats, float]:
        """The switches' values that leave the other terms least room, and that room."""
        switches, weights = self.indices[self.big], self.values[self.big]
        levels = np.where(weights > 0, model.ub[switches], model.lb[switches])
        return levels, self.limit - float(weights @ levels)


def switches(model: Model, ratio: float) -> Bools:
    """The entries of A that belong to an integer, in an inequality, and dwarf the row's other kind of term.

    That kind is the continuous variables; without any, the general integers; without those, the binaries.
    """
    rows = Rows.of(model.A, model.row_lb, model.row_ub)
    sizes, integer = np.abs(rows.values), model.integer[rows.indices]
    if not integer.any() or sizes[integer].max() < ratio * sizes.min():
        return np.zeros_like(integer)
    rest = rows.reduce(np.maximum, sizes * ~integer)
    general = rows.reduce(np.maximum, sizes * (model.ub - model.lb > 1)[rows.indices])
    rest = np.where(rest > 0, rest, np.where(general > 0, general, rows.reduce(np.minimum, sizes)))
    rest[(np.isfinite(rows.lb) == np.isfinite(rows.ub)) | (rest == 0)] = math.inf
    return integer & (sizes >= ratio * np.repeat(rest, rows.lengths))  # type: ignore[no-any-return]


def _switched(model: Model, big: Bools) -> Iterator[_Switched]:
    A = model.A
    for r in np.unique(np.searchsorted(A.indptr, np.flatnonzero(big), "right") - 1).tolist():
        span = slice(A.indptr[r], A.indptr[r + 1])
        sign, limit = (1.0, model.row_ub[r]) if model.row_ub[r] < math.inf else (-1.0, -model.row_lb[r])
        yield _Switched(r, sign, A.indices[span].astype(np.int64), sign * A.data[span], limit, big[span])


def _reach(row: _Switched, lb: Floats, ub: Floats) -> float:
    """The largest sum of the terms that are not switches."""
    others, values = row.indices[~row.big], row.values[~row.big]
    return float(values @ np.where(values > 0, ub[others], lb[others]))


def tighten(model: Model) -> None:
    """Lower each big-M to what the bounds, and those that the other rows imply, make necessary."""
    big = switches(model, SUSPECT)
    if not big.any():
        return
    rows = _own_rows(model)
    plain = rows.select(rows.reduce(np.maximum, big.astype(float)) == 0)
    propagator = Propagator(plain, np.zeros_like(model.c), model.products[:0], model.integer)
    box = propagator.tighten(model.lb, model.ub, math.inf, rounds=8)
    if box is None:
        return
    for row in _switched(model, big):
        levels, room = row.strictest(model)
        weights, rest = row.values[row.big], np.abs(row.values[~row.big]).max()
        # The margin covers rounding, and keeps a row that always holds from losing its switch.
        needed = max(1.01 * (_reach(row, *box) - room), rest)
        if math.isfinite(room) and 2 * needed < np.abs(weights).max():
            weights = np.clip(weights, -needed, needed)
            _replace(rows, row, weights, room + float(weights @ levels))
    model.A, model.row_lb, model.row_ub = rows.matrix(model.num_variables), rows.lb, rows.ub


def _replace(rows: Rows, row: _Switched, weights: Floats | float, limit: float) -> None:
    rows.values[rows.indptr[row.number] + np.flatnonzero(row.big)] = row.sign * weights
    (rows.ub if row.sign > 0 else rows.lb)[row.number] = row.sign * limit


def _own_rows(model: Model) -> Rows:
    return Rows.of(model.A.copy(), model.row_lb.copy(), model.row_ub.copy())


def switched_on(model: Model) -> Rows:
    """The linear rows with each big-M at its strictest, which is when the row's other numbers matter.

    A row such as ``x <= 5 y`` counts too: like a bound, it may be far from telling the size of x.
    """
    rows, big = _own_rows(model), switches(model, 1.0)
    if big.any():
        sign = np.repeat(np.where(rows.ub < math.inf, 1, -1), rows.lengths)
        levels = np.where(sign * rows.values > 0, model.ub[rows.indices], model.lb[rows.indices])
        big &= np.isfinite(levels)
        used = rows.reduce(np.add, rows.values * np.where(big, levels, 0))
        room = np.abs(np.where(rows.ub < math.inf, rows.ub, rows.lb) - used)
        largest = rows.reduce(np.maximum, np.abs(rows.values) * switches(model, SUSPECT))
        true = (room == 0) | (room < largest / 10)
        rows.values[big & np.repeat(true, rows.lengths)] = 0.0
        rows.lb, rows.ub = rows.lb - used * true, rows.ub - used * true
    return rows


def with_indicators(source: Model, ratio: float) -> Model:
    """`source` with an indicator for each row that has a big-M of at least `ratio`; itself if none has."""
    found = [(row, *row.strictest(source)) for row in _switched(source, switches(source, ratio))]
    # A minimum lot, say, has large terms but no big-M.
    found = [(row, at, room) for row, at, room in found if abs(room) < np.abs(row.values[row.big]).min() / 10]
    if not found:
        return source
    model, rows, links = source.copy(), _own_rows(source), []
    for row, levels, room in found:
        own, weights, rest = row.indices[row.big], row.values[row.big], np.abs(row.values[~row.big]).max()
        binary, value = int(own[0]), int(levels[0])
        if len(own) == 1 and (source.lb[binary], source.ub[binary]) == (0, 1):
            _replace(rows, row, 0.0, room + abs(weights[0]))
        else:
            # A new binary is 1 if every switch is at its strictest.
            binary, value = int(model.add_variables(1, ub=1.0, integer=True)[0]), 1
            signs = np.sign(weights)
            links.append(Rows.gather(np.append(own, binary), [np.append(signs, -1)], ub=signs @ levels - 1))
            if np.abs(weights).min() >= _ENDLESS * rest:
                _replace(rows, row, 0.0, math.inf)
        terms = Linear(row.indices[~row.big], row.values[~row.big] / rest)
        model.indicators.append(Indicator(binary, value, terms, -math.inf, room / rest))
    rows = Rows.stack([rows, *links]).merged()
    model.A, model.row_lb, model.row_ub = rows.matrix(model.num_variables), rows.lb, rows.ub
    return model
