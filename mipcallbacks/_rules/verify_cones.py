"""Measures a point against exponential and power cones, with no code of the handlers.

A cone's violation is the least share of its size by which each entry must move for the cone to hold. So it
does not depend on an entry's unit, nor on how steep the function is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._data.arrays import Bools, Floats
from .._data.rows import Rows
from ..model import Model
from ..parts import ExponentialCone, PowerCone

#: What cancels in an entry, and an entry of integers and a constant, count for this share of their size.
_SLIGHT = 1e-3
#: Violations are told apart between these powers of ten, in so many halvings.
_LEAST, _MOST, _HALVINGS = -12.0, 4.0, 10


class ConeGauge:
    """The exponential and power cones of a model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._exponential, self._power = (
            _Entries(model.exponential_cones, model),
            _Entries(model.power_cones, model),
        )
        cones = model.power_cones
        self._owner = np.repeat(np.arange(len(cones)), [len(cone.constant) for cone in cones])
        padded = [np.append(cone.weights, np.zeros(len(cone.constant) - len(cone.weights))) for cone in cones]
        self._weights = np.concatenate([np.zeros(0), *padded])

    def violations(self, x: Floats) -> Iterator[tuple[str, float]]:
        """The worst cone of each kind, and its violation."""
        model = self.model
        if model.exponential_cones:
            k, worst = _worst(self._exponential_holds, *self._exponential.at(x))
            yield f"exponential cone {model.exponential_cones[k].name or k}", worst
        if model.power_cones:
            k, worst = _worst(self._power_holds, *self._power.at(x))
            yield f"power cone {model.power_cones[k].name or k}", worst

    @staticmethod
    def _exponential_holds(low: Floats, high: Floats) -> Bools:
        top, exponent = high[0::3], low[2::3]
        # ``y log(top / y)`` is greatest at ``y = top / e``.
        y = np.clip(top / math.e, np.maximum(low[1::3], 0), high[1::3])
        with np.errstate(all="ignore"):
            reach = np.where(y > 0, y * (np.log(top) - np.log(y)), 0.0)
        return (top >= 0) & (y >= 0) & (exponent <= reach)  # type: ignore[no-any-return]

    def _power_holds(self, low: Floats, high: Floats) -> Bools:
        base, owner = self._weights > 0, self._owner
        with np.errstate(all="ignore"):
            # A negative base gives NaN, which fails the comparison.
            product = np.exp(np.bincount(owner, self._weights * np.log(np.where(base, high, 1.0))))
            norm = np.sqrt(np.bincount(owner, np.where(base, 0.0, np.clip(0.0, low, high)) ** 2))
        return norm <= product


class _Entries:
    def __init__(self, cones: Sequence[ExponentialCone | PowerCone], model: Model) -> None:
        self._rows = rows = Rows.stack([Rows.of(cone.matrix) for cone in cones])
        self._constant = np.concatenate([np.zeros(0), *(cone.constant for cone in cones)])
        self._loose = ~model.integer[rows.indices]
        reach = np.minimum(np.maximum(np.abs(model.lb), np.abs(model.ub)), 1)[rows.indices]
        self._floor = np.minimum(rows.reduce(np.maximum, np.abs(rows.values) * reach * self._loose), 1)

    def at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The value of each entry, its size, and what rounding may have left in it."""
        rows = self._rows
        terms = rows.values * x[rows.indices]
        values, largest = (
            rows.reduce(np.add, terms) + self._constant,
            rows.reduce(np.maximum, np.abs(terms) * self._loose),
        )
        sizes = np.maximum(np.abs(values) * np.where(self._floor > 0, 1, _SLIGHT), _SLIGHT * largest)
        noise = 1e-15 * (rows.reduce(np.add, np.abs(terms)) + np.abs(self._constant))
        return values, np.maximum(sizes, self._floor), noise


def _worst(
    holds: Callable[[Floats, Floats], Bools], values: Floats, sizes: Floats, noise: Floats
) -> tuple[int, float]:
    """By bisection; `holds` tells which cones have a point between two vectors of entries."""

    def within(power: float) -> Bools:
        room = 10**power * sizes + noise
        return holds(values - room, values + room)

    low, high = _LEAST, _MOST
    if within(low).all():
        return 0, 0.0
    if not (last := within(high)).all():
        return int(last.argmin()), math.inf
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if within(middle).all() else (middle, high)
    return int(within(low).argmin()), 10**high
