"""Cuts in the outcome space of a product: the space of the factors' values y.

Arguments named `y`, `t` and the like are positions of variables; `lb` and `ub` are the bounds of the
outcomes alone, one for each, with ``lb > 0``.
"""

from __future__ import annotations

import numpy as np

from ..extend import Floats, Ints, Rows
from . import mccormick

__all__ = ["digits", "powers", "recursive_envelope", "secant_slopes", "secants", "support"]


def support(y: Ints, weights: Floats, level: float) -> Rows:
    """The cut ``weights @ x[y] >= level``.

    It is valid if `level` is at most the least weighted sum of the factors over the feasible set. With the
    multipliers of the problem ``min sigma, f(x) <= point + sigma * direction`` as weights it is the cut
    that is deepest at that point.
    """
    return Rows.gather(y, weights[None, :], level, kind="deepest")


def secant_slopes(lb: Floats, ub: Floats) -> Floats:
    """The slope of the logarithm's secant over each interval; 0 if it is unbounded."""
    width = np.clip(ub / lb - 1, 1e-14, 1e300)
    return np.where(np.isfinite(ub), np.log1p(width) / width / lb, 0.0)


def secants(y: Ints, t: Ints, lb: Floats, ub: Floats, *, local: bool = False) -> Rows:
    """``t >= log(lb) + slope * (y - lb)``, for ``t == log(y)``.

    The logarithm is concave, so between `lb` and `ub` it lies above its secant. The sum of these secants
    is the convex envelope of the logarithm of the product over the box.
    """
    slopes = secant_slopes(lb, ub)
    values = np.column_stack([np.ones(len(y)), -slopes])
    return Rows.gather(np.column_stack([t, y]), values, np.log(lb) - slopes * lb, local=local, kind="secant")


def powers(y: Ints, u: Ints, exponents: Floats, lb: Floats, ub: Floats) -> Rows:
    """The secants below ``u == (y / lb) ** exponent``, which is concave for exponents of at most 1."""
    width = np.maximum(ub / lb - 1, 1e-14)
    slopes = np.expm1(exponents * np.log1p(width)) / width
    values = np.column_stack([np.ones(len(y)), -slopes / lb])
    return Rows.gather(np.column_stack([u, y]), values, 1 - slopes, kind="power")


def recursive_envelope(y: Ints, partial: Ints, lb: Floats, ub: Floats, most: float = np.inf) -> Rows:
    """Underestimates of the running products ``partial[k] == y[0] * ... * y[k + 1]``.

    Each is the product of the one before and the next outcome, and so lies above the two lower McCormick
    planes of their bounds, which interval arithmetic gives. The rows hold wherever the whole product is
    at most `most`; a finite value keeps the upper bounds, and with them the coefficients, small.
    """
    low = np.cumprod(lb)
    with np.errstate(over="ignore"):
        high = np.maximum(low, np.minimum(np.cumprod(ub), most * low / low[-1]))
    products = np.column_stack([partial, np.append(y[0], partial)[:-1], y[1:]])
    left, right = np.append(low[:-1], high[:-1]), np.append(lb[1:], ub[1:])
    usable = np.maximum(left, right) < mccormick.FAR
    usable[: len(partial)] = True
    below = np.ones(usable.sum(), dtype=bool)
    return mccormick.planes(np.tile(products, (2, 1))[usable], left[usable], right[usable], below)


def digits(y: int, z: Ints, q: Ints, lb: float, ub: float) -> Rows:
    """Rows that make the 0-1 variables `z` the leading binary digits of ``log(y / lb) / log(ub / lb)``.

    Digit k picks one half of an interval, split at its geometric middle, and ``q[k]`` in [0, 1] is the
    place of y within the interval that digit k splits; `q` has one more entry, for the last interval. If
    the halves have the ratio r of their ends, then::

        (r + 1) q[k] == q[k + 1] + z[k] + (r - 1) z[k] q[k + 1]

    and the rows are the four McCormick inequalities of that product, which are exact for a 0-1 variable.
    With the leading digits fixed and the others relaxed, the rows imply the secant of that interval.
    """
    r = (ub / lb) ** (0.5 ** np.arange(1, len(z) + 1))
    one, columns = np.ones(len(z)), np.column_stack([q[:-1], q[1:], z])

    def rows(place: Floats, digit: Floats, low: float | Floats, high: float) -> Rows:
        return Rows.gather(columns, np.column_stack([r + 1, -place, -digit]), low, high)

    first = Rows.gather([y, q[0]], [[1.0, lb - ub]], lb, lb, kind="digit")
    upper = [rows(one, r, -np.inf, 0.0), rows(r, one, -np.inf, 0.0)]
    return Rows.stack([first, *upper, rows(one, one, 0.0, np.inf), rows(r, r, 1 - r, np.inf)])
