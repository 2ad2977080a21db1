"""Xpress's problems: those of its Python package, and bare ones of the C library under it.

While the package solves, Ctrl-C kills the process. A search takes the signal back in its first callback, but
an LP is over too soon for that, so LPs go to the C library, which leaves signals alone.
"""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xpress as xp

_starting = threading.Lock()
_DOUBLE = 3


def silent() -> xp.problem:
    """An empty problem that prints nothing, under the licence that Xpress finds or the user has chosen."""
    with _starting, warnings.catch_warnings():
        warnings.simplefilter("ignore", xp.LicenseWarning)
        solver = xp.problem()
    solver.setOutputEnabled(False)
    solver.controls.outputlog = 0
    return solver


@functools.cache
def _function(name: str) -> Any:
    if sys.platform == "win32":
        return getattr(ctypes.WinDLL("xprs"), f"XPRS{name}")
    return getattr(ctypes.CDLL(sys.modules["_xpress"].__file__), f"XPRS{name}")


class BareProblem:
    """`failure` makes our error of Xpress's message."""

    _known: dict[tuple[str, str], tuple[int, bool]] = {}

    def __init__(self, failure: Callable[[str], Exception]) -> None:
        self._failure, self._handle = failure, ctypes.c_void_p()
        # The package finds the licence. A second hold on it outlasts a user's `xpress.free()`.
        with silent():
            if _function("init")(None) or _function("createprob")(ctypes.byref(self._handle)):
                raise failure("its library does not start")
        self.set(outputlog=0)

    def __call__(self, name: str, *arguments: Any) -> None:
        """Call the function ``XPRS<name>``. Arrays are passed as doubles or ints, and texts as bytes."""
        held = [_plain(argument) if type(argument) is np.ndarray else argument for argument in arguments]
        passed = [ctypes.c_void_p(one.ctypes.data) if type(one) is np.ndarray else one for one in held]
        if _function(name)(self._handle, *passed):
            message = ctypes.create_string_buffer(1024)
            _function("getlasterror")(self._handle, message)
            raise self._failure(message.value.decode(errors="replace"))

    def _find(self, kind: str, name: str) -> tuple[int, bool]:
        """The number of a control or attribute, and whether it is a double."""
        if (kind, name) not in self._known:
            found = np.zeros(2, dtype=np.intc)
            self(f"get{kind}info", name.encode(), found[:1], found[1:])
            self._known[kind, name] = int(found[0]), bool(found[1] == _DOUBLE)
        return self._known[kind, name]

    def set(self, **controls: float) -> None:
        """Change controls."""
        for name, value in controls.items():
            number, real = self._find("control", name)
            if real:
                self("setdblcontrol", number, ctypes.c_double(value))
            else:
                self("setintcontrol", number, int(value))

    def get(self, attribute: str) -> Any:
        """An attribute's value."""
        number, real = self._find("attrib", attribute)
        value = ctypes.c_double() if real else ctypes.c_int()
        self("getdblattrib" if real else "getintattrib", number, ctypes.byref(value))
        return value.value

    def close(self) -> None:
        """Release the problem, and our hold on the licence."""
        _function("destroyprob")(self._handle)
        self._handle = ctypes.c_void_p()
        _function("free")()


def _plain(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.intc)
