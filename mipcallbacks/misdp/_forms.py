"""The paper's two forms of the problem, as models and as functions that solve them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..extend import Floats, Ints, checks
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
