"""A model of 30 to 300 variables as plain data in its natural units, and the check of a point against it."""

from typing import NamedTuple

import numpy as np

INF = np.inf


class Switch(NamedTuple):
    """``a x <= ub`` where ``x[binary] == value``. Elsewhere no optimum exceeds `ub` by more than `tight`."""

    binary: int
    value: int
    a: np.ndarray
    ub: float
    tight: float

    def row(self, M):
        """The big-M form, as ``(a, ub)``."""
        a = self.a.copy()
        a[self.binary] += M if self.value else -M
        return a, self.ub + M * self.value


class Instance:
    """Minimise ``x'Qx + c'x + offset``, whose optimum is not 0. Data are near 1."""

    def __init__(self, c, integer, lb=0.0, ub=INF):
        self.c, self.Q, self.offset, self.size = np.array(c, dtype=float), None, 0.0, len(c)
        self.lb, self.ub = np.full(self.size, lb, dtype=float), np.full(self.size, ub, dtype=float)
        self.integer = np.full(self.size, integer)
        self.measured = ~self.integer  # the variables that change with the unit of the data
        self.rows = []  # (a, lb, ub), always stated
        self.side_rows = []  # (a, ub), stated or hidden
        self.switches = []
        self.oracle = None  # x -> valid rows (a, ub), of which one is violated if x is infeasible
        self.curved = False  # the oracle's rows only approach the feasible set
        self.points = None  # an optimal point and another feasible one, if enumeration gives them

    def vector(self, indices, values=1.0):
        a = np.zeros(self.size)
        a[indices] = values
        return a

    def objective(self, x):
        return self.c @ x + (0 if self.Q is None else x @ self.Q @ x) + self.offset

    def flaw(self, x, tolerance=3e-5):
        """What `x` violates, or "". Integers are exact, so neither they nor an M widen a tolerance."""
        if (x != x.round())[self.integer].any():
            return "an integer is fractional"
        groups = {
            "the bound of variable": zip(np.eye(self.size), self.lb, self.ub),
            "row": self.rows,
            "side row": [(a, -INF, ub) for a, ub in self.side_rows],
            "switch": [(s.a, -INF, s.ub if x[s.binary] == s.value else INF) for s in self.switches],
            "the oracle's row": [(a, -INF, ub) for a, ub in (self.oracle(x) if self.oracle else ())],
        }
        sizes = np.abs(x) * ~self.integer
        for name, rows in groups.items():
            for k, (a, lb, ub) in enumerate(rows):
                excess = max(lb - a @ x, a @ x - ub)
                if excess > tolerance and excess > tolerance * np.abs(a * sizes).max():
                    return f"{name} {k} is missed by {excess:.3g}"
        return ""
