"""Odd-cycle cuts for a MILP with sparse products of binaries: a trial at the root, and then the tree."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ..callbacks import Cuts, Node
from ..errors import LicenceError
from ..extend import Extension, Floats, Ints, Rows
from ._relaxation import Budget, Relaxation
from ._root import Root
from ._search import Backoff
from ._separation import Separator

#: Cycles are tried on at least so many products, if a factor is in at most so many on average.
_LEAST_PRODUCTS, _MOST_DEGREE = 150, 12
#: They stay if so many rounds close this part of the gap.
_TRIAL_ROUNDS, _PAYING = 3, 0.25
_ROUNDS = 30


class Cycles(Extension):
    """The root's cuts reach the solver as cuts, not as rows, which would count against a licence."""

    def __init__(self, root: Root, products: Ints) -> None:
        self._context, self._lifting, self._products = root.context, root.lifting, products
        self._separator = Separator(root.lifting, cycles=products)
        self._known, self._searches = Rows.empty(), Backoff(1, 50)

    @classmethod
    def of(cls, root: Root) -> Cycles | None:
        """The handler, if the model is of that kind."""
        lifting = root.lifting
        if not (root.options.odd_cycles and len(lifting.products) >= _LEAST_PRODUCTS and root.is_milp):
            return None
        products = lifting.products[lifting.binary[lifting.products[:, 1:]].all(axis=1)]
        factors = len(np.unique(products[:, 1:]))
        sparse = max(_LEAST_PRODUCTS, factors) <= len(products) <= _MOST_DEGREE * factors / 2
        return cls(root, products) if sparse else None

    def pay(self, work: float) -> bool:
        """Whether the cuts raise the root's bound much. If so, they go on within the `work`."""
        budget = Budget(work)
        relaxation = Relaxation(self._context, self._lifting, self._separator, budget)
        try:
            return self._try(relaxation, budget)
        except LicenceError:  # the model may fit without them
            return False
        finally:
            relaxation.lp.close()

    def _try(self, relaxation: Relaxation, budget: Budget) -> bool:
        context, lifting = self._context, self._lifting
        plain, _ = relaxation.strengthen(lifting.lb, lifting.ub, 0)
        context.raise_bound(plain)
        if not -math.inf < plain < context.cutoff:
            return False
        value, _ = relaxation.strengthen(lifting.lb, lifting.ub, _TRIAL_ROUNDS)
        context.raise_bound(value)
        gap = abs(plain) if context.best is None else context.incumbent - plain
        if value - plain <= _PAYING * gap:
            return False
        # A solver prunes more if it knows that the objective takes whole steps.
        lifting.integer[self._products[:, 0]] = True
        step = _common_step(lifting.c[lifting.c != 0]) if lifting.integer[lifting.c != 0].all() else 0.0
        if value < context.cutoff and context.incumbent - value >= step and not budget.spent:
            value = max(value, relaxation.strengthen(lifting.lb, lifting.ub, _ROUNDS)[0])
        if step and math.isfinite(value):
            value = max(value, lifting.offset + step * math.ceil((value - lifting.offset) / step - 1e-3))
        context.raise_bound(value)
        self._known = relaxation.cuts
        self._known.kind = "odd cycle"
        return True

    def user_cuts(self, node: Node) -> Cuts:
        if self._known.violation(node.x).max(initial=0) > 0.05:
            return self._known
        if not self._searches.due():
            return None
        found = self._separator.strong_cuts(node.x, self._lifting.lb, self._lifting.ub, local=False)
        self._searches.record(paid=bool(found))
        return found


def _common_step(values: Floats) -> float:
    """A number of which all values are whole multiples; 0 if there is no large one."""
    unit = float(np.abs(values).min(initial=np.inf))
    ratios, parts = np.unique(np.abs(values)) / unit, 1
    for ratio in ratios.tolist():
        parts = math.lcm(parts, Fraction(ratio).limit_denominator(1000).denominator)
        if parts > 1000 or abs(ratio * parts - round(ratio * parts)) > 1e-9:
            return 0.0
    return unit / parts if len(values) else 0.0
