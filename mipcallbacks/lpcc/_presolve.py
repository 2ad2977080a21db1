"""Undo what the paper's standard form does to a model: bounds as rows, equalities as two rows, copies."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..extend import Ints, Rows
from ..model import Model


def simplify_rows(model: Model) -> None:
    """Turn rows of one continuous variable into bounds, and merge rows that are equal up to sign."""
    A = model.A.copy()
    A.eliminate_zeros()
    A.sort_indices()
    lb, ub = model.row_lb.copy(), model.row_ub.copy()
    kept = np.ones(model.num_rows, dtype=bool)
    seen: dict[tuple[bytes, bytes], tuple[int, float]] = {}
    for r in np.flatnonzero(np.diff(A.indptr)).tolist():
        indices, values = (part[A.indptr[r] : A.indptr[r + 1]] for part in (A.indices, A.data))
        if len(indices) == 1 and not model.integer[j := indices[0]]:
            low, high = sorted((lb[r] / values[0], ub[r] / values[0]))
            low, high = max(low, model.lb[j]), min(high, model.ub[j])
            # Whether limits that cross do so by more than the tolerance is for the solver to say.
            if lb[r] <= ub[r] and low <= high:
                model.lb[j], model.ub[j], kept[r] = low, high, False
            continue
        sign = float(np.sign(values[0]))
        first, first_sign = seen.setdefault((indices.tobytes(), (sign * values).tobytes()), (r, sign))
        if first != r:
            low, high = (lb[r], ub[r]) if sign == first_sign else (-ub[r], -lb[r])
            low, high = max(low, lb[first]), min(high, ub[first])
            if low <= high:
                lb[first], ub[first], kept[r] = low, high, False
    if not kept.all():
        model.A, model.row_lb, model.row_ub = sp.csr_array(A[np.flatnonzero(kept)]), lb[kept], ub[kept]
        if model.row_names is not None:
            model.row_names = [name for name, keep in zip(model.row_names, kept) if keep]


def bypass_copies(model: Model) -> None:
    """Where a pair's member only copies another variable, pair that one and set the copy free.

    Only for a model whose other handlers, if any, do not read the bounds.
    """
    rows = Rows.of(model.A, model.row_lb, model.row_ub)
    uses = np.bincount(rows.indices, minlength=model.num_variables)
    pairs = model.complementarities
    paired = np.bincount(pairs.ravel(), minlength=model.num_variables) > 0
    plain = (uses == 1) & (model.lb == 0) & (model.ub == np.inf) & ~model.integer
    target = np.arange(model.num_variables)
    for at in rows.indptr[:-1][(rows.lengths == 2) & (rows.lb == 0) & (rows.ub == 0)].tolist():
        if rows.values[at] != -rows.values[at + 1]:
            continue
        i, j = rows.indices[at : at + 2].tolist()
        copy, source = (i, j) if paired[i] else (j, i)
        if paired[copy] and plain[copy] and not paired[source] and model.ub[source] >= 0:
            target[copy], paired[source], plain[source] = source, True, False
            model.lb[copy], model.lb[source] = -np.inf, max(model.lb[source], 0.0)
    model.complementarities = target[pairs]


def settle_pairs(model: Model) -> Ints:
    """Drop repeated pairs and those that the bounds decide, fixing the member that must be zero.

    Returns the decided pairs whose members both start at zero. Without them, the sum of the pairs' products
    would lose the convexity that it has as a whole.
    """
    pairs = model.complementarities
    _, first = np.unique(np.sort(pairs, axis=1), axis=0, return_index=True)
    pairs = pairs[np.sort(first)]
    forced = (model.lb[pairs[:, ::-1]] > 0) | (pairs[:, :1] == pairs[:, 1:])
    zero = pairs[forced]
    model.ub[zero] = np.minimum(model.ub[zero], 0.0)
    undecided = (model.ub[pairs] > 0).all(axis=1)
    model.complementarities = pairs[undecided]
    return pairs[~undecided & ~forced.any(axis=1)]  # type: ignore[no-any-return]
