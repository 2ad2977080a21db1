"""Workers in processes of our own, which talk through pipes.

They are new interpreters that never import the user's main module, so a script needs no ``__main__`` guard.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from .messages import Lost
from .worker import Worker

_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import main; main(int(sys.argv[1]))"
#: What the interpreter prints before this line is no message.
_GREETING = b"mipcallbacks worker\n"
#: Set for a worker, whose own solves must start no more processes.
_MARK = "MIPCALLBACKS_WORKER"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spare_cores() -> int:
    """How many workers can run beside this process."""
    if _MARK in os.environ or getattr(sys, "frozen", False) or not sys.executable:
        return 0
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) - 1


class ProcessLink:
    """The caller's end. `receive` is called from another thread."""

    def __init__(self, receive: Callable[[Any], None]) -> None:
        self._receive = receive
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {_MARK: "1"},
            # Ctrl-C is for the caller alone.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._threads = [
            threading.Thread(target=self._write, args=[self._process.stdin], daemon=True),
            threading.Thread(target=self._read, args=[self._process.stdout], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, message: Any) -> None:
        self._outbox.put(message)

    def close(self) -> None:
        self._process.kill()
        self._outbox.put(None)
        self._process.wait()
        for thread in self._threads:
            thread.join(1)

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError):
            try:
                for message in iter(self._outbox.get, None):
                    _put(pipe, pickle.dumps(message))
                _put(pipe, pickle.dumps(None))
                self._process.wait()
            finally:
                pipe.close()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            any(line.endswith(_GREETING) for line in pipe)
            try:
                while True:
                    self._receive(_get(pipe))
            except Exception as error:
                self._receive(Lost("its process died" if isinstance(error, EOFError) else repr(error)))


def _put(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def _get(pipe: IO[bytes]) -> Any:
    size = int.from_bytes(pipe.read(8), "little")
    data = pipe.read(size)
    if not size or len(data) < size:
        raise EOFError
    return pickle.loads(data)


def main(parent: int) -> None:
    """The program of a worker's process. It ends with its parent, whatever it is doing."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a solver may print
    outgoing.write(_GREETING)
    outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    worker = Worker(outbox.put)

    def listen() -> None:
        while True:
            worker.deliver(_get(incoming))

    def speak() -> None:
        while True:
            _put(outgoing, outbox.get())

    def watch() -> None:
        """The pipe stays open if the parent has forked. Windows has no forks, and may have a launcher."""
        while os.name == "nt" or os.getppid() == parent:
            time.sleep(0.2)

    def until_exit(duty: Callable[[], None]) -> None:
        try:
            duty()
        finally:
            os._exit(0)

    for duty in (listen, speak, watch):
        threading.Thread(target=until_exit, args=[duty], daemon=True).start()
    worker.work()
    time.sleep(60)  # for the last message to leave; the caller then ends us
