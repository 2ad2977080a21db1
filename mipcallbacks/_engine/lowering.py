"""The first step from a user's model to a plan: rewritings that need no handler."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats, Ints
from ..extend._plan import Plan
from ..model import Model
from ..parts import PsdBlock
from .general import lower_general

#: Beyond this, a bound is too large to be a row's coefficient: it would leak through the integer tolerance.
_LARGEST_SWITCHED_BOUND = 1e4


def lowered(original: Model, weight: float, *, exact: bool = True) -> Plan:
    """A plan that minimises `weight` times the objective.

    It has no semi-continuity, rank condition or general constraint. For `exact`, see `_rules.slack`.
    """
    model = original.copy()
    model.names = model.row_names = model.start = None
    model.sense, model.c, model.offset = "min", weight * model.c, weight * model.offset
    if (terms := model.quadratic_objective) is not None:
        model.quadratic_objective = dataclasses.replace(terms, values=weight * terms.values)
    plan = Plan(model)
    if model.semicontinuous.any():
        _switch(plan)
    paired = model.complementarities.ravel()
    model.lb[paired] = np.maximum(model.lb[paired], 0)
    integer = model.integer
    model.lb[integer], model.ub[integer] = (
        np.ceil(model.lb[integer] - 1e-9),
        np.floor(model.ub[integer] + 1e-9),
    )
    model.lb += 0.0  # no negative zeros
    for k, block in enumerate(model.psd_blocks):
        if block.rank_one:
            model.psd_blocks[k] = dataclasses.replace(block, rank_one=False)
            if block.size > 1:
                _factorise(plan, block)
    if model.general or model.piecewise_objective:
        lower_general(plan, weight, exact)
    return plan


def _switch(plan: Plan) -> None:
    """Give each semi-continuous variable a binary that is 0 where the variable must be."""
    model = plan.model
    chosen = np.flatnonzero(model.semicontinuous & ((model.lb > 0) | (model.ub < 0)))
    model.semicontinuous[:] = False
    lower, upper = model.lb[chosen], model.ub[chosen]
    model.lb[chosen], model.ub[chosen] = np.minimum(lower, 0), np.maximum(upper, 0)
    near = np.minimum(np.abs(lower), np.abs(upper))
    switches = plan.add_variables(
        len(chosen),
        lambda x: (np.abs(x[chosen]) > near / 2).astype(float),
        ub=np.where(lower <= upper, 1.0, 0.0),
        integer=True,
    )
    shape = (len(chosen), model.num_variables)
    for limits, lb, ub in ((lower, 0, math.inf), (upper, -math.inf, 0)):
        small = (np.abs(limits) <= _LARGEST_SWITCHED_BOUND) | (np.abs(limits) == near)
        rows = np.flatnonzero(small)
        entries = np.append(np.ones(len(rows)), -limits[rows])
        A = sp.csr_array((entries, (np.tile(rows, 2), np.append(chosen[rows], switches[rows]))), shape=shape)
        model.add_rows(A[rows], lb, ub)
        for j, switch in zip(chosen[~small].tolist(), switches[~small].tolist()):
            model.add_indicator(switch, {j: 1.0}, lb, ub, value=0)


def _factorise(plan: Plan, block: PsdBlock) -> None:
    """Require ``F(x) = v v'`` entry by entry, with the sign of v fixed by its first entry."""
    model, size = plan.model, block.size
    rows, columns = np.tril_indices(size)
    place = block.rows * (block.rows + 1) // 2 + block.columns
    varying = block.variables >= 0
    shape = (len(rows), model.num_variables)
    F = sp.csr_array((block.values[varying], (place[varying], block.variables[varying])), shape=shape)
    constant = np.bincount(place[~varying], block.values[~varying], len(rows))
    entries = plan.add_variables(
        len(rows), lambda x: F @ x[: shape[1]] + constant, lb=np.where(rows == columns, 0, -math.inf)
    )
    model.add_rows(sp.hstack([-F, sp.identity(len(rows))]), constant, constant)
    factor = plan.add_variables(
        size, partial(_root, entries, size), lb=np.append(0, np.full(size - 1, -math.inf))
    )
    model.add_product(entries, factor[rows], factor[columns])


def _root(entries: Ints, size: int, x: Floats) -> Floats:
    if np.isnan(x[entries]).any():
        return np.full(size, np.nan)
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = x[entries]
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, -1] * math.copysign(math.sqrt(max(values[-1], 0)), vectors[0, -1])  # type: ignore[no-any-return]
