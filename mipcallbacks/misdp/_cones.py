"""Second-order cones, split into one 2 x 2 block for each term of the norm.

``||t|| <= h`` holds exactly when there are s with ``sum(s) <= h`` and every ``[[h, t_i], [t_i, s_i]]``
positive semidefinite. A few cuts on each small block stand for exponentially many on the cone.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Plan, Rows
from ..parts import PsdBlock


class Cones:
    """Takes the cones out of a plan, and puts in the variables s and the rows that bound them."""

    def __init__(self, plan: Plan) -> None:
        cones, plan.model.cones = plan.model.cones, []
        self._leading = n = plan.model.num_variables
        sizes = np.array([len(cone.constant) for cone in cones])
        self._owner = np.repeat(np.arange(len(cones)), sizes - 1)
        count = len(self._owner)
        whole = Rows.stack([Rows.of(cone.matrix) for cone in cones]).matrix(n + count)
        constant = np.concatenate([cone.constant for cone in cones])
        # The constant is the last column, so that a row of these matrices is an affine expression.
        affine = sp.csr_array(sp.hstack([whole, sp.csr_array(constant[:, None])], format="csr"))
        first = np.cumsum(sizes) - sizes
        self._heads, self._tails = affine[first], affine[np.delete(np.arange(len(constant)), first)]
        self._width = n + count
        shape = (count, self._width + 1)
        self._shares = sp.csr_array((np.ones(count), (np.arange(count), n + np.arange(count))), shape=shape)
        every, own = np.arange(count), np.arange(len(cones))
        self._by_term = _Sums(
            [(self._shares, every), (self._tails, every), (self._heads[self._owner], every)]
        )
        self._by_cone = _Sums([(self._heads, own), (self._tails, self._owner)])
        plan.add_variables(count, self._lift)
        limits = _Sums([(self._heads, own), (self._shares, self._owner)])
        plan.add_rows(limits.nonnegative([np.ones(len(own)), -np.ones(count)], own))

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
        r = np.zeros(len(self._owner))
        r[terms] = slopes
        return self._by_term.nonnegative([np.ones(len(r)), -2 * r, r**2], terms, kind)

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
        gradients = self._by_cone.nonnegative([np.ones(len(head)), -slopes], np.flatnonzero(violated))
        scale = 10 / size[violated] if constant else np.ones(int(violated.sum()))
        terms = np.flatnonzero(violated[self._owner] & (np.abs(slopes) > 1e-4))
        return [Rows.stack([gradients.scaled(scale), self.tangents(terms, slopes[terms])])]

    def _values(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        head, tail = self._heads @ point, self._tails @ point
        return head, tail, np.sqrt(np.bincount(self._owner, tail**2, len(head)))

    def _lift(self, x: Floats) -> Floats:
        point = np.concatenate([x[: self._leading], np.zeros(len(self._owner)), [1.0]])
        head, tail, norm = self._values(point)
        reach = np.maximum(np.maximum(head, norm), 1e-100)
        return tail**2 / reach[self._owner]


class _Sums:
    """Weighted sums of affine expressions, on a pattern that is worked out once.

    Each part is a matrix of expressions, with the constant in its last column, and the sum that each joins.
    """

    def __init__(self, parts: list[tuple[Any, Ints]]) -> None:
        entries, self._width = [matrix.tocoo() for matrix, _ in parts], parts[0][0].shape[1]
        keys = [sums[part.row] * self._width + part.col for part, (_, sums) in zip(entries, parts)]
        places, self._place = np.unique(np.concatenate(keys), return_inverse=True)
        self._sum, self._column = np.divmod(places, self._width)
        self._entries, self._count = entries, len(parts[0][1])

    def nonnegative(self, weights: list[Floats], which: Ints, kind: str = "cone") -> Rows:
        """Rows that keep the sums `which` at or above zero, given a weight for each part's expressions."""
        terms = np.concatenate([weight[part.row] * part.data for weight, part in zip(weights, self._entries)])
        values = np.bincount(self._place, terms, len(self._sum)).astype(float)
        last = self._column == self._width - 1
        lb, kept = np.zeros(self._count), ~last & (values != 0)
        lb[self._sum[last]] = -values[last]
        indptr = np.searchsorted(self._sum[kept], np.arange(self._count + 1))
        rows = Rows(indptr, self._column[kept], values[kept], lb, np.full(self._count, np.inf), kind=kind)
        return rows.select(which)
