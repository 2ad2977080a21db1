"""FICO Xpress, through its tree's callbacks."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xpress as xp

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ..._rules.referee import Referee
from ...errors import BackendError, Error, LicenceError, OptionError, UnsupportedError
from ...extend import Capabilities, Outcome
from ...extend._lp import LinearProgram, LpSettings
from ...options import Options
from ...parts import Linear
from ...result import Status
from .._base import Backend, Task, finite, sides
from .._params import plain
from ._callback import Callback, sees_nodes
from ._library import silent
from ._lp import XpressLp, clipped, limits_of

_ERRORS = (xp.SolverError, xp.ModelError, xp.InterfaceError)
_STOPS = {
    xp.StopType.TIMELIMIT: Status.TIME_LIMIT,
    xp.StopType.WORKLIMIT: Status.TIME_LIMIT,
    xp.StopType.NODELIMIT: Status.NODE_LIMIT,
    xp.StopType.MIPGAP: Status.OPTIMAL,
}
_ENDS = {
    xp.SolStatus.OPTIMAL: Status.OPTIMAL,
    xp.SolStatus.INFEASIBLE: Status.INFEASIBLE,
    xp.SolStatus.UNBOUNDED: Status.UNBOUNDED,
}
#: The bit of the control `presolveops` that removes forcing rows.
_FORCING_ROWS = 1 << 2
_PRESOLVING = ("presolve", "rootpresolve", "miprestart")


class Xpress(Backend):
    name = "xpress"
    capabilities = Capabilities(branching=True, nonconvex=False, logarithms=False, cones=True)
    meanings = {
        "timelimit": "time_limit",
        "threads": "threads",
        "maxnode": "node_limit",
        "maxmipsol": "solutions",
        "mipabscutoff": "cutoff",
        **dict.fromkeys(("miprelstop", "miprelcutoff"), "gap"),
        "mipabsstop": "absolute_gap",
    }

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.params:
            with self._model() as solver:
                _apply(solver, options.params)

    def version(self) -> str:
        return str(xp.__version__)

    def close(self) -> None:
        """The licence stays with the process: releasing it would also end the user's own problems."""

    def failure(self, error: object) -> Error:
        """Xpress's error as ours."""
        if str(error).lstrip("?").startswith("120 "):
            return self._refusal(str(error).partition("Error: ")[2])
        if "licensing error" in str(error):
            return LicenceError(f"Xpress cannot start: {error} Check its licence, or use backend='scip'")
        return _nonconvex() if "convex" in str(error) else BackendError(f"Xpress failed: {error}")

    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram:
        try:
            return XpressLp(self.failure, c, lb, ub, settings)
        except _ERRORS as error:
            raise self.failure(error) from None

    @contextlib.contextmanager
    def _model(self) -> Iterator[xp.problem]:
        try:
            solver = silent()
            try:
                yield solver
            finally:
                solver.reset()
        except _ERRORS as error:
            raise self.failure(error) from None

    def search(self, task: Task, referee: Referee) -> Outcome:
        with self._model() as solver:
            _build(solver, task)
            self._configure(solver, task, referee)
            Callback(solver, referee)
            if task.spare_points:
                solver.addIntsolCallback(lambda node, _: referee.guard(_keep, node, referee))
            solver.mipOptimize()
            return _outcome(solver, referee)

    def _configure(self, solver: xp.problem, task: Task, referee: Referee) -> None:
        options, tuning = self.options, task.tuning
        settings = {
            "miprelstop": min(task.relative_gap, 1.0),
            "mipabsstop": task.absolute_gap,
            # Nodes that these would cut off do not show in the bound.
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            "randomseed": options.seed,
            # Python handlers run one at a time, so more threads would only queue for them.
            "threads": options.threads or (1 if referee.builtin else None),
            "maxnode": task.node_limit,
            "timelimit": min(referee.run.remaining(), 1e20) if options.time_limit is not None else None,
            "callbackchecktimedelay": 20,
            "mipabscutoff": task.cutoff if task.cutoff < math.inf else None,
            "feastol": task.feasibility,
            "optimalitytol": task.feasibility,
            "miptol": task.feasibility,
            "presolve": None if tuning.presolve else 0,
            # Where a continuous variable has a narrow range, that step can call a feasible model infeasible.
            "presolveops": solver.controls.presolveops & ~_FORCING_ROWS,
            "heuremphasis": None if tuning.heuristics else 0,
            "cutstrategy": {"off": 0, "aggressive": 3}.get(tuning.cuts),
            "sbeffort": 4.0 if tuning.strong_branching else None,
            "nodeselection": 2 if tuning.best_bound else None,
        }
        if referee.wants("lazy", "feasible", "branch"):
            settings |= dict.fromkeys(("mipdualreductions", "symmetry", "precomponents", "mipcomponents"), 0)
        # With an indicator on a member of an SOS, its presolve can call a feasible model infeasible.
        if sees_nodes(referee) or (task.model.sos and task.model.indicators):
            settings |= dict.fromkeys(_PRESOLVING, 0)
        if referee.wants("branch", "feasible"):
            settings["scaling"] = 0  # it would take the bounds of children as those of its scaled variables
        solver.setControl({name: value for name, value in settings.items() if value is not None})
        if options.verbose:
            solver.setOutputEnabled(True)
            solver.controls.outputlog = 1
        _apply(solver, self.params_for(task))
        for name in _PRESOLVING if sees_nodes(referee) else ():
            if solver.getControl(name):
                raise OptionError(f"params: under these callbacks, Xpress's {name} must be 0")


def _apply(solver: xp.problem, params: Mapping[str, Any]) -> None:
    for name, value in params.items():
        try:
            solver.getControl(plain(name))
        except _ERRORS:
            raise OptionError(
                f"params: Xpress has no parameter {name!r}; names are controls such as 'heuremphasis'"
            ) from None
        try:
            solver.setControl(plain(name), value.item() if isinstance(value, np.generic) else value)
        except (*_ERRORS, TypeError, ValueError, OverflowError) as error:
            raise OptionError(f"params: Xpress refuses {name} = {value!r}: {error}") from None


def _nonconvex() -> UnsupportedError:
    return UnsupportedError(
        "Xpress's tree takes no nonconvex quadratic constraint or objective: use method='callbacks', "
        "or backend 'gurobi' or 'scip'"
    )


def _build(solver: xp.problem, task: Task) -> None:
    model = task.model
    solver.addCols(model.c, None, None, None, clipped(model.lb), clipped(model.ub))
    solver.chgObj([-1], [-model.offset])
    if len(rows := Rows.of(model.A, model.row_lb, model.row_ub)):
        types, limits, widths = limits_of(rows.lb, rows.ub)
        solver.addRows(types.decode(), limits, widths, rows.indptr, rows.indices, rows.values)
    integers = np.flatnonzero(model.integer)
    if len(integers):
        solver.chgColType(integers, "I" * len(integers))
    else:  # only a MIP has a tree, and so callbacks
        solver.addCols([0.0], None, None, None, [0.0], [0.0])
        solver.chgColType([model.num_variables], "I")

    def add_row(linear: Linear, sense: str, limit: float) -> int:
        solver.addRows(sense, [limit], None, [0, len(linear.indices)], linear.indices, linear.values)
        return int(solver.attributes.rows) - 1

    if model.quadratic_objective is not None:
        terms = model.quadratic_objective
        solver.chgMQObj(terms.first, terms.second, terms.values * (1 + (terms.first == terms.second)))
    for row in model.quadratic_rows:
        terms = row.quadratic
        for sense, limit in sides(row.lb, row.ub):
            r = add_row(row.linear, sense, limit)
            if len(terms.values):
                if sense == "E":
                    raise _nonconvex()
                solver.addQMatrix(
                    r, terms.first, terms.second, terms.values / (1 + (terms.first != terms.second))
                )
    for members in model.sos:
        if (size := len(members.indices)) > members.kind:
            solver.addSets(str(members.kind), [0, size], members.indices, np.arange(1.0, size + 1))
    for rule in model.indicators:
        solver.chgColType([rule.binary], "B")
        solver.chgBounds([rule.binary] * 2, "LU", [model.lb[rule.binary], model.ub[rule.binary]])
        for sense, limit in (*sides(rule.lb, math.inf), *sides(-math.inf, rule.ub)):
            solver.setIndicators(
                [add_row(rule.linear, sense, limit)], [rule.binary], [1 if rule.value else -1]
            )
    ranks = task.tuning.priorities
    if ranks is not None and len(chosen := integers[integers < len(ranks)]):
        # Xpress takes the lowest number first. Our own children have 1, and its disjunctions 400.
        places = np.unique(-ranks[chosen], return_inverse=True)[1]
        solver.loadDirs(chosen, 2 + places * min(397, places.max()) // max(places.max(), 1))
    if task.start is not None:
        known = np.flatnonzero(~np.isnan(task.start))
        solver.addMipSol(task.start[known], None if len(known) == solver.attributes.cols else known)


def _keep(node: xp.problem, referee: Referee) -> None:
    referee.run.keep(np.array(node.getCallbackSolution()))


def _outcome(solver: xp.problem, referee: Referee) -> Outcome:
    attributes = solver.attributes
    if attributes.lpstatus == xp.LPStatus.NONCONVEX:
        raise _nonconvex()
    if attributes.solvestatus == xp.SolveStatus.STOPPED:
        status = _STOPS.get(attributes.stopstatus, Status.INTERRUPTED)
    else:
        status = _ENDS.get(attributes.solstatus, Status.NUMERICAL_ERROR)
    referee.run.observe(attributes.nodes)
    point = np.array(solver.getSolution()) if attributes.mipsols else None
    bound = math.inf if status is Status.INFEASIBLE else -math.inf
    if status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
        bound = finite(attributes.bestbound)
    message = f"Xpress ended with {xp.MIPStatus(attributes.mipstatus).name}"
    return Outcome(status, bound, point, message=message)
