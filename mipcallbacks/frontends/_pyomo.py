"""From a Pyomo model, or one of its blocks, to a `Model`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var, maximize, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import is_fixed
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from .._data.languages import Roster, closed
from .._data.lookup import Expression
from ..errors import ModelError
from ..model import Model
from ._settings import Settings
from ._shared import RowList, digest, known, of_variables, parts, refuse

_CARRIED = (Block, Constraint, Objective, SOSConstraint, Suffix, Complementarity)
#: Components that cannot be deactivated, and mean something only once they are transformed.
_UNTRANSFORMED = ("DerivativeVar", "Integral")
_ADVICE = "Transform disjunctions, logic, arcs and derivatives first, and leave complementarities as they are"


def convert(source: Any) -> Model:
    """The active parts of `source`. The variables' present values are the start."""
    return Translation(source).model


def fingerprint(source: Any) -> Any:
    """A value that changes when the active parts do."""
    return digest(convert, source)


class Translation:
    """A Pyomo block as a `Model`.

    Parameters
    ----------
    unused
        Include the variables of active blocks that nothing refers to, since a callback may.

    Attributes
    ----------
    variables, constraints
        Pyomo's own objects for the first variables and the first linear rows. Complementarities add more.
    objective
        The active objective, or None.
    """

    def __init__(self, source: Any, unused: bool = True) -> None:
        if not source.is_constructed():
            raise ModelError("the Pyomo model is abstract: pass model.create_instance(data)")
        self._source, self._blocks = source, list(source.block_data_objects(active=True))
        if not self._blocks:
            raise ModelError(f"the Pyomo block {source.name!r} is deactivated")
        refuse("Pyomo", list(self._unsupported()), _ADVICE)
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self._places: dict[int, int] = {}
        self._rows, self._nonlinear = RowList(), list[str]()
        self._quadratic: list[tuple[Expression, float, float, str]] = []
        if unused:
            self._positions(list(self._active(Var)))
        objectives = list(self._active(Objective))
        if len(objectives) > 1:
            refuse(
                "Pyomo", [f"several active objectives ({', '.join(item.name for item in objectives[:5])})"]
            )
        self.objective = objectives[0] if objectives else None
        cost = self._terms(objectives[0].expr, objectives[0]) if objectives else Expression()
        for row in self._active(Constraint):
            self._constraint(row)
        sets = [(sos, self._positions(list(sos.get_variables()))) for sos in self._active(SOSConstraint)]
        pairs = [pair for condition in self._active(Complementarity) for pair in self._pairs(condition)]
        refuse("Pyomo", self._nonlinear)
        self.model = self._assembled(source, cost, pairs)
        for sos, members in sets:
            if members:
                self.model.add_sos(sos.level, members, [value(w) for _, w in sos.get_items()], sos.name)
        self._carry_suffixes()

    def _active(self, kind: Any) -> Iterator[Any]:
        return self._source.component_data_objects(kind, active=True)

    def _unsupported(self) -> Iterator[str]:
        for block in self._blocks:
            for kind in block.collect_ctypes(active=True, descend_into=False) - set(_CARRIED):
                if issubclass(kind, ActiveComponent) or kind.__name__ in _UNTRANSFORMED:
                    found = block.component_data_objects(kind, active=True, descend_into=False)
                    yield from (f"the {kind.__name__} {item.name!r}" for item in found)
            # These transformations leave the condition in attributes that only the NL writer reads.
            row = block.component("c")
            if hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type"):
                yield f"the complementarity {block.name!r} after mpec.nl or mpec.standard_form"
            for suffix in block.component_objects(Suffix, active=True, descend_into=False):
                if suffix.local_name == "sosno" and len(suffix) and suffix.export_enabled():
                    yield f"the suffix {suffix.name!r} (use SOSConstraint)"
        for sos in self._active(SOSConstraint):
            if sos.level not in (1, 2):
                yield f"the SOS {sos.name!r} of level {sos.level}"

    def _positions(self, variables: Any) -> list[int]:
        places = self._places
        try:
            return list(map(places.__getitem__, map(id, variables)))
        except KeyError:
            for variable in variables:
                if id(variable) not in places:
                    places[id(variable)] = len(self.variables)
                    self.variables.append(variable)
            return self._positions(variables)

    def _terms(self, expression: Any, owner: Any) -> Expression:
        try:
            form = generate_standard_repn(expression)
            terms = Expression(
                float(form.constant), self._positions(form.linear_vars), list(form.linear_coefs)
            )
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ModelError(f"{_label(owner)} cannot be evaluated: {error}") from None
        if form.nonlinear_expr is not None:
            self._nonlinear.append(f"{_label(owner)}, with the term {form.nonlinear_expr!s:.40}")
        if form.quadratic_vars:
            terms.first, terms.second = map(self._positions, zip(*form.quadratic_vars))
            terms.products = list(form.quadratic_coefs)
        return terms

    def _constraint(self, row: Any) -> None:
        try:
            low, body, high = row.to_bounded_expression()
            low, high = closed(low if low is None else value(low), high if high is None else value(high))
        except (ValueError, ArithmeticError) as error:
            raise ModelError(f"{_label(row)} cannot be evaluated: {error}") from None
        terms = self._terms(body, row)
        self._require(terms, low, high, row.name)
        if not terms.products:
            self.constraints.append(row)

    def _require(self, terms: Expression, low: float, high: float, name: str) -> None:
        low, high = low - terms.constant, high - terms.constant
        if terms.products:
            self._quadratic.append((terms, low, high, name))
        else:
            self._rows.add(terms.indices, terms.values, low, high, name)

    def _pairs(self, condition: Any) -> Iterator[tuple[str, Any, Any]]:
        """The name, and two nonnegative expressions or else the two gaps of a range and the free side."""
        if getattr(condition, "_args", None) is None:
            return
        sides = [condition._canonical_expression(argument) for argument in condition._args]
        gaps = []
        for low, body, high in (side if len(side) == 3 else (*side, side[0]) for side in sides):
            above = [] if low is None or _is(low, -math.inf) else [body - low]
            gaps.append(above + ([] if high is None or _is(high, math.inf) else [high - body]))
        if len(gaps[0]) + len(gaps[1]) != 2:
            raise ModelError(f"{_label(condition)} must have exactly two finite bounds")
        first, second = (self._terms(gap, condition) for gap in gaps[0] + gaps[1])
        bounded, free = sides if gaps[0] else sides[::-1]
        if len(gaps[0]) == 1:
            yield condition.name, first, second
        elif len(bounded) == 2:
            self._require(first, 0, 0, condition.name)
        else:
            yield condition.name, [first, second], self._terms(free[1], condition)

    def _assembled(self, source: Any, cost: Expression, conditions: list[tuple[str, Any, Any]]) -> Model:
        names = [variable.name for variable in self.variables]
        pairs = self._complementary(conditions, names)
        added = len(names) - len(self.variables)
        if len(set(names)) < len(names):
            raise ModelError(
                f"two variables of the Pyomo model are named {Counter(names).most_common(1)[0][0]!r}"
            )
        kinds, bounds = self._domains()
        model = of_variables(
            cost,
            kinds + ["C"] * added,
            *np.array(bounds + [(0, math.inf)] * added, dtype=float).reshape(-1, 2).T,
            **self._rows.arguments(len(names)),
            sense="max" if self.objective is not None and self.objective.sense == maximize else "min",
            name=source.name,
            start=known([None if v.fixed else v.value for v in self.variables] + [None] * added),
        )
        model.names = Roster(names, self.variables)
        for terms, low, high, name in self._quadratic:
            model.add_quadratic_row(*parts(terms, name), low, high, name)
        if pairs:
            model.add_complementarity(*np.array(pairs).T)
        return model

    def _complementary(
        self, conditions: list[tuple[str, Any, Any]], names: list[str]
    ) -> list[tuple[int, int]]:
        """Pairs of variables for the conditions; `names` gains the nonnegative variables that they need."""

        def new(name: str) -> int:
            names.append(f"{name}#{len(names)}")
            return len(names) - 1

        def standing_for(terms: Expression, name: str) -> int:
            if len(terms.indices) == 1 and terms.values[0] > 0 and not (terms.constant or terms.products):
                return terms.indices[0]
            j = new(name)
            self._require(terms - Expression(0.0, [j], [1.0]), 0, 0, name)
            return j

        pairs = []
        for name, first, second in conditions:
            if isinstance(first, list):
                # The free side may be positive only at the lower bound, and negative only at the upper.
                signed = [new(name), new(name)]
                self._require(second - Expression(0.0, signed, [1.0, -1.0]), 0, 0, name)
                pairs += [(standing_for(gap, name), j) for gap, j in zip(first, signed)]
            else:
                pairs.append((standing_for(first, name), standing_for(second, name)))
        return pairs

    def _domains(self) -> tuple[list[str], list[tuple[float, float]]]:
        """Each variable's type and bounds. As in Pyomo, a fixed variable is a number, whatever its domain."""
        kinds, bounds, seen = [], [], dict[int, str]()
        for variable in self.variables:
            if variable.fixed and variable.value is not None:
                kinds.append("C")
                bounds.append((variable.value, variable.value))
                continue
            if (kind := seen.get(id(variable.domain))) is None:
                kind = seen[id(variable.domain)] = _kind(variable)
            kinds.append(kind)
            try:
                bounds.append(closed(*variable.bounds))
            except ValueError as error:
                raise ModelError(f"the bounds of {variable.name!r} cannot be evaluated: {error}") from None
        return kinds, bounds

    def _carry_suffixes(self) -> None:
        ranks, steering = dict[int, float](), []
        for block in self._blocks:
            for suffix in block.component_objects(Suffix, active=True, descend_into=False):
                if not (suffix.export_enabled() and len(suffix)):
                    continue
                if suffix.local_name == "priority":
                    for key, rank in suffix.items():
                        members = key.values() if key.is_indexed() else [key]
                        ranks |= {self._places[id(v)]: value(rank) for v in members if id(v) in self._places}
                elif not suffix.import_enabled():  # The others hold what an earlier solve put there.
                    steering.append(f"the suffix {suffix.name!r}")
        if ranks:
            self.model.priorities = self.model._priorities(ranks)
        Settings("Pyomo", "", {}, steering).attach(self.model)


def _kind(variable: Any) -> str:
    start, _, step = variable.domain.get_interval() or (None, None, None)
    integer = step == 1 and (start is None or float(start).is_integer())
    if step != 0 and not integer:
        found = f"the variable {variable.name!r} with the domain {variable.domain!s:.40}"
        refuse("Pyomo", [found], "Use an interval of reals or of integers")
    return "I" if integer else "C"


def _is(bound: Any, limit: float) -> bool:
    return is_fixed(bound) and value(bound) == limit


def _label(component: Any) -> str:
    return f"the {component.ctype.__name__.lower()} {component.name!r}"
