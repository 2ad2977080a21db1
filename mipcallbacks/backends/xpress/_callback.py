"""Translates Xpress's callbacks to and from the referee.

At a node, `optnode` sees each LP optimum. An integer one then goes to `preintsol`, where rejecting it would
drop the node, so it gets cuts or children instead. Any other goes to `chgbranchobject`, which makes the
children that either has planned.

Cuts hold for a subtree only, so global lazy cuts are pooled here and added wherever they are violated.

All this happens in the presolved problem. `presolveRow` should translate rows for it, but can crash the
process, so a search whose nodes the handlers see is not presolved.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xpress as xp

from ..._data.arrays import HUGE, Floats
from ..._data.rows import Rows
from ..._process import interrupts
from ..._rules.attempt import Attempt
from ..._rules.intake import Branch
from ..._rules.nodes import Point
from ..._rules.pool import Pool
from ..._rules.referee import Referee, Verdict, inheriting
from .._base import finite, sides

_FROM_NODE = 0
#: Rounds of optional cuts at the root and below it.
_ROOT_ROUNDS, _NODE_ROUNDS = 100, 5
#: The nonzeros at which the pool starts afresh; the relative violation at which a node gets one of its cuts.
_POOLED, _CLEARLY = 200_000, 1e-5


def sees_nodes(referee: Referee) -> bool:
    """Whether the handlers read or change nodes, which must then be in our own variables."""
    return referee.wants("lazy", "feasible", "branch", "user_cuts", "heuristic")


def _packed(batches: Sequence[Rows]) -> tuple[str, list[float], list[int], list[int], list[float]]:
    """Types, right-hand sides, starts, columns and coefficients."""
    types, limits, starts, columns, coefficients = "", [], [0], [], []
    for indices, values, lb, ub in (row for rows in batches for row in rows.lists()):
        for sense, limit in sides(lb, ub):
            types += sense
            limits.append(limit)
            columns += indices
            coefficients += values
            starts.append(len(columns))
    return types, limits, starts, columns, coefficients


def _add(node: xp.problem, cuts: Sequence[Rows]) -> None:
    rows = _packed(cuts)
    node.addCuts([1] * len(rows[0]), *rows)


class _Visit:
    """What we know of the node that one of Xpress's threads is working on."""

    def __init__(self, payload: Any) -> None:
        self.payload, self.rounds = payload, 0
        self.previous: Verdict | None = None
        self.kept: list[Rows] = []
        self.children: Sequence[Branch] | None = None


class _XpressPoint(Point):
    in_tree = True

    def __init__(self, run: Attempt, node: xp.problem, visit: _Visit) -> None:
        super().__init__(run, np.array(node.getCallbackSolution()))
        self.node, self.payload, self.kept = node, visit.payload, []

    def _bounds(self) -> tuple[Floats, Floats]:
        lb, ub = (np.array(get(0, len(self.x) - 1)) for get in (self.node.getLB, self.node.getUB))
        lb[lb <= -HUGE], ub[ub >= HUGE] = -math.inf, math.inf
        return lb, ub

    @property
    def depth(self) -> int:
        return max(int(self.node.attributes.nodedepth) - 1, 0)


class Callback:
    """Registers the callbacks that the referee's handlers need."""

    def __init__(self, solver: xp.problem, referee: Referee) -> None:
        self.referee, self.run, self.columns = referee, referee.run, solver.attributes.cols
        self.at_nodes, self.branches = referee.wants("user_cuts", "heuristic"), referee.wants("branch")
        self.payloads: dict[int, Any] = {}
        self.visits: dict[int, _Visit] = {}
        self.pool = Pool()
        self.first, self.pauses = True, referee.pause_at < math.inf
        solver.addCheckTimeCallback(self._check_time)
        solver.addOptnodeCallback(self._optnode)
        if referee.wants("lazy", "feasible"):
            solver.addPreIntsolCallback(self._preintsol)
        if referee.wants("branch", "feasible"):
            solver.addChangeBranchObjectCallback(self._chgbranchobject)
            solver.addNewnodeCallback(self._newnode)

    def _guarded(self, function: Callable[..., Any], node: xp.problem, *arguments: Any) -> Any:
        referee = self.referee
        if referee.due():
            referee.guard(self._poll, node)
        answer = referee.guard(function, node, *arguments)
        if referee.halted:
            node.interrupt()
        return answer

    def _check_time(self, node: xp.problem, _: Any) -> None:
        if self.first and threading.current_thread() is threading.main_thread():
            # Until this call, Ctrl-C would kill the process.
            self.first = False
            interrupts.reclaim()
        if self.run.stopped is not None:
            self.referee.guard(self.run.remaining)
        if self.referee.halted:
            node.interrupt()

    def _poll(self, node: xp.problem) -> None:
        attributes = node.attributes
        best = finite(attributes.mipbestobjval)
        self.referee.poll(attributes.nodes, min(finite(attributes.bestbound), best), best)

    def _visit(self, node: xp.problem) -> _Visit:
        number = node.attributes.currentnode
        if number not in self.visits:
            if len(self.visits) > 2000:
                self.visits = dict(list(self.visits.items())[-1000:])
            self.visits[number] = _Visit(self.payloads.pop(number, None))
        return self.visits[number]

    def _optnode(self, node: xp.problem, _: Any) -> bool:
        """Returns whether to drop the node."""
        referee = self.referee
        if self.pauses and node.attributes.work >= referee.pause_at:
            self._guarded(self._pause, node)
        if self.at_nodes or self.branches or self.pool.batches or referee.has_new_incumbent or referee.due():
            return bool(self._guarded(self._relaxation, node))
        return False

    def _pause(self, node: xp.problem) -> None:
        best = np.array(node.getSolution()) if node.attributes.mipsols else None
        self.referee.pause(node.attributes.work, np.array(node.getCallbackSolution()), best)

    def _relaxation(self, node: xp.problem) -> bool:
        referee, dropped = self.referee, False
        if self.at_nodes or self.branches or self.pool.batches:
            visit = self._visit(node)
            point, cuts = _XpressPoint(self.run, node, visit), []
            if visit.rounds < (_NODE_ROUNDS if point.depth else _ROOT_ROUNDS):
                visit.rounds += 1
                cuts = self.pool.violated(point.x, referee.integer, _CLEARLY)
                if self.at_nodes:
                    cuts = cuts or referee.cuts(point)
                    referee.heuristics(point)
            if cuts:
                _add(node, cuts)
            elif self.branches and node.attributes.mipinfeas:
                visit.children = referee.branch(point)
                dropped = visit.children is not None and not visit.children
        self._post(node)
        return dropped

    def _preintsol(self, node: xp.problem, _: Any, source: int, __: float) -> tuple[bool, None]:
        """Returns whether to reject the point, and with it its node."""
        return not self._guarded(self._candidate if source == _FROM_NODE else self._found, node), None

    def _found(self, node: xp.problem) -> bool:
        return self._judge(Point(self.run, np.array(node.getCallbackSolution()))).accepted

    def _judge(self, point: Point) -> Verdict:
        verdict = self.referee.judge(point)
        if self.pool.nonzeros > _POOLED:
            self.pool = Pool()
        for rows in verdict.cuts:
            if not rows.local:
                self.pool.add(rows)
        return verdict

    def _candidate(self, node: xp.problem) -> bool:
        referee, visit = self.referee, self._visit(node)
        point = _XpressPoint(self.run, node, visit)
        verdict = self._judge(point)
        if verdict.accepted:
            return True
        if not verdict.cuts:
            referee.heuristics(point)
        verdict = visit.previous = referee.resolve(point, verdict, visit.previous)
        visit.kept += point.kept
        self._post(node)
        if verdict.children is None:
            _add(node, [*verdict.cuts, *point.kept])
        elif verdict.children:
            visit.children = verdict.children
            self._branching(node, verdict.children, visit).store()
        return verdict.children is None or bool(verdict.children)

    def _chgbranchobject(self, node: xp.problem, _: Any, chosen: Any) -> Any:
        visit = self.visits.get(node.attributes.currentnode)
        if chosen is None or visit is None or not visit.children:
            return chosen
        return self._guarded(self._branching, node, visit.children, visit) or chosen

    def _branching(self, node: xp.problem, children: Sequence[Branch], visit: _Visit) -> Any:
        branching = xp.branchobj(node, isoriginal=True)
        branching.addBranches(len(children))
        branching.setPriority(1)
        for k, child in enumerate(inheriting(child, visit.kept) for child in children):
            if child.lb or child.ub:
                types = "L" * len(child.lb) + "U" * len(child.ub)
                branching.addBounds(
                    k, types, [*child.lb, *child.ub], [*child.lb.values(), *child.ub.values()]
                )
            if child.rows is not None:
                types, limits, starts, columns, coefficients = _packed([child.rows])
                branching.addRows(k, types, limits, starts[:-1], columns, coefficients)
        return branching

    def _newnode(self, _: xp.problem, __: Any, parent: int, number: int, k: int) -> None:
        visit = self.visits.get(parent)
        if visit is not None and visit.children and visit.children[k].payload is not None:
            self.payloads[number] = visit.children[k].payload

    def _post(self, node: xp.problem) -> None:
        if self.referee.has_new_incumbent:
            x = self.referee.new_incumbent(finite(node.attributes.mipbestobjval))
            if x is not None:
                node.addMipSol(x, None if len(x) == self.columns else np.arange(len(x)))
