"""Points of an instance that owe nothing to the library: by enumeration, or by SciPy's HiGHS."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def points(instance):
    """An optimal point, then another feasible one; none if the instance is infeasible."""
    found = instance.points or _by_highs(instance)
    for x in found:
        assert not instance.flaw(x), f"the reference is not feasible: {instance.flaw(x)}"
    return found


def _by_highs(instance):
    upper = [*instance.side_rows, *(switch.row(switch.tight) for switch in instance.switches)]
    best = _solve(instance, upper, instance.c, gap=0)
    if best is None:
        return []
    other_costs = instance.c * np.random.default_rng(0).uniform(0.5, 1.5, instance.size)
    return [best, _solve(instance, upper, other_costs, gap=0.5)]


def _solve(instance, upper, c, gap):
    """Solve again and again, adding the oracle's violated rows to `upper`."""
    while True:
        A, lb, ub = map(np.array, zip(*instance.rows, *((a, -np.inf, ub) for a, ub in upper)))
        answer = milp(
            c,
            constraints=LinearConstraint(A, lb, ub),
            integrality=instance.integer,
            bounds=Bounds(instance.lb, instance.ub),
            options={"mip_rel_gap": gap, "presolve": False},
        )
        if answer.status == 2:
            return None
        assert answer.success, answer.message
        x = np.where(instance.integer, answer.x.round(), answer.x)
        violated = [(a, ub) for a, ub in (instance.oracle(x) if instance.oracle else ()) if a @ x > ub + 1e-6]
        if not violated:
            return x
        upper += violated
