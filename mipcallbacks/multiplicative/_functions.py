"""Convex functions by value and gradient: quadratics, reciprocals, and the user's oracles with checks."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import ModelError
from ..extend import Floats
from ..parts import Linear, Oracle, Quadratic

#: ``x -> (value, gradient)``. It reads the leading entries of x, as many as its gradient has.
Function = Callable[[Floats], tuple[float, Floats]]

#: An oracle's answer is compared with this many earlier ones.
_REMEMBERED = 64
#: A value may lie below a tangent by this share of the terms involved; enough for finite differences.
_SLACK = 1e-5


class NotFinite(ModelError):
    """An oracle's value or gradient is infinite or NaN."""


def quadratic(terms: Quadratic, linear: Linear, constant: float, size: int, sign: float = 1.0) -> Function:
    """``sign * (terms(x) + linear(x) + constant)``."""
    sparse = sign * terms.matrix(size)
    Q = sparse.toarray() if size * size <= 10 * sparse.nnz + 10_000 else sparse
    a = sign * linear.dense(size)

    def function(x: Floats) -> tuple[float, Floats]:
        half = Q @ x[:size]
        return float((half + a) @ x[:size]) + sign * constant, 2 * half + a

    return function


def reciprocal(a: Floats, b: float, least: float) -> Function:
    """``1 / (a'x + b)``, continued by its tangent where the denominator is below `least`."""

    def function(x: Floats) -> tuple[float, Floats]:
        denominator = float(a @ x[: len(a)]) + b
        at = max(denominator, least)
        return (2 - denominator / at) / at, -a / at / at

    return function


class CheckedOracle:
    """`sign` times an oracle. Answers are checked for their form, and against each other for convexity."""

    def __init__(self, oracle: Oracle, size: int, label: str, sign: float = 1.0) -> None:
        self._oracle, self._size, self._label, self._sign = oracle, size, label, sign
        self._points, self._gradients = np.zeros((2, _REMEMBERED, size))
        self._values = np.zeros(_REMEMBERED)
        self._calls = 0

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        x, last = x[: self._size], (self._calls - 1) % _REMEMBERED
        if self._calls and np.array_equal(x, self._points[last]):
            return float(self._values[last]), self._gradients[last].copy()
        value, gradient = self._ask(x)
        self._compare(x, value, gradient)
        slot = self._calls % _REMEMBERED
        self._points[slot], self._values[slot], self._gradients[slot] = x, value, gradient
        self._calls += 1
        return value, gradient

    def _ask(self, x: Floats) -> tuple[float, Floats]:
        answer = self._oracle(x.copy())
        try:
            given, slopes = answer
            value, gradient = np.asarray(given, dtype=float).item(), np.array(slopes, dtype=float).ravel()
        except (TypeError, ValueError):
            raise ModelError(f"{self._label} must return (value, gradient), not {answer!r:.60}") from None
        if len(gradient) != self._size:
            raise ModelError(
                f"{self._label} returned a gradient with {len(gradient)} entries for {self._size} variables"
            )
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            part = "gradient" if math.isfinite(value) else "value"
            raise NotFinite(
                f"the {part} of {self._label} is not finite at {shown(x)}; "
                "it must be wherever the bounds and the linear rows hold"
            )
        return self._sign * value, self._sign * gradient

    def _compare(self, x: Floats, value: float, gradient: Floats) -> None:
        points, values, gradients = (
            part[: self._calls] for part in (self._points, self._values, self._gradients)
        )
        steps, rise = x - points, value - values
        below = np.maximum(np.einsum("ij,ij->i", gradients, steps) - rise, rise - steps @ gradient)
        suspect = np.flatnonzero(below > _SLACK * (abs(value) + np.abs(values)))
        if not len(suspect):
            return
        slopes = np.abs(gradients[suspect]) + np.abs(gradient)
        noise = (slopes * (_SLACK * np.abs(steps[suspect]) + 1e-9 * np.abs(x))).sum(axis=1)
        wrong = suspect[below[suspect] > noise + 1e-12 * np.abs(values).max()]
        if len(wrong):
            k = wrong[below[wrong].argmax()]
            shape, strays = ("convex", "falls below") if self._sign > 0 else ("concave", "rises above")
            raise ModelError(
                f"{self._label} is not {shape}, or its gradient is wrong: between {shown(points[k])} and "
                f"{shown(x)} it {strays} a tangent by {below[k]:.3g}"
            )


def shown(x: Floats) -> str:
    """A point, short enough for a message."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in x[:6]) + (", ...)" if len(x) > 6 else ")")
