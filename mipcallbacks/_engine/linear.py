"""A user's linear program on a backend's LP: good units on the way in, and checked answers on the way out."""

from __future__ import annotations

import copy
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from .._data.keyed import keyed
from .._data.rows import Rows
from .._rules.job import Job
from .._rules.verify import Verifier
from ..backends._base import Backend
from ..errors import LicenceError
from ..extend import AT_LOWER, AT_UPPER, BASIC, TOLERANCE, Basis, LinearProgram, LpStatus, Stop
from ..extend._lp import FREE, LP_TOLERANCE, LpSettings
from ..model import Model
from ..result import LPResult, Result, Status
from . import scaling

#: A multiplier this small, in the solver's units, is within what its tolerance and scaling leave.
_DUAL_NOISE = 1e-5


class ScaledLp:
    """Keeps a solver's LP in step with a model whose variables are all continuous.

    The solver has the variables ``x / units``, each row times its factor, and the objective times a weight.
    All of these are powers of two. To change the model, replace its arrays.
    """

    def __init__(self, model: Model, backend: Backend, remaining: Callable[[], float]) -> None:
        self.model, self.backend, self._remaining = model, backend, remaining
        self._lp: LinearProgram | None = None
        self._careful = False

    def _load(self) -> LinearProgram:
        model = self.model
        units = None if self._careful else scaling.units(model)
        self._units, self._rescaled = (
            np.ones(model.num_variables) if units is None else units,
            units is not None,
        )
        self._factors, self._floors, self._weight = np.zeros(0), np.zeros(0), 1.0
        self._transposed = model.A.T
        self._sent = _Sent(None, None, None, None, None)
        return self._new(np.zeros(model.num_variables), Rows.empty(), model.lb, model.ub)

    def _new(self, c: Floats, rows: Rows, lb: Floats, ub: Floats) -> LinearProgram:
        tolerance = 1e-9 if self._careful else LP_TOLERANCE
        lp = self.backend.lp(
            c, lb, ub, LpSettings(0, tolerance, self._remaining, self._new, certificates=True)
        )
        lp.add_rows(rows)
        return lp

    def _update(self) -> bool:
        """Send what has changed. Returns whether that was only the objective."""
        if self._lp is None:
            self._lp = self._load()
        lp, model, sent, units = self._lp, self.model, self._sent, self._units
        same_bounds = model.lb is sent.lb and model.ub is sent.ub
        same_rows = model.row_lb is sent.row_lb and model.row_ub is sent.row_ub
        try:
            if not same_bounds:
                lp.set_bounds(model.lb / units, model.ub / units)
            if not same_rows:
                self._update_rows(lp)
            if model.c is not sent.c:
                costs = copy.copy(model)
                costs.c = model.c * units
                self._weight = scaling.objective_weight(costs) * (1 if model.sense == "min" else -1)
                lp.set_objective(self._weight * costs.c)
        except BaseException:
            self.close()  # the solver may have half of it
            raise
        self._sent = _Sent(model.c, model.lb, model.ub, model.row_lb, model.row_ub)
        return same_bounds and same_rows and model.c is not sent.c

    def _update_rows(self, lp: LinearProgram) -> None:
        model, known = self.model, len(self._factors)
        lb, ub = model.row_lb, np.maximum(model.row_lb, model.row_ub)
        lp.set_row_bounds(lb[:known] * self._factors, ub[:known] * self._factors)
        if known < len(lb):
            given = Rows.of(model.A[known:] if known else model.A, lb[known:], ub[known:])
            rows = given.in_units(self._units)
            largest = rows.largest()
            off = (largest > 0) & ((largest < 0.1) | self._rescaled)
            factors = np.exp2(np.ceil(-np.log2(np.where(off, np.maximum(largest, 1e-100), 1))))
            lp.add_rows(rows.scaled(factors))
            self._transposed = model.A.T
            self._factors = np.append(self._factors, factors)
            self._floors = np.append(self._floors, TOLERANCE * np.minimum(given.largest(), 1))

    def start_at(self, x: Floats) -> None:
        """Begin the next solve at a basis that fits the vertex `x`, as far as the pattern of A tells."""
        from scipy.sparse.csgraph import maximum_bipartite_matching

        self._update()
        lp, x = self._lp, x / self._units
        assert lp is not None
        columns, rows = _states(x, lp.lb, lp.ub), _states(lp.rows.activity(x), lp.rows.lb, lp.rows.ub)
        inside, tight = np.flatnonzero(columns == BASIC), np.flatnonzero(rows != BASIC)
        partners = np.full(len(inside), -1)
        if len(inside) and len(tight):
            partners = maximum_bipartite_matching(sp.csr_matrix(self.model.A[tight][:, inside]), "row")
        rows[np.delete(tight, partners[partners >= 0])] = BASIC
        single = inside[partners < 0]
        columns[single] = np.where(
            lp.lb[single] > -math.inf, AT_LOWER, np.where(lp.ub[single] < math.inf, AT_UPPER, FREE)
        )
        lp.set_basis(Basis(columns, rows))

    def solve(self) -> LPResult:
        """A checked answer, if need be from a fresh start with tight tolerances. May raise `Stop`."""
        model = self.model
        if np.count_nonzero(model.lb > model.ub) or np.count_nonzero(model.row_lb > model.row_ub):
            return self.result(Status.INFEASIBLE, message=_crossing(model))
        result = self._answer()
        if result is None:
            self.close()
            self._careful = True
            result = self._answer()
        return result or self.result(Status.NUMERICAL_ERROR, message="the solver's answer fails verification")

    def result(self, status: Status, **found: Any) -> LPResult:
        """A result for the model as it is now."""
        return LPResult(status=status, backend=self.backend.name, names=self.model.names, **found)

    def _answer(self) -> LPResult | None:
        primal, model = self._update(), self.model
        lp = self._lp
        assert lp is not None
        before, status = lp.iterations, lp.solve(primal=primal)
        iterations = lp.iterations - before
        if status is LpStatus.OPTIMAL:
            return self._optimum(lp, iterations)
        if status is LpStatus.INFEASIBLE and (farkas := lp.farkas()) is not None:
            farkas = farkas * self._factors
            farkas = keyed(farkas / np.abs(farkas).max() + 0.0, True, model.row_names)
            return self.result(Status.INFEASIBLE, farkas=farkas, iterations=iterations)
        # A ray and a point prove it unbounded, even where the solver has failed to.
        ray = lp.ray() if status in (LpStatus.UNBOUNDED, LpStatus.FAILED) else None
        if ray is not None and lp.c @ ray < -LP_TOLERANCE:
            self._sent.c = None
            lp.set_objective(np.zeros_like(ray))
            if lp.solve() is LpStatus.OPTIMAL and (point := self._point(lp)) is not None:
                ray = ray * self._units
                ray = keyed(ray / np.abs(ray).max() + 0.0, False, model.names)
                return self.result(Status.UNBOUNDED, x=point[0], ray=ray, iterations=iterations)
        return None

    def _point(self, lp: LinearProgram) -> tuple[Floats, Floats] | None:
        """The solver's point and its rows' values, if it is feasible."""
        model = self.model
        x = np.minimum(np.maximum(lp.x * self._units if self._rescaled else lp.x, model.lb), model.ub)
        activity = model.A @ x
        plain = np.maximum(model.row_lb - activity, activity - model.row_ub) <= self._floors
        if np.count_nonzero(plain) == len(plain) or all(
            violation <= TOLERANCE for _, violation in Verifier(model).violations(x)
        ):
            return x, activity
        return None

    def _optimum(self, lp: LinearProgram, iterations: int) -> LPResult | None:
        """The solver's point and duals, if the one is feasible and the other proves it optimal."""
        model, weight, point = self.model, self._weight, self._point(lp)
        if point is None:
            return None
        (x, activity), y = point, lp.duals()
        duals = y * (self._factors / weight) + 0.0
        costs, objective = model.c - self._transposed @ duals, float(model.c @ x)
        scaled = costs * (self._units * weight)
        largest = np.abs(y).max(initial=1.0)
        noise = max(_DUAL_NOISE, 1e-9 * largest)
        gap = duals @ _distances(y, noise, activity, model.row_lb, model.row_ub)
        gap += costs @ _distances(scaled, noise, x, model.lb, model.ub)
        if not gap * weight <= TOLERANCE * max(1.0, abs(weight * objective), 1e-3 * largest):
            return None
        costs[np.abs(scaled) <= 1e-14 * largest] = 0.0
        return self.result(
            Status.OPTIMAL,
            objective=objective + model.offset,
            x=x,
            duals=keyed(duals, True, model.row_names),
            reduced_costs=keyed(costs, False, model.names),
            iterations=iterations,
        )

    def close(self) -> None:
        """Release the solver's LP. The next solve would load it again."""
        lp, self._lp = self._lp, None
        if lp is not None:
            lp.close()


@dataclasses.dataclass(slots=True)
class _Sent:
    """The model's arrays that the solver has."""

    c: Floats | None
    lb: Floats | None
    ub: Floats | None
    row_lb: Floats | None
    row_ub: Floats | None


def _distances(multipliers: Floats, noise: float, values: Floats, lb: Floats, ub: Floats) -> Floats:
    """From each value to the limit that its multiplier prices. Their products add up to the duality gap."""
    return values - np.where(multipliers > noise, lb, np.where(multipliers < -noise, ub, values))


def _states(values: Floats, lb: Floats, ub: Floats) -> np.ndarray:
    near = 1e-9 * (1 + np.abs(values))
    return np.where(values <= lb + near, AT_LOWER, np.where(values >= ub - near, AT_UPPER, BASIC)).astype(
        np.int8
    )


def _crossing(model: Model) -> str:
    if (model.lb > model.ub).any():
        return f"the bounds of {model.variable_name(int((model.lb > model.ub).argmax()))} cross"
    r = int((model.row_lb > model.row_ub).argmax())
    return f"the limits of row {model.row_names[r] if model.row_names else r} cross"


def with_duals(result: Result, job: Job, backend: Backend) -> Result:
    """`result` with duals, if it is the optimum of a linear program.

    They come from the model as the user gave it, solved again from the optimal point, so nothing that the
    search rewrote or presolved needs to be undone.
    """
    model, limit = job.model, backend.options.time_limit
    constrained = job.extensions or job.wants("lazy", "feasible", "branch")
    if (
        vars(result)["status"] is not Status.OPTIMAL
        or model.integer.any()
        or model._features()
        or constrained
    ):
        return result
    assert result.x is not None
    deadline = math.inf if limit is None else job.started + limit

    def remaining() -> float:
        left = deadline - time.perf_counter()
        if job.interrupted or left <= 0:
            raise Stop(Status.INTERRUPTED if job.interrupted else Status.TIME_LIMIT)
        return left

    lp = ScaledLp(model, backend, remaining)
    try:
        if model.num_variables:
            lp.start_at(result.x)
            found = lp.solve()
        else:
            found = lp.result(Status.OPTIMAL, duals=np.zeros(model.num_rows), reduced_costs=np.zeros(0))
        why = found.message or f"solved again, the LP is {found.status}"
    except Stop as stop:
        found, why = lp.result(stop.status), f"the solve ended with {stop.status} before they were known"
    except LicenceError as error:
        found, why = lp.result(Status.NUMERICAL_ERROR), str(error)
    finally:
        lp.close()
    return dataclasses.replace(
        result,
        duals=found.duals,
        reduced_costs=found.reduced_costs,
        message=result.message if found.duals is not None else f"there are no duals: {why}",
        time=time.perf_counter() - job.started,
    )
