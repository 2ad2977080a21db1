"""The first outer approximation: tangents round the root's optimum, as far as the bounds let them matter.

A tangent of a cone with three entries is known by r, the logarithm of ``e[0] / e[1]`` where it touches.
"""

from __future__ import annotations

import math

import numpy as np

from ..cuts.cones import Cones, PowerCones
from ..extend import Bools, Box, Floats, Plan, Rows

#: Distances from the middle, most useful first. All but the first three stay within the budget of nonzeros.
_OFFSETS = 0.0, 1.0, -1.0, 2.5, -2.5, 0.4, -0.4
_NONZEROS = 40_000
#: The middle is no further than this from where the entries' coefficients balance.
_FURTHEST = 8.0


def state_signs(plan: Plan, cones: Cones) -> None:
    """Keep the entries nonnegative that must be, by a bound where that will do."""
    model, rows = plan.model, Rows.of(cones.matrix, -cones.constant).select(cones.nonnegative)
    single = rows.select(rows.lengths == 1)
    levels, rising, j = single.lb / single.values, single.values > 0, single.indices
    levels = np.where(
        model.integer[j], np.where(rising, np.ceil(levels - 1e-9), np.floor(levels + 1e-9)), levels
    )
    np.maximum.at(model.lb, j[rising], levels[rising] + 0.0)
    np.minimum.at(model.ub, j[~rising], levels[~rising] + 0.0)
    least = rows.reduce(
        np.add, rows.values * np.where(rows.values > 0, model.lb[rows.indices], model.ub[rows.indices])
    )
    plan.add_rows(rows.select((rows.lengths != 1) & (least < rows.lb)))


def outline(cones: Cones, box: Box, integer: Bools, x: Floats | None) -> Rows:
    """The rows for some cones, given the root's optimum `x` if it has one."""
    entries = Rows.of(cones.matrix)
    with np.errstate(all="ignore"):
        low, high = _ranges(cones, entries, box, integer)
        first, last = np.log(np.maximum(low[0], 0) / high[1]), np.log(high[0] / np.maximum(low[1], 0))
        units = np.where(entries.lengths > 0, entries.largest(), np.abs(cones.constant)).reshape(-1, 3).T
        middle = np.nan_to_num(np.log(units[0] / units[1]), posinf=0.0, neginf=0.0)
        touched = np.full(len(cones), math.inf)  # by the root's certificate
        if x is not None:
            at = cones.at(x).reshape(-1, 3).T
            found = np.log(at[0] / at[1])
            clear = (np.abs(found - middle) < _FURTHEST) & (at[1] > 1e-6 * units[1])
            middle, touched = np.where(clear, found, middle), np.where(clear, found, touched)
    first, last = np.where(np.isnan(first), -math.inf, first), np.where(np.isnan(last), math.inf, last)
    middle = np.nan_to_num(np.clip(middle, first, last), posinf=0.0, neginf=0.0)

    power = isinstance(cones, PowerCones)
    alpha = cones.weights[0::3] if isinstance(cones, PowerCones) else np.ones(len(cones))
    sides = [-1.0 * (high[2] > 0), 1.0 * (low[2] < 0)] if power else [-np.ones(len(cones))]
    count = max(3, _NONZEROS // max(len(sides) * len(entries.values), 1))
    batches, taken = [], [touched]
    for offset in _OFFSETS[:count]:
        r = np.clip(np.clip(middle + offset * (1 + power), first, last), -200, 200)
        new = np.all([np.abs(r - other) > 0.005 for other in taken], axis=0)
        taken.append(r)
        for side in sides:
            z = np.column_stack([alpha * np.exp(-r), 1 - alpha, side * new])
            batches.append(cones.supporting(z.ravel(), x, "outline"))
    rows = Rows.stack(batches)
    return rows.select((rows.lengths > 0) | (rows.lb > 1e-6))


def _ranges(cones: Cones, entries: Rows, box: Box, integer: Bools) -> list[Floats]:
    """The least and the greatest of the three entries. A binary that scales a cone is taken to be on."""
    lb, ub = box[0][entries.indices], box[1][entries.indices]
    cone = np.repeat(cones.owner, entries.lengths)
    alone = np.repeat((entries.lengths == 1) & cones.nonnegative, entries.lengths)
    scales = alone & integer[entries.indices] & (ub - lb == 1)
    switch, on = np.full(len(cones), -1), np.zeros(len(cones))
    switch[cone[scales]], on[cone[scales]] = (
        entries.indices[scales],
        np.where(entries.values > 0, ub, lb)[scales],
    )
    ends = [entries.values * np.where(entries.indices == switch[cone], on[cone], bound) for bound in (lb, ub)]
    return [
        (entries.reduce(np.add, pick(*ends)) + cones.constant).reshape(-1, 3).T
        for pick in (np.minimum, np.maximum)
    ]
