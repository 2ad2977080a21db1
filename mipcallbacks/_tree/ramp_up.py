"""Ramp-up: splits a model into boxes, for a vendor's tree that cannot give its own nodes away."""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from .._data.rows import Rows
from .._rules.intake import Branch
from .._rules.referee import Referee
from ..extend._lp import LpStatus
from .pseudocosts import Pseudocosts


def boxes(referee: Referee, count: int) -> list[Branch]:
    """Up to `count` disjoint boxes that hold all of the plan's points, by branching on its integers.

    The linear relaxation guides the choice. No handler is asked, and no bound is claimed.
    """
    run, model = referee.run, referee.run.plan.model
    rows = Rows.stack([run.plan.rows(), *referee.remembered()]).conditioned()
    lp = run.lp(model.c, rows, model.lb, model.ub)
    costs, order = Pseudocosts(model.num_variables, run.plan.tuning.priorities), itertools.count()
    heap, final = [(0, -math.inf, next(order), Branch({}, {}))], list[Branch]()
    while heap and len(heap) + len(final) < count:
        depth, _, _, box = heapq.heappop(heap)
        lb, ub = model.lb.copy(), model.ub.copy()
        lb[list(box.lb)], ub[list(box.ub)] = list(box.lb.values()), list(box.ub.values())
        movable = model.integer & (lb + 1 <= ub)
        lp.set_bounds(lb, ub)
        if lp.solve() is not LpStatus.OPTIMAL or not movable.any():
            final.append(box)
            continue
        x, value = lp.x, lp.objective
        candidates = np.flatnonzero(movable & (np.abs(x - np.rint(x)) > 1e-6))
        if not len(candidates):
            candidates = np.array([np.where(movable, np.abs(model.c), -1).argmax()])
            x = np.minimum(np.rint(x) + 0.5, ub - 0.5)
        for child, _ in costs.split(x, candidates, lp):
            heapq.heappush(
                heap, (depth + 1, value, next(order), Branch(box.lb | child.lb, box.ub | child.ub))
            )
    lp.close()
    return [box for *_, box in sorted(heap, key=lambda entry: entry[1:3])] + final
