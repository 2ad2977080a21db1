"""The front doors: LPCCs in the paper's standard form, bilevel programs and inverse quadratic programs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _arrays
from .._solve import solve
from ..errors import ModelError
from ..frontends import as_model
from ..frontends._edits import watching
from ..model import Model
from ..result import Result
from ._bilevel import BilevelResult, require_convex


def lpcc_model(c: Any, d: Any, A: Any, B: Any, b: Any, q: Any, N: Any, M: Any) -> Model:
    """The model of `solve_lpcc`: variables (x, y, w), rows ``Ax + By >= b`` and ``w - Nx - My = q``."""
    c, d = _arrays.vector(c, None, "c"), _arrays.vector(d, None, "d")
    b = np.zeros(0) if b is None else _arrays.vector(b, None, "b")
    n, m, k = len(c), len(d), len(b)
    q = _arrays.vector(q, m, "q")
    top = [_block(A, k, n, "A"), _block(B, k, m, "B"), sp.csr_array((k, m))]
    bottom = [-_block(N, m, n, "N"), -_block(M, m, m, "M"), _identity(m)]
    rows = sp.vstack([sp.hstack(top), sp.hstack(bottom)])
    model = Model(np.concatenate([c, d, np.zeros(m)]), rows, np.append(b, q), np.append(b + math.inf, q))
    model.add_complementarity(np.arange(n, n + m), np.arange(n + m, n + 2 * m))
    return model


def solve_lpcc(c: Any, d: Any, A: Any, B: Any, b: Any, q: Any, N: Any, M: Any, **options: Any) -> Result:
    """Minimise ``c'x + d'y`` over ``Ax + By >= b``, ``x >= 0`` and ``0 <= y ⟂ w = q + Nx + My >= 0``.

    Parameters
    ----------
    A, B, N, M
        Dense, sparse, or None for zeros.
    b
        None if there are no such rows.
    **options
        The arguments of `mipcallbacks.solve`.

    Returns
    -------
    Result
        Its `x` is (x, y, w), and so is its `ray` if the problem is unbounded.
    """
    return solve(lpcc_model(c, d, A, B, b, q, N, M), **options)


def solve_bilevel(
    model: Any,
    variables: Any = None,
    rows: Any = (),
    c: Any = None,
    sense: str = "min",
    Q: Any = None,
    **options: Any,
) -> BilevelResult:
    """Solve an optimistic bilevel program with a continuous LP or convex QP follower.

    Parameters
    ----------
    model
        Anything that `mipcallbacks.solve` takes, with the leader's objective and both players' variables
        and rows. It is not changed.
    variables, rows, c, sense, Q
        The follower, as in `Model.set_follower`. Leave them out if the model has one already, as an
        ``.mps`` file with an ``.aux`` file beside it does.
    **options
        The arguments of `mipcallbacks.solve`.

    Raises
    ------
    UnsupportedError
        If the follower has an integer variable or a nonconvex objective.
    """
    source, model = model, as_model(model)
    if variables is not None:
        if c is None and Q is None:
            raise ModelError("the follower needs an objective: give c, Q or both")
        model = model.copy()
        model.set_follower(variables, rows, 0 if c is None else c, sense, Q)
    elif model.follower is None or c is not None or Q is not None:
        raise ModelError("name the follower's variables, or give a model that has a follower and no c or Q")
    with watching(source, options):
        return BilevelResult.of(solve(model, **options), model)


def inverse_qp_model(
    Q: Any, A: Any, x: Any, b: Any, c: Any, lb: Any = -math.inf, ub: Any = math.inf, dual_ub: Any = math.inf
) -> Model:
    """The model of `solve_inverse_qp`. Add rows to it to confine (x, b, c) to any polyhedron."""
    x, b = _arrays.vector(x, None, "x"), _arrays.vector(b, None, "b")
    n, m = len(x), len(b)
    observed = np.concatenate([x, b, _arrays.vector(c, n, "c")])
    Q, A, size = _block(Q, n, n, "Q"), _block(A, m, n, "A"), len(observed)
    Q = (Q + Q.T) / 2
    require_convex(Q, "Q is not positive semidefinite")
    model = Model(np.zeros(size), lb=lb, ub=ub)
    duals = model.add_variables(m, ub=_arrays.vector(dual_ub, m, "dual_ub", infinite=True))
    model.add_complementarity(duals, model.add_variables(m))
    model.add_variables(2 * size, c=1)
    stationary = [Q, sp.csr_array((n, m)), _identity(n), -A.T, sp.csr_array((n, m + 2 * size))]
    slack = [A, -_identity(m), sp.csr_array((m, n + m)), -_identity(m), sp.csr_array((m, 2 * size))]
    deviation = [_identity(size), sp.csr_array((size, 2 * m)), -_identity(size), _identity(size)]
    for blocks, level in ((stationary, 0), (slack, 0), (deviation, observed)):
        model.add_rows(sp.hstack(blocks), level, level)
    return model


def solve_inverse_qp(
    Q: Any,
    A: Any,
    x: Any,
    b: Any,
    c: Any,
    lb: Any = -math.inf,
    ub: Any = math.inf,
    dual_ub: Any = math.inf,
    **options: Any,
) -> Result:
    """Move (x, b, c) as little as possible, in the 1-norm, so that x minimises ``y'Qy/2 + c'y``, Ay >= b.

    Parameters
    ----------
    Q
        Positive semidefinite, or None for an inverse LP.
    x, b, c
        The observations.
    lb, ub
        Bounds on the stacked vector (x, b, c).
    dual_ub
        Bounds on the multipliers of ``Ay >= b``; none are needed.
    **options
        The arguments of `mipcallbacks.solve`.

    Returns
    -------
    Result
        Its `x` is x, b, c, the multipliers, the slacks ``Ax - b``, and then how far each entry of (x, b, c)
        lies above and how far below its observation.
    """
    return solve(inverse_qp_model(Q, A, x, b, c, lb, ub, dual_ub), **options)


def _block(value: Any, rows: int, columns: int, name: str) -> sp.csr_array:
    if value is None or (rows * columns == 0 and not sp.issparse(value) and np.size(value) == 0):
        return sp.csr_array((rows, columns))
    return _arrays.matrix(value, rows, columns, name)


def _identity(size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size))
