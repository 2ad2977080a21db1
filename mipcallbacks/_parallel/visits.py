"""Workers on an executor.

An executor has no channel to a running task. So a worker lives in a thread of one of its processes, and short
tasks visit it one after another, to bring and fetch messages. A visit that comes to another process is
repeated. A worker that gets no visit gives up, and so does a caller who cannot reach it.

No queue here is a `SimpleQueue`, whose `get` can wait for ever if its timeout is tiny.
"""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

from .executors import Workers, dask_address
from .messages import Lost, Report
from .worker import Worker

#: Seconds for which a visit waits for urgent news. It doubles from the least while there is none.
_LEAST_STAY, _MOST_STAY = 0.02, 0.2
#: Seconds between visits to an idle worker, and until either side gives up.
_IDLE, _LEASE = 2.0, 15.0
#: Seconds for which visits may go astray.
_ASTRAY = 3.0

#: The workers in this process, by name.
_residents: dict[str, _Resident] = {}


class _Resident:
    """`place` is its solve, and the executor's thread that it stands for."""

    def __init__(self, name: str, place: tuple[str, int]) -> None:
        self.place, self.visited, self.stay = place, time.monotonic(), _LEAST_STAY
        self.replies: queue.Queue[bytes] = queue.Queue()
        self.worker, self.over = Worker(self.replies.put), threading.Event()
        _residents[name] = self
        threading.Thread(target=self.worker.work, name="mipcallbacks worker", daemon=True).start()
        threading.Thread(target=self._expire, args=[name], daemon=True).start()

    def _expire(self, name: str) -> None:
        while not self.over.wait(1) and time.monotonic() < self.visited + _LEASE:
            pass
        self.worker.deliver(None)
        del _residents[name]


def visit(packed: bytes) -> tuple[str | None, list[bytes] | None]:
    """The task. Returns where it ran, and the worker's messages; None for those if it is not here."""
    name, search, mail = pickle.loads(packed)
    place, resident = (search, threading.get_ident()), _residents.get(name)
    if resident is None and search and all(other.place != place for other in list(_residents.values())):
        resident = _Resident(name, place)
    if resident is None:
        time.sleep(0.01)  # so that the next try finds another process free
        return None, None
    resident.visited, replies = time.monotonic(), []
    for message in mail:
        resident.worker.deliver(message)
    end, urgent = resident.visited + resident.stay, False
    with contextlib.suppress(queue.Empty):
        while True:
            replies.append(resident.replies.get(timeout=0 if urgent else max(end - time.monotonic(), 0)))
            urgent = urgent or _is_urgent(pickle.loads(replies[-1]))
    resident.stay = _LEAST_STAY if urgent else min(2 * resident.stay, _MOST_STAY)
    if mail and mail[-1] is None:
        resident.over.set()
    return dask_address(), replies


def _is_urgent(message: Report | Lost) -> bool:
    if isinstance(message, Lost):
        return True
    return message.idle or message.ended or message.point is not None or message.parcel is not None


class ExecutorLink:
    """The caller's end, for the worker of this number in this `search`. `receive` is called from a thread."""

    def __init__(self, receive: Callable[[Any], None], workers: Workers, search: str, number: int) -> None:
        self._receive, self._workers, self._search, self._name = receive, workers, search, uuid.uuid4().hex
        self._address = workers.addresses[number] if workers.addresses else None
        if workers.threads or workers.addresses:  # no two workers can crowd into one place
            self._search = self._name
        self._outbox: queue.Queue[Any] = queue.Queue()
        self._closed = self._settled = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, message: Any) -> None:
        if message is None and (resident := _residents.get(self._name)) is not None:
            resident.worker.deliver(None)  # it shares our callbacks, so it must stop at once
        self._outbox.put(message)

    def close(self) -> None:
        self._closed = True
        self.send(None)
        self._thread.join(0.1 * self._settled)

    def _run(self) -> None:
        """Visit a busy worker without pause, and an idle one when there is mail."""
        parcels, idle, over = 0, True, False
        try:
            while not over:
                mail = self._collect(_IDLE if idle else 0)
                parcels += sum(getattr(message, "parcel", None) is not None for message in mail)
                over = bool(mail) and mail[-1] is None
                replies = [pickle.loads(reply) for reply in self._deliver(mail)]
                idle = idle and self._settled and not any(getattr(each, "parcel", None) for each in mail)
                self._settled = True
                for reply in replies:
                    waits = isinstance(reply, Report) and reply.waiting and not reply.seeking
                    idle = waits and reply.received == parcels
                    if isinstance(reply, Lost) or reply.ended:
                        self._outbox.put(None)
                    self._receive(reply)
        except Exception as error:
            self._receive(Lost(str(error) or repr(error)))

    def _collect(self, seconds: float) -> list[Any]:
        """The messages that wait, up to the one that ends the worker."""
        mail: list[Any] = []
        with contextlib.suppress(queue.Empty):
            while not mail or mail[-1] is not None:
                mail.append(self._outbox.get(timeout=0 if mail else seconds))
        return mail

    def _deliver(self, mail: list[Any]) -> list[bytes]:
        """One visit that finds the worker, or else the first that finds it a place."""
        packed, astray = pickle.dumps((self._name, "" if self._settled else self._search, mail)), 0.0
        while astray < _ASTRAY:
            began, future = time.monotonic(), self._workers.submit_at(self._address, visit, packed)
            while not futures.wait([future], 0.05).done:
                if self._settled and time.monotonic() > began + _LEASE:
                    future.cancel()
                    raise TimeoutError("the executor has no time for it")
                if self._closed and not self._settled and future.cancel():
                    raise futures.CancelledError
            address, replies = future.result()
            if replies is not None:
                self._address = address
                return replies  # type: ignore[no-any-return]
            if self._settled:
                astray += time.monotonic() - began
            elif self._closed:
                raise futures.CancelledError
            else:
                time.sleep(0.05)
        raise TimeoutError("the executor no longer reaches it")
