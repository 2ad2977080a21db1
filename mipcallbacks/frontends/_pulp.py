"""From a ``pulp.LpProblem`` to a `Model`: PuLP 2 and 3, and PuLP 4 with its compiled core."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data import lookup
from .._data.languages import Roster, closed, limits
from ..errors import ModelError
from ..model import Model
from ._shared import RowList, digest, known, of_variables, refuse

_CATEGORIES = {"Continuous": "C", "Integer": "I", "Binary": "B"}


def convert(source: Any) -> Model:
    """The problem that PuLP would hand to a solver. The variables' present values are the start."""
    compiled = hasattr(source, "exported_variables")
    variables = list(source.variables())
    sets = list(_sets(source, variables, compiled))
    if not compiled:  # It does not list a variable that is only in a special ordered set.
        variables = list({v.hash: v for v in [*variables, *(v for row in sets for v in row[2])]}.values())
    names = Roster([variable.name for variable in variables], () if compiled else variables)
    if len(set(names)) < len(names):
        raise ModelError(
            f"two variables of the PuLP problem are named {Counter(names).most_common(1)[0][0]!r}"
        )
    kinds = [_CATEGORIES.get(variable.cat, "") for variable in variables]
    refuse(
        "PuLP",
        [f"the variable {v.name!r} of category {v.cat!r}" for v, kind in zip(variables, kinds) if not kind],
        "Use 'Continuous', 'Integer' or 'Binary'",
    )
    bounds = np.array([closed(variable.lowBound, variable.upBound) for variable in variables]).reshape(-1, 2)
    objective = source.objective
    model = of_variables(
        lookup.expression(0 if objective is None else objective, len(names), names, "the objective"),
        kinds,
        *bounds.T,
        **(_compiled_rows(source) if compiled else _rows(source, names)).arguments(len(names)),
        sense="max" if source.sense == -1 else "min",
        name=source.name,
        start=known([variable.varValue for variable in variables]),
    )
    model.names = names
    for kind, name, members, weights in sets:
        model.add_sos(kind, members, weights, None if name is None else str(name))
    return model


def fingerprint(source: Any) -> Any:
    """A value that changes when the problem does."""
    return digest(convert, source)


def _rows(source: Any, names: Roster) -> RowList:
    """By name, as PuLP goes: a row may hold the original's variables in a deep copy of the problem."""
    rows, places = RowList(), {name: j for j, name in enumerate(names)}
    # The last releases of PuLP 3 warn of every use of the public mapping.
    for name, row in (source._constraints if hasattr(source, "_constraints") else source.constraints).items():
        rows.add([places[v.name] for v, _ in row.items()], row.values(), *_limits(row), name)
    return rows


def _compiled_rows(source: Any) -> RowList:
    """The public ``items`` wraps every nonzero in a new variable, which takes longer than all the rest."""
    rows = RowList()
    for row in source.constraints():
        terms = row._constr.items()
        rows.add([term[0].id() for term in terms], [term[1] for term in terms], *_limits(row), row.name)
    return rows


def _limits(row: Any) -> tuple[float, float]:
    return limits("<=>"[row.sense + 1], -float(row.constant))


def _sets(source: Any, variables: list[Any], compiled: bool) -> Iterator[tuple[int, Any, list[Any], Any]]:
    """The kind, name, variables and weights of each special ordered set."""
    if compiled:
        for kind, name, members in source._model.sos_export():
            yield kind, name, [variables[j] for j, _ in members], [weight for _, weight in members]
    else:
        for kind, sets in ((1, source.sos1), (2, source.sos2)):
            for name, members in sets.items():
                yield kind, name, list(members), list(members.values())
