"""``solve(callback=f)``: a gurobipy model's callback and limits, in the terms of any backend."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any

from ..backends._params import plain
from ..callbacks import Handler
from ..errors import OptionError, UnsupportedError
from ..model import Model
from ..options import Options
from ..result import Result
from . import _ancestry
from ._settings import Settings

#: What Gurobi's limits mean, in the words of `Options.limits`.
_MEANINGS = {
    "TimeLimit": "time_limit",
    "NodeLimit": "node_limit",
    "MIPGap": "gap",
    "MIPGapAbs": "absolute_gap",
    "Cutoff": "cutoff",
    "BestObjStop": "objective",
    "BestBdStop": "bound",
}


def serve(
    callback: Any,
    source: Any,
    model: Model,
    options: Options,
    passed: Collection[str],
    left_behind: Settings | None,
    backend: str,
    solve: Callable[..., Result],
) -> tuple[Handler, Options, Settings | None]:
    """A handler that calls `callback`, the options with the limits of `source`, and what is left behind.

    `model` is `source` converted. The arguments `passed` to `solve` override the model's limits.
    """
    if ("gurobipy", "Model") not in _ancestry(source):
        raise OptionError(
            f"callback is for a gurobipy.Model, not an object of type {type(source).__name__}; "
            "use lazy=, user_cuts=, heuristic= or progress="
        )
    if not callable(callback):
        raise OptionError(f"callback must be a function f(model, where) or None, not {callback!r:.60}")
    from ._gurobi_stand_in import Script

    given = set(map(plain, options.params))
    own = {
        name: value
        for name, value in (left_behind.limits if left_behind else {}).items()
        if plain(name) not in given
    }
    solutions = own.pop("SolutionLimit", None)
    others = {name: value for name, value in own.items() if name not in _MEANINGS}
    if others and backend != "gurobi":
        raise UnsupportedError(
            f"the gurobipy model sets {', '.join(others)}, which only backend='gurobi' can honour; "
            "reset it, or use TimeLimit or NodeLimit"
        )
    limits = {
        name: (meaning, own[name])
        for name, meaning in _MEANINGS.items()
        if name in own and meaning not in passed
    }
    options = dataclasses.replace(options, limits=limits, params={**others, **options.params})
    complete = functools.partial(solve, backend=backend, env=options.env, threads=1, seed=options.seed)
    script = Script(callback, source, model, complete, solutions)
    return script, options, left_behind and dataclasses.replace(left_behind, limits={})
