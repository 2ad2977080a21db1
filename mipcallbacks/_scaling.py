"""Better units for the continuous variables of a badly scaled model.

Solvers' tolerances are absolute, so a variable in units of 1e-4 or 1e4 can lead them to a wrong answer. All
factors here are powers of two, so rescaling is exact.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._arrays import Floats, Ints
from ._parts import Linear, Quadratic, QuadraticRow
from ._rows import Rows
from .model import Model

#: Units change only if one is off by this many bits, and they account for this share of the data's spread.
#: A big-M constant contradicts a variable's other coefficients, and so leaves it as it is.
_BAD_BITS, _EXPLAINED = 6, 0.6
#: A variable whose unit is off by less keeps it.
_HARMLESS_BITS = 3
#: A larger unit loosens the solver's tolerances, so a large variable keeps this many bits of its size.
_KEPT_BITS = 7

#: Terms that are added up with each other: their sum's label, their two variables (-1: none), their values.
_Terms = tuple[Any, Any, Any, Floats]


def units(model: Model) -> Floats | None:
    """A unit for each variable that evens out the terms of every sum, or None if the model's own will do."""
    free = ~model.integer
    if model.factors:
        free[model.products.ravel()] = False
    if not free.any() or model.convex_rows or any(factor.oracle for factor in model.factors):
        return None
    sums, first, second, bits = _table(model)
    sizes = np.maximum(np.bincount(sums), 1)

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(sums, values) / sizes)[sums]  # type: ignore[no-any-return]

    movable, n = np.append(free, False), len(free) + 1

    def effect(shifts: Floats) -> Floats:
        shifts = shifts * movable
        return centred(shifts[first] + shifts[second])

    def gathered(values: Floats) -> Floats:
        return movable * (np.bincount(first, values, n) + np.bincount(second, values, n))  # type: ignore[no-any-return]

    spread = centred(bits)
    pulls, counts = gathered(spread), np.maximum(gathered(np.ones_like(spread)), 1)
    if np.abs(pulls / counts).max() < _BAD_BITS / 3 or pulls @ (pulls / counts) < _EXPLAINED / 3 * (
        spread @ spread
    ):
        return None  # plainly not worth the least-squares fit
    from scipy.sparse.linalg import LinearOperator, lsqr

    operator = LinearOperator((len(bits), n), effect, lambda values: gathered(centred(values)), dtype=float)
    shifts = lsqr(operator, -spread, damp=0.1, atol=1e-3, btol=1e-3, iter_lim=20)[0].round()
    left = spread + effect(shifts)
    shifts = np.where(shifts > 0, np.maximum(shifts - _KEPT_BITS, 0), shifts)
    shifts[np.abs(shifts) < _HARMLESS_BITS] = 0
    if not (shifts.min() <= -_BAD_BITS or shifts.max() > 0) or left @ left > (1 - _EXPLAINED) * (
        spread @ spread
    ):
        return None
    return np.exp2(np.clip(shifts[:-1], -40, 40))  # type: ignore[no-any-return]


def _table(model: Model) -> tuple[Ints, Ints, Ints, Floats]:
    """The sum, the two variables (n: none) and the logarithm of each nonzero term of the model."""
    columns, used = [], 0
    for terms in _terms(model):
        sums, first, second, values = np.broadcast_arrays(*terms)
        kept = np.isfinite(values) & (values != 0)
        columns.append((sums[kept] + used, first[kept], second[kept], np.log2(np.abs(values[kept]))))
        used += int(sums.max(initial=0)) + 1
    sums, first, second, bits = (np.concatenate(column) for column in zip(*columns))
    return sums, first % (model.num_variables + 1), second % (model.num_variables + 1), bits


def _terms(model: Model) -> Iterator[_Terms]:
    n = model.num_variables
    yield _matrix_terms(model.A, model.row_lb, model.row_ub)
    # Wide bounds say little about a variable's size, so only the size nearest to 1 that they allow counts.
    least, most = np.maximum(np.maximum(model.lb, -model.ub), 0), np.maximum(-model.lb, model.ub)
    size = np.minimum(np.maximum(least, 1), most)
    told = np.flatnonzero((size != 1) & (size > 0))
    yield (
        np.tile(np.arange(len(told)), 2),
        np.append(told, 0 * told - 1),
        -1,
        np.append(np.ones(len(told)), size[told]),
    )
    yield _sum_terms(Linear.of(np.arange(n), model.c), model.quadratic_objective)
    k, i, j = model.products.T
    yield np.tile(np.arange(len(k)), 2), np.append(k, i), np.append(0 * k - 1, j), np.ones(2 * len(k))
    for row in model.quadratic_rows:
        yield _sum_terms(row.linear, row.quadratic, row.lb, row.ub)
    for rule in model.indicators:
        yield _sum_terms(rule.linear, None, rule.lb, rule.ub)
    for cone in model.cones:
        yield _matrix_terms(cone.matrix, cone.constant)
    for block in model.psd_blocks:
        yield (
            np.unique(block.rows * block.size + block.columns, return_inverse=True)[1],
            block.variables,
            -1,
            block.values,
        )
    for factor in model.factors:
        yield _sum_terms(factor.linear, factor.quadratic, factor.constant)
    if model.follower is not None:
        yield _sum_terms(Linear(model.follower.variables, model.follower.c), model.follower.quadratic)


def _matrix_terms(A: Any, *constants: Floats) -> _Terms:
    entries, rows = sp.coo_array(A), np.tile(np.arange(A.shape[0]), len(constants))
    return (
        np.append(entries.row, rows),
        np.append(entries.col, 0 * rows - 1),
        -1,
        np.concatenate([entries.data, *constants]),
    )


def _sum_terms(linear: Linear, quadratic: Quadratic | None, *constants: float) -> _Terms:
    quadratic = quadratic or Quadratic.of([], [], [])
    first = np.concatenate([quadratic.first, linear.indices, np.full(len(constants), -1)])
    second = np.append(quadratic.second, np.full(len(first) - len(quadratic.second), -1))
    return 0, first, second, np.concatenate([quadratic.values, linear.values, constants])


def rescaled(source: Model, units: Floats) -> Model:
    """The model in the variables ``x / units``, with the coefficients of each row centred on 1."""
    model, replace = source.copy(), dataclasses.replace
    model.names = source.names
    model.c, model.lb, model.ub, model.start = source.c * units, source.lb / units, source.ub / units, None

    def linear(terms: Linear, weight: float = 1.0) -> Linear:
        return Linear(terms.indices, weight * terms.values * units[terms.indices])

    def quadratic(terms: Any, weight: float = 1.0) -> Any:
        return terms and replace(
            terms, values=weight * terms.values * units[terms.first] * units[terms.second]
        )

    def factor(old: Any) -> Any:
        parts = old and {"linear": linear(old.linear), "quadratic": quadratic(old.quadratic)}
        return old and replace(old, **parts, denominator=factor(old.denominator))

    def row(old: Any) -> Any:
        curved = isinstance(old, QuadraticRow)
        values = np.append(linear(old.linear).values, quadratic(old.quadratic).values if curved else [])
        weight = float(np.exp2(-np.log2(np.abs(values)).mean().round())) if len(values) else 1.0
        old = replace(old, linear=linear(old.linear, weight), lb=weight * old.lb, ub=weight * old.ub)
        return replace(old, quadratic=quadratic(old.quadratic, weight)) if curved else old

    rows = Rows.of(source.A, source.row_lb, source.row_ub).in_units(units)
    rows = rows.scaled(
        np.exp2(-(rows.reduce(np.add, np.log2(np.abs(rows.values))) / np.maximum(rows.lengths, 1)).round())
    )
    model.A, model.row_lb, model.row_ub = rows.matrix(len(units)), rows.lb, rows.ub
    model.quadratic_objective = quadratic(source.quadratic_objective)
    matching = units[source.products[:, 0]] == units[source.products[:, 1:]].prod(axis=1)
    model.products = source.products[matching]
    for k, i, j in source.products[~matching].tolist():
        model.add_quadratic_row({(i, j): 1.0}, {k: -1.0}, 0, 0)
    model.quadratic_rows, model.indicators = (
        list(map(row, model.quadratic_rows)),
        list(map(row, model.indicators)),
    )
    model.factors = list(map(factor, source.factors))
    padded = np.append(units, 1.0)
    model.psd_blocks = [
        replace(block, values=block.values * padded[block.variables]) for block in source.psd_blocks
    ]
    model.cones = [
        replace(cone, matrix=sp.csr_array(cone.matrix @ sp.diags(units[: cone.matrix.shape[1]])))
        for cone in source.cones
    ]
    if (follower := source.follower) is not None:
        model.follower = replace(
            follower, c=follower.c * units[follower.variables], quadratic=quadratic(follower.quadratic)
        )
    return model
