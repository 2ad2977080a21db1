"""The warm-started LP that every backend offers for strong branching, bound tightening and cut LPs."""

from __future__ import annotations

import abc
import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._data.arrays import Floats, Ints
from .._data.rows import Rows

#: The solvers' own tolerance under handlers: well inside ours, so that they see every cut we send.
LP_TOLERANCE = 1e-7
#: The state of a variable, or of a row's activity, in a basis. FREE is nonbasic at zero.
AT_LOWER, BASIC, AT_UPPER, FREE = 0, 1, 2, 3
#: Nonzeros that a solver's Python interface takes in some tenths of a second.
_MOST_AT_ONCE = 200_000
_MOST_IN_TABLEAU = 2e7


class LpStatus(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    #: The optimum is proven to be at least the cutoff, or the LP is infeasible.
    CUTOFF = enum.auto()
    #: The iteration limit was hit. `objective` is then an estimate, not a bound.
    LIMIT = enum.auto()
    FAILED = enum.auto()


@dataclass(frozen=True, eq=False)
class Basis:
    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Tableau:
    """Variables in terms of the nonbasic slacks at a vertex.

    With ``s = slacks @ x - shifts``, every x has ``x[columns] = values + rates @ s``. There are as many
    slacks as variables, each zero at the vertex. On the LP's feasible set ``s >= 0``, except that s is
    always zero where `fixed` and has either sign where `free`.
    """

    values: Floats
    rates: Floats
    slacks: sp.csr_array
    shifts: Floats
    fixed: NDArray[np.bool_]
    free: NDArray[np.bool_]


class LpSettings(NamedTuple):
    """What an LP takes from its solve: `remaining` is the clock, and `sibling` makes another LP."""

    seed: int
    tolerance: float
    remaining: Callable[[], float]
    sibling: Callable[[Floats, Rows, Floats, Floats], LinearProgram]
    #: `LinearProgram.farkas` will be asked for.
    certificates: bool = False


class LinearProgram(abc.ABC):
    """Minimise ``c'x`` over `rows` and ``lb <= x <= ub``, each solve starting from the last basis.

    Treat the attributes as read-only, and read a solution before changing anything.
    """

    def __init__(self, c: Floats, lb: Floats, ub: Floats, settings: LpSettings) -> None:
        self.c, self.lb, self.ub = (np.array(part, dtype=float) for part in (c, lb, ub))
        self.rows = Rows.empty()
        #: Simplex iterations so far: a measure of work that does not depend on the machine.
        self.iterations = 0
        self.closed = False
        self._sibling, self._remaining = settings.sibling, settings.remaining
        self._crossed = bool((self.lb > self.ub).any())

    def set_bounds(self, lb: Floats, ub: Floats) -> None:
        """Replace all bounds; only those that differ reach the solver."""
        changed = ((lb != self.lb) | (ub != self.ub)).nonzero()[0]
        if len(changed):
            self.lb[:], self.ub[:] = lb, ub
            self._crossed, lower = bool(np.count_nonzero(lb > ub)), self.lb[changed]
            self._set_bounds(changed, lower, np.maximum(lower, self.ub[changed]))

    def set_row_bounds(self, lb: Floats, ub: Floats) -> None:
        """Replace the limits of all rows, which must not cross; only those that differ reach the solver."""
        old = self.rows
        changed = ((lb != old.lb) | (ub != old.ub)).nonzero()[0]
        if len(changed):
            self.rows = Rows(old.indptr, old.indices, old.values, lb.astype(float), ub.astype(float))
            self._set_row_bounds(changed, old)

    def set_objective(self, c: Floats) -> None:
        """Replace the objective."""
        changed = np.flatnonzero(c != self.c)
        if len(changed):
            self.c[changed] = c[changed]
            self._set_objective(changed, self.c[changed])

    def add_rows(self, rows: Rows) -> None:
        """Append rows. Raises `Stop` between the parts of a large batch."""
        if len(rows) > 1 and len(rows.values) > _MOST_AT_ONCE:
            for half in np.array_split(np.arange(len(rows)), 2):
                self._remaining()
                self.add_rows(rows.select(half))
        elif len(rows):
            self._add_rows(rows)
            self.rows = Rows.stack([self.rows, rows])

    def delete_rows(self, positions: Ints) -> None:
        """Remove rows; the later ones move up."""
        if len(positions):
            kept = np.ones(len(self.rows), dtype=bool)
            kept[positions] = False
            self._delete_rows(np.flatnonzero(~kept))
            self.rows = self.rows.select(kept)

    def solve(
        self, *, primal: bool = False, cutoff: float = math.inf, iteration_limit: int | None = None
    ) -> LpStatus:
        """Re-solve by the dual simplex method, or the `primal` one, which suits a new objective.

        Raises `Stop` once the solve's time is up or it is interrupted.
        """
        if self._crossed:
            return LpStatus.INFEASIBLE
        status = self._solve(primal, cutoff, iteration_limit, self._remaining())
        if status is LpStatus.UNBOUNDED or status is LpStatus.FAILED:
            status = self._settle()
        if status is LpStatus.OPTIMAL and cutoff < math.inf and self.objective >= cutoff:
            return LpStatus.CUTOFF
        return status

    def _settle(self) -> LpStatus:
        """Solvers blur infeasible, unbounded and failed; start afresh, feasibility first."""
        c = self.c.copy()
        self._forget_basis()
        self.set_objective(np.zeros_like(c))
        try:
            status = self._solve(False, math.inf, None, self._remaining())
        finally:
            self.set_objective(c)
        if status is LpStatus.OPTIMAL:
            status = self._solve(True, math.inf, None, self._remaining())
            status = LpStatus.FAILED if status is LpStatus.INFEASIBLE else status
        elif status is not LpStatus.INFEASIBLE:
            status = LpStatus.FAILED
        self._remaining()
        return status

    def ray(self) -> Floats | None:
        """An improving direction of the feasible set with largest entry 1, or None if there is none."""
        rows = self.rows

        def cone(limits: Floats, otherwise: float) -> Floats:
            return np.where(np.isfinite(limits), 0.0, otherwise)

        homogeneous = Rows(
            rows.indptr, rows.indices, rows.values, cone(rows.lb, -np.inf), cone(rows.ub, np.inf)
        )
        recession = self._sibling(self.c, homogeneous, cone(self.lb, -1.0), cone(self.ub, 1.0))
        try:
            solved = recession.solve() is LpStatus.OPTIMAL
            return recession.x if solved and recession.objective < 0 else None
        finally:
            recession.close()

    def farkas(self) -> Floats | None:
        """After INFEASIBLE, row multipliers that prove it, signed like `duals`; None if none can be found.

        Weighted by them, the rows add up to one that no point within the bounds satisfies.
        """
        if self._crossed or not len(self.rows):
            return None
        proof = self._proof(self._farkas())
        if proof is None:  # only the dual simplex method is sure to leave one
            c = self.c.copy()
            self.set_objective(np.zeros_like(c))
            try:
                if self._solve(False, math.inf, None, self._remaining()) is LpStatus.INFEASIBLE:
                    proof = self._proof(self._farkas())
            finally:
                self.set_objective(c)
        return self._proof(self._single_row()) if proof is None else proof

    def _single_row(self) -> Floats:
        """Multipliers that pick the row which the bounds keep furthest from its limits."""
        rows, y = self.rows, np.zeros(len(self.rows))
        with np.errstate(invalid="ignore"):
            ends = rows.values * self.lb[rows.indices], rows.values * self.ub[rows.indices]
            least, most = (rows.reduce(np.add, pick(*ends)) for pick in (np.minimum, np.maximum))
            side, r = divmod(int(np.nan_to_num(np.append(rows.lb - most, least - rows.ub)).argmax()), len(y))
        y[r] = -1.0 if side else 1.0
        return y

    def _proof(self, y: Floats | None) -> Floats | None:
        """`y` without its noise, if it proves infeasibility."""
        if y is None:
            return None
        rows, n = self.rows, len(self.c)
        limits = np.where(y > 0, rows.lb, rows.ub)
        used = np.isfinite(limits) & (np.abs(y) > 1e-13 * np.abs(y).max())
        y = y * used
        terms = rows.values * np.repeat(y, rows.lengths)
        total = np.bincount(rows.indices, terms, n)
        kept = np.abs(total) > 1e-9 * np.bincount(rows.indices, np.abs(terms), n)
        reach = total[kept] @ np.where(total > 0, self.ub, self.lb)[kept]
        return y if reach < y[used] @ limits[used] else None

    def tableau(self, columns: Ints) -> Tableau | None:
        """The optimal tableau's rows for `columns`, from the LP's own data; None if the basis is singular.

        It is worked out in dense arrays, so it is also None if the LP is very large.
        """
        from scipy.linalg import lapack

        n = len(self.c)
        if (min(len(self.rows), n) + len(columns)) * n > _MOST_IN_TABLEAU:
            return None
        basis = self.basis()
        basic, bounded = np.flatnonzero(basis.columns == BASIC), np.flatnonzero(basis.columns != BASIC)
        tight = self.rows.select(basis.rows != BASIC)
        if len(tight) != len(basic):
            return None
        state = np.concatenate([basis.rows[basis.rows != BASIC], basis.columns[bounded]])
        lower, upper = np.append(tight.lb, self.lb[bounded]), np.append(tight.ub, self.ub[bounded])
        sign = np.where(state == AT_UPPER, -1.0, 1.0)
        level = np.where(state == AT_UPPER, upper, lower)
        free = (state == FREE) | ~np.isfinite(level)
        level[free] = 0.0
        dense = tight.matrix(n).toarray()
        wanted = np.zeros((len(columns), n))
        wanted[np.arange(len(columns)), columns] = 1.0
        weights = np.zeros((len(columns), 0))
        if len(basic):
            *_, solution, info = lapack.dgesv(dense[:, basic].T, wanted[:, basic].T)
            if info or not np.isfinite(solution).all():
                return None
            weights = solution.T
        rates = np.hstack([weights, wanted[:, bounded] - weights @ dense[:, bounded]])
        units = Rows.gather(bounded[:, None], np.ones((len(bounded), 1)))
        both = Rows.stack([tight, units])
        slacks = sp.csr_array(
            (both.values * np.repeat(sign, both.lengths), both.indices, both.indptr), (n, n)
        )
        return Tableau(rates @ level, rates * sign, slacks, sign * level, lower == upper, free)

    @property
    @abc.abstractmethod
    def objective(self) -> float:
        """``c'x`` after the last solve."""

    @property
    @abc.abstractmethod
    def x(self) -> Floats:
        """The last solution; each access asks the solver."""

    @abc.abstractmethod
    def duals(self) -> Floats:
        """Row multipliers y: positive at a row's lower limit, negative at its upper one."""

    @abc.abstractmethod
    def reduced_costs(self) -> Floats:
        """``c - A'y``."""

    @abc.abstractmethod
    def basis(self) -> Basis:
        """The last basis."""

    @abc.abstractmethod
    def set_basis(self, basis: Basis) -> None:
        """Start the next solve from a basis of the present rows."""

    def close(self) -> None:
        """Release the solver's memory. The end of the solve does this too."""
        if not self.closed:
            self.closed = True
            self._close()

    @staticmethod
    def _coarse(seconds: float) -> float:
        """A time limit rounded up, so that the solver's parameter seldom changes."""
        return seconds if seconds > 1e9 else math.ceil(seconds * 10 + 0.5) / 10

    @staticmethod
    def _runs(positions: Ints) -> list[tuple[int, int]]:
        """The first and last of each run of consecutive positions, latest run first."""
        ends = np.flatnonzero(np.diff(positions) > 1)
        firsts, lasts = positions[np.append(0, ends + 1)], positions[np.append(ends, -1)]
        return list(zip(firsts.tolist(), lasts.tolist()))[::-1]

    @abc.abstractmethod
    def _close(self) -> None: ...

    @abc.abstractmethod
    def _set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None: ...

    @abc.abstractmethod
    def _set_row_bounds(self, positions: Ints, old: Rows) -> None:
        """Bring the limits of these rows from those of `old` to those of `rows`."""

    @abc.abstractmethod
    def _farkas(self) -> Floats | None: ...

    @abc.abstractmethod
    def _set_objective(self, columns: Ints, c: Floats) -> None: ...

    @abc.abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abc.abstractmethod
    def _delete_rows(self, positions: Ints) -> None: ...

    @abc.abstractmethod
    def _forget_basis(self) -> None: ...

    @abc.abstractmethod
    def _solve(
        self, primal: bool, cutoff: float, iteration_limit: int | None, seconds: float
    ) -> LpStatus: ...
