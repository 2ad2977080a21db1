"""Gurobi, through gurobipy's callback. It has no branching callback, node bounds or local cuts."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ..._rules.referee import Referee
from ...errors import BackendError, OptionError
from ...extend import Capabilities, Outcome
from ...extend._lp import LinearProgram, LpSettings
from ...options import Options
from ...parts import Linear, Quadratic
from ...result import Status
from .._base import Backend, Task, sides
from .._params import is_connection, plain
from ._callback import Callback, finite
from ._env import SharedEnv
from ._guard import Guard
from ._lp import SENSES, GurobiLp, add_rows

_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.CUTOFF: Status.INFEASIBLE,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.NODE_LIMIT: Status.NODE_LIMIT,
    GRB.NUMERIC: Status.NUMERICAL_ERROR,
    GRB.SUBOPTIMAL: Status.NUMERICAL_ERROR,
}
_POOL_X = "PoolNX" if hasattr(GRB.Attr, "PoolNX") else "Xn"

#: What a user's environment may hold that belongs to their solve alone, with the defaults.
_INHERITED = {
    **dict.fromkeys(("Cutoff", "BestBdStop", "PoolGapAbs"), math.inf),
    **dict.fromkeys(("TimeLimit", "NodeLimit", "WorkLimit", "IterationLimit"), math.inf),
    "BestObjStop": -math.inf,
    "MIPGap": 1e-4,
    "MIPGapAbs": 1e-10,
    "SolutionLimit": GRB.MAXINT,
}


class Gurobi(Backend):
    name = "gurobi"
    capabilities = Capabilities(branching=False, nonconvex=True, logarithms=True, cones=True)
    meanings = {
        "timelimit": "time_limit",
        "nodelimit": "node_limit",
        "threads": "threads",
        "mipgap": "gap",
        "mipgapabs": "absolute_gap",
        "poolgapabs": "distance",
        "cutoff": "cutoff",
        "bestobjstop": "objective",
        "bestbdstop": "bound",
        "solutionlimit": "solutions",
        "logfile": "log",
        **dict.fromkeys(("outputflag", "logtoconsole"), "output"),
    }

    def __init__(self, options: Options) -> None:
        known = {name.lower() for name in dir(GRB.Param)}
        for key in options.params:
            name = str(key).lower().replace("_", "")
            if name not in known and not name.startswith("guro"):
                raise OptionError(f"params: Gurobi has no parameter {key!r}")
        connection = {key: value for key, value in options.params.items() if is_connection(key)}
        if options.env is not None and not isinstance(options.env, gp.Env):
            raise OptionError(f"env must be a gurobipy.Env, not {type(options.env).__name__}")
        self._inherited = {} if options.env is None else _inherited(options.env)
        given = {key: value for key, value in options.params.items() if key not in connection}
        overridden = {plain(key) for key in given} | ({"mipgap"} if options.gap != Options.gap else set())
        overridden |= {
            plain(key) for key in ("time_limit", "node_limit") if getattr(options, key) is not None
        }
        kept = {key: value for key, value in self._inherited.items() if plain(key) not in overridden}
        super().__init__(options, kept | given)
        self._shared = SharedEnv.acquire(connection) if options.env is None else None
        self._env = options.env if self._shared is None else self._shared.env

    def version(self) -> str:
        return ".".join(map(str, gp.gurobi.version()))

    def close(self) -> None:
        shared, self._shared = self._shared, None
        if shared is not None:
            shared.release()

    def failure(self, error: gp.GurobiError) -> BackendError:
        """Gurobi's error as ours."""
        if error.errno in (GRB.Error.SIZE_LIMIT_EXCEEDED, GRB.Error.NO_LICENSE):
            return self._refusal(str(error).split(";")[0])
        return BackendError(f"Gurobi failed: {error}")

    def new_model(self) -> gp.Model:
        """An empty, silent model."""
        model = gp.Model(env=self._env)
        model.setParam("OutputFlag", 0)
        for name in self._inherited:
            model.setParam(name, _INHERITED.get(name, ""))
        return model

    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram:
        return GurobiLp(self.new_model(), self.failure, c, lb, ub, settings)

    @contextlib.contextmanager
    def _model(self) -> Iterator[gp.Model]:
        try:
            with self.new_model() as model:
                yield model
        except gp.GurobiError as error:
            raise self.failure(error) from None

    def search(self, task: Task, referee: Referee) -> Outcome:
        with self._model() as solver:
            guard = Guard(task, judged=referee.wants("lazy", "feasible"))
            x = _build(solver, guard.task)
            if referee.wants("lazy", "feasible", "user_cuts", "heuristic") and not task.model.integer.any():
                # Only a MIP asks the callback. A set of one makes it a MIP, with no new column or row.
                solver.addSOS(GRB.SOS_TYPE1, x[:1])
            self._configure(solver, task, referee)
            solver.optimize(Callback(solver, x, guard, referee, _takes_cuts(task)))
            _spare_points(solver, x, task.spare_points, referee)
            return _outcome(solver, x, guard, referee)

    def _configure(self, solver: gp.Model, task: Task, referee: Referee) -> None:
        options, tuning, judged = self.options, task.tuning, referee.wants("lazy", "feasible")
        settings = {
            "MIPGap": task.relative_gap,
            "MIPGapAbs": task.absolute_gap,
            "Seed": options.seed,
            "GURO_PAR_NOSIGNALS": 1,  # the callback lets Python's handler see Ctrl-C
            "Threads": options.threads,
            "NodeLimit": task.node_limit,
            "TimeLimit": referee.run.remaining() if options.time_limit is not None else None,
            "Cutoff": task.cutoff if task.cutoff < math.inf else None,
            "FeasibilityTol": task.feasibility,
            "IntFeasTol": task.feasibility,
            "BarQCPConvTol": task.feasibility and task.feasibility / 10,
            "Presolve": None if tuning.presolve else 0,
            "Heuristics": None if tuning.heuristics else 0,
            "Cuts": {"off": 0, "aggressive": 2}.get(tuning.cuts),
            "VarBranch": 3 if tuning.strong_branching else None,
            "MIPFocus": 3 if tuning.best_bound else None,
        }
        if judged:
            settings |= {"LazyConstraints": 1, "DualReductions": 0, "Symmetry": 0}
        if tuning.curved and (task.model.lb < task.model.ub)[~task.model.integer].any():
            settings["Heuristics"] = 0  # up to twice as fast
        if (judged or referee.wants("user_cuts")) and not _takes_cuts(task):
            settings["Cuts"] = 0
        if referee.wants("user_cuts"):
            settings["PreCrush"] = 1
        for name, value in settings.items():
            if value is not None:
                solver.setParam(name, value)
        if self.log_file is not None:
            solver.setParam("LogToConsole", int(options.verbose))
        params = self.params_for(task)
        for name, value in params.items():
            try:
                solver.setParam(name, value)
            except (gp.GurobiError, TypeError, ValueError) as error:
                raise OptionError(f"params: Gurobi refuses {name} = {value!r}: {error}") from None
        if options.verbose or (self.log_file is not None and "outputflag" not in map(plain, params)):
            solver.setParam("OutputFlag", 1)


def _inherited(env: gp.Env) -> dict[str, Any]:
    """The limits and the log file that a user has set on an environment."""
    try:
        with gp.Model(env=env) as model:
            found = {name: model.getParamInfo(name)[2] for name in (*_INHERITED, "OutputFlag", "LogFile")}
    except gp.GurobiError as error:
        raise BackendError(f"Gurobi cannot use env: {error}") from None
    log = {"LogFile": found["LogFile"]} if found["OutputFlag"] and found["LogFile"] else {}
    return {name: found[name] for name, default in _INHERITED.items() if found[name] != default} | log


def _takes_cuts(task: Task) -> bool:
    """Under callbacks and with a free integer variable, any cut in 14.0 can lose the optimum."""
    return not (task.model.integer & np.isinf(task.model.lb) & np.isinf(task.model.ub)).any()


def _build(solver: gp.Model, task: Task) -> list[gp.Var]:
    model = task.model
    types = np.where(model.integer, np.where((model.lb == 0) & (model.ub == 1), "B", "I"), "C")
    vector = solver.addMVar(model.num_variables, model.lb, model.ub, model.c, types)
    x: list[gp.Var] = vector.tolist()
    add_rows(solver, x, Rows.of(model.A, model.row_lb, model.row_ub))

    def linear(terms: Linear) -> gp.LinExpr:
        return gp.LinExpr(terms.values.tolist(), [x[j] for j in terms.indices.tolist()])

    def quadratic(terms: Quadratic, rest: Linear) -> gp.QuadExpr:
        expression = gp.QuadExpr(linear(rest))
        first, second = ([x[j] for j in side.tolist()] for side in (terms.first, terms.second))
        expression.addTerms(terms.values.tolist(), first, second)
        return expression

    if model.quadratic_objective is not None:
        solver.setObjective(quadratic(model.quadratic_objective, Linear.of(np.arange(len(x)), model.c)))
    solver.ObjCon = model.offset
    for row in model.quadratic_rows:
        for sense, limit in sides(row.lb, row.ub):
            solver.addQConstr(quadratic(row.quadratic, row.linear), SENSES[sense], limit)
    for members in model.sos:
        solver.addSOS(members.kind, [x[j] for j in members.indices.tolist()])
    for rule in model.indicators:
        for sense, limit in sides(rule.lb, rule.ub):
            solver.addGenConstrIndicator(
                x[rule.binary], rule.value, linear(rule.linear), SENSES[sense], limit
            )
    for t, y in task.logarithms:
        if hasattr(solver, "addNLConstr"):  # from Gurobi 14 on
            solver.addNLConstr(gp.nlfunc.log(x[y]) - x[t], "=", 0.0)
        else:
            solver.addGenConstrNL(x[t], gp.nlfunc.log(x[y]))
    if task.tuning.priorities is not None:
        solver.setAttr("BranchPriority", x[: len(task.tuning.priorities)], task.tuning.priorities.tolist())
    if task.start is not None:
        vector.Start = np.where(np.isnan(task.start), GRB.UNDEFINED, task.start)
    return x


def _spare_points(solver: gp.Model, x: list[gp.Var], most: int, referee: Referee) -> None:
    for k in range(1, min(solver.SolCount, most)):
        solver.setParam("SolutionNumber", k)
        referee.run.keep(np.array(solver.getAttr(_POOL_X, x)))


def _outcome(solver: gp.Model, x: list[gp.Var], guard: Guard, referee: Referee) -> Outcome:
    status = _STATUSES.get(solver.Status, Status.INTERRUPTED)
    point = guard.from_solver(solver.getAttr("X", x)) if solver.SolCount else None
    bound = math.inf if status is Status.INFEASIBLE else -math.inf
    if solver.IsMIP:
        referee.run.observe(int(solver.NodeCount))
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            with contextlib.suppress(AttributeError, gp.GurobiError):
                bound = finite(solver.ObjBound)
    elif status is Status.OPTIMAL:
        bound = solver.ObjVal
    return Outcome(status, bound, point, message=f"Gurobi ended with status {solver.Status}")
