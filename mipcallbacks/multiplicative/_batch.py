"""The dual simplex method on many small LPs at once, which share their rows and differ in box and cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..extend import Floats

_FEASIBLE, _PIVOT = 1e-9, 1e-9
#: Pivots allowed for each variable.
_PIVOTS = 10


def minimise(W: Floats, c: Floats, lb: Floats, ub: Floats, enough: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row k: the least ``c[k] @ y`` over ``W y >= 1`` and ``lb[k] <= y <= ub[k]``, with c, lb > 0.

    An LP is left once its value reaches ``enough[k]``. Returns the last points, and the rows of W summed by
    their multipliers, as ``weights[k] @ y >= levels[k]``. Those hold whatever rounding does to the pivots.
    """
    (count, p), cuts = c.shape, len(W)
    normals = np.vstack([W, np.eye(p), -np.eye(p)])
    points, weights, levels = lb.copy(), np.zeros((count, p)), np.zeros(count)
    # A vertex has p tight constraints, a multiplier for each, and the edge along which each comes loose.
    open_, y, tight = np.arange(count), lb.copy(), np.tile(cuts + np.arange(p), (count, 1))
    multipliers, edges = c * lb, np.eye(p) * lb[:, None, :]
    for turn in range(_PIVOTS * p + 1):
        each = np.arange(len(y))
        slack = np.concatenate([y @ W.T, y / lb, 2 - y / ub], axis=1)
        entering = slack.argmin(axis=1)
        shortfall = 1 - slack[each, entering]
        normal = normals.take(entering, axis=0)
        normal = np.where((entering < cuts)[:, None], normal, normal / np.where(normal > 0, lb, ub))
        rates = np.einsum("ijk,ik->ij", edges, normal)
        usable = rates > _PIVOT * np.abs(rates).max(axis=1, keepdims=True)
        ratios = np.divide(multipliers, rates, out=np.full_like(rates, np.inf), where=usable)
        leaving = ratios.argmin(axis=1)
        step, missing = ratios[each, leaving], enough - np.einsum("ij,ij->i", c, y)
        # A step that reaches `enough` is the last one. If no constraint can leave, the LP is infeasible.
        reach = np.where(
            shortfall > _FEASIBLE, (np.maximum(missing, 0) + 1e-6) / np.maximum(shortfall, _FEASIBLE), 0
        )
        done = (step >= reach) | (turn == _PIVOTS * p)
        step = np.minimum(step, reach)
        multipliers = np.maximum(multipliers - step[:, None] * rates, 0)
        if done.any():
            which = np.column_stack([tight[done], entering[done]])
            amounts = np.column_stack([multipliers[done], step[done]]) * (which < cuts)
            weights[open_[done]] = np.matmul(amounts[:, None, :], normals.take(which, axis=0))[:, 0]
            points[open_[done]], levels[open_[done]] = y[done], amounts.sum(axis=1)
            rest = np.flatnonzero(~done)
            if not len(rest):
                break
            state: tuple[Any, ...] = open_, y, tight, multipliers, edges, c, lb, ub, enough
            open_, y, tight, multipliers, edges, c, lb, ub, enough = (a.take(rest, axis=0) for a in state)
            pivot: tuple[Any, ...] = entering, leaving, step, shortfall, rates
            entering, leaving, step, shortfall, rates = (a.take(rest, axis=0) for a in pivot)
            each = each[: len(rest)]
        edge = edges[each, leaving] / rates[each, leaving, None]
        y += shortfall[:, None] * edge
        edges -= np.einsum("ij,ik->ijk", rates, edge)
        edges[each, leaving], multipliers[each, leaving], tight[each, leaving] = edge, step, entering
    return points, weights, levels
