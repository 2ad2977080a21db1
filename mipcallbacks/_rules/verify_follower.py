"""Solves a follower's problem again. It shares no code with the handlers, so it catches their faults."""

from __future__ import annotations

import math
import warnings

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..model import Model
from ..parts import Follower


def regret(model: Model, follower: Follower, x: Floats) -> float:
    """How much the follower could gain, relative to its costs, by re-solving its linearised problem.

    A continuous problem is convex, so a move within a box about its present choice shows any gain. One with
    integers is solved whole, and since they are exact, their costs forgive nothing.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    own, gradient, sizes = follower.variables, follower.c.copy(), np.abs(follower.c)
    if follower.quadratic is not None:
        Q = 2 * follower.quadratic.matrix(len(x))[own]
        gradient, sizes = gradient + Q @ x, np.maximum(sizes, abs(Q) @ np.maximum(np.abs(x), 1))
    if not sizes.any():
        return 0.0
    integer = model.integer[own]
    unit = max(sizes[sizes > 0].min(), sizes.max() / 1e6) if integer.any() else sizes.max()
    gradient *= (1 if follower.sense == "min" else -1) / unit
    rows = sp.csr_array(model.A[follower.rows])
    activity, reach = rows @ x, np.maximum(np.abs(x[own]), 1)
    # The step from x; limits that x itself misses by a rounding error are widened to hold it.
    below = np.minimum(model.row_lb[follower.rows] - activity, 0)
    above = np.maximum(model.row_ub[follower.rows] - activity, 0)
    steps, norms = sp.coo_array(rows[:, own]), np.zeros(len(activity))
    np.maximum.at(norms, steps.row, np.abs(steps.data))
    norms[(norms == 0) | (integer.any() & (norms > 1))] = 1
    steps.data = steps.data / norms[steps.row]
    limits = [LinearConstraint(steps, below / norms, above / norms)] if len(norms) else []
    down, up = np.minimum(model.lb[own] - x[own], 0), np.maximum(model.ub[own] - x[own], 0)
    scales = sizes / unit * reach
    if not integer.any():
        best = milp(
            gradient, constraints=limits, bounds=Bounds(np.maximum(down, -reach), np.minimum(up, reach))
        )
        return math.inf if best.fun is None else -float(best.fun) / float(scales.sum())
    box = Bounds(np.where(integer, np.ceil(down - 1e-9), down), np.where(integer, np.floor(up + 1e-9), up))
    with warnings.catch_warnings():
        # That heuristic takes most of a small problem's time. SciPy passes the option on, with a warning.
        warnings.filterwarnings("ignore", "Unrecognized options")
        options = {"mip_rel_gap": 0, "mip_heuristic_run_feasibility_jump": False}
        # With continuous variables, HiGHS prints a line where it must repair a point after presolve.
        options["presolve"] = bool(integer.all())
        best = milp(gradient, constraints=limits, bounds=box, integrality=integer, options=options)
    if best.status != 0:
        return math.inf
    gain = -float(gradient @ np.where(integer, np.round(best.x), best.x)) - 1e-12 * float(scales.sum())
    return max(gain, 0.0) / max(float(scales[~integer].sum()), 1.0)
