"""The warm-started LP on Xpress."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable

import numpy as np
import xpress as xp

from ..._data.arrays import HUGE, Floats, Ints
from ..._data.rows import Rows
from ...extend._lp import AT_LOWER, AT_UPPER, BASIC, LP_TOLERANCE, Basis, LinearProgram, LpSettings, LpStatus
from ._library import BareProblem

_STATUSES = {
    xp.LPStatus.OPTIMAL: LpStatus.OPTIMAL,
    xp.LPStatus.INFEAS: LpStatus.INFEASIBLE,
    xp.LPStatus.UNBOUNDED: LpStatus.UNBOUNDED,
    xp.LPStatus.CUTOFF: LpStatus.CUTOFF,
    xp.LPStatus.CUTOFF_IN_DUAL: LpStatus.CUTOFF,
}
_TYPES = np.frombuffer(b"NLGRE", dtype=np.uint8)


def clipped(values: Floats) -> Floats:
    """Infinities as Xpress's large numbers."""
    return np.minimum(np.maximum(values, -HUGE), HUGE)


def limits_of(lb: Floats, ub: Floats) -> tuple[bytes, Floats, Floats]:
    """Rows' types, their right-hand sides, and the widths of ranges below those."""
    lower, upper = lb > -math.inf, ub < math.inf
    limits = np.where(upper, ub, np.where(lower, lb, 0.0))
    return _TYPES[upper + 2 * lower + (lb == ub)].tobytes(), limits, np.where(lower & upper, limits - lb, 0.0)


class XpressLp(LinearProgram):
    def __init__(
        self, failure: Callable[[str], Exception], c: Floats, lb: Floats, ub: Floats, settings: LpSettings
    ) -> None:
        super().__init__(c, lb, ub, settings)
        self._call = call = BareProblem(failure)
        self._limits = (1e40, -1, 1e20)
        self._fresh, self._scaled = False, True
        call.set(threads=1, presolve=0, randomseed=settings.seed)
        call.set(feastol=settings.tolerance, optimalitytol=LP_TOLERANCE)
        bounds = clipped(self.lb), clipped(np.maximum(self.lb, self.ub))
        call("addcols", len(c), 0, self.c, np.zeros(len(c) + 1, dtype=np.intc), None, None, *bounds)

    @property
    def objective(self) -> float:
        return float(self._call.get("lpobjval"))

    def _vector(self, function: str, size: int) -> Floats:
        values = np.zeros(size)
        if size:
            self._call(function, None, values, 0, size - 1)
        return values

    @property
    def x(self) -> Floats:
        return self._vector("getsolution", len(self.c))

    def duals(self) -> Floats:
        return self._vector("getduals", len(self.rows))

    def reduced_costs(self) -> Floats:
        return self._vector("getredcosts", len(self.c))

    def basis(self) -> Basis:
        slacks, columns = np.zeros(len(self.rows), dtype=np.intc), np.zeros(len(self.c), dtype=np.intc)
        self._call("getbasis", slacks, columns)
        # Xpress gives the state of a row's slack, which is at its lower bound where the row is at its upper.
        upper = (self.rows.lb == -math.inf) | ((slacks == AT_LOWER) & (self.rows.ub < math.inf))
        rows = np.where(slacks == BASIC, BASIC, upper * AT_UPPER)
        return Basis(columns.astype(np.int8), rows.astype(np.int8))

    def set_basis(self, basis: Basis) -> None:
        lower = (basis.rows == AT_LOWER) & (self.rows.lb < self.rows.ub)
        self._call("loadbasis", np.where(basis.rows == BASIC, BASIC, lower * AT_UPPER), basis.columns)

    def _close(self) -> None:
        self._call.close()

    def _set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        count, values = len(columns), clipped(np.concatenate([lb, ub]))
        self._call("chgbounds", 2 * count, np.concatenate([columns] * 2), b"L" * count + b"U" * count, values)

    def _set_row_bounds(self, positions: Ints, old: Rows) -> None:
        types, limits, widths = limits_of(self.rows.lb[positions], self.rows.ub[positions])
        self._call("chgrowtype", len(types), positions, types.replace(b"R", b"L"))
        self._call("chgrhs", len(types), positions, limits)
        if b"R" in types:
            self._call("chgrhsrange", types.count(b"R"), positions[widths > 0], widths[widths > 0])

    def _farkas(self) -> Floats | None:
        ray, found = np.zeros(len(self.rows)), ctypes.c_int()
        if self._call.get("lpstatus") == xp.LPStatus.INFEAS:
            self._call("getdualray", ray, ctypes.byref(found))
        return ray if found.value else None

    def _set_objective(self, columns: Ints, c: Floats) -> None:
        self._call("chgobj", len(columns), columns, c)

    def _add_rows(self, rows: Rows) -> None:
        terms = rows.indptr, rows.indices, rows.values.astype(float, copy=False)
        self._call("addrows", len(rows), len(rows.values), *limits_of(rows.lb, rows.ub), *terms)

    def _delete_rows(self, positions: Ints) -> None:
        self._call("delrows", len(positions), positions)

    def _forget_basis(self) -> None:
        self._fresh = True

    def _solve(self, primal: bool, cutoff: float, iteration_limit: int | None, seconds: float) -> LpStatus:
        call = self._call
        iterations = 2_000_000_000 if iteration_limit is None else iteration_limit
        limits = 1e40 if primal else min(cutoff, 1e40), iterations, min(self._coarse(seconds), 1e20)
        if limits != self._limits:
            self._limits = limits
            call.set(mipabscutoff=limits[0], lpiterlimit=limits[1], timelimit=limits[2])
        fresh, self._fresh = self._fresh, False
        if fresh:
            call.set(keepbasis=0)
        call("lpoptimize", b"p" if primal else b"d")
        if fresh:
            call.set(keepbasis=1)
        self.iterations += call.get("simplexiter")
        status = _STATUSES.get(call.get("lpstatus"))
        if status is None:
            return LpStatus.LIMIT if call.get("stopstatus") == xp.StopType.ITERLIMIT else LpStatus.FAILED
        if status is not LpStatus.INFEASIBLE or self._proof(self._farkas()) is not None:
            return status
        if not fresh:
            return LpStatus.FAILED  # a warm start among huge bounds can end so, and a fresh one settles it
        if not self._scaled:
            return status
        # Coefficients like 1e-22 mislead its scaling.
        self._scaled, self._fresh = False, True
        call.set(scaling=0)
        call("scale", None, None)  # undoes the scaling that is in place
        return self._solve(primal, cutoff, iteration_limit, seconds)
