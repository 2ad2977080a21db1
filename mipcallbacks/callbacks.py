"""The contract between a search and the code that steers it.

A callback takes a `Node` and returns data; it never touches the solver. The built-in problem classes are
written against this contract too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ._data import lookup
from ._data.arrays import Floats
from ._data.rows import Rows
from .errors import CallbackError


@dataclass(frozen=True, slots=True, eq=False)
class Cut:
    """The row ``lb <= sum_k values[k] * x[indices[k]] <= ub``.

    Parameters
    ----------
    indices
        Positions or names of variables, or a modelling language's variables and linear expressions; a
        boolean mask over all variables; or a mapping ``{variable: coefficient}``, which takes no `values`.
    values
        One coefficient for each, or one scalar for all. With a mask, also one for every variable.
    local
        The row holds only within ``node.lb <= x <= node.ub`` and the rows that branching has added.
    """

    indices: Any
    values: Any = 1.0
    lb: float = -math.inf
    ub: float = math.inf
    local: bool = False


#: What a cut callback may return: nothing, or cuts and batches of cuts, alone or in any iterable.
Cuts = Cut | Rows | Iterable[Cut | Rows] | None


@dataclass(frozen=True, slots=True, eq=False)
class Child:
    """One branch: the node with tighter bounds and more rows.

    Parameters
    ----------
    lb, ub
        ``{variable: bound}``. A bound looser than the node's own has no effect.
    cuts
        Rows that hold in this child's subtree.
    data
        Anything; it comes back as ``node.data`` when the child is solved.
    bound
        A proven bound on the objective within this child. The outer tree orders and prunes nodes by it.
    """

    lb: Mapping[Any, float] = field(default_factory=dict)
    ub: Mapping[Any, float] = field(default_factory=dict)
    cuts: Cuts = ()
    data: Any = None
    bound: float | None = None


class Node:
    """Where the search stands. Valid only during the callback that receives it.

    Attributes
    ----------
    x
        The point, read-only. In `lazy` its integer variables are exact integers.
    ray
        In `Handler.unbounded`, a direction in which the relaxation improves without end; else None.
    """

    x: Floats
    ray: Floats | None = None
    _names: Sequence[str] | None = None
    _receiver: Callable[[Any], None] | None = None

    @property
    def lb(self) -> Floats:
        """Lower bounds at this node; the global ones where the solver has no node to show."""
        raise NotImplementedError

    @property
    def ub(self) -> Floats:
        """Upper bounds, like `lb`."""
        raise NotImplementedError

    @property
    def depth(self) -> int | None:
        """0 at the root; None where the solver does not tell."""
        raise NotImplementedError

    @property
    def objective(self) -> float:
        """The relaxation's objective at `x`."""
        raise NotImplementedError

    @property
    def bound(self) -> float:
        """The best proven bound of the whole search; infinite before there is one."""
        raise NotImplementedError

    @property
    def incumbent(self) -> float | None:
        """The objective of the best verified point, or None."""
        raise NotImplementedError

    @property
    def data(self) -> Any:
        """The `Child.data` that made this node, or None if the solver made it."""
        raise NotImplementedError

    def offer(self, x: Any) -> None:
        """Propose a whole point: a vector, or a mapping ``{variable: value}``.

        Once the callback has returned, the point is checked like any candidate, by `Handler.lazy` too. It
        becomes the incumbent if it passes and is better.
        """
        if self._receiver is None:
            raise CallbackError("node.offer can be called only during the node's callback")
        self._receiver(x)

    def __getitem__(self, key: Any) -> Any:
        """Values by position, name, boolean mask or the user's variables: single, list, dict or matrix."""
        return lookup.values(self.x, key, self._names)


@dataclass(frozen=True, slots=True)
class Progress:
    """What `progress` is told. `incumbent` is None, and `bound` and `gap` infinite, until there is one."""

    time: float
    nodes: int
    incumbent: float | None
    bound: float
    gap: float


class Handler:
    """Callbacks that share state. Override what you need; the others cost nothing.

    A constraint is enforced either by `lazy` cuts, or by `feasible` together with `branch`.
    """

    def lazy(self, node: Node) -> Cuts:
        """Called at an integer-feasible point before it is accepted; a violated cut rejects it."""
        return None

    def user_cuts(self, node: Node) -> Cuts:
        """Called at relaxation points. The cuts must not remove feasible points; they may be ignored.

        In a solve with a `lazy` callback they may be lazy rows too, and hold for good unless they are local.
        """
        return None

    def branch(self, node: Node) -> Sequence[Child] | None:
        """Called before the solver branches, and at an integer point that `feasible` refuses.

        Return children that cover the node's feasible points (an empty list prunes the node), or None to
        leave the choice to the next handler and then the solver. A generator that yields nothing is None.
        """
        return None

    def heuristic(self, node: Node) -> Any:
        """Called at relaxation points. Return a point or None; it is checked like any candidate."""
        return None

    def progress(self, info: Progress) -> bool | None:
        """Called now and then. Return True to stop the solve."""
        return None

    def feasible(self, node: Node) -> bool:
        """Whether the integer point ``node.x`` is acceptable. If not, `branch` must separate it."""
        return True

    def unbounded(self, node: Node) -> Cuts | Sequence[Child] | bool:
        """Called where a relaxation is unbounded along ``node.ray``, with a point of it in ``node.x``.

        Return cuts or children that exclude the ray; or True if the constraint, once it holds at
        ``node.x``, holds all along the ray; or None to have ever more distant points checked instead.
        """
        return None

    def _wants(self, event: str) -> bool:
        """Whether the search should call the method `event` at all."""
        return event in vars(self) or getattr(type(self), event) is not getattr(Handler, event)
