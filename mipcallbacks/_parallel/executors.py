"""Work on a `concurrent.futures` executor or a Dask client. They do the scheduling; this only feeds them."""

from __future__ import annotations

import concurrent.futures as futures
import os
import pickle
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from ..backends._params import is_connection
from ..errors import OptionError

K = TypeVar("K")
T = TypeVar("T")

Call = tuple[Callable[..., Any], tuple[Any, ...]]

#: Seconds between two looks at the running calls; the shorter where we have seen that they may never start.
_PATIENCE, _IMPATIENCE = 0.05, 0.002

_shared: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
_sharing = threading.Lock()
#: The `Workers` of this process that are handing out calls.
_feeding: list[Workers] = []


def _start_afresh() -> None:
    """A forked process has none of the threads that may have held these locks."""
    global _shared, _sharing, _feeding
    _shared, _sharing, _feeding = weakref.WeakValueDictionary(), threading.Lock(), []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def shared(token: str, make: Callable[[], T]) -> T:
    """This process's one object for `token`, kept while it is in use. Unlike a lock, a token travels."""
    with _sharing:
        found: T | None = _shared.get(token)
        if found is None:
            found = _shared[token] = make()
        return found


class Workers:
    """An executor, or the calling thread if it is None.

    Attributes
    ----------
    count
        How many calls can run at once.
    addresses
        For Dask, the worker of each of those calls.
    """

    def __init__(self, executor: Any) -> None:
        client = getattr(executor, "_client", executor)
        self.addresses: list[str] = []
        if hasattr(client, "get_executor") and hasattr(client, "nthreads"):
            self.addresses = [address for address, count in client.nthreads().items() for _ in range(count)]
            self.count, self._client = len(self.addresses) or 1, client
            executor = client.get_executor(pure=False) if client is executor else executor
            if dask_address():  # every worker may be waiting as we would
                executor, self.count = None, 1
        elif executor is None or hasattr(executor, "submit"):
            self.count = getattr(executor, "_max_workers", None) or (os.cpu_count() or 1 if executor else 1)
        else:
            raise OptionError(
                f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}"
            )
        self._executor = executor

    @property
    def absent(self) -> bool:
        """Whether all calls run in the calling thread."""
        return self._executor is None

    @property
    def threads(self) -> bool:
        """Whether they run in this process."""
        return isinstance(self._executor, futures.ThreadPoolExecutor)

    def submit_at(
        self, address: str | None, function: Callable[[bytes], T], data: bytes
    ) -> futures.Future[T]:
        """Start one call, if possible on the Dask worker of this address."""
        executor = self._executor
        if address is not None and self.addresses:
            executor = self._client.get_executor(pure=False, workers=[address], allow_other_workers=True)
        return executor.submit(function, data)  # type: ignore[no-any-return]

    def completed(
        self, calls: Iterable[tuple[K, Call]], meanwhile: Callable[[], object] = lambda: None
    ) -> Generator[tuple[K, futures.Future[Any]], None, None]:
        """Each call's key and finished future. A call is drawn only when a worker is free for it."""
        waiting = iter(calls)
        running: dict[futures.Future[Any], tuple[K, Call]] = {}
        patience = _IMPATIENCE if self._on_own_thread() else _PATIENCE
        spare, feeding = futures.ThreadPoolExecutor(1), _feeding
        feeding.append(self)
        try:
            while True:
                while len(running) < self.count and (item := next(waiting, None)) is not None:
                    running[self._submit(item[1])] = item
                if not running:
                    return
                begun = any(future.running() for future in running)
                done = futures.wait(running, _PATIENCE if begun else patience, futures.FIRST_COMPLETED).done
                if not done and self._starved(running) and (first := next(iter(running))).cancel():
                    key, (function, arguments) = item = running.pop(first)
                    running[spare.submit(function, *arguments)], patience = item, _IMPATIENCE
                for future in done:
                    key, call = running.pop(future)
                    if self._executor is not None and isinstance(future.exception(), futures.BrokenExecutor):
                        self._abandon()
                    if isinstance(future.exception(), futures.BrokenExecutor):
                        future = self._submit(call)
                    _explain(future.exception())
                    yield key, future
                meanwhile()
        finally:
            for future in running:
                future.cancel()
            feeding.remove(self)
            spare.shutdown(wait=False)

    def _on_own_thread(self) -> bool:
        return self.threads and threading.current_thread() in self._executor._threads

    def _starved(self, running: Iterable[futures.Future[Any]]) -> bool:
        """Whether none of our calls has begun, and the executor's threads may be waiting for us.

        That happens when a callback solves on the executor that serves its own solve.
        """
        if not self.threads:
            return False
        others = any(other is not self and other._executor is self._executor for other in list(_feeding))
        return (others or self._on_own_thread()) and not any(f.running() or f.done() for f in running)

    def _submit(self, call: Call) -> futures.Future[Any]:
        function, arguments = call
        if self._executor is not None:
            try:
                return self._executor.submit(function, *arguments)  # type: ignore[no-any-return]
            except futures.BrokenExecutor:
                self._abandon()
        future: futures.Future[Any] = futures.Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def _abandon(self) -> None:
        """Dask replaces a dead worker, but a process pool is lost with it."""
        warnings.warn("a worker died and broke the executor; the rest runs in this process", stacklevel=2)
        self._executor, self.count = None, 1


def dask_address() -> str | None:
    """The address of the Dask worker whose task this is, if it is one."""
    try:
        return str(sys.modules["distributed"].get_worker().address)
    except (KeyError, ValueError):
        return None


def require_no_licence(env: Any, params: Any) -> None:
    """Refuse what would carry a licence to the workers."""
    secret = "env" if env is not None else next((name for name in params or () if is_connection(name)), None)
    if secret is not None:
        raise OptionError(
            f"{secret} cannot be combined with an executor, because licence details are never sent: "
            "give each worker its own licence file"
        )


def _explain(error: BaseException | None) -> None:
    if isinstance(error, (pickle.PicklingError, AttributeError, TypeError)) and any(
        words in str(error) for words in ("t pickle", "t get local object")
    ):
        raise OptionError(
            f"this executor cannot send the work to its workers ({error}): "
            "define callbacks and oracles at the top level of a module, or use a Dask client"
        ) from None
