"""Gives a job to the first backend that can take it."""

from __future__ import annotations

import contextlib
import time
import traceback

from . import _blas, _classes, _interrupts, backends
from ._attempt import Job
from ._driver import drive
from .backends._base import Backend
from .errors import BackendError, Error, LicenceError, OptionError, UnsupportedError
from .options import Options
from .result import Result


def execute(job: Job, names: list[str], settings: Options) -> Result:
    """Solve on the first of the backends `names` that is installed, licensed and able."""
    _classes.load(job.model)
    limited = _blas.single_threaded if _classes.present(job.model) else contextlib.nullcontext()
    with _interrupts.listening(job.interrupt), limited:
        return _first_that_can(names, job, settings)


def auxiliary(job: Job, backend: Backend) -> Result:
    """Solve a model that another solve needs, on the backend that this one holds."""
    with _interrupts.listening(job.interrupt):
        return drive(job, backend)


def _first_that_can(names: list[str], job: Job, settings: Options) -> Result:
    refusals: dict[str, Error] = {}
    spent = 0.0
    for name in names:
        backend = None
        try:
            adapter = backends.load(name)  # importing is start-up, not solving
            job.started = time.perf_counter() - spent
            with contextlib.closing(adapter(settings)) as backend:
                return drive(job, backend)
        except (BackendError, UnsupportedError, OptionError) as error:
            unusable = backend is None or isinstance(error, (LicenceError, UnsupportedError))
            if len(names) == 1 or not unusable or _from_a_callback(error):
                raise
            refusals[name] = error
            spent = time.perf_counter() - job.started if job.started else 0.0
    last = refusals[names[-1]]
    if len({str(error) for error in refusals.values()}) == 1:
        raise last
    raise type(last)("no backend can solve this: " + "; ".join(f"{n}: {e}" for n, e in refusals.items()))


def _from_a_callback(error: Error) -> bool:
    modules = {frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)}
    return any(module.partition(".")[0] not in (__package__, "contextlib") for module in modules)
