"""A block as the matrix that the handlers evaluate and cut."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..cuts.eigen import AffineMatrix
from ..extend import Bools, Floats, definite
from ..parts import PsdBlock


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
