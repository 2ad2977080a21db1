"""CPLEX, through its generic callback."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import cplex
import numpy as np
from cplex.exceptions import CplexError, CplexSolverError

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ..._process import interrupts
from ..._rules.referee import Referee
from ...errors import BackendError, Error, OptionError, UnsupportedError
from ...extend import Capabilities, Outcome
from ...extend._lp import LinearProgram, LpSettings
from ...model import Model
from ...options import Options
from ...result import Status
from .._base import Backend, Task, finite, sides
from ._callback import Callback, sees_branching
from ._lp import CplexLp, add_columns, add_rows, silent

_LICENCE_ERRORS, _NOT_CONVEX, _HUGE_INTEGER = (1016, 32201), 5002, 3018
_STATUSES = {
    **dict.fromkeys((101, 102), Status.OPTIMAL),
    103: Status.INFEASIBLE,
    **dict.fromkeys((118, 119, 133), Status.UNBOUNDED),
    **dict.fromkeys((107, 108, 131, 132), Status.TIME_LIMIT),
    **dict.fromkeys((105, 106), Status.NODE_LIMIT),
    **dict.fromkeys((109, 110, 115, 116, 117), Status.NUMERICAL_ERROR),
}
_ABORTED = (113, 114)
_CUT_FAMILIES = (
    "cliques covers disjunctive flowcovers gomory gubcovers implied liftproj mircut pathcut zerohalfcut"
)


class Cplex(Backend):
    name = "cplex"
    capabilities = Capabilities(branching=True, nonconvex=False, logarithms=False, cones=True)
    quadratic_range = 1e9
    meanings = {
        "timelimit": "time_limit",
        "threads": "threads",
        "miplimitsnodes": "node_limit",
        "miplimitssolutions": "solutions",
        "miplimitslowerobjstop": "objective:min",
        "miplimitsupperobjstop": "objective:max",
        "miptolerancesuppercutoff": "cutoff:min",
        "miptoleranceslowercutoff": "cutoff:max",
        **dict.fromkeys(("miptolerancesmipgap", "miptolerancesrelobjdifference"), "gap"),
        **dict.fromkeys(("miptolerancesabsmipgap", "miptolerancesobjdifference"), "absolute_gap"),
        **dict.fromkeys(("mippoolabsgap", "mippolishafterabsmipgap"), "distance"),
    }

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.params:
            with self._model() as solver:
                _apply(solver, options.params)

    def version(self) -> str:
        return str(cplex.__version__)

    def close(self) -> None:
        """Each model has an environment of its own."""

    def failure(self, error: CplexError) -> Error:
        """CPLEX's error as ours."""
        code = error.args[2] if isinstance(error, CplexSolverError) else None
        if code in _LICENCE_ERRORS:
            return self._refusal(str(error).split(" Purchase")[0])
        if code == _NOT_CONVEX:
            return _nonconvex()
        return BackendError(f"CPLEX failed: {error}")

    def lp(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> LinearProgram:
        return CplexLp(self.failure, c, lb, ub, settings)

    @contextlib.contextmanager
    def _model(self) -> Iterator[cplex.Cplex]:
        try:
            with silent() as solver:
                yield solver
        except CplexError as error:
            raise self.failure(error) from None

    def shares(self, referee: Referee) -> bool:
        return sees_branching(referee)

    def search(self, task: Task, referee: Referee) -> Outcome:
        with self._model() as solver:
            _build(solver, task)
            callback = Callback(task, referee, solver.variables.get_num())
            self._configure(solver, task, referee)
            solver.set_callback(callback, callback.contexts)
            try:
                solver.solve()
            except CplexSolverError as error:
                if error.args[2] != _HUGE_INTEGER:
                    raise
                # Its propagation of bounds has run away on a free integer.
                return Outcome(Status.NUMERICAL_ERROR, -math.inf, message=f"CPLEX failed: {error}")
            _spare_points(solver, task.spare_points, referee)
            return _outcome(solver, referee)

    def _configure(self, solver: cplex.Cplex, task: Task, referee: Referee) -> None:
        options, tuning = self.options, task.tuning
        # Python handlers run one at a time, so more threads would only queue for them.
        threads = 1 if task.share else options.threads or (1 if referee.builtin else None)
        branching = referee.needs_branching or bool(task.share and task.share.seeded)
        settings = {
            "mip.tolerances.mipgap": min(task.relative_gap, 1.0),
            "mip.tolerances.absmipgap": task.absolute_gap,
            "randomseed": options.seed,
            "mip.display": None if options.verbose else 0,  # even a silenced line costs a call of Python
            "threads": threads,
            "mip.limits.nodes": task.node_limit,
            "timelimit": min(referee.run.remaining(), 1e75) if options.time_limit is not None else None,
            "mip.tolerances.uppercutoff": task.cutoff if task.cutoff < math.inf else None,
            "simplex.tolerances.feasibility": task.feasibility,
            "mip.tolerances.integrality": task.feasibility,
            "barrier.qcpconvergetol": task.feasibility and task.feasibility / 10,
            # The node bounds of a variable that presolve has substituted would not follow our branching.
            "preprocessing.presolve": None if tuning.presolve and not branching else 0,
            "mip.strategy.heuristicfreq": None if tuning.heuristics else -1,
            "mip.strategy.variableselect": 3 if tuning.strong_branching else None,
            "mip.strategy.backtrack": 0.0 if tuning.best_bound else None,
        }
        if tuning.cuts in ("off", "aggressive"):
            settings |= {
                f"mip.cuts.{family}": -1 if tuning.cuts == "off" else 2 for family in _CUT_FAMILIES.split()
            }
        if referee.wants("lazy", "feasible", "branch"):
            settings |= {"preprocessing.reduce": 1, "preprocessing.symmetry": 0}
            # A root on several threads is dropped, not branched on, once its point has been rejected.
            settings["mip.limits.auxrootthreads"] = -1
        if referee.wants("lazy", "feasible", "branch", "user_cuts"):
            settings["preprocessing.reformulations"] = 0
        if rows := [row.quadratic for row in task.model.quadratic_rows]:
            # Its dual reductions can lose the optimum of such rows, and with mixed terms any presolve.
            # Before 22.2, presolve can also call a model with cones infeasible.
            settings["preprocessing.reduce"] = 1
            old = solver.get_versionnumber() < 22_02_00_00
            if old or any((row.first != row.second).any() for row in rows):
                settings["preprocessing.presolve"] = 0
        for name, value in settings.items():
            if value is not None:
                _parameter(solver, name).set(value)
        _apply(solver, self.params_for(task))
        if options.verbose:
            for stream in (solver.set_log_stream, solver.set_results_stream, solver.set_warning_stream):
                stream(sys.stdout)


def _apply(solver: cplex.Cplex, params: Mapping[str, Any]) -> None:
    for name, value in params.items():
        try:
            _parameter(solver, str(name)).set(value.item() if isinstance(value, np.generic) else value)
        except AttributeError:
            raise OptionError(
                f"params: CPLEX has no parameter {name!r}; names are paths such as 'mip.strategy.search'"
            ) from None
        except (CplexError, TypeError, ValueError, OverflowError) as error:
            raise OptionError(f"params: CPLEX refuses {name} = {value!r}: {error}") from None


def _parameter(solver: cplex.Cplex, name: str) -> Any:
    found = solver.parameters
    for part in (
        name.lower().removeprefix("cpxparam_").removeprefix("parameters.").replace("_", ".").split(".")
    ):
        found = getattr(found, part)
    return found


def _nonconvex() -> UnsupportedError:
    return UnsupportedError(
        "CPLEX has no search of its own for nonconvex quadratic constraints, and that for nonconvex "
        "objectives can miss the optimum: use method='callbacks', or backend 'gurobi' or 'scip'"
    )


def _build(solver: cplex.Cplex, task: Task) -> None:
    model = task.model
    types = np.where(model.integer, np.where((model.lb == 0) & (model.ub == 1), "B", "I"), "C")
    # With types, even all continuous, the problem is a MIP, and only a MIP has callbacks.
    add_columns(solver, model.c, model.lb, model.ub, "".join(types.tolist()))
    add_rows(solver, Rows.of(model.A, model.row_lb, model.row_ub))
    solver.objective.set_offset(model.offset)
    if model.quadratic_objective is not None:
        columns = Rows.of(2 * model.quadratic_objective.matrix(model.num_variables)).lists()
        solver.objective.set_quadratic([[indices, values] for indices, values, _, _ in columns])
    for row in model.quadratic_rows:
        terms = [part.tolist() for part in (row.quadratic.first, row.quadratic.second, row.quadratic.values)]
        linear = [row.linear.indices.tolist(), row.linear.values.tolist()]
        for sense, limit in sides(row.lb, row.ub):
            if not terms[0]:
                solver.linear_constraints.add([linear], sense, [limit])
            elif sense == "E":
                raise _nonconvex()
            else:
                solver.quadratic_constraints.add(linear, terms, sense, limit)
    for members in model.sos:
        if len(members.indices) > members.kind:
            ranks = np.arange(1.0, len(members.indices) + 1).tolist()
            solver.SOS.add(
                str(members.kind), [[_size(solver, model, j) for j in members.indices.tolist()], ranks]
            )
    for rule in model.indicators:
        solver.variables.set_types(rule.binary, "B")
        solver.variables.set_lower_bounds(rule.binary, model.lb[rule.binary])
        solver.variables.set_upper_bounds(rule.binary, model.ub[rule.binary])
        linear = [rule.linear.indices.tolist(), rule.linear.values.tolist()]
        for sense, limit in sides(rule.lb, rule.ub):
            solver.indicator_constraints.add(linear, sense, limit, rule.binary, 1 - rule.value)
    ranks = task.tuning.priorities
    if ranks is not None and model.integer[: len(ranks)].any():
        chosen = np.flatnonzero(model.integer[: len(ranks)]).tolist()
        solver.order.set([(j, int(ranks[j] - ranks.min()), 0) for j in chosen])
    if task.start is not None:
        known = np.flatnonzero(~np.isnan(task.start))
        solver.MIP_starts.add(
            [known.tolist(), task.start[known].tolist()], solver.MIP_starts.effort_level.auto
        )


def _size(solver: cplex.Cplex, model: Model, j: int) -> int:
    """A nonnegative variable that is 0 only if variable j is. CPLEX can miss a negative member of an SOS."""
    if model.lb[j] >= 0:
        return j
    (size,) = solver.variables.add(types="C")
    solver.linear_constraints.add([[[size, j], [1.0, sign]] for sign in (1.0, -1.0)], "GG", [0.0, 0.0])
    return int(size)


def _spare_points(solver: cplex.Cplex, most: int, referee: Referee) -> None:
    pool = solver.solution.pool
    with contextlib.suppress(CplexSolverError):
        for k in sorted(range(pool.get_num() if most else 0), key=pool.get_objective_value)[:most]:
            referee.run.keep(np.array(pool.get_values(k)))


def _outcome(solver: cplex.Cplex, referee: Referee) -> Outcome:
    solution = solver.solution
    code = solution.get_status()
    if code in _ABORTED and not referee.halted:
        interrupts.notice()
    status, point = _STATUSES.get(code, Status.INTERRUPTED), None
    bound = math.inf if status is Status.INFEASIBLE else -math.inf
    with contextlib.suppress(CplexSolverError):
        point = np.array(solution.get_values())
    with contextlib.suppress(CplexSolverError):
        referee.run.observe(solution.progress.get_num_nodes_processed())
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            bound = finite(solution.MIP.get_best_objective())
    return Outcome(status, bound, point, message=f"CPLEX ended with '{solution.get_status_string()}'")
