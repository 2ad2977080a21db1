"""McCormick inequalities: the convex hull of ``z = x y`` over a box.

For a corner (a, b) of the box, ``(x - a)(y - b)`` has one sign all over the box: non-negative at the
corners (lower, lower) and (upper, upper), non-positive at the other two. With z for ``x y`` that reads::

    z >= b x + a y - a b        or        z <= b x + a y - a b

For a square, ``(x - a)^2 >= 0`` gives the first at any a (a gradient cut), and the second is the secant.

`products` is an integer array with a row (k, i, j) for each ``x[k] == x[i] * x[j]``.
"""

from __future__ import annotations

import numpy as np

from ..extend import Bools, Floats, Ints, Rows

__all__ = ["envelope", "planes", "product_range", "separate"]

#: A corner further out gives a row that no LP solver can use, and counts as infinite.
FAR = 1e10


def product_range(x_lb: Floats, x_ub: Floats, y_lb: Floats, y_ub: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest ``x y`` over boxes, entry by entry. Zero times infinity is zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([x_lb * y_lb, x_lb * y_ub, x_ub * y_lb, x_ub * y_ub])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)


def planes(products: Ints, a: Floats, b: Floats, below: Bools, *, local: bool = False) -> Rows:
    """One row a product: ``z >= b x + a y - a b`` where `below`, else the same with ``<=``.

    The caller answers for the sign of ``(x - a)(y - b)``.
    """
    values = np.ones((len(products), 3))
    values[:, 1], values[:, 2] = -b, -a
    for kept, repeated in ((1, 2), (0, 1), (0, 2)):
        same = products[:, kept] == products[:, repeated]
        if same.any():
            values[same, kept] += values[same, repeated]
            values[same, repeated] = 0.0
    level = -a * b
    lb, ub = np.where(below, level, -np.inf), np.where(below, np.inf, level)
    return Rows.gather(products, values, lb, ub, local=local, kind="mccormick")


def envelope(products: Ints, lb: Floats, ub: Floats, *, local: bool = False) -> Rows:
    """All McCormick inequalities of the box ``lb <= x <= ub``; those of infinite corners are left out.

    A square gets its secant and the gradient cuts at its two bounds.
    """
    x_lb, x_ub, y_lb, y_ub = _corners(products, lb, ub)
    a, b = np.concatenate([x_lb, x_ub, x_lb, x_ub]), np.concatenate([y_lb, y_ub, y_ub, y_lb])
    count = len(products)
    kept = (np.abs(a) < FAR) & (np.abs(b) < FAR)
    kept[3 * count :] &= products[:, 1] != products[:, 2]
    below = np.arange(4 * count) < 2 * count
    return planes(np.tile(products, (4, 1))[kept], a[kept], b[kept], below[kept], local=local)


def separate(
    products: Ints,
    x: Floats,
    lb: Floats,
    ub: Floats,
    tolerance: float | Floats = 1e-6,
    *,
    local: bool = False,
) -> Rows:
    """For each product, its most violated McCormick inequality or gradient cut at `x`.

    Only rows violated by more than `tolerance` (a number, or one for each product) are returned. The
    coefficient of z is 1 in each.
    """
    z, p, q = x[products.T]
    below = z < p * q
    x_lb, x_ub, y_lb, y_ub = _corners(products, lb, ub)
    a = np.array([x_lb, x_ub])
    b = np.array([np.where(below, y_lb, y_ub), np.where(below, y_ub, y_lb)])
    gradient = below & (products[:, 1] == products[:, 2])
    a[:, gradient] = b[:, gradient] = p[gradient]
    with np.errstate(invalid="ignore", over="ignore"):
        violation = np.abs(z - p * q) - np.where(below, 1.0, -1.0) * (p - a) * (q - b)
    violation[~((np.abs(a) < FAR) & (np.abs(b) < FAR))] = -np.inf
    picked = np.flatnonzero(violation.max(axis=0) > tolerance)
    corner = violation.argmax(axis=0)[picked]
    return planes(products[picked], a[corner, picked], b[corner, picked], below[picked], local=local)


def _corners(products: Ints, lb: Floats, ub: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The factors' bounds. Beside a fixed factor the other's do not matter, so 0 replaces a far one."""
    i, j = products[:, 1], products[:, 2]
    x_lb, x_ub, y_lb, y_ub = lb[i], ub[i], lb[j], ub[j]
    for fixed, others in ((x_lb == x_ub, (y_lb, y_ub)), (y_lb == y_ub, (x_lb, x_ub))):
        if fixed.any():
            for bound in others:
                bound[fixed & (np.abs(bound) >= FAR)] = 0.0
    return x_lb, x_ub, y_lb, y_ub
