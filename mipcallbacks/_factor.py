"""One factor of a multiplicative objective."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ._arrays import Floats
from ._parts import Linear, Oracle, Quadratic


@dataclass(frozen=True, eq=False)
class Factor:
    """``(f(x) / denominator(x)) ** exponent``, where the denominator is optional and affine.

    f is ``oracle(x[:size])``, or else ``quadratic(x) + linear(x) + constant``.
    """

    linear: Linear
    constant: float = 0.0
    quadratic: Quadratic | None = None
    oracle: Oracle | None = None
    exponent: float = 1.0
    denominator: Factor | None = None
    size: int | None = None
    name: str | None = None

    def __call__(self, x: Floats) -> float:
        """The factor's value, exponent included, at a point in the user's variables; inf if not positive."""
        if self.oracle is not None:
            base = float(self.oracle(x[: self.size].copy())[0])
        else:
            base = self.linear(x) + self.constant + (self.quadratic(x) if self.quadratic else 0.0)
        below = self.denominator(x) if self.denominator else 1.0
        try:
            return float((base / below) ** self.exponent) if base > 0 and below < math.inf else math.inf
        except OverflowError:
            return math.inf
