"""Keeps a big-M away from the solvers.

A solver takes 1e-5 for the integer 0, so ``x <= 1e6 y`` lets x reach 10 for nothing, and its cuts and
reductions on such a row can lose the optimum. No rewriting here loses an integer point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.arrays import Bools, Floats, Ints
from .._data.rows import Rows
from ..extend._propagation import Box, Propagator
from ..model import Model
from ..parts import Indicator, Linear

#: An integer's coefficient is suspect, or harmful, from this many times the rest of its row.
SUSPECT, HARMFUL = 1e3, 1e5
#: Several switches of this size leave only their indicator. That relaxes the row, which verification checks.
_ENDLESS = 1e7


class _Switched(NamedTuple):
    """Row `number`, times `sign`: ``rest(x) + weights @ (x[switches] - levels) <= room``.

    At their `levels` the switches leave the rest least room. `entries` are their places in the batch.
    """

    number: int
    sign: float
    rest: Linear
    entries: Ints
    switches: Ints
    weights: Floats
    levels: Floats
    room: float

    def write(self, rows: Rows, weights: Floats, room: float) -> None:
        rows.values[self.entries] = self.sign * weights
        (rows.ub if self.sign > 0 else rows.lb)[self.number] = self.sign * (room + weights @ self.levels)


def rows_of(model: Model) -> Rows:
    """The model's linear rows."""
    return Rows.of(model.A, model.row_lb, model.row_ub)


def _copied(rows: Rows) -> Rows:
    return replace(rows, values=rows.values.copy(), lb=rows.lb.copy(), ub=rows.ub.copy())


def switches(rows: Rows, model: Model, ratio: float) -> Bools:
    """The entries that belong to an integer, in an inequality, and dwarf the row's other kind of term.

    That kind is the continuous variables; without any, the general integers; without those, the binaries.
    """
    sizes = np.abs(rows.values)
    if not len(sizes) or sizes.max() < ratio * sizes.min():
        return np.zeros(len(sizes), dtype=bool)
    integer = model.integer[rows.indices]
    rest = rows.reduce(np.maximum, sizes * ~integer)
    general = rows.reduce(np.maximum, sizes * (model.ub[rows.indices] > model.lb[rows.indices] + 1))
    rest = np.where(rest > 0, rest, np.where(general > 0, general, rows.reduce(np.minimum, sizes)))
    rest[(np.isfinite(rows.lb) == np.isfinite(rows.ub)) | (rest == 0)] = math.inf
    return integer & (sizes >= ratio * np.repeat(rest, rows.lengths))  # type: ignore[no-any-return]


def _switched(rows: Rows, big: Bools, model: Model) -> Iterator[_Switched]:
    for r in np.unique(np.searchsorted(rows.indptr, np.flatnonzero(big), "right") - 1).tolist():
        span = np.arange(rows.indptr[r], rows.indptr[r + 1])
        entries, others = span[big[span]], span[~big[span]]
        sign, limit = (1.0, rows.ub[r]) if rows.ub[r] < math.inf else (-1.0, -rows.lb[r])
        own, weights = rows.indices[entries], sign * rows.values[entries]
        levels = np.where(weights > 0, model.ub[own], model.lb[own])
        if np.isfinite(levels).all():
            rest = Linear(rows.indices[others], sign * rows.values[others])
            yield _Switched(r, sign, rest, entries, own, weights, levels, limit - float(weights @ levels))


def _with_big_m(rows: Rows, model: Model, ratio: float) -> list[_Switched]:
    """A minimum lot, say, has large terms but no big-M: they do not cancel with the row's limit."""
    found = _switched(rows, switches(rows, model, ratio), model)
    return [row for row in found if abs(row.room) < np.abs(row.weights).min() / 10]


def harmful(rows: Rows, model: Model) -> list[int]:
    """The rows whose big-M a solver cannot be trusted with."""
    return [row.number for row in _with_big_m(rows, model, HARMFUL)]


def implied_box(model: Model, rows: Rows, most: float = math.inf) -> Box:
    """Bounds on the points of the model's box that satisfy `rows` and cost at most `most`."""
    propagator = Propagator(rows, model.c, model.products[:0], model.integer)
    limit = math.inf if model.quadratic_objective else most - model.offset
    return propagator.tighten(model.lb, model.ub, limit, rounds=8) or (model.lb, model.ub)


def _may_shrink(rows: Rows, big: Bools, model: Model, box: Box) -> Bools:
    """The entries of the rows whose big-M may be twice what `box` needs. It tests all rows at once."""
    upper, at = rows.ub < math.inf, rows.indices
    values = rows.values * np.repeat(np.where(upper, 1, -1), rows.lengths)
    ends = np.where(
        values > 0, np.where(big, model.ub[at], box[1][at]), np.where(big, model.lb[at], box[0][at])
    )
    with np.errstate(invalid="ignore"):
        excess = rows.reduce(np.add, values * ends) - np.where(upper, rows.ub, -rows.lb)
    return np.repeat(~(2 * excess > rows.reduce(np.maximum, np.abs(values) * big)), rows.lengths)


def tightened(rows: Rows, big: Bools, model: Model, box: Box) -> Rows:
    """`rows` with each of the entries `big` lowered to what is necessary within `box`."""
    rows = _copied(rows)
    for row in _switched(rows, big & _may_shrink(rows, big, model, box), model):
        indices, values = row.rest.indices, row.rest.values
        reach = float(values @ np.where(values > 0, box[1][indices], box[0][indices]))
        # The margin covers rounding, and a row that always holds keeps its switch.
        needed = max(1.01 * (reach - row.room), np.abs(values).max())
        if 2 * needed < np.abs(row.weights).max():
            row.write(rows, np.clip(row.weights, -needed, needed), row.room)
    return rows


def tighten(model: Model) -> None:
    """Lower each big-M to what the bounds, and those that the other rows imply, make necessary."""
    rows = rows_of(model)
    big = switches(rows, model, SUSPECT)
    if big.any():
        plain = rows.select(rows.reduce(np.maximum, big.astype(float)) == 0)
        rows = tightened(rows, big, model, implied_box(model, plain))
        model.A, model.row_lb, model.row_ub = rows.matrix(model.num_variables), rows.lb, rows.ub


def switched_on(model: Model) -> Rows:
    """The linear rows with each big-M at its strictest, which is when the row's other numbers matter.

    A row such as ``x <= 5 y`` counts too: like a bound, it may be far from telling the size of x.
    """
    rows = _copied(rows_of(model))
    big = switches(rows, model, 1.0)
    if big.any():
        sign = np.repeat(np.where(rows.ub < math.inf, 1, -1), rows.lengths)
        levels = np.where(sign * rows.values > 0, model.ub[rows.indices], model.lb[rows.indices])
        big &= np.isfinite(levels)
        used = rows.reduce(np.add, rows.values * np.where(big, levels, 0))
        room = np.abs(np.where(rows.ub < math.inf, rows.ub, rows.lb) - used)
        largest = rows.reduce(np.maximum, np.abs(rows.values) * switches(rows, model, SUSPECT))
        true = (room == 0) | (room < largest / 10)
        rows.values[big & np.repeat(true, rows.lengths)] = 0.0
        rows.lb, rows.ub = rows.lb - used * true, rows.ub - used * true
    return rows


def with_indicators(source: Model, ratio: float) -> Model:
    """`source` with an indicator for each row that has a big-M of at least `ratio`; itself if none has."""
    rows = rows_of(source)
    found = _with_big_m(rows, source, ratio)
    if not found:
        return source
    model, rows, links = source.copy(), _copied(rows), []
    for row in found:
        binary, value, size = int(row.switches[0]), int(row.levels[0]), np.abs(row.rest.values).max()
        if len(row.switches) == 1 and (source.lb[binary], source.ub[binary]) == (0, 1):
            row.write(rows, 0 * row.weights, row.room + abs(row.weights[0]))
        else:
            # A new binary is 1 if every switch is at its strictest.
            binary, value = int(model.add_variables(1, ub=1.0, integer=True)[0]), 1
            signs, members = np.sign(row.weights), np.append(row.switches, binary)
            links.append(Rows.gather(members, [np.append(signs, -1)], ub=signs @ row.levels - 1))
            if np.abs(row.weights).min() >= _ENDLESS * size:
                row.write(rows, 0 * row.weights, math.inf)
        terms = Linear(row.rest.indices, row.rest.values / size)
        model.indicators.append(Indicator(binary, value, terms, -math.inf, row.room / size))
    rows = Rows.stack([rows, *links]).merged()
    model.A, model.row_lb, model.row_ub = rows.matrix(model.num_variables), rows.lb, rows.ub
    return model
