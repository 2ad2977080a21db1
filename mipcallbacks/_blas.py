"""Keeps BLAS to one thread during a solve: our matrices are small, and the solver needs the cores."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_solves = 0
_limit: Any = None


@functools.cache
def controller() -> Any:
    """Finding the libraries takes a while, so it is done once."""
    import scipy.linalg  # noqa: F401  (its BLAS is not NumPy's)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is the whole process's, so the last of several concurrent solves lifts it."""
    global _solves, _limit
    with _lock:
        if not _solves:
            _limit = controller().limit(limits=1, user_api="blas")
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _limit.restore_original_limits()
