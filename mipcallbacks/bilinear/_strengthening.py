"""Inequalities that tie several products together: RLT rows and eigenvector cuts."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..cuts.eigen import AffineMatrix, eigenvector_cuts
from ..cuts.mccormick import FAR
from ..extend import Floats, Ints, Rows
from ..extend.convexity import components
from ._lifting import BOTH, Lifting, rows_of

_MOST_PAIRS, _MOST_CUTS = 20_000, 100
_LARGEST_MATRIX, _SUBMATRIX = 60, 8


class RowProducts:
    """Linear rows times variables (the reformulation-linearisation technique).

    An equality ``a'x = b`` gives ``sum a_i (x_i x_j) = b x_j``, which joins the relaxation's rows. An
    inequality gives ``(b - a'x)(x_j - lb_j) >= 0`` and the same with ``ub_j - x_j``, which are separated.
    """

    def __init__(self, lifting: Lifting, rows: Rows, check: Callable[[], object]) -> None:
        slacks, products, factors = [], [], []
        for row, lb, ub, j in islice(_pairs(lifting, rows, check), _MOST_PAIRS):
            times: dict[int, float] = defaultdict(float)
            for i, value in row.items():
                idempotent = i == j and lifting.integer[j] and (lifting.lb[j], lifting.ub[j]) == (0, 1)
                times[j if idempotent else lifting.column(lifting.product(i, j, 0, BOTH))] += value
            for sign, limit in ((1.0, ub), (-1.0, lb)):
                entries = {k: -sign * value for k, value in times.items()}
                entries[j] = entries.get(j, 0.0) + sign * limit
                if lb == ub:
                    lifting.add_row(entries, 0.0, 0.0)
                    break
                if abs(limit) < FAR:
                    slacks.append(({i: -sign * value for i, value in row.items()}, -sign * limit, np.inf))
                    products.append((entries, 0.0, np.inf))
                    factors.append(j)
        lifting.commit()
        #: Pair p has the slack ``s = b - a'x`` of a row, and the linearised ``s x[factors[p]]``.
        self._slacks, self._products = rows_of(slacks), rows_of(products)
        self._factors = np.array(factors, dtype=np.int64)
        self._width = len(lifting.c)

    def __bool__(self) -> bool:
        return len(self._factors) > 0

    def cuts(self, x: Floats, lb: Floats, ub: Floats, *, local: bool) -> Rows:
        """The most violated products of an inequality with a bound."""
        slack, product = self._slacks.activity(x) - self._slacks.lb, self._products.activity(x)
        low, high = np.maximum(lb[self._factors], -FAR), np.minimum(ub[self._factors], FAR)
        under = np.where(low > -FAR, low * slack - product, 0.0)
        over = np.where(high < FAR, product - high * slack, 0.0)
        size = self._products.reduce(np.maximum, np.abs(self._products.values * x[self._products.indices]))
        violation = np.maximum(under, over) / (size + 1e-2)
        which = np.flatnonzero(violation > 1e-4)
        if not len(which):
            return Rows.empty()
        which = which[np.argsort(-violation[which], kind="stable")[:_MOST_CUTS]]
        lower = (under > over)[which]
        return self._rows(which, np.where(lower, 1.0, -1.0), np.where(lower, low[which], high[which]), local)

    def rows(self, lb: Floats, ub: Floats) -> Rows:
        """The product of each inequality with its factor's lower bound."""
        which = np.flatnonzero(lb[self._factors] > -FAR)
        return self._rows(which, np.ones(len(which)), lb[self._factors[which]], False)

    def _rows(self, which: Ints, sign: Floats, bound: Floats, local: bool) -> Rows:
        """``sign * s * (x[factor] - bound) >= 0`` for the pairs `which`."""
        parts = self._products.select(which).scaled(sign), self._slacks.select(which)
        weights = -sign * bound
        values = np.append(parts[0].values, parts[1].values * np.repeat(weights, parts[1].lengths))
        owner = np.concatenate([np.repeat(np.arange(len(which)), part.lengths) for part in parts])
        keys, place = np.unique(
            owner * self._width + np.append(parts[0].indices, parts[1].indices), return_inverse=True
        )
        summed = np.bincount(place, values).astype(float)
        kept = np.abs(summed) > 1e-14 * np.bincount(place, np.abs(values))
        owner, indices = np.divmod(keys[kept], self._width)
        indptr = np.searchsorted(owner, np.arange(len(which) + 1))
        return Rows(
            indptr, indices, summed[kept], weights * parts[1].lb, np.full(len(which), np.inf), local, "rlt"
        )


def _pairs(
    lifting: Lifting, rows: Rows, check: Callable[[], object]
) -> Iterator[tuple[dict[int, float], float, float, int]]:
    """Each row, less its fixed variables, with each factor by which it is worth multiplying.

    Enough of the products must exist already, and the new ones may about double the lifting. Equalities
    come first.
    """
    neighbours: dict[int, set[int]] = defaultdict(set)
    for i, j in lifting.products[lifting.nonconvex, 1:].tolist():
        neighbours[i].add(j)
        neighbours[j].add(i)
    fixed, binary = lifting.lb == lifting.ub, lifting.binary & (lifting.lb == 0)
    bounded = np.isfinite(lifting.ub - lifting.lb)
    spare = len(lifting.products) + 50
    for indices, values, lb, ub in rows.select(np.argsort(rows.lb != rows.ub, kind="stable")).lists():
        check()
        shift = sum(value * lifting.lb[i] for i, value in zip(indices, values) if fixed[i])
        row = {i: value for i, value in zip(indices, values) if not fixed[i]}
        for j, present in Counter(j for i in row for j in neighbours.get(i, ())).items():
            if not 1 < len(row) <= 5 * present:
                continue
            missing = [i for i in row if (min(i, j), max(i, j)) not in lifting.known]
            missing = [i for i in missing if i != j or not binary[j]]
            if (
                len(missing) <= min(2 * present - 1 if lb == ub else present, spare)
                and bounded[missing].all()
            ):
                spare -= len(missing)
                yield row, lb - shift, ub - shift, j


class ProductMatrices:
    """``[[1, x'], [x, X]]`` with ``X = x x'`` is positive semidefinite, for each dense group of products."""

    def __init__(self, lifting: Lifting) -> None:
        self._matrices: list[AffineMatrix] = []
        _, first, second = lifting.products[lifting.needs > 0].T
        nonconvex = lifting.nonconvex[lifting.needs > 0]
        bounded = np.isfinite(lifting.ub - lifting.lb)
        for part in components(first, second):
            members = np.union1d(first[part], second[part])
            size = len(members)
            if not 3 <= size <= _LARGEST_MATRIX or 4 * len(part) < size * (size + 1) + 1:
                continue
            if not nonconvex[part].any() or not bounded[members].all() or not (first == second)[part].any():
                continue
            rows, columns = np.tril_indices(size)
            pairs = zip(members[rows].tolist(), members[columns].tolist())
            entries = [lifting.column(lifting.product(i, j, 0, BOTH)) for i, j in pairs]
            variables = np.concatenate([[-1], members, entries])
            rows = np.concatenate([np.arange(size + 1), rows + 1])
            columns = np.append(np.zeros(size + 1, dtype=np.int64), columns + 1)
            self._matrices.append(AffineMatrix(size + 1, variables, rows, columns, np.ones(len(rows))))
        lifting.commit()

    def __bool__(self) -> bool:
        return bool(self._matrices)

    def cuts(self, x: Floats) -> list[Rows]:
        """Eigenvector cuts that `x` violates."""
        return [
            eigenvector_cuts(matrix, x, 1e-4, 3) if matrix.size <= _SUBMATRIX else _sparse_cuts(matrix, x)
            for matrix in self._matrices
        ]


def _sparse_cuts(matrix: AffineMatrix, x: Floats) -> Rows:
    """Eigenvector cuts of principal submatrices, each where an eigenvector of the whole is largest.

    A cut of the whole has a coefficient for every product, and a few of those slow an LP down tenfold.
    """
    scale = 1 / np.sqrt(matrix.magnitudes(x))
    whole = matrix.at(x) * scale * scale[:, None]
    values, vectors = np.linalg.eigh(whole)
    found = []
    for vector in vectors.T[values < -1e-4][:_SUBMATRIX]:
        support = np.append(0, 1 + np.argsort(-np.abs(vector[1:]))[: _SUBMATRIX - 1])
        least, directions = np.linalg.eigh(whole[np.ix_(support, support)])
        if least[0] < -1e-4:
            found.append(np.bincount(support, directions[:, 0], matrix.size) * scale)
    return matrix.cuts(np.array(found).T) if found else Rows.empty()
