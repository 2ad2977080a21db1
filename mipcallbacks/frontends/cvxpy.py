"""A CVXPY solver for mixed-integer problems with PSD, second-order, exponential and power cones."""

from __future__ import annotations

import dataclasses
import inspect
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..errors import Error, UnsupportedError
from ..formats._layout import restore
from ..model import Model
from ..parts import Cone, ExponentialCone, PowerCone, PsdBlock
from ..result import Result, Status

try:
    from cvxpy import settings
    from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D, PowConeND
    from cvxpy.error import SolverError
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("CVXPY is not installed: run `pip install cvxpy`") from error

__all__ = ["Solver"]

_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.NODE_LIMIT: settings.USER_LIMIT,
    Status.INTERRUPTED: settings.USER_LIMIT,
    Status.NUMERICAL_ERROR: settings.OPTIMAL_INACCURATE,
}


class Solver(ConicSolver):
    """Pass an instance to ``problem.solve(solver=...)``.

    A limit gives the status ``user_limit`` with the best point, or `cvxpy.SolverError` if there is none
    yet. Only a linear program has dual values. ``problem.solver_stats.extra_stats`` is the `Result`.

    Parameters
    ----------
    backend
        As in `mipcallbacks.solve`.
    **options
        Other arguments of `mipcallbacks.solve`, such as ``time_limit`` and ``gap``. Keywords given to
        ``problem.solve`` override them; ``method`` can be given only here, since CVXPY keeps that word.
    """

    MIP_CAPABLE = True
    # CVXPY cannot pass on the bounds of a symmetric variable, except as rows. `restore` undoes that.
    BOUNDED_VARIABLES = False
    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD, ExpCone, PowCone3D]
    # Earlier versions of CVXPY rewrite this cone for every solver.
    SUPPORTED_CONSTRAINTS += [PowConeND] * hasattr(ConeDims, "PND_DIM")
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER = [2, 1, 0]

    def __init__(self, backend: str = "auto", **options: Any) -> None:
        super().__init__()
        self._options = {"backend": backend, **options}

    def name(self) -> str:
        """The name that CVXPY shows."""
        return "MIPCALLBACKS"

    def import_solver(self) -> None:
        """Nothing to import: a backend is loaded when it is used."""

    def cite(self, data: Any) -> str:
        """A BibTeX entry."""
        return "@misc{mipcallbacks, title = {mipcallbacks}}"

    def supports_quad_obj(self) -> bool:
        """A quadratic objective need not become a cone."""
        return True

    def apply(self, problem: Any) -> tuple[Any, Any]:
        """CVXPY's data, with the objective's constant: the gap is relative to the whole objective."""
        data, inverse_data = super().apply(problem)
        data[settings.OFFSET] = inverse_data[settings.OFFSET]
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        """Solve the cone program that CVXPY has built."""
        from .. import solve

        options = self._options | {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        options["verbose"] = verbose or options.get("verbose", False)
        cache = {} if solver_cache is None else solver_cache
        try:
            inspect.signature(solve).bind(None, **options)
        except TypeError as error:
            raise SolverError(f"{self.name()} {error}; its options are those of mipcallbacks.solve") from None
        try:
            model = _model(data)
            if warm_start:
                model.start = _start(data[settings.PARAM_PROB], cache.get(self.name()))
            result = solve(model, **options)
        except Error as error:
            raise SolverError(f"{self.name()} failed: {error}") from error
        cache[self.name()] = result.x
        if result.duals is None:
            return result
        duals = _duals(data, model, result)
        return dataclasses.replace(result, duals=duals, reduced_costs=np.zeros(model.num_variables))

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        """The result in CVXPY's terms."""
        # Reading ``solution.status`` would count as the user having seen a Ctrl-C, and let their loop go on.
        status = _STATUSES[vars(solution)["status"]]
        statistics = {
            settings.SOLVE_TIME: solution.time,
            settings.NUM_ITERS: solution.nodes,
            settings.EXTRA_STATS: solution,
        }
        if status in settings.INF_OR_UNB:
            return failure_solution(status, statistics)
        if solution.objective is None:
            cause = f"{solution.status} ({solution.message})" if solution.message else solution.status
            raise SolverError(f"{self.name()} stopped with {cause} before it found a feasible point")
        point = {inverse_data[self.VAR_ID]: np.array(solution.x)}
        duals = None
        if solution.duals is not None:
            constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
            duals = utilities.get_dual_values(solution.duals, utilities.extract_dual_value, constraints)
        return Solution(status, solution.objective, point, duals, statistics)


def _model(data: Any) -> Model:
    """CVXPY asks for ``b - A x`` in zero, non-negative, second-order, PSD, exponential and power cones."""
    program, sizes = data[settings.PARAM_PROB], data[ConicSolver.DIMS]
    A, b, at = sp.csr_array(-data[settings.A]), np.asarray(data[settings.B], float), sizes.zero + sizes.nonneg
    A.eliminate_zeros()
    row_ub = np.where(np.arange(at) < sizes.zero, -b[:at], math.inf)
    model = Model(data[settings.C], A[:at], -b[:at], row_ub, -math.inf, offset=float(data[settings.OFFSET]))
    restore(model, None)
    boolean, integer = ([int(k[0]) for k in part] for part in (program.x.boolean_idx, program.x.integer_idx))
    model.integer[boolean + integer] = True
    model.lb[boolean], model.ub[boolean] = np.maximum(model.lb[boolean], 0), np.minimum(model.ub[boolean], 1)
    if data.get(settings.P) is not None:
        model.set_quadratic_objective(data[settings.P] / 2)
    for size in sizes.soc:
        model.cones.append(Cone(sp.csr_array(A[at : at + size]), b[at : at + size]))
        at += size
    for constraint in program.constr_map[PSD]:  # All of the matrix is given, and its symmetric part is meant.
        *batch, order, _ = constraint.args[0].shape
        count = math.prod(batch)
        end = at + count * order * order
        for first in range(at, at + count):  # Entries come in column-major order, so a batch is interleaved.
            span = np.arange(first, end, count)
            entries = sp.hstack([sp.csr_array(b[span, None]), A[span]], format="coo")
            i, j = np.divmod(entries.row, order)
            model.psd_blocks.append(PsdBlock.of(order, entries.col - 1, i, j, entries.data / (1 + (i != j))))
        at = end
    for _ in range(sizes.exp):
        model.exponential_cones.append(ExponentialCone(sp.csr_array(A[at : at + 3]), b[at : at + 3]))
        at += 3
    for weights in [*([alpha, 1 - alpha] for alpha in sizes.p3d), *getattr(sizes, "pnd", ())]:
        end = at + len(weights) + 1
        model.power_cones.append(PowerCone.of(sp.csr_array(A[at:end]), b[at:end], weights, False))
        at = end
    if at != len(b):
        raise UnsupportedError("the problem has a kind of cone that mipcallbacks does not know")
    return model


def _duals(data: Any, model: Model, result: Result) -> Floats:
    """The multipliers of CVXPY's rows, some of which `restore` has joined into ranges or made bounds.

    Each of ours goes to the tightest of the parallel rows that can take its sign.
    """
    A, equations = sp.csr_array(-data[settings.A]), data[ConicSolver.DIMS].zero
    A.sum_duplicates()
    A.eliminate_zeros()
    slack, duals = A @ result.x + data[settings.B], np.zeros(A.shape[0])

    def direction(matrix: Any, r: int) -> tuple[bytes, float]:
        span = slice(matrix.indptr[r], matrix.indptr[r + 1])
        first = matrix.data[span.start]
        return matrix.indices[span].astype(np.int64).tobytes() + (matrix.data[span] / first).tobytes(), first

    parallel: dict[bytes, list[tuple[int, float]]] = {}
    for r in np.flatnonzero(np.diff(A.indptr)).tolist():
        key, first = direction(A, r)
        parallel.setdefault(key, []).append((r, first))
    ours = sp.csr_array(sp.vstack([model.A, sp.identity(model.num_variables)], format="csr"))
    multipliers = np.append(np.asarray(result.duals), np.asarray(result.reduced_costs))
    for k in np.flatnonzero(multipliers * np.diff(ours.indptr)).tolist():
        key, first = direction(ours, k)
        y = multipliers[k] * first
        fitting = [(r, size) for r, size in parallel.get(key, ()) if r < equations or y * size > 0]
        if fitting:  # else it is the solver's noise
            r, size = min(fitting, key=lambda row: abs(slack[row[0]] / row[1]))
            duals[r] += y / size
    return duals


def _start(program: Any, previous: Any) -> Any:
    """The variables' present values, and the previous solve's for those that CVXPY added."""
    fits = previous is not None and len(previous) == program.x.size
    start = np.array(previous) if fits else np.full(program.x.size, np.nan)
    for variable in program.variables:
        if variable.value is not None and not sp.issparse(variable.value):
            at = program.var_id_to_col[variable.id]
            start[at : at + variable.size] = np.ravel(variable.value, order="F")
    return np.where(np.isfinite(start), start, np.nan) if np.isfinite(start).any() else None
