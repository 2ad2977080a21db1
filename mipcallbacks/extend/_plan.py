"""What extensions make of a model: a relaxation for the solver, and handlers for the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._data.arrays import Floats, Ints
from .._data.rows import Rows
from ..callbacks import Handler
from ..model import Model
from ..result import Result, Status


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
    #: The search will be cut short, so a slow start cannot pay.
    hasty: bool = False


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


@dataclass
class Plan:
    """A model as the search sees it.

    Attributes
    ----------
    model
        Always minimised, and its objective may be rescaled. The user's variables come first and keep their
        meaning. An extension may add to it, tighten it, and take out constraints that it enforces itself.
        At a lifted point its objective must stay what it was.
    handlers
        Append handlers that work in the plan's terms, as an `Extension` does.
    tuning
        Wishes for the search.
    tree
        ``"outer"`` insists on the outer tree. It also runs where the backend lacks what a handler needs.
    logarithms
        Pairs (t, y) with ``x[t] == log(x[y])``, for the backend to enforce.
    search
        Replaces the tree, for a method with a loop of its own. Only for a `Context.alone` extension.
    interlude
        Runs in pauses of the solver's own search, the first at its first LP. It gets the solver's work so
        far, a repeatable estimate of seconds, and a point of the relaxation if one is at hand. It returns
        the work at which to pause next. `Context.best` is up to date, and what it offers goes to the solver.
        While a worker of a shared search has no nodes, it runs a copy in our place.
    decode
        Fills in, at a rounded point, the user's variables that such an extension has replaced by its own.
    method
        What `Result.method` should say, if not what was asked for: "native" or "callbacks".
    psd_tolerance
        If set, PSD blocks are verified by ``smallest eigenvalue >= -psd_tolerance``, unscaled.
    finish
        Functions that may replace the result by a richer one. They get it and the user's model.
    """

    model: Model
    handlers: list[Handler] = field(default_factory=list)
    tuning: Tuning = field(default_factory=Tuning)
    tree: Literal["auto", "outer"] = "auto"
    logarithms: list[tuple[int, int]] = field(default_factory=list)
    search: Callable[[], Outcome] | None = None
    decode: Callable[[Floats], Floats] | None = None
    method: str | None = None
    psd_tolerance: float | None = None
    finish: list[Callable[[Result, Model], Result]] = field(default_factory=list)
    interlude: Callable[[float, Floats | None], float] | None = None
    _lifts: list[tuple[Ints, Callable[[Floats], Floats]]] = field(default_factory=list, init=False)
    #: See `_rules.slack`.
    _slack: Floats | None = field(default=None, init=False)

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

        Without a lift, a point found outside the tree cannot go to the solver, and a user's extension
        cannot judge it, so that it is refused.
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

    def rounded(self, x: Floats) -> Floats:
        """A copy of `x` with its integers rounded, and with what `decode` derives from them."""
        x = np.where(self.model.integer[: len(x)], np.round(x) + 0.0, x)
        return x if self.decode is None else self.decode(x)

    def lift(self, x: Floats) -> Floats:
        """A point in the leading variables extended to all; NaN where no lift is known."""
        full = np.full(self.model.num_variables, np.nan)
        full[: len(x)] = x[: len(full)]
        for added, lift in self._lifts:
            if added.size and added[0] >= len(x):
                full[added] = lift(full)
        return full
