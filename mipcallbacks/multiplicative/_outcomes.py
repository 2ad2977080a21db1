"""The outcomes of a product: the convex functions whose powers are multiplied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..extend import Floats, Ints, Rows
from ..extend.convexity import is_convex
from ..parts import Factor
from ._functions import CheckedOracle, Function, quadratic, reciprocal
from ._tangents import Constraint


@dataclass(frozen=True, eq=False)
class Outcome:
    """`sign` times the numerator of `factor`; with `least_denominator`, one over its denominator."""

    factor: Factor
    label: str
    least_denominator: float | None = None
    sign: float = 1.0

    @classmethod
    def of(cls, factor: Factor, position: int, sign: float = 1.0) -> Outcome:
        return cls(factor, f"factor {position}" + (f" ({factor.name})" if factor.name else ""), sign=sign)

    @property
    def affine(self) -> bool:
        factor = self.factor
        return factor.quadratic is None and factor.oracle is None and self.least_denominator is None

    def function(self, size: int) -> Function:
        """The outcome, unless it is affine."""
        factor = self.factor
        if self.least_denominator is not None:
            assert factor.denominator is not None
            below = factor.denominator
            return reciprocal(below.linear.dense(size), below.constant, self.least_denominator)
        if factor.oracle is not None:
            return CheckedOracle(factor.oracle, factor.size or size, self.label, self.sign)
        assert factor.quadratic is not None
        if self.sign < 0 and not is_convex(-factor.quadratic):
            raise ModelError(f"{self.label} is not concave: its matrix Q has a positive eigenvalue")
        if self.sign > 0 and not is_convex(factor.quadratic):
            raise ModelError(f"{self.label} is not convex: its matrix Q has a negative eigenvalue")
        return quadratic(factor.quadratic, factor.linear, factor.constant, size, self.sign)


class Outcomes:
    """p outcomes over `size` variables: ``matrix @ x + constants``, but for those that are `curved`."""

    def __init__(self, members: Sequence[Outcome], size: int) -> None:
        self.members, self.size = members, size
        self.exponents = np.array([member.factor.exponent for member in members])
        self.affine = np.array([member.affine for member in members])
        self.curved = {i: member.function(size) for i, member in enumerate(members) if not member.affine}
        self.matrix, self.constants = np.zeros((len(members), size)), np.zeros(len(members))
        for i in np.flatnonzero(self.affine).tolist():
            factor, sign = members[i].factor, members[i].sign
            self.matrix[i, factor.linear.indices] = sign * factor.linear.values
            self.constants[i] = sign * factor.constant

    def __len__(self) -> int:
        return len(self.members)

    def __call__(self, x: Floats) -> Floats:
        y: Floats = self.matrix @ x[: self.size] + self.constants
        for i, function in self.curved.items():
            y[i] = function(x)[0]
        return y

    def logarithm(self, y: Floats) -> float:
        """The logarithm of the product at positive outcomes."""
        return float(self.exponents @ np.log(y))

    def guessed_units(self, y: Floats) -> Floats:
        """The geometric mean of an affine outcome's coefficients, and for any other its size in `y`."""
        sizes = np.abs(np.column_stack([self.matrix, self.constants]))
        present = sizes > 0
        logs = np.log(sizes, out=np.zeros_like(sizes), where=present).sum(axis=1)
        typical = np.exp(logs / np.maximum(present.sum(axis=1), 1))
        return np.where(self.affine | (y == 0), typical, np.abs(y))

    def rows(self, y: Ints, units: Floats, *, equal: bool) -> Rows:
        """``units * z[y] >= outcome`` for the affine outcomes, or ``==``."""
        values = np.hstack([-self.matrix / units[:, None], np.eye(len(y))])[self.affine]
        limits = (self.constants / units)[self.affine]
        return Rows.gather(np.append(np.arange(self.size), y), values, limits, limits if equal else np.inf)

    def constraints(self, y: Ints, units: Floats) -> list[Constraint]:
        """``units * z[y] >= outcome`` for the curved outcomes."""
        return [Constraint(function, 0.0, units[i], int(y[i])) for i, function in self.curved.items()]
