"""One attempt at a model on one backend: the incumbent, the bound and the services that classes use."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _classes
from ._arrays import Floats
from ._log import Log
from ._lowering import lowered
from ._lp import LinearProgram
from ._plan import Outcome, Subtree
from ._rows import Rows
from ._run import LP_TOLERANCE, TOLERANCE, Run
from ._scaling import objective_weight, rescaled
from ._verify import PSD, Verifier
from .backends._base import Backend
from .backends._lazy_pool import LazyPool
from .backends._nodes import Point
from .backends._referee import EVENTS, Referee
from .callbacks import Handler, Progress
from .model import Model
from .options import Options
from .result import Result, Status

_REPORT_SECONDS = 0.1


@dataclass
class Job:
    """What outlasts an attempt: the user's request, the cuts of their callbacks, and the best point."""

    model: Model
    handlers: Sequence[Handler]
    start: Floats | None
    #: Takes an auxiliary job to its result.
    solve: Callable[[Job, Backend], Result]
    started: float = 0.0
    #: When the solve that this job is a part of must end.
    deadline: float = math.inf
    interrupted: bool = False
    pool: LazyPool = field(default_factory=LazyPool)
    history: list[Progress] = field(default_factory=list)
    best: Floats | None = None
    nodes: int = 0
    attempt: Attempt | None = None
    #: Only this part of the model is searched, although a point anywhere may be the incumbent.
    subtree: Subtree | None = None
    #: Into how many subtrees to split the search, and what then solves them.
    split: tuple[int, Callable[[Attempt, list[Subtree]], Outcome]] | None = None

    @property
    def steered(self) -> bool:
        """Whether the user has a callback other than `progress`."""
        return any(handler._wants(event) for handler in self.handlers for event in EVENTS)

    def interrupt(self) -> None:
        """End the solve at the next chance."""
        self.interrupted = True
        if self.attempt is not None:
            self.attempt.stopped = Status.INTERRUPTED


class Attempt(Run):
    """With `tight`, the solver's tolerances are as small as it allows. `finer` multiplies the objective."""

    def __init__(
        self,
        job: Job,
        backend: Backend,
        options: Options,
        *,
        tight: bool = False,
        units: Floats | None = None,
        finer: float = 1.0,
    ) -> None:
        model = job.model if units is None else rescaled(job.model, units)
        super().__init__(model, options, job.started, finer * objective_weight(model))
        self.units = units
        self.job, self.backend, self.capabilities, self.tight = job, backend, backend.capabilities, tight
        self.plan = lowered(model, self.weight)
        logical = model.sos or model.indicators or model.semicontinuous.any()
        self.steered = job.steered
        self.alone = len(_classes.present(model)) <= 1 and not (logical or self.steered)
        if tight:
            self.lp_tolerance = 1e-9
        self.referee = Referee(self, job.handlers, job.pool)
        self.start = None if job.start is None else self.from_user_units(job.start)
        self.tree = "none"
        #: How many leading variables of the plan are the same in every solve of the model.
        self.stated = 0
        self.violation = math.inf
        self.refusal = ""
        self._verifier = Verifier(job.model)
        self._rescaled_verifier = None if units is None else Verifier(model)
        self._last_verified: tuple[bytes, float] = (b"?", math.inf)
        self._lps: list[LinearProgram] = []
        self._nodes_before = 0
        self._unverified = math.inf
        self._next_report, self._reported = 0.0, math.inf
        #: Which of the user's parameters stopped the solve.
        self.stopped_by = ""
        self._solutions = 0
        self._log = None if backend.log_file is None else Log(backend.log_file)
        self.absolute_gap = backend.stops.absolute_gap or 0.0
        if model.sense in backend.stops.cutoff:
            # A point that equals the cutoff is still wanted.
            self.least_cutoff = limit = max(self.from_user(backend.stops.cutoff[model.sense]), -1e20)
            self.ceiling = limit + TOLERANCE * max(1.0, abs(limit))
        self.deadline = min(self.deadline, job.deadline)
        job.attempt = self
        if job.interrupted:
            self.stopped = Status.INTERRUPTED

    @property
    def tolerance(self) -> float:
        """The largest violation that a verified point may have."""
        return max(TOLERANCE, self.psd_tolerance or 0)

    def measure(self, x: Floats) -> float:
        """The violation of the user's part of `x`; infinite, with `refusal` set, if it is too large."""
        x = x[: self.original.num_variables]
        key = x.tobytes()
        if key != self._last_verified[0]:
            # In small units a gross violation looks slight, so the point must pass in the better ones too.
            sound = self._rescaled_verifier is None or self._worst(self._rescaled_verifier, x) < math.inf
            self._last_verified = key, self._worst(self._verifier, self.answer(x)) if sound else math.inf
        return self._last_verified[1]

    def _worst(self, verifier: Verifier, x: Floats) -> float:
        worst = 0.0
        for kind, violation in verifier.violations(x, scale_psd=self.psd_tolerance is None):
            loose = self.psd_tolerance if kind == PSD else None
            if not violation <= (loose or TOLERANCE):
                self.refusal = f"it violates {kind} by {violation:.1e}"
                return math.inf
            worst = max(worst, violation)
        return worst

    def answer(self, x: Floats) -> Floats:
        """A point as the user gets it. A large unit would magnify the solver's noise, so that is removed."""
        if self.units is None:
            return np.array(x[: self.original.num_variables])
        model = self.job.model
        x, noise = self.in_user_units(x), np.where(self.units > 1, LP_TOLERANCE * self.units, 0)
        for level in (np.zeros_like(x), model.lb, model.ub):
            x = np.where(np.abs(x - level) <= noise, level, x)
        return x

    def verified(self, x: Floats) -> bool:
        return self.measure(x) < math.inf

    def value(self, x: Floats) -> float:
        """The plan's objective at a point, from the user's own."""
        return self.from_user(self.original.objective_value(x[: self.original.num_variables]))

    def record(self, x: Floats) -> bool:
        value = self.value(x)
        if not (value < min(self.incumbent, self.ceiling) and self.verified(x)):
            return False
        self.incumbent, self.best, self.violation = value, np.array(x), self.measure(x)
        self.job.best = self.answer(x)
        self._solutions += 1
        self.report()
        return True

    def offer(self, x: Floats) -> bool:
        x = self.rounded(np.asarray(x, dtype=float))
        usable = np.isfinite(x[: self.original.num_variables]).all() and self.value(x) < self.incumbent
        return bool(usable and self.verified(x) and self.referee.admits(x) and self.record(x))

    def user_lazy(self, x: Floats) -> list[Rows]:
        return self.referee.user_lazy(Point(self, x))

    def lp(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> LinearProgram:
        lp = self.backend.lp(c, lb, ub, self)
        self._lps = [*(other for other in self._lps if not other.closed), lp]
        lp.add_rows(rows)
        return lp

    def solve_auxiliary(self, model: Model, node_limit: int | None = None, **options: Any) -> Result:
        seconds = min(self.remaining(), options.pop("time_limit", None) or math.inf)
        handler = Handler()
        if "lazy" in options:
            vars(handler)["lazy"] = options.pop("lazy")
        shared: dict[str, Any] = {"threads": self.options.threads, "seed": self.options.seed}
        settings = Options(node_limit=node_limit, time_limit=seconds, **shared, **options)
        job = Job(model, [handler], None, self.job.solve, time.perf_counter())
        result = self.job.solve(job, self.backend.auxiliary(settings))
        self.remaining()
        return result

    def confine(self) -> None:
        """Narrow the plan to the job's subtree, if it has one."""
        model, subtree = self.plan.model, self.job.subtree
        self.stated = model.num_variables
        if subtree is not None:
            model.lb, model.ub = np.maximum(model.lb, subtree.lb), np.minimum(model.ub, subtree.ub)
            self.plan.add_rows(subtree.rows)

    def begin_search(self, tree: str) -> None:
        """From here on `observe` counts the nodes of a new search."""
        self.tree, self._nodes_before = tree, self.nodes

    def observe(self, nodes: int, bound: float, incumbent: float) -> None:
        self.nodes = max(self.nodes, self._nodes_before + nodes)
        self.bound = max(self.bound, bound)
        if not self.referee.wants("lazy", "feasible"):
            self._unverified = min(self._unverified, incumbent)
        self.report()

    def progress(self) -> Progress:
        """Where the solve stands, in the user's objective."""
        incumbent = min(self.incumbent, self._unverified)
        bound = min(self.bound, self.least_cutoff, incumbent)
        value = None if incumbent == math.inf else self.to_user(incumbent)
        elapsed = time.perf_counter() - self.started
        return Progress(
            elapsed, self.job.nodes + self.nodes, value, self.to_user(bound), self.gap(incumbent, bound)
        )

    def gap(self, incumbent: float, bound: float) -> float:
        """The relative gap between two values of the plan's objective."""
        if not math.isfinite(incumbent - bound):
            return math.inf
        if self.logarithmic:
            return abs(math.expm1(bound - incumbent))
        return abs(incumbent - bound) / max(abs(incumbent), 0.01)

    def _obey_stops(self) -> None:
        stops, sense = self.backend.stops, self.original.sense
        incumbent = min(self.incumbent, self._unverified)
        if sense in stops.objective and incumbent <= self.from_user(stops.objective[sense]):
            self.stopped_by = "the objective"
        elif (
            sense in stops.bound and not self.job.subtree and self.bound >= self.from_user(stops.bound[sense])
        ):
            self.stopped_by = "the bound"
        elif self._solutions >= stops.solutions and self.tree != "vendor":
            self.stopped_by = "the number of solutions"
        if self.stopped_by:
            self.stopped = Status.INTERRUPTED

    def report(self) -> None:
        if self.stopped is None:
            self._obey_stops()
        now, incumbent = time.perf_counter(), min(self.incumbent, self._unverified)
        if now >= self._next_report or incumbent < self._reported:
            self._next_report, self._reported = now + _REPORT_SECONDS, incumbent
            self.tell(self.progress())

    def tell(self, info: Progress) -> None:
        """Add to the history and call the `progress` callbacks."""
        history = self.job.history
        if not history or (history[-1].incumbent, history[-1].bound) != (info.incumbent, info.bound):
            history.append(info)
        if self._log is not None and self.tree != "vendor":
            self._log.progress(info)
        answers = self.referee.progress(info)
        if self.stopped is None and any(isinstance(a, (int, np.bool_)) and a for a in answers):
            self.stopped = Status.INTERRUPTED

    def close(self) -> None:
        """Release the LPs."""
        for lp in self._lps:
            lp.close()
        self.job.attempt = None
