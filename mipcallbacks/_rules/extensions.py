"""The user's extensions. Their constraints are not in the user's model, so verification cannot see them."""

from __future__ import annotations

import math

import numpy as np

from .._data.arrays import Floats
from ..callbacks import Handler
from ..errors import CallbackError
from ..model import Model
from .attempt import Attempt
from .verify import Verifier

_LISTS = ("quadratic_rows", "psd_blocks", "cones", "sos", "indicators", "convex_rows")


class Extensions:
    """Lets them prepare, and holds points from outside the tree to what they have added.

    Attributes
    ----------
    handlers
        Those that have prepared, and the handlers that they have put in the plan.
    """

    def __init__(self, run: Attempt) -> None:
        self.run = run
        self.handlers: list[Handler] = []
        self._unprepared = list(run.job.extensions)
        self._held: list[Floats] = []
        self._before: Model | None = None
        self._added: Verifier | None = None

    def prepare(self) -> None:
        """Call each `prepare`, and then offer the points that had to wait."""
        run = self.run
        if not self._unprepared:
            return
        self._before = run.plan.model.copy()
        # What they put in the plan is theirs, and must not pass for a class's.
        run.plan.handlers, self.handlers = self.handlers, self.handlers
        while self._unprepared:
            extension = self._unprepared.pop(0)
            self.handlers.append(extension)
            run.remaining()
            extension.prepare(run)
            if run.plan.handlers is not self.handlers:
                raise CallbackError("prepare must append to plan.handlers, not replace the list")
        run.plan.handlers, self._added = [], Verifier(_added(self._before, run.plan.model))
        for x in self._held:
            run.offer(x)

    def lifted(self, x: Floats) -> Floats | None:
        """`x` in all of the plan's variables, if it satisfies what was added to the model."""
        run = self.run
        if self._unprepared or self._before is None:
            self._held.append(x)
            return None
        added, x = self._added or Verifier(_added(self._before, run.plan.model)), run.plan.lift(x)
        own = x[: added.model.num_variables].copy()
        between = slice(run.original.num_variables, self._before.num_variables)
        own[between] = np.nan_to_num(own[between])
        return x if run.worst(added, own) < math.inf else None


def _added(before: Model, now: Model) -> Model:
    """What `now` requires beyond `before`."""
    added, n, m = now.copy(), before.num_variables, before.num_rows
    added.A, added.row_lb, added.row_ub = now.A[m:], now.row_lb[m:], now.row_ub[m:]
    added.lb[:n][now.lb[:n] <= before.lb], added.ub[:n][now.ub[:n] >= before.ub] = -math.inf, math.inf
    added.integer[:n] &= ~before.integer
    added.complementarities = now.complementarities[len(before.complementarities) :]
    added.products = now.products[len(before.products) :]
    for name in _LISTS:
        old = set(map(id, getattr(before, name)))
        setattr(added, name, [part for part in getattr(now, name) if id(part) not in old])
    return added
