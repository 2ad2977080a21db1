"""Bounds that the cones give, and the rows alone do not."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..extend import Context, Floats, Ints, LpStatus, Rows
from ._continuous import Continuous

#: Bounds are sought until so many more have failed to halve than have halved, and for this much work.
_PATIENCE, _WORK = 2, 20_000_000


def floor_logarithms(context: Context) -> None:
    """Bound t from below in ``t <= log(e)``, if nothing else holds t down: it may as well be ``log(e)``.

    Modelling languages leave such a t free, which keeps the rows that hold it from being tightened. It
    removes feasible points, so the context must be alone.
    """
    model, rows = context.plan.model, context.plan.rows()
    n, cones = model.num_variables, model.exponential_cones
    every: list[Any] = [*cones, *model.power_cones, *model.cones]
    uses = np.bincount(np.concatenate([cone.matrix.indices for cone in every]), minlength=n)
    lower, upper = (np.repeat(np.isfinite(side), rows.lengths) for side in (rows.lb, rows.ub))
    held = {}
    for sign in (1, -1):  # what objects to a step in this direction
        blocked = np.where(sign * rows.values > 0, upper, lower)
        held[sign] = (np.bincount(rows.indices[blocked], minlength=n) > 0) | (sign * model.c > 0)
    for cone in cones:
        A, b = cone.matrix, cone.constant
        first, second, third = A.indptr[1:]
        if second > first or third != second + 1 or b[1] <= 0:
            continue
        j, a, terms, variables = A.indices[second], A.data[second], A.data[:first], A.indices[:first]
        if not a or not terms.all() or uses[j] > 1 or model.integer[j] or held[1 if a > 0 else -1][j]:
            continue
        least = terms @ np.where(terms > 0, model.lb[variables], model.ub[variables]) + b[0]
        if least > 0:
            level = np.clip((b[1] * math.log(least / b[1]) - b[2]) / a, model.lb[j], model.ub[j])
            (model.lb if a > 0 else model.ub)[j] = level


def bound_switched(context: Context, continuous: Continuous, tangents: Rows, root: Floats) -> None:
    """Shrink the M of ``x <= M z`` to what the cones allow, if the root's optimum uses little of any M.

    A continuous solve finds the tangents that bound x, and the LP proves the bound.
    """
    model, rows = context.plan.model, context.plan.rows()
    binary = model.integer & (model.lb == 0) & (model.ub == 1)
    pairs = np.flatnonzero((rows.lengths == 2) & (np.isinf(rows.lb) != np.isinf(rows.ub)))
    places: Ints = rows.indptr[pairs, None] + np.arange(2)
    places = np.where(binary[rows.indices[places[:, :1]]], places[:, ::-1], places)
    signs = np.where(rows.ub[pairs] < math.inf, 1.0, -1.0)
    (x, z), (a, m) = rows.indices[places].T, rows.values[places].T * signs
    limit = np.where(signs > 0, rows.ub[pairs], -rows.lb[pairs])
    closed, reach = limit - np.maximum(m, 0), np.abs(m)  # a x <= closed, or closed + reach
    chosen = np.flatnonzero(~model.integer[x] & binary[z])
    if not len(chosen) or ((a * root[x] - closed) / reach)[chosen].max() > 0.5:
        return
    lp = context.lp(
        np.zeros_like(model.c),
        Rows.stack([rows, tangents, continuous.diagonals()]).conditioned(),
        model.lb,
        model.ub,
    )
    balance, shrunk, started = _PATIENCE, 0, continuous.work
    for k in chosen.tolist():
        if not balance or continuous.work - started > _WORK:
            break
        c = np.zeros_like(model.c)
        c[x[k]] = -np.sign(a[k])
        before = len(lp.rows)
        lp.add_rows(continuous.solve(model.lb, model.ub, c=c).cuts)
        lp.set_objective(c)
        needed = math.inf
        if lp.solve() is LpStatus.OPTIMAL:
            needed = max(1.001 * (-abs(a[k]) * lp.objective - closed[k]), 0) + 1e-4 * min(reach[k], abs(a[k]))
        lp.delete_rows(np.arange(before, len(lp.rows)))
        balance += 1 if needed < reach[k] / 2 else -1
        if needed < reach[k]:
            shrunk += 1
            model.A.data[places[k, 1]] = signs[k] * np.sign(m[k]) * needed
            side = model.row_ub if signs[k] > 0 else model.row_lb
            side[pairs[k]] = signs[k] * (closed[k] + needed * (m[k] > 0))
    lp.close()
    context.counts["tightened rows"] += shrunk
