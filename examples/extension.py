"""A new kind of constraint, all-different, with its own preparation, cuts and branching.

Run ``python examples/extension.py --backend scip``. docs/extending.md goes through it.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

import mipcallbacks as mc
from mipcallbacks.extend import Context, Extension, Floats, LpStatus, Rows


class AllDifferent(Extension):
    """No two of these bounded integer variables, given by position, take the same value.

    If all lie between `low` and `high`, any k of them sum to at least ``low + ... + (low + k - 1)`` and at
    most ``high + ... + (high - k + 1)``. Those are the cuts; branching does the rest.
    """

    def __init__(self, variables: Sequence[int]) -> None:
        self.variables = np.array(variables, dtype=int)

    def prepare(self, context: Context) -> None:
        plan, own = context.plan, self.variables
        model = plan.model
        if not (model.integer[own].all() and np.isfinite([model.lb[own], model.ub[own]]).all()):
            raise mc.ModelError("all-different needs integer variables with finite bounds")
        low, high, steps = np.ceil(model.lb[own].min()), np.floor(model.ub[own].max()), np.arange(len(own))
        if high - low + 1 < len(own):
            context.raise_bound(np.inf)  # fewer values than variables
            return
        self.least, self.most = np.cumsum(low + steps), np.cumsum(high - steps)
        plan.add_rows(Rows.gather(own, np.ones((1, len(own))), self.least[-1], self.most[-1]))
        self.round_relaxation(context)

    def round_relaxation(self, context: Context) -> None:
        """Solve the LP, move our variables to the nearest distinct values, and let it choose the others."""
        model, own = context.plan.model, self.variables
        lp = context.lp(model.c, context.plan.rows(), model.lb, model.ub)
        if lp.solve() is LpStatus.OPTIMAL:
            x, lb, ub = lp.x[own], model.lb.copy(), model.ub.copy()
            values = np.unique(np.round(x)[:, None] + np.arange(-len(own), len(own) + 1))
            outside = (values < lb[own, None]) | (values > ub[own, None])
            _, chosen = linear_sum_assignment((values - x[:, None]) ** 2 + 1e9 * outside)
            lb[own] = ub[own] = values[chosen]
            lp.set_bounds(lb, ub)
            if lp.solve() is LpStatus.OPTIMAL:
                context.offer(lp.x)  # it is checked against everything that the LP does not know
        lp.close()

    def user_cuts(self, node: mc.Node) -> Iterator[Rows]:
        """Of the sets of k variables, the k smallest and the k largest violate their limit most."""
        rising = self.variables[np.argsort(node.x[self.variables])]
        first_k = np.tri(len(rising))
        yield Rows.gather(rising, first_k, lb=self.least, kind="all-different")
        yield Rows.gather(rising[::-1], first_k, ub=self.most, kind="all-different")

    def clash(self, x: Floats) -> list[int] | None:
        """The two closest variables, if they are less than a half apart."""
        rising = self.variables[np.argsort(x[self.variables])]
        gaps = np.diff(x[rising])
        return rising[gaps.argmin() :][:2].tolist() if (gaps < 0.5).any() else None

    def feasible(self, node: mc.Node) -> bool:
        return self.clash(node.x) is None

    def branch(self, node: mc.Node) -> list[mc.Child] | None:
        """One of a clashing pair is the larger."""
        pair = self.clash(node.x)
        if pair is None:
            return None
        return [mc.Child(cuts=mc.Cut(pair, [sign, -sign], lb=1)) for sign in (1, -1)]


def schedule() -> mc.Model:
    """Five jobs want early slots. Jobs 0 and 1 also pay their product, and a PSD block ties 2 to 3."""
    model = mc.Model([5, 4, 3, 2, 1], lb=1, ub=6, integer=True)
    (product,) = model.add_variables(1, c=1)
    model.add_product(product, 0, 1)
    model.add_psd([[0, 4], [4, 0]], {2: [[1, 0], [0, 0]], 3: [[0, 0], [0, 1]]})  # x2 * x3 >= 16
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    result = mc.solve(schedule(), parser.parse_args().backend, handlers=[AllDifferent(range(5))])
    print(result)
    print("slots:", result[range(5)])
