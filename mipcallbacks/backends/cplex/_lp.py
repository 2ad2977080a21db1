"""The warm-started LP on CPLEX.

The calls made for every solve go to the procedural layer under `cplex.Cplex`: its argument handling costs
more than a small re-solve does.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import cplex
import numpy as np
from cplex._internal import _constants as constants
from cplex._internal import _procedural as call
from cplex.exceptions import CplexSolverError

from ..._data.arrays import HUGE, Bools, Floats, Ints
from ..._data.rows import Rows
from ...extend._lp import AT_LOWER, AT_UPPER, BASIC, LP_TOLERANCE, Basis, LinearProgram, LpSettings, LpStatus
from . import _direct

_STATUSES = {
    constants.CPX_STAT_OPTIMAL: LpStatus.OPTIMAL,
    constants.CPX_STAT_INFEASIBLE: LpStatus.INFEASIBLE,
    constants.CPX_STAT_UNBOUNDED: LpStatus.UNBOUNDED,
    constants.CPX_STAT_ABORT_OBJ_LIM: LpStatus.CUTOFF,
    constants.CPX_STAT_ABORT_IT_LIM: LpStatus.LIMIT,
}
_SINGULAR = 1256
_SENSES = np.frombuffer(b"LGRE", dtype=np.uint8)


def silent() -> cplex.Cplex:
    """An empty model that prints nothing."""
    solver = cplex.Cplex()
    for stream in (
        solver.set_log_stream,
        solver.set_results_stream,
        solver.set_warning_stream,
        solver.set_error_stream,
    ):
        stream(None)
    solver.parameters.read.datacheck.set(0)
    return solver


def _clipped(values: Floats) -> list[float]:
    return np.minimum(np.maximum(values, -HUGE), HUGE).tolist()  # type: ignore[no-any-return]


def add_columns(solver: cplex.Cplex, c: Floats, lb: Floats, ub: Floats, types: str = "") -> None:
    """Append variables."""
    solver.variables.add(c.tolist(), _clipped(lb), _clipped(ub), types)


def _free(rows: Rows) -> Bools:
    return (rows.lb == -math.inf) & (rows.ub == math.inf)


def _sides(lb: Floats, ub: Floats) -> tuple[str, list[float], list[float] | None]:
    """Senses, right-hand sides, and ranges if there are any."""
    lower = lb > -math.inf
    senses = _SENSES[lower * (1 + (ub < math.inf) + (lb == ub))].tobytes().decode()
    ranges = np.where(lower & (ub < math.inf), ub - lb, 0).tolist() if "R" in senses else None
    return senses, _clipped(np.where(lower, lb, ub)), ranges


def add_rows(solver: cplex.Cplex, rows: Rows) -> None:
    """Append one constraint for each row."""
    if not len(rows):
        return
    senses, limits, ranges = _sides(rows.lb, rows.ub)
    terms = [[indices, values] for indices, values, _, _ in rows.lists()]
    for free in np.flatnonzero(_free(rows)).tolist():
        terms[free] = [[], []]  # CPLEX takes even 1e20 as a finite right-hand side
    solver.linear_constraints.add(terms, senses, limits, ranges)


class CplexLp(LinearProgram):
    def __init__(
        self,
        failure: Callable[[CplexSolverError], Exception],
        c: Floats,
        lb: Floats,
        ub: Floats,
        settings: LpSettings,
    ) -> None:
        super().__init__(c, lb, ub, settings)
        self._solver = solver = silent()
        self._failure = failure
        self._handles = solver._env._e, solver._lp
        self._by_column, self._by_row = _direct.Reader(len(c)), _direct.Reader(0)
        self._limits = (1e75, -1, 1e75)
        self._fresh = False
        parameters = solver.parameters
        parameters.threads.set(1)
        parameters.preprocessing.presolve.set(0)
        parameters.randomseed.set(settings.seed)
        parameters.simplex.display.set(0)
        parameters.paramdisplay.set(0)
        parameters.simplex.tolerances.feasibility.set(settings.tolerance)
        parameters.simplex.tolerances.optimality.set(LP_TOLERANCE)
        add_columns(solver, self.c, self.lb, np.maximum(self.lb, self.ub))

    @property
    def objective(self) -> float:
        return float(call.getobjval(*self._handles))

    @property
    def x(self) -> Floats:
        return self._by_column.x(self._handles)

    def duals(self) -> Floats:
        if self._by_row.size != len(self.rows):
            self._by_row = _direct.Reader(len(self.rows))
        return self._by_row.duals(self._handles)

    def reduced_costs(self) -> Floats:
        return self._by_column.reduced_costs(self._handles)

    def basis(self) -> Basis:
        columns, rows = _direct.basis(self._handles, len(self.c), len(self.rows))
        # CPLEX gives the state of a row's slack, which for a <= row is at its lower bound when tight.
        rows[(rows != BASIC) & (self.rows.lb == -math.inf)] = AT_UPPER
        return Basis(columns, rows)

    def set_basis(self, basis: Basis) -> None:
        rows = np.where((basis.rows != BASIC) & (self.rows.lb == -math.inf), AT_LOWER, basis.rows)
        if len(rows):  # CPLEX refuses the basis of an LP without rows
            call.copystart(*self._handles, basis.columns.tolist(), rows.tolist(), [], [], [], [])

    def _close(self) -> None:
        self._solver.end()

    def _set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        count = len(columns)
        call.chgbds(
            *self._handles, columns.tolist() * 2, "L" * count + "U" * count, _clipped(np.append(lb, ub))
        )

    def _set_row_bounds(self, positions: Ints, old: Rows) -> None:
        rows, at = self.rows, positions.tolist()
        senses, limits, ranges = _sides(rows.lb[positions], rows.ub[positions])
        call.chgsense(*self._handles, at, senses)
        call.chgrhs(*self._handles, at, limits)
        if ranges is not None:
            ranged = [k for k, sense in enumerate(senses) if sense == "R"]
            call.chgrngval(*self._handles, [at[k] for k in ranged], [ranges[k] for k in ranged])
        free = _free(rows)
        for r in np.flatnonzero(free != _free(old)).tolist():  # CPLEX has a free row without its terms
            span = slice(rows.indptr[r], rows.indptr[r + 1])
            if columns := rows.indices[span].tolist():
                call.chgcoeflist(
                    *self._handles, [r] * len(columns), columns, (rows.values[span] * ~free[r]).tolist()
                )

    def _farkas(self) -> Floats | None:
        try:
            return np.array(call.dualfarkas(*self._handles)[0])
        except CplexSolverError:
            return None

    def _set_objective(self, columns: Ints, c: Floats) -> None:
        call.chgobj(*self._handles, columns.tolist(), c.tolist())

    def _add_rows(self, rows: Rows) -> None:
        add_rows(self._solver, rows)

    def _delete_rows(self, positions: Ints) -> None:
        for first, last in self._runs(positions):
            call.delrows(*self._handles, first, last)

    def _forget_basis(self) -> None:
        self._fresh = True

    def _solve(self, primal: bool, cutoff: float, iteration_limit: int | None, seconds: float) -> LpStatus:
        env = self._handles[0]
        iterations = 2_000_000_000 if iteration_limit is None else iteration_limit
        limits = 1e75 if primal else min(cutoff, 1e75), iterations, min(self._coarse(seconds), 1e75)
        if limits != self._limits:
            self._limits = limits
            call.setdblparam(env, constants.CPX_PARAM_OBJULIM, limits[0])
            call.setlongparam(env, constants.CPX_PARAM_ITLIM, limits[1])
            call.setdblparam(env, constants.CPX_PARAM_TILIM, limits[2])
        fresh, self._fresh = self._fresh, False
        try:
            if fresh:
                self._solver.parameters.advance.set(0)
            (call.primopt if primal else call.dualopt)(*self._handles)
        except CplexSolverError as error:
            if error.args[2] == _SINGULAR:
                return LpStatus.FAILED
            raise self._failure(error) from None
        finally:
            if fresh:
                self._solver.parameters.advance.set(1)
        self.iterations += call.getitcnt(*self._handles)
        status = call.getstat(*self._handles)
        if status == constants.CPX_STAT_OPTIMAL_INFEAS:
            # Optimal when scaled. The value bounds the optimum as long as the duals are feasible.
            dual_feasible = call.solninfo(*self._handles)[3]
            return LpStatus.OPTIMAL if dual_feasible else LpStatus.FAILED
        return _STATUSES.get(status, LpStatus.FAILED)
