"""The warm-started LP on Gurobi."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..._data.arrays import Bools, Floats, Ints
from ..._data.rows import Rows
from ..._process import interrupts
from ...extend._lp import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    FREE,
    LP_TOLERANCE,
    Basis,
    LinearProgram,
    LpSettings,
    LpStatus,
)

SENSES = {"L": "<", "G": ">", "E": "="}
_STATUSES = {
    GRB.OPTIMAL: LpStatus.OPTIMAL,
    GRB.INFEASIBLE: LpStatus.INFEASIBLE,
    GRB.UNBOUNDED: LpStatus.UNBOUNDED,
    GRB.CUTOFF: LpStatus.CUTOFF,
    GRB.ITERATION_LIMIT: LpStatus.LIMIT,
}
_QUICK_NONZEROS = 100_000
#: Our states by Gurobi's, which count from the end, and Gurobi's by ours.
_OURS = np.array([BASIC, FREE, AT_UPPER, AT_LOWER], dtype=np.int8)
_AT_UPPER, _BASIC = np.int8(AT_UPPER), np.int8(BASIC)
_THEIRS = np.array([-1, 0, -2, -3])


def add_rows(solver: gp.Model, x: list[gp.Var], rows: Rows) -> tuple[list[gp.Constr], Ints, Any]:
    """Add one constraint for each finite side. Returns them, their rows, and which are upper sides."""
    equal = rows.lb == rows.ub
    lower, upper = np.flatnonzero(rows.lb > -math.inf), np.flatnonzero((rows.ub < math.inf) & ~equal)
    owners, is_upper = np.append(lower, upper), np.arange(len(lower) + len(upper)) >= len(lower)
    order = np.argsort(owners, kind="stable")
    owners, is_upper = owners[order], is_upper[order]
    senses = np.where(is_upper, "<", np.where(equal[owners], "=", ">"))
    limits = np.where(is_upper, rows.ub[owners], rows.lb[owners])
    if len(rows.values) > 2000 or len(owners) > 100:
        A = rows.select(owners).matrix(len(x))
        return solver.addMConstr(A, x, senses, limits).tolist(), owners, is_upper
    at, values, variables = rows.indptr.tolist(), rows.values.tolist(), [x[j] for j in rows.indices.tolist()]
    added = [
        solver.addLConstr(gp.LinExpr(values[at[r] : at[r + 1]], variables[at[r] : at[r + 1]]), sense, limit)
        for r, sense, limit in zip(owners.tolist(), senses.tolist(), limits.tolist())
    ]
    return added, owners, is_upper


def _kinds(rows: Rows) -> Ints:
    """0 for a free row, 1 or 2 with a lower or an upper limit, 3 for a range, and 4 for an equation."""
    return 2 * (rows.ub < math.inf) + (rows.lb > -math.inf) + (rows.lb == rows.ub)  # type: ignore[no-any-return]


class GurobiLp(LinearProgram):
    def __init__(
        self,
        solver: gp.Model,
        failure: Callable[[gp.GurobiError], Exception],
        c: Floats,
        lb: Floats,
        ub: Floats,
        settings: LpSettings,
    ) -> None:
        super().__init__(c, lb, ub, settings)
        self._solver = solver
        self._failure = failure
        self._settings: dict[str, float] = {}
        self._wanted: tuple[Any, ...] = ()
        self._set(Threads=1, Presolve=0, DualReductions=0, Seed=settings.seed)
        self._set(FeasibilityTol=settings.tolerance, OptimalityTol=LP_TOLERANCE)
        if settings.certificates:
            self._set(InfUnbdInfo=1)
        self._x = solver.addMVar(len(c), self.lb, np.maximum(self.lb, self.ub), self.c).tolist()
        self._constraints: list[gp.Constr] = []
        self._owners, self._upper = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)
        self._updated = self._owners
        self._checked, self._kinds = (self._owners, True), (self.rows, b"")
        solver.update()

    def _set(self, **settings: float) -> None:
        for name, value in settings.items():
            if self._settings.get(name) != value:
                self._settings[name] = value
                self._solver.setParam(name, value)

    def _all(self, attribute: str) -> Floats:
        """Gurobi is twice as quick if it is not told for which variables."""
        return np.fromiter(self._solver.getAttr(attribute), float, len(self._x))

    @property
    def objective(self) -> float:
        try:
            return float(self._solver.getAttr("ObjVal"))
        except (AttributeError, gp.GurobiError):
            return -math.inf

    @property
    def x(self) -> Floats:
        return self._all("X")

    def duals(self) -> Floats:
        values = self._solver.getAttr("Pi") if self._constraints else []
        return np.bincount(self._owners, values, len(self.rows)).astype(float)

    def reduced_costs(self) -> Floats:
        return self._all("RC")

    @property
    def _one_each(self) -> bool:
        """Whether there are rows, and constraint k is row k."""
        if self._checked[0] is not self._owners:
            self._checked = self._owners, bool((self._owners == np.arange(len(self._owners))).all())
        return self._checked[1] and len(self._owners) == len(self.rows) > 0

    def basis(self) -> Basis:
        columns = _OURS.take(self._solver.getAttr("VBasis"))
        if self._one_each:
            return Basis(columns, np.where(self._solver.getAttr("CBasis"), self._upper * _AT_UPPER, _BASIC))
        rows = np.full(len(self.rows), BASIC, dtype=np.int8)
        if self._constraints:
            tight = np.array(self._solver.getAttr("CBasis", self._constraints)) != 0
            rows[self._owners[tight]] = np.where(self._upper[tight], AT_UPPER, AT_LOWER)
        return Basis(columns, rows)

    def set_basis(self, basis: Basis) -> None:
        if self._one_each:
            tight = basis.rows != BASIC
        else:
            states, single = basis.rows[self._owners], np.bincount(self._owners)[self._owners] == 1
            tight = (states != BASIC) & (single | ((states == AT_UPPER) == self._upper))
        if self._updated is not self._owners:  # rows have come or gone
            self._updated = self._owners
            self._solver.update()
        self._solver.setAttr("VBasis", self._x, _THEIRS[basis.columns].tolist())
        if self._constraints:
            self._solver.setAttr("CBasis", self._constraints, [-1 if flag else 0 for flag in tight.tolist()])

    def _close(self) -> None:
        self._solver.dispose()

    def _set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        variables = [self._x[j] for j in columns.tolist()]
        self._solver.setAttr("LB", variables, lb.tolist())
        self._solver.setAttr("UB", variables, ub.tolist())

    def _set_row_bounds(self, positions: Ints, old: Rows) -> None:
        rows, solver = self.rows, self._solver
        if self._kinds[0] is not old:
            self._kinds = old, _kinds(old).tobytes()
        before, self._kinds = self._kinds[1], (rows, _kinds(rows).tobytes())
        own = owners = positions
        if before != self._kinds[1] or not self._one_each:
            changed = np.zeros(len(rows), dtype=bool)
            changed[positions] = True
            if before != self._kinds[1]:
                self._change_senses(changed)
            own = np.flatnonzero(changed[self._owners])
            owners = self._owners[own]
        limits = np.where(self._upper[own], rows.ub[owners], rows.lb[owners])
        solver.setAttr("RHS", [self._constraints[k] for k in own.tolist()], limits.tolist())

    def _change_senses(self, changed: Bools) -> None:
        """Give the rows the constraints that their limits need. None is removed, so the basis survives."""
        rows, kinds = self.rows, _kinds(self.rows)
        lacking = np.array([0, 1, 1, 2, 1])[kinds] - np.bincount(self._owners, minlength=len(rows))
        owners = np.repeat(np.arange(len(rows)), np.maximum(lacking, 0))
        if len(owners):
            blank = replace(rows.select(owners), lb=np.zeros(len(owners)), ub=np.zeros(len(owners)))
            self._constraints += add_rows(self._solver, self._x, blank)[0]
            self._owners, self._upper = np.append(self._owners, owners), np.append(self._upper, owners < 0)
        self._solver.update()
        own = np.flatnonzero(changed[self._owners])
        owners = self._owners[own]
        single, second = np.bincount(owners)[owners] == 1, np.ones(len(own), dtype=bool)
        second[np.unique(owners, return_index=True)[1]] = False
        self._upper[own] = np.where(single, rows.lb[owners] == -math.inf, second)
        senses = np.where(self._upper[own], "<", np.where(single & (kinds[owners] == 4), "=", ">"))
        self._solver.setAttr("Sense", [self._constraints[k] for k in own.tolist()], senses.tolist())

    def _farkas(self) -> Floats | None:
        try:
            values = self._solver.getAttr("FarkasDual", self._constraints)
        except (gp.GurobiError, AttributeError):
            return None
        return -np.bincount(self._owners, values, len(self.rows)).astype(float)

    def _set_objective(self, columns: Ints, c: Floats) -> None:
        self._solver.setAttr("Obj", [self._x[j] for j in columns.tolist()], c.tolist())

    def _add_rows(self, rows: Rows) -> None:
        added, owners, upper = add_rows(self._solver, self._x, rows)
        self._constraints += added
        self._owners = np.append(self._owners, owners + len(self.rows))
        self._upper = np.append(self._upper, upper)

    def _delete_rows(self, positions: Ints) -> None:
        kept_rows = np.ones(len(self.rows), dtype=bool)
        kept_rows[positions] = False
        kept = kept_rows[self._owners]
        flags = kept.tolist()
        self._solver.remove([row for row, keep in zip(self._constraints, flags) if not keep])
        self._constraints = [row for row, keep in zip(self._constraints, flags) if keep]
        self._owners, self._upper = (np.cumsum(kept_rows) - 1)[self._owners[kept]], self._upper[kept]

    def _forget_basis(self) -> None:
        self._solver.reset()

    def _solve(self, primal: bool, cutoff: float, iteration_limit: int | None, seconds: float) -> LpStatus:
        limit = math.inf if iteration_limit is None else iteration_limit
        # Gurobi's own Ctrl-C handler ends a long solve, but forgets a signal that a short one outruns.
        quick, seconds = len(self.rows.values) < _QUICK_NONZEROS, self._coarse(seconds)
        if (wanted := (primal, cutoff, limit, seconds, quick)) != self._wanted:
            self._wanted = wanted
            self._set(Method=0 if primal else 1, Cutoff=cutoff, IterationLimit=limit, TimeLimit=seconds)
            self._set(GURO_PAR_NOSIGNALS=int(quick))
        try:
            self._solver.optimize()
        except gp.GurobiError as error:
            if error.errno == GRB.Error.NUMERIC:
                return LpStatus.FAILED
            raise self._failure(error) from None
        self.iterations += int(self._solver.getAttr("IterCount"))
        status = self._solver.getAttr("Status")
        if status == GRB.INTERRUPTED:
            interrupts.notice()
        return _STATUSES.get(status, LpStatus.FAILED)
