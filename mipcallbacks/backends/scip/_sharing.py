"""Trades the open nodes of SCIP's tree, and its points, with other searches.

SCIP ends early, or crashes, if a waiting node is cut off. So one that was given away stays until its turn.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE
from pyscipopt import SCIP_RESULT as RESULT

from ..._data.arrays import HUGE
from ..._rules.intake import Branch
from ..._rules.referee import Referee
from .._base import Share

#: A search gives away every other one of its open nodes if it has so many, and at most so many. Fewer would
#: not repay the strong branching by which the receiver learns its pseudocosts.
_FEWEST, _MOST = 200, 1000
#: SCIP's codes for a bound that branching has set, and for a lower bound.
_BRANCHING, _LOWER = 0, 0


def share_nodes(solver: pyscipopt.Model, x: list[Any], share: Share, referee: Referee) -> None:
    """Include the plugins that give nodes away and, if there are seeds, make them the root's children."""
    trader = _Trader(solver, x[: referee.run.plan.model.num_variables], share, referee)
    solver.includeEventhdlr(_Giver(trader), "giver", "gives open nodes away")
    if share.seeded:
        solver.includeConshdlr(_Seeder(trader), "seeder", "seeds", enfopriority=9_900_000, needscons=False)


class _Trader:
    def __init__(self, solver: pyscipopt.Model, x: list[Any], share: Share, referee: Referee) -> None:
        self.solver, self.x, self.share, self.referee, self.run = solver, x, share, referee, referee.run
        self.unseeded, self.judged = share.seeded, referee.wants("lazy", "feasible")
        self.limit = self.run.incumbent
        self.given: set[int] = set()

    @cached_property
    def active(self) -> list[Any]:
        return [self.solver.getTransformedVar(variable) for variable in self.x]

    def offer(self) -> None:
        """Make SCIP's new point ours now, so that the others hear of it."""
        if not self.judged:
            best = self.solver.getBestSol()
            self.run.offer(np.array([best[variable] for variable in self.x]))

    def trade(self) -> None:
        solver, incumbent = self.solver, self.run.incumbent
        if incumbent < self.limit:
            self.limit = incumbent
            if incumbent < min(solver.getPrimalbound(), solver.getObjlimit()):
                solver.setObjlimit(incumbent)
        node = solver.getCurrentNode()
        if not node.getDepth():
            self.given.clear()  # a restart numbers the nodes afresh
        elif node.getNumber() in self.given:
            self.given.remove(node.getNumber())
            solver.cutoffNode(node)
        elif self.share.wanted and solver.getNLeaves() >= _FEWEST:
            leaves = [leaf for leaf in solver.getLeaves() if leaf.getNumber() not in self.given]
            if len(leaves) >= _FEWEST:
                self.give(leaves)
            self.share.send()

    def give(self, leaves: list[Any]) -> None:
        solver, model = self.solver, self.run.plan.model
        columns, root = {}, Branch({}, {})
        for j, variable in enumerate(self.active):
            if variable.getStatus() in ("COLUMN", "LOOSE", "FIXED"):
                columns[variable.ptr()], lb, ub = j, variable.getLbGlobal(), variable.getUbGlobal()
                if max(model.lb[j], -HUGE) < lb < HUGE:
                    root.lb[j] = lb
                if -HUGE < ub < min(model.ub[j], HUGE):
                    root.ub[j] = ub
        # A node's own bound is in the objective of the presolved problem, which is not ours.
        least, known = solver.getDualbound(), dict[int, Branch | None]()
        for node in sorted(leaves, key=lambda node: node.getLowerbound())[1 : 2 * _MOST : 2]:
            box = self.box(node, root, columns, known)
            if box is not None:
                self.share.give(Branch(box.lb, box.ub, bound=least if least > -HUGE else -math.inf))
                self.given.add(node.getNumber())
        if self.given:  # a restart would search them again
            solver.setParams({"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"})

    def box(
        self, node: Any, root: Branch, columns: dict[int, int], known: dict[int, Branch | None]
    ) -> Branch | None:
        """A node's bounds; None if they do not tell it apart from other nodes."""
        path = []
        while node.getDepth() and node.getNumber() not in known:
            path.append(node)
            node = node.getParent()
        box = known.get(node.getNumber(), root)
        for step in reversed(path):
            box = known[step.getNumber()] = None if box is None else _narrowed(box, step, columns)
        return box

    def plant(self) -> Any:
        solver, active, made = self.solver, self.active, False
        seeds, self.unseeded = self.share.seeds(), False
        lb, ub = [v.getLbLocal() for v in active], [v.getUbLocal() for v in active]
        for rank, seed in enumerate(seeds):
            lower = {j: value for j, value in seed.lb.items() if value > lb[j]}
            upper = {j: value for j, value in seed.ub.items() if value < ub[j]}
            if any(solver.isFeasGT(value, ub[j]) for j, value in lower.items()) or any(
                solver.isFeasLT(value, lb[j]) for j, value in upper.items()
            ):
                continue
            node, made = solver.createChild(-rank, solver.getLocalEstimate()), True
            for j, value in lower.items():
                if lb[j] < ub[j]:
                    solver.chgVarLbNode(node, active[j], min(value, ub[j]))
            for j, value in upper.items():
                if lb[j] < ub[j]:
                    solver.chgVarUbNode(node, active[j], max(value, min(lower.get(j, lb[j]), ub[j])))
        return RESULT.BRANCHED if made else RESULT.CUTOFF


def _narrowed(box: Branch, node: Any, columns: dict[int, int]) -> Branch | None:
    """`box` with the node's own changes; None if it branches on a row or on a variable of SCIP's own."""
    changes, box, branched = node.getDomchg(), Branch(dict(box.lb), dict(box.ub)), False
    for change in changes.getBoundchgs() if changes is not None else ():
        j, value = columns.get(change.getVar().ptr()), change.getNewBound()
        if j is not None and abs(value) < HUGE:
            branched |= change.getBoundchgtype() == _BRANCHING
            side, tighter = (box.lb, max) if change.getBoundtype() == _LOWER else (box.ub, min)
            side[j] = tighter(value, side.get(j, value))
    return box if branched else None


class _Giver(pyscipopt.Eventhdlr):
    def __init__(self, trader: _Trader) -> None:
        self.trader = trader

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        trader = self.trader
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            trader.referee.guard(trader.offer)
        elif self.model.getStage() == SCIP_STAGE.SOLVING:
            trader.referee.guard(trader.trade)


class _Seeder(pyscipopt.Conshdlr):
    def __init__(self, trader: _Trader) -> None:
        self.trader = trader

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        trader = self.trader
        result = trader.referee.guard(trader.plant) if trader.unseeded else RESULT.FEASIBLE
        return {"result": RESULT.CUTOFF if result is None else result}

    consenfops = consenfolp

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": RESULT.FEASIBLE}

    def conslock(self, *_: Any) -> None:
        """It forbids no point."""
