"""Free variables that equations define, such as the entries of a matrix that is stated apart from its use."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extend import Bools, Context, Floats, Ints, Rows
from ..model import Model
from ..parts import PsdBlock
from ._conic import joined

#: A sum this small beside its terms is rounding noise.
_NOISE = 1e-13
#: A pivot is at least this share of the largest coefficient of a continuous variable in its row.
_PIVOT = 1e-3
#: Substitution may bring the nonzeros to this many times their number, plus that many.
_GROWTH, _ROOM = 4, 100_000
_ROUNDS = 12


class Definitions:
    """Writes the `defined` variables in terms of the others. All variables keep their positions.

    The variables of cones stay, since longer cuts would cost more than they save.
    """

    def __init__(self, context: Context, model: Model) -> None:
        self._size = n = model.num_variables
        self.defined: Bools = np.zeros(n, dtype=bool)
        #: Takes a point, with a 1 appended, to the one that obeys the definitions.
        self._map = sp.csr_array(sp.identity(n + 1))
        free = ~model.integer & (model.lb == -np.inf) & (model.ub == np.inf)
        for cone in model.cones:
            free[cone.matrix.indices] = False
        if not (model.psd_blocks and model.num_rows and free.any()):
            return
        rows = joined(Rows.of(model.A, model.row_lb, model.row_ub), n)
        rows = rows.select(rows.lb == rows.ub)
        equations = sp.csr_array(sp.hstack([rows.matrix(n), sp.csr_array(-rows.lb[:, None])], format="csr"))
        in_blocks = sum(np.bincount(b.variables % (n + 1), minlength=n + 1) for b in model.psd_blocks)
        uses = in_blocks + np.bincount(model.A.indices, minlength=n + 1)
        most = _GROWTH * uses.sum() + _ROOM
        for _ in range(_ROUNDS):
            context.remaining()
            step, pivots = _step(
                equations, np.append(free, False), np.append(~model.integer, False), in_blocks
            )
            mapping = _product(self._map, step)
            if not len(pivots) or uses @ np.diff(mapping.indptr) > most:
                break
            self._map, self.defined[pivots] = mapping, True
            equations = _product(equations, step)
            in_blocks = (step != 0).T @ in_blocks
            context.counts["substitutions"] += len(pivots)

    def block(self, block: PsdBlock) -> PsdBlock:
        """`block` without defined variables; itself if it has none."""
        if not (self.defined.any() and np.append(self.defined, False)[block.variables].any()):
            return block
        n = self._size
        places, place = np.unique(block.rows * block.size + block.columns, return_inverse=True)
        entries = sp.csr_array((block.values, (place, block.variables % (n + 1))), (len(places), n + 1))
        new = _product(entries, self._map).tocoo()
        rows, columns = np.divmod(places[new.row], block.size)
        return PsdBlock.of(
            block.size, np.where(new.col == n, -1, new.col), rows, columns, new.data, block.rank_one
        )

    def linear(self, model: Model) -> Model:
        """The objective, rows and bounds of `model`, which may have grown, without the defined variables."""
        if not self.defined.any():
            return model
        n, both = self._size, sp.csr_array(sp.vstack([model.A, sp.csr_array(model.c[None])], format="csr"))
        new = _product(both[:, :n], self._map[:n])
        both, shift = sp.csr_array(sp.hstack([new[:, :n], both[:, n:]])), new[:, [n]].toarray().ravel()
        # A definition has become 0 = 0, up to rounding.
        lower, upper = (_difference(limits, shift[:-1]) for limits in (model.row_lb, model.row_ub))
        kept = np.flatnonzero((np.diff(both.indptr)[:-1] > 0) | (lower > 1e-6) | (upper < -1e-6))
        result = Model(
            both[[-1]].toarray(), both[kept], lower[kept], upper[kept], model.lb, model.ub, model.integer
        )
        result.offset = model.offset + float(shift[-1])
        return result

    def restore(self, x: Floats, constant: float = 1.0) -> Floats:
        """The point `x` with values for the defined variables; or the direction, with ``constant=0``."""
        if not self.defined.any():
            return x
        return np.append((self._map @ np.append(x[: self._size], constant))[:-1], x[self._size :])


def _difference(a: Floats, b: Floats) -> Floats:
    return np.where(np.abs(a - b) <= _NOISE * np.abs(b), 0.0, a - b)


def _product(left: Any, right: Any) -> sp.csr_array:
    """The product of two sparse matrices, without the entries that cancel."""
    product = sp.csr_array(left @ right)
    return sp.csr_array(product.multiply(abs(product) > _NOISE * (abs(left) @ abs(right))))


def _step(
    equations: sp.csr_array, free: Bools, continuous: Bools, in_blocks: Any
) -> tuple[sp.csr_array, Ints]:
    """A map that solves some of the equations, each for a variable that none of the others has; and those.

    An equation among many entries of a matrix, such as its trace, defines none of them.
    """
    width = equations.shape[1]
    holders = np.bincount(equations.indices, minlength=width)
    seen, solved = np.zeros((2, width), dtype=bool)
    parts = []
    for row in np.argsort(np.diff(equations.indptr), kind="stable").tolist():
        span = slice(equations.indptr[row], equations.indptr[row + 1])
        j, values = equations.indices[span], equations.data[span]
        fit = free[j]
        if not fit.any() or solved[j].any():
            continue
        if continuous[j].sum() > 2:
            alone = fit & (holders[j] == 1)
            fit = alone if alone.sum() == 1 else fit & (in_blocks[j] == 0)
        fit &= ~seen[j] & (np.abs(values) >= _PIVOT * np.abs(values[continuous[j]]).max())
        if fit.any():
            k = np.flatnonzero(fit)[(2 * holders[j[fit]] + (in_blocks[j[fit]] > 0)).argmin()]
            seen[j], solved[j[k]] = True, True
            parts.append((np.full(len(j) - 1, j[k]), np.delete(j, k), -np.delete(values, k) / values[k]))
    others = np.flatnonzero(~solved)
    rows, columns, data = map(np.concatenate, zip(*parts, (others, others, np.ones(len(others)))))
    return sp.csr_array((data, (rows, columns)), shape=(width, width)), np.flatnonzero(solved)
