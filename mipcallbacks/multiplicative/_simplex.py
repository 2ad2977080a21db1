"""The simplex method on hundreds of small LPs at once, which differ only in their costs and limits.

Each LP is to minimise ``c @ s`` over ``G s >= h`` and ``s >= 0``. A basis lists the tight rows and as many
positive variables, and only that square part of G is inverted. So the work depends on how far a vertex lies
from the origin, more than on the size of G.

Row 0 and column 0 of G are zero: they fill the unused places of a basis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..extend import Bools, Floats, Ints

_FEASIBLE, _PIVOT = 1e-10, 1e-9
#: Among nearly equal ratios, this much favours the largest pivot.
_TIE = 1e-13
#: Pivots allowed in each phase, and for each variable.
_PIVOTS, _PIVOTS_EACH = 100, 3

#: Is told the work of each round of pivots, as a count of numbers handled. It may raise to stop them.
Tick = Callable[[int], object]


@dataclass(eq=False)
class Vertices:
    """One basis for each LP.

    An *edge* loosens one constraint and keeps the others tight. The first edges are those of the variables,
    and the rest those of `rows`. A *constraint* is a variable's bound or, numbered after those, a row.

    Attributes
    ----------
    inverse
        ``inverse[k, a, b]`` is how the variable ``columns[k, b]`` moves as ``rows[k, a]`` comes loose.
    """

    G: Floats
    rows: Ints
    columns: Ints
    inverse: Floats

    @classmethod
    def of(cls, G: Floats, bases: Sequence[Ints]) -> Vertices:
        """From arrays of shape (2, any), as `bases` gives them. A singular one is replaced by the origin."""
        both = np.zeros((len(bases), 2, 1 + max(basis.shape[1] for basis in bases)), dtype=np.int64)
        for own, basis in zip(both, bases):
            own[:, : basis.shape[1]] = basis
        both = -np.sort(-both)[:, :, : 1 + np.count_nonzero(both[:, 0], axis=1).max()]
        rows, columns, identity = both[:, 0], both[:, 1], np.eye(both.shape[2])
        square = G[rows[:, None, :], columns[:, :, None]] + identity * (rows == 0)[:, None]
        try:
            inverse = np.linalg.inv(square)
        except np.linalg.LinAlgError:
            singular = np.linalg.slogdet(square)[0] == 0
            both[singular], square[singular] = 0, identity
            inverse = np.linalg.inv(square)
        return cls(G, rows, columns, inverse * (rows > 0)[:, :, None])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Bools | Ints) -> Vertices:
        return Vertices(self.G, self.rows[which], self.columns[which], self.inverse[which])

    def __setitem__(self, which: Ints, other: Vertices) -> None:
        self._widen(other.rows.shape[1])
        self.rows[which], self.columns[which], self.inverse[which] = other.rows, other.columns, other.inverse

    def bases(self) -> Ints:
        """What `of` takes."""
        return np.stack([self.rows, self.columns], axis=1).astype(np.int32)

    def points(self, h: Floats) -> Floats:
        """The vertices, for the limits `h`."""
        return self._spread((h[self._each, self.rows][:, None] @ self.inverse)[:, 0])

    def rates(self, forms: Floats) -> Floats:
        """How linear forms, of shape (LPs, forms, variables), change along each edge."""
        basic = forms[self._each, :, self.columns]
        along_rows = (self.inverse @ basic).transpose(0, 2, 1)
        return np.concatenate([forms - along_rows @ self.G.take(self.rows, axis=0), along_rows], axis=2)

    def solve(self, c: Floats, h: Floats, reach: Floats, enough: Floats, tick: Tick) -> tuple[Floats, Bools]:
        """Move to the optima, or stop an LP once its value reaches `enough`.

        Returns a bound for each LP, and whether its pivots came to an end. Whatever rounding has done to
        them, the bound holds for the points with no entry above its `reach`.
        """
        limit = _PIVOTS + _PIVOTS_EACH * self.G.shape[1]
        self._primal(c, h, np.maximum(1e-9 / reach, 1e-14), limit, tick)
        entering, steps, ended = self._dual(c, h, enough, limit, tick)
        size = self.G.shape[1]
        normals, limits = self._normals(entering), h[self._each[:, 0], np.maximum(entering - size, 0)]
        rest = c - steps[:, None] * normals
        multipliers = np.maximum(self.inverse @ rest[self._each, self.columns][:, :, None], 0)[:, :, 0]
        rest -= (multipliers[:, None] @ self.G.take(self.rows, axis=0))[:, 0]
        bounds = (multipliers * h[self._each, self.rows]).sum(axis=1) + steps * limits
        return bounds + np.minimum(rest, 0).sum(axis=1) * reach, ended

    def _primal(self, c: Floats, h: Floats, tolerance: Floats, limit: int, tick: Tick) -> None:
        """Make the bases optimal for `c`, with each violated constraint moved out of the way."""
        own, places, slack = self, np.arange(len(self)), self._slack(self.points(h), h)
        slack = np.maximum(slack, _FEASIBLE * (1 + np.arange(slack.shape[1]) * 0.618 % 1) * (slack < 0))
        for turn in range(limit + 1):
            tick(own.rows.size * self.G.shape[1])
            costs = own._loosening(own.rates(c[:, None])[:, 0])
            leaving = costs.argmin(axis=1)
            rates = own._slack(own._edges(leaving), 0.0)
            blocking = rates < -_PIVOT * np.maximum(np.abs(rates).max(axis=1, keepdims=True), 1)
            ratios = np.divide(slack + _TIE, -rates, out=np.full_like(rates, np.inf), where=blocking)
            entering, each = ratios.argmin(axis=1), own._each[:, 0]
            going = (costs[each, leaving] < -tolerance) & blocking[each, entering] & (turn < limit)
            slack = np.maximum(slack + np.where(going, ratios[each, entering], 0)[:, None] * rates, 0)
            if not going.all():
                self[places[~going]] = own[~going]
                if not going.any():
                    return
                own, places, c, tolerance = own[going], places[going], c[going], tolerance[going]
                slack, leaving, entering = slack[going], leaving[going], entering[going]
            own._pivot(leaving, entering)

    def _dual(
        self, c: Floats, h: Floats, enough: Floats, limit: int, tick: Tick
    ) -> tuple[Ints, Floats, Bools]:
        """Make the bases feasible.

        An LP that a step would take to `enough` stops before it. Returns that step's constraint and length,
        which is otherwise 0, and whether the LP stopped within the `limit`.
        """
        own, places = self, np.arange(len(self))
        last, steps, ended = np.zeros_like(places), np.zeros(len(self)), np.zeros(len(self), dtype=bool)
        for turn in range(limit + 1):
            tick(own.rows.size * self.G.shape[1])
            s, each = own.points(h), own._each[:, 0]
            slack = own._slack(s, h)
            slack[own._each, own.rows + s.shape[1]] = 0.0
            entering = slack.argmin(axis=1)
            shortfall = -slack[each, entering]
            costs, rates = own.rates(np.stack([c, own._normals(entering)], axis=1)).transpose(1, 0, 2)
            rates = own._loosening(rates)
            usable = rates > _PIVOT * np.maximum(np.abs(rates).max(axis=1, keepdims=True), 1)
            ratios = np.divide(
                np.maximum(costs, 0) + _TIE, rates, out=np.full_like(rates, np.inf), where=usable
            )
            leaving = ratios.argmin(axis=1)
            missing = np.maximum(enough - np.einsum("ij,ij->i", c, s), 0) + 1e-3
            needed = np.where(shortfall > _FEASIBLE, missing / np.maximum(shortfall, _FEASIBLE), 0)
            done = ratios[each, leaving] >= needed
            going = ~done & (turn < limit)
            if not going.all():
                self[places[~going]] = own[~going]
                last[places], steps[places], ended[places] = entering, needed * done, done
                if not going.any():
                    break
                own, places, c, h, enough = own[going], places[going], c[going], h[going], enough[going]
                leaving, entering = leaving[going], entering[going]
            own._pivot(leaving, entering)
        return last, steps, ended

    def _pivot(self, leaving: Ints, entering: Ints) -> None:
        """Follow the edges `leaving` until the constraints `entering` are tight."""
        size, each = self.G.shape[1], self._each[:, 0]
        place, new = leaving - size, np.flatnonzero(leaving < size)
        if len(new):  # the variable joins the basis, with its bound in the place of a row
            self._widen(1 + np.count_nonzero(self.rows[new], axis=1).max())
            place[new], free = self.rows[new].argmin(axis=1), self.columns[new].argmin(axis=1)
            column = self.G[self.rows[new], leaving[new, None]]
            self.inverse[new, place[new]] = -(column[:, None] @ self.inverse[new])[:, 0]
            self.inverse[new, place[new], free], self.columns[new, free] = 1.0, leaving[new]
        row, bound = np.maximum(entering - size, 0), self.columns == entering[:, None]
        rates = (self.inverse @ (self.G[row[:, None], self.columns] + bound)[:, :, None])[:, :, 0]
        edge = self.inverse[each, place] / rates[each, place, None]
        self.inverse -= np.einsum("ij,ik->ijk", rates, edge)
        self.inverse[each, place], self.rows[each, place] = edge * (row > 0)[:, None], row
        gone, where = bound.nonzero()
        self.inverse[gone, :, where] = self.columns[gone, where] = 0

    @property
    def _each(self) -> Ints:
        return np.arange(len(self.rows))[:, None]

    def _widen(self, width: int) -> None:
        count, old = self.rows.shape
        if width > old:
            inverse, more = np.zeros((count, width, width)), np.zeros((count, width - old), dtype=np.int64)
            inverse[:, :old, :old] = self.inverse
            self.rows, self.columns = np.hstack([self.rows, more]), np.hstack([self.columns, more])
            self.inverse = inverse

    def _spread(self, values: Floats) -> Floats:
        """The values of the basic variables, among zeros for the others."""
        s = np.zeros((len(self), self.G.shape[1]))
        s[self._each, self.columns] = values
        return s

    def _slack(self, s: Floats, h: Floats | float) -> Floats:
        return np.concatenate([s, s @ self.G.T - h], axis=1)

    def _normals(self, constraints: Ints) -> Floats:
        size = self.G.shape[1]
        normals = self.G.take(np.maximum(constraints - size, 0), axis=0)
        bounds = np.flatnonzero((constraints > 0) & (constraints < size))
        normals[bounds, constraints[bounds]] = 1.0
        return normals

    def _edges(self, edges: Ints) -> Floats:
        """One edge of each vertex, as a direction."""
        size = self.G.shape[1]
        variable = np.where(edges < size, edges, 0)
        loosened = (np.arange(self.rows.shape[1]) == edges[:, None] - size) - self.G[
            self.rows, variable[:, None]
        ]
        directions = self._spread((loosened[:, None] @ self.inverse)[:, 0])
        directions[self._each[:, 0], variable] = variable > 0
        return directions

    def _loosening(self, rates: Floats) -> Floats:
        """`rates` without the noise in the places of the basic variables, which have no edges."""
        rates[self._each, self.columns] = 0.0
        return rates
