"""The two faces of a `Node`: in the plan's terms for built-in handlers, and in the user's own."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from .._arrays import Floats
from .._run import Run
from ..callbacks import Node
from ..errors import CallbackError


def frozen(array: Floats) -> Floats:
    """A read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view


class Point(Node):
    """A point that belongs to no node. Adapters override what their solver can tell about one that does."""

    #: The bounds are a node's own, so a local cut must stay local.
    in_tree = False
    #: What the branch that made the node carried: a built-in handler's data, or `Owned`.
    cargo: Any = None

    def __init__(self, run: Run, x: Floats) -> None:
        self.run = run
        #: `x` as the solver has it, before any rounding.
        self.raw = self.x = frozen(x[: run.plan.model.num_variables])

    def _bounds(self) -> tuple[Floats, Floats]:
        return self.run.plan.model.lb, self.run.plan.model.ub

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        lb, ub = self._bounds()
        return frozen(lb), frozen(ub)

    @property
    def lb(self) -> Floats:
        return self._box[0]

    @property
    def ub(self) -> Floats:
        return self._box[1]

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
        return None if isinstance(self.cargo, Owned) else self.cargo


class Owned:
    """`Child.data` from a user's callback, kept apart from that of built-in handlers."""

    def __init__(self, data: Any) -> None:
        self.data = data


class UserNode(Node):
    """A node in the user's variables and objective."""

    def __init__(self, inner: Point) -> None:
        self._inner, self._names = inner, inner.run.original.names
        self.x = self._own(inner.x)
        self.ray = None if inner.ray is None else self._own(inner.ray)
        self._expired = False

    def _live(self) -> Point:
        """For what only the solver can tell: asking it after it has moved on may crash Python."""
        if self._expired:
            raise CallbackError(
                "a node's lb, ub and depth can be read only during its callback: copy them there"
            )
        return self._inner

    def _own(self, vector: Floats) -> Floats:
        return frozen(self._inner.run.in_user_units(vector))

    @property
    def lb(self) -> Floats:
        return self._own(self._live().lb)

    @property
    def ub(self) -> Floats:
        return self._own(self._live().ub)

    @property
    def depth(self) -> int | None:
        return self._live().depth

    @property
    def objective(self) -> float:
        return self._inner.run.to_user(self._inner.objective)

    @property
    def bound(self) -> float:
        return self._inner.run.to_user(self._inner.bound)

    @property
    def incumbent(self) -> float | None:
        value = self._inner.incumbent
        return None if value is None else self._inner.run.to_user(value)

    @property
    def data(self) -> Any:
        cargo = self._inner.cargo
        return cargo.data if isinstance(cargo, Owned) else None
