"""The user's extensions. Their constraints are not in the user's model, so verification cannot see them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from .._data.arrays import Floats
from ..callbacks import Handler
from ..errors import CallbackError
from ..extend import Outcome
from ..model import Model
from .attempt import Attempt
from .verify import Verifier

_LISTS = (
    *("quadratic_rows", "psd_blocks", "cones", "exponential_cones", "power_cones"),
    *("sos", "indicators", "convex_rows"),
)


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
        _name(run.plan.model, run.original)
        self._before = run.plan.model.copy()
        # What they put in the plan is theirs, and must not pass for a class's.
        builtin, run.plan.handlers = run.plan.handlers, self.handlers
        while self._unprepared:
            extension = self._unprepared.pop(0)
            self.handlers.append(extension)
            run.remaining()
            extension.prepare(run)
            self._check_plan(self._before)
        run.plan.handlers, self._added = builtin, Verifier(_added(self._before, run.plan.model))
        # Only a declared pruning may cut off the incumbent.
        if run.best is not None and run.pruned_from > run.incumbent and self.lifted(run.best) is None:
            raise CallbackError(
                f"prepare must add its constraints before it offers a point, since {run.refusal}"
            )
        if run.plan.search is not None:
            run.plan.search = functools.partial(_searched, run.plan.search)
        for x in self._held:
            run.offer(x)

    def _check_plan(self, before: Model) -> None:
        plan = self.run.plan
        if plan.handlers is not self.handlers:
            raise CallbackError("prepare must append to plan.handlers, not replace the list")
        for handler in plan.handlers:
            if not isinstance(handler, Handler):
                raise CallbackError(f"plan.handlers must hold instances of Handler, not {handler!r:.60}")
        if plan.model.num_variables < before.num_variables or plan.model.sense != "min":
            raise CallbackError("prepare must keep the variables of plan.model, and its objective a minimum")
        kept, added = np.split(plan.model.c, [before.num_variables])
        same = np.array_equal(kept, before.c) and plan.model.quadratic_objective is before.quadratic_objective
        if same and added.any():
            raise CallbackError(
                "prepare gave added variables a cost, which changes the objective: "
                "put variables with a cost of their own in the model"
            )
        if plan.search is not None and not callable(plan.search):
            raise CallbackError(f"plan.search must be a function or None, not {plan.search!r:.60}")
        if (plan.search is not None or plan.decode is not None) and not self.run.alone:
            raise CallbackError(
                "prepare may set plan.search and plan.decode only if context.alone: "
                "they would pass over the other constraints and callbacks"
            )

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


def _name(model: Model, original: Model) -> None:
    """Give the plan's variables the user's names, so that an extension can use them."""
    if original.names is not None:
        named = original.copy()
        named.add_variables(model.num_variables - original.num_variables)
        model.names = named.names


def _searched(search: Callable[[], Outcome]) -> Outcome:
    outcome = search()
    if not isinstance(outcome, Outcome) or math.isnan(outcome.bound):
        raise CallbackError(f"plan.search must return an Outcome with a bound, not {outcome!r:.60}")
    return outcome


def _added(before: Model, now: Model) -> Model:
    """What `now` requires beyond `before`."""
    added, n, m = now.copy(), before.num_variables, before.num_rows
    added.A, added.row_lb, added.row_ub = now.A[m:], now.row_lb[m:], now.row_ub[m:]
    added.lb[:n][now.lb[:n] <= before.lb], added.ub[:n][now.ub[:n] >= before.ub] = -math.inf, math.inf
    added.follower, added.factors = None, []
    added.integer[:n] &= ~before.integer
    added.complementarities = now.complementarities[len(before.complementarities) :]
    added.products = now.products[len(before.products) :]
    for name in _LISTS:
        old = set(map(id, getattr(before, name)))
        setattr(added, name, [part for part in getattr(now, name) if id(part) not in old])
    return added
