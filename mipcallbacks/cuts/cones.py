"""Tangent planes of exponential and power cones whose entries are affine in the variables.

A cone's entries are ``e = A x + b``, and each cut is ``z'e >= 0`` for a z on the boundary of the dual cone.
One object holds many cones, one after another in the rows of A.
"""

from __future__ import annotations

import abc
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extend import Bools, Floats, Ints, Rows

__all__ = ["Cones", "ExponentialCones", "PowerCones"]

#: The distances from a point, as shares of its entries' sizes, at which the boundary is sought.
_STEPS = 3.0 ** np.arange(-30, 4)
#: An entry without a continuous variable is exact, and counts for this share of its size.
_EXACT = 1e-3
#: A cut is balanced if its entries' coefficients are within this ratio; against a ray, within the next.
_BALANCE, _RAY_BALANCE = 1e6, 1e4
#: Logarithms of a given tangent are multiples of this. Solvers fail on rows that are all but parallel.
_GRID = 2.0**-11
_TINY = 1e-150


class Cones(abc.ABC):
    """What both kinds of cone offer.

    Attributes
    ----------
    matrix, constant
        A and b.
    starts, owner
        The first entry of each cone, and the cone of each entry.
    """

    kind: str

    def __init__(self, A: Any, b: Any, lengths: Ints, reach: Floats | None) -> None:
        self.matrix = sp.csr_array(A, dtype=float)
        count, n = self.matrix.shape
        if count != lengths.sum():
            raise ValueError(f"the cones have {lengths.sum()} entries, but A has {count} rows")
        self.constant: Floats = np.broadcast_to(np.asarray(b, dtype=float), count)
        self._lengths = lengths
        self.starts: Ints = np.cumsum(lengths) - lengths
        self.owner: Ints = np.repeat(np.arange(len(lengths)), lengths)
        self._entries = entries = Rows.of(self.matrix)
        self._largest = entries.largest()
        loose = np.abs(entries.values) * (1 if reach is None else np.minimum(reach, 1)[entries.indices])
        self._floor = np.minimum(entries.reduce(np.maximum, loose), 1)
        self._shares = np.where(self._floor > 0, 1, _EXACT)
        self._entry = np.repeat(np.arange(count), entries.lengths)
        places, self._place = np.unique(self.owner[self._entry] * n + entries.indices, return_inverse=True)
        self._cone, self._column = np.divmod(places, max(n, 1))

    def __len__(self) -> int:
        return len(self.starts)

    def at(self, x: Floats) -> Floats:
        """The entries at `x`."""
        return self.matrix @ x[: self.matrix.shape[1]] + self.constant  # type: ignore[no-any-return]

    def sizes(self, entries: Floats) -> Floats:
        """What each entry's error is measured against: its value, or its largest coefficient up to 1."""
        return np.maximum(np.abs(entries) * self._shares, self._floor)

    def cuts(self, x: Floats, tolerance: float = 2e-7) -> Rows:
        """A cut for each cone that fails at `x` even if every entry moves by `tolerance` times its size.

        It is nearly the deepest in that measure, so it stays finite at a cone's edges, where the gradient
        does not. It is scaled to be violated by ten times its depth, which keeps it visible to a solver.
        """
        entries = self.at(x)
        sizes = self.sizes(entries)
        room = tolerance * sizes
        violated = ~self._holds(entries - room, entries + room)
        if not violated.any():
            return Rows.empty()
        sizes = np.maximum(sizes, np.minimum(self._largest, 1))
        z, found = self._deepest(violated, entries, sizes, room)
        return self._scaled(z, found, entries, self.kind)

    def against(self, ray: Floats) -> Rows | None:
        """Balanced cuts that exclude a direction, if any do; None if all cones hold along it."""
        terms = (
            self._entries.values
            * np.where(np.abs(ray) > 1e-13 * np.abs(ray).max(), ray, 0)[self._entries.indices]
        )
        entries = self._entries.reduce(np.add, terms)
        room = 5e-7 * np.abs(entries) + 1e-12 * self._entries.reduce(np.add, np.abs(terms))
        violated = ~self._holds(entries - room, entries + room)
        if not violated.any():
            return None
        z, found = self._deepest(violated, entries, self._largest * np.abs(ray).max(), room)
        rows = self._rows(z, found & self._balanced(z, _RAY_BALANCE), self.kind)
        rows = rows.select(rows.activity(ray) < -1e-8 * rows.largest() * np.abs(ray).max())
        return rows.scaled(1 / rows.largest())

    def supporting(self, z: Floats, x: Floats | None = None, kind: str = "certificate") -> Rows:
        """The tangents that all but imply ``z'e >= 0``, for any estimate z of a point in each dual cone.

        They are valid whatever z is, and are scaled for use near `x`. Those that are not balanced are left
        out, as are cones whose part of z is zero or NaN.
        """
        return self._scaled(*self._repaired(z), self.constant if x is None else self.at(x), kind)

    def valid_dual(self, z: Floats) -> Floats:
        """The dual vector of the tangents of `supporting`, each in the size that it has in z."""
        tangents, usable = self._repaired(z)
        sizes = np.sqrt(np.add.reduceat(np.where(self.nonnegative, 0.0, z) ** 2, self.starts))
        return tangents * np.where(usable, sizes, 0.0)[self.owner]  # type: ignore[no-any-return]

    def _repaired(self, z: Floats) -> tuple[Floats, Bools]:
        with np.errstate(all="ignore"):
            z = self._on_boundary(z)
        usable = np.logical_and.reduceat(np.isfinite(z), self.starts)
        z = np.where(usable[self.owner], z, 0.0)
        return z, usable & self._balanced(z, _BALANCE)

    def _deepest(self, which: Bools, entries: Floats, sizes: Floats, room: Floats) -> tuple[Floats, Bools]:
        """For the cones `which`, the deepest of some tangents that cut off all within `room`."""
        own, lengths = which[self.owner], self._lengths[which]
        starts, point = np.cumsum(lengths) - lengths, entries[own, None]
        sizes, room = sizes[own, None], room[own, None]
        steps = np.hstack([sizes * _STEPS, room])
        with np.errstate(all="ignore"):
            normals = self._normals(point - steps, point + steps, own, starts, lengths)
            lack, lengthwise = -np.add.reduceat(normals * point, starts), np.abs(normals)
            depths = lack / np.maximum(np.add.reduceat(lengthwise * sizes, starts), _TINY)
            depths[~(lack > np.add.reduceat(lengthwise * room, starts))] = -1.0
        z, found = np.zeros(len(entries)), which.copy()
        z[own] = normals[np.arange(len(point)), np.repeat(depths.argmax(axis=1), lengths)]
        found[which] = depths.max(axis=1) > 0
        return np.where(found[self.owner], z, 0.0), found

    def _balanced(self, z: Floats, ratio: float) -> Bools:
        weights = np.abs(z) * self._largest * self._compared
        least = np.minimum.reduceat(np.where(weights > 0, weights, np.inf), self.starts)
        return np.maximum.reduceat(weights, self.starts) <= ratio * least  # type: ignore[no-any-return]

    def _scaled(self, z: Floats, which: Bools, entries: Floats, kind: str) -> Rows:
        """Rows in which the entries' sizes add up to 10, or to more lest a solver drop a term that counts."""
        lengthwise = np.abs(z)
        shares, weights = lengthwise * self.sizes(entries), lengthwise * self._largest
        total, most = np.add.reduceat(shares, self.starts), np.maximum.reduceat(weights, self.starts)
        counts = (shares >= 1e-6 * total[self.owner]) & (weights > 0)
        least = np.minimum.reduceat(np.where(counts, weights, np.inf), self.starts)
        # The sizes of exact entries may be zero.
        total = np.maximum(np.maximum(total, 1e-4 * np.minimum(most, least)), _TINY)
        factors = np.maximum(10 / total, 1e-6 / least)
        factors = np.minimum(factors, 1e9 / np.maximum(most, _TINY))
        return self._rows(z * factors[self.owner], which & (factors * least >= 1e-8), kind)

    def _rows(self, z: Floats, which: Bools, kind: str) -> Rows:
        terms = z[self._entry] * self._entries.values
        values = np.bincount(self._place, terms, len(self._cone)).astype(float)
        kept = which[self._cone] & (
            np.abs(values) > 1e-14 * np.bincount(self._place, np.abs(terms), len(values))
        )
        indptr = np.append(0, np.cumsum(np.bincount(self._cone[kept], minlength=len(self))[which]))
        lb = -np.add.reduceat(z * self.constant, self.starts)[which]
        return Rows(indptr, self._column[kept], values[kept], lb, np.full(len(lb), np.inf), kind=kind)

    #: The entries that must be nonnegative, and those whose coefficients `_balanced` compares.
    nonnegative: Bools
    _compared: Bools

    @abc.abstractmethod
    def _holds(self, low: Floats, high: Floats) -> Bools:
        """The cones that have a point in the box."""

    @abc.abstractmethod
    def _normals(self, low: Floats, high: Floats, own: Bools, starts: Ints, lengths: Ints) -> Floats:
        """For each column's box of the entries `own`, a tangent that separates it if any does."""

    @abc.abstractmethod
    def _on_boundary(self, z: Floats) -> Floats:
        """The points on the dual cones' boundaries for which z stands."""


class ExponentialCones(Cones):
    """``e[0] >= e[1] exp(e[2] / e[1])`` for each three rows of ``e = A x + b``.

    The tangent where ``e[2] / e[1]`` is r reads ``exp(-r) e[0] + (r - 1) e[1] >= e[2]``. `reach` holds each
    variable's greatest absolute value, and 0 for an integer, whose terms earn no tolerance.
    """

    kind = "exponential"

    def __init__(self, A: Any, b: Any = 0.0, reach: Floats | None = None) -> None:
        super().__init__(A, b, np.full(sp.csr_array(A).shape[0] // 3, 3), reach)
        self.nonnegative = np.tile([True, True, False], len(self))
        self._compared = np.tile([True, False, True], len(self))

    def _holds(self, low: Floats, high: Floats) -> Bools:
        ratios, middle = self._ratios(low, high)
        return (high[0::3] >= 0) & (high[1::3] >= 0) & (low[2::3] <= middle * ratios + 1e-100)  # type: ignore[no-any-return]

    @staticmethod
    def _ratios(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """``log(e[0] / e[1])`` and ``e[1]`` where the box lets their product be greatest."""
        top = np.maximum(high[0::3], _TINY)
        middle = np.maximum(np.minimum(np.maximum(top / math.e, low[1::3]), high[1::3]), _TINY)
        return np.log(top / middle), middle

    def _normals(self, low: Floats, high: Floats, own: Bools, starts: Ints, lengths: Ints) -> Floats:
        z = self._tangents(self._ratios(low, high)[0])
        for k in (0, 1):
            negative = high[k::3] < 0
            if negative.any():
                for entry in range(3):
                    z[entry::3][negative] = entry == k
        return z

    def _on_boundary(self, z: Floats) -> Floats:
        return self._tangents(_on_grid(np.log(np.where(z[0::3] > 0, -z[2::3] / z[0::3], np.nan))))

    @staticmethod
    def _tangents(ratios: Floats) -> Floats:
        z = np.empty((3 * len(ratios), *ratios.shape[1:]))
        z[0::3], z[1::3], z[2::3] = np.exp(-ratios), ratios - 1, -1.0
        return z


class PowerCones(Cones):
    """``prod_i e[i] ** w[i] >= ||e[k:]||`` with ``e[:k] >= 0``, for the rows of ``e = A x + b`` in turn.

    Each cone has a vector in `weights`, as long as the cone: k positive weights that sum to 1, and then
    zeros. So ``[1, 0, 0]`` is a second-order cone. For positive p and a unit vector d, the tangent reads
    ``prod(p ** w) * sum(w * e[:k] / p) >= d'e[k:]``. `reach` is as in `ExponentialCones`.
    """

    kind = "power"

    def __init__(self, A: Any, b: Any, weights: Any, reach: Floats | None = None) -> None:
        super().__init__(A, b, np.array([len(own) for own in weights], dtype=np.int64), reach)
        self.weights: Floats = np.concatenate([np.zeros(0), *weights])
        if (self.weights < 0).any() or not np.allclose(
            np.add.reduceat(self.weights, self.starts), 1, 0, 1e-12
        ):
            raise ValueError("the weights of each cone must be nonnegative and sum to 1")
        self.nonnegative = self._compared = self.weights > 0

    def _holds(self, low: Floats, high: Floats) -> Bools:
        base = self.nonnegative
        mean = np.exp(np.add.reduceat(self.weights * np.log(np.maximum(high, _TINY)), self.starts))
        mean[np.logical_or.reduceat(base & (high <= 0), self.starts)] = 0.0
        norm = np.sqrt(np.add.reduceat((_nearest_zero(low, high) * ~base) ** 2, self.starts))
        return (norm <= mean) & ~np.logical_or.reduceat(base & (high < 0), self.starts)  # type: ignore[no-any-return]

    def _normals(self, low: Floats, high: Floats, own: Bools, starts: Ints, lengths: Ints) -> Floats:
        weights = self.weights[own, None]
        z = self._tangents(
            np.log(np.maximum(high, _TINY)), _nearest_zero(low, high), weights, starts, lengths
        )
        negative = (weights > 0) & (high < 0)
        if negative.any():
            z = np.where(np.repeat(np.logical_or.reduceat(negative, starts), lengths, axis=0), negative, z)
        return z

    def _on_boundary(self, z: Floats) -> Floats:
        logs = np.log(np.where(self.nonnegative, self.weights / z, 1.0))
        return self._tangents(
            _on_grid(logs - logs[self.starts][self.owner]), -z, self.weights, self.starts, self._lengths
        )

    @staticmethod
    def _tangents(logs: Floats, tails: Floats, weights: Floats, starts: Ints, lengths: Ints) -> Floats:
        tails = np.where(weights > 0, 0.0, tails)
        mean = np.repeat(np.add.reduceat(weights * logs, starts), lengths, axis=0)
        norm = np.repeat(np.sqrt(np.add.reduceat(tails * tails, starts)), lengths, axis=0)
        return np.where(weights > 0, weights * np.exp(mean - logs), -tails / norm)


def _on_grid(logs: Floats) -> Floats:
    return np.round(logs / _GRID) * _GRID


def _nearest_zero(low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(low, 0.0), high)
