"""Pyomo's variables, expressions and constraints, read through Pyomo's own standard representation.

Pyomo is imported by the methods, so only once one of its objects is at hand.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._data.languages import Language, Sides, Terms, closed
from ..errors import ModelError


class Pyomo(Language):
    """An indexed component is a dict by its indices, and a slice of one is a list."""

    kinds = {
        "VarData": "variable",
        "NumericValue": "expression",
        "ConstraintData": "constraint",
        "RelationalExpression": "constraint",
        "Constraint": "constraint",
        "IndexedVar": "container",
        "IndexedExpression": "container",
        "IndexedComponent_slice": "container",
    }

    def opened(self, container: Any) -> Any:
        sliced = type(container).__name__ == "IndexedComponent_slice"
        return list(container) if sliced else dict(container.items())

    def terms(self, expression: Any, what: str) -> Terms:
        from pyomo.repn import generate_standard_repn

        try:
            form = generate_standard_repn(expression)
            constant = float(form.constant)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ModelError(f"{what} cannot be evaluated: {error}") from None
        if form.nonlinear_expr is not None:
            raise ModelError(f"{what} must be linear or quadratic, but holds {form.nonlinear_expr!s:.60}")
        products = [(x, y, value) for (x, y), value in zip(form.quadratic_vars, form.quadratic_coefs)]
        return constant, form.linear_vars, form.linear_coefs, products

    def value(self, expression: Any, read: Callable[[Any], Any]) -> float:
        """Any expression has a value. A variable that was fixed after the solve counts as it was solved."""
        from pyomo.core.expr import identify_variables, replace_expressions, value

        variables = list(identify_variables(expression))
        try:
            numbers = dict(zip(map(id, variables), read(variables).tolist())) if variables else {}
        except ModelError:  # A fixed variable may belong to a deactivated block.
            numbers = {id(variable): read(variable) for variable in variables if not variable.fixed}
        return float(value(replace_expressions(expression, numbers)))

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        from pyomo.core import Constraint

        if hasattr(constraint, "is_indexed") and constraint.is_indexed():
            return [side for row in constraint.values() for side in self.sides(row, what)]
        try:
            if not constraint.is_component_type():
                expression, constraint = constraint, Constraint()
                constraint.construct()
                constraint.set_value(expression)
            return [(constraint.body, 0.0, *closed(constraint.lb, constraint.ub))]
        except ValueError as error:
            raise ModelError(f"{what} is not a valid constraint: {error}") from None
