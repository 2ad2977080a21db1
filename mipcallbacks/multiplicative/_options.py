"""The options of the multiplicative solver."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from ..errors import OptionError

PROJECTIONS = ("vertices", "rectangles")
SEARCHES = ("auto", *PROJECTIONS, "tableau", "secants", "digits")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Variants of the methods for products. Pass them as ``solve(..., options=Options(...))``.

    Parameters
    ----------
    search
        For ``method="auto"`` and ``"callbacks"``. ``"vertices"`` and ``"rectangles"`` work in outcome space
        alone, and need a convex feasible set. ``"tableau"`` is for affine factors over linear rows and
        integers. ``"secants"`` branches on the outcomes in a callback.
        ``"digits"`` has the solver make those branches itself, on added 0-1 variables.
    vertex_limit
        The search by vertices hands over to rectangles once its polyhedron has more than this.
    reweighting
        Improve points by minimising the sum of the factors, weighted by their reciprocals.
    range_reduction
        Shrink the ranges of the outcomes and variables by the incumbent and reduced costs.
    algorithm
        For ``method="paper"``: 2 is its branch-and-cut algorithm, and 1 its cutting planes alone.
    cut_tolerance
        For ``method="paper"``: the depth below which a cut is not added, relative to each factor's least
        value. A smaller one is used if the gap needs it.
    share_cuts
        For ``method="paper"``: all rectangles see every cut. Otherwise each starts with none.
    trace
        Return a `TracedResult`, which records the search in outcome space.
    """

    search: str = "auto"
    vertex_limit: int = 1_000_000
    reweighting: bool = True
    range_reduction: bool = True
    algorithm: int = 2
    cut_tolerance: float = 1e-5
    share_cuts: bool = True
    trace: bool = False

    def __post_init__(self) -> None:
        tolerance, limit = self.cut_tolerance, self.vertex_limit
        checks = [
            ("search", self.search in SEARCHES, f"one of {', '.join(SEARCHES)}"),
            ("vertex_limit", isinstance(limit, numbers.Integral) and limit >= 0, "an integer of at least 0"),
            ("algorithm", self.algorithm in (1, 2), "1 or 2"),
            ("cut_tolerance", isinstance(tolerance, numbers.Real) and 0 < tolerance < math.inf, "positive"),
        ]
        for name in ("reweighting", "range_reduction", "share_cuts", "trace"):
            checks.append((name, isinstance(getattr(self, name), bool), "True or False"))
        for name, good, wanted in checks:
            if not good:
                raise OptionError(f"multiplicative.{name} must be {wanted}, not {getattr(self, name)!r}")
