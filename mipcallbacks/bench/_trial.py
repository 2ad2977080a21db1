"""One solve in a process of its own, so that a crash or a hang costs only that solve."""

from __future__ import annotations

import dataclasses
import multiprocessing
import os
import signal
from multiprocessing.connection import Connection
from typing import Any

from .. import backends
from .._api import specs
from .._api.solving import solve
from ..errors import BackendError, LicenceError, OptionError, UnsupportedError
from ..model import Model
from ..options import Options
from ._instances import Instance
from ._records import Record

_READING_SECONDS = 600


def arguments(run: str) -> dict[str, Any]:
    """The arguments of `solve` for ``backend/method:class.option=value,...``."""
    route, _, rest = run.partition(":")
    backend, _, method = route.partition("/")
    if backend not in ("auto", *backends.NAMES):
        raise OptionError(
            f"a run is BACKEND/METHOD with a backend of auto, {', '.join(backends.NAMES)}, not {run!r}"
        )
    settings = [text for text in rest.split(",") if text]
    tree = specs.assignments(settings).get("tree", "auto")
    checked = Options(method or "auto", tree=tree)
    options = specs.class_options(text for text in settings if not text.startswith("tree="))
    return {"backend": backend, "method": checked.method, "tree": tree, "options": options}


def trial(instance: Instance, blank: Record) -> Record:
    """`blank` filled in. The process is killed once it overruns the limit by half and five seconds."""
    context: Any = multiprocessing.get_context("spawn")
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([f"{__package__}._preload"])
    if multiprocessing.current_process().daemon:  # as Dask's workers are, which forbids children
        multiprocessing.current_process().daemon = False
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(theirs, instance, blank, dict(os.environ)), daemon=True)
    process.start()
    theirs.close()
    try:
        for seconds in (_READING_SECONDS, 1.5 * blank.time_limit + 5):
            if not ours.poll(min(seconds, 1e6)):
                break
            record: Record | None = ours.recv()
            if record is not None:
                return record
        return dataclasses.replace(blank, status="killed", time=seconds, message="killed at the hard limit")
    except EOFError:
        process.join()
        return dataclasses.replace(
            blank, verdict="crashed", message=f"the process died with code {process.exitcode}"
        )
    finally:
        process.kill()
        process.join()
        ours.close()


def _work(pipe: Connection, instance: Instance, blank: Record, environment: dict[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(environment)
    try:
        model, given = instance.model(), arguments(blank.run)
        _warm_up(given["backend"])
        pipe.send(None)
        limits = {name: getattr(blank, name) for name in ("time_limit", "gap", "threads", "seed")}
        summary = solve(model, **given, **limits).to_dict()
        known = {
            name: value for name, value in summary.items() if hasattr(blank, name) and name not in limits
        }
        pipe.send(dataclasses.replace(blank, sense=model.sense, **known))
    except (LicenceError, UnsupportedError) as error:
        pipe.send(dataclasses.replace(blank, verdict="refused", message=str(error)))
    except Exception as error:
        pipe.send(dataclasses.replace(blank, verdict="crashed", message=f"{type(error).__name__}: {error}"))


def _warm_up(backend: str) -> None:
    """A solver's first use in a process pays for loading it, which is not solving."""
    for name in backends.available() if backend == "auto" else [backend]:
        try:
            solve(Model([1, 1], [[2, 3]], row_lb=4, integer=True), name, threads=1)
        except BackendError:
            if backend != "auto":
                raise
