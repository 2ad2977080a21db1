"""Objectives that improve without end although no ray does, as that of ``max log(x)``.

Tangents grow flat there, until the LP takes a distant point for its optimum. So this is settled beforehand.
"""

from __future__ import annotations

import math

import numpy as np

from ..extend import Bools, Context, Floats, LpStatus, Outcome, Propagator, Rows
from ..result import Status

WHY = "the objective improves without end, though ever more slowly, so no ray shows it"


def settle_endless(context: Context) -> Outcome | None:
    """The outcome of a model of rows and cones alone, if its objective is of that kind.

    A direction that costs nothing may raise the first entry of an exponential cone, or a base of a power
    cone, and keep every cone. Far enough along it, such a cone allows anything, so it can be left out.
    """
    model = context.plan.model
    cones = [(cone, 2) for cone in model.exponential_cones]
    others = [(cone, len(cone.weights)) for cone in model.power_cones] + [(cone, 1) for cone in model.cones]
    entries = Rows.stack([Rows.of(cone.matrix) for cone, _ in (*cones, *others)])
    lengths = np.array([len(cone.constant) for cone, _ in (*cones, *others)])
    owner = np.repeat(np.arange(len(lengths)), lengths)
    place, exponential = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner], owner < len(cones)
    signed = place < np.array([k for _, k in (*cones, *others)])[owner]
    bases = signed & ~(exponential & (place == 1))
    entries = entries.scaled(1 / np.where(entries.lengths > 0, entries.largest(), 1))
    entries.lb, entries.ub = np.where(exponential & ~signed, -math.inf, 0), np.where(bases, math.inf, 0)

    rising = _rising(context, entries, bases)
    freed = np.isin(owner, owner[rising])
    if not freed.any():
        return None
    entries.lb[freed & ~signed], entries.ub[freed] = -math.inf, math.inf
    lp = context.lp(model.c, Rows.stack([context.plan.rows().conditioned(), entries]), model.lb, model.ub)
    ray = lp.ray()
    lp.close()
    if ray is None or model.c @ ray > -1e-9 * np.abs(model.c) @ np.abs(ray):
        return None
    flat = model.copy()
    flat.c = np.zeros_like(model.c)
    found = context.solve_auxiliary(flat)
    if found.x is None:
        return Outcome(found.status, math.inf if found.status is Status.INFEASIBLE else -math.inf)
    values = np.concatenate(
        [cone.matrix @ found.x[: cone.matrix.shape[1]] + cone.constant for cone, _ in (*cones, *others)]
    )
    if (values[freed & signed & ~rising] > 1e-6).all():
        return Outcome(Status.UNBOUNDED, -math.inf, found.x, None, WHY)
    return None


def _rising(context: Context, entries: Rows, candidates: Bools) -> Bools:
    """The `candidates` that grow in some direction which costs nothing and keeps `entries` within limits."""
    model, rows = context.plan.model, context.plan.rows().conditioned()
    box = Propagator(rows, np.zeros_like(model.c), model.products, model.integer).tighten(model.lb, model.ub)
    if box is None or not model.c.any():
        return np.zeros_like(candidates)
    open_ = np.isinf(np.where(entries.values > 0, box[1][entries.indices], box[0][entries.indices]))
    candidates = candidates & (entries.reduce(np.add, open_ * 1.0) > 0)
    n, count = model.num_variables, int(candidates.sum())
    if not count:
        return candidates
    rows.lb, rows.ub = _recession(rows.lb), _recession(rows.ub)
    # Each candidate's rate is at least a new variable within [0, 1], and their sum is maximised.
    rates = entries.select(candidates).matrix(n + count) - Rows.gather(
        n + np.arange(count)[:, None], np.ones((count, 1))
    ).matrix(n + count)
    lp = context.lp(
        np.append(np.zeros(n), -np.ones(count)),
        Rows.stack(
            [
                rows,
                entries.select(~candidates & (entries.lengths > 0)),
                Rows.of(rates, 0),
                Rows.of(model.c, ub=0).conditioned(),
            ]
        ),
        np.append(_recession(model.lb), np.zeros(count)),
        np.append(_recession(model.ub), np.ones(count)),
    )
    rising = np.zeros_like(candidates)
    if lp.solve() is LpStatus.OPTIMAL:
        rising[candidates] = lp.x[n:] > 0.5
    lp.close()
    return rising


def _recession(limits: Floats) -> Floats:
    return np.where(np.isfinite(limits), 0.0, limits)
