"""Cones whose entries a binary variable fixes, as ``x <= U z`` does at ``z = 0``.

If all entries but one are then fixed, the cone leaves the last a half-line, which ends at a point p of its
boundary. Taking ``(1 - z) p`` from the entries gives the perspective form. Its tangents are stronger where z
is fractional, and exact at ``z = 0``, which no finite tangent of a function such as ``x ** 0.3`` is.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..extend import Context, Propagator, Rows
from ._entries import ONE, Entry, combined

#: A binary variable and its value.
_Switch = tuple[int, int]
#: The most nonzeros that probing may pass over in a round, and how many of them it takes at once.
_WORK, _AT_ONCE = 20_000_000, 1_000_000


class Switches:
    """Finds by probing which variables of the cones each nearby binary fixes."""

    def __init__(self, context: Context, cones: Sequence[Sequence[Entry]]) -> None:
        self._context, self._model = context, (model := context.plan.model)
        used = np.zeros(model.num_variables + 1, dtype=bool)
        used[[j for entries in cones for entry in entries for j in entry]] = True
        used, binary = used[:-1], model.integer & (model.lb == 0) & (model.ub == 1)
        self._fixed = {j: float(model.lb[j]) for j in np.flatnonzero(used & (model.lb == model.ub)).tolist()}
        self._fixed[ONE] = 1.0
        self._pinned: dict[int, dict[_Switch, float]] = defaultdict(dict)
        rows = context.plan.rows()
        rows = rows.select(rows.reduce(np.logical_or, used[rows.indices]) > 0)
        near = used.copy()
        near[rows.indices] = True
        switches = [(j, value) for j in np.flatnonzero(near & binary).tolist() for value in (0, 1)]
        size = len(rows.values) + model.num_variables
        switches, step = switches[: _WORK // size], max(_AT_ONCE // size, 1)
        for first in range(0, len(switches), step):
            self._probe(rows, switches[first : first + step], used & (model.lb < model.ub))
        for rule in model.indicators:
            if len(rule.linear.indices) == 1:
                j, coefficient = int(rule.linear.indices[0]), float(rule.linear.values[0])
                low, high = sorted((rule.lb / coefficient, rule.ub / coefficient))
                if max(low, model.lb[j]) == min(high, model.ub[j]):
                    self._pinned[j][rule.binary, rule.value] = float(max(low, model.lb[j]))

    def _probe(self, rows: Rows, switches: list[_Switch], wanted: np.ndarray) -> None:
        self._context.remaining()
        model, boxes = self._model, []
        for j, value in switches:
            boxes.append((model.lb.copy(), model.ub.copy()))
            boxes[-1][0][j] = boxes[-1][1][j] = value
        propagator = Propagator(rows, np.zeros_like(model.c), model.products[:0], model.integer, exact=True)
        for switch, box in zip(switches, propagator.tighten_all(boxes, math.inf, 2)):
            for j in () if box is None else np.flatnonzero(wanted & (box[0] == box[1])).tolist():
                self._pinned[j][switch] = float(box[0][j])  # type: ignore[index]

    def _states(self, entries: list[Entry]) -> Iterator[tuple[_Switch, list[float | None]]]:
        """The switches that fix a variable of the cone, each with the entries that it leaves constant."""
        firsts = (next((j for j in entry if j not in self._fixed), ONE) for entry in entries)
        for switch in dict.fromkeys(switch for j in firsts for switch in self._pinned.get(j, ())):
            yield switch, [self._value(entry, switch) for entry in entries]

    def _value(self, entry: Entry, switch: _Switch) -> float | None:
        total = 0.0
        for j, coefficient in entry.items():
            value = self._fixed.get(j, self._pinned.get(j, {}).get(switch))
            if value is None:
                return None
            total += coefficient * value
        return total

    def strengthened(
        self, entries: list[Entry], weights: Sequence[float]
    ) -> tuple[list[Entry], Sequence[float]]:
        """A cone of three entries in its perspective form, if it has one; exponential without `weights`."""
        for (j, value), values in self._states(entries):
            end = _end(values, weights) if values.count(None) <= 1 else None
            if end is not None and any(end):
                self._context.counts["perspective cones"] += 1
                off = {j: 1.0} if value else {ONE: 1.0, j: -1.0}
                entries = [combined((1, entry), (-level, off)) for entry, level in zip(entries, end)]
                break
        self.close(entries, weights)
        return entries, weights

    def close(self, entries: list[Entry], weights: Sequence[float]) -> None:
        """Where a switch puts the cone on an edge that tangents only approach, state that edge."""
        k = np.count_nonzero(weights) or 1
        for (j, value), values in self._states(entries):
            if 0 in values[:k]:
                # A power cone's norm vanishes with a base, and e[1] of an exponential cone with e[0].
                for entry, level in zip(entries[k:] if weights else entries[1:2], values[k:]):
                    if level is None:
                        side = -entry.get(ONE, 0.0)
                        terms = {i: coefficient for i, coefficient in entry.items() if i != ONE}
                        self._model.add_indicator(j, terms, side, side, value)
                    elif abs(level) > 1e-9:
                        self._context.plan.add_rows(Rows.gather([j], [[1.0]], 1 - value, 1 - value))
                return


def _end(values: list[float | None], weights: Sequence[float]) -> list[float] | None:
    """A point on the cone's boundary, from which the values that it allows the open entry lead inwards."""
    a, b, c = values
    try:
        if a is not None and b is not None:
            if weights:  # the last entry keeps an interval, which is a half-line only if it is a point
                return [a, b, 0.0] if min(a, b) == 0 and not c else None
            end = [a, b, b * math.log(a / b)]
            return end if b > 0 and (c is None or c <= end[2]) else None
        if weights and c is not None and (other := b if a is None else a) is not None and other > 0:
            own = weights[0] if a is None else weights[1]
            least = other * (abs(c) / other) ** (1 / own)
            return None if least > 1e6 else [least, other, c] if a is None else [other, least, c]
        if not weights and b is not None and c is not None and b > 0 and c < 14 * b:
            return [b * math.exp(c / b), b, c]
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    return None
