"""SCIP, through PySCIPOpt's plugins. It is always installed and has no size limit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PARAMSETTING as SETTING
from pyscipopt.scip import Expr, ExprCons, Term

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ..._rules.dispatch import forget_solver
from ..._rules.referee import Referee
from ...errors import OptionError
from ...extend import Capabilities, Outcome
from ...extend._lp import LinearProgram, LpSettings
from ...options import Options
from ...parts import Linear, Quadratic
from ...result import Status
from .._base import Backend, Task, finite
from . import _interrupt, _output
from ._callback import attach, side
from ._lp import ScipLp
from ._sharing import share_nodes

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "nodelimit": Status.NODE_LIMIT,
    "totalnodelimit": Status.NODE_LIMIT,
}
_HASTY = {
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/inititer": 10,
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 1,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "misc/usesymmetry": 0,
    "propagating/obbt/freq": -1,
    # The dives stay: they find most of a short search's points.
    **{f"heuristics/{name}/freq": -1 for name in ("rens", "rins", "alns", "crossover", "gins")},
    **{f"heuristics/{name}/freq": -1 for name in ("undercover", "multistart", "mpec")},
}


class Scip(Backend):
    name = "scip"
    capabilities = Capabilities(branching=True, nonconvex=True, logarithms=True)
    meanings = {
        "limitstime": "time_limit",
        "limitsgap": "gap of the smaller",
        "limitsabsgap": "absolute_gap",
        "limitsdual": "bound",
        **dict.fromkeys(("limitsprimal", "limitsobjectivestop"), "objective"),
        **dict.fromkeys(("limitsnodes", "limitstotalnodes"), "node_limit"),
        **dict.fromkeys(("limitssolutions", "limitsbestsol"), "solutions"),
    }

    def __init__(self, options: Options) -> None:
        if options.params:
            known = pyscipopt.Model().getParams()
            for name in options.params:
                if name not in known:
                    raise OptionError(f"params: SCIP has no parameter {name!r}")
        super().__init__(options)

    def version(self) -> str:
        solver = pyscipopt.Model()
        return f"{solver.getMajorVersion()}.{solver.getMinorVersion()}.{solver.getTechVersion()}"

    def close(self) -> None:
        """SCIP has no environment."""

    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram:
        return ScipLp(c, lb, ub, settings)

    def shares(self, referee: Referee) -> bool:
        return True

    def search(self, task: Task, referee: Referee) -> Outcome:
        solver = pyscipopt.Model()
        try:
            return self._search(solver, task, referee)
        except BaseException as error:
            forget_solver(error)
            raise
        finally:
            solver.free()  # now, while the plugins are alive, and not at the interpreter's exit

    def _search(self, solver: pyscipopt.Model, task: Task, referee: Referee) -> Outcome:
        solver.hideOutput(not self.options.verbose)
        # SCIP may take very long to reach an integer point, and so to hear of cuts that we know already.
        known = referee.big_m.passed(Rows.stack(referee.remembered()), lazy=False)
        x = _build(solver, task, known.conditioned(), referee.run.remaining)
        self._configure(solver, task, referee)
        attach(solver, x, task, referee)
        if task.share is not None:
            share_nodes(solver, x, task.share, referee)
        quiet = _output.quiet(warnings=_is_nonlinear(task), errors=not self.options.verbose)
        try:
            with quiet, _interrupt.on_ctrl_c(solver):
                solver.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing narrower
            return Outcome(Status.NUMERICAL_ERROR, -math.inf, message=f"SCIP failed: {error}")
        for solution in solver.getSols()[1 : task.spare_points] if task.spare_points else ():
            referee.run.keep(np.array([solution[variable] for variable in x]))
        return _outcome(solver, x, referee)

    def _configure(self, solver: pyscipopt.Model, task: Task, referee: Referee) -> None:
        options, tuning = self.options, task.tuning
        if tuning.hasty:
            solver.setPresolve(SETTING.FAST)
            solver.setSeparating(SETTING.FAST)
            solver.setParams(_HASTY)
        if not tuning.presolve:
            solver.setPresolve(SETTING.OFF)
        if not tuning.heuristics:
            solver.setHeuristics(SETTING.OFF)
        if tuning.cuts == "light":
            solver.setParams({"separating/maxroundsroot": 5, "separating/maxrounds": 1})
        elif tuning.cuts != "default":
            solver.setSeparating(SETTING.OFF if tuning.cuts == "off" else SETTING.AGGRESSIVE)
        settings: dict[str, Any] = {
            "misc/catchctrlc": False,
            "presolving/maxrounds": 200,  # it can go round in circles
            "limits/gap": task.relative_gap,
            "limits/absgap": task.absolute_gap,
            "randomization/randomseedshift": options.seed,
            "limits/totalnodes": task.node_limit,
            "limits/time": min(referee.run.remaining(), 1e20),
            # Below 1e-7, SCIP asks its LP solver for more than that can give, and says so aloud.
            "numerics/feastol": task.feasibility and max(task.feasibility, 1e-7),
            "branching/fullstrong/priority": 1_000_000 if tuning.strong_branching else None,
            "nodeselection/bfs/stdpriority": 1_000_000 if tuning.best_bound else None,
        }
        if _is_nonlinear(task):
            # Once a nonlinear row has become linear, shifting its integer to 0-1 can lose the optimum.
            settings["presolving/inttobinary/maxrounds"] = 0
        seeded = bool(task.share and task.share.seeded)
        if seeded or referee.wants("lazy", "feasible", "branch"):
            settings |= {"misc/usesymmetry": 0, "misc/allowstrongdualreds": False}
        if seeded or referee.needs_branching or referee.wants("feasible"):
            # Children are made on the variables themselves, and a restart would forget their data.
            settings |= {"presolving/donotaggr": True, "presolving/donotmultaggr": True}
            settings |= {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"}
        elif referee.wants("lazy", "user_cuts", "heuristic"):
            settings["presolving/donotmultaggr"] = True
        solver.setParams({name: value for name, value in settings.items() if value is not None})
        for name, value in self.params_for(task).items():
            try:
                solver.setParam(name, value)
            except (TypeError, ValueError, LookupError, OverflowError) as error:
                raise OptionError(f"params: SCIP refuses {name} = {value!r}: {error}") from None
        if task.cutoff < math.inf:
            solver.setObjlimit(task.cutoff)


def _is_nonlinear(task: Task) -> bool:
    return bool(task.model.quadratic_rows or task.model.quadratic_objective or task.logarithms)


def _build(solver: pyscipopt.Model, task: Task, cuts: Rows, check: Callable[[], object]) -> list[Any]:
    """The task's variables, and last that which stands for a quadratic objective."""
    model = task.model
    types = np.where(model.integer, np.where((model.lb >= 0) & (model.ub <= 1), "B", "I"), "C").tolist()
    columns = zip(types, model.lb.tolist(), model.ub.tolist(), model.c.tolist())
    x = [solver.addVar("", kind, side(lb), side(ub), cost) for kind, lb, ub, cost in columns]
    terms = [Term(variable) for variable in x]
    solver.addObjoffset(model.offset)

    def expression(linear: Linear, quadratic: Quadratic | None = None) -> Expr:
        parts = dict(zip((terms[j] for j in linear.indices.tolist()), linear.values.tolist()))
        if quadratic is not None:
            pairs = zip(quadratic.first.tolist(), quadratic.second.tolist())
            parts.update(zip((Term(x[i], x[j]) for i, j in pairs), quadratic.values.tolist()))
        return Expr(parts)

    def require(body: Expr, lb: float, ub: float) -> None:
        check()
        if lb > -math.inf or ub < math.inf:
            solver.addCons(ExprCons(body, side(lb), side(ub)))

    for indices, values, lb, ub in Rows.stack([Rows.of(model.A, model.row_lb, model.row_ub), cuts]).lists():
        require(Expr(dict(zip((terms[j] for j in indices), values))), lb, ub)
    for row in model.quadratic_rows:
        require(expression(row.linear, row.quadratic), row.lb, row.ub)
    if model.quadratic_objective is not None:
        x.append(solver.addVar("", "C", None, None, 1.0))
        require(expression(Linear.of([], []), model.quadratic_objective) - x[-1], -math.inf, 0)
    for members in model.sos:
        add = solver.addConsSOS1 if members.kind == 1 else solver.addConsSOS2
        add([x[j] for j in members.indices.tolist()])
    for rule in model.indicators:
        for limits in ((side(rule.lb), None), (None, side(rule.ub))):
            if limits != (None, None):
                solver.addConsIndicator(
                    ExprCons(expression(rule.linear), *limits), x[rule.binary], bool(rule.value)
                )
    for t, y in task.logarithms:
        solver.addCons(x[t] == pyscipopt.log(x[y]))
    if task.tuning.priorities is not None:
        for variable, rank in zip(x, task.tuning.priorities.tolist()):
            solver.chgVarBranchPriority(variable, rank)
    if task.start is not None:
        # SCIP completes a partial solution, which any is where it has added variables of its own.
        known = task.start
        if model.quadratic_objective is not None:
            known = np.append(known, model.quadratic_objective(known))
        whole = solver.getNVars() == len(x) and not np.isnan(known).any()
        start = solver.createSol() if whole else solver.createPartialSol()
        for j in np.flatnonzero(~np.isnan(known)).tolist():
            start[x[j]] = known[j]
        solver.addSol(start)
        solver.setParam("heuristics/completesol/maxunknownrate", 1.0)
    return x


def _outcome(solver: pyscipopt.Model, x: list[Any], referee: Referee) -> Outcome:
    status, point = _STATUSES.get(solver.getStatus(), Status.INTERRUPTED), None
    if solver.getNSols():
        best = solver.getBestSol()
        point = np.array([best[variable] for variable in x])
    referee.run.observe(solver.getNTotalNodes())
    bound = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(
        status, finite(solver.getDualbound())
    )
    return Outcome(status, bound, point, message=f"SCIP ended with '{solver.getStatus()}'")
