"""A change to the whole process that concurrent solves share."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable


class SharedState:
    """A context manager: the first user enters ``make()``, and the last one leaves it."""

    def __init__(self, make: Callable[[], contextlib.AbstractContextManager[object]]) -> None:
        self._make, self._lock, self._users = make, threading.Lock(), 0
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._make())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()
