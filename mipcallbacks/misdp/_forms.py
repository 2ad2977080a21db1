"""The paper's dual and primal forms, and its restricted isometry constants (Section 5.3), as models."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..extend import Floats, Ints, Rows, checks
from ..model import Model
from ..parts import PsdBlock


def dual_model(b: Any, A0: Any, A: Any, integer: Any = False, lb: Any = None, ub: Any = None) -> Model:
    """The model that `solve_misdp` solves, to add constraints to or to write to a file."""
    cost = checks.vector(b, None, "b")
    model = Model(cost, lb=-np.inf, integer=integer, sense="max")
    model.lb, model.ub = checks.limits(
        np.where(model.integer, 0.0, -np.inf) if lb is None else lb,
        np.where(model.integer, 1.0, np.inf) if ub is None else ub,
        len(cost),
        "lb",
        "ub",
    )
    model.add_psd(A0, A)
    block = model.psd_blocks[0]
    values = np.where(block.variables < 0, block.values, -block.values)
    model.psd_blocks[0] = PsdBlock(block.size, block.variables, block.rows, block.columns, values)
    return model


def triangle(order: int) -> tuple[Ints, Ints, PsdBlock]:
    """The lower triangle's rows and columns, and the block whose entries are the leading variables."""
    rows, columns = (np.asarray(part, dtype=np.int64) for part in np.tril_indices(order))
    return rows, columns, PsdBlock(order, np.arange(len(rows)), rows, columns, np.ones(len(rows)))


def primal_model(A0: Any, A: Any, b: Any, binary: Any = (), integer: Any = ()) -> Model:
    """The model that `solve_misdp_primal` solves. Its variables are X's lower triangle, row by row."""
    rhs = checks.vector(b, None, "b")
    matrices = list(A) if np.iterable(A) else []
    if len(matrices) != len(rhs):
        raise ModelError(f"A has {len(matrices)} matrices, but b has {len(rhs)} entries")
    # The matrices are checked as those of a block would be, under their own names.
    carrier = Model(np.zeros(len(rhs) + 1), names=["A0", *(f"A[{i}]" for i in range(len(rhs)))])
    try:
        carrier.add_psd(None, [A0, *matrices], name="X")
    except ModelError as error:
        raise ModelError(str(error).replace("the matrix of variable ", "")) from None
    data = carrier.psd_blocks[0]
    rows, columns, block = triangle(data.size)
    weights = data.values * np.where(data.rows == data.columns, 1.0, 2.0)
    place = data.rows * (data.rows + 1) // 2 + data.columns
    products = sp.csr_array((weights, (data.variables, place)), shape=(len(rhs) + 1, len(rows)))
    zero_one, whole = (
        _entries(pairs, data.size, what) for pairs, what in ((binary, "binary"), (integer, "integer"))
    )
    model = Model(
        products[[0]].toarray(),
        products[1:],
        rhs,
        rhs,
        lb=np.where(zero_one, 0.0, -np.inf),
        ub=np.where(zero_one, 1.0, np.inf),
        integer=zero_one | whole,
        names=[f"X_{i}_{j}" for i, j in zip(rows.tolist(), columns.tolist())],
    )
    model.psd_blocks.append(block)
    return model


def primal_matrix(x: Any) -> Floats:
    """The symmetric matrix whose lower triangle, row by row, is the vector `x`."""
    values = checks.vector(x, None, "x")
    order = int(np.sqrt(2 * len(values)))
    if order * (order + 1) != 2 * len(values):
        raise ModelError(f"x has {len(values)} entries, which is not the size of a triangle")
    rows, columns, _ = triangle(order)
    matrix = np.zeros((order, order))
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


def _entries(pairs: Any, order: int, what: str) -> Any:
    """A mask over the lower triangle, from pairs of indices or a boolean matrix."""
    given = list(pairs) if isinstance(pairs, (set, frozenset, zip)) else pairs
    array = checks.floats(given, what)
    if np.asarray(given).dtype == bool and array.shape in ((), (order, order)):
        array = np.argwhere(np.broadcast_to(array, (order, order))).astype(float)
    if array.size and (array.ndim != 2 or array.shape[1] != 2):
        raise ModelError(f"{what} must be pairs (i, j) or a boolean {order} x {order} matrix")
    array = array.reshape(-1, 2)
    bad = ~np.isin(array, np.arange(order)).all(axis=1)
    if bad.any():
        i, j = array[bad.argmax()]
        raise ModelError(f"{what}: ({i:g}, {j:g}) is not an entry of a {order} x {order} matrix")
    high, low = array.max(axis=1).astype(np.int64), array.min(axis=1).astype(np.int64)
    mask = np.zeros(order * (order + 1) // 2, dtype=bool)
    mask[high * (high + 1) // 2 + low] = True
    return mask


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
