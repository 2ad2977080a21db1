"""Translates Gurobi's callback to and from the referee."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import gurobipy as gp
from gurobipy import GRB

from ..._data.rows import Rows
from ..._rules.nodes import Point
from ..._rules.referee import Referee
from .._base import sides
from ._guard import Guard
from ._lp import SENSES

_WHERE = GRB.Callback


def finite(value: float) -> float:
    """Gurobi's large numbers as infinities."""
    return value if abs(value) < 1e30 else math.copysign(math.inf, value)


class Callback:
    """The function that `Model.optimize` takes."""

    def __init__(
        self, solver: gp.Model, x: list[gp.Var], guard: Guard, referee: Referee, takes_cuts: bool
    ) -> None:
        self.solver, self.x, self.referee, self.takes_cuts = solver, x, referee, takes_cuts
        self.guard = guard
        self.judged = referee.wants("lazy", "feasible")
        self.at_nodes = referee.wants("user_cuts", "heuristic")
        self.takes_points = self.judged or self.at_nodes
        self.pauses = referee.pause_at < math.inf

    def __call__(self, solver: gp.Model, where: int) -> None:
        referee = self.referee
        if where == _WHERE.MIPSOL:
            referee.guard(self._candidate)
        elif where == _WHERE.MIPNODE:
            paused = self.pauses and solver.cbGet(_WHERE.WORK) >= referee.pause_at
            if paused:
                referee.guard(self._pause)
            if self.at_nodes or ((paused or self.takes_points) and referee.has_new_incumbent):
                referee.guard(self._node)
        elif where == _WHERE.MIP:
            if referee.due():
                referee.guard(self._poll)
        elif referee.run.stopped is not None:
            referee.guard(referee.run.remaining)
        if referee.halted:
            solver.terminate()

    def _poll(self) -> None:
        get = self.solver.cbGet
        bound, best = finite(get(_WHERE.MIP_OBJBND)), finite(get(_WHERE.MIP_OBJBST))
        self.referee.poll(get(_WHERE.MIP_NODCNT), bound, best)

    def _pause(self) -> None:
        solver = self.solver
        solved = solver.cbGet(_WHERE.MIPNODE_STATUS) == GRB.OPTIMAL
        relaxed = self.guard.from_solver(solver.cbGetNodeRel(self.x)) if solved else None
        self.referee.pause(solver.cbGet(_WHERE.WORK), relaxed, None)  # `_candidate` has seen the incumbent

    def _candidate(self) -> None:
        point = Point(self.referee.run, self.guard.from_solver(self.solver.cbGetSolution(self.x)))
        self._add(self.solver.cbLazy, self.referee.judge(point).cuts)

    def _node(self) -> None:
        solver, referee = self.solver, self.referee
        if self.at_nodes and solver.cbGet(_WHERE.MIPNODE_STATUS) == GRB.OPTIMAL:
            point = Point(referee.run, self.guard.from_solver(solver.cbGetNodeRel(self.x)))
            if self.takes_cuts:
                self._add(solver.cbCut, referee.cuts(point))
            referee.heuristics(point)
        best = referee.new_incumbent(finite(solver.cbGet(_WHERE.MIPNODE_OBJBST)))
        if best is not None:
            solver.cbSetSolution(self.x[: len(best)], self.guard.to_solver(best))

    def _add(self, add: Callable[..., Any], batches: Sequence[Rows]) -> None:
        x = self.x
        for rows in batches:
            for indices, values, lb, ub in rows.in_units(self.guard.units).lists():
                expression = gp.LinExpr(values, [x[j] for j in indices])
                for sense, limit in sides(lb, ub):
                    add(expression, SENSES[sense], limit)
