"""Work on a `concurrent.futures` executor or a Dask client. They do the scheduling; this only feeds them."""

from __future__ import annotations

import concurrent.futures as futures
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from .backends import is_connection
from .errors import OptionError

K = TypeVar("K")
#: Held by a worker whose solve has callbacks, which another thread's solve may share.
CALLBACK_LOCK = threading.RLock()

Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Workers:
    """An executor, or the calling thread if it is None.

    Attributes
    ----------
    count
        How many calls can run at once.
    """

    def __init__(self, executor: Any) -> None:
        client = getattr(executor, "_client", executor)
        if hasattr(client, "get_executor") and hasattr(client, "nthreads"):
            self.count = sum(client.nthreads().values()) or 1
            executor = client.get_executor(pure=False) if client is executor else executor
        elif executor is None or hasattr(executor, "submit"):
            self.count = getattr(executor, "_max_workers", None) or (os.cpu_count() or 1 if executor else 1)
        else:
            raise OptionError(
                f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}"
            )
        self._executor = executor

    def completed(
        self, calls: Iterable[tuple[K, Call]], meanwhile: Callable[[], object] = lambda: None
    ) -> Iterator[tuple[K, futures.Future[Any]]]:
        """Each call's key and finished future. A call is drawn only when a worker is free for it."""
        waiting = iter(calls)
        running: dict[futures.Future[Any], tuple[K, Call]] = {}
        try:
            while True:
                while len(running) < self.count and (item := next(waiting, None)) is not None:
                    running[self._submit(item[1])] = item
                if not running:
                    return
                for future in futures.wait(running, 0.05, futures.FIRST_COMPLETED).done:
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
