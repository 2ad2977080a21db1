"""Array types, and the checks that turn a user's numbers into them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..errors import ModelError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: Solvers read bounds of this size as infinite, so we do too.
HUGE = 1e20


def floats(value: Any, what: str) -> Floats:
    """A float copy of `value`, of any shape."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must hold real numbers: {error}") from None


def vector(value: Any, size: int | None, what: str, *, infinite: bool = False) -> Floats:
    """A checked copy of `value` with `size` entries; a scalar is repeated."""
    array = floats(value, what)
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1 or (size is not None and len(array) != size):
        wanted = "a vector" if size is None else f"a scalar or a vector of length {size}"
        raise ModelError(f"{what} must be {wanted}, but has shape {array.shape}")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        raise ModelError(f"{what}[{bad.argmax()}] is {array[bad.argmax()]}")
    if infinite:
        array[array >= HUGE], array[array <= -HUGE] = np.inf, -np.inf
    return array


def scalar(value: Any, what: str) -> float:
    """`value` as a finite float."""
    array = floats(value, what)
    if array.size != 1 or not np.isfinite(array).all():
        raise ModelError(f"{what} must be one finite number, not {value!r}")
    return float(array.item())


def limits(lb: Any, ub: Any, size: int, lb_name: str, ub_name: str) -> tuple[Floats, Floats]:
    """Lower and upper limits. They may cross, which makes a model infeasible rather than malformed."""
    lower = vector(-np.inf if lb is None else lb, size, lb_name, infinite=True)
    upper = vector(np.inf if ub is None else ub, size, ub_name, infinite=True)
    for bad, name, sign in ((lower == np.inf, lb_name, "+"), (upper == -np.inf, ub_name, "-")):
        if bad.any():
            raise ModelError(f"{name}[{bad.argmax()}] is {sign}inf")
    return lower, upper


def matrix(value: Any, rows: int | None, columns: int | None, what: str) -> sp.csr_array:
    """A checked sparse copy of a dense or sparse matrix; a vector is one row."""
    if not sp.issparse(value):
        value = floats(value, what)
        if value.size == 0 and value.ndim == 1:
            value = value.reshape(0, columns or 0)
    elif value.dtype.kind == "c":
        raise ModelError(f"{what} must hold real numbers: it is complex")
    if value.ndim == 1:
        value = value.reshape(1, -1)
    if value.ndim != 2 or rows not in (None, value.shape[0]) or columns not in (None, value.shape[1]):
        wanted = ", ".join("any" if k is None else str(k) for k in (rows, columns))
        raise ModelError(f"{what} must have shape ({wanted}), but has shape {value.shape}")
    result = sp.csr_array(value, dtype=float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    if not np.isfinite(result.data).all():
        entries = result.tocoo()
        k = (~np.isfinite(entries.data)).argmax()
        raise ModelError(f"{what}[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}")
    return result


def widen(A: sp.csr_array, columns: int) -> sp.csr_array:
    """`A` with empty columns appended."""
    return sp.csr_array((A.data, A.indices, A.indptr), shape=(A.shape[0], columns))
