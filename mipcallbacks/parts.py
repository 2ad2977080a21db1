"""The pieces of a `Model` beyond its linear rows. Immutable, and sparse in the variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from ._data import arrays
from ._data.arrays import Bools, Floats, Ints
from .errors import ModelError

__all__ = [
    "Cone",
    "ConvexRow",
    "Equivalence",
    "ExponentialCone",
    "Factor",
    "Follower",
    "General",
    "Indicator",
    "Linear",
    "Oracle",
    "Piecewise",
    "PowerCone",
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
class ExponentialCone:
    """``e[0] >= e[1] exp(e[2] / e[1])`` with ``e[1] > 0``, or a limit of such points; e is as in `Cone`."""

    matrix: sp.csr_array
    constant: Floats
    name: str | None = None

    @classmethod
    def of(
        cls, matrix: sp.csr_array, constant: Floats, dual: bool, name: str | None = None, what: str = "a cone"
    ) -> ExponentialCone:
        """Check the size. e is in the `dual` cone if ``(e[0], -e[2], e[2] - e[1])`` is in this one."""
        if len(constant) != 3:
            raise ModelError(f"{what} needs 3 entries, not {len(constant)}")
        if not dual:
            return cls(matrix, constant, name)
        turn = sp.csr_array([[1.0, 0, 0], [0, 0, -1], [0, -1, 1]])
        return cls(sp.csr_array(turn @ matrix).sorted_indices(), turn @ constant, name)


@dataclass(frozen=True, eq=False)
class PowerCone:
    """``prod_i e[i] ** weights[i] >= ||e[k:]||`` and ``e[:k] >= 0``, with e as in `Cone`.

    The k weights are positive and sum to 1.
    """

    matrix: sp.csr_array
    constant: Floats
    weights: Floats
    name: str | None = None

    @classmethod
    def of(
        cls,
        matrix: sp.csr_array,
        constant: Floats,
        weights: Any,
        dual: bool,
        name: str | None = None,
        what: str = "a cone",
    ) -> PowerCone:
        """Check the weights. e is in the `dual` cone if it is in this one with ``e[:k] / weights``."""
        given = arrays.floats(weights, f"{what}: weights")
        if not given.ndim and not 0 < given < 1:
            raise ModelError(f"{what}: a single weight must lie strictly between 0 and 1, not {given:g}")
        shares = arrays.vector(given if given.ndim else [given, 1 - given], None, f"{what}: weights")
        if not len(shares) or shares.min() <= 0:
            raise ModelError(f"{what}: the weights must be positive, not {shares.tolist()}")
        if len(shares) > len(constant):
            raise ModelError(f"{what} has {len(shares)} weights, but only {len(constant)} entries")
        if abs(shares.sum() - 1) > 1e-15:  # so that a file gives back the very same
            shares /= shares.sum()
        if dual:
            factors = np.append(1 / shares, np.ones(len(constant) - len(shares)))
            matrix, constant = sp.csr_array(sp.diags(factors) @ matrix).sorted_indices(), factors * constant
        return cls(matrix, constant, shares, name)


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
class Equivalence:
    """If ``lb <= linear(x) <= ub`` then ``x[binary] == value``; unless `converse_only`, the other way too.

    The row is an equation or has one side. It fails only at or beyond `failing_limits`.
    """

    #: By how much a row that is not integer-valued must be missed. This is what CPLEX means by ``<->``.
    MARGIN: ClassVar[float] = 1e-3

    binary: int
    value: int
    linear: Linear
    lb: float
    ub: float
    name: str | None = None
    converse_only: bool = False

    def failing_limits(self, integer: Bools) -> tuple[float, float]:
        """The nearest values of `linear` below and above the row at which it counts as false."""
        values = self.linear.values
        if integer[self.linear.indices].all() and (values == np.round(values)).all():
            return float(np.ceil(self.lb - 1e-9)) - 1, float(np.floor(self.ub + 1e-9)) + 1
        return self.lb - self.MARGIN, self.ub + self.MARGIN


@dataclass(frozen=True, eq=False)
class General:
    """``x[result] == f(x[arguments])``, where `kind` names f. Only min and max may have a `constant`."""

    KINDS: ClassVar[tuple[str, ...]] = (
        "abs",
        "min",
        "max",
        "and",
        "or",
        "norm0",
        "norm1",
        "norm2",
        "norminf",
    )

    kind: str
    result: int
    arguments: Ints
    constant: float | None = None
    name: str | None = None

    @classmethod
    def of(
        cls, kind: str, result: int, arguments: Ints, constant: Any, name: str | None, what: str
    ) -> General:
        """Check that the arguments suit the kind."""
        if kind not in cls.KINDS:
            raise ModelError(f"{what}: the kind must be one of {', '.join(cls.KINDS)}, not {kind!r}")
        if constant is not None:
            if kind not in ("min", "max"):
                raise ModelError(f"{what}: only min and max take a constant, not {kind}")
            constant = arrays.scalar(constant, f"{what}: the constant")
        elif kind in ("min", "max") and not len(arguments):
            raise ModelError(f"{what}: {kind} needs a variable or a constant")
        if kind == "abs" and len(arguments) != 1:
            raise ModelError(f"{what}: abs takes one variable, not {len(arguments)}")
        return cls(kind, result, arguments, constant, name)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """``x[result] == f(x[argument])``, or with `result` -1 the term ``f(x[argument])`` of the objective.

    f joins the points ``(xs[k], ys[k])`` and goes on with `outer_slopes` before the first and after the last.
    Where points share their x, f jumps: it may take each of their values, and none between.
    """

    result: int
    argument: int
    xs: Floats
    ys: Floats
    slopes: tuple[float, float] | None = None
    name: str | None = None

    @classmethod
    def of(
        cls, xs: Any, ys: Any, slopes: Any, bounds: tuple[float, float], what: str, **rest: Any
    ) -> Piecewise:
        """Check the points, and that the function is defined within the argument's `bounds`."""
        xs = arrays.vector(xs, None, f"{what}: xs")
        ys = arrays.vector(ys, None, f"{what}: ys")
        if len(xs) != len(ys) or not len(xs) or (slopes is None and xs[0] == xs[-1]):
            raise ModelError(f"{what} needs as many xs as ys, and two different xs or else slopes")
        if (np.diff(xs) < 0).any():
            k = int((np.diff(xs) < 0).argmax())
            raise ModelError(f"{what}: the points must be in order of x, but {xs[k + 1]:g} follows {xs[k]:g}")
        if slopes is not None:
            slopes = tuple(arrays.vector(slopes, 2, f"{what}: slopes").tolist())
        elif bounds[0] < xs[0] == xs[1] or bounds[1] > xs[-1] == xs[-2]:
            raise ModelError(f"{what} starts or ends with a jump, but its variable's bounds go beyond that")
        return cls(xs=xs, ys=ys, slopes=slopes, **rest)

    @property
    def outer_slopes(self) -> tuple[float, float]:
        """`slopes` if given, and else those of the first and last piece."""
        if self.slopes is not None:
            return self.slopes
        xs, ys = self.xs, self.ys
        before, after = (float((ys[k + 1] - ys[k]) / ((xs[k + 1] - xs[k]) or math.inf)) for k in (0, -2))
        return before, after

    @property
    def jumps(self) -> bool:
        """Whether f has several values somewhere."""
        return bool(((np.diff(self.xs) == 0) & (np.diff(self.ys) != 0)).any())

    def best(self, x: float, sense: str = "min") -> float:
        """f at `x`. At a jump, or within a solver's tolerance of one, the value that is best for `sense`."""
        xs, ys, widths = self.xs, self.ys, np.diff(self.xs)
        near = np.abs(xs - x) <= min(1e-6, 1e-3 * widths[widths > 0].min(initial=1))
        if near.sum() > 1:
            return float(ys[near].min() if sense == "min" else ys[near].max())
        before, after = self.outer_slopes
        return float(np.interp(x, xs, ys) + before * min(x - xs[0], 0) + after * max(x - xs[-1], 0))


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


def lower_triangle(value: Any, size: int | None, what: str) -> tuple[int, Ints, Ints, Floats]:
    """The order and the lower entries of a symmetric matrix."""
    sparse = sp.issparse(value)
    if not sparse:
        value = arrays.floats(value, what)
    size = (value.shape[0] if value.ndim else 1) if size is None else size
    if value.shape != (size, size):
        raise ModelError(f"{what} must have shape ({size}, {size}), but has shape {value.shape}")
    if sparse:
        entries = value.tocoo()
        rows, columns, values = entries.row, entries.col, arrays.floats(entries.data, what)
    else:
        rows, columns = np.nonzero(value)
        values = value[rows, columns]
    if not np.isfinite(values).all():
        k = (~np.isfinite(values)).argmax()
        raise ModelError(f"{what} is not finite: entry ({rows[k]}, {columns[k]}) is {values[k]}")
    high, low = np.maximum(rows, columns).astype(np.int64), np.minimum(rows, columns).astype(np.int64)
    skew = Linear.of(high * size + low, values * np.sign(rows - columns))
    if np.abs(skew.values).max(initial=0) > 1e-9 * np.abs(values).max(initial=0):
        i, j = divmod(int(skew.indices[np.abs(skew.values).argmax()]), size)
        raise ModelError(f"{what} is not symmetric: entries ({i}, {j}) and ({j}, {i}) differ")
    return size, high, low, np.where(high == low, values, values / 2)
