"""Solves a smooth convex program by SLSQP. It proves nothing: tangents at its answer give the bounds."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..extend import Context, Floats, Rows
from ._functions import NotFinite
from ._tangents import Tangents

#: The method is dense: it is not tried beyond this many variables, or entries in the rows.
_MOST_VARIABLES, _MOST_ENTRIES = 400, 400_000
#: It stays within this multiple of the start's size.
_REACH = 1e5
#: The size of the objective's gradient. The first steps are this long, until curvature has been learnt.
_PULL = 30.0


def minimise(
    context: Context, c: Floats, rows: Rows, lb: Floats, ub: Floats, tangents: Tangents, start: Floats
) -> Floats | None:
    """Where the search for the least ``c'z`` ends, feasible or not; None if there is nothing to show."""
    from scipy.optimize import Bounds
    from scipy.optimize import minimize as scipy_minimize

    free = np.flatnonzero(lb < ub)
    if (
        not 0 < len(free) <= _MOST_VARIABLES
        or len(free) * (len(rows) + len(tangents.constraints)) > _MOST_ENTRIES
    ):
        return None
    z = np.clip(start, lb, ub)
    (G, h), (E, d) = _dense(rows, z, free)
    known: dict[bytes, tuple[Floats, Floats]] = {}
    place = np.full(len(z), len(free))  # the fixed variables share a spare column
    place[free] = np.arange(len(free))

    def curved(v: Floats) -> tuple[Floats, Floats]:
        key = v.tobytes()
        if key not in known:
            z[free] = np.clip(v, lb[free], ub[free])
            known.clear()
            excess, gradients = tangents.evaluate(z)
            slopes = np.zeros((len(excess), len(free) + 1))
            slopes[np.arange(len(excess)).repeat(gradients.lengths), place[gradients.indices]] = (
                gradients.values
            )
            known[key] = excess, slopes[:, :-1]
        return known[key]

    constraints: list[Any] = [
        {
            "type": "ineq",
            "fun": lambda v: np.append(-curved(v)[0], G @ v - h),
            "jac": lambda v: np.vstack([-curved(v)[1], G]),
        }
    ]
    if len(d):
        constraints.append({"type": "eq", "fun": lambda v: E @ v - d, "jac": lambda v: E})
    cost, reach = _PULL * c[free] / (np.abs(c[free]).max() or 1.0), _REACH * max(1.0, np.abs(z).max())
    context.counts["local solves"] += 1
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            found = scipy_minimize(
                lambda v: (cost @ v, cost),
                z[free],
                jac=True,
                method="SLSQP",
                bounds=Bounds(lb[free], ub[free]),
                constraints=constraints,
                options={"ftol": _PULL * 1e-11, "maxiter": 100 + 2 * len(free)},
            ).x
            if not np.abs(found).max() <= reach:
                return None
            curved(found)
    except (NotFinite, OverflowError):
        return None  # a step went too far
    return z


def _dense(rows: Rows, z: Floats, free: Any) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """The rows in the free variables, as ``G v >= h`` and independent equations ``E v == d``."""
    from scipy.linalg import qr

    A = rows.matrix(len(z))[:, free].toarray()
    fixed, sizes = rows.activity(z) - A @ z[free], np.abs(A).max(axis=1)
    used = sizes > 0
    A = A[used] / sizes[used, None]
    lb, ub = ((limits - fixed)[used] / sizes[used] for limits in (rows.lb, rows.ub))
    lower, upper, equal = (lb > -np.inf) & (lb < ub), (ub < np.inf) & (lb < ub), np.flatnonzero(lb >= ub)
    if len(equal) > 1:
        R, order = qr(A[equal].T, mode="r", pivoting=True)
        equal = equal[order[: (np.abs(R.diagonal()) > 1e-10).sum()]]
    return (np.vstack([A[lower], -A[upper]]), np.append(lb[lower], -ub[upper])), (A[equal], lb[equal])
