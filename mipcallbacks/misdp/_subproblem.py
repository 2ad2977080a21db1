"""A continuous SDP in the form that the interior-point method takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from ..extend import Bools, Floats, Ints


class Entries(NamedTuple):
    """The nonzeros of a matrix."""

    rows: Ints
    columns: Ints
    values: Floats


class Group(NamedTuple):
    """Blocks of one order, side by side from `start` on; `members` holds each one's rows of the matrix."""

    start: int
    members: Ints

    def span(self, shift: int) -> slice:
        count, order = self.members.shape
        return slice(shift + self.start, shift + self.start + count * order * order)


class Layout:
    """Packs the `kept` rows and columns of a block-diagonal matrix into a vector, equal orders together."""

    def __init__(self, block: Ints, first: Ints, line: Ints, kept: Bools) -> None:
        rows = np.flatnonzero(kept)
        order = np.bincount(block[rows], minlength=len(first))[block[rows]]
        self.groups: list[Group] = []
        self._line, self._rank = np.zeros((2, len(block)), dtype=np.int64)
        self.size, keys = 0, [np.zeros(0, dtype=np.int64)]
        for n in np.unique(order).tolist():
            members = rows[order == n].reshape(-1, n)
            self.groups.append(Group(self.size, members))
            self._line[members.ravel()] = self.size + n * np.arange(members.size)
            self._rank[members] = np.arange(n)
            self.size += members.size * n
            keys.append((line[members][:, :, None] + (members - first[block[members]])[:, None, :]).ravel())
        #: For each slot, a number that is the same in every layout of this matrix.
        self.keys = np.concatenate(keys)

    def slots(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """Where entries and their mirror images lie; meaningless outside the kept rows."""
        return self._line[rows] + self._rank[columns], self._line[columns] + self._rank[rows]


@dataclass(eq=False)
class Subproblem:
    """Minimise ``c'y + offset`` with ``E y = f`` and ``A y + constant`` in a cone, over the `free` variables.

    The cone's vector holds the slacks of the rows, those of the finite bounds, and then the blocks.
    `lb` and `ub` cover all variables.
    """

    lb: Floats
    ub: Floats
    free: Bools
    c: Floats
    offset: float
    linear: Entries
    linear_constant: Floats
    needed: Bools
    layout: Layout
    matrix: Entries
    mirror: Ints
    matrix_constant: Floats
    E: Floats
    f: Floats

    def __post_init__(self) -> None:
        m, rows = len(self.c), len(self.linear_constant)
        self.lower, self.upper = self.lb[self.free], self.ub[self.free]
        below, above = np.flatnonzero(self.lower > -np.inf), np.flatnonzero(self.upper < np.inf)
        self.bounded = np.concatenate([below, above])
        #: The slots of the bounds' slacks; the scalar slots end where they do.
        self.box = slice(rows, rows + len(self.bounded))
        self.scalars = shift = self.box.stop
        self.constant = np.concatenate(
            [self.linear_constant, -self.lower[below], self.upper[above], self.matrix_constant]
        )
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        index, total = np.flatnonzero(self.free), len(self.free)
        self.keys = np.concatenate(
            [
                2 * total + np.flatnonzero(self.needed),
                index[below],
                total + index[above],
                2 * total + len(self.needed) + self.layout.keys,
            ]
        )
        size = len(self.constant)
        parts = [
            self.linear,
            Entries(np.arange(rows, shift), self.bounded, self.signs),
            Entries(self.matrix.rows + shift, self.matrix.columns, self.matrix.values),
        ]
        #: The transpose of A, and A; dense or sparse.
        self.At: Any
        if size * m <= 8 * sum(len(part.values) for part in parts) + 30_000:
            self.At = np.zeros((m, size))
            flat = self.At.reshape(-1)
            for part in [*parts, parts[2]._replace(rows=self.mirror + shift)]:
                flat[part.columns * size + part.rows] = part.values
        else:
            off = self.mirror != self.matrix.rows
            parts.append(Entries(self.mirror[off] + shift, self.matrix.columns[off], self.matrix.values[off]))
            slots, columns, values = (np.concatenate(part) for part in zip(*parts))
            self.At = sp.csr_array((values, (columns, slots)), shape=(m, size))
        self.A = self.At.T
        self.shapes = [(g.span(shift), (*g.members.shape, g.members.shape[1])) for g in self.layout.groups]
        self.identity = np.zeros(size)
        self.identity[:shift] = 1.0
        for matrices in self.blocks(self.identity):
            matrices += np.eye(matrices.shape[-1])
        self.origin, self.across, self.along = _eliminate(self.E, self.f)

    def blocks(self, vector: Floats) -> list[Floats]:
        """Views of a cone vector's matrices: one array (count, order, order) for each group."""
        return [vector[span].reshape(shape) for span, shape in self.shapes]

    def expand(self, y: Floats) -> Floats:
        """All variables, from the free ones."""
        full = self.lb.copy()
        full[self.free] = np.clip(y, self.lower, self.upper)
        return full


def _eliminate(E: Floats, f: Floats) -> tuple[Floats, Floats | None, Floats | None]:
    """A solution of ``E y = f``, and orthonormal bases of the row space and null space; None without rows.

    Rows that depend on the others are left out, which can only relax the problem.
    """
    if not len(E):
        return np.zeros(E.shape[1]), None, None
    norms = np.linalg.norm(E, axis=1)
    Q, R, order = qr(E.T / norms, pivoting=True, check_finite=False)
    rank = int((np.abs(np.diagonal(R)) > 1e-9).sum())
    weights = solve_triangular(R[:rank, :rank], (f / norms)[order[:rank]], trans="T", check_finite=False)
    return Q[:, :rank] @ weights, np.ascontiguousarray(Q[:, :rank]), np.ascontiguousarray(Q[:, rank:])
