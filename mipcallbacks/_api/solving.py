"""`solve`: checks the arguments and picks the backend."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .. import backends
from .._data import arrays
from .._data.arrays import Floats
from .._engine import driver
from .._engine.log import Log
from .._parallel.team import team_for
from .._process.warning import warn
from .._rules.job import Job
from ..callbacks import Child, Cuts, Handler, Node, Progress
from ..errors import OptionError
from ..extend import Extension
from ..frontends import as_model, own_env
from ..frontends._edits import Watch
from ..frontends._gurobi_callback import serve
from ..frontends._settings import detached
from ..model import Model
from ..options import Options
from ..result import Result
from . import classes

#: The default gap. A caller's own 1e-4 is another object, which shows that it was given.
_GAP = 1e-4


def solve(
    model: Any,
    backend: str = "auto",
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = _GAP,
    threads: int | None = None,
    seed: int = 0,
    start: Any = None,
    verbose: bool = False,
    params: Mapping[str, Any] | None = None,
    lazy: Callable[[Node], Cuts] | None = None,
    user_cuts: Callable[[Node], Cuts] | None = None,
    branch: Callable[[Node], Iterable[Child] | None] | None = None,
    heuristic: Callable[[Node], Any] | None = None,
    progress: Callable[[Progress], bool | None] | None = None,
    handlers: Handler | Iterable[Handler] = (),
    *,
    node_limit: int | None = None,
    options: Any = (),
    tree: str = "auto",
    env: Any = None,
    executor: Any = None,
    priorities: Any = None,
    callback: Callable[[Any, int], Any] | None = None,
) -> Result:
    """Solve a model to global optimality.

    Parameters
    ----------
    model
        A `Model`, a path, or anything else that `frontends.as_model` takes. It is not changed, and a
        callback must not change it.
    backend
        ``"gurobi"``, ``"cplex"``, ``"scip"``, ``"xpress"``, or ``"auto"``: the environment variable
        ``MIPCALLBACKS_BACKEND`` if set, or else the fastest installed solver whose licence admits the model.
    method
        ``"auto"``, ``"callbacks"`` (our algorithm), ``"paper"`` (the published one) or ``"native"`` (the
        solver's own, where it has one).
    time_limit, node_limit
        Seconds, preprocessing included, and nodes.
    gap
        Stop once ``|objective - bound| <= gap * max(|objective|, 0.01)``.
    threads
        The cores to use. A long search of a problem class starts worker processes for them; other searches
        pass the number to the solver. None starts no process, and leaves the solver the choice. Callbacks are
        never entered by two threads at once.
    seed
        The same seed on one thread gives the same run.
    start
        A vector or a mapping ``{variable: value}``. It may be partial (NaN) or infeasible.
    verbose
        Print the solver's log and our progress.
    params
        The solver's own parameters by name; they override ours.
    lazy, user_cuts, branch, heuristic, progress
        Callbacks; see the methods of the same names on `Handler`.
    handlers
        `Handler` objects, asked in order after the callbacks above, and `extend.Extension` objects.
    options
        The ``Options`` of a problem class, such as ``mc.lpcc.Options(...)``, or a list of them.
    tree
        ``"outer"`` runs our tree over the backend's LPs even where the solver's own would do.
    env
        A ``gurobipy.Env`` to use, for a licence server or the cloud. It is left open. A gurobipy
        model brings its own.
    executor
        A `concurrent.futures` executor or a Dask client. Its workers join a search that has proved long,
        with copies of the callbacks.
    priorities
        A vector or a mapping ``{variable: number}``, 0 where none is given; by default the model's own. The
        search branches on a fractional integer variable of the highest priority.
    callback
        For a ``gurobipy.Model``: a function ``f(model, where)`` written for ``Model.optimize``. The model's
        own limits and gap then hold too.

    Raises
    ------
    Error
        For a bad model or argument, or an unusable backend. A callback's own exception is raised unchanged.
    """
    home = own_env(model) if env is None else env
    source = model
    model, left_behind = detached(as_model(source))
    given = tuple(options) if isinstance(options, (list, tuple)) else () if options is None else (options,)
    settings = Options(
        method, time_limit, node_limit, gap, threads, seed, verbose, tree, params or {}, given, home
    )
    callbacks = {
        "lazy": lazy,
        "user_cuts": user_cuts,
        "branch": branch,
        "heuristic": heuristic,
        "progress": progress,
    }
    users = _handlers(callbacks, handlers)
    limits = {"time_limit": time_limit, "node_limit": node_limit, "gap": None if gap is _GAP else gap}
    passed = [name for name, value in limits.items() if value is not None]
    if callback is not None:
        if executor is not None:
            raise OptionError("callback cannot be used with executor: a gurobipy model stays in its process")
        script, settings, left_behind = serve(
            callback, source, model, settings, passed, left_behind, backend, solve
        )
        users.append(script)
    watch = Watch(source if users else None)
    if model is source and users:
        model = watch.before
    extensions = [handler for handler in users if isinstance(handler, Extension)]
    plain = [watch.around(handler) for handler in users if not isinstance(handler, Extension)]
    job = Job(model, classes.for_model, plain, extensions, _start(model, start))
    job.priorities = _priorities(model, priorities)
    if verbose:
        job.handlers = [*job.handlers, Log()]
    names = _backends(backend, job, env)
    if executor is not None:
        settings = dataclasses.replace(settings, env=env)
    team = team_for(job, settings, executor, builtin=bool(classes.present(model)))

    def name_unused(name: str) -> bool:
        used = settings.env if name == "gurobi" else None
        return left_behind is not None and left_behind.warn(passed, settings.params, used)

    warned = name_unused(names[0])
    with watch:
        result = driver.solve(job, names, settings, team)
    if not warned and result.backend != names[0]:
        name_unused(result.backend)
    if verbose:
        print(result)
    return result


def _backends(backend: str, job: Job, env: Any) -> list[str]:
    present = classes.present(job.model)
    work = set(present)
    if len(present) > 1 or ((job.has_callbacks or job.extensions) and present - {"misdp"}):
        work.add("mixed")
    if any(
        handler._wants("branch") or handler._wants("feasible") for handler in (*job.handlers, *job.extensions)
    ):
        work.add("branching")
    order = next((order for kind, order in classes.PREFERENCE.items() if kind in work), backends.NAMES)
    return backends.candidates(backend, env is not None, order)


def _handlers(callbacks: Mapping[str, Any], handlers: Handler | Iterable[Handler]) -> list[Handler]:
    plain = Handler()
    for name, function in callbacks.items():
        if function is not None:
            if not callable(function):
                raise OptionError(f"{name} must be a function or None, not {function!r:.60}")
            setattr(plain, name, function)
    listed = list(handlers) if isinstance(handlers, Iterable) else [] if handlers is None else [handlers]
    for handler in listed:
        if not isinstance(handler, Handler):
            raise OptionError(f"handlers must be instances of subclasses of Handler, not {handler!r:.60}")
    return [plain, *listed] if vars(plain) else listed


def _priorities(model: Model, given: Any) -> Floats | None:
    given = model.priorities if given is None else given
    if given is None:
        return None
    if isinstance(given, Mapping):
        priorities = np.zeros(model.num_variables)
        chosen = model._positions(list(given), "priorities")
        priorities[chosen] = arrays.vector(list(given.values()), None, "priorities")
    else:
        priorities = arrays.vector(given, model.num_variables, "priorities")
    if priorities.any() and not priorities[model.integer].any():
        warn("priorities will have no effect: only continuous variables have one")
    return priorities if priorities[model.integer].any() else None


def _start(model: Model, start: Any) -> Any:
    if isinstance(start, Result):
        start = start.x
    x = model.start if start is None else model._point(start, "start")
    return None if x is None or np.isnan(x).all() else x
