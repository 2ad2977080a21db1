"""A big-M in a user's lazy cuts.

It is lowered as far as the bounds and the incumbent allow. If it stays harmful, a solver's bound cannot be
trusted once it has the cut, and no solver takes an indicator during its search. So that search only collects
cuts and a point, and the next has those cuts among the model's rows.
"""

from __future__ import annotations

import numpy as np

from .._data.rows import Rows
from ..extend._propagation import Box
from . import big_m
from .attempt import Attempt

#: A search that has had this many batches of harmful cuts is not worth going on with.
_MOST_DOUBTS = 20


class Restart(BaseException):
    """Ends a vendor's search, so that the next can state its harmful cuts as indicators."""


class BigMCuts:
    """Tightens cuts, and keeps those that stay harmful.

    Attributes
    ----------
    watching
        A vendor's search is running that can be started again.
    doubts
        How often that search got harmful cuts that it does not have as rows.
    """

    def __init__(self, run: Attempt) -> None:
        self.run, self.watching, self.doubts = run, False, 0
        self._harmful: dict[tuple[bytes, bytes], Rows] = {}
        self._stated: set[tuple[bytes, bytes]] = set()
        self._box: tuple[tuple[float, int], Box] | None = None

    def tightened(self, rows: Rows) -> Rows:
        """The cuts with no larger a big-M than points that beat the incumbent need."""
        model, incumbent = self.run.plan.model, self.run.incumbent
        big = big_m.switches(rows, model, big_m.HARMFUL)
        if not np.count_nonzero(big):
            return rows
        key = incumbent, model.num_variables
        if self._box is None or self._box[0] != key:
            self._box = key, big_m.implied_box(model, self.run.plan.rows(), incumbent + abs(incumbent) / 100)
        return big_m.tightened(rows, big, model, self._box[1])

    def passed(self, rows: Rows, *, lazy: bool) -> Rows:
        """What the solver gets of violated cuts. Harmful ones that are optional are left out."""
        ready = self.tightened(rows)
        harmful = [] if ready is rows else big_m.harmful(ready, self.run.plan.model)
        if harmful and not lazy:
            return ready.select(np.delete(np.arange(len(rows)), harmful))
        if harmful and self.watching and not rows.local:
            singles = [rows.select(np.array([r])) for r in harmful]
            found = {
                (one.indices.tobytes(), np.r_[one.values, one.lb, one.ub].tobytes()): one for one in singles
            }
            self.doubts += not found.keys() <= self._stated
            self._harmful |= found
        return ready

    def check(self, *, accepted: bool) -> None:
        """Raise `Restart` if a search in doubt has found a point, or has gone on for long enough."""
        if self.doubts > (0 if accepted else _MOST_DOUBTS):
            raise Restart

    def stated(self) -> Rows:
        """The harmful cuts so far, for a new search to have as rows."""
        self.doubts, self._stated = 0, set(self._harmful)
        return self.tightened(Rows.stack(list(self._harmful.values())))
