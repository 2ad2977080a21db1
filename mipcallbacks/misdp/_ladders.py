"""Finds integers that a model spells out in binaries, such as a bar's area chosen from a catalogue.

A ladder is a row ``x_1 + ... + x_K <= 1`` over binaries that everywhere else, in the objective, the rows and
the blocks, occur only as ``w = x_1 + 2 x_2 + ... + K x_K``. The integer w takes their place. A branch on w
moves the bound, whereas after a branch on one binary the others stand in for it.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..extend import Floats, Ints, Plan, Rows
from ..model import Model
from ..parts import PsdBlock

#: A coefficient may miss its multiple by this share, since files round them.
_ROUNDING = 5e-9


def merge_ladders(plan: Plan) -> None:
    """Replace each ladder by its integer. The binaries stay in the plan, unused, and are decoded from it."""
    model = plan.model
    found = _find(model)
    if not found:
        return
    rows, ladders = list(found), list(found.values())
    n, members, sizes = model.num_variables, np.concatenate(ladders), np.array([len(own) for own in ladders])
    owner = np.repeat(np.arange(len(ladders)), sizes)
    levels = np.concatenate([np.arange(1.0, size + 1) for size in sizes])
    lowest = members[levels == 1]
    exact = np.where(model.A[rows].sum(axis=1) > 0, model.row_lb[rows], -model.row_ub[rows]) > 0

    def lift(x: Floats) -> Floats:
        return np.bincount(owner, levels * x[members]).astype(float)

    def decode(x: Floats) -> Floats:
        if len(x) > added[-1]:
            x[members] = x[added[owner]] == levels
        return x

    bounds = exact.astype(float), sizes.astype(float)
    added = plan.add_variables(len(ladders), lift, model.c[lowest], *bounds, integer=True)
    plan.decode = decode
    model.c[members] = 0.0
    # The last slot is that of a block's constant, variable -1.
    renamed, kept = np.append(np.arange(n), -1), np.ones(n + 1, dtype=bool)
    renamed[lowest], kept[members] = added, levels == 1
    others = np.delete(np.arange(model.num_rows), rows)
    A = model.A[others].tocoo()
    at = kept[A.col]
    model.A = sp.csr_array((A.data[at], (A.row[at], renamed[A.col[at]])), shape=A.shape)
    model.row_lb, model.row_ub = model.row_lb[others], model.row_ub[others]
    for k, block in enumerate(model.psd_blocks):
        at = kept[block.variables]
        entries = renamed[block.variables[at]], block.rows[at], block.columns[at], block.values[at]
        model.psd_blocks[k] = PsdBlock(block.size, *entries)


def _find(model: Model) -> dict[int, Ints]:
    """The rows that are ladders, each with its binaries from the lowest level up."""
    rows = Rows.of(model.A, model.row_lb, model.row_ub)
    usable = model.integer & (model.lb == 0) & (model.ub == 1)
    for cone in model.cones:
        usable[cone.matrix.indices] = False
    low, high = rows.reduce(np.minimum, rows.values), rows.reduce(np.maximum, rows.values)
    choice = (low == high) & (np.where(high > 0, rows.ub, rows.lb) == high) & (rows.lengths > 1)
    choice &= rows.reduce(np.minimum, 1.0 * usable[rows.indices]) > 0
    if not choice.any():
        return {}
    columns, found = _columns(model), {}
    for row in np.flatnonzero(choice).tolist():
        own = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        order = _ascending(columns, own, row)
        if order is not None:
            found[row] = own[order]
    return found


def _columns(model: Model) -> sp.csr_array:
    """One row for each variable: its coefficients in the linear rows, the objective and the blocks."""
    n = model.num_variables
    parts = [model.A.T, sp.csr_array(model.c[:, None])]
    for block in model.psd_blocks:
        at = block.variables >= 0
        places = (block.rows * block.size + block.columns)[at]
        parts.append(sp.coo_array((block.values[at], (block.variables[at], places)), (n, block.size**2)))
    return sp.csr_array(sp.hstack(parts, format="csr")).sorted_indices()


def _ascending(columns: sp.csr_array, own: Ints, row: int) -> Ints | None:
    """The order in which the variables' columns, apart from `row`, are 1, 2, 3, ... times the first."""
    starts, lengths = columns.indptr[own], columns.indptr[own + 1] - columns.indptr[own]
    if lengths[0] < 2 or (lengths != lengths[0]).any():
        return None
    at = starts[:, None] + np.arange(lengths[0])
    places = columns.indices[at]
    if (places != places[0]).any():
        return None
    values = columns.data[at][:, places[0] != row]
    order = np.argsort(np.abs(values[:, 0]))
    multiples = np.outer(np.arange(1, len(own) + 1), values[order[0]])
    return order if np.allclose(values[order], multiples, rtol=_ROUNDING, atol=0) else None
