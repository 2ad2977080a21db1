"""SCIP's LP solver writes one kind of warning straight to standard error, whatever the verbosity.

It appears where SCIP's nonlinear search asks for a tolerance below what the LP solver offers, and is
harmless. No parameter stops it without changing that search, so the lines are filtered out.
"""

from __future__ import annotations

import contextlib
import os
import re
import threading
from collections.abc import Iterator

from .._shared_state import SharedState

_NOISE = re.compile(rb"Cannot set \w+ tolerance to small value .*\n")
_OPENING = b"Cannot set "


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
            held = last if last.startswith(_OPENING) else b""
            outgoing.write(text[: len(text) - len(held)])
            outgoing.flush()
        outgoing.write(held)


#: While in use, everything else that the process writes to standard error still passes, at once.
filtered = SharedState(_filtering)
