"""The faces of a `Node`: the solver's point, and its views for a user's extension and plain callback."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._data import lookup
from .._data.arrays import Floats
from .._data.keyed import keyed
from .._data.rows import Rows
from ..callbacks import Node
from ..errors import CallbackError
from ..model import Model
from .attempt import Attempt

#: By how much a value may miss a bound through rounding, and through a solver's tolerances.
ROUNDING, LEEWAY = 1e-9, 1e-5


def frozen(array: Floats) -> Floats:
    """A read-only view."""
    view = array.view()
    view.setflags(write=False)
    return view


def whole_box(model: Model) -> tuple[Floats, Floats]:
    """The bounds that all the model's points obey."""
    off = model.semicontinuous
    if not off.any():
        return model.lb, model.ub
    return np.where(off, np.minimum(model.lb, 0), model.lb), np.where(off, np.maximum(model.ub, 0), model.ub)


class Point(Node):
    """A point that belongs to no node. Adapters override what their solver can tell about one that does."""

    #: The bounds are a node's own, so a local cut must stay local.
    in_tree = False
    #: What the branch that made the node carried: a built-in handler's data, or `Owned`.
    payload: Any = None
    #: In a tree, the node's local lazy cuts that no box describes. The adapter binds them to the subtree.
    kept: list[Rows]
    _box: tuple[Floats, Floats] | None = None

    def __init__(self, run: Attempt, x: Floats) -> None:
        self.run = run
        #: `x` as the solver has it, before any rounding.
        self.raw = self.x = frozen(x[: run.plan.model.num_variables])

    def _bounds(self) -> tuple[Floats, Floats]:
        return self.run.plan.model.lb, self.run.plan.model.ub

    def _fetch(self) -> tuple[Floats, Floats]:
        lb, ub = self._bounds()
        self._box = frozen(lb), frozen(ub)
        return self._box

    @property
    def lb(self) -> Floats:
        return (self._box or self._fetch())[0]

    @property
    def ub(self) -> Floats:
        return (self._box or self._fetch())[1]

    @property
    def stale(self) -> bool:
        """Whether the solver has moved the node's bounds past the point since it solved the LP."""
        x, lb, ub = self.x, self.lb, self.ub
        if not (np.count_nonzero(x < lb) or np.count_nonzero(x > ub)):
            return False
        return bool((np.maximum(lb - x, x - ub) > LEEWAY + ROUNDING * np.abs(x)).any())

    @property
    def depth(self) -> int | None:
        return None

    @property
    def objective(self) -> float:
        model = self.run.plan.model
        if len(self.x) < model.num_variables:
            original = self.run.original
            return self.run.from_user(original.objective_value(self.x[: original.num_variables]))
        return model.objective_value(self.x)

    @property
    def floor(self) -> float:
        """A bound on the node's feasible points."""
        return self.objective

    @property
    def bound(self) -> float:
        return min(self.run.bound, self.run.incumbent)

    @property
    def incumbent(self) -> float | None:
        return None if self.run.best is None else self.run.incumbent

    @property
    def data(self) -> Any:
        return None if isinstance(self.payload, Owned) else self.payload


class Owned:
    """`Child.data` from a user's callback, shown only in the kind of view that it came from."""

    def __init__(self, data: Any, view: type) -> None:
        self.data, self.view = data, view


class ExtensionNode(Node):
    """A node in the plan's terms, for code that may keep it for too long."""

    def __init__(self, inner: Point) -> None:
        self._inner, self.x, self.ray, self._expired = inner, inner.x, inner.ray, False

    def __getitem__(self, key: Any) -> Any:
        return lookup.values(self.x, key, self._inner.run.plan.model.names)

    def _live(self) -> Point:
        """For what only the solver can tell: asking it after it has moved on may crash Python."""
        if self._expired:
            raise CallbackError(
                "a node's lb, ub and depth can be read only during its callback: copy them there"
            )
        return self._inner

    def _value(self, value: float) -> float:
        return value

    @property
    def lb(self) -> Floats:
        return self._live().lb

    @property
    def ub(self) -> Floats:
        return self._live().ub

    @property
    def depth(self) -> int | None:
        return self._live().depth

    @property
    def objective(self) -> float:
        return self._value(self._inner.objective)

    @property
    def bound(self) -> float:
        return self._value(self._inner.bound)

    @property
    def incumbent(self) -> float | None:
        value = self._inner.incumbent
        return None if value is None else self._value(value)

    @property
    def data(self) -> Any:
        payload = self._inner.payload
        return payload.data if isinstance(payload, Owned) and payload.view is type(self) else None


class UserNode(ExtensionNode):
    """A node in the user's variables and objective, whose `x` lies within its bounds.

    A value that misses a bound by at most `leeway` is moved onto it; else the bound gives way.
    """

    def __init__(self, inner: Point, leeway: float = ROUNDING) -> None:
        self._inner = inner
        integer = inner.run.original.integer
        x, mixed = inner.x[: len(integer)], np.count_nonzero(integer) < len(integer)
        if leeway > ROUNDING or mixed:
            nearest = np.rint(x) + 0.0
            off = np.abs(x - nearest)
            whole = off <= ROUNDING
            x = np.where(whole & integer if mixed else whole, nearest, x)
            # The solver is slow to tell its bounds, and integers seldom need them.
            if mixed or np.count_nonzero(off <= leeway) > np.count_nonzero(whole):
                lb, ub = self._given_box()
                if np.count_nonzero(x < lb) or np.count_nonzero(x > ub):
                    within = np.clip(x, lb, ub)
                    x = np.where(np.abs(within - x) <= leeway + ROUNDING * np.abs(x), within, x)
        self.x = self._own(x)
        self.ray = None if inner.ray is None else self._own(inner.ray)
        self._expired = False

    def __getitem__(self, key: Any) -> Any:
        return lookup.values(self.x, key, self._inner.run.original.names)

    def _value(self, value: float) -> float:
        return self._inner.run.to_user(value)

    def _own(self, vector: Floats) -> Floats:
        return frozen(self._inner.run.in_user_units(vector))

    def _given_box(self) -> tuple[Floats, Floats]:
        inner, model = self._inner, self._inner.run.original
        if not inner.in_tree:  # not the plan's bounds, which may be those of one worker's subtree
            return whole_box(model)
        return inner.lb[: model.num_variables], inner.ub[: model.num_variables]

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        lb, ub = map(self._own, self._given_box())
        lb, ub, names = np.minimum(lb, self.x), np.maximum(ub, self.x), self._inner.run.original.names
        return keyed(frozen(lb), False, names), keyed(frozen(ub), False, names)

    @property
    def lb(self) -> Floats:
        self._live()
        return self._box[0]

    @property
    def ub(self) -> Floats:
        self._live()
        return self._box[1]
