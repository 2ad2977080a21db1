"""One solve as a problem class sees it: options, the clock, the incumbent and the backend's services."""

from __future__ import annotations

import abc
import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ._arrays import Floats
from ._lp import LinearProgram
from ._plan import Capabilities, Plan
from ._rows import Rows
from .model import Model
from .options import Options
from .result import Result, Status

T = TypeVar("T")

#: The scaled violation up to which a point is feasible.
TOLERANCE = 1e-6
#: The solvers' own tolerance under handlers: well inside ours, so that they see every cut we send.
LP_TOLERANCE = 1e-7


class Stop(BaseException):
    """Unwinds a solve whose time is up or that was interrupted. The incumbent and the bound survive."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message


class Run(abc.ABC):
    """The state of one solve. Values are in the plan's objective, which is minimised.

    Attributes
    ----------
    original
        The user's model, in `units`; never changed.
    units
        None, or for a badly scaled model what each variable was divided by. Only the user's callbacks and
        the result need to know.
    method
        As asked. A class that resolves ``"auto"`` to ``"native"`` says so in `route`.
    alone
        One problem class is at work, with no SOS, indicator or semi-continuous variable and no user
        callback but `progress`. Only then is a point of that class's own subproblem sure to be feasible.
        Reductions that rely on the incumbent's value are valid regardless.
    steered
        The user has a callback other than `progress`.
    incumbent, best
        The value (inf without one) and the point of the best verified solution, in the variables that the
        plan had when it was offered.
    bound
        The best proven bound.
    cuts, counts
        For the statistics. Cuts that handlers return are counted for them.
    psd_tolerance
        If set, PSD blocks are verified by ``smallest eigenvalue >= -psd_tolerance``, unscaled.
    finish
        Functions that may replace the result by a richer one. They get it and the model in the user's units.
    """

    capabilities: Capabilities
    plan: Plan
    units: Floats | None = None

    def __init__(self, original: Model, options: Options, started: float, weight: float) -> None:
        self.original, self.options, self.started = original, options, started
        self.method = options.method
        self.route = "callbacks" if options.method == "auto" else options.method
        self.alone = self.steered = False
        self.lp_tolerance = LP_TOLERANCE
        self.deadline = math.inf if options.time_limit is None else started + options.time_limit
        self.stopped: Status | None = None
        self.incumbent = math.inf
        self.best: Floats | None = None
        self.bound = -math.inf
        #: Handlers may have discarded points from this value on, so no better bound can be claimed.
        self.least_cutoff = math.inf
        self.nodes = 0
        self.cuts: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.psd_tolerance: float | None = None
        self.finish: list[Callable[[Result, Model], Result]] = []
        #: The plan's objective is the user's times this power of two, which is negative under "max".
        self.weight = weight if original.sense == "min" else -weight
        #: The user has no interest in points from this value on, or in gains below `absolute_gap`, which is
        #: in the user's objective.
        self.ceiling, self.absolute_gap = math.inf, 0.0
        #: The plan's objective is the logarithm of the user's.
        self.logarithmic = bool(original.factors)

    def option(self, kind: type[T]) -> T:
        """The user's options of the dataclass `kind`, or its defaults."""
        return next((given for given in self.options.variants if isinstance(given, kind)), None) or kind()

    def remaining(self) -> float:
        """Seconds left. Raises `Stop` if there are none or the solve is interrupted: call it in loops."""
        left = self.deadline - time.perf_counter()
        if left <= 0 and self.stopped is None:
            self.stopped = Status.TIME_LIMIT
        if self.stopped is not None:
            raise Stop(self.stopped)
        return left

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this may be pruned: it cannot beat the incumbent by the gap."""
        threshold = self.threshold
        self.least_cutoff = min(self.least_cutoff, threshold)
        return threshold

    @property
    def threshold(self) -> float:
        """`cutoff` for code that accounts for the bounds of what it prunes."""
        if self.incumbent == math.inf:
            return self.ceiling
        # A little inside the gap, so that rounding cannot push the reported one over it.
        gap = 0.9 * self.options.gap
        allowed = math.log1p(gap) if self.logarithmic else gap * max(abs(self.incumbent), 0.01)
        threshold = self.incumbent - max(allowed, 1e-9 * max(1.0, abs(self.incumbent)))
        if self.absolute_gap:
            better = self.to_user(self.incumbent) - math.copysign(0.9 * self.absolute_gap, self.weight)
            return min(threshold, self.from_user(better))
        return threshold

    def raise_bound(self, bound: float) -> None:
        """Record a proven bound; inf proves that nothing beats the incumbent, or infeasibility.

        If it reaches `cutoff` during preparation, no search runs.
        """
        if bound > self.bound:
            self.bound = bound
            self.report()

    def to_user(self, value: float) -> float:
        """A value of the plan's objective in the user's."""
        if self.logarithmic:
            return math.exp(value) if value < 709 else math.inf
        return value / self.weight

    def from_user(self, value: float) -> float:
        """The inverse of `to_user`."""
        if self.logarithmic:
            return math.log(value) if value > 0 else -math.inf
        return self.weight * value

    def in_user_units(self, x: Floats) -> Floats:
        """The user's part of a point, a bound or a direction, as the user sees it."""
        x = x[: self.original.num_variables]
        return x if self.units is None else x * self.units

    def from_user_units(self, x: Floats) -> Floats:
        """The inverse of `in_user_units`."""
        return x if self.units is None else x / self.units

    def rounded(self, x: Floats) -> Floats:
        """A copy of `x` with its integers rounded, and with what `Plan.decode` derives from them."""
        x = np.where(self.plan.model.integer[: len(x)], np.round(x) + 0.0, x)
        return x if self.plan.decode is None else self.plan.decode(x)

    @abc.abstractmethod
    def verified(self, x: Floats) -> bool:
        """Whether the user's part of `x` passes verification on the original model."""

    @abc.abstractmethod
    def record(self, x: Floats) -> bool:
        """`offer` for a rounded point that the user's callbacks have already accepted."""

    @abc.abstractmethod
    def observe(self, nodes: int, bound: float, incumbent: float) -> None:
        """Take note of the current search's node count, bound and own incumbent."""

    @abc.abstractmethod
    def offer(self, x: Floats) -> bool:
        """Propose a point in the user's variables, or in more of the plan's; at any time, from any handler.

        Integers are rounded. It becomes the incumbent, and True is returned, if it improves on the present
        one, passes verification on the original model and satisfies the user's callbacks. The solver gets
        it at the next chance, and nodes are cut off by it even if the solver turns it down.
        """

    @abc.abstractmethod
    def user_lazy(self, x: Floats) -> list[Rows]:
        """The violated lazy cuts of the user's callbacks at an integer point."""

    @abc.abstractmethod
    def lp(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> LinearProgram:
        """A new LP on the backend. Its solves raise `LicenceError` if it is over the licence."""

    @abc.abstractmethod
    def solve_auxiliary(self, model: Model, node_limit: int | None = None, **options: Any) -> Result:
        """Solve another model on this backend, within this solve's time and threads.

        `options` are ``method``, ``gap``, ``time_limit`` and ``lazy``, as for `mc.solve`.
        """

    @abc.abstractmethod
    def report(self) -> None:
        """Tell `progress` callbacks where the solve stands, if it is time to. Cheap."""
