"""The reformulation: linear rows over the model's variables and new ones, tied together by products."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..extend import Bools, Floats, Ints, Plan, Rows
from ..model import Model

#: The sides of ``z == x y``: BELOW keeps z from lying below the product, ABOVE from lying above it.
BELOW, ABOVE = 1, 2
BOTH = BELOW | ABOVE


def rows_of(rows: Iterable[tuple[Mapping[int, float], float, float]], kind: str = "user") -> Rows:
    """Rows from ``({variable: coefficient}, lb, ub)``."""
    indptr, indices, values, limits = [0], [], [], []
    for entries, lb, ub in rows:
        for j, value in entries.items():
            if value:
                indices.append(j)
                values.append(value)
        indptr.append(len(indices))
        limits.append((lb, ub))
    lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
    columns = np.array(indices, dtype=np.int64)
    return Rows(np.array(indptr), columns, np.array(values, dtype=float), lower, upper, kind=kind)


class Lifting:
    """A MILP relaxation under construction. The model itself changes only in `install`.

    Attributes
    ----------
    size
        The number of the model's own variables, which come first.
    rows
        The model's linear rows, the definitions of new variables, and the quadratic rows made linear.
    products
        A row (k, i, j) with i <= j for each ``x[k] == x[i] * x[j]``.
    needs
        The sides of each product on which a quadratic row or the objective relies.
    uses
        The sides that are worth cutting: `needs`, and those on which valid inequalities rely.
    terms
        (function, product, coefficient): how the functions of `Quadratics` depend on the products.
    """

    def __init__(self, model: Model, rows: Rows, lb: Floats, ub: Floats) -> None:
        self.size, self.offset, self.rows = model.num_variables, model.offset, rows
        self.c, self.lb, self.ub, self.integer = model.c.copy(), lb.copy(), ub.copy(), model.integer.copy()
        self.products: Ints = np.zeros((0, 3), dtype=np.int64)
        self.needs: Ints = np.zeros(0, dtype=np.int64)
        self.uses: Ints = np.zeros(0, dtype=np.int64)
        self.terms: list[tuple[int, int, float]] = []
        #: The position in `products` of each pair of factors.
        self.known: dict[tuple[int, int], int] = {}
        self._triples: list[tuple[int, int, int]] = []
        self._sides: list[list[int]] = []
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[Mapping[int, float], float, float]] = []
        self._forms: dict[tuple[tuple[tuple[int, float], ...], float], int] = {}
        self._bits: list[tuple[int, int, float, int]] = []

    def _variable(self, lb: float = -math.inf, ub: float = math.inf, integer: bool = False) -> int:
        self._columns.append((lb, ub, integer))
        return len(self.c) + len(self._columns) - 1

    def add_row(self, entries: Mapping[int, float], lb: float, ub: float) -> None:
        """Require ``lb <= sum entries[j] x[j] <= ub``."""
        self._rows.append((entries, lb, ub))

    def form(self, variables: list[int], weights: list[float], centre: float = 0.0) -> int:
        """A variable equal to a linear form of the model's own, less `centre`."""
        entries = tuple((j, weight) for j, weight in zip(variables, weights) if weight)
        if len(entries) == 1 and entries[0][1] == 1 and not centre:
            return entries[0][0]
        if (entries, centre) not in self._forms:
            y = self._forms[entries, centre] = self._variable()
            self.add_row({**dict(entries), y: -1.0}, centre, centre)
        return self._forms[entries, centre]

    def bits(self, j: int) -> dict[int, float]:
        """New binaries and their weights, which sum to ``x[j] - lb[j]`` for a bounded integer variable."""
        weights = {}
        for place in range(int(self.ub[j] - self.lb[j]).bit_length()):
            bit = self._variable(0.0, 1.0, True)
            self._bits.append((bit, j, self.lb[j], place))
            weights[bit] = 2.0**place
        self.add_row({**weights, j: -1.0}, -self.lb[j], -self.lb[j])
        return weights

    def product(self, i: int, j: int, needs: int, uses: int = 0, variable: int | None = None) -> int:
        """The position of a product; if it is new, `variable` or a new variable stands for it."""
        pair = (i, j) if i <= j else (j, i)
        at = self.known.setdefault(pair, len(self._triples))
        if at == len(self._triples):
            if variable is None:
                variable = self._variable(0.0 if i == j else -math.inf)
            self._triples.append((variable, *pair))
            self._sides.append([0, 0])
        self._sides[at][0] |= needs
        self._sides[at][1] |= needs | uses
        return at

    def column(self, product: int) -> int:
        """The variable that stands for the product at this position."""
        return self._triples[product][0]

    def release(self, product: int) -> None:
        """Stop enforcing a product that other rows now imply."""
        self._sides[product][0] = 0

    def commit(self) -> None:
        """Bring the array attributes up to date with what has been added."""
        lb, ub, integer = np.array(self._columns, dtype=float).reshape(-1, 3).T
        self.lb, self.ub = np.append(self.lb, lb), np.append(self.ub, ub)
        self.c, self.integer = np.append(self.c, np.zeros(len(lb))), np.append(self.integer, integer != 0)
        self.rows = Rows.stack([self.rows, rows_of(self._rows)])
        self.products = np.array(self._triples, dtype=np.int64).reshape(-1, 3)
        self.needs, self.uses = np.array(self._sides, dtype=np.int64).reshape(-1, 2).T
        self._columns, self._rows = [], []

    @property
    def binary(self) -> Bools:
        """The integer variables with at most two values."""
        return self.integer & (self.ub - self.lb <= 1)

    @property
    def exact(self) -> Bools:
        """The products that their McCormick rows describe exactly at integer points."""
        i, j = self.products[:, 1:].T
        width, binary = self.ub - self.lb, self.binary
        bounded = np.maximum(-self.lb, self.ub) < 1e9
        return (binary[i] & bounded[j]) | (binary[j] & bounded[i]) | (width[i] == 0) | (width[j] == 0)

    @property
    def nonconvex(self) -> Bools:
        """The products that only branching can enforce."""
        square = self.products[:, 1] == self.products[:, 2]
        return (np.where(square, self.needs & ABOVE, self.needs) != 0) & ~self.exact

    def origin(self, j: int) -> int:
        """The model's own variable behind a factor; an unbounded one if it is a form with such."""
        for (entries, _), y in self._forms.items():
            if y == j:
                return max((i for i, _ in entries), key=lambda i: self.ub[i] - self.lb[i])
        return j

    def lift(self, x: Floats) -> Floats:
        """All variables from the model's own."""
        full = np.zeros(len(self.c))
        full[: self.size] = x[: self.size]
        for (entries, centre), y in self._forms.items():
            full[y] = sum(weight * x[j] for j, weight in entries) - centre
        for bit, j, base, place in self._bits:
            full[bit] = np.floor(np.round(x[j] - base) / 2**place) % 2
        k, i, j_ = self.products[self.products[:, 0] >= self.size].T
        full[k] = full[i] * full[j_]
        return full

    def install(self, plan: Plan, rows: Rows) -> None:
        """Replace the quadratic parts of the plan's model by this relaxation and more `rows`."""
        model, n = plan.model, self.size
        before = model.num_rows
        model.quadratic_objective, model.quadratic_rows, model.products = None, [], model.products[:0]
        integer: Any = self.integer[n:]
        plan.add_variables(
            len(self.c) - n, lambda x: self.lift(x)[n:], 0.0, self.lb[n:], self.ub[n:], integer
        )
        model.c, model.offset, model.integer = self.c.copy(), self.offset, self.integer.copy()
        model.lb, model.ub = self.lb.copy(), self.ub.copy()
        plan.add_rows(Rows.stack([self.rows.select(np.arange(before, len(self.rows))), rows]))
