"""Solves a follower's problem again. It shares no code with the handlers, so it catches their faults."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..model import Model
from ..parts import Follower


def regret(model: Model, follower: Follower, x: Floats) -> float:
    """How much the follower could gain, relative to its costs, by re-solving its linearised problem.

    Its problem is convex, so a move within a box about its present choice shows any gain.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    own, gradient, sizes = follower.variables, follower.c.copy(), np.abs(follower.c)
    if follower.quadratic is not None:
        Q = 2 * follower.quadratic.matrix(len(x))[own]
        gradient, sizes = gradient + Q @ x, np.maximum(sizes, abs(Q) @ np.maximum(np.abs(x), 1))
    if not sizes.any():
        return 0.0
    gradient *= (1 if follower.sense == "min" else -1) / sizes.max()
    rows = sp.csr_array(model.A[follower.rows])
    activity, reach = rows @ x, np.maximum(np.abs(x[own]), 1)
    # The step from x; limits that x itself misses by a rounding error are widened to hold it.
    below = np.minimum(model.row_lb[follower.rows] - activity, 0)
    above = np.maximum(model.row_ub[follower.rows] - activity, 0)
    steps, norms = sp.coo_array(rows[:, own]), np.zeros(len(activity))
    np.maximum.at(norms, steps.row, np.abs(steps.data))
    norms[norms == 0] = 1
    steps.data = steps.data / norms[steps.row]
    limits = [LinearConstraint(steps, below / norms, above / norms)] if len(norms) else []
    box = Bounds(np.clip(model.lb[own] - x[own], -reach, 0), np.clip(model.ub[own] - x[own], 0, reach))
    best = milp(gradient, constraints=limits, bounds=box)
    return math.inf if best.fun is None else -float(best.fun) / float((sizes / sizes.max()) @ reach)
