"""A handler that prepares, and what it may ask of a solve."""

from __future__ import annotations

import abc
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from .._data.arrays import Floats
from .._data.rows import Rows
from ..callbacks import Handler
from ..model import Model
from ..options import Options
from ..result import Result, Status
from ._lp import LinearProgram
from ._plan import Plan

#: The scaled violation up to which a point is feasible.
TOLERANCE = 1e-6


class Stop(BaseException):
    """Ends a solve early with a status. The incumbent and the bound survive. Do not catch it."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message


@dataclass(frozen=True)
class Capabilities:
    """What the backend's own search can do for this model.

    Attributes
    ----------
    branching
        It calls `branch`, shows node bounds and takes local cuts. Otherwise those run on the outer tree.
    nonconvex
        It takes any quadratic row, product or objective. All backends take convex rows and cones.
    logarithms
        It takes `Plan.logarithms`.
    quadratic_objective
        It can be trusted with the plan's quadratic objective.
    cones
        It has a method made for second-order cones, and does not treat them as any other nonlinear row.
    """

    branching: bool
    nonconvex: bool
    logarithms: bool
    quadratic_objective: bool = True
    cones: bool = False


class Exchange(Protocol):
    """Connects one `OpenNodes` to its copies in the solve's other searchers."""

    @property
    def bound(self) -> float:
        """Holds for the nodes that the others have."""

    @property
    def wanted(self) -> bool:
        """Whether a searcher is idle, and the queue has no node to spare."""

    def trade(self, in_hand: float | None = None) -> None:
        """Pass points and nodes on. Cheap. `in_hand` is the bound of a node that is being searched."""

    def release(self) -> bool:
        """Declare that we hold no node, and want none yet. Returns whether others may hold some."""

    def refill(self) -> None:
        """Wait until the queue has nodes again, or nobody has any."""

    def close(self) -> None:
        """Stop the others. The queue's floor accounts for what they leave undone."""


class Context(abc.ABC):
    """One try at a model on one backend. Values of the objective are those of ``plan.model``, a minimum.

    Attributes
    ----------
    plan
        What the search will get. `Extension.prepare` may change it.
    original
        The user's model; do not change it.
    options
        The arguments of the solve.
    capabilities
        Ask what the backend can do, not which one it is.
    alone
        No other extension, problem class or callback is at work, and the model has no SOS, indicator or
        general constraint, piecewise-linear objective or semi-continuous variable. Only then is a point of
        your own subproblem sure to be feasible.
    incumbent, best
        The value (inf without one) and the point of the best verified solution, in the variables that the
        plan had when it was offered.
    bound
        The best proven bound.
    nodes
        The nodes so far. `count_nodes` adds to them; you may add those that were solved elsewhere.
    cuts, counts
        Counters for `Result.statistics`. The cuts that handlers return are counted for them.
    """

    plan: Plan
    original: Model
    options: Options
    capabilities: Capabilities
    alone: bool
    incumbent: float
    best: Floats | None
    bound: float
    nodes: int
    cuts: Counter[str]
    counts: Counter[str]

    @property
    @abc.abstractmethod
    def cutoff(self) -> float:
        """The value from which a point cannot beat the incumbent by the gap; inf without one."""

    @abc.abstractmethod
    def prune_from(self, level: float | None = None) -> float:
        """Declare that you may discard points from `level` on, by default `cutoff`, and get that level.

        The final bound will not claim more.
        """

    @abc.abstractmethod
    def raise_bound(self, bound: float) -> None:
        """Record a proven bound; inf proves that nothing beats the incumbent, or infeasibility.

        If it reaches `cutoff` during preparation, no search runs.
        """

    @abc.abstractmethod
    def offer(self, x: Floats) -> bool:
        """Propose a point in the user's variables, or in more of the plan's; at any time.

        Integers are rounded. It becomes the incumbent, and True is returned, if it improves on the present
        one, passes verification and satisfies the user's callbacks and extensions. While an extension has
        yet to prepare, the point waits for it.
        """

    @abc.abstractmethod
    def verified(self, x: Floats) -> bool:
        """Whether the user's part of `x` satisfies the original model."""

    @abc.abstractmethod
    def remaining(self) -> float:
        """Seconds left. Raises `Stop` if there are none or the solve is interrupted: call it in loops."""

    @abc.abstractmethod
    def count_nodes(self, wanted: int = 1, bound: float = -math.inf) -> int:
        """In a search of your own, begin on as many of `wanted` nodes as the limits allow; their number.

        `bound` holds for the whole search. Reports progress, and raises `Stop` at a limit.
        """

    @abc.abstractmethod
    def lp(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> LinearProgram:
        """A new LP on the backend. Its solves raise `LicenceError` if it is over the licence."""

    @abc.abstractmethod
    def solve_auxiliary(
        self,
        model: Model,
        *,
        method: str = "auto",
        gap: float = 1e-4,
        time_limit: float | None = None,
        node_limit: int | None = None,
        user_lazy: bool = False,
        extensions: Sequence[Extension] = (),
    ) -> Result:
        """Solve another model on this backend and licence, within this solve's time and threads.

        With `user_lazy`, its leading variables are those of `original`, and obey the user's lazy cuts.
        The `extensions` take part as a user's would.
        """

    def _share(self, queue: Any) -> Exchange | None:
        """What connects an `OpenNodes` to the solve's workers, if it may have any."""
        return None


class Extension(Handler):
    """A `Handler` that may prepare, and that works in the terms of the `Plan`.

    Its nodes show all of the plan's variables, the user's first, and the plan's objective. Its lazy cuts are
    not remembered, so it must return a cut whenever that is violated.
    """

    def prepare(self, context: Context) -> None:
        """Called before each search: add variables and rows, offer points, state wishes.

        A retry or another backend calls it again, with a new context.
        """

    def wants(self, event: str) -> bool:
        """Whether the search should call the method `event`; by default, if it is overridden."""
        return super()._wants(event)

    def _wants(self, event: str) -> bool:
        return self.wants(event)
