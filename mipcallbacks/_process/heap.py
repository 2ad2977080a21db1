"""Keeps freed memory in the process while a worker searches.

Dask starts its workers with a low ``MALLOC_TRIM_THRESHOLD_``. glibc then fetches every array of over 128 kB
from the kernel afresh, and a search that copies a tableau at each node spends its time on page faults.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator

from .shared_state import SharedState

#: The parameters of ``mallopt``, and the values that glibc would reach by itself.
_TRIM, _MMAP = -1, -3
_AMPLE = {_TRIM: 64 << 20, _MMAP: 32 << 20}


@contextlib.contextmanager
def _retaining() -> Iterator[None]:
    trim, mmap = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), os.environ.get("MALLOC_MMAP_THRESHOLD_")
    if not trim.isdecimal() or int(trim) >= _AMPLE[_TRIM] or mmap or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    for parameter, value in _AMPLE.items():
        libc.mallopt(parameter, value)
    try:
        yield
    finally:
        libc.mallopt(_TRIM, int(trim))
        libc.mallopt(_MMAP, 128 << 10)
        libc.malloc_trim(0)


retained = SharedState(_retaining)
