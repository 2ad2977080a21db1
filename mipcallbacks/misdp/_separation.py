"""Enforces the blocks and cones by cuts, on any tree and beside any other handler."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ..callbacks import Cuts, Node
from ..cuts.eigen import AffineMatrix, eigenvector_cuts
from ..extend import TOLERANCE, Bools, Context, Extension, Floats, Rows, definite
from ..parts import PsdBlock
from ._cones import Cones
from ._options import Options
from ._relaxation import Relaxation, Solution

T = TypeVar("T")

#: A fractional point is cut off only if it is violated by this much.
_DEEP = 1e-3
_ROOT_ROUNDS = 30


class BlockMatrix(AffineMatrix):
    """The matrix of `block`, in a model whose `integer` variables are exact."""

    def __init__(self, block: PsdBlock, integer: Bools) -> None:
        super().__init__(block.size, block.variables, block.rows, block.columns, block.values)
        self._exact = np.append(True, integer[self.support])[self._diagonal[1]]
        self._switched = bool(self._diagonal[1][self._exact].any())

    def magnitudes(self, x: Floats) -> Floats:
        """At an integer point, the constant and the integers' terms count as one, so a big-M cancels."""
        sizes = super().magnitudes(x)
        if not self._switched:
            return sizes
        (rows, owners, values), exact = self._diagonal, self._exact
        at = np.append(1.0, x[self.support])[owners]
        whole = np.round(at[exact])
        if np.abs(at[exact] - whole).max() > 1e-5:
            return sizes
        terms = values[exact] * whole
        most = np.abs(np.bincount(rows[exact], terms, self.size))
        most[most <= 1e-14 * np.bincount(rows[exact], np.abs(terms), self.size)] = 0.0
        others = np.maximum(np.abs(values * at), np.minimum(np.abs(values), 1.0))
        np.maximum.at(most, rows[~exact], others[~exact])
        # Cuts are made at half the tolerance, which leaves some room.
        return np.minimum(sizes, 1.5 * np.where(most > 0, most, self._floor))

    def least(self, x: Floats, tolerance: float) -> tuple[float, Floats] | None:
        """The least eigenvalue at `x` and its vector as a column, if it is below ``-tolerance``."""
        if self._sparse:  # verification knows such an eigenvalue only to within 1 %
            values, vectors = definite.lowest(self._sparse_at(x), 0.98 * tolerance, 1)
            return (values[0], vectors) if len(values) else None
        values, vectors = np.linalg.eigh(self.at(x))
        return (values[0], vectors[:, :1]) if values[0] < -tolerance else None

    def falling(self, ray: Floats, limit: int) -> Floats | None:
        """Up to `limit` columns v for which ``v'Fv`` falls along `ray`; None if there are none."""
        rate = self._sparse_at(ray, 0.0) if self._sparse else self.at(ray, constant=0.0)
        # Against its own diagonal, so that no row's curvature hides behind another's size.
        floor = 1e-12 * abs(rate).max() or 1.0
        scale = 1 / np.sqrt(np.maximum(np.abs(rate.diagonal()), floor))[:, None]
        if self._sparse:
            units = sp.diags(scale[:, 0])
            if definite.is_above(sp.csr_array(units @ rate @ units), -1e-9):
                return None
            # No column comes back if the fall is too slight for a cut.
            return definite.lowest(sp.csr_array(rate / abs(rate).max()), 1e-12, limit)[1]
        if np.linalg.eigvalsh(scale * rate * scale.T)[0] >= -1e-9:
            return None
        values, vectors = np.linalg.eigh(rate)
        return vectors[:, : max(1, min(limit, int((values < 0).sum())))]


def timed(context: Context, blocks: Iterable[T]) -> Iterator[T]:
    """The blocks, with a look at the clock before each but the first."""
    for count, block in enumerate(blocks):
        if count:
            context.remaining()
        yield block


class Separator(Extension):
    """Rejects an integer point by eigenvector cuts, and by the certificate of the SDP at its integers.

    That SDP also yields the best point with those integers. It is solved once for each assignment, and only
    if `relaxation` is set. The last word is with the blocks that the working ones have `replaced`, and
    `restore` takes a point from these to those.
    """

    def __init__(
        self,
        context: Context,
        blocks: list[PsdBlock],
        cones: Cones | None,
        replaced: Sequence[PsdBlock] = (),
        restore: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self.context, self.cones, self.options = context, cones, context.options.variant(Options)
        self.matrices = [BlockMatrix(block, context.plan.model.integer) for block in timed(context, blocks)]
        self._stated = [BlockMatrix(block, context.plan.model.integer) for block in timed(context, replaced)]
        self._restore = restore
        self.relaxation: Relaxation | None = None
        self.box = context.plan.model.lb, context.plan.model.ub
        self._seen: set[bytes] = set()
        self._rounds, self._last_node = 0, b""

    def forget(self) -> None:
        """Get ready for a new search, which has none of the last one's cuts."""
        self._seen, self._rounds, self._last_node = set(), 0, b""

    def violated(self, x: Floats) -> list[Rows]:
        """Cuts that separate x; none if it satisfies every block and cone."""
        cuts = self._eigenvector_cuts(self.matrices, x, TOLERANCE / 2)
        cuts += self.cones.separate(x, TOLERANCE / 2) if self.cones else []
        if not cuts and self._stated:
            cuts = self._eigenvector_cuts(self._stated, x, TOLERANCE / 2)
            if cuts:
                self.context.offer(self._restore(x))
        return cuts

    def _eigenvector_cuts(self, matrices: list[BlockMatrix], x: Floats, tolerance: float) -> list[Rows]:
        limit = self.options.cuts_per_round
        batches = [eigenvector_cuts(matrix, x, tolerance, limit) for matrix in timed(self.context, matrices)]
        batches = [batch for batch in batches if len(batch)]
        return [Rows.stack(batches)] if batches else []

    def lazy(self, node: Node) -> list[Rows]:
        cuts = self.violated(node.x)
        if cuts and self.relaxation is not None:
            conic = self.relaxation.conic
            x = node.x[: len(conic.c)]
            key = (x[conic.integer] + 0.0).tobytes()
            if key not in self._seen:
                self._seen.add(key)
                lb, ub = (np.where(conic.integer, x, bounds) for bounds in self.box)
                solution = self.relaxation.solve(lb, ub)
                self.relaxation.offer(solution)
                cuts.append(self.certificate(self.relaxation, solution))
        return [self.tightened(rows) for rows in cuts]

    def user_cuts(self, node: Node) -> list[Rows]:
        """A few rounds at the root and one at each other node: more only swell the LP.

        A solver that shows no nodes limits the rounds itself. Cones are left out, since their cuts at
        integer points approximate them well enough.
        """
        if node.depth is not None:
            here = node.lb.tobytes() + node.ub.tobytes() if node.depth else b""
            self._rounds, self._last_node = self._rounds + 1 if here == self._last_node else 1, here
            if self._rounds > (1 if node.depth else _ROOT_ROUNDS):
                return []
        return [self.tightened(rows) for rows in self._eigenvector_cuts(self.matrices, node.x, _DEEP)]

    def tightened(self, rows: Rows) -> Rows:
        """The cuts ``a'x >= b`` with smaller coefficients for integers, where one step would satisfy them.

        If the left side falls short of b by at most d over the box, a step of an integer variable from its
        worst bound needs to count for no more than d.
        """
        model, j = self.context.plan.model, rows.indices
        worst = np.where(rows.values > 0, model.lb[j], model.ub[j])
        terms = rows.values * worst
        short = rows.lb - rows.reduce(np.add, terms) + 1e-12 * rows.reduce(np.add, np.abs(terms))
        reach = np.repeat(np.maximum(short, 1e-4 * rows.largest()), rows.lengths)
        excess = np.where(model.integer[j], rows.values - np.clip(rows.values, -reach, reach), 0.0)
        if not excess.any():
            return rows
        lb = rows.lb - rows.reduce(np.add, excess * np.where(excess != 0, worst, 0.0))
        return Rows(rows.indptr, j, rows.values - excess, lb, rows.ub, kind=rows.kind)

    def unbounded(self, node: Node) -> Cuts | bool:
        assert node.ray is not None
        return self.against(node.ray)

    def against(self, ray: Floats) -> Rows | bool | None:
        """Cuts that exclude a ray; True if the linear part of each matrix is PSD there, so none exists."""
        cuts = self.cones.separate(ray, 1e-9, constant=0.0) if self.cones else []
        for matrices in (self.matrices, self._stated):
            for matrix in timed(self.context, [] if cuts and matrices is self._stated else matrices):
                vectors = matrix.falling(ray, self.options.cuts_per_round)
                if vectors is not None:
                    cuts.append(matrix.cuts(vectors))
        if not cuts:
            return True
        rows = Rows.stack(cuts)
        steep = rows.activity(ray) < -1e-6 * rows.largest()
        return rows.select(steep) if steep.any() else None

    def certificate(self, relaxation: Relaxation, solution: Solution) -> Rows:
        """One cut for each eigenvector of the solution's dual matrices."""
        factors, batches, first = relaxation.directions(solution), [], 0
        if factors is None:
            return Rows.empty()
        for matrix in self.matrices:
            vectors = factors[first : first + matrix.size]
            first += matrix.size
            if vectors.any():
                batches.append(matrix.cuts(vectors[:, vectors.any(axis=0)], "certificate"))
        if self.cones:
            top, bottom = factors[first::2, 0], factors[first + 1 :: 2, 0]
            terms = np.flatnonzero((1e-4 * np.abs(bottom) < np.abs(top)) & (np.abs(top) < 2 * np.abs(bottom)))
            batches.append(self.cones.tangents(terms, -top[terms] / bottom[terms], "certificate"))
        rows = Rows.stack(batches)
        rows = rows.select(rows.lengths > 0)
        return rows.scaled(1 / rows.largest())

    def wants(self, event: str) -> bool:
        if event == "user_cuts":
            return self.options.fractional_cuts and bool(self.matrices)
        return super().wants(event)
