"""Ctrl-C. The first one ends the solve in good order; it must not get lost in a loop of solves."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

#: A solve that starts this soon after an interrupted one, whose status nobody read, is in the same loop.
_SAME_LOOP_SECONDS = 2.0

_listeners: list[Callable[[], None]] = []
_pressed = False
_installed = False
_unread_since: float | None = None


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def notice() -> None:
    """Stop the main thread's solves; also for a Ctrl-C that a vendor's own handler caught."""
    global _pressed
    if _in_main_thread():
        _pressed = True
        for listener in _listeners:
            listener()


def _handle(*_: Any) -> None:
    if _pressed:
        raise KeyboardInterrupt
    notice()


def reclaim() -> None:
    """Take the signal back from a vendor that installs its own handler while it solves."""
    if _installed and _in_main_thread():
        signal.signal(signal.SIGINT, _handle)


def acknowledge() -> None:
    """The caller has seen that a solve was interrupted."""
    global _unread_since
    _unread_since = None


@contextlib.contextmanager
def at_once(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` from another thread on Ctrl-C, while C code keeps the main one from its handler."""
    if not (_installed and _in_main_thread()):
        yield
        return
    source, sink = socket.socketpair()
    sink.setblocking(False)
    previous = signal.set_wakeup_fd(sink.fileno())

    def watch() -> None:
        while (number := source.recv(1)) != b"\0":
            if previous != -1:  # an event loop or an outer solve listens too
                with contextlib.suppress(OSError):
                    os.write(previous, number)
            if number[0] == signal.SIGINT:
                action()

    watcher = threading.Thread(target=watch, daemon=True)
    with source, sink:
        watcher.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
            sink.send(b"\0")
            watcher.join()


@contextlib.contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` on Ctrl-C, unless the program has a handler of its own."""
    global _pressed, _installed, _unread_since
    if not _in_main_thread():
        yield
        return
    outermost = not _listeners
    if outermost:
        since, _unread_since = _unread_since, None
        if since is not None and time.monotonic() - since < _SAME_LOOP_SECONDS:
            raise KeyboardInterrupt
        _pressed, _installed = False, signal.getsignal(signal.SIGINT) is signal.default_int_handler
        reclaim()
    _listeners.append(listener)
    try:
        if _pressed:
            listener()
        yield
        if outermost and _pressed:
            _unread_since = time.monotonic()
    finally:
        _listeners.pop()
        if outermost and _installed:
            _installed = False
            signal.signal(signal.SIGINT, signal.default_int_handler)
