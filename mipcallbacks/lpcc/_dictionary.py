"""A dense simplex dictionary, small enough for each node of a search to own one.

On the dense problems of this class one call to a vendor's LP costs as much as fifty pivots on an array, and
no vendor shows the whole tableau at that price.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from ..extend import AT_UPPER, BASIC, Bools, Floats, Ints, LinearProgram

#: Labels that name no slack of the model. NONE marks the objective's row, the constant's column and the
#: columns of slacks fixed at zero.
NONE, CUT = -1, -2
#: In the scaled slacks: an infeasibility that is pivoted away, and one that proves a node empty.
FEASIBLE, INFEASIBLE = 1e-9, 1e-6
#: The smallest pivot, and the reduced cost below which the ratio test prefers the larger pivot.
PIVOT, COST = 1e-9, 1e-11
#: A reduced cost that is this far below zero proves no bound.
WRONG_COST = 1e-7
#: A pivot that adds larger numbers than this leaves too few digits.
GROWTH = 1e8


class Unreliable(ArithmeticError):
    """The dictionary has lost its accuracy, or stalls."""


class Slacks:
    """Labels and scales for the slacks of an LP's bounds and rows.

    With n variables and k rows, label j is ``x[j] - lb[j]`` and label n + r the like for row r. Adding
    `upper` to a label gives the slack of the upper limit. A slack is `scale` times its value in a dictionary.
    """

    def __init__(self, lp: LinearProgram, offset: float) -> None:
        self._lp, self._offset, n = lp, offset, len(lp.c)
        self._A = lp.rows.matrix(n)
        self.upper = n + len(lp.rows)
        self.scale = np.append(np.tile(equilibrate(self._A), 2), [1.0, 1.0])
        #: The objective is this many times its value in a dictionary.
        self.unit = float(np.abs(lp.c * self.scale[:n]).max(initial=0)) or 1.0

    def dictionary(self) -> Dictionary:
        """The LP's optimal dictionary, within its present bounds."""
        lp, n = self._lp, len(self._lp.c)
        basis, tableau = lp.basis(), lp.tableau(np.arange(n))
        if tableau is None:
            raise Unreliable
        state = np.append(basis.columns, basis.rows)
        tight = np.append(n + np.flatnonzero(basis.rows != BASIC), np.flatnonzero(basis.columns != BASIC))
        labels = tight + self.upper * (state[tight] == AT_UPPER)
        # A free nonbasic variable becomes the difference of two slacks.
        nonbasic = np.concatenate([[NONE], labels[~tableau.fixed], labels[tableau.free] + self.upper])
        X = np.column_stack(
            [tableau.values, tableau.rates[:, ~tableau.fixed], -tableau.rates[:, tableau.free]]
        )
        lower, upper = np.append(lp.lb, lp.rows.lb), np.append(lp.ub, lp.rows.ub)
        limits = np.append(-lower, upper)
        # A basic slack that must be zero keeps both its rows.
        wanted = np.isfinite(limits) & np.tile((lower < upper) | (state == BASIC), 2)
        wanted[nonbasic[1:]] = False
        basic = np.flatnonzero(wanted)
        T = np.vstack([X, self._A @ X])[basic % self.upper] * np.where(basic < self.upper, 1.0, -1.0)[:, None]
        T[:, 0] += limits[basic]
        T = np.vstack([lp.c @ X / self.unit, T / self.scale[basic, None]]) * self.scale[nonbasic]
        T[0, 0] += self._offset / self.unit
        if np.abs(T[:, 1:]).max(initial=0) > GROWTH:
            raise Unreliable
        return Dictionary(np.ascontiguousarray(T), np.append(NONE, basic), nonbasic)


@dataclass(slots=True, eq=False)
class Dictionary:
    """``s[basic] = T[:, 0] + T[:, 1:] @ s[nonbasic[1:]]`` for slacks s >= 0, with the objective in row 0.

    It is always dual feasible, so `value` is a lower bound.
    """

    T: Floats
    basic: Ints
    nonbasic: Ints

    @property
    def value(self) -> float:
        return float(self.T[0, 0])

    def copy(self) -> Dictionary:
        return Dictionary(self.T.copy(), self.basic.copy(), self.nonbasic.copy())

    def shrink(self, rows: Bools) -> None:
        """Keep only these rows, and drop the columns of fixed slacks."""
        columns = self.nonbasic != NONE
        columns[0] = True
        self.T = self.T[rows] if columns.all() else self.T[rows].compress(columns, axis=1)
        self.basic, self.nonbasic = self.basic[rows], self.nonbasic[columns]

    def solve(self, cutoff: float) -> bool:
        """The dual simplex method with exact steepest edges; False if no point is below `cutoff`."""
        T = self.T
        body, values, costs = T[1:], T[1:, 0], T[0, 1:]
        if not len(costs):
            return self.value < cutoff and values.min(initial=0) >= -INFEASIBLE
        for _ in range(10 * len(T) + 100):
            violated = (values < -FEASIBLE).nonzero()[0]
            if not len(violated) or T[0, 0] >= cutoff:
                if costs.min() < -WRONG_COST:
                    raise Unreliable
                return self.value < cutoff
            rows = body.take(violated, axis=0)
            rates = rows[:, 1:]
            k = (rows[:, 0] ** 2 / (np.einsum("ij,ij->i", rates, rates) + 1.0)).argmax()
            if not self._pivot(violated[k] + 1, rates[k]):
                if rows[k, 0] < -INFEASIBLE:
                    return False
                values[violated[k]] = 0.0
        raise Unreliable

    def fix(self, slack: int) -> bool:
        """Set a slack to zero for good, by a dual pivot if it is basic. False if it cannot be zero."""
        T = self.T
        r = (self.basic == slack).argmax()
        if r:
            level, rates = T[r, 0], T[r, 1:].copy()
            if not self._pivot(r, rates if level < 0 else -rates):
                if abs(level) > INFEASIBLE:
                    return False
                T[r, 0] = 0.0
                if not self._pivot(r, -rates if level < 0 else rates):
                    T[r] = 0.0
        self.fix_columns(self.nonbasic == slack)
        return True

    def fix_columns(self, columns: Bools) -> None:
        """Set nonbasic slacks to zero for good."""
        self.T[:, columns], self.nonbasic[columns] = 0.0, NONE

    def shift(self, slack: int, amount: float) -> None:
        """Tighten the limit behind a slack."""
        r = (self.basic == slack).argmax()
        if r:
            self.T[r, 0] -= amount
        else:
            self.T[:, 0] += amount * self.T[:, (self.nonbasic == slack).argmax()]

    def add_cut(self, weights: Floats, violation: float) -> None:
        """Require ``weights @ s``, over all labels, to fall by `violation` from its present value."""
        row = -(weights[self.basic] @ self.T + weights[self.nonbasic])
        row[0] = -violation
        self.T = np.vstack([self.T, row / np.abs(row).max()])
        self.basic = np.append(self.basic, CUT)

    def least(self, cutoff: float) -> Floats:
        """A lower bound on each basic slack at the points below `cutoff`.

        The nonbasic slacks lie in the simplex where their reduced costs sum to less than the cutoff allows.
        """
        T = self.T
        prices = 1 / (np.abs(T[0]) + COST)
        prices[0] = 0.0
        return T[:, 0] + (T * prices).min(axis=1) * (cutoff - T[0, 0])

    def _pivot(self, r: int | np.intp, gains: Floats) -> bool:
        """Make row `r` nonbasic, for the column whose `gains` in it cost least. False if none has any."""
        T = self.T
        if not len(gains):
            return False
        q = ((gains - PIVOT) / (np.abs(T[0, 1:]) + COST)).argmax() + 1
        if gains[q - 1] <= PIVOT:
            return False
        if T[0, q] < 0:
            T[0, q] = 0.0
        pivot = T[r, q]
        column, row = T[:, q].copy(), T[r] / -pivot
        if abs(row[blas.idamax(row[1:]) + 1] * column[blas.idamax(column)]) > GROWTH:
            raise Unreliable
        column[r] += 1.0
        row[q] += 1.0 / pivot
        blas.dger(1.0, row, column, 1, 1, T.T, 1, 1, 1)
        self.basic[r], self.nonbasic[q] = self.nonbasic[q], self.basic[r]
        return True


def equilibrate(A: sp.csr_array) -> Floats:
    """Powers of two for the variables and the activities that bring the entries of A near 1."""
    entries = A.tocoo()
    kept = entries.data != 0
    row, column, size = entries.row[kept], entries.col[kept], np.log2(np.abs(entries.data[kept]))
    m, n = A.shape
    in_row, in_column = (np.maximum(np.bincount(k, minlength=s), 1) for k, s in ((row, m), (column, n)))
    of_column = np.zeros(n)
    for _ in range(4):
        of_row = np.bincount(row, size + of_column[column], m) / in_row
        of_column = np.bincount(column, of_row[row] - size, n) / in_column
    return np.exp2(np.round(np.concatenate([of_column, of_row])))
