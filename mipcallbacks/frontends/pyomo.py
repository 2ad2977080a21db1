"""Importing this module registers ``SolverFactory("mipcallbacks")`` with Pyomo."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Iterable
from importlib import metadata
from typing import Any

import numpy as np

from ..errors import ModelError, OptionError, UnsupportedError
from ..result import Result, Status
from ._edits import watching

try:
    from pyomo.core import SymbolMap, maximize, minimize
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.PyomoModel import ModelSolutions
    from pyomo.core.base.suffix import active_import_suffix_generator
    from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverFactory, SolverResults, SolverStatus
    from pyomo.opt import TerminationCondition as Termination

    from ._pyomo import Translation
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("Pyomo is not installed: run `pip install pyomo`") from error

__all__ = ["Solver"]

_ENDINGS = {
    Status.OPTIMAL: (SolverStatus.ok, Termination.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, Termination.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, Termination.unbounded),
    Status.TIME_LIMIT: (SolverStatus.aborted, Termination.maxTimeLimit),
    Status.NODE_LIMIT: (SolverStatus.aborted, Termination.maxEvaluations),
    Status.INTERRUPTED: (SolverStatus.aborted, Termination.userInterrupt),
    Status.NUMERICAL_ERROR: (SolverStatus.warning, Termination.error),
}
_SUFFIXES = ("dual", "rc", "slack")
#: Pyomo's keywords about files and timing, of which there are none here.
_FILES = ("keepfiles", "logfile", "solnfile", "report_timing")
#: The arguments through which a variable that is in no constraint can come to matter.
_NAMING = ("lazy", "user_cuts", "branch", "heuristic", "handlers", "start", "priorities")


@SolverFactory.register("mipcallbacks", doc="MILP, quadratic and complementarity problems, with callbacks")
class Solver(OptSolver):
    """A Pyomo solver whose ``options`` are the arguments of `mipcallbacks.solve`.

    Attributes
    ----------
    result
        The `Result` of the last solve, or None.
    """

    def __init__(self, **keywords: Any) -> None:
        options = dict(keywords.pop("options", None) or {})
        keywords.pop("solver_io", None)
        super().__init__(type="mipcallbacks", options=options | keywords)
        for name in ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2"):
            self._capabilities[name] = True
        self.result: Result | None = None

    def warm_start_capable(self) -> bool:
        """True: ``warmstart=True`` starts from the variables' values."""
        return True

    def _get_version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", metadata.version("mipcallbacks"))[:3]))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        warmstart: bool = False,
        load_solutions: bool = True,
        suffixes: Iterable[str] = (),
        options: Any = None,
        options_string: str = "",
        symbolic_solver_labels: bool = True,
        **arguments: Any,
    ) -> Any:
        """Solve `model`, load the values into its variables and suffixes, and return ``SolverResults``.

        The named keywords are Pyomo's. The others, callbacks among them, are added to `options`.
        """
        from .. import solve

        self.result = None
        if not isinstance(model, BlockData):
            raise ModelError(f"the model must be a ConcreteModel or one of its blocks, not {model!r:.60}")
        for name in _FILES:
            if arguments.pop(name, None):
                raise OptionError(f"mipcallbacks does not serve Pyomo's {name}; tee=True prints the log")
        given = {
            **self.options,
            **(options or {}),
            **self._options_string_to_dict(options_string),
            **arguments,
        }
        if unknown := given.keys() - (inspect.signature(solve).parameters.keys() - {"model"}):
            raise OptionError(
                f"there is no option {min(unknown)!r}; the options are the arguments of mipcallbacks.solve, "
                "and a solver's own parameters go into 'params'"
            )
        wanted = {*suffixes, *(name for name, _ in active_import_suffix_generator(model))}
        if others := [name for name in wanted if not any(re.match(name, ours) for ours in _SUFFIXES)]:
            raise UnsupportedError(f"the suffix {min(others)!r} cannot be filled, only dual, rc and slack")
        if tee:
            given["verbose"] = True
        if timelimit is not None:
            given["time_limit"] = timelimit
        translation = Translation(model, unused=any(given.get(name) is not None for name in _NAMING))
        if not warmstart:
            translation.model.start = None
        with watching(model, given):
            result = self.result = solve(translation.model, **given)
        results = _results(translation, result)
        if result.x is not None and result.status is not Status.UNBOUNDED:
            filled = [ours for ours in _SUFFIXES if any(re.match(name, ours) for name in wanted)]
            _add_solution(results, translation, result, filled)
            if load_solutions:
                (model.solutions if hasattr(model, "solutions") else ModelSolutions(model)).load_from(results)
                results.solution.clear()
        return results


def _results(translation: Translation, result: Result) -> Any:
    model, results = translation.model, SolverResults()
    solver, problem = results.solver, results.problem
    solver.name, solver.wallclock_time = f"mipcallbacks ({result.backend})", result.time
    solver.status, solver.termination_condition = _ENDINGS[result.status]
    solver.message = solver.termination_message = result.message or str(result.status)
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.nodes
    sign = 1 if model.sense == "min" else -1
    found = sign * math.inf if result.objective is None else result.objective
    problem.name, problem.sense = model.name, minimize if sign > 0 else maximize
    problem.lower_bound, problem.upper_bound = (result.bound, found)[::sign]
    problem.number_of_objectives = int(translation.objective is not None)
    problem.number_of_variables = model.num_variables
    problem.number_of_integer_variables = int(model.integer.sum())
    problem.number_of_continuous_variables = int((~model.integer).sum())
    problem.number_of_constraints = model.num_rows + len(model.quadratic_rows)
    problem.number_of_nonzeros = model.A.nnz
    results._smap = results._smap_id = None
    return results


def _add_solution(results: Any, translation: Translation, result: Result, suffixes: list[str]) -> None:
    """The point as Pyomo's solvers report it, so that ``model.solutions.load_from`` takes it."""
    model, solution, symbols = translation.model, Solution(), SymbolMap()
    assert result.x is not None
    solution.status = SolutionStatus.optimal if result.status is Status.OPTIMAL else SolutionStatus.feasible
    solution.gap = result.gap
    columns, rows = {"Value": result.x}, {}
    if "rc" in suffixes and result.reduced_costs is not None:
        columns["Rc"] = result.reduced_costs
    if "dual" in suffixes and result.duals is not None:
        rows["Dual"] = result.duals
    if "slack" in suffixes:  # The limit minus the body; of a range, the limit that is further away.
        below, above = (side - model.A @ result.x for side in (model.row_lb, model.row_ub))
        upper = np.isinf(below) | (np.isfinite(above) & (above > -below))
        rows["Slack"] = np.where(upper, above, below)
    for entries, items, names, fields in (
        (solution.variable, translation.variables, model.names, columns),
        (solution.constraint, translation.constraints, model.row_names, rows),
    ):
        for item, name, *numbers in zip(items, names or (), *(a.tolist() for a in fields.values())):
            if numbers:
                symbols.addSymbol(item, name)
                entries[name] = dict(zip(fields, numbers))
    if translation.objective is not None:
        symbols.addSymbol(translation.objective, translation.objective.name)
        solution.objective[translation.objective.name] = {"Value": result.objective}
    results.solution.insert(solution)
    results._smap = symbols
