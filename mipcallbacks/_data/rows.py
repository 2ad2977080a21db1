"""Linear rows in batches, the form in which cuts move inside the library and its extensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import Bools, Floats, Ints


def _repeated(value: Any, size: int) -> Floats:
    return np.full(size, value, dtype=float) if np.ndim(value) == 0 else np.asarray(value, dtype=float)


@dataclass(slots=True, eq=False)
class Rows:
    """The rows ``lb <= A x <= ub``, with A in compressed row form.

    Attributes
    ----------
    local
        The rows hold only in the subtree of the current node.
    kind
        The name under which the statistics count them.
    """

    indptr: Ints
    indices: Ints
    values: Floats
    lb: Floats
    ub: Floats
    local: bool = False
    kind: str = "user"

    @classmethod
    def of(
        cls, A: Any, lb: Any = -np.inf, ub: Any = np.inf, *, local: bool = False, kind: str = "user"
    ) -> Rows:
        """Rows from a dense or sparse matrix whose columns are the leading variables."""
        if sp.issparse(A):
            A = A.tocsr()
            indptr, indices, values = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data
            size = A.shape[0]
            return cls(indptr, indices, values, _repeated(lb, size), _repeated(ub, size), local, kind)
        A = np.atleast_2d(A)
        return cls.gather(np.arange(A.shape[1]), A, lb, ub, local=local, kind=kind)

    @classmethod
    def gather(
        cls,
        indices: Any,
        values: Any,
        lb: Any = -np.inf,
        ub: Any = np.inf,
        *,
        local: bool = False,
        kind: str = "user",
    ) -> Rows:
        """Rows of equal width: row r is ``sum_k values[r, k] * x[indices[r, k]]``.

        `indices` may be one vector for all rows. Zeros are dropped; a row must not name a variable
        twice with nonzero values (see `merged`).
        """
        values = np.asarray(values, dtype=float)
        size, kept = len(values), values != 0
        indptr = np.zeros(size + 1, dtype=np.int64)
        np.cumsum(kept.sum(axis=1), out=indptr[1:])
        columns = np.broadcast_to(np.asarray(indices, dtype=np.int64), values.shape)[kept]
        return cls(indptr, columns, values[kept], _repeated(lb, size), _repeated(ub, size), local, kind)

    @classmethod
    def empty(cls) -> Rows:
        """No rows."""
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))

    @classmethod
    def stack(cls, batches: Sequence[Rows]) -> Rows:
        """One batch, local if any part is, with the kind of the first."""
        if len(batches) < 2:
            return batches[0] if batches else cls.empty()
        starts = np.cumsum([0] + [len(batch.values) for batch in batches])
        return cls(
            np.concatenate([batch.indptr[:-1] + at for batch, at in zip(batches, starts)] + [starts[-1:]]),
            np.concatenate([batch.indices for batch in batches]),
            np.concatenate([batch.values for batch in batches]),
            np.concatenate([batch.lb for batch in batches]),
            np.concatenate([batch.ub for batch in batches]),
            any(batch.local for batch in batches),
            batches[0].kind,
        )

    def __len__(self) -> int:
        return len(self.lb)

    @property
    def lengths(self) -> Ints:
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    def reduce(self, operation: np.ufunc, entries: Floats) -> Floats:
        """`operation` over each row's part of `entries`, which parallels `values`; 0 for an empty row."""
        filled = self.lengths > 0
        if filled.all():
            return operation.reduceat(entries, self.indptr[:-1])
        result = np.zeros(len(self))
        result[filled] = operation.reduceat(entries, self.indptr[:-1][filled])
        return result

    def activity(self, x: Floats) -> Floats:
        """``A x``."""
        return self.reduce(np.add, self.values * x[self.indices])

    def violation(self, x: Floats) -> Floats:
        """How far each row is from holding at `x`; negative where it has slack."""
        activity = self.activity(x)
        return np.maximum(self.lb - activity, activity - self.ub)

    def largest(self) -> Floats:
        """The largest absolute coefficient of each row."""
        return self.reduce(np.maximum, np.abs(self.values))

    def select(self, which: Bools | Ints) -> Rows:
        """The rows picked by a mask or by positions."""
        picked = np.flatnonzero(which) if which.dtype == bool else which
        lengths = self.lengths[picked]
        indptr = np.zeros(len(picked) + 1, dtype=np.int64)
        np.cumsum(lengths, out=indptr[1:])
        entries = np.arange(indptr[-1]) + np.repeat(self.indptr[picked] - indptr[:-1], lengths)
        indices, values = self.indices[entries], self.values[entries]
        return Rows(indptr, indices, values, self.lb[picked], self.ub[picked], self.local, self.kind)

    def scaled(self, factors: Floats) -> Rows:
        """Each row times its positive factor."""
        values, lb, ub = self.values * np.repeat(factors, self.lengths), self.lb * factors, self.ub * factors
        return Rows(self.indptr, self.indices, values, lb, ub, self.local, self.kind)

    def in_units(self, units: Floats | None) -> Rows:
        """The same rows in the variables ``x / units``."""
        return self if units is None else replace(self, values=self.values * units[self.indices])

    def without(self, entries: Bools, x: Floats) -> Rows:
        """The rows with the variables of some entries replaced by their values in `x`."""
        used = self.reduce(np.add, self.values * np.where(entries, x[self.indices], 0))
        return replace(self, values=self.values * ~entries, lb=self.lb - used, ub=self.ub - used).merged()

    def merged(self) -> Rows:
        """The same rows with repeated variables summed."""
        A = self.matrix(int(self.indices.max(initial=0)) + 1).copy()
        A.sum_duplicates()
        A.eliminate_zeros()
        return Rows.of(A, self.lb, self.ub, local=self.local, kind=self.kind)

    def matrix(self, columns: int) -> sp.csr_array:
        """A as a sparse matrix."""
        return sp.csr_array((self.values, self.indices, self.indptr), shape=(len(self), columns))

    def lists(self) -> list[tuple[list[int], list[float], float, float]]:
        """Indices, values, lb and ub of each row as plain Python objects, for vendors' APIs."""
        at, indices, values = self.indptr.tolist(), self.indices.tolist(), self.values.tolist()
        rows = zip(at, at[1:], self.lb.tolist(), self.ub.tolist())
        return [(indices[start:end], values[start:end], lb, ub) for start, end, lb, ub in rows]

    def conditioned(self) -> Rows:
        """Rows with small coefficients scaled up exactly, since solvers' tolerances are absolute."""
        largest = self.largest()
        small = (largest < 0.1) & (largest > 0)
        if not small.any():
            return self
        factors = np.ones(len(self))
        factors[small] = np.exp2(np.ceil(-np.log2(np.maximum(largest[small], 1e-100))))
        return self.scaled(factors)

    def cleaned(self, lb: Floats, ub: Floats) -> Rows:
        """Scaled rows, valid within the bounds, without the tiny coefficients that those can absorb."""
        sizes = np.abs(self.values)
        if not len(sizes) or sizes.min() >= max(0.1, 1e-9 * sizes.max()):
            return self
        rows = self.conditioned()
        tiny = np.abs(rows.values) < 1e-9 * np.repeat(rows.largest(), rows.lengths)
        if not tiny.any():
            return rows
        with np.errstate(invalid="ignore"):
            ends = rows.values * lb[rows.indices], rows.values * ub[rows.indices]
            least, most = np.fmin(*ends), np.fmax(*ends)
            # A term with a wide range would blunt the cut, so it stays.
            tiny &= most - least < 1e-8
        owner = np.repeat(np.arange(len(rows)), rows.lengths)
        lower = rows.lb - np.bincount(owner[tiny], most[tiny], len(rows))
        upper = rows.ub - np.bincount(owner[tiny], least[tiny], len(rows))
        kept = ~tiny & (rows.values != 0)
        indptr = np.append(0, np.cumsum(np.bincount(owner[kept], minlength=len(rows))))
        return Rows(indptr, rows.indices[kept], rows.values[kept], lower, upper, rows.local, rows.kind)
