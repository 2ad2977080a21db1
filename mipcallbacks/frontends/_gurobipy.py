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
from ..errors import ModelError
from ..model import Model
from ._settings import NAMES, Settings
from ._shared import of_variables, parts, refuse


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
        ("NumPWLObjVars", "a piecewise-linear objective (setPWLObj)"),
        ("NumScenarios", "multiple scenarios (NumScenarios)"),
        ("NumNLConstrs", "nonlinear constraints"),
    ):
        if getattr(source, attribute, 0):
            yield label
    kinds = {getattr(GRB, name): name[10:] for name in dir(GRB) if name.startswith("GENCONSTR_")}
    general = [row for row in source.getGenConstrs() if row.GenConstrType != GRB.GENCONSTR_INDICATOR]
    for row in general:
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
    for row in source.getGenConstrs():
        binary, value, left, comparison, right = source.getGenConstrIndicator(row)
        found, name = terms(left), row.GenConstrName
        # Gurobi makes the switch of an indicator binary, whatever its declared type.
        j = binary.index
        model.integer[j], model.lb[j], model.ub[j] = True, max(model.lb[j], 0), min(model.ub[j], 1)
        limits = _limits(comparison, right - found.constant)
        model.add_indicator(j, parts(found, name)[1], *limits, int(value), name or None)
    for sos in source.getSOSs():
        kind, members, weights = source.getSOS(sos)
        model.add_sos(kind, members, weights)
    return model


def _limits(sense: str, side: float) -> tuple[float, float]:
    return -math.inf if sense == "<" else side, math.inf if sense == ">" else side
