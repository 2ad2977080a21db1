"""From a ``docplex.mp.model.Model`` to a `Model`."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data import lookup
from ..model import Model
from . import _docplex_engine
from ._settings import NAMES, Settings
from ._shared import of_variables, parts, refuse

#: docplex states ``a != b`` as an equivalence for ``a == b``, and a row that sets its binary to 0.
_LINEAR = ("LinearConstraint", "RangeConstraint", "NotEqualConstraint")
_LOGICAL = ("IndicatorConstraint", "IfThenConstraint", "EquivalenceConstraint")


def convert(source: Any) -> Model:
    """The model that CPLEX would solve. Lazy constraints and user cuts become ordinary rows."""
    refuse("docplex", list(_unsupported(source)))
    deciding = [f"{name} (use {ours})" for name, ours in _docplex_engine.callbacks(source) if ours]
    refuse("docplex", deciding, "Give callbacks to mipcallbacks.solve instead of registering them")
    variables = list(source.iter_variables())
    n = len(variables)

    def row_of(constraint: Any) -> tuple[lookup.Expression, float, float]:
        if type(constraint).__name__ == "NotEqualConstraint":
            return lookup.expression(constraint.left_expr, n, None, _label(constraint)), 0.0, 0.0
        return lookup.comparisons(constraint, n, None, f"the constraint {_label(constraint)}")[0]

    stated = [row for row in source.iter_constraints() if type(row).__name__ in _LINEAR]
    linear = [*stated, *source.iter_lazy_constraints(), *source.iter_user_cut_constraints()]
    rows = list(map(row_of, linear))
    indptr = np.cumsum([0, *(len(terms.indices) for terms, _, _ in rows)])
    indices = np.array([j for terms, _, _ in rows for j in terms.indices], dtype=np.int64)
    values = np.array([value for terms, _, _ in rows for value in terms.values], dtype=float)
    start = next((solution for solution, _ in source.iter_mip_starts()), None)
    model = of_variables(
        lookup.expression(source.objective_expr, n, None, "the objective"),
        [variable.cplex_typecode for variable in variables],
        [variable.lb for variable in variables],
        [variable.ub for variable in variables],
        A=sp.csr_array((values, indices, indptr), shape=(len(rows), n)),
        row_lb=[lb for _, lb, _ in rows],
        row_ub=[ub for _, _, ub in rows],
        sense="max" if source.is_maximized() else "min",
        names=_variable_names(variables),
        row_names=[row.name or f"c{k}" for k, row in enumerate(linear, 1)],
        name=source.name or "",
        start=None
        if start is None
        else {variable.index: value for variable, value in start.iter_var_values()},
    )
    for row in source.iter_quadratic_constraints():
        terms, lb, ub = row_of(row)
        model.add_quadratic_row(*parts(terms, _label(row)), lb, ub, row.name)
    for row in source.iter_constraints():
        if (kind := type(row).__name__) in _LOGICAL:
            terms, lb, ub = row_of(row.linear_constraint)
            add = model.add_equivalence if kind == "EquivalenceConstraint" else model.add_indicator
            add(row.binary_var, parts(terms, _label(row))[1], lb, ub, row.active_value, row.name)
        elif kind == "PwlConstraint":
            function = row.pwl_func.pwl_def_as_breaks
            xs, ys = np.transpose(function.breaksxy)
            model.add_piecewise(row.y, row.expr, xs, ys, (function.preslope, function.postslope), row.name)
    for sos in source.iter_sos():
        model.add_sos(sos.sos_type.value, list(sos.iter_variables()), sos.weights, sos.name)
    changed = _docplex_engine.differences(source, model, stated)
    refuse(
        "docplex",
        [f"changes to the {what}, made directly on its Cplex object" for what in changed],
        "Make them through docplex, or write get_cplex() as an LP file and pass the path",
    )
    if ranks := {j: rank for j, rank, _ in _docplex_engine.branching_order(source) if rank}:
        model.priorities = model._priorities(ranks)
    return _settings(source).attach(model)


def fingerprint(source: Any) -> Any:
    """A value that changes when the model does."""
    rows = [*source.iter_constraints(), *source.iter_lazy_constraints(), *source.iter_user_cut_constraints()]
    cplex = _docplex_engine.engine(source)
    return (
        [(variable.lb, variable.ub, variable.cplex_typecode) for variable in source.iter_variables()],
        source.has_multi_objective() or (source.is_maximized(), _terms(source.objective_expr)),
        list(map(_content, rows)),
        list(map(id, source.iter_sos())),
        cplex and _docplex_engine.counts(cplex),
    )


def _content(row: Any) -> Any:
    row = getattr(row, "linear_constraint", row)
    if hasattr(row, "left_expr"):
        return _terms(row.left_expr), row.sense, _terms(row.right_expr)
    return (row.lb, _terms(row.expr), row.ub) if type(row).__name__ in _LINEAR else id(row)


def _terms(item: Any) -> Any:
    products = []
    if item.is_quad_expr():
        products, item = (
            [(id(x), id(y), value) for x, y, value in item.iter_quad_triplets()],
            item.linear_part,
        )
    return {id(x): value for x, value in item.iter_terms()}, item.get_constant(), products


def _settings(source: Any) -> Settings:
    limits = {}
    for name in NAMES["cplex"]:
        with contextlib.suppress(AttributeError):  # This version of CPLEX lacks it.
            parameter = operator.attrgetter(name)(source.parameters)
            if parameter.get() != parameter.default_value:
                limits[name] = parameter.get()
    steering = [name for name, _ in _docplex_engine.callbacks(source)]
    steering += [f"the progress listener {type(item).__name__}" for item in source.iter_progress_listeners()]
    if source.number_of_mip_starts > 1:
        steering.append(f"all but the first of {source.number_of_mip_starts} MIP starts")
    if any(direction for _, _, direction in _docplex_engine.branching_order(source)):
        steering.append("branching directions")
    if source.get_annotations_by_scope():
        steering.append("Benders annotations")
    return Settings("docplex", "cplex", limits, steering)


def _variable_names(variables: list[Any]) -> list[str]:
    """An unnamed variable is called as in docplex's LP files, but never takes a name that is in use."""
    given = {variable.name for variable in variables}
    spare = (f"x{j + 1}" if f"x{j + 1}" not in given else f"x{j + 1}#" for j in range(len(variables)))
    return lookup.distinct_names([variable.name or name for variable, name in zip(variables, spare)])


def _unsupported(source: Any) -> Iterator[str]:
    if source.has_multi_objective():
        yield "several objectives (set_multi_objective)"
    for row in source.iter_constraints():
        kind = type(row).__name__
        if kind not in (*_LINEAR, *_LOGICAL, "QuadraticConstraint", "PwlConstraint"):
            yield f"the {kind} {_label(row)}"
        elif kind in _LOGICAL and type(row.linear_constraint).__name__ not in _LINEAR:
            yield f"the {type(row.linear_constraint).__name__} inside the {kind} {_label(row)}"


def _label(constraint: Any) -> str:
    return repr(constraint.name) if constraint.name else f"at index {constraint.index}"
