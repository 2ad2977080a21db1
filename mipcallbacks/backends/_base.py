"""What an adapter must offer, and the form in which it receives a model."""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import scipy.sparse as sp

from .._data.arrays import HUGE, Floats, widen
from .._data.rows import Rows
from .._rules.intake import Branch
from .._rules.referee import Referee
from .._rules.stops import translated
from ..errors import LicenceError
from ..extend import Capabilities, Outcome, Tuning
from ..extend._lp import LinearProgram, LpSettings
from ..model import Model
from ..options import Options
from ..parts import Linear, Quadratic, QuadraticRow, Sos
from ._params import account_for, plain


class Share(Protocol):
    """How a vendor's tree trades open nodes with other searches. A node is its bounds on the variables."""

    @property
    def seeded(self) -> bool:
        """Whether only `seeds` need be searched."""

    def seeds(self) -> Sequence[Branch]:
        """The root's children. Ask when it is about to branch, under `Referee.guard`: this may wait."""

    @property
    def wanted(self) -> bool:
        """Whether to give nodes away now."""

    def give(self, node: Branch) -> None:
        """Take over a node, which the vendor then drops."""

    def send(self) -> None:
        """The nodes given so far are all for now."""


@dataclass(frozen=True)
class Task:
    """One search by a vendor's tree.

    `model` is minimised and holds linear and quadratic rows, a quadratic objective, SOS and indicators.
    A tolerance of None is the solver's default. `start` is NaN where unknown.
    """

    model: Model
    logarithms: list[tuple[int, int]]
    tuning: Tuning
    relative_gap: float
    absolute_gap: float
    feasibility: float | None
    cutoff: float
    start: Floats | None
    node_limit: int | None
    #: What the user's objective was multiplied by.
    weight: float
    #: So many of the solver's best points are wanted by `Attempt.keep`.
    spare_points: int
    #: Only for a backend that `shares`.
    share: Share | None = None


class Backend(abc.ABC):
    """One solver, held for the length of one solve. The constructor checks ``options.params``.

    Attributes
    ----------
    options, stops
        The arguments of the solve, and what the user's parameters add to them.
    params
        The parameters that the solver's own search gets as they are.
    """

    name: ClassVar[str]
    capabilities: ClassVar[Capabilities]
    #: With integers, it loses optima if a quadratic objective can exceed this within the bounds it derives.
    quadratic_range: ClassVar[float] = math.inf
    #: What parameters mean in the terms of `translated`, by their `plain` names. The solver also gets those
    #: that mean "solutions", or "log" or "output" if it writes a file, and "distance" in its own objective.
    meanings: ClassVar[Mapping[str, str]]

    def __init__(self, options: Options, params: Mapping[str, Any] | None = None) -> None:
        self._take(options, options.params if params is None else params)

    def _take(self, options: Options, params: Mapping[str, Any]) -> None:
        self.params: dict[str, Any] = {}
        self.log_file: str | None = None
        ours = {}
        for name, value in params.items():
            meaning = self._meaning(name)
            if meaning in ("", "solutions", "threads", "log", "output", "distance"):
                self.params[name] = value.item() if isinstance(value, np.generic) else value
            if meaning not in ("", "log", "output", "distance"):
                ours[name] = meaning, value
            if meaning == "log" and value:
                self.log_file = self.params[name] = str(value)
        self.options, self.stops = translated(options, ours)

    def _meaning(self, name: str) -> str:
        return self.meanings.get(plain(name), "")

    def params_for(self, task: Task) -> dict[str, Any]:
        """`params`, with differences of objective values in the task's objective."""
        return {
            name: value * abs(task.weight) if self._meaning(name) == "distance" else value
            for name, value in self.params.items()
        }

    def leave_search_to_us(self) -> None:
        """Say what becomes of the parameters that only the solver's own search reads."""
        account_for([str(name) for name in self.params if self._meaning(name) in ("", "distance")], self.name)

    def shares(self, referee: Referee) -> bool:
        """Whether its search takes `Task.share`, and gains more from that than from threads of its own."""
        return False

    def auxiliary(self, options: Options) -> Backend:
        """The same solver and licence for another model, free of the user's parameters. Do not close it."""
        twin = copy.copy(self)
        twin._take(options, {})
        return twin

    @abc.abstractmethod
    def version(self) -> str:
        """The solver's version."""

    @abc.abstractmethod
    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram:
        """An LP without rows."""

    @abc.abstractmethod
    def search(self, task: Task, referee: Referee) -> Outcome:
        """Run the solver's tree under `referee`. UNBOUNDED stands for "infeasible or unbounded" too."""

    @abc.abstractmethod
    def close(self) -> None:
        """Release the solver's environment."""

    def _refusal(self, cause: object) -> LicenceError:
        return LicenceError(
            f"the {self.name} licence does not admit this model ({str(cause).strip().rstrip('.')}). "
            "Use backend='scip', which has no limit, or backend='auto', or install a full licence"
        )


def vendor_form(source: Model) -> Model:
    """`source` with its pairs as SOS1, and its products and cones as quadratic rows."""
    model = source.copy()
    rows = Rows.of(model.A, model.row_lb, model.row_ub).conditioned()
    model.A, model.row_lb, model.row_ub = rows.matrix(model.num_variables), rows.lb, rows.ub
    ranks = np.array([1.0, 2.0])
    model.sos += [Sos(1, pair, ranks) for pair in model.complementarities]
    for k, i, j in model.products.tolist():
        model.quadratic_rows.append(QuadraticRow(Quadratic.of([i], [j], [1]), Linear.of([k], [-1]), 0, 0))
    for cone in model.cones:
        size, n = len(cone.constant), model.num_variables
        entries = model.add_variables(size, lb=np.append(0, np.full(size - 1, -math.inf)))
        model.add_rows(sp.hstack([-widen(cone.matrix, n), sp.identity(size)]), cone.constant, cone.constant)
        squares = Quadratic.of(entries, entries, np.append(-1, np.ones(size - 1)))
        model.quadratic_rows.append(QuadraticRow(squares, Linear.of([], []), -math.inf, 0))
    model.complementarities, model.products, model.cones = model.complementarities[:0], model.products[:0], []
    return model


def finite(value: float) -> float:
    """A solver's numbers from `HUGE` on as infinities."""
    return value if abs(value) < HUGE else math.copysign(math.inf, value)


def sides(lb: float, ub: float) -> tuple[tuple[str, float], ...]:
    """A range as senses ``L``, ``G`` or ``E`` with right-hand sides, for solvers without ranges."""
    if lb == ub:
        return (("E", lb),)
    if lb == -math.inf:
        return (("L", ub),) if ub < math.inf else ()
    return (("G", lb), ("L", ub)) if ub < math.inf else (("G", lb),)
