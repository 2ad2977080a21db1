"""The solvers' parameters that say when to stop, taken out of their own terms.

A solver sees a minimised and scaled objective, or only LPs, so it cannot be left to read these itself.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import OptionError
from ..options import Options


@dataclass(frozen=True)
class Stops:
    """When the user's parameters end a search. Values are in the user's objective.

    Attributes
    ----------
    cutoff, objective, bound
        By the sense for which each holds: points worse than this are of no interest; stop at a point this
        good; stop once no point can be better than this.
    solutions
        Stop after this many incumbents.
    """

    cutoff: Mapping[str, float] = field(default_factory=dict)
    objective: Mapping[str, float] = field(default_factory=dict)
    bound: Mapping[str, float] = field(default_factory=dict)
    absolute_gap: float | None = None
    solutions: float = math.inf


def translated(options: Options, meanings: Mapping[str, tuple[str, Any]]) -> tuple[Options, Stops]:
    """The options and stops that parameters amount to. Later parameters override earlier ones.

    `meanings` maps a parameter's name to its meaning and value. A meaning is a field of `Options` or `Stops`,
    followed by ``:min`` or ``:max`` if it holds for that sense only.
    """
    changes: dict[str, Any] = {}
    stops: dict[str, Any] = {"cutoff": {}, "objective": {}, "bound": {}}
    for name, (meaning, value) in (*options.limits.items(), *meanings.items()):
        meaning, _, sense = meaning.partition(":")
        signed = meaning in ("cutoff", "objective", "bound")
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise OptionError(f"params: {name} must be a number, not {value!r}")
        value = float(value) if abs(float(value)) < 1e20 else math.copysign(math.inf, value)
        if signed:
            senses = [sense] if sense else ["min", "max"]
            stops[meaning] |= dict.fromkeys(senses, value) if math.isfinite(value) else {}
        elif value == -1 and meaning in ("node_limit", "solutions"):
            continue  # SCIP's word for no limit
        elif value < 0:
            raise OptionError(f"params: {name} must be at least 0, not {value:g}")
        elif meaning == "time_limit":
            changes[meaning] = min(value, math.inf if options.time_limit is None else options.time_limit)
        elif meaning == "node_limit":
            changes[meaning] = None if value == math.inf else int(value)
        elif meaning == "gap":
            changes[meaning] = min(value, 1e20)
        elif meaning == "gap of the smaller":
            changes["gap"] = 1 - 1 / (1 + value)
        elif meaning == "threads":
            changes[meaning] = min(int(value), 1024) if value >= 1 else None
        else:
            stops[meaning] = value
    return dataclasses.replace(options, **changes), Stops(**stops)
