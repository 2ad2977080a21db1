"""The warm-started LP on SCIP's LP solver."""

from __future__ import annotations

import math

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPPARAM as PARAM

from ..._data.arrays import Floats, Ints
from ..._data.rows import Rows
from ...extend._lp import LP_TOLERANCE, Basis, LinearProgram, LpSettings, LpStatus

#: Iterations times nonzeros between two looks at Ctrl-C: some tenths of a second.
_SLICE_WORK = 2 * 10**7
#: Pricing rules. The default turns to the steepest edge only within one long call, which slices never are.
_DEFAULT_PRICING, _STEEPEST_EDGE = 0, 5


class ScipLp(LinearProgram):
    def __init__(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> None:
        super().__init__(c, lb, ub, settings)
        self._solver = solver = pyscipopt.LP()
        self._infinity = solver.infinity()
        self._fresh, self._value = False, 0.0
        solver.setIntParam(PARAM.PRESOLVING, 0)
        solver.setRealParam(PARAM.FEASTOL, settings.tolerance)
        solver.setRealParam(PARAM.DUALFEASTOL, LP_TOLERANCE)
        upper = np.maximum(self.lb, self.ub)
        solver.addCols([[]] * len(c), self.c.tolist(), self._clipped(self.lb), self._clipped(upper))

    def _clipped(self, values: Floats) -> list[float]:
        return np.clip(values, -self._infinity, self._infinity).tolist()  # type: ignore[no-any-return]

    @property
    def objective(self) -> float:
        return self._value

    @property
    def x(self) -> Floats:
        return np.array(self._solver.getPrimal())

    def duals(self) -> Floats:
        return np.array(self._solver.getDual())

    def reduced_costs(self) -> Floats:
        return np.array(self._solver.getRedcost())

    def basis(self) -> Basis:
        return Basis(*(np.array(part, dtype=np.int8) for part in self._solver.getBase()))

    def set_basis(self, basis: Basis) -> None:
        self._solver.setBase(basis.columns.tolist(), basis.rows.tolist())

    def _close(self) -> None:
        self._solver = None

    def _set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        for j, lower, upper in zip(columns.tolist(), self._clipped(lb), self._clipped(ub)):
            self._solver.chgBound(j, lower, upper)

    def _set_row_bounds(self, positions: Ints, old: Rows) -> None:
        lb, ub = self._clipped(self.rows.lb[positions]), self._clipped(self.rows.ub[positions])
        for r, lower, upper in zip(positions.tolist(), lb, ub):
            self._solver.chgSide(r, lower, upper)
            # SoPlex keeps a tight row tight when it loses both limits, and calls that optimal.
            self._fresh |= lower == -self._infinity and upper == self._infinity

    def _farkas(self) -> Floats | None:
        y = self._solver.getDualRay()
        return None if y is None else np.array(y)

    def _set_objective(self, columns: Ints, c: Floats) -> None:
        for j, cost in zip(columns.tolist(), c.tolist()):
            self._solver.chgObj(j, cost)

    def _add_rows(self, rows: Rows) -> None:
        entries = [[(j, a) for j, a in zip(indices, values) if a] for indices, values, _, _ in rows.lists()]
        self._solver.addRows(entries, self._clipped(rows.lb), self._clipped(rows.ub))

    def _delete_rows(self, positions: Ints) -> None:
        for first, last in self._runs(positions):
            self._solver.delRows(first, last)

    def _forget_basis(self) -> None:
        self._fresh = True

    def _solve(self, primal: bool, cutoff: float, iteration_limit: int | None, seconds: float) -> LpStatus:
        """Nothing interrupts SCIP's LP solver, so it works in slices: of iterations, to stay repeatable."""
        left = math.inf if iteration_limit is None else iteration_limit
        size = max(_SLICE_WORK // (len(self.rows.values) + 10 * len(self.rows) + len(self.c) + 1), 20)
        self._solver.setIntParam(PARAM.PRICING, _DEFAULT_PRICING)
        while (status := self._iterate(primal, cutoff, min(size, left), seconds)) is LpStatus.LIMIT:
            left -= size
            if left <= 0:
                break
            seconds = self._remaining()
            self._solver.setIntParam(PARAM.PRICING, _STEEPEST_EDGE)
            size += 1 + size // 50  # so that a stalling solve gets through in the end
        return status

    def _iterate(self, primal: bool, cutoff: float, most: float, seconds: float) -> LpStatus:
        solver = self._solver
        solver.setIntParam(PARAM.FROMSCRATCH, self._fresh)
        solver.setIntParam(PARAM.LPITLIM, int(min(most, 2e9)))
        solver.setRealParam(PARAM.OBJLIM, min(cutoff, self._infinity))
        solver.setRealParam(PARAM.LPTILIM, min(self._coarse(seconds), 1e20))
        self._fresh = False
        try:
            self._value = solver.solve(dual=not primal)
        except Exception:  # PySCIPOpt raises nothing narrower
            return LpStatus.FAILED
        iterations = solver.getNIterations()
        self.iterations += iterations
        if solver.isOptimal():
            return LpStatus.OPTIMAL
        if solver.getDualRay() is not None:
            return LpStatus.INFEASIBLE
        if solver.getPrimalRay() is not None:
            return LpStatus.UNBOUNDED
        if self._value >= cutoff and solver.isDualFeasible():
            return LpStatus.CUTOFF
        return LpStatus.LIMIT if iterations >= most else LpStatus.FAILED
