"""Translates SCIP's plugin calls to and from the referee.

Two constraint handlers stand either side of SCIP's own: the first may branch before any of those does, and
the last sees only the points that all of them accept.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_STAGE
from pyscipopt import SCIP_RESULT as RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from ..._data.arrays import HUGE, Floats
from ..._data.rows import Rows
from ..._rules.intake import Branch
from ..._rules.nodes import Point
from ..._rules.referee import Referee, Verdict
from ..._tree.logic import Logic
from .._base import Task, finite

_EVENTS = SCIP_EVENTTYPE.PRESOLVEROUND | SCIP_EVENTTYPE.LPEVENT | SCIP_EVENTTYPE.NODESOLVED
#: Rounds of optional cuts at the root and below it; SCIP itself stops sooner when they stall.
_ROOT_ROUNDS, _NODE_ROUNDS = 100, 5


def side(value: float) -> float | None:
    """A limit as PySCIPOpt takes it."""
    return value if math.isfinite(value) else None


def attach(solver: pyscipopt.Model, x: list[Any], task: Task, referee: Referee) -> None:
    """Include the plugins that the referee's handlers need."""
    search = _Search(solver, x, task, referee)
    solver.includeEventhdlr(_Clock(search), "mipcallbacks", "progress and limits")
    judged, at_nodes = referee.wants("lazy", "feasible"), referee.wants("user_cuts", "heuristic")
    if referee.users_want("lazy", "feasible"):
        solver.includeHeur(_Post(search), "offers", "points from callbacks", "O")
    if referee.pause_at < math.inf:
        timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE | SCIP_HEURTIMING.AFTERPSEUDONODE
        solver.includeHeur(_Pause(search), "pause", "interludes", "P", timingmask=timing)
    if referee.wants("branch"):
        solver.includeConshdlr(_First(search), "first", "branching", enfopriority=9_000_000, needscons=False)
    if judged or at_nodes:
        priorities = {"enfopriority": -9_000_000, "chckpriority": -9_000_000, "sepapriority": 100}
        frequency = 1 if at_nodes else -1
        solver.includeConshdlr(
            _Last(search), "last", "callbacks", sepafreq=frequency, needscons=False, **priorities
        )


class _ScipPoint(Point):
    in_tree = True

    def __init__(self, search: _Search) -> None:
        super().__init__(search.run, np.array([variable.getLPSol() for variable in search.active]))
        self.search, self.kept = search, []
        self.number = search.solver.getCurrentNode().getNumber()
        self.payload = search.cargo_of(self.number)

    def _bounds(self) -> tuple[Floats, Floats]:
        lb = np.array([variable.getLbLocal() for variable in self.search.active])
        ub = np.array([variable.getUbLocal() for variable in self.search.active])
        lb[lb <= -HUGE], ub[ub >= HUGE] = -math.inf, math.inf
        return lb, ub

    @property
    def depth(self) -> int:
        return int(self.search.solver.getDepth())


class _Search:
    def __init__(self, solver: pyscipopt.Model, x: list[Any], task: Task, referee: Referee) -> None:
        self.solver, self.x, self.referee, self.run = solver, x, referee, referee.run
        self.judged = referee.wants("lazy", "feasible")
        self.objective = task.model.quadratic_objective
        self.locked = referee.wants("lazy", "feasible", "branch")
        self.integers = np.flatnonzero(referee.integer)
        self.rows = self.run.plan.rows()
        self.logic = Logic(referee.run.plan.model)
        self.payload: dict[int, Any] = {}
        self.current: tuple[int, Any] = (-1, None)
        self.previous: tuple[int, Verdict] | None = None
        self.rounds = (-1, 0)
        self.unsolved = -1
        #: Lazy cuts that came up where SCIP takes no constraint, and the hashes of those that it has.
        self.waiting: list[Rows] = []
        self.stated: set[int] = set()

    @cached_property
    def active(self) -> list[Any]:
        """The plan's variables in the transformed problem."""
        return [self.solver.getTransformedVar(v) for v in self.x[: self.run.plan.model.num_variables]]

    def cargo_of(self, number: int) -> Any:
        if self.current[0] != number:
            self.current = number, self.payload.pop(number, None)
        return self.current[1]

    def answer(self, function: Callable[..., Any], halted: Any, *arguments: Any) -> dict[str, Any]:
        """A plugin's result; `halted` is a harmless one for a search that is being stopped."""
        result = self.referee.guard(function, *arguments)
        self.stop_if_halted()
        return {"result": halted if result is None else result}

    def stop_if_halted(self) -> None:
        stages = (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING)
        if self.referee.halted and self.solver.getStage() in stages:
            self.solver.interruptSolve()

    def poll(self) -> None:
        solver = self.solver
        if solver.getStage() == SCIP_STAGE.SOLVING:
            best = solver.getSolObjVal(solver.getBestSol()) if solver.getNSols() else math.inf
            self.referee.poll(solver.getNTotalNodes(), min(finite(solver.getDualbound()), best), best)
        self.run.remaining()

    def work(self) -> float:
        """Seconds so far, from counts. SCIP's own deterministic time is up to ten times off either way."""
        solver = self.solver
        iterations = solver.getNLPIterations() + solver.getNStrongbranchLPIterations()
        size = solver.getNLPRows() + solver.getNLPCols()
        return float(iterations * (2e-5 + 2.5e-8 * size) + solver.getNTotalNodes() * (2e-4 + 4e-7 * size))

    def pause(self, work: float) -> None:
        best = self.solver.getBestSol() if self.solver.getNSols() else None
        incumbent = None if best is None else np.array([best[variable] for variable in self.x])
        self.referee.pause(work, _ScipPoint(self).x if self.solved() else None, incumbent)
        self.post()

    def check(self, solution: Any) -> Any:
        point = Point(self.run, np.array([solution[variable] for variable in self.x]))
        # SCIP may ask although another handler has already refused the point.
        if not self.plausible(point):
            return RESULT.INFEASIBLE
        verdict = self.referee.judge(point)
        self.waiting += filter(self.combinatorial, verdict.cuts)
        return RESULT.FEASIBLE if verdict.accepted else RESULT.INFEASIBLE

    def plausible(self, point: Point) -> bool:
        model, x = self.run.plan.model, point.x
        slack = 1e-5 * (1 + np.abs(x))
        if np.abs(x).max() >= HUGE or (x < model.lb - slack).any() or (x > model.ub + slack).any():
            return False
        rows = self.rows
        allowed = rows.reduce(np.add, np.abs(rows.values) * slack[rows.indices]) + 1e-5
        return self.integral(point) and bool((rows.violation(x) <= allowed).all())

    def integral(self, point: Point) -> bool:
        values = point.x[self.integers]
        return bool(np.abs(values - np.round(values)).max(initial=0) <= 2e-6)

    def solved(self) -> bool:
        return bool(self.solver.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL)

    def separate(self) -> Any:
        if not self.solved() or self.solver.inProbing():
            return RESULT.DIDNOTRUN
        number = self.solver.getCurrentNode().getNumber()
        self.rounds = number, (self.rounds[1] + 1 if self.rounds[0] == number else 1)
        if self.rounds[1] > (_NODE_ROUNDS if self.solver.getDepth() else _ROOT_ROUNDS):
            return RESULT.DIDNOTRUN
        point = _ScipPoint(self)
        cuts = self.referee.cuts(point)
        self.referee.heuristics(point)
        result = self.add(cuts, enforcing=False) if cuts else RESULT.DIDNOTFIND
        self.post()
        return result

    def branch_early(self) -> Any:
        if not self.solved():
            return RESULT.FEASIBLE
        point = _ScipPoint(self)
        if self.integral(point) and (not self.logic.needed or self.logic.feasible(point)):
            return RESULT.FEASIBLE
        children = self.referee.branch(point)
        self.post()
        return RESULT.FEASIBLE if children is None else self.make(point, children)

    def enforce(self) -> Any:
        referee = self.referee
        if not self.solved():
            referee.give_up(-math.inf, "a node's relaxation is unbounded")
            return RESULT.CUTOFF
        point = _ScipPoint(self)
        previous = self.previous[1] if self.previous and self.previous[0] == point.number else None
        verdict = referee.judge(point)
        if not verdict.accepted and not verdict.cuts:
            referee.heuristics(point)
        verdict = referee.resolve(point, verdict, previous)
        self.previous = point.number, verdict
        if not verdict.accepted:
            for rows in point.kept:
                self.bind(self.solver.getCurrentNode(), rows)
        if verdict.children is not None:
            return self.make(point, verdict.children)
        if verdict.accepted:
            return RESULT.FEASIBLE
        stated = all(map(self.combinatorial, verdict.cuts)) and self.state(verdict.cuts)
        result = RESULT.CONSADDED if stated else self.add(verdict.cuts, enforcing=True)
        self.post()
        return result

    def enforce_without_lp(self) -> Any:
        node = self.solver.getCurrentNode()
        if self.unsolved != node.getNumber():
            self.unsolved = node.getNumber()
            return RESULT.SOLVELP
        if self.solver.getPseudoBranchCands()[1]:
            return RESULT.INFEASIBLE
        self.referee.give_up(finite(self.solver.getDualbound()), "SCIP failed on a node's LP")
        return RESULT.CUTOFF

    def combinatorial(self, rows: Rows) -> bool:
        """Whether these are lazy cuts on integers, which SCIP's heuristics and propagation gain from."""
        return rows.kind == "lazy" and not rows.local and bool(self.referee.integer[rows.indices].all())

    def state(self, batches: Sequence[Rows]) -> bool:
        """Make the rows constraints of the whole problem. True if any is new."""
        before = len(self.stated)
        for indices, values, lb, ub in (row for rows in batches for row in rows.lists()):
            if (key := hash(repr((indices, values, lb, ub)))) not in self.stated:
                self.stated.add(key)
                self.solver.addCons(self.constraint(indices, values, lb, ub))
        return len(self.stated) > before

    def constraint(self, indices: list[int], values: list[float], lb: float, ub: float) -> ExprCons:
        body = Expr({Term(self.active[j]): value for j, value in zip(indices, values)})
        return ExprCons(body, side(lb), side(ub))

    def add(self, batches: Sequence[Rows], *, enforcing: bool) -> Any:
        solver, active, infeasible = self.solver, self.active, False
        for rows in batches:
            stays = enforcing and rows.local and rows.kind == "lazy"
            for indices, values, lb, ub in rows.lists():
                row = solver.createEmptyRowUnspec("", side(lb), side(ub), rows.local, removable=not stays)
                solver.cacheRowExtensions(row)
                for j, value in zip(indices, values):
                    solver.addVarToRow(row, active[j], value)
                solver.flushRowExtensions(row)
                infeasible |= solver.addCut(row, forcecut=enforcing or rows.local)
                if not rows.local:
                    solver.addPoolCut(row)
                solver.releaseRow(row)
        return RESULT.CUTOFF if infeasible else RESULT.SEPARATED

    def make(self, point: Point, children: Sequence[Branch]) -> Any:
        solver, active = self.solver, self.active
        estimate, made = solver.getLocalEstimate(), False
        for rank, child in enumerate(children):
            node, made = solver.createChild(-rank, estimate), True
            for j, value in child.lb.items():
                solver.chgVarLbNode(node, active[j], value)
            for j, value in child.ub.items():
                solver.chgVarUbNode(node, active[j], value)
            if child.rows is not None:
                self.bind(node, child.rows)
            if child.payload is not None:
                self.payload[node.getNumber()] = child.payload
        return RESULT.BRANCHED if made else RESULT.CUTOFF

    def bind(self, node: Any, rows: Rows) -> None:
        """Make the rows constraints of the node's subtree."""
        for indices, values, lb, ub in rows.lists():
            if lb > -math.inf or ub < math.inf:
                constraint = self.constraint(indices, values, lb, ub)
                self.solver.addConsNode(node, constraint, check=False, removable=False)

    def post(self) -> None:
        solver = self.solver
        if self.referee.has_new_incumbent:
            x = self.referee.new_incumbent(finite(solver.getPrimalbound()))
            if x is not None:
                solution = solver.createOrigSol()
                for variable, value in zip(self.x, x.tolist()):
                    solution[variable] = value
                if self.objective is not None:
                    solution[self.x[-1]] = self.objective(x)
                solver.trySol(solution, printreason=False)


class _Clock(pyscipopt.Eventhdlr):
    def __init__(self, search: _Search) -> None:
        self.search = search

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENTS, self)

    def eventexec(self, event: Any) -> None:
        search = self.search
        if search.referee.due():
            search.referee.guard(search.poll)
        search.stop_if_halted()


class _Post(pyscipopt.Heur):
    """Hands over the points and cuts that came up where SCIP takes none, as while it checks a point."""

    def __init__(self, search: _Search) -> None:
        self.search = search

    def heurexec(self, *_: Any) -> dict[str, Any]:
        search = self.search
        if search.waiting:
            waiting, search.waiting = search.waiting, []
            search.referee.guard(search.state, waiting)
        if search.referee.has_new_incumbent:
            search.referee.guard(search.post)
        return {"result": RESULT.DIDNOTRUN}


class _Pause(pyscipopt.Heur):
    def __init__(self, search: _Search) -> None:
        self.search = search

    def heurexec(self, *_: Any) -> dict[str, Any]:
        search = self.search
        if (work := search.work()) >= search.referee.pause_at:
            return search.answer(search.pause, RESULT.DIDNOTRUN, work)
        return {"result": RESULT.DIDNOTRUN}


class _First(pyscipopt.Conshdlr):
    def __init__(self, search: _Search) -> None:
        self.search = search

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self.search.answer(self.search.branch_early, RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": RESULT.FEASIBLE}

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": RESULT.FEASIBLE}

    def conslock(self, _: Any, kind: Any, up: int, down: int) -> None:
        """Any change of any variable may break a callback's constraint."""
        if self.search.locked and (up > 0 or down > 0):
            for variable in self.search.active:
                self.model.addVarLocksType(variable, kind, up + down, up + down)


class _Last(_First):
    def conssepalp(self, *_: Any) -> dict[str, Any]:
        return self.search.answer(self.search.separate, RESULT.DIDNOTRUN)

    def consenfolp(self, _: Any, __: int, refused: bool) -> dict[str, Any]:  # type: ignore[override]
        if refused or not self.search.judged:
            return {"result": RESULT.FEASIBLE}
        return self.search.answer(self.search.enforce, RESULT.CUTOFF)

    def consenfops(self, _: Any, __: int, refused: bool, too_good: bool) -> dict[str, Any]:  # type: ignore[override]
        if refused or not self.search.judged:
            return {"result": RESULT.FEASIBLE}
        return self.search.answer(self.search.enforce_without_lp, RESULT.CUTOFF)

    def conscheck(self, _: Any, solution: Any, *__: Any) -> dict[str, Any]:  # type: ignore[override]
        if not self.search.judged:
            return {"result": RESULT.FEASIBLE}
        return self.search.answer(self.search.check, RESULT.INFEASIBLE, solution)
