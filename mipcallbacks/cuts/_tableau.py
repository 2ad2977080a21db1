"""The simplex tableau behind a cut or a score, where it is small enough."""

from __future__ import annotations

from .._arrays import Ints
from .._lp import LinearProgram, Tableau

#: A tableau is worked out in dense arrays, and is not worth more entries than this.
_MOST_ENTRIES = 2e7


def small_tableau(lp: LinearProgram, columns: Ints) -> Tableau | None:
    """The optimal tableau's rows for `columns`; None if the LP is too large or its basis singular."""
    n = len(lp.c)
    return lp.tableau(columns) if (min(len(lp.rows), n) + len(columns)) * n <= _MOST_ENTRIES else None
