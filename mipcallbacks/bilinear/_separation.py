"""The cuts that hold a `Lifting` to its products."""

from __future__ import annotations

import numpy as np

from ..cuts import mccormick, odd_cycle
from ..extend import Bools, Floats, Ints, Rows
from ._cones import Cones
from ._lifting import ABOVE, BELOW, Lifting
from ._strengthening import ProductMatrices, RowProducts

#: The convex squares start with about this many gradient cuts in all, and each with three to seven.
_FIRST_GRADIENTS = 200


class Separator:
    """McCormick rows for the sides in use, gradient cuts, and whichever stronger families are given."""

    def __init__(
        self,
        lifting: Lifting,
        cones: Cones | None = None,
        rlt: RowProducts | None = None,
        matrices: ProductMatrices | None = None,
        cycles: Ints | None = None,
    ) -> None:
        #: The products on which odd cycles are sought.
        self._cycles = cycles
        self.lifting, self.cones, self.rlt, self.matrices = lifting, cones, rlt, matrices
        products, n = lifting.products, len(lifting.c)
        _, i, j = products.T
        below, above = (lifting.uses & BELOW) > 0, (lifting.uses & ABOVE) > 0
        self.squares = products[(i == j) & below]
        self._integral = lifting.integer[self.squares[:, 1]]
        self._needed = (lifting.needs & BELOW)[(i == j) & below] > 0
        self._centres = np.zeros(len(self.squares))
        # The corners of each box, as positions in (lb, ub). A square keeps only its secant.
        kept = np.concatenate([below & (i != j), below & (i != j), above, above & (i != j)])
        self._planes = np.tile(products, (4, 1))[kept]
        self._a = np.concatenate([i, i + n, i, i + n])[kept]
        self._b = np.concatenate([j, j + n, j + n, j])[kept]
        self._below = (np.arange(len(kept)) < 2 * len(products))[kept]
        self._sign = np.where(self._below, 1.0, -1.0)
        self._relied_on = (np.tile(lifting.needs, 4)[kept] & np.where(self._below, BELOW, ABOVE)) > 0

    def _corners(self, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
        box = np.concatenate([lb, ub])
        a, b = box[self._a], box[self._b]
        far_a, far_b = np.abs(a) >= mccormick.FAR, np.abs(b) >= mccormick.FAR
        if far_a.any() or far_b.any():
            fixed = lb == ub
            a[far_a] = np.where(fixed[self._planes[far_a, 2]], 0.0, np.nan)
            b[far_b] = np.where(fixed[self._planes[far_b, 1]], 0.0, np.nan)
        return a, b

    def _rows(self, which: Bools | Ints, a: Floats, b: Floats, local: bool) -> Rows:
        return mccormick.planes(self._planes[which], a[which], b[which], self._below[which], local=local)

    def envelope(self, lb: Floats, ub: Floats, moved: Bools | None = None) -> Rows:
        """The needed McCormick rows of a box; or, as local rows, those at the `moved` entries of (lb, ub).

        Sides that serve only the stronger families are left to `corner_cuts`.
        """
        a, b = self._corners(lb, ub)
        which = self._relied_on & ~np.isnan(a + b)
        if moved is not None:
            which &= moved[self._a] | moved[self._b]
        return self._rows(which, a, b, moved is not None)

    def corner_cuts(self, x: Floats, lb: Floats, ub: Floats, tolerance: float, share: float = 0.0) -> Rows:
        """The local McCormick rows that `x` violates by the tolerance and a `share` of the error."""
        a, b = self._corners(lb, ub)
        z, p, q = x[self._planes.T]
        error = self._sign * (p * q - z)
        violation = error - self._sign * (p - a) * (q - b)
        which = np.flatnonzero(violation > tolerance + 1e-9 * np.abs(z) + share * np.abs(error))
        return self._rows(which, a, b, True) if len(which) else Rows.empty()

    def gradients(self, which: Bools | Ints, at: Floats) -> Rows:
        """Gradient cuts of some `squares`. That of an integer is the chord between two neighbours."""
        integral = self._integral[which]
        a = np.where(integral, np.floor(at), at * (np.abs(at) > 1e-7))
        rows = mccormick.planes(self.squares[which], a, a + integral, np.ones(len(a), dtype=bool))
        rows.kind = "gradient"
        return rows

    def first_gradients(self, lb: Floats, ub: Floats) -> Rows:
        """Gradient cuts spread over the range of each square's variable."""
        low, high = lb[self.squares[:, 1]], ub[self.squares[:, 1]]
        low = np.where(low > -1e5, low, np.minimum(high - 2, -1))
        high = np.maximum(np.where(high < 1e5, high, np.maximum(low + 2, 1)) - self._integral, low)
        counts = np.where(self._needed, np.clip(_FIRST_GRADIENTS // max(len(low), 1), 3, 7), 3)
        counts = np.where(self._integral, np.minimum(counts, high - low + 1), counts).astype(np.int64)
        counts[low == high] = 1
        counts[np.maximum(-low, high) > mccormick.FAR] = 0
        which = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
        at = low[which] + (high - low)[which] * place / np.maximum(counts - 1, 1)[which]
        return self.gradients(which, np.where(self._integral[which], np.round(at), at))

    def centre(self, x: Floats) -> None:
        """Measure the relative errors of squares from the root's point `x`, so that offsets do not count."""
        self._centres = x[self.squares[:, 1]]

    def convex_cuts(self, x: Floats, tolerance: float, relative: float = 1e-9) -> list[Rows]:
        """The global cuts of squares and cones that `x` violates."""
        found = []
        if len(self.squares):
            t, y = x[self.squares[:, 0]], x[self.squares[:, 1]]
            part = self._integral * (y - np.floor(y))
            which = np.flatnonzero(
                y * y + part * (1 - part) - t > tolerance + relative * (y - self._centres) ** 2 + 1e-11 * t
            )
            if len(which):
                found.append(self.gradients(which, y[which]))
        if self.cones is not None:
            found.append(self.cones.cuts(x, relative))
        return [rows for rows in found if len(rows)]

    def strong_cuts(self, x: Floats, lb: Floats, ub: Floats, *, local: bool) -> list[Rows]:
        """Violated RLT rows, eigenvector cuts and odd cycles."""
        found = [self.rlt.cuts(x, lb, ub, local=local)] if self.rlt else []
        found += self.matrices.cuts(x) if self.matrices else []
        if self._cycles is not None:
            most = max(len(self._cycles) // 4, 100)
            found.append(odd_cycle.separate(self._cycles, x, self.lifting.lb, self.lifting.ub, 1e-2, most))
        return [rows for rows in found if len(rows)]

    def against_ray(self, x: Floats, ray: Floats, farthest: float = 1e4) -> list[Rows]:
        """Global cuts of squares and cones that a ray from `x` must cross.

        No gradient is taken beyond `farthest`: steep rows make an LP's answers unreliable.
        """
        rise, step = ray[self.squares[:, 0]], ray[self.squares[:, 1]]
        which = np.flatnonzero(np.abs(step) > 1e-9)
        reach = np.maximum(2 * np.abs(rise[which] / step[which]), np.abs(x[self.squares[which, 1]])) + 1
        usable = reach < farthest
        found = [self.gradients(which[usable], (np.sign(step[which]) * np.ceil(reach))[usable])]
        if self.cones is not None:
            found.append(self.cones.cuts(ray, 1e-7, constant=0.0))
        return [rows for rows in found if len(rows)]
