"""An outer approximation of outcome space, kept as its vertices and edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..extend import Floats, Ints

#: Cuts are relaxed by a random share of about this size, so that no vertex lies on more than p facets.
_PERTURBATION = 1e-11


class Degenerate(Exception):
    """Rounding has put the vertices on sides of a cut that no hyperplane could."""


class Polyhedron:
    """``y >= corner`` and cuts with non-negative weights, with ``exponents @ log(y)`` at each vertex.

    That function is concave and increasing, so its least value on the polyhedron is at a vertex.

    Vertices are homogeneous, (y, 1) up to a positive multiple, and the p directions of the orthant are
    vertices (e_i, 0) on a facet at infinity. All coordinates are sums of non-negative terms, so each keeps
    its relative accuracy. The polyhedron is simple: edge j of a vertex leaves its facet j and ends at its
    neighbour j.
    """

    def __init__(self, corner: Floats, exponents: Floats, tick: Callable[[], object] = lambda: None) -> None:
        """`tick` is called before each piece of work, and may raise to stop it."""
        self._tick = tick
        self._corner, self._exponents, self._perturbation = corner, exponents, _PERTURBATION
        self._powers = np.append(exponents, -exponents.sum())
        self._random = np.random.default_rng(0)
        self._cuts: list[tuple[Floats, float]] = []
        self._reset()

    def __len__(self) -> int:
        return self._used - len(self._free)

    def lowest(self) -> tuple[Floats, float]:
        """The vertex of least value, and that value."""
        k = self._values[: self._used].argmin()
        return self._corner * self._points[k, :-1] / self._points[k, -1], float(self._values[k])

    def cut(self, weights: Floats, level: float) -> None:
        """Intersect with ``weights @ y >= level``."""
        self._cuts.append((weights, level))
        pending = self._cuts[-1:]
        while True:
            try:
                for cut in pending:
                    self._tick()
                    self._intersect(*cut)
                return
            except Degenerate:
                if self._perturbation > 1e-6:
                    raise
                self._perturbation = 30 * self._perturbation
                pending = self._cuts
                self._reset()

    def _reset(self) -> None:
        p = len(self._corner)
        self._points = np.eye(p + 1)
        self._points[p] = 1.0
        self._neighbours = np.nonzero(~np.eye(p + 1, dtype=bool))[1].reshape(p + 1, p).astype(np.int32)
        self._facets = self._neighbours.copy()
        self._values = np.append(np.full(p, np.inf), self._exponents @ np.log(self._corner))
        self._offset = self._values[p]
        # A face is known by the sum of its facets' random keys.
        self._keys = self._random.bit_generator.random_raw(p + 1)
        self._used, self._free = p + 1, np.zeros(0, dtype=np.int64)

    def _intersect(self, weights: Floats, level: float) -> None:
        """Replace the vertices outside the cut by the points where their edges cross it."""
        plane = np.concatenate([weights * self._corner, [-level]])
        plane[-1] *= 1 - self._perturbation * (1 + self._random.random())
        slack = self._points[: self._used] @ plane
        outside = slack < 0
        lost, p = outside.nonzero()[0], len(weights)
        if not len(lost):
            return
        around = self._neighbours.take(lost, axis=0)
        crossing = (~outside.take(around)).ravel().nonzero()[0]
        which, edge = np.divmod(crossing, p)
        dropped, kept = lost.take(which), around.take(crossing)
        share, rest = slack.take(kept), -slack.take(dropped)
        points = self._points.take(dropped, axis=0)
        points *= (share / (share + rest))[:, None]
        points += self._points.take(kept, axis=0) * (rest / (share + rest))[:, None]

        # A new vertex trades the facet that its edge left for the cut, and that edge leads on to `kept`.
        old_edges = np.arange(0, p * len(edge), p) + edge
        facets = self._facets.take(dropped, axis=0)
        facets.put(old_edges, self._add_facet())
        first, second = self._pairs(facets, old_edges)
        _put(self._points, lost, np.zeros((1, p + 1)))
        self._values[lost] = np.inf
        slots = self._allocate(lost, len(edge))
        neighbours = np.empty_like(facets)
        neighbours.put(first, slots.take(second // p))
        neighbours.put(second, slots.take(first // p))
        neighbours.put(old_edges, kept)
        back = (self._neighbours.take(kept, axis=0) == dropped.astype(np.int32)[:, None]).argmax(axis=1)
        self._neighbours.put(kept * np.int64(p) + back, slots)
        for table, rows in ((self._points, points), (self._facets, facets), (self._neighbours, neighbours)):
            _put(table, slots, rows)
        finite = (points[:, -1] > 0).nonzero()[0]
        self._values[slots.take(finite)] = np.log(points.take(finite, axis=0)) @ self._powers + self._offset

    def _add_facet(self) -> int:
        self._keys = np.concatenate([self._keys, self._random.bit_generator.random_raw(1)])
        return len(self._keys) - 1

    def _pairs(self, facets: Ints, old_edges: Ints) -> tuple[Ints, Ints]:
        """The two ends of each edge within the new facet, as flat positions in `facets`."""
        keys = self._keys.take(facets)
        edges = (np.einsum("ij->i", keys)[:, None] - keys).ravel()
        edges[old_edges] = np.iinfo(np.uint64).max  # to the end of the order
        order = np.argsort(edges)[: len(edges) - len(old_edges)]
        ends, others = edges.take(order[::2]), edges.take(order[1::2])
        if len(order) % 2 or (ends != others).any() or (ends[1:] == ends[:-1]).any():
            raise Degenerate
        return order[::2], order[1::2]

    def _allocate(self, freed: Ints, count: int) -> Ints:
        """Slots for `count` vertices, those just freed first."""
        end = self._used + max(count - len(freed) - len(self._free), 0)
        if end > len(self._values):
            for name in ("_points", "_neighbours", "_facets", "_values"):
                old = getattr(self, name)
                grown = np.empty((4 * end + 256, *old.shape[1:]), dtype=old.dtype)
                grown[: self._used] = old[: self._used]
                setattr(self, name, grown)
        self._values[self._used : end] = np.inf
        free = np.concatenate([freed, self._free, np.arange(self._used, end)])
        self._used, self._free = end, free[count:]
        return free[:count]


def _put(table: NDArray[Any], slots: Ints, rows: NDArray[Any]) -> None:
    """``table[slots] = rows``, which is several times as fast with each row as one item."""
    item = f"V{table.strides[0]}"
    table.view(item).put(slots, rows.view(item))
