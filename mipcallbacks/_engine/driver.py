"""The one way through a solve: choose a backend, prepare, search, verify, and retry."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import time
import traceback
from collections.abc import Sequence
from typing import NamedTuple

from .. import backends
from .._data.arrays import Floats
from .._process import blas, interrupts
from .._rules import slack
from .._rules.attempt import Attempt
from .._rules.job import Classes, Job
from .._rules.nodes import Point
from .._rules.points import BestPoints
from .._rules.referee import Referee
from .._rules.running import running
from ..backends._base import Backend
from ..callbacks import Handler
from ..errors import BackendError, Error, LicenceError, OptionError, UnsupportedError
from ..extend import Extension, Outcome, Stop
from ..model import Model
from ..options import Options
from ..result import Result, Status
from . import scaling
from .conclusion import combined, conclude
from .handover import Handover
from .linear import with_duals
from .log import Log
from .lowering import lowered
from .preparation import prepare
from .search import search
from .sharing import Team


class _Route(NamedTuple):
    """How an attempt goes about it. `finer` multiplies the objective."""

    options: Options
    units: Floats | None
    tight: bool = False
    finer: float = 1.0


def solve(job: Job, names: list[str], options: Options, team: Team | None = None) -> Result:
    """Choose: the first of the backends `names` that is installed, licensed and able."""
    classes = job.classes(job.model, options, bool(job.extensions))
    refusals: dict[str, Error] = {}
    spent, handover = 0.0, Handover()
    with (
        interrupts.listening(job.interrupt),
        blas.single_threaded if classes.present else contextlib.nullcontext(),
    ):
        for name in names:
            backend = None
            try:
                adapter = backends.load(name)  # importing is start-up, not solving
                job.started = time.perf_counter() - spent
                with contextlib.closing(adapter(options)) as backend:
                    return with_duals(_solve_on(job, backend, classes, team, handover), job, backend)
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


def _solve_on(
    job: Job, backend: Backend, classes: Classes, team: Team | None, handover: Handover | None = None
) -> Result:
    """Retry: as asked; failing that with tight tolerances; failing that on the outer tree.

    A badly scaled model goes through this in better units first, and then in its own. An optimum too small
    for the solver's tolerances is sought again with the objective magnified.
    """
    attempt = functools.partial(_attempt, job, backend, classes, team)
    asked = backend.options
    careful = dataclasses.replace(
        asked, tree="outer", method="paper" if asked.method == "paper" else "callbacks"
    )
    # An extension knows the variables in the user's units.
    better = None if job.extensions else scaling.units(job.model)
    choices = [better] if better is None else [better, None]

    result = attempt(_Route(asked, better), handover)
    if result.status is Status.OPTIMAL and result.x is not None:
        finer = scaling.magnification(job.model, better, result.x)
        again = attempt(_Route(asked, better, finer=finer)) if finer > 1 else result
        adopted = again.status is Status.OPTIMAL or again.objective != result.objective or job.interrupted
        result = combined(result, again) if finer > 1 and adopted else result
    for route in (_Route(options, units, tight=True) for units in choices for options in (asked, careful)):
        if result.status is not Status.NUMERICAL_ERROR:
            break
        if route.options is asked and (result.statistics.tree == "outer" or math.isinf(result.bound)):
            continue  # tolerances alone will not help
        try:
            result = combined(result, attempt(route))
        except (UnsupportedError, OptionError) as error:
            return dataclasses.replace(result, message=f"{result.message}; {error}")
    return result


def _attempt(
    job: Job,
    backend: Backend,
    classes: Classes,
    team: Team | None,
    route: _Route,
    handover: Handover | None = None,
) -> Result:
    """Prepare, search, and verify. With `handover`, a plan that a licence refuses is kept."""
    resumed = handover.resume(backend) if handover else None
    referee = resumed or _begin(job, backend, route, split=team is not None and team.given)
    run, outer, portable = referee.run, running.attempt, False
    run.auxiliary = functools.partial(auxiliary, referee, backend)
    running.attempt = run
    try:
        try:
            with team.joining(referee, backend) if team else contextlib.nullcontext():
                outcome = None if resumed else prepare(referee, backend, classes)
                portable = not run.asked_capabilities
                outcome = outcome or search(referee, backend, team)
        except LicenceError:
            if handover and portable:
                handover.keep(referee)
            raise
        except KeyboardInterrupt:
            if job.interrupted:
                raise
            job.interrupt()
            outcome = Outcome(Status.INTERRUPTED, run.bound)
        except Stop as stop:
            outcome = Outcome(stop.status, run.bound, message=stop.message)
        return conclude(referee, outcome, backend.name)
    except slack.Held as held:
        if held.plan is not run.plan:
            raise
        job.exact = True
    finally:
        running.attempt = outer
        job.nodes += run.nodes
        run.close()
    return _attempt(job, backend, classes, team, route)


def _begin(job: Job, backend: Backend, route: _Route, *, split: bool) -> Referee:
    """A new attempt, on the model in the route's units, with its referee."""
    model = job.model if route.units is None else scaling.rescaled(job.model, route.units)
    weight = route.finer * scaling.objective_weight(model) * (1 if model.sense == "min" else -1)
    plan = lowered(model, weight, exact=job.exact or slack.is_unsafe(job, split=split))
    run = Attempt(job, backend, route.options, plan, model, route.units, weight, route.tight)
    referee = Referee(run)
    if backend.log_file is not None:
        log = Log(backend.log_file)
        run.listeners.append(lambda info: None if run.tree == "vendor" else log.progress(info))
    return referee


def auxiliary(
    referee: Referee,
    backend: Backend,
    model: Model,
    options: Options,
    user_lazy: bool,
    extensions: Sequence[Extension],
) -> Result:
    """Solve a model that an attempt needs, on the backend that it holds."""
    run, handler = referee.run, Handler()
    if user_lazy and run.job.has_callbacks:
        vars(handler)["lazy"] = lambda node: referee.user_lazy(
            Point(run, node.x[: run.original.num_variables])
        )
    job = Job(
        model, run.job.classes, [handler], extensions, started=time.perf_counter(), points=BestPoints(0)
    )
    with interrupts.listening(job.interrupt):
        return _solve_on(job, backend.auxiliary(options), job.classes(model, options, bool(extensions)), None)


def _from_a_callback(error: Error) -> bool:
    modules = {frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)}
    return any(
        module.partition(".")[0] not in (__name__.partition(".")[0], "contextlib") for module in modules
    )
