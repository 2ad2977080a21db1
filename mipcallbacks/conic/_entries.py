"""The entries of cones as small dictionaries, which are quicker to rearrange than sparse matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Rows

#: An affine expression ``{variable: coefficient}``, in which the variable `ONE` holds the constant.
Entry = dict[int, float]
ONE = -1


def entries_of(matrix: sp.csr_array, constant: Floats) -> list[Entry]:
    """The rows of ``matrix @ x + constant``."""
    at, indices, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return [
        {j: value for j, value in (*zip(indices[start:end], values[start:end]), (ONE, b)) if value}
        for start, end, b in zip(at, at[1:], constant.tolist())
    ]


def combined(*terms: tuple[float, Entry]) -> Entry:
    """The sum of some entries, each with its factor."""
    total: Entry = {}
    for factor, entry in terms:
        for j, value in entry.items():
            total[j] = total.get(j, 0.0) + factor * value
    return {j: value for j, value in total.items() if value}


def matrix_of(entries: Sequence[Entry], columns: int) -> tuple[sp.csr_array, Floats]:
    """The inverse of `entries_of`."""
    indptr = np.cumsum([0, *(len(entry) - (ONE in entry) for entry in entries)])
    indices = np.array([j for entry in entries for j in entry if j != ONE], dtype=np.int64)
    values = np.array([value for entry in entries for j, value in entry.items() if j != ONE], dtype=float)
    matrix = sp.csr_array((values, indices, indptr), shape=(len(entries), columns))
    return matrix, np.array([entry.get(ONE, 0.0) for entry in entries], dtype=float)


def nonnegative(entries: Sequence[Entry], columns: int) -> Rows:
    """The rows that keep the entries at or above zero."""
    matrix, constant = matrix_of(entries, columns)
    return Rows.of(matrix, -constant)
