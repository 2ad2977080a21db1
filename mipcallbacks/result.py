"""What a solve returns."""

from __future__ import annotations

import enum
import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import _plots
from ._data import lookup
from ._data.arrays import Floats
from ._process import interrupts
from ._process.terminal import printable
from .callbacks import Progress
from .errors import Error

#: How many nonzero values a notebook shows.
_SHOWN = 6


class Status(str, enum.Enum):
    """How a solve ended. Members compare equal to their lower-case names."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Statistics:
    """How the answer was reached.

    Attributes
    ----------
    tree
        ``"vendor"`` for the solver's own search, ``"outer"`` for ours over its LPs, ``"none"`` if no
        search was needed.
    cuts
        Cuts added, by kind.
    counts
        Other work that a method counts, such as subproblems.
    callback_time
        Seconds spent in handlers and callbacks during the search.
    history
        The incumbent and the bound over time.
    """

    tree: str = "none"
    cuts: Mapping[str, int] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    callback_time: float = 0.0
    history: Sequence[Progress] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """A point of `Result.pool`. ``solution[key]`` reads values as a result does."""

    objective: float
    x: Floats
    names: Sequence[str] | None = field(default=None, repr=False)

    def __getitem__(self, key: Any) -> Any:
        return lookup.values(self.x, key, self.names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LPResult:
    """The outcome of `LP.solve`. ``result[key]`` reads `x` by position, name or the user's variables.

    The other vectors take such keys too, or the user's rows. What the status does not call for is None.

    Attributes
    ----------
    objective, x
        The verified optimum. An unbounded LP has a feasible `x` and no objective.
    duals
        For each row, the objective's change per unit by which its active limit grows, for "min" and "max".
    reduced_costs
        ``c - A'duals``: the same for each variable and its active bound.
    farkas
        For an infeasible LP, a multiplier y for each row, with ``(A'y) @ x < y @ limits`` for every x within
        the bounds. A row's limit is its lower one where y is positive, and its upper one where y is negative.
        It is None if a lower limit or bound exceeds its upper one, and `message` names that.
    ray
        For an unbounded LP, a direction in which `x` stays feasible and the objective improves.
    iterations
        Of the simplex method, in this solve.
    """

    status: Status
    backend: str
    objective: float | None = None
    x: Floats | None = None
    duals: Floats | None = None
    reduced_costs: Floats | None = None
    farkas: Floats | None = None
    ray: Floats | None = None
    iterations: int = 0
    message: str = ""
    names: Sequence[str] | None = None

    def __getitem__(self, key: Any) -> Any:
        if self.x is None:
            raise Error(f"the result has no point: its status is {self.status}")
        return lookup.values(self.x, key, self.names)

    def __repr__(self) -> str:
        return f"<LPResult {self.status}, objective {self.objective}, {self.backend}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a solve. ``result[key]`` reads values by position, name or the user's variables.

    Attributes
    ----------
    objective, x, violation
        The best verified point, its objective and its largest scaled violation; None without a point.
    bound
        A proven bound on the optimum; infinite if there is none, or if the model is infeasible.
    gap
        ``|objective - bound| / max(|objective|, 0.01)``; purely relative for a product objective.
    tolerance
        The violation up to which a point counted as feasible.
    ray
        For an unbounded model, an improving direction from `x`, where one is known.
    duals, reduced_costs
        At the optimum of a linear program, the objective's change per unit by which the active limit of each
        row, or bound of each variable, grows. They also take names and the user's rows or variables as keys.
        None for other models, and under `lazy`, `feasible` or `branch` callbacks.
    pool
        Up to ten verified points that the search accepted, best first, beginning with `x`.
    message
        Why the status is ``numerical_error``, or another remark; often empty.
    time
        Seconds of solving, preprocessing included.
    """

    status: Status
    objective: float | None
    bound: float
    gap: float
    x: Floats | None
    violation: float | None
    backend: str
    method: str
    time: float
    nodes: int
    tolerance: float = 1e-6
    ray: Floats | None = None
    message: str = ""
    statistics: Statistics = field(default_factory=Statistics)
    names: Sequence[str] | None = None
    duals: Floats | None = None
    reduced_costs: Floats | None = None
    pool: Sequence[Solution] = ()

    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            value = object.__getattribute__(self, name)
            if value is Status.INTERRUPTED:
                interrupts.acknowledge()
            return value

    @property
    def values(self) -> dict[str, float]:
        """The point by variable name; empty without a point."""
        x = [] if self.x is None else self.x.tolist()
        return dict(zip(self.names or (f"x{j}" for j in range(len(x))), x))

    def __getitem__(self, key: Any) -> Any:
        if self.x is None:
            raise Error(f"the result has no point: its status is {self.status}")
        return lookup.values(self.x, key, self.names)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain data for JSON, with None for what is missing or infinite."""
        numbers = {name: getattr(self, name) for name in ("objective", "bound", "gap", "violation")}
        return {
            "status": self.status.value,
            **{name: v if v is not None and math.isfinite(v) else None for name, v in numbers.items()},
            "backend": self.backend,
            "method": self.method,
            "time": self.time,
            "nodes": self.nodes,
            "tolerance": self.tolerance,
            "message": self.message,
            "tree": self.statistics.tree,
            "cuts": dict(self.statistics.cuts),
            "counts": dict(self.statistics.counts),
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw the incumbent and the bound over time on matplotlib axes, by default new ones; return them."""
        return _plots.bounds(self.statistics.history, self.time, ax)

    def _summary(self) -> list[tuple[str, str]]:
        lines = [("status", str(self.status)), ("message", self.message)]
        if self.objective is not None:
            lines += [("objective", f"{self.objective:.10g}"), ("violation", f"{self.violation:.1e}")]
        if math.isfinite(self.bound):
            gap = f" (gap {self.gap:.2%})" if math.isfinite(self.gap) else ""
            lines.append(("bound", f"{self.bound:.10g}{gap}"))
        tree = {"vendor": ", the solver's tree", "outer": ", the outer tree"}.get(self.statistics.tree, "")
        lines += [
            ("solver", f"{self.backend}/{self.method}{tree}"),
            ("work", f"{self.time:.2f} s, {self.nodes} node{'s' * (self.nodes != 1)}"),
            ("cuts", ", ".join(f"{count} {kind}" for kind, count in self.statistics.cuts.items())),
        ]
        return [(label, text) for label, text in lines if text]

    def __str__(self) -> str:
        return "\n".join(f"{label:<10} {printable(text)}" for label, text in self._summary())

    def _repr_html_(self) -> str:
        values = [(name, f"{value:.8g}") for name, value in self.values.items() if value]
        lines = self._summary() + values[:_SHOWN]
        if len(values) > _SHOWN:
            lines.append(("...", f"{len(values) - _SHOWN} more nonzero values"))
        rows = (
            f'<tr><th>{html.escape(label)}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for label, text in lines
        )
        return f"<table>{''.join(rows)}</table>"

    def __repr__(self) -> str:
        return f"<Result {self.status}, objective {self.objective}, {self.backend}/{self.method}>"
