"""The points that callbacks propose with `Node.offer`.

Checking a point calls the user's callbacks, so it waits until the one that proposed it has returned.
"""

from __future__ import annotations

from typing import Any

from .._data.arrays import Floats
from . import intake
from .attempt import Attempt

#: A callback may answer each checked point with another. Such a chain is followed this far.
_LONGEST_CHAIN = 100


class Offers:
    """Holds proposed points, and checks them like any candidate.

    Attributes
    ----------
    held
        The caller will `settle` later, so nobody else should.
    """

    def __init__(self, run: Attempt) -> None:
        self.run, self.held = run, False
        self._waiting: list[Floats] = []

    def from_user(self, x: Any) -> None:
        """Take a point in the user's variables and units."""
        run = self.run
        self._waiting.append(run.from_user_units(intake.point(x, run.original, "node.offer got")))

    def from_plan(self, x: Any) -> None:
        """Take a point in the user's variables, or in all of the plan's."""
        run = self.run
        whole = hasattr(x, "__len__") and len(x) == run.plan.model.num_variables > run.original.num_variables
        self._waiting.append(intake.point(x, run.plan.model if whole else run.original, "node.offer got"))

    def settle(self) -> None:
        """Check the points that wait, best first, so that the others need no callback."""
        if self.held or not self._waiting:
            return
        self.held, seen = True, set()
        try:
            for _ in range(_LONGEST_CHAIN):
                points, self._waiting = self._waiting, []
                for x in sorted(points, key=self._rank):
                    if (key := x.tobytes()) not in seen:
                        seen.add(key)
                        self.run.offer(x)
                if not self._waiting:
                    break
        finally:
            self.held, self._waiting = False, []

    def _rank(self, x: Floats) -> float:
        # A factor need not be defined at an infeasible point.
        return 0.0 if self.run.logarithmic else self.run.value(x)
