"""From a ``pyscipopt.Model`` to a `Model`."""

from __future__ import annotations

import functools
import gc
import math
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import pyscipopt

from .._data.languages import Roster
from .._data.lookup import Expression
from ..errors import ModelError, UnsupportedError
from ..model import Model
from ..parts import Linear
from ._settings import NAMES, Settings
from ._shared import RowList, digest, known, of_variables, parts, refuse

_LINEAR = ("linear", "knapsack", "setppc", "logicor", "varbound")
_CARRIED = (*_LINEAR, "nonlinear", "indicator", "SOS1", "SOS2", "and", "or")
#: The plugins that can remove or add points, by the folder of their parameters.
_DECIDING = {
    "constraints": "constraint handler",
    "separating": "separator",
    "propagating": "propagator",
    "presolving": "presolver",
    "branching": "branching rule",
    "relaxing": "relaxator",
    "pricers": "pricer",
    "benders": "Benders decomposition",
}
_STEERING = {"heuristics": "heuristic", "nodeselection": "node selector", "cutselection": "cut selector"}
_CONSTANT = re.compile(r"\[nonlinear\] <c(\d+)>: (?:\S+ <= )?(-?[\d.]+(?:e[+-]?\d+)?)[+-]")


def convert(source: Any) -> Model:
    """The original problem, with its variables in the order in which they were made."""
    if not hash(source) or source.getStage() == pyscipopt.SCIP_STAGE.INIT:  # The hash is SCIP's address.
        raise ModelError("the pyscipopt model has been freed")
    params, constraints = source.getParams(), source.getConss(False)
    kinds = [row.getConshdlrName() for row in constraints]
    deciding = _plugins(params, _DECIDING)
    if params.get("constraints/benders/active"):
        deciding.append("a Benders decomposition")
    refuse("pyscipopt", deciding, "Give callbacks to mipcallbacks.solve instead of including plugins")
    refuse(
        "pyscipopt",
        [
            f"the {kind} constraint {row.name!r}"
            for row, kind in zip(constraints, kinds)
            if kind not in _CARRIED or (kind == "nonlinear" and not source.checkQuadraticNonlinear(row))
        ],
    )
    reader = _Reader(source)
    for row, kind in zip(constraints, kinds):
        if kind in _LINEAR:
            reader.linear(row)
        elif kind in ("and", "or"):
            reader.logical(row, kind)
    model = reader.model()
    constants = _constants(source) if "nonlinear" in kinds else {}
    for k, (row, kind) in enumerate(zip(constraints, kinds)):
        if kind == "nonlinear":
            reader.quadratic(model, row, constants.get(k, 0.0))
        elif kind == "indicator":
            reader.indicator(model, row)
        elif kind.startswith("SOS"):  # SCIP keeps the members in the order of their weights.
            reader.sos(model, row, int(kind[3]))
    return _settings(source, params).attach(model)


def fingerprint(source: Any) -> Any:
    """A value that changes when the model does."""
    return digest(convert, source)


class _Reader:
    def __init__(self, source: Any) -> None:
        self.source, self.rows = source, RowList()
        self.variables = sorted(source.getVars(), key=pyscipopt.Variable.getIndex)
        names = [variable.name for variable in self.variables]
        self.shared: set[str] = set()
        if len(set(names)) < len(names):
            self.shared, seen = {name for name, count in Counter(names).items() if count > 1}, set()
            for j, name in enumerate(names):
                names[j] = f"{name}#{self.variables[j].getIndex()}" if name in seen else name
                seen.add(name)
        self.names = Roster(names, self.variables)

    @functools.cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.names) if name not in self.shared}

    def literal(self, variable: Any, row: Any) -> tuple[int, bool]:
        """A variable's position, and whether it stands for one minus that binary variable."""
        if (j := self.names.places.get(id(variable))) is not None:
            return j, False
        # Only its name tells what a negated variable negates.
        if variable.getStatus() == "NEGATED" and (j := self._by_name.get(variable.name[:-4])) is not None:
            return j, True
        raise UnsupportedError(
            f"the pyscipopt constraint {row.name!r} holds the variable {variable.name!r}, which is another "
            "model's, or negates one of several variables of one name. Give each variable its own name"
        )

    def add(self, row: Any, variables: list[Any], values: list[float], lb: float, ub: float) -> None:
        indices: list[Any] = list(map(self.names.places.get, map(id, variables)))
        if None in indices:
            indices, negated = map(list, zip(*(self.literal(variable, row) for variable in variables)))
            constant = sum(value for value, flip in zip(values, negated) if flip)
            values = [-value if flip else value for value, flip in zip(values, negated)]
            lb, ub = self.finite(lb) - constant, self.finite(ub) - constant
        self.rows.add(indices, values, lb, ub, row.name)

    def finite(self, limit: float) -> float:
        """SCIP's infinity is a parameter."""
        return math.copysign(math.inf, limit) if self.source.isInfinity(abs(limit)) else limit

    def linear(self, row: Any) -> None:
        source = self.source
        limits = self.finite(source.getLhs(row)), self.finite(source.getRhs(row))
        self.add(row, source.getConsVars(row), source.getConsVals(row), *limits)

    def logical(self, row: Any, kind: str) -> None:
        """The convex hull of ``result == and(operands)``, or of ``or``."""
        *operands, result = self.source.getConsVars(row)
        count = len(operands)
        each, total = (
            ((0, math.inf), (-math.inf, count - 1)) if kind == "and" else ((-math.inf, 0), (0, math.inf))
        )
        for operand in operands:
            self.add(row, [operand, result], [1, -1], *each)
        self.add(row, [*operands, result], [*[1] * count, -1], *total)

    def model(self) -> Model:
        source, variables = self.source, self.variables
        costs = [variable.getObj() for variable in variables]
        best = source.getSols()[:1]
        model = of_variables(
            Expression(source.getObjoffset(), list(range(len(costs))), costs),
            ["C" if variable.vtype() == "CONTINUOUS" else "I" for variable in variables],
            [self.finite(variable.getLbOriginal()) for variable in variables],
            [self.finite(variable.getUbOriginal()) for variable in variables],
            **self.rows.arguments(len(variables)),
            sense=source.getObjectiveSense()[:3],
            name=source.getProbName(),
            start=known([best[0][variable] for variable in variables]) if best else None,
        )
        model.names = self.names
        return model

    def quadratic(self, model: Model, row: Any, constant: float) -> None:
        products, squares, linear = self.source.getTermsQuadratic(row)
        products += [(x, x, square) for x, square, _ in squares]
        linear += [(x, value) for x, _, value in squares]
        terms = Expression(
            0.0,
            self.plain([x for x, _ in linear], row),
            [value for _, value in linear],
            self.plain([x for x, _, _ in products], row),
            self.plain([y for _, y, _ in products], row),
            [value for _, _, value in products],
        )
        lb, ub = self.finite(self.source.getLhs(row)), self.finite(self.source.getRhs(row))
        model.add_quadratic_row(*parts(terms, row.name), lb - constant, ub - constant, row.name)

    def indicator(self, model: Model, row: Any) -> None:
        """SCIP states the row with a slack, as a linear constraint; the switch holds the slack at zero."""
        switch, slack = self.source.getConsVars(row)[0], self.source.getSlackVarIndicator(row)
        if switch is slack:
            raise ModelError(f"the indicator constraint {row.name!r} has no binary variable")
        j, negated = self.literal(switch, row)
        model.add_indicator(
            j, Linear.of(self.plain([slack], row), [1]), ub=0, value=1 - negated, name=row.name
        )

    def sos(self, model: Model, row: Any, kind: int) -> None:
        if members := self.plain(self.source.getConsVars(row), row):
            model.add_sos(kind, members, name=row.name or None)

    def plain(self, variables: list[Any], row: Any) -> list[int]:
        found = [self.literal(variable, row) for variable in variables]
        refuse("pyscipopt", [f"a negated variable in {row.name!r}"] * any(flip for _, flip in found))
        return [j for j, _ in found]


def _constants(source: Any) -> dict[int, float]:
    """The constants within nonlinear constraints, which ``getTermsQuadratic`` leaves out. Files have them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.cip")
        source.writeProblem(str(path), genericnames=True, verbose=False)
        return {int(k): float(value) for k, value in _CONSTANT.findall(path.read_text("latin-1"))}


@functools.cache
def _defaults() -> dict[str, Any]:
    return pyscipopt.Model().getParams()


def _plugins(params: dict[str, Any], folders: dict[str, str]) -> list[str]:
    """The user's own plugins: each has parameters that a new model lacks."""
    paths = {tuple(name.split("/")[:2]) for name in params.keys() - _defaults().keys()}
    return sorted(f"the {folders[path[0]]} {path[-1]!r}" for path in paths if path[0] in folders)


def _settings(source: Any, params: dict[str, Any]) -> Settings:
    limits = {name: params[name] for name in NAMES["scip"] if params.get(name) != _defaults().get(name)}
    steering = _plugins(params, _STEERING)
    # An event handler has no parameters, and PySCIPOpt keeps its list of plugins to itself.
    held = (item for part in gc.get_referents(source) if type(part) is list for item in part)
    steering += [f"the event handler {item.name!r}" for item in held if isinstance(item, pyscipopt.Eventhdlr)]
    if source.getStage() == pyscipopt.SCIP_STAGE.PROBLEM and (count := len(source.getSols())) > 1:
        steering.append(f"all but the best of {count} solutions")
    cutoff = source.getObjlimit()
    others = () if source.isInfinity(abs(cutoff)) else (f"setObjlimit({cutoff:g}) (state it as a row)",)
    return Settings("pyscipopt", "scip", limits, steering, others)
