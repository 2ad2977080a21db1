"""A user's factors and feasible set become one model."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ModelError, UnsupportedError
from ..extend import checks
from ..frontends import as_model
from ..model import Model
from ..parts import Factor, Linear, QuadraticRow


@dataclass(frozen=True)
class Ratio:
    """The factor ``numerator / denominator``.

    Parameters
    ----------
    numerator
        A positive convex factor in any of the forms that `product_model` takes.
    denominator
        An affine factor that is positive and bounded on the feasible set.
    """

    numerator: Any
    denominator: Any


def product_model(
    factors: Iterable[Any], model: Any, exponents: Any = None, *, sense: str | None = None
) -> Model:
    """A copy of `model` whose objective is the product of `factors`.

    Parameters
    ----------
    factors
        Functions that are convex and positive on the feasible set. Each is a variable's name or position;
        ``(a, b)`` for ``a'x + b``; ``(Q, a, b)`` for ``x'Qx + a'x + b``; a callable
        ``x -> (value, gradient)``; or a `Ratio`. `a` and `Q` are arrays or mappings, as in `Model`.
    model
        The feasible set: a `Model`, or anything that `solve` takes. Its objective is dropped.
    exponents
        A positive power for each factor, or one for all; 1 by default.
    sense
        ``"min"`` or ``"max"``. To be maximised, the factors must be concave instead, and only the points at
        which all are positive count. The default is ``"min"``, with a warning if `model` says otherwise.
    """
    if sense not in (None, "min", "max"):
        raise ModelError(f"sense must be 'min' or 'max', not {sense!r}")
    model = as_model(model)
    if isinstance(factors, (str, Mapping)) or not isinstance(factors, Iterable):
        raise ModelError(f"factors must be a list with one entry for each factor, not {factors!r}")
    given = list(factors)
    if not given:
        raise ModelError("a product needs at least one factor")
    powers = checks.vector(1.0 if exponents is None else exponents, len(given), "exponents")
    if (powers <= 0).any():
        k = (powers <= 0).argmax()
        raise ModelError(
            f"the exponent of factor {k} must be positive, not {powers[k]:g}; to divide, use Ratio"
        )
    product = model.copy()
    product.c = np.zeros(model.num_variables)
    product.sense, product.offset, product.quadratic_objective = sense or "min", 0.0, None
    product.factors = [
        replace(_factor(item, model, f"factor {k}"), exponent=float(powers[k]))
        for k, item in enumerate(given)
    ]
    if sense is None and model.sense == "max":
        checks.warn(
            "the model's sense is 'max', but the product is minimised: say which you mean with sense='max' "
            "or sense='min' (--sense on the command line)"
        )
    return product


def outcome_form(model: Model) -> tuple[Model, list[str]]:
    """What a file can hold of a product: its feasible set with a variable for each factor, and the names."""
    plain, names = model.copy(), []
    plain.factors = []
    taken = set(model.names or ())
    for k, factor in enumerate(model.factors):
        if factor.oracle is not None or factor.denominator is not None or factor.exponent != 1:
            raise UnsupportedError(f"no file can hold factor {k}: it is a callable, a ratio or a power")
        name = f"y{k + 1}"
        while name in taken:
            name += "_"
        names.append(name)
        y = plain.add_variables(1, lb=-np.inf, names=[name])
        linear = Linear.of(np.append(factor.linear.indices, y), np.append(factor.linear.values, -1.0))
        if factor.quadratic is None:
            plain.add_rows(linear.dense(plain.num_variables), -factor.constant, -factor.constant)
        else:
            plain.quadratic_rows.append(QuadraticRow(factor.quadratic, linear, -np.inf, -factor.constant))
    return plain, names


def _factor(item: Any, model: Model, what: str) -> Factor:
    if isinstance(item, Ratio):
        above = _factor(item.numerator, model, f"the numerator of {what}")
        below = _factor(item.denominator, model, f"the denominator of {what}")
        if above.denominator or below.denominator or below.quadratic or below.oracle is not None:
            raise ModelError(f"{what}: a ratio needs a convex numerator and an affine denominator")
        return replace(above, denominator=below)
    if isinstance(item, (str, numbers.Integral)) and not isinstance(item, bool):
        j = int(model._positions(item, what).item())
        return Factor(Linear.of([j], [1.0]), name=model.variable_name(j))
    if callable(item):
        return Factor(Linear.of([], []), oracle=item, size=model.num_variables)
    if not isinstance(item, (tuple, list)) or len(item) not in (2, 3):
        raise ModelError(
            f"{what} must be a variable's name or position, (a, b), (Q, a, b), a callable "
            f"x -> (value, gradient) or a Ratio, not {item!r}"
        )
    quadratic = model._quadratic(item[0], f"{what}: Q") if len(item) == 3 else None
    if quadratic is not None and not len(quadratic.values):
        quadratic = None
    return Factor(_linear(item[-2], model, f"{what}: a"), checks.scalar(item[-1], f"{what}: b"), quadratic)


def _linear(a: Any, model: Model, what: str) -> Linear:
    if isinstance(a, np.ndarray) and a.ndim == 1:  # the common case, without a sparse matrix in between
        values = checks.vector(a, model.num_variables, what)
        return Linear(np.flatnonzero(values), values[values != 0])
    return model._linear(a, what)
