"""Carries a prepared plan from a backend whose licence refuses it to the next one."""

from __future__ import annotations

import math

from .._rules.referee import Referee
from ..backends._base import Backend
from ..extend import LinearProgram


class Handover:
    """Holds the refused attempt of one solve, if there is one."""

    def __init__(self) -> None:
        self._kept: tuple[Referee, list[LinearProgram]] | None = None

    def keep(self, referee: Referee) -> None:
        """Note an attempt that is about to be closed."""
        self._kept = referee, referee.run.open_lps()

    def resume(self, backend: Backend) -> Referee | None:
        """The kept attempt, moved to `backend`; None if that needs a plan of its own."""
        kept, self._kept = self._kept, None
        if kept is None:
            return None
        referee, lps = kept
        if (referee.run.options, referee.run.stops) != (backend.options, backend.stops):
            return None
        referee.run.move_to(backend, lps)
        referee.halted, referee.floor, referee.failure = False, math.inf, ""
        return referee
