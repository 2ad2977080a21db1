"""One attempt at a job on one backend: the clock, the incumbent, the bound and progress."""

from __future__ import annotations

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .._data.arrays import Floats
from .._data.rows import Rows
from ..callbacks import Progress
from ..errors import CallbackError
from ..extend import TOLERANCE, Capabilities, Context, Extension, LinearProgram, Plan, Stop
from ..extend._context import Exchange
from ..extend._lp import LP_TOLERANCE, LpSettings
from ..model import Model
from ..options import Options
from ..result import Result, Status
from .job import Job
from .points import BestPoints
from .stops import Stops
from .verify import PSD, Verifier

_REPORT_SECONDS = 0.1


class Solver(Protocol):
    """What an attempt needs of a backend."""

    @property
    def name(self) -> str: ...

    @property
    def capabilities(self) -> Capabilities: ...

    @property
    def stops(self) -> Stops: ...

    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram: ...


class Attempt(Context):
    """The `Context` of the handlers, and beyond it what the search and the engine need.

    Attributes
    ----------
    units
        None, or what each variable of the job's model was divided by to give `original`.
    weight
        The plan's objective is that of `original` times this power of two, which is negative under "max".
    logarithmic
        Instead, the plan's objective is the logarithm of the user's, times `weight`, which is then 1 or -1.
    tight
        The solver's tolerances are as small as it allows.
    pruned_from
        Points from this value on may have been discarded, so no better bound can be claimed.
    ceiling
        The user has no interest in points from this value on.
    tree
        The one that runs or ran last: "none", "vendor" or "outer".
    asked_capabilities
        `capabilities` has been read, so the plan may not suit another backend.
    refusal
        Why the last point that failed verification did.
    spares
        Accepted points that are no incumbents, not yet verified. It has room only where that is cheap.
    admits, listeners, auxiliary
        Set by the layers above: whether the user's handlers accept a point found outside the tree; who
        hears of progress, and may ask for a stop; and what solves an auxiliary model.
    connect, onward
        Set by them too: what connects a queue to the solve's workers; and what turns the bound that a
        vendor's search reports into that of the whole search, if it has only a part.
    """

    admits: Callable[[Floats], bool]
    auxiliary: Callable[[Model, Options, bool, Sequence[Extension]], Result]

    def __init__(
        self,
        job: Job,
        solver: Solver,
        options: Options,
        plan: Plan,
        original: Model,
        units: Floats | None = None,
        weight: float = 1.0,
        tight: bool = False,
    ) -> None:
        self.job, self.options, self.plan, self.original = job, options, plan, original
        self.units, self.weight, self.tight, self.logarithmic = units, weight, tight, bool(original.factors)
        self.stops = solver.stops
        self._use(solver)
        costly = original.follower or original.psd_blocks or original.convex_rows or original.factors
        self.spares = BestPoints(0 if costly else job.points.size)
        self.alone, self.tree = False, "none"
        self.lp_tolerance = 1e-9 if tight else LP_TOLERANCE
        self.incumbent = self.violation = self.pruned_from = self.ceiling = math.inf
        self.best, self.bound, self.nodes = None, -math.inf, 0
        self.cuts, self.counts = Counter(), Counter()
        self.refusal = self.stopped_by = ""
        self.listeners: list[Callable[[Progress], bool | None]] = []
        self.connect: Callable[[Any], Exchange | None] = lambda queue: None
        self.onward: Callable[[float], float] | None = None
        self._stopped: Status | None = None
        self._verifiers = Verifier(job.model), None if units is None else Verifier(original)
        self._last_verified: tuple[bytes, float] = (b"?", math.inf)
        self._lps: list[LinearProgram] = []
        self._nodes_before = self._solutions = 0
        self._cutoff = math.inf, math.inf
        self._next_report, self._reported, self._unverified = 0.0, math.inf, math.inf
        if original.sense in self.stops.cutoff:
            # A point that equals the user's cutoff is still wanted.
            self.pruned_from = limit = max(self.from_user(self.stops.cutoff[original.sense]), -1e20)
            self.ceiling = limit + TOLERANCE * max(1.0, abs(limit))

    def _use(self, solver: Solver) -> None:
        self._solver, self.backend_name = solver, solver.name
        self._capabilities, self.asked_capabilities = solver.capabilities, False
        limit = math.inf if self.options.time_limit is None else self.options.time_limit
        self.deadline = min(self.job.started + limit, self.job.deadline)

    # The clock and the limits.

    @property
    def stopped(self) -> Status | None:
        """Why the attempt must end, if it must."""
        return Status.INTERRUPTED if self.job.interrupted else self._stopped

    def stop(self, status: Status) -> None:
        """End the attempt at the next chance."""
        self._stopped = status

    def remaining(self) -> float:
        left = self.deadline - time.perf_counter()
        if left <= 0 and self._stopped is None:
            self._stopped = Status.TIME_LIMIT
        if (status := self.stopped) is not None:
            raise Stop(status)
        return left

    @property
    def nodes_left(self) -> int | None:
        """What the node limit leaves, if there is one."""
        limit = self.options.node_limit
        return None if limit is None or limit >= 2**63 else max(int(limit) - self.job.nodes - self.nodes, 0)

    def count_nodes(self, wanted: int = 1, bound: float = -math.inf) -> int:
        self.bound = max(self.bound, bound)
        self._report()
        self.remaining()
        left = self.nodes_left
        if wanted and left == 0:
            raise Stop(Status.NODE_LIMIT)
        count = wanted if left is None else min(wanted, left)
        self.nodes += count
        return count

    def begin_search(self, tree: str) -> None:
        """From here on `observe` counts the nodes of a new search."""
        self.tree, self._nodes_before = tree, self.nodes

    def observe(self, nodes: int, bound: float | None = None, unverified: float = math.inf) -> None:
        """Take note of the node count, the bound and the own incumbent of a search that runs elsewhere.

        Without a bound, the search has ended.
        """
        self.nodes = max(self.nodes, self._nodes_before + nodes)
        self._unverified = min(self._unverified, unverified)
        if bound is not None:
            self.bound = max(self.bound, bound if self.onward is None else self.onward(bound))
        self._report()

    # The bound and the gap.

    @property
    def cutoff(self) -> float:
        if self.incumbent == math.inf:
            return self.ceiling
        if self._cutoff[0] != self.incumbent:
            self._cutoff = self.incumbent, self._within_gap()
        return self._cutoff[1]

    def _within_gap(self) -> float:
        # A little inside the gap, so that rounding cannot push the reported one over it.
        gap = 0.9 * self.options.gap
        allowed = math.log1p(gap) if self.logarithmic else gap * max(abs(self.incumbent), 0.01)
        cutoff = self.incumbent - max(allowed, 1e-9 * max(1.0, abs(self.incumbent)))
        if self.stops.absolute_gap:
            better = self.to_user(self.incumbent) - math.copysign(0.9 * self.stops.absolute_gap, self.weight)
            return min(cutoff, self.from_user(better))
        return cutoff

    def prune_from(self, level: float | None = None) -> float:
        level = self.cutoff if level is None else level
        self.pruned_from = min(self.pruned_from, level)
        return level

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._report()

    def gap(self, incumbent: float, bound: float) -> float:
        """The relative gap between two values of the plan's objective."""
        if not math.isfinite(incumbent - bound):
            return math.inf
        if self.logarithmic:
            return abs(math.expm1(min(self.weight * (bound - incumbent), 709)))
        return abs(incumbent - bound) / max(abs(incumbent), 0.01)

    # Between the plan's terms and the user's.

    def to_user(self, value: float) -> float:
        """A value of the plan's objective in the user's."""
        if self.logarithmic:
            return math.exp(self.weight * value) if self.weight * value < 709 else math.inf
        return value / self.weight

    def from_user(self, value: float) -> float:
        """The inverse of `to_user`."""
        if self.logarithmic:
            return self.weight * (math.log(value) if value > 0 else -math.inf)
        return self.weight * value

    def in_user_units(self, x: Floats) -> Floats:
        """The user's part of a point, a bound or a direction, as the user sees it."""
        x = x[: self.original.num_variables]
        return x if self.units is None else x * self.units

    def from_user_units(self, x: Floats) -> Floats:
        """The inverse of `in_user_units`."""
        return x if self.units is None else x / self.units

    def answer(self, x: Floats) -> Floats:
        """A point as the user gets it. A large unit would magnify the solver's noise, so that is removed."""
        if self.units is None:
            return np.array(x[: self.original.num_variables])
        model = self.job.model
        x, noise = self.in_user_units(x), np.where(self.units > 1, LP_TOLERANCE * self.units, 0)
        for level in (np.zeros_like(x), model.lb, model.ub):
            x = np.where(np.abs(x - level) <= noise, level, x)
        return x

    def value(self, x: Floats) -> float:
        """The plan's objective at a point, from the user's own."""
        return self.from_user(self.original.objective_value(x[: self.original.num_variables]))

    # Points.

    def measure(self, x: Floats) -> float:
        """The violation of the user's part of `x`; infinite, with `refusal` set, if it is too large."""
        x = x[: self.original.num_variables]
        key = x.tobytes()
        if key != self._last_verified[0]:
            # In small units a gross violation looks slight, so the point must pass in the better ones too.
            own, rescaled = self._verifiers
            sound = rescaled is None or self.worst(rescaled, x) < math.inf
            self._last_verified = key, self.worst(own, self.answer(x)) if sound else math.inf
        return self._last_verified[1]

    def worst(self, verifier: Verifier, x: Floats) -> float:
        """`measure` against any model."""
        worst, for_psd = 0.0, self.plan.psd_tolerance
        for kind, violation in verifier.violations(x, scale_psd=for_psd is None):
            if not violation <= ((for_psd if kind == PSD else None) or TOLERANCE):
                self.refusal = f"it violates {kind} by {violation:.1e}"
                return math.inf
            worst = max(worst, violation)
        return worst

    def verified(self, x: Floats) -> bool:
        return self.measure(x) < math.inf

    def record(self, x: Floats) -> bool:
        """`offer` for a rounded point that the user's handlers have already accepted."""
        value = self.value(x)
        if self.incumbent <= value < self.ceiling:
            self.spares.add(value, x[: self.original.num_variables])
        if not (value < min(self.incumbent, self.ceiling) and self.verified(x)):
            return False
        self.incumbent, self.best, self.violation = value, np.array(x), self.measure(x)
        self.job.best = self.answer(x)
        self.job.remember(self.job.best, self.to_user(value))
        self._solutions += 1
        self._report()
        return True

    def keep(self, x: Floats) -> None:
        """Add one of the solver's own points to `spares`."""
        x = self.plan.rounded(x[: self.plan.model.num_variables])[: self.original.num_variables]
        if (value := self.value(x)) < self.ceiling:
            self.spares.add(value, x)

    def offer(self, x: Floats) -> bool:
        least, most = self.original.num_variables, self.plan.model.num_variables
        try:
            x = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise CallbackError(f"offer takes a vector of numbers, not {x!r:.60}") from None
        if x.ndim != 1 or not least <= len(x) <= most:
            raise CallbackError(
                f"offer takes the model's {least} variables, or up to the plan's {most}, not shape {x.shape}"
            )
        x = self.plan.rounded(x)
        usable = np.isfinite(x[: self.original.num_variables]).all() and self.value(x) < self.incumbent
        return bool(usable and self.verified(x) and self.admits(x) and self.record(x))

    # The backend's services.

    @property
    def capabilities(self) -> Capabilities:
        self.asked_capabilities = True
        return self._capabilities

    @capabilities.setter
    def capabilities(self, value: Capabilities) -> None:
        self._capabilities = value

    def lp(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> LinearProgram:
        settings = LpSettings(self.options.seed, self.lp_tolerance, self.remaining, self.lp)
        lp = self._solver.lp(c, lb, ub, settings)
        self._lps = [*self.open_lps(), lp]
        lp.add_rows(rows)
        return lp

    def open_lps(self) -> list[LinearProgram]:
        """The LPs that nobody has closed."""
        return [lp for lp in self._lps if not lp.closed]

    def move_to(self, solver: Solver, lps: list[LinearProgram]) -> None:
        """Go on with another backend after `close`. Handlers hold on to `lps`, so they change in place."""
        self._use(solver)
        self.nodes = 0  # the job has counted them
        for lp in lps:
            new = self.lp(lp.c, Rows.empty(), lp.lb, lp.ub)
            rows, new.iterations = lp.rows, lp.iterations
            lp.__class__, lp.__dict__, self._lps[-1] = type(new), vars(new), lp
            with contextlib.suppress(Stop):  # the search will meet the limit again
                lp.add_rows(rows)

    def solve_auxiliary(
        self,
        model: Model,
        *,
        time_limit: float | None = None,
        user_lazy: bool = False,
        extensions: Sequence[Extension] = (),
        **given: Any,
    ) -> Result:
        seconds = min(self.remaining(), time_limit or math.inf)
        options = Options(time_limit=seconds, threads=self.options.threads, seed=self.options.seed, **given)
        result = self.auxiliary(model, options, user_lazy, extensions)
        self.remaining()
        return result

    def _share(self, queue: Any) -> Exchange | None:
        return self.connect(queue)

    def close(self) -> None:
        """Release the LPs."""
        for lp in self._lps:
            lp.close()

    # Progress.

    def _report(self) -> None:
        """Tell the listeners where the solve stands, if it is time to. Cheap."""
        now, incumbent = time.perf_counter(), min(self.incumbent, self._unverified)
        if self._stopped is None:
            self._obey_stops(incumbent)
        if now >= self._next_report or incumbent < self._reported:
            self._next_report, self._reported = now + _REPORT_SECONDS, incumbent
            bound = min(self.bound, self.pruned_from, incumbent)
            value = None if incumbent == math.inf else self.to_user(incumbent)
            elapsed, nodes = now - self.job.started, self.job.nodes + self.nodes
            self.tell(Progress(elapsed, nodes, value, self.to_user(bound), self.gap(incumbent, bound)))

    def _obey_stops(self, incumbent: float) -> None:
        stops, sense = self.stops, self.original.sense
        if sense in stops.objective and incumbent <= self.from_user(stops.objective[sense]):
            self.stopped_by = "the objective"
        elif sense in stops.bound and self.bound >= self.from_user(stops.bound[sense]):
            self.stopped_by = "the bound"
        elif self._solutions >= stops.solutions and self.tree != "vendor":
            self.stopped_by = "the number of solutions"
        if self.stopped_by:
            self._stopped = Status.INTERRUPTED

    def tell(self, info: Progress) -> None:
        """Add to the history and call the listeners."""
        history = self.job.history
        if not history or (history[-1].incumbent, history[-1].bound) != (info.incumbent, info.bound):
            history.append(info)
        stops = [listener(info) for listener in self.listeners]
        if self._stopped is None and any(stops):
            self._stopped = Status.INTERRUPTED
