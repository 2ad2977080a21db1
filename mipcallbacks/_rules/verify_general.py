"""Measures a point against the definition of a general constraint, whatever rows stood for it."""

from __future__ import annotations

import math

import numpy as np

from .._data.arrays import Bools, Floats
from ..extend import TOLERANCE
from ..parts import General, Piecewise


def off_definition(part: General, x: Floats, integer: Bools) -> float:
    """How far the result is from the function of its arguments."""
    result, values = float(x[part.result]), x[part.arguments].tolist()
    sizes, extra = list(map(abs, values)), [] if part.constant is None else [part.constant]
    match part.kind:
        case "and" | "or":
            return abs(result - (all if part.kind == "and" else any)(size > 0.5 for size in sizes))
        case "norm0":  # A value within the tolerance of 0 may count either way.
            least, most = (sum(size > limit for size in sizes) for limit in (TOLERANCE, 0))
            return abs(result - min(max(round(result), least), most))
        case "min" | "max":
            value = (min if part.kind == "min" else max)(values + extra)
        case "norm2":
            value = math.hypot(*values)
        case "norm1":
            value = math.fsum(sizes)
        case _:
            value = max(sizes, default=0.0)
    exact = integer[part.result] and integer[part.arguments].all()
    return float(abs(result - value) / (1.0 if exact else max(1.0, abs(value))))


def off_graph(curve: Piecewise, point: Floats, integer: Bools) -> float:
    """How far the point is from the nearest piece of the function's graph."""
    x, y, xs, ys = point[curve.argument], point[curve.result], curve.xs, curve.ys
    loose_x, loose_y = abs(x) * (not integer[curve.argument]), abs(y) * (not integer[curve.result])
    run, rise = np.diff(xs), np.diff(ys)
    # Each piece starts from a point; a jump is the point alone. The two rays come last.
    slopes = np.append(np.divide(rise, run, out=np.zeros_like(run), where=run > 0), curve.outer_slopes)
    from_x, from_y = np.append(xs[:-1], xs[[0, -1]]), np.append(ys[:-1], ys[[0, -1]])
    nearest = np.clip(x, np.append(xs[:-1], [-math.inf, xs[-1]]), np.append(xs[1:], [xs[0], math.inf]))
    heights = from_y + slopes * (nearest - from_x)
    excess = np.abs(y - heights) - 1e-15 * (np.abs(from_y) + np.abs(heights))
    across = np.abs(x - nearest) / max(1.0, loose_x)
    return float(np.maximum(across, excess / np.maximum(max(1.0, loose_y), np.abs(slopes) * loose_x)).min())
