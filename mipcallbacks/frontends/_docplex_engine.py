"""What was done to the ``cplex.Cplex`` object beneath a docplex model, where docplex does not see it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import HUGE
from ..model import Model
from ..parts import Piecewise

#: The legacy callbacks that can remove points, and what takes their place here.
_DECIDING = {
    "LazyConstraintCallback": "lazy=",
    "UserCutCallback": "user_cuts=",
    "BranchCallback": "branch=",
    "IncumbentCallback": "a Handler with feasible",
    "SolveCallback": "a Handler",
}


def engine(source: Any) -> Any:
    """The ``Cplex`` object; None without CPLEX, or while it waits to be filled after unpickling."""
    cplex = source.get_cplex(do_raise=False)
    mode = getattr(source.get_engine(), "_sync_mode", None)
    return None if getattr(mode, "name", "") == "OutOfSync" else cplex


def callbacks(source: Any) -> Iterator[tuple[str, str]]:
    """Each registered callback in words, and what replaces it if it can change the answer."""
    cplex = source.get_cplex(do_raise=False)
    if cplex is None:
        return
    # CPLEX has no public way to ask.
    for callback in cplex._env._callbacks:
        if type(callback).__module__ != "docplex.mp.cplex_engine":  # that one serves progress listeners
            kinds = (_DECIDING.get(base.__name__) for base in type(callback).__mro__)
            yield f"the registered callback {type(callback).__name__}", next(filter(None, kinds), "")
    if (generic := getattr(cplex, "_genericcallback", None)) is not None:
        from cplex.callbacks import Context

        deciding = Context.id.candidate | Context.id.relaxation | Context.id.branching
        decides = getattr(cplex, "_genericcontextmask", deciding) & deciding
        yield (
            f"the generic callback {type(generic).__name__}",
            "lazy=, user_cuts= or branch=" if decides else "",
        )


def branching_order(source: Any) -> list[tuple[int, int, int]]:
    """The position, priority and direction (0: none) of each variable that has been given them."""
    if (cplex := engine(source)) is None:
        return []
    from cplex.exceptions import CplexSolverError

    try:
        return list(cplex.order.get())
    except CplexSolverError:  # That is how CPLEX says that there is none.
        return []


def counts(cplex: Any) -> dict[str, int]:
    """How many of each thing the ``Cplex`` object holds."""
    return {
        "variables": cplex.variables.get_num(),
        "rows": cplex.linear_constraints.get_num(),
        "lazy constraints": cplex.linear_constraints.advanced.get_num_lazy_constraints(),
        "user cuts": cplex.linear_constraints.advanced.get_num_user_cuts(),
        "quadratic rows": cplex.quadratic_constraints.get_num(),
        "indicators": cplex.indicator_constraints.get_num(),
        "SOS": cplex.SOS.get_num(),
        "piecewise-linear constraints": cplex.pwl_constraints.get_num(),
        "further objectives": max(cplex.multiobj.get_num() - 1, 0),
    }


def differences(source: Any, model: Model, linear: list[Any]) -> list[str]:
    """The parts in which the ``Cplex`` object differs from `model`, whose first rows are `linear`."""
    cplex = engine(source)
    if cplex is None or not cplex.variables.get_num():
        return []
    curves = sum(isinstance(part, Piecewise) for part in model.general)
    expected = {
        "variables": model.num_variables,
        "rows": len(linear),
        "lazy constraints": source.number_of_lazy_constraints,
        "user cuts": source.number_of_user_cut_constraints,
        "quadratic rows": len(model.quadratic_rows),
        "indicators": len(model.indicators) + len(model.general) - curves,
        "piecewise-linear constraints": curves,
        "SOS": len(model.sos),
    }
    found = [what for what, count in counts(cplex).items() if count != expected.get(what, 0)]
    return found or [*_columns(source, cplex), *_objective(model, cplex), *_rows(model, linear, cplex)]


def _columns(source: Any, cplex: Any) -> Iterator[str]:
    variables = list(source.iter_variables())
    kinds = [variable.cplex_typecode for variable in variables]
    if kinds != list(cplex.variables.get_types() if cplex._is_MIP() else ["C"] * len(kinds)):
        yield "variable types"
    for side, label, theirs in (
        ("lb", "lower bounds", cplex.variables.get_lower_bounds()),
        ("ub", "upper bounds", cplex.variables.get_upper_bounds()),
    ):
        # docplex holds some bounds back until it solves.
        for variable, value in getattr(source.get_engine(), f"_var_{side}_changed", {}).items():
            theirs[variable.index] = value
        if _differ([getattr(variable, side) for variable in variables], theirs):
            yield label


def _objective(model: Model, cplex: Any) -> Iterator[str]:
    objective, n = cplex.objective, model.num_variables
    flipped = (objective.get_sense() == objective.sense.maximize) != (model.sense == "max")
    ours = model.quadratic_objective
    theirs = objective.get_quadratic() if objective.get_num_quadratic_nonzeros() else []
    if (
        flipped
        or _differ([*model.c, model.offset], [*objective.get_linear(), objective.get_offset()])
        or bool(theirs) != (ours is not None)
        or (ours is not None and _matrices_differ(2 * ours.matrix(n), theirs))
    ):
        yield "objective"


def _rows(model: Model, linear: list[Any], cplex: Any) -> Iterator[str]:
    if not linear:
        return
    rows, order = cplex.linear_constraints, np.argsort([row.index for row in linear])
    sense, side = np.array(list(rows.get_senses())), np.array(rows.get_rhs())
    other = side + np.where(sense == "R", rows.get_range_values(), 0)
    lb = np.where(sense == "L", -HUGE, np.minimum(side, other))
    ub = np.where(sense == "G", HUGE, np.maximum(side, other))
    # A range is kept as one end and a width, so only that end is exact.
    slack = np.where(sense == "R", np.maximum(abs(side), abs(other)), 0)
    if _differ(model.row_lb[order], lb, slack) or _differ(model.row_ub[order], ub, slack):
        yield "right-hand sides or senses"
    if _matrices_differ(model.A[order], rows.get_rows()):
        yield "coefficients"


def _differ(ours: Any, theirs: Any, scale: Any = 0) -> bool:
    ours, theirs = np.clip(ours, -HUGE, HUGE), np.clip(theirs, -HUGE, HUGE)
    return bool((abs(ours - theirs) > 1e-12 * (abs(ours) + scale)).any())


def _matrices_differ(ours: sp.csr_array, pairs: list[Any]) -> bool:
    indptr = np.cumsum([0, *(len(pair.ind) for pair in pairs)])
    indices = np.array([j for pair in pairs for j in pair.ind], dtype=np.int64)
    values = np.array([value for pair in pairs for value in pair.val], dtype=float)
    theirs = sp.csr_array((values, indices, indptr), shape=ours.shape)
    return bool(((abs(ours - theirs) - 1e-12 * abs(ours)).data > 0).any())
