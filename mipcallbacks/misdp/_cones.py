"""Second-order cones, split into one 2 x 2 block for each term of the norm.

``||t|| <= h`` holds exactly when there are s with ``sum(s) <= h`` and every ``[[h, t_i], [t_i, s_i]]``
positive semidefinite. A few cuts on each small block stand for exponentially many on the cone.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _arrays
from .._arrays import Floats, Ints
from .._parts import PsdBlock
from .._plan import Plan
from .._rows import Rows


class Cones:
    """Takes the cones out of a plan, and puts in the variables s and the rows that bound them."""

    def __init__(self, plan: Plan) -> None:
        cones, plan.model.cones = plan.model.cones, []
        self._leading = n = plan.model.num_variables
        sizes = np.array([len(cone.constant) for cone in cones])
        self._owner = np.repeat(np.arange(len(cones)), sizes - 1)
        count = len(self._owner)
        whole = sp.vstack([_arrays.widen(cone.matrix, n + count) for cone in cones], format="csr")
        constant = np.concatenate([cone.constant for cone in cones])
        # The constant is the last column, so that a row of these matrices is an affine expression.
        affine = sp.csr_array(sp.hstack([whole, sp.csr_array(constant[:, None])], format="csr"))
        first = np.cumsum(sizes) - sizes
        self._heads, self._tails = affine[first], affine[np.delete(np.arange(len(constant)), first)]
        self._width = n + count
        shape = (count, self._width + 1)
        self._shares = sp.csr_array((np.ones(count), (np.arange(count), n + np.arange(count))), shape=shape)
        self._sum = sp.csr_array((np.ones(count), (self._owner, np.arange(count))), (len(cones), count))
        plan.add_variables(count, self._lift)
        plan.add_rows(_nonnegative(self._heads - self._sum @ self._shares))

    def blocks(self) -> PsdBlock:
        """The 2 x 2 blocks along the diagonal of one matrix."""
        parts = [part.tocoo() for part in (self._heads[self._owner], self._tails, self._shares)]
        variables = np.concatenate([part.col for part in parts])
        return PsdBlock.of(
            2 * len(self._owner),
            np.where(variables == self._width, -1, variables),
            np.concatenate([2 * part.row + shift for part, shift in zip(parts, (0, 1, 1))]),
            np.concatenate([2 * part.row + shift for part, shift in zip(parts, (0, 0, 1))]),
            np.concatenate([part.data for part in parts]),
        )

    def first_rows(self) -> Rows:
        """Cuts that imply ``||t||_1 <= sqrt(len(t)) h``, which bounds t wherever h is bounded."""
        slope = 1 / np.sqrt(np.bincount(self._owner)[self._owner])
        every = np.arange(len(slope))
        return Rows.stack([self.tangents(every, slope), self.tangents(every, -slope)])

    def tangents(self, terms: Ints, slopes: Floats, kind: str = "cone") -> Rows:
        """The cuts ``s_i - 2 r t_i + r^2 h >= 0`` for the slopes r: a block times (-r, 1) on both sides."""
        heads, tails = self._heads[self._owner[terms]], self._tails[terms]
        rows = self._shares[terms] - sp.diags(2 * slopes) @ tails + sp.diags(slopes**2) @ heads
        return _nonnegative(rows, kind)

    def separate(self, x: Floats, tolerance: float, constant: float = 1.0) -> list[Rows]:
        """Cuts for the cones that the point x violates; or the direction x, with ``constant=0``.

        Besides the tangents, each gets ``u't <= h`` for the unit vector u along t, valid by Cauchy-Schwarz.
        That one is violated by as much as the cone, where the tangents share it out.
        """
        point = np.append(x[: self._width], constant)
        head, tail, norm = self._values(point)
        size = np.maximum(1.0, np.abs(head)) if constant else np.maximum(np.abs(head), norm)
        violated = norm - head > tolerance * size
        if not violated.any():
            return []
        slopes = tail / np.where(norm > 0, norm, 1.0)[self._owner]
        gradients = sp.csr_array(self._heads - self._sum @ sp.diags(slopes) @ self._tails)
        scale = 10 / size[violated] if constant else np.ones(int(violated.sum()))
        terms = np.flatnonzero(violated[self._owner] & (np.abs(slopes) > 1e-4))
        return [_nonnegative(gradients[violated]).scaled(scale), self.tangents(terms, slopes[terms])]

    def _values(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        tail = self._tails @ point
        return self._heads @ point, tail, np.sqrt(self._sum @ tail**2)

    def _lift(self, x: Floats) -> Floats:
        point = np.concatenate([x[: self._leading], np.zeros(len(self._owner)), [1.0]])
        head, tail, norm = self._values(point)
        reach = np.maximum(np.maximum(head, norm), 1e-100)
        return tail**2 / reach[self._owner]


def _nonnegative(affine: Any, kind: str = "cone") -> Rows:
    """The rows that keep affine expressions, whose constant is the last column, at or above zero."""
    affine = sp.csr_array(affine)
    affine.eliminate_zeros()
    return Rows.of(affine[:, :-1], lb=-affine[:, [-1]].toarray().ravel(), kind=kind)
