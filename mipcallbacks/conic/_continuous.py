"""The continuous problem within a box, solved by Clarabel.

Nothing that it says is believed. Its point is only offered, and its dual vector only chooses among cuts that
are valid anyway. The LP then proves the bound, or the infeasibility.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from ..cuts.cones import Cones, PowerCones
from ..cuts.eigen import AffineMatrix
from ..extend import Bools, Box, Context, Floats, Ints, Propagator, Rows, Stop
from ..parts import PsdBlock

#: Clarabel holds a dense matrix over all pairs of a block's entries. Beyond so many, blocks are left out.
_MOST_PAIRS = 3_000_000
#: A cone whose multipliers are this small beside the largest is slack.
_SLACK = 1e-7


class Answer(NamedTuple):
    """The best point, unless the box seems empty or the solve failed; and cuts that prove as much."""

    x: Floats | None
    cuts: Rows = Rows.empty()
    #: Their weighted sum, which shows violations that are too small to be seen one by one.
    total: Rows = Rows.empty()


class Continuous:
    """The plan's rows and PSD blocks as they are now, with the cones `pieces`."""

    def __init__(self, context: Context, pieces: Sequence[Cones]) -> None:
        self._context, self._pieces = context, pieces
        model = context.plan.model
        n = model.num_variables
        self.c, self.box, self._integer = (
            model.c.copy(),
            (model.lb.copy(), model.ub.copy()),
            model.integer.copy(),
        )
        #: Iterations times the factor's nonzeros: a measure of work that does not depend on the machine.
        self.work = 0
        self._rows = Rows.of(model.A.copy(), model.row_lb.copy(), model.row_ub.copy())
        self._propagator = Propagator(self._rows, np.zeros(n), model.products[:0], self._integer, exact=True)
        blocks = sorted(model.psd_blocks, key=lambda block: block.size)
        pairs = np.cumsum([(block.size * (block.size + 1) // 2) ** 2 for block in blocks])
        self._blocks = [_Block(block, n) for block, total in zip(blocks, pairs) if total <= _MOST_PAIRS]
        self._matrix = sp.csr_array(
            sp.vstack([sp.csr_array((0, n)), *(c.matrix for c in pieces), *(b.matrix for b in self._blocks)])
        )
        self._constant = np.concatenate(
            [np.zeros(0), *(c.constant for c in pieces), *(b.constant for b in self._blocks)]
        )
        self.matrices = [block.affine for block in self._blocks]
        self._pattern = abs(self._matrix)
        weights = (c.weights[0::3] if isinstance(c, PowerCones) else np.zeros(len(c)) for c in pieces)
        #: The first weight of each cone of three entries, or 0 for an exponential one.
        self._alphas = np.concatenate([np.zeros(0), *weights])

    def diagonals(self) -> Rows:
        """The rows that keep the blocks' diagonals nonnegative."""
        return Rows.stack([block.diagonal() for block in self._blocks])

    def tightened(self, lb: Floats, ub: Floats) -> Box | None:
        """The box that the rows leave of this one, if any."""
        return self._propagator.tighten(lb, ub)

    def solve(self, lb: Floats, ub: Floats, extra: Rows | None = None, c: Floats | None = None) -> Answer:
        """Solve within the box and `extra` rows, for the plan's objective or else for `c`."""
        box = self.tightened(lb, ub)
        if box is None:
            return Answer(None)
        free = box[0] < box[1]
        x = np.where(free, 0.0, box[0])
        if not free.any():
            return Answer(x)
        self._context.counts["conic solves"] += 1
        linear = self._linear(np.where(free, lb, x), np.where(free, ub, x), free, x, extra)
        constant = self._matrix @ x + self._constant
        pick, cones, equal, signed = self._arranged(constant, self._pattern @ free.astype(float) > 0)
        (A, b), (G, h) = linear
        matrix = sp.vstack(
            [A, equal @ self._matrix, G, signed @ self._matrix, pick @ self._matrix], format="csr"
        )
        right = np.concatenate([b, equal @ constant, h, signed @ constant, pick @ constant])
        zero, positive = len(b) + equal.shape[0], len(h) + signed.shape[0]
        cones = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(positive), *cones]
        solution = self._run(
            (self.c if c is None else c)[free], sp.csc_matrix(-matrix[:, free]), right, cones
        )
        if solution is None:
            return Answer(None)
        x[free] = solution.x
        z, status = pick.T @ np.array(solution.z)[zero + positive :], str(solution.status)
        if "DualInfeasible" in status or not (np.isfinite(z).all() and np.isfinite(x).all()):
            return Answer(None)
        if "PrimalInfeasible" in status:
            return Answer(None, *self._certificate(z, None))
        x = np.clip(x, lb, ub)
        return Answer(None if status == "NumericalError" else x, *self._certificate(z, x))

    def _linear(
        self, lb: Floats, ub: Floats, free: Bools, x: Floats, extra: Rows | None
    ) -> list[tuple[Any, Floats]]:
        """``A x + b = 0`` and ``G x + h >= 0`` in the free variables, without what the bounds imply."""
        rows = self._rows if extra is None else Rows.stack([self._rows, extra])
        used, open_ = rows.activity(x), rows.reduce(np.add, free[rows.indices].astype(float))
        with np.errstate(invalid="ignore"):
            ends = rows.values * lb[rows.indices], rows.values * ub[rows.indices]
            least, most = (rows.reduce(np.add, pick(*ends)) for pick in (np.minimum, np.maximum))
        equal = (open_ > 0) & (rows.lb == rows.ub)
        lower = (open_ > 0) & ~equal & (rows.lb > -math.inf) & ~(least >= rows.lb)
        upper = (open_ > 0) & ~equal & (rows.ub < math.inf) & ~(most <= rows.ub)
        below, above = np.flatnonzero(free & (lb > -math.inf)), np.flatnonzero(free & (ub < math.inf))
        bounded = np.append(below, above)
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], [lower.sum(), upper.sum(), len(below), len(above)])
        sides = [
            rows.select(lower),
            rows.select(upper),
            Rows.gather(bounded[:, None], np.ones((len(bounded), 1))),
        ]
        h = np.concatenate([(used - rows.lb)[lower], (rows.ub - used)[upper], -lb[below], ub[above]])
        G = Rows.stack(sides).scaled(signs)
        return [(rows.select(equal).matrix(len(x)), (used - rows.lb)[equal]), (G.matrix(len(x)), h)]

    def _arranged(self, constant: Floats, varies: Bools) -> tuple[Any, list[Any], Any, Any]:
        """The map from our entries to Clarabel's, and its cones; then the entries that are zero, and signed.

        A cone that the fixed variables confine to a face has no interior, so the face takes its place.
        """
        alphas, count = self._alphas, 3 * len(self._alphas)
        open_, exponential = varies[:count].reshape(-1, 3), alphas == 0
        nil = ~open_ & (np.abs(constant[:count].reshape(-1, 3)) <= 1e-14)
        flat = nil[:, 0] | nil[:, 1]
        zero, sign = np.zeros(open_.shape), np.zeros(open_.shape)
        zero[flat & exponential, 1], sign[flat & exponential] = 1, (1, 0, -1)
        zero[flat & ~exponential, 2], sign[flat & ~exponential] = 1, (1, 1, 0)
        kept = np.flatnonzero(open_.any(axis=1) & ~flat)
        kinds = np.where(exponential[kept], 0, np.where(alphas[kept] == 0.5, 1, 2))
        turns = _TURNS[kinds]
        cone, row, column = np.nonzero(turns)
        parts = [(turns[cone, row, column], 3 * cone + row, 3 * kept[cone] + column)]
        cones = [_cone(alpha) for alpha in alphas[kept].tolist()]
        at, first = 3 * len(kept), count
        for block in self._blocks:
            own = np.arange(len(block.constant))
            if varies[first + own].any():
                parts.append((np.ones(len(own)), at + own, first + own))
                cones.append(clarabel.PSDTriangleConeT(block.size))
                at += len(own)
            first += len(own)
        values, rows, columns = map(np.concatenate, zip(*parts))

        def picking(factors: Floats) -> Any:
            chosen = np.flatnonzero(factors * open_)
            return sp.csr_array(
                (factors.ravel()[chosen], chosen, np.arange(len(chosen) + 1)), (len(chosen), first)
            )

        return sp.csr_array((values, (rows, columns)), shape=(at, first)), cones, picking(zero), picking(sign)

    def _run(self, c: Floats, A: Any, b: Floats, cones: list[Any]) -> Any:
        context, settings = self._context, clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
        settings.chordal_decomposition_enable = False
        settings.direct_solve_method = "faer" if any(block.size > 15 for block in self._blocks) else "qdldl"

        def must_stop(_: Any) -> bool:
            try:
                context.remaining()
            except Stop:
                return True
            return False

        try:
            solver = clarabel.DefaultSolver(sp.csc_matrix((len(c), len(c))), c, A, b, cones, settings)
            solver.set_termination_callback(must_stop)
            solution = solver.solve()
            self.work += solution.iterations * solver.get_info().linsolver.nnzL
        except BaseException as error:  # a failure inside Clarabel is no Exception, and has no public class
            if type(error).__name__ != "PanicException":
                raise
            solution = None
        context.remaining()
        return solution

    def _certificate(self, z: Floats, x: Floats | None) -> tuple[Rows, Rows]:
        """A cut for each cone, and each eigenvector of a block, that has a part in z; and their sum."""
        least, batches, valid, first = _SLACK * np.abs(z).max(initial=0), [], [np.zeros(0)], 0
        for cones in self._pieces:
            own = z[first : first + 3 * len(cones)]
            own = own * (np.maximum.reduceat(np.abs(own), cones.starts) > least)[cones.owner]
            batches.append(cones.supporting(own, x))
            valid.append(cones.valid_dual(own))
            first += len(own)
        for block in self._blocks:
            factor = block.factor(z[first : first + len(block.constant)], least)
            rows = block.affine.cuts(factor)
            batches.append(rows.scaled(10 / np.maximum(rows.largest(), 1e-100)))
            valid.append(block.vector(factor @ factor.T))
            first += len(block.constant)
        weights = np.concatenate(valid)
        sums = self._matrix.T @ weights
        sums[np.abs(sums) <= 1e-13 * (self._pattern.T @ np.abs(weights))] = 0.0
        total = Rows.of(sums, -(self._constant @ weights), kind="certificate")
        rows = replace(Rows.stack(batches), kind="certificate")
        total = total.scaled(10 / np.clip(total.largest(), 1e-100, 1))
        return rows.select(rows.lengths > 0), total.select(total.lengths > 0)


#: From our entries to Clarabel's, for an exponential cone, a square root and any other power.
_TURNS = np.array([np.eye(3)[::-1], [[1, 1, 0], [1, -1, 0], [0, 0, 2]], np.eye(3)])


def _cone(alpha: float) -> Any:
    if alpha == 0:
        return clarabel.ExponentialConeT()
    return clarabel.SecondOrderConeT(3) if alpha == 0.5 else clarabel.PowerConeT(alpha)


class _Block:
    """A PSD block as the vector of its triangle, scaled so that inner products are the matrices'."""

    def __init__(self, block: PsdBlock, columns: int) -> None:
        self.size = size = block.size
        self.affine = AffineMatrix(size, block.variables, block.rows, block.columns, block.values)
        self._triangle: tuple[Ints, ...] = np.tril_indices(size)
        self._factors = np.where(self._triangle[0] == self._triangle[1], 1.0, math.sqrt(2))
        place, varying = block.rows * (block.rows + 1) // 2 + block.columns, block.variables >= 0
        values, count = block.values * self._factors[place], len(self._factors)
        self.matrix = sp.csr_array(
            (values[varying], (place[varying], block.variables[varying])), (count, columns)
        )
        self.constant = np.bincount(place[~varying], values[~varying], count).astype(float)

    def diagonal(self) -> Rows:
        rows = Rows.of(self.matrix, -self.constant)
        return rows.select((self._factors == 1) & (rows.lengths > 0))

    def vector(self, matrix: Floats) -> Floats:
        return matrix[self._triangle] * self._factors  # type: ignore[no-any-return]

    def factor(self, z: Floats, least: float) -> Floats:
        """Orthogonal columns V for which ``V V'`` is the matrix of z, without what is negligible."""
        dual = np.zeros((self.size, self.size))
        dual[self._triangle] = z / self._factors
        values, vectors = np.linalg.eigh(dual)
        kept = values > max(least, 1e-6 * values[-1])
        vectors[np.abs(vectors) < 1e-6] = 0.0
        return vectors[:, kept] * np.sqrt(values[kept])  # type: ignore[no-any-return]
