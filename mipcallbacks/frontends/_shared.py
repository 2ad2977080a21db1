"""What the converters of gurobipy and docplex models have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.lookup import Expression
from ..errors import ModelError, UnsupportedError
from ..model import Model
from ..parts import Linear, Quadratic


def parts(terms: Expression, what: str) -> tuple[Quadratic, Linear]:
    """The quadratic and the linear terms of an expression."""
    if not np.isfinite(terms.values + terms.products).all():
        raise ModelError(f"{what} has a coefficient that is NaN or infinite")
    return Quadratic.of(terms.first, terms.second, terms.products), Linear.of(terms.indices, terms.values)


def of_variables(objective: Expression, kinds: list[str], lb: Any, ub: Any, **rest: Any) -> Model:
    """A model whose variables have the types C, B, I, S or N, as both vendors spell them."""
    kind = np.array(kinds, dtype="U1")
    quadratic, linear = parts(objective, "the objective")
    model = Model(
        linear.dense(len(kind)),
        lb=np.where(kind == "B", np.maximum(lb, 0), lb),
        ub=np.where(kind == "B", np.minimum(ub, 1), ub),
        integer=np.isin(kind, ["B", "I", "N"]),
        semicontinuous=np.isin(kind, ["S", "N"]),
        offset=objective.constant,
        **rest,
    )
    model.set_quadratic_objective(quadratic)
    return model


def refuse(
    package: str,
    found: list[str],
    advice: str = "Use one objective and linear, quadratic, SOS and indicator constraints",
) -> None:
    """Raise if the model holds anything that cannot be carried over."""
    if found:
        listed = "; ".join(found[:5]) + (f"; and {len(found) - 5} more" if len(found) > 5 else "")
        raise UnsupportedError(f"the {package} model holds what cannot be carried over: {listed}. {advice}")
