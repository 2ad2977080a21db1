"""Measures a point against the user's model. It shares no code with the handlers, so it catches their faults.

Violations are scaled so that multiplying a constraint by a constant does not hide one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ._arrays import Floats
from ._parts import Follower, Linear, PsdBlock, Quadratic
from .model import Model


class Verifier:
    """Measures a point against a model as the user gave it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        A = model.A
        self._filled = np.flatnonzero(np.diff(A.indptr))
        self._row_floor = np.ones(model.num_rows)
        self._row_floor[self._filled] = np.minimum(self._row_maxima(np.abs(A.data)), 1)

    def _row_maxima(self, entries: Floats) -> Floats:
        return np.maximum.reduceat(entries, self.model.A.indptr[self._filled]) if len(entries) else entries

    def violations(self, x: Floats, *, scale_psd: bool = True) -> Iterator[tuple[str, float]]:
        """The largest violation of each kind of constraint, cheapest first."""
        model = self.model
        if not np.isfinite(x).all():
            yield "finite values", math.inf
            return
        outside = np.maximum(model.lb - x, x - model.ub) / np.maximum(np.abs(x), 1)
        yield "bounds", _most(np.where(model.semicontinuous, np.minimum(outside, np.abs(x)), outside))
        yield "integrality", _most(np.abs(x - np.round(x))[model.integer])
        if model.num_rows:
            activity, scale = model.A @ x, self._row_floor.copy()
            terms = self._row_maxima(np.abs(model.A.data * x[model.A.indices]))
            scale[self._filled] = np.maximum(scale[self._filled], terms)
            excess = np.maximum(model.row_lb - activity, activity - model.row_ub)
            yield "linear rows", _most(excess / np.maximum(scale, np.abs(activity)))
        if len(model.complementarities):
            smaller = x[model.complementarities].min(axis=1)
            yield "complementarities", _most(np.abs(smaller))
        if len(model.products):
            k, i, j = x[model.products].T
            yield "products", _most(np.abs(k - i * j) / np.maximum(np.abs(k), 1))
        for row in model.quadratic_rows:
            yield "quadratic rows", _row(x, row.linear, row.quadratic, row.lb, row.ub)
        for members in model.sos:
            yield "SOS", _sos(np.abs(x[members.indices]), members.kind)
        for rule in model.indicators:
            if round(x[rule.binary]) == rule.value:
                yield "indicators", _row(x, rule.linear, None, rule.lb, rule.ub)
        for cone in model.cones:
            entries = cone.matrix @ x[: cone.matrix.shape[1]] + cone.constant
            yield "cones", float(np.linalg.norm(entries[1:]) - entries[0]) / max(1, abs(entries[0]))
        for convex in model.convex_rows:
            value = float(convex.function(x[: convex.size].copy())[0])
            yield (
                "convex rows",
                math.inf if math.isnan(value) else (value - convex.ub) / max(1, abs(convex.ub)),
            )
        for block in model.psd_blocks:
            yield "PSD blocks", _psd(block, x, scale_psd)
        if model.follower is not None:
            yield "the follower's optimality", _regret(model, model.follower, x)


def _most(values: Floats) -> float:
    return float(values.max(initial=0))


def _row(x: Floats, linear: Linear, quadratic: Quadratic | None, lb: float, ub: float) -> float:
    coefficients, terms = linear.values, linear.values * x[linear.indices]
    if quadratic is not None:
        coefficients = np.append(coefficients, quadratic.values)
        terms = np.append(terms, quadratic.values * x[quadratic.first] * x[quadratic.second])
    activity = float(terms.sum())
    scale = max(min(1.0, _most(np.abs(coefficients))) or 1.0, _most(np.abs(terms)), abs(activity))
    return max(lb - activity, activity - ub) / scale


def _sos(sizes: Floats, kind: int) -> float:
    if len(sizes) <= kind:
        return 0.0
    first = int(np.convolve(sizes, np.ones(kind), "valid").argmax())
    return max(_most(sizes[:first]), _most(sizes[first + kind :]))


def _psd(block: PsdBlock, x: Floats, scaled: bool) -> float:
    size, terms = block.size, block.values * np.append(x, 1.0)[block.variables]
    lower = (
        np.bincount(block.rows * size + block.columns, terms, size * size).reshape(size, size).astype(float)
    )
    if scaled:
        on = block.rows == block.columns
        scale = np.zeros(size)
        np.maximum.at(
            scale, block.rows[on], np.maximum(np.abs(terms[on]), np.minimum(np.abs(block.values[on]), 1))
        )
        scale = np.sqrt(np.where(scale > 0, scale, 1))
        lower /= np.outer(scale, scale)
    eigenvalues = np.linalg.eigvalsh(lower)
    # Each entry may be off by the tolerance, which adds up to `size` times as much in an eigenvalue.
    if block.rank_one and size > 1:
        return float(max(-eigenvalues[0], eigenvalues[-2])) / size
    return float(-eigenvalues[0])


def _regret(model: Model, follower: Follower, x: Floats) -> float:
    """How much the follower could gain, relative to its costs, by re-solving its linearised problem.

    Its problem is convex, so a move within a box about its present choice shows any gain.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    own, gradient, sizes = follower.variables, follower.c.copy(), np.abs(follower.c)
    if follower.quadratic is not None:
        Q = 2 * follower.quadratic.matrix(len(x))[own]
        gradient, sizes = gradient + Q @ x, np.maximum(sizes, abs(Q) @ np.maximum(np.abs(x), 1))
    if not sizes.any():
        return 0.0
    gradient *= (1 if follower.sense == "min" else -1) / sizes.max()
    rows = sp.csr_array(model.A[follower.rows])
    activity, reach = rows @ x, np.maximum(np.abs(x[own]), 1)
    # The step from x; limits that x itself misses by a rounding error are widened to hold it.
    below = np.minimum(model.row_lb[follower.rows] - activity, 0)
    above = np.maximum(model.row_ub[follower.rows] - activity, 0)
    steps = rows[:, own].toarray()
    norms = np.abs(steps).max(axis=1, initial=0)
    norms[norms == 0] = 1
    limits = [LinearConstraint(steps / norms[:, None], below / norms, above / norms)] if len(norms) else []
    box = Bounds(np.clip(model.lb[own] - x[own], -reach, 0), np.clip(model.ub[own] - x[own], 0, reach))
    best = milp(gradient, constraints=limits, bounds=box)
    return math.inf if best.fun is None else -float(best.fun) / float((sizes / sizes.max()) @ reach)
