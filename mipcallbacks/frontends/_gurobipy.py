"""From a ``gurobipy.Model`` to a `Model`."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Iterator
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from .._data import lookup
from .._data.arrays import HUGE
from ..errors import ModelError
from ..model import Model
from ._settings import NAMES, Settings
from ._shared import of_variables, parts, refuse

#: The general constraints that a `Model` can hold, by how the name of their getter ends.
_GENERAL = {
    getattr(GRB, f"GENCONSTR_{kind.upper()}"): kind
    for kind in ("Indicator", "Abs", "Min", "Max", "And", "Or", "Norm", "PWL")
}


def convert(source: Any) -> Model:
    """The model that Gurobi would solve; pending changes are applied first, as ``optimize`` does."""
    try:
        source.update()
        refuse("gurobipy", list(_unsupported(source)))
        return _settings(source).attach(_converted(source))
    except gp.GurobiError as error:
        raise ModelError(f"the gurobipy model cannot be read: {error}") from error


def fingerprint(source: Any) -> Any:
    """A value that changes when the model does, by a pending change too."""
    try:
        source.update()
        counts = ("NumVars", "NumConstrs", "NumQConstrs", "NumGenConstrs", "NumSOS", "NumObj")
        return [source.getAttr(name) for name in ("Fingerprint", *counts)]
    except gp.GurobiError:  # It has been disposed of.
        return None


def _settings(source: Any) -> Settings:
    known = filter(None, map(source.getParamInfo, NAMES["gurobi"]))
    limits = {name: value for name, _, value, _, _, default in known if value != default}
    variables = source.getVars()
    steering = [
        name
        for name, unset in (
            ("VarHintVal", lambda values: min(values) >= GRB.UNDEFINED),
            ("Partition", lambda values: max(values) <= 0),
        )
        if variables and not unset(source.getAttr(name, variables))
    ]
    if source.NumStart > 1:
        steering.append(f"all but one of the starts (NumStart is {source.NumStart})")
    return Settings("gurobipy", "gurobi", limits, steering)


def _start(source: Any) -> Any:
    """The start that ``StartNumber`` selects, or else the first: -1 means that starts are appended."""
    if not (source.NumStart and source.NumVars):
        return None
    number = source.Params.StartNumber
    if not 0 <= number < source.NumStart:
        # A copy would have no starts. gurobipy prints each change of a parameter.
        with contextlib.redirect_stdout(io.StringIO()):
            source.Params.StartNumber = 0
            try:
                return _start(source)
            finally:
                source.Params.StartNumber = number
    start = np.array(source.getAttr("Start", source.getVars()), dtype=float)
    start[np.abs(start) >= GRB.INFINITY] = np.nan
    return None if np.isnan(start).all() else start


def _unsupported(source: Any) -> Iterator[str]:
    for attribute, label in (
        ("IsMultiObj", "several objectives (setObjectiveN)"),
        ("NumScenarios", "multiple scenarios (NumScenarios)"),
        ("NumNLConstrs", "nonlinear constraints"),
    ):
        if getattr(source, attribute, 0):
            yield label
    kinds = {getattr(GRB, name): name[10:] for name in dir(GRB) if name.startswith("GENCONSTR_")}
    for row in source.getGenConstrs():
        if row.GenConstrType not in _GENERAL:
            yield f"the general constraint {row.GenConstrName!r} of type {kinds.get(row.GenConstrType, '?')}"
    if isinstance(source.getObjective(), gp.NLExpr):
        yield "a nonlinear objective"


def _converted(source: Any) -> Model:
    variables, rows = source.getVars(), source.getConstrs()
    n = len(variables)

    def each(attribute: str, items: list[Any]) -> list[Any]:
        return source.getAttr(attribute, items) if items else []

    def terms(item: Any) -> lookup.Expression:
        return lookup.expression(item, n, None, "the gurobipy model")

    sense, side = np.array(each("Sense", rows), dtype="U1"), np.array(each("RHS", rows), dtype=float)
    ranks = each("BranchPriority", variables)
    model = of_variables(
        terms(source.getObjective()),
        each("VType", variables),
        each("LB", variables),
        each("UB", variables),
        A=source.getA() if rows and n else np.zeros((len(rows), n)),
        row_lb=np.where(sense == "<", -math.inf, side),
        row_ub=np.where(sense == ">", math.inf, side),
        sense="max" if source.ModelSense == GRB.MAXIMIZE else "min",
        names=lookup.distinct_names(each("VarName", variables)),
        row_names=each("ConstrName", rows),
        name=source.ModelName,
        start=_start(source),
        priorities=ranks if any(ranks) else None,
    )
    for row in source.getQConstrs():
        found = terms(source.getQCRow(row))
        limits = _limits(row.QCSense, row.QCRHS - found.constant)
        model.add_quadratic_row(*parts(found, row.QCName), *limits, row.QCName or None)
    general = [(row, _GENERAL[row.GenConstrType]) for row in source.getGenConstrs()]
    # Logical constraints come first, since they change the types and bounds of their variables.
    for row, kind in sorted(general, key=lambda pair: pair[1] == "PWL"):
        _add_general(model, kind, getattr(source, f"getGenConstr{kind}")(row), row.GenConstrName or None)
    for variable in variables if source.NumPWLObjVars else ():
        if points := source.getPWLObj(variable):
            model.add_piecewise_objective(variable.index, *np.transpose(points))
    for sos in source.getSOSs():
        kind, members, weights = source.getSOS(sos)
        model.add_sos(kind, members, weights)
    return model


def _add_general(model: Model, kind: str, data: Any, name: str | None) -> None:
    if kind == "PWL":
        model.add_piecewise(data[1].index, data[0].index, data[2], data[3], name=name)
    elif kind == "Indicator":
        binary, value, left, comparison, right = data
        what = f"indicator {name}"
        found = lookup.expression(left, model.num_variables, None, what)
        model._make_binary([binary.index])
        limits = _limits(comparison, right - found.constant)
        model.add_indicator(binary.index, parts(found, what)[1], *limits, int(value), name)
    else:
        result, arguments = data[0].index, [x.index for x in ([data[1]] if kind == "Abs" else data[1])]
        constant = data[2] if kind in ("Min", "Max") and abs(data[2]) < HUGE else None
        if kind == "Norm":
            kind += f"{data[2]:g}" if data[2] < HUGE else "inf"
        elif kind in ("And", "Or"):
            model._make_binary([result, *arguments])
        model.add_general(kind.lower(), result, np.array(arguments, dtype=np.int64), constant, name)


def _limits(sense: str, side: float) -> tuple[float, float]:
    return -math.inf if sense == "<" else side, math.inf if sense == ">" else side
