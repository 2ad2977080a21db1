"""A model's variables, and what a user's arguments mean in their terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._data import arrays, languages, lookup
from ._data.arrays import Bools, Floats, Ints
from .errors import ModelError
from .parts import Linear, Quadratic


class Columns:
    """The base of `Model` that turns positions, names, mappings and expressions into checked arrays."""

    c: Floats
    lb: Floats
    ub: Floats
    integer: Bools
    names: list[str] | None

    @property
    def num_variables(self) -> int:
        """The number of variables."""
        return len(self.c)

    def variable_name(self, j: int) -> str:
        """The name of the variable at position `j`."""
        return f"x{j}" if self.names is None else self.names[j]

    def _positions(self, key: Any, what: str) -> Ints:
        return lookup.positions(key, self.num_variables, self.names, what)

    def _one(self, key: Any, what: str) -> int:
        found = self._positions(key, what)
        if found.size != 1:
            raise ModelError(f"{what}: one variable is needed, not {found.size}")
        return int(found.item())

    def _switch(self, binary: Any, value: int, what: str) -> tuple[int, int]:
        j = self._one(binary, what)
        if not self.integer[j] or self.lb[j] < 0 or self.ub[j] > 1:
            raise ModelError(f"{what}: {self.variable_name(j)} must be an integer variable within [0, 1]")
        if value not in (0, 1):
            raise ModelError(f"{what}: the value must be 0 or 1, not {value!r}")
        return j, int(value)

    def _tuples(self, what: str, *keys: Any) -> Ints:
        columns = [self._positions(key, what).ravel() for key in keys]
        try:
            return np.column_stack(np.broadcast_arrays(*columns))
        except ValueError:
            lengths = [len(column) for column in columns]
            raise ModelError(f"{what}: the index arrays have different lengths {lengths}") from None

    def _point(self, point: Any, what: str) -> Floats:
        """A vector or a mapping ``{variable: value}`` as a vector, NaN where no value is given."""
        if isinstance(point, Mapping):
            x = np.full(self.num_variables, np.nan)
            x[self._positions(list(point), what)] = arrays.floats(list(point.values()), what)
        else:
            x = arrays.floats(point, what)
        if x.shape != (self.num_variables,):
            raise ModelError(f"{what} must have {self.num_variables} entries, but has shape {x.shape}")
        if np.isinf(x).any():
            raise ModelError(f"{what}[{np.isinf(x).argmax()}] is infinite")
        return x

    def _priorities(self, given: Any) -> Ints:
        """A vector or a mapping ``{variable: priority}`` as a vector, 0 where none is given."""
        ranks = np.nan_to_num(self._point(given, "priorities"))
        if (wrong := (ranks != np.round(ranks)) | (np.abs(ranks) >= 2**31)).any():
            j = int(wrong.argmax())
            raise ModelError(
                f"priorities must be 32-bit integers, but {self.variable_name(j)} has {ranks[j]}"
            )
        return ranks.astype(np.int64)

    def _linear(self, a: Any, what: str) -> Linear:
        if isinstance(a, Linear):
            return a
        if lookup.is_expression(a):
            raise ModelError(
                f"{what} must be a vector or a mapping {{variable: coefficient}}, not an expression"
            )
        if a is None or isinstance(a, Mapping):
            a = a or {}
            return Linear.of(self._positions(list(a), what), arrays.vector(list(a.values()), None, what))
        row = arrays.matrix(a, 1, self.num_variables, what)
        return Linear(row.indices.astype(np.int64), row.data)

    def _quadratic(self, Q: Any, what: str) -> Quadratic:
        if isinstance(Q, Quadratic):
            return Q
        if languages.kind(Q) == "expression":
            terms = lookup.expression(Q, self.num_variables, self.names, what)
            if terms.constant or any(terms.values):
                raise ModelError(f"{what} must have quadratic terms only")
            return Quadratic.of(terms.first, terms.second, arrays.vector(terms.products, None, what))
        if isinstance(Q, Mapping):
            if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in Q):
                raise ModelError(f"{what}: the keys must be pairs of variables")
            first, second = (self._positions([pair[side] for pair in Q], what) for side in (0, 1))
            return Quadratic.of(first, second, arrays.vector(list(Q.values()), None, what))
        entries = arrays.matrix(Q, self.num_variables, self.num_variables, what).tocoo()
        return Quadratic.of(entries.row, entries.col, entries.data)

    def _costs(self, c: Any, variables: Ints, what: str) -> tuple[Floats, Quadratic | None]:
        """The costs of `variables`, and any quadratic terms. An expression's other terms are left out."""
        n, quadratic = self.num_variables, None
        if languages.kind(c) in ("variable", "expression", "expressions"):
            terms = lookup.expression(c, n, self.names, what)
            indices, values = np.array(terms.indices, dtype=np.int64), terms.values
            if terms.products:
                quadratic = Quadratic.of(terms.first, terms.second, arrays.vector(terms.products, None, what))
        elif isinstance(c, Mapping):
            indices, values = self._positions(list(c), what), list(c.values())
        else:
            return arrays.vector(c, len(variables), what), None
        costs = np.bincount(indices, arrays.vector(values, len(indices), what), n)
        return costs[variables].astype(float), quadratic

    def _affine(self, A: Any, b: Any, what: str) -> tuple[sp.csr_array, Floats]:
        """The matrix and constant of ``A x + b``, where `A` is a matrix or lists the entries one by one."""
        n, listed = self.num_variables, isinstance(A, (list, tuple))
        numeric = isinstance(A, np.ndarray) and A.dtype.kind not in "OUS"
        if sp.issparse(A) or numeric or (listed and all(isinstance(a, (list, tuple, np.ndarray)) for a in A)):
            matrix, constant = arrays.matrix(A, None, n, f"{what}: A"), np.zeros(1)
        else:
            entries = [self._entry(entry, what) for entry in (A if listed else [A])]
            matrix = arrays.matrix(sp.vstack([part for part, _ in entries]), None, n, f"{what}: A")
            constant = np.concatenate([part for _, part in entries])
            if not matrix.nnz:
                raise ModelError(f"{what} has no variable: a number in a list of entries is a constant")
        return matrix, constant + arrays.vector(b, matrix.shape[0], f"{what}: b")

    def _entry(self, entry: Any, what: str) -> tuple[sp.csr_array, Floats]:
        if isinstance(entry, Mapping):
            terms = self._linear(entry, what)
            shape = 1, self.num_variables
            return sp.csr_array((terms.values, terms.indices, [0, len(terms.values)]), shape=shape), np.zeros(
                1
            )
        return lookup.affine(entry, self.num_variables, self.names, what)[:2]
