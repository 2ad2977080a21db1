"""Ends a long LP of SCIP's search on Ctrl-C. No plugin is called meanwhile, and PySCIPOpt has no way in."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Callable

import pyscipopt

from ..._process import interrupts

_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_interrupt_lp: Callable[[int, bool], int] | None
try:
    _interrupt_lp = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_uint)(
        ("SCIPinterruptLP", ctypes.CDLL(pyscipopt.scip.__file__))
    )
except (OSError, AttributeError):  # Windows does not look in the libraries that a module links
    _interrupt_lp = None


def on_ctrl_c(solver: pyscipopt.Model) -> contextlib.AbstractContextManager[None]:
    """While this is entered, Ctrl-C stops `solver` even in the middle of an LP."""
    if _interrupt_lp is None:
        return contextlib.nullcontext()
    scip = _pointer(solver.to_ptr(False), b"scip")
    return interrupts.at_once(lambda: _interrupt_lp(scip, True))
