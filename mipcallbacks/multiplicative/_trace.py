"""A record of the search in outcome space, for drawing it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from ..extend import Floats
from ..result import Result


@dataclass(frozen=True, eq=False)
class Trace:
    """What the search did in outcome space, in order of time and in the factors' own units.

    There is one outcome for each factor, before its exponent. A `Ratio` has two: its numerator, and the
    reciprocal of its denominator.

    Attributes
    ----------
    points
        Shape (k, p): outcomes of the points that the subproblems found.
    weights, levels
        Shapes (c, p) and (c,): the cuts ``weights @ y >= levels``. Each row of weights sums to 1.
    rectangles
        Shape (r, 2, p): the lower and the upper corner of each rectangle, the root's first. Branches that
        the solver makes by itself are not seen.
    """

    points: Floats
    weights: Floats
    levels: Floats
    rectangles: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TracedResult(Result):
    """A `Result` with a `trace`, returned under ``Options(trace=True)``."""

    trace: Trace


@dataclass
class Recorder:
    """Collects a `Trace`; does nothing unless `active`."""

    active: bool
    _points: list[Floats] = field(default_factory=list)
    _cuts: list[Floats] = field(default_factory=list)
    _rectangles: list[Floats] = field(default_factory=list)

    def point(self, y: Floats) -> None:
        if self.active:
            self._points.append(y)

    def cut(self, weights: Floats, level: float) -> None:
        if self.active:
            self._cuts.append(np.append(weights, level) / weights.sum())

    def rectangle(self, lb: Floats, ub: Floats) -> None:
        if self.active:
            self._rectangles.append(np.array([lb, ub]))

    def attach(self, result: Result, p: int) -> Result:
        """`result` with the trace of its `p` outcomes."""
        cuts, rectangles = np.reshape(self._cuts, (-1, p + 1)), np.reshape(self._rectangles, (-1, 2, p))
        trace = Trace(np.reshape(self._points, (-1, p)), cuts[:, :p], cuts[:, p], rectangles)
        return TracedResult(**{part.name: getattr(result, part.name) for part in fields(Result)}, trace=trace)
