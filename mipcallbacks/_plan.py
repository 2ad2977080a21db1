"""What the problem classes make of a model: a relaxation for the solver, and handlers for the rest.

Each class has a function ``prepare(run, plan)``. It takes its own kinds of constraint out of `Plan.model`,
or leaves those that the backend should get in its own terms, and adds variables, rows and handlers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ._arrays import Floats, Ints
from ._rows import Rows
from .callbacks import Handler
from .model import Model
from .result import Status


@dataclass(frozen=True)
class Capabilities:
    """What a backend's own search can do."""

    #: It calls `branch`, shows node bounds and takes local cuts. Otherwise those need the outer tree.
    branching: bool
    #: It takes any quadratic row, product or objective. All backends take convex ones and cones.
    nonconvex: bool
    #: It takes `Plan.logarithms`.
    logarithms: bool
    #: With integers, it loses optima if a quadratic objective can exceed this within the bounds it derives.
    quadratic_range: float = math.inf


@dataclass
class Tuning:
    """Wishes for the search, in no solver's terms. The user's `params` override them."""

    presolve: bool = True
    heuristics: bool = True
    #: The rows only outline a curved set, so handlers refuse most of the points that heuristics find.
    curved: bool = False
    #: The solver's own cutting planes; "light" is few rounds of them where rounds are costly.
    cuts: Literal["off", "light", "default", "aggressive"] = "default"
    strong_branching: bool = False
    best_bound: bool = False
    #: The solver's absolute feasibility tolerance; None is 1e-7 under handlers and else its default.
    feasibility: float | None = None
    #: Branching priorities of integer variables, higher first.
    priorities: Ints | None = None


@dataclass(frozen=True)
class Outcome:
    """How a search ended. OPTIMAL and INFEASIBLE both mean that it ran to its end.

    `bound` holds for every feasible point no worse than the incumbent, in the plan's objective. `x` is the
    solver's own best point in the plan's variables.
    """

    status: Status
    bound: float
    x: Floats | None = None
    ray: Floats | None = None
    message: str = ""


@dataclass(frozen=True, eq=False)
class Subtree:
    """Bounds and rows on the variables that the model has before any class adds its own; a bound within."""

    lb: Floats
    ub: Floats
    rows: Rows
    bound: float


@dataclass
class Plan:
    """A model as the search sees it.

    Attributes
    ----------
    model
        Always minimised. The user's variables come first and keep their meaning. Built-in handlers see all
        of its variables and its objective, offset included; user callbacks see the user's.
    handlers
        The built-in handlers. Every one is asked for lazy cuts before any is asked whether the point is
        feasible; user callbacks come after that, but have the first word on branching.
    tree
        ``"outer"`` insists on the outer tree. It also runs where the backend lacks what a handler needs.
    logarithms
        Pairs (t, y) with ``x[t] == log(x[y])``, for the backend to enforce.
    search
        Replaces the tree, for a method with a loop of its own. Only for a `Run.alone` class.
    decode
        Fills in, at a rounded point, the user's variables that a `Run.alone` class has replaced by its own.
    """

    model: Model
    handlers: list[Handler] = field(default_factory=list)
    tuning: Tuning = field(default_factory=Tuning)
    tree: Literal["auto", "outer"] = "auto"
    logarithms: list[tuple[int, int]] = field(default_factory=list)
    search: Callable[[], Outcome] | None = None
    decode: Callable[[Floats], Floats] | None = None
    _lifts: list[tuple[Ints, Callable[[Floats], Floats]]] = field(default_factory=list)

    def add_variables(
        self,
        count: int,
        lift: Callable[[Floats], Floats] | None,
        c: float | Floats = 0.0,
        lb: float | Floats = 0.0,
        ub: float | Floats = np.inf,
        integer: bool = False,
    ) -> Ints:
        """Append auxiliary variables. `lift` gives their values from those of the earlier variables.

        Without a lift, a point found outside the tree still cuts off nodes but cannot go to the solver.
        """
        added = self.model.add_variables(count, c, lb, ub, integer)
        if lift is not None:
            self._lifts.append((added, lift))
        return added

    def add_rows(self, rows: Rows) -> None:
        """Append rows to the relaxation."""
        if len(rows):
            self.model.add_rows(rows.matrix(self.model.num_variables), rows.lb, rows.ub)

    def rows(self) -> Rows:
        """The relaxation's linear rows."""
        return Rows.of(self.model.A, self.model.row_lb, self.model.row_ub)

    def lift(self, x: Floats) -> Floats:
        """A point in the leading variables extended to all; NaN where no lift is known."""
        full = np.full(self.model.num_variables, np.nan)
        full[: len(x)] = x[: len(full)]
        for added, lift in self._lifts:
            if added.size and added[0] >= len(x):
                full[added] = lift(full)
        return full
