"""LPCCs in the paper's standard form, and inverse quadratic programs, as models."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import UnsupportedError
from ..extend import checks, definite
from ..model import Model


def lpcc_model(c: Any, d: Any, A: Any, B: Any, b: Any, q: Any, N: Any, M: Any) -> Model:
    """The model of `solve_lpcc`: variables (x, y, w), rows ``Ax + By >= b`` and ``w - Nx - My = q``."""
    c, d = checks.vector(c, None, "c"), checks.vector(d, None, "d")
    b = np.zeros(0) if b is None else checks.vector(b, None, "b")
    n, m, k = len(c), len(d), len(b)
    q = checks.vector(q, m, "q")
    top = [_block(A, k, n, "A"), _block(B, k, m, "B"), sp.csr_array((k, m))]
    bottom = [-_block(N, m, n, "N"), -_block(M, m, m, "M"), _identity(m)]
    rows = sp.vstack([sp.hstack(top), sp.hstack(bottom)])
    model = Model(np.concatenate([c, d, np.zeros(m)]), rows, np.append(b, q), np.append(b + math.inf, q))
    model.add_complementarity(np.arange(n, n + m), np.arange(n + m, n + 2 * m))
    return model


def inverse_qp_model(
    Q: Any, A: Any, x: Any, b: Any, c: Any, lb: Any = -math.inf, ub: Any = math.inf, dual_ub: Any = math.inf
) -> Model:
    """The model of `solve_inverse_qp`. Add rows to it to confine (x, b, c) to any polyhedron."""
    x, b = checks.vector(x, None, "x"), checks.vector(b, None, "b")
    n, m = len(x), len(b)
    observed = np.concatenate([x, b, checks.vector(c, n, "c")])
    Q, A, size = _block(Q, n, n, "Q"), _block(A, m, n, "A"), len(observed)
    Q = (Q + Q.T) / 2
    if not definite.is_semidefinite(Q):
        raise UnsupportedError(
            "Q is not positive semidefinite, so optimality conditions do not describe its optimum"
        )
    model = Model(np.zeros(size), lb=lb, ub=ub)
    duals = model.add_variables(m, ub=checks.vector(dual_ub, m, "dual_ub", infinite=True))
    model.add_complementarity(duals, model.add_variables(m))
    model.add_variables(2 * size, c=1)
    stationary = [Q, sp.csr_array((n, m)), _identity(n), -A.T, sp.csr_array((n, m + 2 * size))]
    slack = [A, -_identity(m), sp.csr_array((m, n + m)), -_identity(m), sp.csr_array((m, 2 * size))]
    deviation = [_identity(size), sp.csr_array((size, 2 * m)), -_identity(size), _identity(size)]
    for blocks, level in ((stationary, 0), (slack, 0), (deviation, observed)):
        model.add_rows(sp.hstack(blocks), level, level)
    return model


def _block(value: Any, rows: int, columns: int, name: str) -> sp.csr_array:
    if value is None or (rows * columns == 0 and not sp.issparse(value) and np.size(value) == 0):
        return sp.csr_array((rows, columns))
    return checks.matrix(value, rows, columns, name)


def _identity(size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size))
