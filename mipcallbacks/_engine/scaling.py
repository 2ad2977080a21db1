"""Better units for the continuous variables and the objective of a badly scaled model.

Solvers' tolerances are absolute, so a variable in units of 1e-4 or 1e4 can lead them to a wrong answer. All
factors here are powers of two, so rescaling is exact.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats, Ints
from .._data.rows import Rows
from .._rules.big_m import switched_on
from ..model import Model
from ..parts import (
    Cone,
    Equivalence,
    ExponentialCone,
    General,
    Linear,
    Piecewise,
    PowerCone,
    Quadratic,
    QuadraticRow,
)

#: Units change only if one is off by this many bits, and they account for this share of the data's spread.
_BAD_BITS, _EXPLAINED = 6, 0.6
#: Under squares and cones, or if all variables together are beyond the bearable sizes, it is enough that
#: new units leave no more spread than random data have.
_NATURAL_BITS, _BEARABLE_BITS = 2.0, (-9, 14)
#: A variable whose unit is off by less keeps it.
_HARMLESS_BITS = 3
#: A larger unit loosens the solver's tolerances, so a large variable keeps this many bits of its size;
#: fewer under squares and cones, which double them.
_KEPT_BITS, _KEPT_UNDER_SQUARES = 7, 3
#: Small costs are not raised so far that the largest has more bits than this.
_LARGEST_COST_BITS = 24
#: An objective this small beside its coefficients is zero.
_NOISE = 1e-8

#: Terms that are added up with each other: their sum's label, their two variables (-1: none), their values.
_Terms = tuple[Any, Any, Any, Floats]


def units(model: Model) -> Floats | None:
    """A unit for each variable that evens out the terms of every sum, or None if the model's own will do."""
    free = ~model.integer
    if model.factors:
        free[model.products.ravel()] = False
    free[_in_own_units(model)] = False
    group = _compared(model)
    free &= np.bincount(group, ~free)[group] == 0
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
    terms = model.quadratic_objective
    squared = bool(model.cones or model.exponential_cones or model.power_cones) or (
        terms is not None and free[terms.first[terms.first == terms.second]].any()
    )
    # In dense rows each variable agrees with its neighbours, although all of them are off together.
    together = effect(np.ones(n))
    common = -float(together @ spread) / max(float(together @ together), 1e-9)
    sensitive = squared or not _BEARABLE_BITS[0] < common < _BEARABLE_BITS[1]
    start = (
        common
        * movable
        * (gathered(np.ones_like(spread)) > 0)
        * (sensitive and abs(common) >= _HARMLESS_BITS)
    )
    total = float(spread @ spread)
    pulled = np.abs(pulls / counts).max() >= _BAD_BITS / 3
    if not (start.any() or (pulled and (sensitive or pulls @ (pulls / counts) >= _EXPLAINED / 3 * total))):
        return None  # plainly not worth the least-squares fit
    from scipy.sparse.linalg import LinearOperator, lsqr

    operator = LinearOperator((len(bits), n), effect, lambda values: gathered(centred(values)), dtype=float)
    step = lsqr(operator, -spread - effect(start), damp=0.1, atol=1e-3, btol=1e-3, iter_lim=20)[0]
    shifts = (start + step).round()
    left = spread + effect(shifts)
    if left @ left > max((1 - _EXPLAINED) * total, sensitive * _NATURAL_BITS**2 * len(spread)):
        return None
    kept = np.full(n, _KEPT_UNDER_SQUARES if squared else _KEPT_BITS)
    for factors in map(_rotated, model.cones):
        for factor in factors or ():
            kept[factor.indices] = 0
    shifts = np.where(shifts > 0, np.maximum(shifts - kept, 0), shifts)
    shifts[:-1] = (np.bincount(group, shifts[:-1]) / np.bincount(group)).round()[group]
    shifts[np.abs(shifts) < _HARMLESS_BITS] = 0
    if shifts.min() > -_BAD_BITS and shifts.max() <= 0:
        return None
    return np.exp2(np.clip(shifts[:-1], -40, 40))  # type: ignore[no-any-return]


def _in_own_units(model: Model) -> list[int]:
    """The variables at which a function jumps: whether a value is at the jump must not depend on a unit."""
    found = [term.argument for term in model.piecewise_objective if term.jumps]
    for part in model.general:
        if isinstance(part, General) and part.kind == "norm0":
            found += [part.result, *part.arguments.tolist()]
    return found


def _compared(model: Model) -> Ints:
    """A label for each variable. Those that a general constraint compares share theirs, and so their unit."""
    n = model.num_variables
    pairs = [(part.result, j) for part in model.general if isinstance(part, General) for j in part.arguments]
    if not pairs:
        return np.arange(n)
    from scipy.sparse.csgraph import connected_components

    graph = sp.csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape=(n, n))
    return connected_components(graph, directed=False)[1]  # type: ignore[no-any-return]


def _steepness(curve: Piecewise) -> float:
    """A typical size of the function's slopes, or else of its jumps; 0 if it is constant."""
    run, rise = np.diff(curve.xs), np.abs(np.diff(curve.ys))
    sizes = np.append(rise[run > 0] / run[run > 0], np.abs(curve.outer_slopes))
    return float(np.median(sizes[sizes > 0]) if sizes.any() else rise.max(initial=0))


def _costs(model: Model) -> Floats:
    """The sizes of the objective's linear and piecewise-linear terms."""
    sizes = np.abs(model.c)
    for term in model.piecewise_objective:
        sizes[term.argument] += _steepness(term)
    return sizes


def objective_weight(model: Model) -> float:
    """The power of two that brings the objective's coefficients to a size that solvers' tolerances suit."""
    sizes = _costs(model)
    if (terms := model.quadratic_objective) is not None:
        for variables in (terms.first, terms.second):
            np.maximum.at(sizes, variables, np.abs(terms.values))
    if model.factors or not sizes.any():
        return 1.0
    bits = np.sort(np.log2(sizes[sizes > 0]))
    middle = bits[len(bits) // 2]
    if middle < -_HARMLESS_BITS:
        return 2.0 ** round(min(-middle, max(_LARGEST_COST_BITS - bits[-1], 0), 900))
    # A larger unit widens the absolute allowances, and a linear objective bears large costs well.
    cones = model.cones or model.exponential_cones or model.power_cones
    curved = terms is not None or model.quadratic_rows or cones or model.psd_blocks or model.convex_rows
    excess = max(bits[0], middle - 10) - (4 if curved or len(model.products) else 10)
    return 2.0 ** -round(excess) if excess > _KEPT_BITS else 1.0


def magnification(model: Model, units: Floats | None, x: Floats) -> float:
    """A further weight for an objective that is small at the optimum `x`; 1 if it is not."""
    if model.factors:
        return 1.0
    size = abs(model.offset) + float(np.abs(model.c) @ np.abs(x))
    size += sum(abs(term.best(x[term.argument], model.sense)) for term in model.piecewise_objective)
    if (terms := model.quadratic_objective) is not None:
        size += float(np.abs(terms.values) @ np.abs(x[terms.first] * x[terms.second]))
    weight = objective_weight(model if units is None else rescaled(model, units))
    if _NOISE < size * weight < 2.0**-_KEPT_BITS:
        return 2.0 ** -round(math.log2(size * weight))
    # Large terms may cancel. What is left may be noise, unless it was our own weight that made it so small.
    value = abs(model.objective_value(x)) * weight
    if not (1000 if weight >= 1 else 10) * _NOISE < value < 2.0**-_KEPT_BITS:
        return 1.0
    return 2.0 ** -round(math.log2(value) + 4)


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
    rows = switched_on(model)
    yield _matrix_terms(rows.matrix(n), rows.lb, rows.ub)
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
    yield _sum_terms(Linear.of(np.arange(n), _costs(model)), model.quadratic_objective)
    k, i, j = model.products.T
    yield np.tile(np.arange(len(k)), 2), np.append(k, i), np.append(0 * k - 1, j), np.ones(2 * len(k))
    for row in model.quadratic_rows:
        yield _sum_terms(row.linear, row.quadratic, row.lb, row.ub)
    for rule in model.indicators:
        yield _sum_terms(rule.linear, None, rule.lb, rule.ub)
    for part in model.general:
        if isinstance(part, Equivalence):
            yield _sum_terms(part.linear, None, part.lb, part.ub)
        elif isinstance(part, Piecewise):
            yield 0, np.array([part.result, part.argument]), -1, np.array([1, _steepness(part)])
        else:
            yield 0, np.append(part.arguments, part.result), -1, np.ones(len(part.arguments) + 1)
    for cone in model.cones:
        yield _cone_terms(cone)
    if model.exponential_cones or model.power_cones:
        yield _entry_terms(model)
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


def _cone_terms(cone: Cone) -> _Terms:
    rows, variables, _, values = _matrix_terms(cone.matrix, cone.constant)
    factors = _rotated(cone)
    if factors is None:
        return 0, variables, -1, values
    u, v = factors
    squares = Linear.of(variables[rows > 1], values[rows > 1] ** 2)
    first, second = (np.append(part, squares.indices) for part in np.meshgrid(u.indices, v.indices))
    return 0, first, second, np.append(np.outer(v.values, u.values), squares.values)


def _entry_terms(model: Model) -> _Terms:
    """The entries of exponential and power cones. Each may have a unit of its own, unless it is compared.

    Those that are compared are the two of an exponent, and those under a norm.
    """
    cones: list[ExponentialCone | PowerCone] = [*model.exponential_cones, *model.power_cones]
    entries = Rows.stack([Rows.of(cone.matrix) for cone in cones]).matrix(model.num_variables)
    rows, variables, _, values = _matrix_terms(entries, np.concatenate([cone.constant for cone in cones]))
    apart = [len(cone.weights) if isinstance(cone, PowerCone) else 1 for cone in cones]
    starts = np.concatenate([np.arange(len(cone.constant)) <= k for cone, k in zip(cones, apart)])
    return np.cumsum(starts)[rows], variables, -1, values


def _rotated(cone: Cone) -> tuple[Linear, Linear] | None:
    """The factors of a cone that reads ``u v >= |e[2:]|^2``, where u and v are ``e[0] +- e[1]``."""
    A, constant = cone.matrix, cone.constant
    if len(constant) < 3 or not 0 < A.indptr[1] == A.indptr[2] - A.indptr[1] <= 10:
        return None
    size = A.indptr[1]
    indices = np.append(A.indices[:size], -1)
    head, first = np.append(A.data[:size], constant[0]), np.append(A.data[size : 2 * size], constant[1])
    if (A.indices[:size] != A.indices[size : 2 * size]).any() or (np.abs(head) != np.abs(first)).any():
        return None
    u, v = Linear.of(indices, head + first), Linear.of(indices, head - first)
    return (u, v) if len(u.values) and len(v.values) else None


def _sum_terms(linear: Linear, quadratic: Quadratic | None, *constants: float) -> _Terms:
    quadratic = quadratic or Quadratic.of([], [], [])
    first = np.concatenate([quadratic.first, linear.indices, np.full(len(constants), -1)])
    second = np.append(quadratic.second, np.full(len(first) - len(quadratic.second), -1))
    return 0, first, second, np.concatenate([quadratic.values, linear.values, constants])


def _centring(values: Floats) -> float:
    return float(np.exp2(-np.log2(np.abs(values)).mean().round())) if len(values) else 1.0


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
        weight = _centring(values)
        old = replace(old, linear=linear(old.linear, weight), lb=weight * old.lb, ub=weight * old.ub)
        return replace(old, quadratic=quadratic(old.quadratic, weight)) if curved else old

    def general(old: Any) -> Any:
        if isinstance(old, Equivalence):
            return replace(old, linear=linear(old.linear))
        height = units[old.result] if old.result >= 0 else 1.0
        if isinstance(old, General):
            return replace(old, constant=old.constant and old.constant / height)
        width = units[old.argument]
        slopes = old.slopes and tuple(slope * width / height for slope in old.slopes)
        return replace(old, xs=old.xs / width, ys=old.ys / height, slopes=slopes)

    def cone(old: Cone) -> Cone:
        matrix = sp.csr_array(old.matrix @ sp.diags(units[: old.matrix.shape[1]]))
        matrix.sort_indices()
        new = replace(old, matrix=matrix, constant=old.constant.copy())
        if (factors := _rotated(new)) is not None:
            # Only their product matters, and the cone is best conditioned when they are alike.
            u, v = factors
            boost = np.exp2(np.log2(np.abs(v.values).max() / np.abs(u.values).max()) // 2)
            head = np.append(matrix.indices[: matrix.indptr[1]], -1)
            change = np.where(np.isin(head, u.indices), boost, 1 / boost)
            matrix.data[: matrix.indptr[2]] *= np.tile(change[:-1], 2)
            new.constant[:2] *= change[-1]
        weight = _centring(matrix.data[matrix.data != 0])
        return replace(new, matrix=weight * matrix, constant=weight * new.constant)

    def entries(old: Any) -> Any:
        matrix = old.matrix.copy()
        matrix.data = matrix.data * units[matrix.indices]
        weight = _centring(matrix.data[matrix.data != 0])
        matrix.data *= weight
        return replace(old, matrix=matrix, constant=weight * old.constant)

    rows = Rows.of(source.A, source.row_lb, source.row_ub).in_units(units)
    # A row is centred on its continuous terms if it has any, for those are what a tolerance lets slip.
    loose = ~source.integer[rows.indices]
    counted = loose | np.repeat(rows.reduce(np.add, loose.astype(float)) == 0, rows.lengths)
    bits, count = (rows.reduce(np.add, part * counted) for part in (np.log2(np.abs(rows.values)), 1.0))
    rows = rows.scaled(np.exp2(-(bits / np.maximum(count, 1)).round()))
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
    model.general = list(map(general, source.general))
    model.piecewise_objective = list(map(general, source.piecewise_objective))
    model.factors = list(map(factor, source.factors))
    padded = np.append(units, 1.0)
    model.psd_blocks = [
        replace(block, values=block.values * padded[block.variables]) for block in source.psd_blocks
    ]
    model.cones = list(map(cone, source.cones))
    model.exponential_cones = list(map(entries, source.exponential_cones))
    model.power_cones = list(map(entries, source.power_cones))
    if (follower := source.follower) is not None:
        model.follower = replace(
            follower, c=follower.c * units[follower.variables], quadratic=quadratic(follower.quadratic)
        )
    return model
