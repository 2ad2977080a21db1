"""An outer approximation of outcome space, kept as its vertices and edges."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats, Ints

#: Cuts are relaxed by a random share of about this size, so that no vertex lies on more than p facets.
PERTURBATION = 1e-11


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

    def __init__(self, corner: Floats, exponents: Floats, perturbation: float = PERTURBATION) -> None:
        self._corner, self._exponents, self._perturbation = corner, exponents, perturbation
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
                    self._intersect(*cut)
                return
            except Degenerate:
                if self._perturbation > 1e-6:
                    raise
                self._perturbation = max(30 * self._perturbation, PERTURBATION)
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
        self._keys = self._random.integers(2**64, size=p + 1, dtype=np.uint64)
        self._used, self._free = p + 1, np.zeros(0, dtype=np.int64)

    def _intersect(self, weights: Floats, level: float) -> None:
        level *= 1 - self._perturbation * (1 + self._random.random())
        slack = self._points[: self._used] @ np.append(weights * self._corner, -level)
        outside = slack < 0
        lost = np.flatnonzero(outside)
        if not len(lost):
            return
        around = self._neighbours.take(lost, axis=0)
        which, edge = np.nonzero(~outside.take(around))
        dropped, kept, new = lost[which], around[which, edge], np.arange(len(edge))
        share, rest = slack[kept], -slack[dropped]
        points = self._points.take(dropped, axis=0) * (share / (share + rest))[:, None]
        points += self._points.take(kept, axis=0) * (rest / (share + rest))[:, None]
        facets = self._facets.take(dropped, axis=0)
        facets[new, edge] = len(self._keys)
        self._keys = np.append(self._keys, self._random.integers(2**64, dtype=np.uint64))
        first, second = self._pairs(facets, edge)

        self._points[lost], self._values[lost] = 0.0, np.inf
        slots, p = self._allocate(lost, len(new)), len(weights)
        neighbours = np.empty(facets.shape, dtype=np.int32)
        flat = neighbours.reshape(-1)
        flat[first], flat[second] = slots.take(second // p), slots.take(first // p)
        neighbours[new, edge] = kept
        self._neighbours[kept, (self._neighbours.take(kept, axis=0) == dropped[:, None]).argmax(axis=1)] = (
            slots
        )
        self._points[slots], self._facets[slots], self._neighbours[slots] = points, facets, neighbours
        finite = points[:, -1] > 0
        if not finite.all():
            points, slots = points[finite], slots[finite]
        self._values[slots] = (
            np.log(points) @ np.append(self._exponents, -self._exponents.sum()) + self._offset
        )

    def _pairs(self, facets: Ints, edge: Ints) -> tuple[Ints, Ints]:
        """The two ends of each edge within the new facet, as flat positions in `facets`."""
        keys = self._keys.take(facets)
        places = np.flatnonzero(np.arange(facets.shape[1]) != edge[:, None])
        edges = (keys.sum(axis=1)[:, None] - keys).take(places)
        order = np.argsort(edges)
        first, second = order[::2], order[1::2]
        ends = edges.take(first)
        if not np.array_equal(ends, edges.take(second)) or (ends[1:] == ends[:-1]).any():
            raise Degenerate
        return places.take(first), places.take(second)

    def _allocate(self, freed: Ints, count: int) -> Ints:
        free = np.append(freed, self._free)
        end = self._used + max(count - len(free), 0)
        if end > len(self._values):
            for name in ("_points", "_neighbours", "_facets", "_values"):
                old = getattr(self, name)
                grown = np.empty((2 * end + 64, *old.shape[1:]), dtype=old.dtype)
                grown[: self._used] = old[: self._used]
                setattr(self, name, grown)
        self._values[self._used : end] = np.inf
        free = np.append(free, np.arange(self._used, end))
        self._used, self._free = end, free[count:]
        return free[:count]
