"""Large blocks as many small ones, one for each clique of a chordal graph.

If the entries outside the graph may take any value, the matrix can be made PSD exactly when each clique's
submatrix is PSD. If they are zero, it is PSD exactly when it is a sum of PSD matrices on the cliques.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from ..cuts.eigen import AffineMatrix
from ..extend import Bools, Context, Floats, Ints
from ..parts import PsdBlock

#: Smaller blocks stay whole: those with open entries, and those with zeros.
_LEAST_OPEN, _LEAST_SPARSE = 12, 100
#: Cliques are merged up to these orders, since each block has a price of its own.
_MERGED_OPEN, _MERGED_SPARSE = 8, 16
#: Elimination ends at this degree, and leaves the rest as one clique.
_MOST_DEGREE = 100
#: The most variables that the overlaps of one block may add.
_MOST_SHARES = 2500


@dataclass(eq=False)
class Clique:
    """Its `own` vertices, which no later clique has, and those that it shares with its parent."""

    own: list[int]
    shared: list[int]
    parent: int = -1

    @property
    def vertices(self) -> Ints:
        return np.array(self.own + self.shared)


def clique_tree(context: Context, n: int, i: Ints, j: Ints, merged: int) -> list[Clique]:
    """Cliques of a chordal graph that holds the edges (i, j), each before its parent; by minimum degree."""
    near: list[set[int]] = [set() for _ in range(n)]
    for a, b in zip(i[i != j].tolist(), j[i != j].tolist()):
        near[a].add(b)
        near[b].add(a)
    heap = sorted((len(others), v) for v, others in enumerate(near))
    cliques: list[Clique] = []
    home: dict[int, int] = {}
    while heap:
        degree, v = heapq.heappop(heap)
        if v in home or degree != len(near[v]):
            continue
        context.remaining()
        last = degree > _MOST_DEGREE or degree == n - len(home) - 1
        clique = Clique([u for u in range(n) if u not in home], []) if last else Clique([v], sorted(near[v]))
        home.update(dict.fromkeys(clique.own, len(cliques)))
        cliques.append(clique)
        for u in clique.shared:
            near[u] |= near[v]
            near[u] -= {u, v}
            heapq.heappush(heap, (len(near[u]), u))
    kept = []
    for clique in cliques:
        if clique.shared:
            parent = cliques[min(home[u] for u in clique.shared)]
            order = len(parent.own) + len(parent.shared)
            if order + len(clique.own) <= merged or order == len(clique.shared):
                parent.own += clique.own
                continue
        kept.append(clique)
    home = {v: k for k, clique in enumerate(kept) for v in clique.own}
    for clique in kept:
        clique.parent = min((home[u] for u in clique.shared), default=-1)
    return kept


def _part(block: PsdBlock, taken: Ints, vertices: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """The entries `taken`, numbered by their place among `vertices`."""
    rank = np.zeros(block.size, dtype=np.int64)
    rank[vertices] = np.arange(len(vertices))
    return block.variables[taken], rank[block.rows[taken]], rank[block.columns[taken]], block.values[taken]


def _sum(size: int, parts: list[tuple[Ints, Ints, Ints, Floats]]) -> PsdBlock:
    variables, rows, columns, values = map(np.concatenate, zip(*parts))
    return PsdBlock.of(size, variables, rows, columns, values)


def _shift(matrices: list[Floats]) -> float:
    """What makes all the matrices definite when it is added to their diagonals."""
    return 1e-9 - 1.01 * min(0.0, *(float(np.linalg.eigvalsh(matrix)[0]) for matrix in matrices))


class Completion:
    """A block with open entries: those that a variable of their own can give any value."""

    def __init__(self, block: PsdBlock, cliques: list[Clique], covered: Bools, open_: Ints) -> None:
        self._block, self._cliques = block, cliques
        self._matrix = AffineMatrix(block.size, block.variables, block.rows, block.columns, block.values)
        self._open = open_[~covered[block.rows[open_], block.columns[open_]]]
        self.blocks = []
        for clique in cliques:
            inside = np.bincount(clique.vertices, minlength=block.size) > 0
            taken = np.flatnonzero(inside[block.rows] & inside[block.columns])
            self.blocks.append(PsdBlock.of(len(clique.vertices), *_part(block, taken, clique.vertices)))

    @classmethod
    def find(
        cls, context: Context, block: PsdBlock, private: Bools, box: tuple[Floats, Floats]
    ) -> Completion | None:
        """The decomposition, if it saves a good part of the entries.

        The `private` variables are continuous and occur just once. `box` holds for every feasible point.
        """
        n, model, j = block.size, context.plan.model, block.variables
        open_ = np.flatnonzero(np.append(private, False)[j] & (block.rows != block.columns))
        if n < _LEAST_OPEN or 6 * len(open_) < n * n:
            return None
        # Bounds do no harm if they allow whatever the diagonal does.
        on, place = block.rows == block.columns, block.rows * n + block.columns
        ends = (block.values * np.append(bounds, 1.0)[j] for bounds in box)
        top = np.maximum(np.bincount(block.rows[on], np.maximum(*ends)[on], n), 1e-300)
        reach = np.sqrt(top[block.rows[open_]] * top[block.columns[open_]]) * (1 - 1e-9)
        ends_ = [block.values[open_] * bounds[j[open_]] for bounds in (model.lb, model.ub)]
        room = np.minimum(-np.minimum(*ends_), np.maximum(*ends_))
        open_ = open_[(room == np.inf) | ((room >= reach) & (np.bincount(place)[place[open_]] == 1))]
        open_ = open_[np.unique(place[open_], return_index=True)[1]]
        if 6 * len(open_) < n * n:
            return None
        given = np.tri(n, dtype=bool)
        given[block.rows[open_], block.columns[open_]] = False
        rows, columns = np.nonzero(given)
        cliques, covered = clique_tree(context, n, rows, columns, _MERGED_OPEN), np.zeros((n, n), bool)
        for clique in cliques:
            covered[np.ix_(clique.vertices, clique.vertices)] = True
        pays = covered.mean() <= 0.7 and sum(len(clique.vertices) ** 2 for clique in cliques) <= 2 * n * n
        return cls(block, cliques, covered, open_) if pays else None

    def restore(self, x: Floats, constant: float = 1.0) -> Floats:
        """`x` with the open entries that leave the matrix as nearly PSD as its cliques are."""
        block, at = self._block, self._open
        rows, columns, variables = block.rows[at], block.columns[at], block.variables[at]
        x = x.copy()
        x[variables] = 0.0
        rest, units = self._matrix.at(x, constant=constant), np.sqrt(self._matrix.magnitudes(x))
        X = rest / units / units[:, None]
        X += _shift([X[np.ix_(each.vertices, each.vertices)] for each in self._cliques]) * np.eye(len(X))
        done: list[int] = []
        for clique in reversed(self._cliques):
            own, shared = clique.own, clique.shared
            far = sorted(set(done) - set(shared))
            through = np.linalg.solve(X[np.ix_(shared, shared)], X[np.ix_(shared, own)])
            X[np.ix_(far, own)] = filled = X[np.ix_(far, shared)] @ through
            X[np.ix_(own, far)] = filled.T
            done += own
        x[variables] = (X[rows, columns] * units[rows] * units[columns] - rest[rows, columns]) / block.values[
            at
        ]
        return x


class Splitting:
    """A sparse block as a sum. New variables say how much of each overlap a clique takes from its parent."""

    def __init__(self, context: Context, block: PsdBlock, cliques: list[Clique]) -> None:
        self._cliques, plan = cliques, context.plan
        self._matrix = AffineMatrix(block.size, block.variables, block.rows, block.columns, block.values)
        #: The shares are measured in the rows' own units.
        self._units = units = np.sqrt(self._matrix.magnitudes(np.ones(plan.model.num_variables)))
        home = np.zeros(block.size, dtype=np.int64)
        for k, clique in enumerate(cliques):
            home[clique.own] = k
        owner = np.minimum(home[block.rows], home[block.columns])
        counts = np.bincount(owner, minlength=len(cliques))
        taken = np.split(np.argsort(owner, kind="stable"), np.cumsum(counts)[:-1])
        self._parts = [[_part(block, at, clique.vertices)] for at, clique in zip(taken, cliques)]
        self._first, count = plan.model.num_variables, _shares(cliques)
        self._stated = [PsdBlock.of(len(c.vertices), *parts[0]) for c, parts in zip(cliques, self._parts)]
        first = self._first
        for k, clique in enumerate(cliques):
            if clique.shared:
                i, j = (np.array(clique.shared)[ends] for ends in np.tril_indices(len(clique.shared)))
                share = PsdBlock(block.size, first + np.arange(len(i)), i, j, units[i] * units[j])
                for holder, sign in ((k, 1.0), (clique.parent, -1.0)):
                    *places, values = _part(share, np.arange(len(i)), cliques[holder].vertices)
                    self._parts[holder].append((places[0], places[1], places[2], sign * values))
                first += len(i)
        self.blocks = [_sum(len(clique.vertices), parts) for clique, parts in zip(cliques, self._parts)]
        plan.add_variables(count, self._lift, lb=-np.inf)

    @classmethod
    def find(cls, context: Context, block: PsdBlock) -> Splitting | None:
        """The decomposition, if the new variables cost much less than the whole matrix does."""
        n = block.size
        if n < _LEAST_SPARSE:
            return None
        i, j = np.divmod(np.unique(block.rows * n + block.columns), n)
        if 20 * len(i) > n * n:
            return None
        merged, variables = _MERGED_SPARSE, len(np.unique(block.variables))
        cliques = clique_tree(context, n, i, j, merged)
        while _shares(cliques) > _MOST_SHARES and merged < 64:
            merged *= 2
            cliques = clique_tree(context, n, i, j, merged)
        orders, more = np.array([len(clique.vertices) for clique in cliques], dtype=float), _shares(cliques)
        # The microseconds of an interior-point iteration, as in `iteration_cost`.
        cost = ((variables + more) ** 3 - variables**3) / 100_000 + (variables + more) ** 2 / 200
        cost += (orders**3 / 500 + orders**2 / 4 + 5).sum() + 500 * len(np.unique(orders))
        pays = more <= _MOST_SHARES and 2 * cost <= n**3 / 500 + n**2 / 4
        return cls(context, block, cliques) if pays else None

    def _lift(self, x: Floats) -> Floats:
        """The shares from a Cholesky factorisation by cliques: each takes just what it needs."""
        x = np.append(x[: self._first], 1.0)
        matrices, shares = [], [np.zeros(0)]
        for clique, part in zip(self._cliques, self._stated):
            X, units = np.zeros((part.size, part.size)), self._units[clique.vertices]
            np.add.at(X, (part.rows, part.columns), part.values * x[part.variables])
            matrices.append((X + np.tril(X, -1).T) / units / units[:, None])
        for clique, X in zip(self._cliques, matrices):
            if clique.shared:
                k, above = len(clique.own), self._cliques[clique.parent]
                values, vectors = np.linalg.eigh(X[:k, :k])
                half = X[k:, :k] @ vectors / np.sqrt(np.maximum(values, 0.0) + 1e-10)
                share = half @ half.T - X[k:, k:]
                at = [(above.own + above.shared).index(v) for v in clique.shared]
                matrices[clique.parent][np.ix_(at, at)] -= share
                shares.append(share[np.tril_indices(len(share))])
        return np.concatenate(shares)


def _shares(cliques: list[Clique]) -> int:
    return sum(len(clique.shared) * (len(clique.shared) + 1) // 2 for clique in cliques)
