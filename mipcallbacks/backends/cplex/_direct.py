"""The calls that are made for every node, straight on CPLEX's C interface.

Its Python layer copies vectors entry by entry, which costs more than a small node or LP does.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from cplex._internal import _pycplex as library
from cplex._internal._procedural import check_status

from ..._data.arrays import HUGE, Floats

_TYPES: dict[type, Any] = {
    float: (library.doubleArray, ctypes.c_double),
    int: (library.intArray, ctypes.c_int),
}
#: Their number, their nonzeros, and null pointers for the rest.
_NO_ROWS = (0, 0, 0, "", 0, 0, 0)


class _Buffer:
    """An array of CPLEX's, and NumPy's `view` of it. The view must not outlive the buffer."""

    def __init__(self, kind: type, size: int) -> None:
        make, entry = _TYPES[kind]
        self.array = make(max(size, 1))
        self.view = np.ctypeslib.as_array((entry * max(size, 1)).from_address(int(self.array.this)))[:size]


class Reader:
    """Fetches vectors of `size` entries. One thread may use it at a time. `bounded`: no bound is infinite."""

    def __init__(self, size: int, *, bounded: bool = False) -> None:
        self.size, self._buffer, self._bounded = size, _Buffer(float, size), bounded

    def _read(self, function: Any, handles: tuple[Any, ...], *rest: Any) -> Floats:
        if self.size and (status := function(*handles, self._buffer.array, 0, self.size - 1, *rest)):
            check_status(handles[0] if len(handles) == 2 else None, status)
        return self._buffer.view.copy()

    def x(self, handles: tuple[Any, Any]) -> Floats:
        """An LP's solution."""
        return self._read(library.CPXXgetx, handles)

    def duals(self, handles: tuple[Any, Any]) -> Floats:
        """An LP's row multipliers."""
        return self._read(library.CPXXgetpi, handles)

    def reduced_costs(self, handles: tuple[Any, Any]) -> Floats:
        """An LP's reduced costs."""
        return self._read(library.CPXXgetdj, handles)

    def candidate(self, context: Any) -> Floats:
        """The integer point of a callback's context."""
        return self._read(library.CPXXcallbackgetcandidatepoint, (context._contextptr,), None)

    def relaxation(self, context: Any) -> Floats:
        """The point of the node's LP."""
        return self._read(library.CPXXcallbackgetrelaxationpoint, (context._contextptr,), None)

    def bounds(self, context: Any) -> tuple[Floats, Floats]:
        """The node's bounds."""
        lb = self._read(library.CPXXcallbackgetlocallb, (context._contextptr,))
        ub = self._read(library.CPXXcallbackgetlocalub, (context._contextptr,))
        if not self._bounded:
            lb[lb <= -HUGE], ub[ub >= HUGE] = -np.inf, np.inf
        return lb, ub


def basis(handles: tuple[Any, Any], columns: int, rows: int) -> tuple[Any, Any]:
    """The states of an LP's columns and rows."""
    first, second = _Buffer(int, columns), _Buffer(int, rows)
    check_status(handles[0], library.CPXXgetbase(*handles, first.array, second.array))
    return first.view.astype(np.int8), second.view.astype(np.int8)


def branch_on_bounds(
    context: Any, estimate: float, columns: list[int], sides: str, values: list[float]
) -> int:
    """Make a child without rows, and return its id."""
    uid = library.cpxlongPtr()
    indices, bounds = library.int_list_to_C_array(columns), library.double_list_to_C_array(values)
    try:
        change = len(columns), indices, sides, bounds
        status = library.CPXXcallbackmakebranch(context._contextptr, *change, *_NO_ROWS, estimate, uid)
    finally:
        library.free_int_C_array(indices)
        library.free_double_C_array(bounds)
    if status:
        check_status(None, status)
    return int(uid.value())
