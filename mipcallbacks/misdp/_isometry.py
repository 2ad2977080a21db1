"""Restricted isometry constants (Section 5.3 of the paper)."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..errors import ModelError
from ..extend import Rows, checks
from ..model import Model
from ._forms import triangle


def isometry_model(A: Any, k: int, side: str = "lower") -> Model:
    """The least (``"lower"``) or greatest (``"upper"``) ``||A x||^2`` over unit x with at most k nonzeros.

    The model optimises ``<A'A, X>`` over positive semidefinite X of trace 1, with ``X_jj <= z_j``,
    ``|X_ij| <= z_j / 2`` for i != j, and at most k of the binary z at 1. Its variables are X's lower
    triangle (``X_i_j``), row by row, and then z (``z_j``), which marks the support.
    """
    matrix = checks.matrix(A, None, None, "A").toarray()
    n = matrix.shape[1]
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or not 1 <= k <= n:
        raise ModelError(f"k must be an integer from 1 to the {n} columns of A, not {k!r}")
    if side not in ("lower", "upper"):
        raise ModelError(f"side must be 'lower' or 'upper', not {side!r}")
    i, j, block = triangle(n)
    diagonal, z = i == j, len(i) + np.arange(n)
    model = Model(
        np.append((matrix.T @ matrix)[i, j] * np.where(diagonal, 1.0, 2.0), np.zeros(n)),
        lb=np.append(np.where(diagonal, 0.0, -0.5), np.zeros(n)),
        ub=np.append(np.where(diagonal, 1.0, 0.5), np.ones(n)),
        integer=np.arange(len(i) + n) >= len(i),
        sense="min" if side == "lower" else "max",
        names=[f"X_{a}_{b}" for a, b in zip(i.tolist(), j.tolist())] + [f"z_{a}" for a in range(n)],
    )
    on, off = np.flatnonzero(diagonal), np.flatnonzero(~diagonal)
    batches = [
        Rows.gather(on, np.ones((1, n)), 1, 1),
        Rows.gather(z, np.ones((1, n)), ub=k),
        Rows.gather(np.column_stack([on, z]), np.tile([1.0, -1.0], (n, 1)), ub=0),
    ]
    for end in (i, j):
        for sign in (1.0, -1.0):
            pairs = np.column_stack([off, z[end[off]]])
            batches.append(Rows.gather(pairs, np.tile([sign, -0.5], (len(off), 1)), ub=0))
    rows = Rows.stack(batches)
    model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)
    model.psd_blocks.append(block)
    return model
