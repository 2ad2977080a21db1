"""The heuristics, each as one short turn from the incumbent or from a point of the relaxation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...extend import Bools, Context, Floats, Rows
from ...model import Model
from .._heuristics import LocalSearch
from .._quadratics import Quadratics
from .annealing import Annealer
from .discrete import Discrete
from .neighbourhoods import Neighbourhoods
from .program import Program
from .substitution import Substitution
from .tabu import Tabu

#: The solver's work on a neighbourhood of a small model.
_EFFORT = 0.12
#: That grows by itself with every so many neighbourhoods without a gain, up to this multiple.
_MISSES, _MOST_EFFORT = 15, 5
#: The MILPs in a row that may fail to lead to a better point.
_CHAIN = 4
#: A wider range says nothing of the values that a variable takes.
_WIDEST = 1e5


@dataclass
class Heuristic:
    """A heuristic and its record.

    Attributes
    ----------
    direct
        It starts no search of the solver's.
    weight
        Its claim on the time before anything is known.
    share
        The part of the integers, or of a cover, that its neighbourhoods leave free.
    """

    run: Callable[[Heuristic], None]
    weight: float = 1.0
    direct: bool = False
    share: float = 0.4
    turns: int = 0
    gains: int = 0
    work: float = 0.0


class Heuristics:
    """Holds what the heuristics share. They offer their points to the context."""

    def __init__(self, context: Context, model: Model, rows: Rows) -> None:
        self._context, self._random = context, np.random.default_rng(context.options.seed)
        self._substitution = Substitution(Program.of(model, rows, Quadratics(model)))
        self._program = program = self._substitution.program
        context.remaining()
        model = program.model()
        functions, rows = Quadratics(model), Rows.of(model.A, model.row_lb, model.row_ub)
        self._local = LocalSearch(context, functions, rows, model.integer, self._offer, thorough=True)
        context.remaining()
        self._discrete = Discrete(program)
        self.terms = len(program.values)
        self._effort = _EFFORT * max(math.sqrt(self.terms / 3000), 1.0)
        self._own, self._misses = 0.0, 0
        #: Where the last local search ended, feasible or not.
        self._trail: Floats | None = None
        self._guide: Floats | None = None
        self._nonlinear = functions.nonlinear & (program.lb < program.ub)

    def suitable(self) -> list[Heuristic]:
        """The heuristics for this kind of program."""
        if self._discrete.usable and Annealer.suits(self._discrete):
            return [Heuristic(self._anneal, 4, direct=True), Heuristic(self._tabu, direct=True, work=0.02)]
        if self._discrete.usable:
            side, region = Heuristic(self._side, 0.3), Heuristic(self._region, share=0.3)
            return [Heuristic(self._tabu, direct=True), Heuristic(self._integers, 1.5), side, region]
        if not self._program.integer.any():
            return [
                Heuristic(self._kick, 3, direct=True),
                Heuristic(self._ends, share=0.2),
                Heuristic(self._region, 0.3, share=0.1),
            ]
        return [
            Heuristic(self._guided, share=1.0),
            Heuristic(self._tangent, 2),
            Heuristic(self._side, 0.3),
            Heuristic(self._integers, 0.7),
        ]

    def follow(self, relaxed: Floats) -> None:
        """Take note of the solver's latest point of a relaxation."""
        self._guide = self._substitution.inner(relaxed)

    def _offer(self, x: Floats) -> bool:
        return self._context.offer(self._substitution.outer(x))

    @property
    def work(self) -> float:
        """Seconds so far, by a repeatable estimate."""
        return self._own + self._local.work + self._parts.work

    @cached_property
    def _parts(self) -> Neighbourhoods:
        return Neighbourhoods(self._context, self._program, self._random)

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self._discrete, self._random, self._context.remaining)

    @cached_property
    def _walker(self) -> Tabu:
        return Tabu(self._discrete, self._random, self._context.remaining)

    def _near(self, x: Floats | None) -> Floats:
        """`x`, or else zero, moved into the bounds and rounded."""
        program = self._program
        x = np.clip(0.0 if x is None else x, program.lb, program.ub)
        return np.where(program.integer, np.round(x), x)

    def _base(self) -> Floats:
        """The incumbent, or the nearest that we have come to one."""
        if self._context.best is not None:
            return self._near(self._substitution.inner(self._context.best))
        return self._near(self._guide if self._trail is None else self._trail)

    def _improves(self, x: Floats | None) -> bool:
        """Offer `x` and what a local search makes of it. True if that gives a better incumbent."""
        before = self._context.cutoff
        if x is not None:
            self._trail = x
            self._offer(x)
            if not (self._discrete.usable and self._program.integer[self._nonlinear].all()):
                self._trail = self._local.improve(x, self._program.lb, self._program.ub)
        if self._context.incumbent < before:
            self._misses = 0
        return self._context.incumbent < before

    # Local searches.

    def _anneal(self, record: Heuristic) -> None:
        """Anneal, each time for longer."""
        discrete, best, annealer = self._discrete, self._context.best, self._annealer
        sweeps = max(min(40 * 2 ** min(record.turns, 6), int(0.5 / annealer.sweep_work)), 10)
        y = annealer.run(sweeps, None if best is None else discrete.inner(self._base(), self._random))
        self._own += (sweeps + 50) * annealer.sweep_work + 0.005
        self._improves(discrete.outer(y))

    def _tabu(self, record: Heuristic) -> None:
        """Walk from the incumbent, shaken more or less, or from the relaxation's point."""
        discrete, random, walker = self._discrete, self._random, self._walker
        n = discrete.program.size
        count = min(max(300 * min(record.turns + 1, 8), 2 * n), max(int(0.5 / walker.step_work), n))
        guided = self._guide is not None and random.random() < 0.2
        x = self._guide if guided and self._guide is not None else self._base()
        shake = int(min(n, 300) ** random.random()) if record.turns and not guided else 0
        y = walker.run(discrete.inner(x, random), count, shake)
        self._own += count * walker.step_work
        self._improves(None if y is None else discrete.outer(y))

    def _kick(self, record: Heuristic) -> None:
        """Descend from the relaxation's point, or from the incumbent with a region drawn anew."""
        program, random = self._program, self._random
        if self._guide is not None and record.turns % 3 == 1:
            self._improves(self._near(self._guide))
            return
        x, cover = self._base(), self._parts.cover(program.integer)
        if record.turns:
            share = 1.0 if self._context.best is None and record.turns % 3 == 0 else 0.03 ** random.random()
            x = self._shaken(x, cover, share)
        self._improves(x)

    def _shaken(self, x: Floats, among: Bools, share: float) -> Floats:
        """`x` with random values in a region of some variables."""
        box = self._boxed(x, 1.0, self._parts.open)
        return np.where(among & ~self._outside(x, share, among), self._random.uniform(box.lb, box.ub), x)

    # Searches by the solver.

    def _outside(self, x: Floats, share: float, among: Bools) -> Bools:
        """All but a region of some variables, around violated rows or else around variables in use."""
        program = self._program
        centres = (x != program.lb) + 0.1
        if self._context.best is None:
            values = program.at(x)[:-1]
            violated = np.append(np.maximum(program.row_lb - values, values - program.row_ub) > 1e-6, False)
            centres = np.bincount(program.first, violated[program.owner], program.size + 1)[:-1]
        return self._parts.outside(among, share, centres)

    def _kept(self, record: Heuristic, x: Floats) -> Bools:
        """The integers that a MILP keeps as in `x`: none, until a point is known."""
        return self._outside(x, 1.0 if self._context.best is None else record.share, self._program.integer)

    def _boxed(self, x: Floats, radius: float, which: Bools) -> Program:
        """The program with some variables kept within a part of their range from `x`, and factors bounded."""
        program = self._program
        width = program.ub - program.lb
        span = np.where(width <= _WIDEST, width, 10 * np.abs(x) + 100)
        reach = np.where(which, radius * span, np.where(self._nonlinear, span, np.inf))
        reach = np.where(program.integer, np.ceil(reach), reach)
        return replace(program, lb=np.maximum(program.lb, x - reach), ub=np.minimum(program.ub, x + reach))

    def _solve(
        self,
        record: Heuristic,
        program: Program,
        fixed: Bools,
        x: Floats,
        *,
        relax: bool = False,
        better: bool = True,
    ) -> Floats | None:
        """Seek a better point. The next neighbourhood is larger if the solver finishes, and else smaller."""
        limit = self._context.cutoff if better else math.inf
        effort = self._effort * min(1 + self._misses / _MISSES, _MOST_EFFORT)
        y, finished = self._parts.solve(program, fixed, x, limit, effort, relax=relax)
        self._misses += 1
        record.share = min(record.share * 1.3, 1.0) if finished else record.share / 1.3
        return y

    def _integers(self, record: Heuristic) -> None:
        """Free the integers of a region, and all continuous variables."""
        x, program = self._base(), self._program
        self._improves(self._solve(record, program, self._outside(x, record.share, program.integer), x))

    def _region(self, record: Heuristic) -> None:
        """Keep the products of a region, and make the others linear."""
        x, program = self._base(), self._program
        cover = self._parts.cover(~self._parts.open, other=record.turns % 2 == 1)
        fixed = self._outside(x, record.share, cover)
        self._improves(self._solve(record, program, fixed, x))

    def _ends(self, record: Heuristic) -> None:
        """Fix a side of each product, but in a region let it choose a bound: one source for a pool."""
        x, cover = self._base(), self._parts.cover(~self._parts.open, other=False)
        program = self._boxed(x, 1.0, self._nonlinear)
        ends = cover & ~self._outside(x, record.share, cover)
        # These points are seldom better until the local search has had them.
        y = self._solve(record, program.at_ends(ends), cover & ~ends, x, relax=True, better=False)
        if y is not None:
            y[ends] = np.where(y > 0.5, program.ub, program.lb)[ends]
        self._improves(y)

    def _side(self, record: Heuristic) -> None:
        """Fix a side of each product, which leaves a MILP."""
        x, program = self._base(), self._program
        fixed = self._kept(record, x)
        self._improves(self._solve(record, program, fixed | self._parts.cover(fixed), x))

    def _tangent(self, record: Heuristic) -> None:
        """Follow the MILPs of the tangents from the incumbent, at times with some factors drawn anew."""
        x = self._base()
        fixed = self._kept(record, x)
        if record.turns % 2:
            x = self._near(self._shaken(x, self._parts.cover(fixed), 0.5 * self._random.random()))
        self._follow(record, x, fixed)

    def _guided(self, record: Heuristic) -> None:
        """Follow the MILPs of the tangents from a point of the solver's relaxation, or the McCormick MILP."""
        x = self._base()
        fixed = self._kept(record, x)
        if record.turns % 2 and self._guide is not None:
            self._follow(record, np.where(fixed, x, self._near(self._guide)), fixed)
            return
        y = self._solve(record, self._boxed(x, 1.0, self._nonlinear), fixed, x, relax=True)
        if y is not None and not self._improves(y):
            self._follow(record, y, fixed)

    def _follow(self, record: Heuristic, x: Floats, fixed: Bools) -> None:
        radius, cover = float(self._random.choice([1.0, 0.3, 0.1])), self._parts.cover(fixed)
        for _ in range(_CHAIN):
            y = self._solve(record, self._boxed(x, radius, cover).tangent(x), fixed, x)
            if y is None or self._improves(y):
                return
            x, radius = self._near(self._trail), radius / 2
