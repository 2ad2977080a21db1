"""Shares the time between the solver and our heuristics, and among those, by what they gain.

All times here are estimates from counts, so that a run can be repeated.
"""

from __future__ import annotations

import math
from functools import cached_property

from ...errors import LicenceError
from ...extend import Context, Floats
from .heuristics import Heuristic, Heuristics

#: The solver's work before our first turn in its search, on a large model and on a small one.
_HEAD_START = {True: 0.2, False: 0.8}
#: After so much work without a gain, our time beside the solver's has halved. A time limit raises that
#: to a part of itself, since the point may then be all that the user gets.
_PATIENCE, _PART_OF_LIMIT = 0.7, 0.15
#: Our work for each unit of the solver's never falls below this.
_LEAST_RATIO = 0.05


class Portfolio:
    """Runs the heuristics for the plan's present model, before the search and as its interlude."""

    def __init__(self, context: Context, *, large: bool) -> None:
        self._context, self._model, self._rows = context, context.plan.model.copy(), context.plan.rows()
        self._large, self._due, limit = large, _HEAD_START[large], context.options.time_limit or math.inf
        self._patience = max(_PATIENCE, _PART_OF_LIMIT * limit if limit < math.inf else 0.0)
        #: Our work since the last gain, and the value that would be the next.
        self._stale, self._goal = 0.0, math.inf

    @cached_property
    def _heuristics(self) -> Heuristics:
        return Heuristics(self._context, self._model, self._rows)

    @cached_property
    def _records(self) -> list[Heuristic]:
        return self._heuristics.suitable()

    def before(self) -> None:
        """Run the heuristics that need no search of the solver's, while they gain."""
        spent, least = 0.0, 2e-5 * self._heuristics.terms
        if any(record.turns for record in self._records):
            return
        while records := [record for record in self._records if record.direct]:
            spent += self._turn(records)
            if self._stale > least + spent / 2 or spent > 1.5:
                break
        self._stale /= 2

    def interlude(self, work: float, relaxed: Floats | None) -> float:
        """See `Plan.interlude`."""
        if work < self._due:
            return self._due
        if relaxed is not None:
            self._heuristics.follow(relaxed)
        if self._context.incumbent < self._goal:  # the solver has found a new place to start from
            self._stale, self._goal = self._stale / 2, self._context.cutoff
        while self._records and self._due <= work:
            spent = self._turn(self._records)
            # A search that has been short so far may soon be over.
            patience = min(self._patience, work / 3 + (_PATIENCE if self._large else 0.01))
            patience *= 4 if self._context.best is None else 1
            self._due += spent / max(patience / (patience + self._stale), _LEAST_RATIO)
        return self._due if self._records else math.inf

    def _turn(self, records: list[Heuristic]) -> float:
        """Run the heuristic that is furthest behind its claim, and return its work."""
        context, heuristics = self._context, self._heuristics
        record = min(records, key=lambda record: record.work / (record.weight + 2 * record.gains))
        before, self._goal = heuristics.work, context.cutoff
        context.remaining()
        try:
            record.run(record)
        except LicenceError:  # its models are larger than the user's
            self._records.remove(record)
        spent, gained = heuristics.work - before + 1e-3, context.incumbent < self._goal
        record.turns, record.gains, record.work = record.turns + 1, record.gains + gained, record.work + spent
        self._stale, self._goal = 0.0 if gained else self._stale + spent, context.cutoff
        context.counts["heuristic points"] += gained
        return spent
