"""Bounds that hold whatever the interior-point method returns.

For any z in the cone and any feasible y, ``z'(A y + constant) >= 0``. So with ``r = c - A'z``,

    c'y >= -z'constant + r'y >= -z'constant + (the least r'y over the box).

Nothing here needs z to be optimal or even dual feasible. With c = 0, a positive bound proves infeasibility.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..extend import Floats, Ints
from ._interior import Iterate, coupled
from ._subproblem import Subproblem

#: Where a variable has no bound, its reduced cost must vanish to this share of the terms that it sums,
#: or to that share of the largest such sum. What is left is charged as if the variable had grown threefold.
_CANCELLED, _NEGLIGIBLE = 1e-8, 1e-9


class Certifier:
    """Turns multipliers of one subproblem into bounds."""

    def __init__(self, problem: Subproblem) -> None:
        self.problem = problem
        self._no_lower, self._no_upper = problem.lower == -np.inf, problem.upper == np.inf
        self._open = bool(self._no_lower.any() or self._no_upper.any())
        self._lower = np.where(self._no_lower, 0.0, problem.lower)
        self._upper = np.where(self._no_upper, 0.0, problem.upper)
        self._constant = problem.constant.copy()
        self._constant[problem.box] = 0.0

    @cached_property
    def _sizes(self) -> Floats:
        return abs(self.problem.At)

    def affine(self, z: Floats, c: Floats | float) -> tuple[Floats, Floats]:
        """``(level, r)`` with ``c'y >= level + r'y`` for feasible y. Linear in (z, c); z may have columns."""
        problem = self.problem
        level = -(self._constant @ z)
        bare = z.copy()
        bare[problem.box] = 0.0
        r = c - problem.At @ bare
        if problem.across is not None:
            # The equations' multipliers are the least-squares ones.
            normal = problem.across @ (problem.across.T @ (c - problem.At @ z))
            level, r = level + problem.origin @ normal, r - normal
        return level, r

    def least(self, r: Floats, y: Floats, allowed: Floats | float) -> Floats:
        """Each term of the least ``r'y`` over the box; variables run along the last axis."""
        terms = r * np.where(r > 0, self._lower, self._upper)
        if self._open:
            loose = np.where(r > 0, self._no_lower, self._no_upper)
            charge = np.where(np.abs(r) <= allowed, -3 * np.abs(r) * (1 + np.abs(y)), -np.inf)
            terms = np.where(loose, charge, terms)
        return terms

    def allowance(self, z: Floats, c: Floats | float) -> Floats | float:
        """The reduced costs that count as zero."""
        if not self._open:
            return 0.0
        terms = self._sizes @ np.abs(z) + np.abs(c)
        if self.problem.across is not None:
            terms = terms + np.abs(self.problem.across) @ (terms @ np.abs(self.problem.across))
        return _CANCELLED * terms + _NEGLIGIBLE * terms.max(initial=0)

    def best_bound(self, z: Floats, y: Floats) -> tuple[float, Floats]:
        """A lower bound on the objective, and the multipliers that prove it: z, in the cone, or a part.

        The point y only sizes the charge for rounding errors.
        """
        value = self._value(z, y, self.problem.c)
        if value == -math.inf and self._open:
            cleaned = self._cleaned(z)
            value = self._value(cleaned, y, self.problem.c)
            z = cleaned if value > -math.inf else z
        return self.problem.offset + value if math.isfinite(value) else -math.inf, z

    def refutation(self, z: Floats, y: Floats) -> Floats | None:
        """z or a part of it, if that proves that no point is feasible, not even within a small tolerance."""
        weight = float(z @ self.problem.identity - z[self.problem.box].sum())
        if self._value(z, y, 0.0) > 1e-8 * weight:
            return z
        if self._open and self.problem.constant @ z < 0:
            cleaned = self._cleaned(z)
            if self._value(cleaned, y, 0.0) > 1e-8 * weight:
                return cleaned
        return None

    def _value(self, z: Floats, y: Floats, c: Floats | float) -> float:
        level, r = self.affine(z, c)
        terms = self.least(r, y, self.allowance(z, c))
        size = np.abs(terms).sum() + np.abs(self._constant) @ np.abs(z)
        # A charge that matters is no rounding error: the variable may be on its way to infinity.
        if self._open and -terms[np.where(r > 0, self._no_lower, self._no_upper)].sum() > 1e-4 * size + 1e-9:
            return -math.inf
        return float(level + terms.sum() - 1e-14 * size)

    def _cleaned(self, z: Floats) -> Floats:
        """z with its negligible multipliers, rows and columns set to zero, which keeps it in the cone.

        An interior point never gets there by itself, and a variable without bounds may need it exactly.
        """
        z, k = z.copy(), self.problem.scalars
        small = 1e-8 * float((z * self.problem.identity).max(initial=0))
        z[:k][z[:k] < small] = 0.0
        for Z in self.problem.blocks(z):
            kept = np.diagonal(Z, axis1=1, axis2=2) >= small
            Z *= kept[:, :, None] & kept[:, None, :]
        return z

    def reduced_cost_box(self, z: Floats, y: Floats, cutoff: float) -> tuple[Floats, Floats]:
        """The bounds of the free variables within which the bound from z stays below `cutoff`."""
        problem = self.problem
        level, r = self.affine(z, problem.c)
        room = cutoff - problem.offset - level - self.least(r, y, self.allowance(z, problem.c)).sum()
        reach = max(room, 0.0) * (1 + 1e-9) / np.maximum(np.abs(r), 1e-100)
        lower = np.where(
            r < 0,
            np.fmax(problem.lower, np.where(self._no_upper, -np.inf, self._upper - reach)),
            problem.lower,
        )
        upper = np.where(
            r > 0,
            np.fmin(problem.upper, np.where(self._no_lower, np.inf, self._lower + reach)),
            problem.upper,
        )
        return lower, upper

    def probe(self, at: Iterate, which: Ints, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """Bounds on the objective if ``y[which] <= down``, and if ``y[which] >= up``, without a solve.

        The Newton system gives a change of z that alters the reduced cost of one variable alone. Going
        along it as far as the cone allows makes that variable's new bound count for as much as it can.
        """
        problem, count = self.problem, len(which)
        assert at.solve is not None
        units = np.zeros((len(problem.c), count))
        units[which, np.arange(count)] = 1.0
        inverse = np.concatenate([1 / at.s[: problem.scalars], *(f.inverse.ravel() for f in at.factors)])
        moves = coupled(problem, at.z, np.ascontiguousarray((problem.A @ at.solve(units)).T), inverse)
        relative = moves[:, : problem.box.start] / at.z[: problem.box.start]
        low, high = relative.min(axis=1, initial=0), relative.max(axis=1, initial=0)
        for root, (span, shape) in zip(at.Z_roots, problem.shapes):
            values = np.linalg.eigvalsh(root @ moves[:, span].reshape(-1, *shape) @ root.swapaxes(1, 2))
            low, high = np.minimum(low, values.min(axis=(1, 2))), np.maximum(high, values.max(axis=(1, 2)))
        floor = np.maximum(1e-6 * (high - low), 1e-12)
        level, r = self.affine(at.z, problem.c)
        slope, rates = self.affine(moves.T, 0.0)
        allowed, own = self.allowance(at.z, problem.c), (slice(None), np.arange(count), which)
        bounds = []
        for farthest, lower, upper in (
            (1 / np.maximum(-low, floor), problem.lower[which], down),
            (-1 / np.maximum(high, floor), up, problem.upper[which]),
        ):
            t = np.array([0.999, 0.4, 0.1, 0.01, 0.0])[:, None] * farthest
            costs = r + t[:, :, None] * rates.T
            terms = self.least(costs, at.y, allowed)
            terms[own] = costs[own] * np.where(costs[own] > 0, lower, upper)
            noise = 1e-12 * (np.abs(terms).sum(axis=2) + np.abs(t * slope))
            values = problem.offset + level + t * slope + terms.sum(axis=2) - noise
            bounds.append(np.where(np.isnan(values), -np.inf, values).max(axis=0))
        return bounds[0], bounds[1]
