"""What a user asked for, and what outlasts each attempt at it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .._data.arrays import Floats
from ..callbacks import Handler, Progress
from ..extend import Extension
from ..model import Model
from ..options import Options
from .lazy_pool import LazyPool
from .points import BestPoints

EVENTS = ("lazy", "feasible", "user_cuts", "branch", "heuristic")


class Classes(NamedTuple):
    """The problem classes for one solve, in the order in which they prepare.

    Attributes
    ----------
    present
        The names of those that the model's own constraints belong to.
    reformulations
        These prepare before the user's extensions.
    methods
        Each takes its own constraints out of the plan, if there are any, and may leave work for later ones.
    """

    present: frozenset[str] = frozenset()
    reformulations: Sequence[Extension] = ()
    methods: Sequence[Extension] = ()


@dataclass
class Job:
    """The user's request, the cuts of their callbacks, and the best point so far.

    Attributes
    ----------
    classes
        Gives the classes for a model. Its last argument says that an extension may add any constraint.
    handlers, extensions
        The user's.
    priorities
        For branching, one for each variable, higher first.
    points
        Verified points as the user gets them, by the user's objective, negated under "max".
    exact
        A lazy cut has shown that general constraints need both of their sides.
    deadline
        When the solve that this job is a part of must end.
    """

    model: Model
    classes: Callable[[Model, Options, bool], Classes]
    handlers: Sequence[Handler] = ()
    extensions: Sequence[Extension] = ()
    start: Floats | None = None
    started: float = 0.0
    deadline: float = math.inf
    interrupted: bool = False
    pool: LazyPool = field(default_factory=LazyPool)
    history: list[Progress] = field(default_factory=list)
    best: Floats | None = None
    nodes: int = 0
    exact: bool = False
    priorities: Floats | None = None
    points: BestPoints = field(default_factory=BestPoints)

    @property
    def has_callbacks(self) -> bool:
        """Whether the user has a plain callback other than `progress`."""
        return self.wants(*EVENTS)

    def wants(self, *events: str) -> bool:
        """Whether one of the user's plain handlers wants one of the events."""
        return any(handler._wants(event) for handler in self.handlers for event in events)

    def remember(self, x: Floats, objective: float) -> None:
        """Add a verified point to `points`."""
        self.points.add(objective if self.model.sense == "min" else -objective, x)

    def interrupt(self) -> None:
        """End the solve at the next chance."""
        self.interrupted = True
