"""Keeps Gurobi from taking continuous variables for integers under lazy rows.

If the stated rows give some continuous variables whole values at every vertex, as flows and assignments have
once the binaries are fixed, Gurobi may search only among whole values for them. It does so whatever
``LazyConstraints``, ``DualReductions`` and ``Presolve`` say, and so loses optima that a lazy row makes
fractional. In a unit that is no simple fraction those vertices are not whole, and the inference fails. Unlike
an extra row that spoils the structure, this leaves presolve on and the model's size and sparsity as they are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ...parts import Linear, Quadratic
from .._base import Task

#: Below 1, so that the tolerance on bounds does not widen. The same for all, so that networks stay networks.
_UNIT = 0.7548776662466927


class Guard:
    """Translates between a task's variables x and Gurobi's, ``x / units``.

    Rows and the objective keep their values, so tolerances, bounds and cutoffs keep their meaning.

    Attributes
    ----------
    task
        The task in Gurobi's variables.
    units
        None if those are the task's own.
    """

    def __init__(self, task: Task, *, judged: bool) -> None:
        model = task.model
        exposed = ~model.integer & (model.lb < model.ub) & judged
        exposed[[j for pair in task.logarithms for j in pair]] = False  # no vertex argument covers these
        self.units = np.where(exposed, _UNIT, 1.0) if exposed.any() else None
        self.task = task if self.units is None else _in_units(task, self.units)
        self._bounds = (model.lb, self.task.model.lb), (model.ub, self.task.model.ub)

    def to_solver(self, x: Floats) -> list[float]:
        """Gurobi's values for a point in the leading variables."""
        values: list[float] = (x if self.units is None else x / self.units[: len(x)]).tolist()
        return values

    def from_solver(self, values: list[float]) -> Floats:
        """The point for Gurobi's values. The change of units leaves no trace on bounds and round numbers."""
        y = np.array(values)
        if self.units is None:
            return y
        x = y * self.units
        rounded = np.rint(x * 1e6) / 1e6
        np.copyto(x, rounded, where=np.abs(x - rounded) <= 2e-15 * np.abs(x))
        for ours, theirs in self._bounds:
            np.copyto(x, ours, where=y == theirs)
        return x


def _in_units(task: Task, units: Floats) -> Task:
    def linear(terms: Linear) -> Linear:
        return replace(terms, values=terms.values * units[terms.indices])

    def quadratic(terms: Quadratic) -> Quadratic:
        return replace(terms, values=terms.values * units[terms.first] * units[terms.second])

    model = task.model.copy()
    model.c, model.lb, model.ub = model.c * units, model.lb / units, model.ub / units
    model.A = Rows.of(model.A, model.row_lb, model.row_ub).in_units(units).matrix(len(units))
    if model.quadratic_objective is not None:
        model.quadratic_objective = quadratic(model.quadratic_objective)
    model.quadratic_rows = [
        replace(row, quadratic=quadratic(row.quadratic), linear=linear(row.linear))
        for row in model.quadratic_rows
    ]
    model.indicators = [replace(rule, linear=linear(rule.linear)) for rule in model.indicators]
    return replace(task, model=model, start=None if task.start is None else task.start / units)
