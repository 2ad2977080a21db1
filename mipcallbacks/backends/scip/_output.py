"""Keeps what SCIP writes straight to standard error, whatever the verbosity, from reaching it.

Its LP solver warns where SCIP's nonlinear search asks for a tolerance below what the LP solver offers, which
is harmless. No parameter stops it without changing that search, so the lines are filtered out.

SCIP itself prints a trace when it fails. The failure is retried, and if it lasts, the result tells of it.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import re
import threading
from collections.abc import Iterator
from typing import Any

import pyscipopt

from ..._process.shared_state import SharedState

_SWITCHES: tuple[Any, Any] | None
try:
    _library = ctypes.CDLL(pyscipopt.scip.__file__)
    _SWITCHES = (
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(("SCIPmessageSetErrorPrinting", _library)),
        ctypes.CFUNCTYPE(None)(("SCIPmessageSetErrorPrintingDefault", _library)),
    )
except (OSError, AttributeError):  # Windows does not look in the libraries that a module links
    _SWITCHES = None

_OPENING = re.compile(rb"Cannot set " + (b"" if _SWITCHES else rb"|\[\w+\.c(pp)?:\d+\] ERROR: "))
_NOISE = re.compile(
    rb"Cannot set \w+ tolerance to small value .*\n"
    + (b"" if _SWITCHES else rb"|\[\w+\.c(pp)?:\d+\] ERROR: .*\n")
)


@contextlib.contextmanager
def _filtering() -> Iterator[None]:
    try:
        original = os.dup(2)
    except OSError:  # there is no standard error
        yield
        return
    source, sink = os.pipe()
    forwarder = threading.Thread(target=_forward, args=(source, os.dup(2)), daemon=True)
    forwarder.start()
    os.dup2(sink, 2)
    os.close(sink)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
        forwarder.join(1)  # a process started meanwhile may hold the pipe open


def _forward(source: int, target: int) -> None:
    held = b""
    with open(source, "rb", buffering=0) as incoming, open(target, "wb") as outgoing:
        while chunk := incoming.read(65536):
            text = _NOISE.sub(b"", held + chunk)
            last = text.rpartition(b"\n")[2]
            held = last if _OPENING.match(last) else b""
            outgoing.write(text[: len(text) - len(held)])
            outgoing.flush()
        outgoing.write(held)


@contextlib.contextmanager
def _without_errors() -> Iterator[None]:
    if _SWITCHES is None:
        with _filtered:
            yield
        return
    set_printer, restore = _SWITCHES
    set_printer(None, None)
    try:
        yield
    finally:
        restore()


_filtered, _muted = SharedState(_filtering), SharedState(_without_errors)


@contextlib.contextmanager
def quiet(*, warnings: bool, errors: bool) -> Iterator[None]:
    """Drop those kinds of line. Everything else that the process writes to standard error passes, at once."""
    with _filtered if warnings else contextlib.nullcontext(), _muted if errors else contextlib.nullcontext():
        yield
