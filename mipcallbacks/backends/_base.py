"""What an adapter must offer, and the form in which it receives a model."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, widen
from .._lp import LinearProgram
from .._parts import Linear, Quadratic, QuadraticRow, Sos
from .._plan import Capabilities, Outcome, Tuning
from .._rows import Rows, conditioned
from .._run import Run
from ..errors import LicenceError
from ..model import Model
from ..options import Options

if TYPE_CHECKING:
    from ._referee import Referee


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


class Backend(abc.ABC):
    """One solver, held for the length of one solve. The constructor checks ``options.params``."""

    name: ClassVar[str]
    capabilities: ClassVar[Capabilities]

    def __init__(self, options: Options) -> None:
        self.options = options

    @abc.abstractmethod
    def version(self) -> str:
        """The solver's version."""

    @abc.abstractmethod
    def lp(self, c: Floats, lb: Floats, ub: Floats, run: Run) -> LinearProgram:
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
    rows = conditioned(Rows.of(model.A, model.row_lb, model.row_ub))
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


def sides(lb: float, ub: float) -> tuple[tuple[str, float], ...]:
    """A range as senses ``L``, ``G`` or ``E`` with right-hand sides, for solvers without ranges."""
    if lb == ub:
        return (("E", lb),)
    if lb == -math.inf:
        return (("L", ub),) if ub < math.inf else ()
    return (("G", lb), ("L", ub)) if ub < math.inf else (("G", lb),)
