"""One factor of a multiplicative objective."""

from __future__ import annotations

from dataclasses import dataclass

from ._arrays import Floats
from ._parts import Linear, Oracle, Quadratic


@dataclass(frozen=True, eq=False)
class Factor:
    """``f(x) ** exponent``, where f is the oracle, or else ``quadratic(x) + linear(x) + constant``."""

    linear: Linear
    constant: float = 0.0
    quadratic: Quadratic | None = None
    oracle: Oracle | None = None
    exponent: float = 1.0

    def __call__(self, x: Floats) -> float:
        """The factor's value, exponent included, at a point in the user's variables."""
        if self.oracle is not None:
            base = float(self.oracle(x)[0])
        else:
            base = self.linear(x) + self.constant + (self.quadratic(x) if self.quadratic else 0.0)
        return max(base, 0.0) ** self.exponent
