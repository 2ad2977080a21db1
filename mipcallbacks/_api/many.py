"""Many models, each solved on its own."""

from __future__ import annotations

import contextlib
import inspect
import os
import threading
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from .._parallel.executors import Call, Workers, require_no_licence, shared
from .._rules.job import EVENTS
from ..errors import OptionError
from ..frontends import as_model
from ..model import Model
from ..result import Result, Status
from .solving import solve


def solve_many(
    models: Iterable[Any], executor: Any = None, *, return_errors: bool = False, **options: Any
) -> list[Any]:
    """Solve each model, and return the results in the same order.

    Parameters
    ----------
    models
        Anything that `solve` takes. Files are read by the caller, so workers need no shared disk.
    executor
        A `concurrent.futures` executor or a Dask client; None solves them here, one after another.
    return_errors
        Put a solve's exception in its place in the list. By default the first one is raised, with the
        list so far (None where there is no result) as its attribute ``results``. Ctrl-C always is.
    **options
        As for `solve`. With an executor, `threads` defaults to 1.
    """
    if isinstance(models, (str, os.PathLike, Model)) or not isinstance(models, Iterable):
        raise OptionError("models must be a list of models or paths; use solve for a single one")
    if unknown := options.keys() - (inspect.signature(solve).parameters.keys() - {"model"}):
        raise OptionError(f"solve has no option {min(unknown)!r}")
    if executor is not None:
        require_no_licence(options.get("env"), options.get("params"))
        options = {"threads": 1, **options}
    models, token = list(models), uuid.uuid4().hex
    results: list[Any] = [None] * len(models)

    def fail(k: int, error: BaseException) -> None:
        if not (return_errors and isinstance(error, Exception)):
            raise error
        results[k] = error

    def calls() -> Iterator[tuple[int, Call]]:
        for k, model in enumerate(models):
            try:
                portable = model if executor is None else as_model(model)
            except Exception as error:
                fail(k, error)
            else:
                yield k, (_solve_one, (portable, options, token))

    try:
        for k, future in Workers(executor).completed(calls()):
            if (error := future.exception()) is not None:
                fail(k, error)
                continue
            results[k] = future.result()
            if results[k].status is Status.INTERRUPTED and not _may_stop_itself(options):
                raise KeyboardInterrupt
    except BaseException as error:
        error.results = results  # type: ignore[attr-defined]
        raise
    return results


def _may_stop_itself(options: dict[str, Any]) -> bool:
    return any(options.get(name) for name in ("progress", "handlers", "params"))


def _solve_one(model: Any, options: dict[str, Any], token: str) -> Result:
    """Solves of one `solve_many` may share their callbacks, so within a process they take turns."""
    called_back = any(options.get(name) for name in (*EVENTS, "progress", "handlers"))
    with shared(token, threading.RLock) if called_back else contextlib.nullcontext():
        return solve(model, **options)
