"""Measures a point against the user's model. It shares no code with the handlers, so it catches their faults.

Violations are scaled so that multiplying a constraint by a constant does not hide one. Integers are exact, so
only terms with a continuous variable count towards a scale: a big-M forgives nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._data.arrays import Floats
from ..model import Model
from ..parts import Equivalence, General, Linear, Piecewise, Quadratic
from .verify_cones import ConeGauge
from .verify_follower import regret
from .verify_general import off_definition, off_graph
from .verify_psd import psd_violation

#: The share of a sum's terms that rounding may leave in it.
_ROUNDING = 1e-15
PSD = "a PSD block"


class Verifier:
    """Measures a point against a model as the user gave it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        A = model.A
        self._filled = np.flatnonzero(np.diff(A.indptr))
        self._loose = ~model.integer[A.indices]
        largest = self._by_row(np.maximum, np.abs(A.data) * self._loose)
        largest = np.where(largest > 0, largest, self._by_row(np.maximum, np.abs(A.data)))
        self._row_floor = np.where(largest > 0, np.minimum(largest, 1), 1)
        self._cones = ConeGauge(model) if model.exponential_cones or model.power_cones else None

    def _by_row(self, operation: np.ufunc, entries: Floats) -> Floats:
        result = np.zeros(self.model.num_rows)
        if len(entries):
            result[self._filled] = operation.reduceat(entries, self.model.A.indptr[self._filled])
        return result

    def violations(self, x: Floats, *, scale_psd: bool = True) -> Iterator[tuple[str, float]]:
        """Constraints and their violations, cheapest first; of bounds and linear rows only the worst."""
        model = self.model
        if not np.isfinite(x).all():
            yield "finite values", math.inf
            return
        outside = np.maximum(model.lb - x, x - model.ub) / np.where(model.integer, 1, np.maximum(abs(x), 1))
        if len(x):
            outside = np.where(model.semicontinuous, np.minimum(outside, np.abs(x)), outside)
            yield f"the bounds of {model.variable_name(int(outside.argmax()))}", _most(outside)
        yield "integrality", _most(np.abs(x - np.round(x))[model.integer])
        if model.num_rows:
            violations = self._linear_rows(x)
            worst = int(violations.argmax())
            yield f"row {model.row_names[worst] if model.row_names else worst}", _most(violations)
        if len(model.complementarities):
            smaller = x[model.complementarities].min(axis=1)
            yield "a complementarity", _most(np.abs(smaller))
        if len(model.products):
            k, i, j = x[model.products].T
            scale = np.where(model.integer[model.products].all(axis=1), 1, np.maximum(np.abs(k), 1))
            yield "a product", _most(np.abs(k - i * j) / scale)
        for n, row in enumerate(model.quadratic_rows):
            yield f"quadratic row {row.name or n}", self._row(x, row.linear, row.quadratic, row.lb, row.ub)
        for n, members in enumerate(model.sos):
            yield f"SOS {members.name or n}", _sos(np.abs(x[members.indices]), members.kind)
        for n, rule in enumerate(model.indicators):
            if round(x[rule.binary]) == rule.value:
                yield f"indicator {rule.name or n}", self._row(x, rule.linear, None, rule.lb, rule.ub)
        for n, part in enumerate(model.general):
            yield f"general constraint {part.name or n}", self._general(part, x)
        for n, cone in enumerate(model.cones):
            entries = cone.matrix @ x[: cone.matrix.shape[1]] + cone.constant
            excess = float(np.linalg.norm(entries[1:]) - entries[0])
            yield f"cone {cone.name or n}", excess / max(1, abs(entries[0]))
        if self._cones is not None:
            yield from self._cones.violations(x)
        for n, convex in enumerate(model.convex_rows):
            value = float(convex.function(x[: convex.size].copy())[0])
            yield (
                f"convex row {convex.name or n}",
                math.inf if math.isnan(value) else (value - convex.ub) / max(1, abs(convex.ub)),
            )
        for block in model.psd_blocks:
            yield PSD, psd_violation(block, x, model.integer, scale_psd)
        if model.follower is not None:
            yield "the follower's optimality", regret(model, model.follower, x)

    def _general(self, part: General | Piecewise | Equivalence, x: Floats) -> float:
        if isinstance(part, General):
            return off_definition(part, x, self.model.integer)
        if isinstance(part, Piecewise):
            return off_graph(part, x, self.model.integer)
        if round(x[part.binary]) == part.value:
            return 0.0 if part.converse_only else self._row(x, part.linear, None, part.lb, part.ub)
        below, above = part.failing_limits(self.model.integer)
        return min(self._row(x, part.linear, None, *side) for side in ((-math.inf, below), (above, math.inf)))

    def _linear_rows(self, x: Floats) -> Floats:
        model = self.model
        terms = model.A.data * x[model.A.indices]
        activity, loose, sizes = model.A @ x, terms * self._loose, np.abs(terms)
        excess = np.maximum(model.row_lb - activity, activity - model.row_ub)
        scale = np.maximum(self._by_row(np.maximum, np.abs(loose)), np.abs(self._by_row(np.add, loose)))
        return (excess - _ROUNDING * self._by_row(np.add, sizes)) / np.maximum(scale, self._row_floor)  # type: ignore[no-any-return]

    def _row(self, x: Floats, linear: Linear, quadratic: Quadratic | None, lb: float, ub: float) -> float:
        integer = self.model.integer
        values, terms, exact = linear.values, linear.values * x[linear.indices], integer[linear.indices]
        if quadratic is not None:
            values = np.append(values, quadratic.values)
            terms = np.append(terms, quadratic.values * x[quadratic.first] * x[quadratic.second])
            exact = np.append(exact, integer[quadratic.first] & integer[quadratic.second])
        activity, loose = float(terms.sum()), terms[~exact]
        floor = min(1.0, _most(np.abs(values[~exact])) or _most(np.abs(values))) or 1.0
        excess = max(lb - activity, activity - ub) - _ROUNDING * float(np.abs(terms).sum())
        return excess / max(floor, _most(np.abs(loose)), abs(float(loose.sum())))


def _most(values: Floats) -> float:
    return float(values.max(initial=0))


def _sos(sizes: Floats, kind: int) -> float:
    if len(sizes) <= kind:
        return 0.0
    first = int(np.convolve(sizes, np.ones(kind), "valid").argmax())
    return max(_most(sizes[:first]), _most(sizes[first + kind :]))
