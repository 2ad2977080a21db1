"""The pieces of a `Model` beyond its linear rows. Immutable, and sparse in the variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._data.arrays import Floats, Ints

__all__ = [
    "Cone",
    "ConvexRow",
    "Factor",
    "Follower",
    "Indicator",
    "Linear",
    "Oracle",
    "PsdBlock",
    "Quadratic",
    "QuadraticRow",
    "Sos",
]

#: ``x -> (value, gradient)``
Oracle = Callable[[Floats], tuple[float, Any]]


@dataclass(frozen=True, eq=False)
class Linear:
    """``sum_k values[k] * x[indices[k]]``, each variable at most once."""

    indices: Ints
    values: Floats

    @classmethod
    def of(cls, indices: Any, values: Any) -> Linear:
        """Sum repeated variables and drop zeros."""
        unique, where = np.unique(np.asarray(indices, dtype=np.int64), return_inverse=True)
        summed = np.bincount(where, np.asarray(values, dtype=float), len(unique)).astype(float)
        return cls(unique[summed != 0], summed[summed != 0])

    def __call__(self, x: Floats) -> float:
        return float(self.values @ x[self.indices])

    def dense(self, size: int) -> Floats:
        """The coefficients as a vector."""
        result = np.zeros(size)
        result[self.indices] = self.values
        return result


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``sum_k values[k] * x[first[k]] * x[second[k]]`` with first <= second, each pair at most once."""

    first: Ints
    second: Ints
    values: Floats

    @classmethod
    def of(cls, first: Any, second: Any, values: Any) -> Quadratic:
        """Order each pair, sum repeated pairs and drop zeros."""
        i, j = np.asarray(first, dtype=np.int64), np.asarray(second, dtype=np.int64)
        width = int(max(i.max(initial=0), j.max(initial=0))) + 1
        terms = Linear.of(np.minimum(i, j) * width + np.maximum(i, j), values)
        return cls(terms.indices // width, terms.indices % width, terms.values)

    def __call__(self, x: Floats) -> float:
        return float(self.values @ (x[self.first] * x[self.second]))

    def __neg__(self) -> Quadratic:
        return Quadratic(self.first, self.second, -self.values)

    def matrix(self, size: int) -> sp.csr_array:
        """The symmetric Q for which this is ``x'Qx``."""
        upper = sp.csr_array((self.values / 2, (self.first, self.second)), shape=(size, size))
        return sp.csr_array(upper + upper.T)


@dataclass(frozen=True, eq=False)
class QuadraticRow:
    """``lb <= quadratic(x) + linear(x) <= ub``."""

    quadratic: Quadratic
    linear: Linear
    lb: float
    ub: float
    name: str | None = None


@dataclass(frozen=True, eq=False)
class PsdBlock:
    """``F0 + sum_j x[j] F[j]`` is positive semidefinite, and of rank at most one if `rank_one`.

    Entry k puts ``values[k]`` at ``(rows[k], columns[k])``, with row >= column, and at its mirror image,
    in the matrix of ``variables[k]``; variable -1 is F0. No entry is repeated.
    """

    size: int
    variables: Ints
    rows: Ints
    columns: Ints
    values: Floats
    rank_one: bool = False
    name: str | None = None

    @classmethod
    def of(
        cls,
        size: int,
        variables: Any,
        rows: Any,
        columns: Any,
        values: Any,
        rank_one: bool = False,
        name: str | None = None,
    ) -> PsdBlock:
        """Move entries to the lower triangle, sum repeated ones and drop zeros."""
        j, r, c = (np.asarray(part, dtype=np.int64) for part in (variables, rows, columns))
        merged = Linear.of(((j + 1) * size + np.maximum(r, c)) * size + np.minimum(r, c), values)
        rest, c = np.divmod(merged.indices, size)
        j, r = np.divmod(rest, size)
        return cls(size, j - 1, r, c, merged.values, rank_one, name)


@dataclass(frozen=True, eq=False)
class Cone:
    """``e[0] >= ||e[1:]||`` for ``e = matrix @ x[:matrix.shape[1]] + constant``."""

    matrix: sp.csr_array
    constant: Floats
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Sos:
    """At most one (kind 1) or two adjacent (kind 2) of the variables are nonzero; sorted by weight."""

    kind: int
    indices: Ints
    weights: Floats
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Indicator:
    """If ``x[binary] == value`` then ``lb <= linear(x) <= ub``."""

    binary: int
    value: int
    linear: Linear
    lb: float
    ub: float
    name: str | None = None


@dataclass(frozen=True, eq=False)
class ConvexRow:
    """``function(x[:size])[0] <= ub`` for a convex function given by value and gradient."""

    function: Oracle
    ub: float
    size: int
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Follower:
    """The lower level of a bilevel program.

    Given the other variables, ``x[variables]`` optimises ``c @ x[variables] + quadratic(x)`` subject to
    their own bounds and the model's linear `rows`. Ties go the leader's way.
    """

    variables: Ints
    rows: Ints
    c: Floats
    sense: str = "min"
    quadratic: Quadratic | None = None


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
