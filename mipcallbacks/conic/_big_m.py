"""Tightens the rows that binary variables switch. Outer approximation is only as fast as its MILP.

Take alternatives z of which exactly one is chosen: a binary and its complement, or the members of a row
``sum(z) = 1``. A row ``a'x <= b + M (1 - z[k])`` becomes ``a'x <= sum(h * z)``, where ``h[k]`` is the
greatest ``a'x`` under alternative k. That comes from a small LP of the rows nearby.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..extend import Box, Context, Floats, LpStatus, Propagator, Rows
from ._entries import Entry, entries_of, matrix_of

#: The most alternatives of a choice, variables of its LP, and LP solves in all.
_ALTERNATIVES, _VARIABLES, _SOLVES = 8, 16, 10_000


class _Row(NamedTuple):
    number: int
    loose: Entry
    binaries: Entry
    lb: float
    ub: float


def tighten_switched_rows(context: Context, tangents: Rows) -> None:
    """Rewrite the plan's rows in place. `tangents` are further valid rows."""
    model = context.plan.model
    n, everything = model.num_variables, Rows.stack([context.plan.rows(), tangents]).merged()
    binary = model.integer & (model.lb == 0) & (model.ub == 1)
    switches = everything.reduce(np.add, binary[everything.indices] * 1.0)
    loose, own = everything.lengths - switches, np.arange(len(everything)) < model.num_rows
    one_sided = np.isinf(everything.lb) != np.isinf(everything.ub)
    switched = own & one_sided & (switches == 1) & (loose >= 1) & (loose <= _VARIABLES // 2)
    if not (switched & (loose > 1)).any():
        return
    propagator = Propagator(everything, np.zeros(n), model.products[:0], model.integer)
    box = propagator.tighten(model.lb, model.ub, rounds=30)
    if box is None:
        return
    entries = entries_of(everything.matrix(n), np.zeros(len(everything)))
    is_binary, nearby, choices = binary.tolist(), defaultdict(list), {}
    targets: dict[tuple[int, ...], list[_Row]] = defaultdict(list)
    for r in np.flatnonzero((loose == 0) & (switches > 1) & (switches <= _ALTERNATIVES)).tolist():
        if {everything.lb[r], everything.ub[r]} == set(entries[r].values()) and everything.lb[
            r
        ] == everything.ub[r]:
            choices.update(dict.fromkeys(entries[r], tuple(sorted(entries[r]))))
    for r in np.flatnonzero((loose >= 1) & (loose <= _VARIABLES) & (switches <= _ALTERNATIVES)).tolist():
        parts = ({j: v for j, v in entries[r].items() if is_binary[j] == side} for side in (False, True))
        row = _Row(r, next(parts), next(parts), float(everything.lb[r]), float(everything.ub[r]))
        for j in row.loose:
            nearby[j].append(row)
        if switched[r]:
            (j,) = row.binaries
            targets[choices.get(j, (j,))].append(row)

    solves, changed = 0, 0
    for choice, rows in targets.items():
        if solves < _SOLVES and any(len(row.loose) > 1 for row in rows):
            context.remaining()
            solves += max(len(choice), 2) * len(rows)
            for row, levels in zip(rows, _levels(context, choice, rows, nearby, box)):
                if levels is not None:
                    _rewrite(row, choice, levels, entries, model.row_lb, model.row_ub)
                    changed += 1
    if changed:
        context.counts["tightened rows"] += changed
        model.A = matrix_of(entries[: model.num_rows], n)[0].sorted_indices()


def _levels(
    context: Context, choice: tuple[int, ...], rows: list[_Row], nearby: dict[int, list[_Row]], box: Box
) -> list[Floats | None]:
    """For each row, the limits of its loose part under the alternatives, if they beat the row's own."""
    variables = dict.fromkeys(j for row in rows for j in row.loose)
    if len(variables) > _VARIABLES:
        return [None] * len(rows)
    for j in (queue := list(variables)):  # with those that are only other names for them
        for row in nearby[j]:
            if row.lb == row.ub and len(row.loose) == 2 and not row.binaries and len(queue) < _VARIABLES:
                queue += [i for i in row.loose if i not in queue]
    place = {j: k for k, j in enumerate([*queue, *choice])}
    local = {
        row.number: row
        for j in queue
        for row in nearby[j]
        if all(i in place for i in (*row.loose, *row.binaries))
    }
    A = np.zeros((len(local), len(place)))
    for line, row in zip(A, local.values()):
        for j, value in (*row.loose.items(), *row.binaries.items()):
            line[place[j]] = value
    k, at = len(queue), dict(zip(local, A))
    states = np.eye(len(choice)) if len(choice) > 1 else np.array([[1.0], [0.0]])
    signs = np.array([1.0 if row.ub < math.inf else -1.0 for row in rows])
    lines = np.array([at[row.number] for row in rows]) * signs[:, None]
    stated = (
        np.array([row.ub if row.ub < math.inf else -row.lb for row in rows])[:, None]
        - lines[:, k:] @ states.T
    )
    directions, which = np.unique(lines[:, :k], axis=0, return_inverse=True)
    found = np.full((len(directions), len(states)), math.inf)
    limits = np.array([(row.lb, row.ub) for row in local.values()]).T
    lb, ub = (bound[list(place)] for bound in box)
    lp = context.lp(np.zeros(len(place)), Rows.of(A, *limits).conditioned(), lb, ub)
    for s, state in enumerate(states):
        lb[k:] = ub[k:] = state
        lp.set_bounds(lb, ub)
        for d, direction in enumerate(directions):
            size = np.abs(direction).max()
            lp.set_objective(np.append(-direction / size, np.zeros(len(choice))))
            if lp.solve(primal=True) is LpStatus.OPTIMAL:
                found[d, s] = size * _proven(lp.c, lp.rows, lp.duals(), lb, ub)
    lp.close()
    levels = np.minimum(found[which.ravel()], stated)
    gains = (stated - levels).max(axis=1) > 0.05 * np.ptp(stated, axis=1)
    return [sign * own if gain else None for sign, own, gain in zip(signs, levels, gains)]


def _proven(c: Floats, rows: Rows, duals: Floats, lb: Floats, ub: Floats) -> float:
    """The upper bound on ``-c'x`` that some multipliers prove, whatever the LP's tolerances."""
    sides = np.where(duals > 0, rows.lb, rows.ub)
    y = np.where(np.isfinite(sides), duals, 0.0)
    costs = c - np.bincount(rows.indices, rows.values * np.repeat(y, rows.lengths), len(c))
    used = np.abs(costs) > 1e-13
    terms = np.append(y[y != 0] * sides[y != 0], costs[used] * np.where(costs > 0, lb, ub)[used])
    bound = -float(terms.sum())
    return 0.0 if abs(bound) < 1e-12 * np.abs(terms).sum() < math.inf else bound


def _rewrite(
    row: _Row, choice: tuple[int, ...], levels: Floats, entries: list[Entry], lb: Floats, ub: Floats
) -> None:
    """One level is the row's limit, and the alternatives carry the differences from it."""
    limit = levels[-1] if len(choice) == 1 else levels[np.abs(levels).argmin()]
    noise = 1e-9 * max(map(abs, row.loose.values())) + 1e-13 * abs(limit)
    entries[row.number] = row.loose | {j: limit - h for j, h in zip(choice, levels) if abs(limit - h) > noise}
    (ub if row.ub < math.inf else lb)[row.number] = limit
