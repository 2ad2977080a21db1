"""Presolve: what a block's sparsity, diagonal and minors imply, and simpler variables."""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..extend import Bools, Context, Floats, Ints, Plan, Rows
from ..model import Model
from ..parts import PsdBlock
from ._conic import joined, propagator
from ._separation import timed

_MOST_TRIPLES, _MOST_PATHS = 50_000, 2_000_000
#: A coefficient may miss its multiple by this share, since files round them.
_ROUNDING = 5e-9


def split(block: PsdBlock) -> list[PsdBlock]:
    """The diagonal blocks of order two and more into which a permutation can break `block`."""
    pattern = sp.csr_array((np.ones(len(block.rows), bool), (block.rows, block.columns)), (block.size,) * 2)
    count, label = connected_components(pattern, directed=False)
    if count == 1:
        return [block] if block.size > 1 else []
    sizes = np.bincount(label)
    rank = np.empty(block.size, dtype=np.int64)
    rank[np.argsort(label, kind="stable")] = np.arange(block.size) - np.repeat(
        np.cumsum(sizes) - sizes, sizes
    )
    owner = label[block.rows]
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=count))[:-1])
    return [
        PsdBlock(size, block.variables[k], rank[block.rows[k]], rank[block.columns[k]], block.values[k])
        for size, k in zip(sizes.tolist(), groups)
        if size > 1
    ]


def isolated(block: PsdBlock) -> PsdBlock:
    """The diagonal entries that `split` leaves out."""
    off = block.rows != block.columns
    at = np.bincount(np.append(block.rows[off], block.columns[off]), minlength=block.size)[block.rows] == 0
    return PsdBlock(block.size, block.variables[at], block.rows[at], block.columns[at], block.values[at])


class Expressions:
    """The entries of a block as affine expressions: all the diagonal, then those in use below it."""

    def __init__(self, block: PsdBlock, num_variables: int) -> None:
        self.size = n = block.size
        off = block.rows != block.columns
        places, rank = np.unique((block.rows * n + block.columns)[off], return_inverse=True)
        self.i, self.j = np.divmod(places, n)
        entry = block.rows.copy()
        entry[off] = n + rank
        linear, count = block.variables >= 0, n + len(places)
        self.constant = np.bincount(entry[~linear], block.values[~linear], count).astype(float)
        data = block.values[linear], (entry[linear], block.variables[linear])
        self.matrix = sp.csr_array(data, shape=(count, num_variables))
        self._rows = Rows.of(self.matrix, lb=-self.constant)

    def diagonal(self, isolated: bool | None = None) -> Rows:
        """The rows ``F_ii >= 0``; only for the entries that are alone in their row, or are not, if asked."""
        alone = np.bincount(np.append(self.i, self.j), minlength=self.size) == 0
        rows = self._rows.select(
            np.arange(self.size) if isolated is None else np.flatnonzero(alone == isolated)
        )
        return rows.select((rows.lengths > 0) | (rows.lb > 0))

    def ranges(self, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each entry over a box."""
        rows = self._rows
        ends = rows.values * lb[rows.indices], rows.values * ub[rows.indices]
        low, high = rows.reduce(np.add, np.minimum(*ends)), rows.reduce(np.add, np.maximum(*ends))
        return low + self.constant, high + self.constant

    def minor_limits(self, lb: Floats, ub: Floats) -> Rows:
        """Limits on single entries from ``F_ij^2 <= F_ii F_jj`` and the ranges of the other two."""
        low, high = self.ranges(lb, ub)
        n, top = self.size, np.maximum(high[: self.size], 0.0)
        with np.errstate(invalid="ignore"):
            reach = np.sqrt(np.where((top[self.i] == 0) | (top[self.j] == 0), 0.0, top[self.i] * top[self.j]))
        least, floor = np.maximum(0.0, np.maximum(low[n:], -high[n:])), np.zeros(n)
        for own, other in ((self.i, self.j), (self.j, self.i)):
            np.maximum.at(floor, own, least**2 / np.where(top[other] > 0, top[other], np.inf))
        lower, upper = np.append(floor, -reach), np.append(np.full(n, np.inf), reach)
        rows = self._rows
        limited = Rows(rows.indptr, rows.indices, rows.values, lower - self.constant, upper - self.constant)
        return limited.select(((lower > low) | (upper < high)) & (rows.lengths > 0))

    def covers(self, model: Model) -> Rows:
        """Beside an entry that cannot vanish, F_ii > 0; if only integers can make it so, one is used."""
        low, high = self.ranges(model.lb, model.ub)
        nonzero = np.maximum(low[self.size :], -high[self.size :]) > 1e-5
        rows = self._rows.select(np.unique(np.append(self.i[nonzero], self.j[nonzero])))
        rising = rows.values > 0
        unfit = (model.lb[rows.indices] < 0) | (rising & ~model.integer[rows.indices])
        chosen = (rows.reduce(np.add, unfit.astype(float)) == 0) & (rows.lb >= 0) & (rows.lengths > 0)
        count = len(rows)
        ones = Rows(rows.indptr, rows.indices, rising.astype(float), np.ones(count), np.full(count, np.inf))
        return ones.select(chosen).merged()

    def clauses(self, lb: Floats, ub: Floats, integer: Bools) -> Rows:
        """Rows against the values of three binaries that would make a 3 x 3 principal minor negative.

        They apply where the diagonal is constant and each entry follows one binary. For the matrices that
        encode cuts and partitions of a graph they are the triangle inequalities.
        """
        rows, n = self._rows, self.size
        low, high = self.ranges(lb, ub)
        moving = (lb < ub)[rows.indices]
        binary = moving & (integer & (ub - lb == 1))[rows.indices]
        # A variable that moves but is no binary counts twice.
        simple = rows.reduce(np.add, np.where(binary, 1.0, 2.0) * moving) == 1
        steady = (low[:n] == high[:n]) & (low[:n] > 0)
        usable = np.flatnonzero(simple[n:] & steady[self.i] & steady[self.j])
        sides = usable[_triangles(n, self.i[usable], self.j[usable])]
        if not len(sides):
            return Rows.empty()
        i, j, k, entries = self.i[sides[:, 0]], self.j[sides[:, 0]], self.j[sides[:, 1]], n + sides
        units = np.sqrt(low[np.column_stack([i, i, j])] * low[np.column_stack([j, k, k])])
        variables = rows.reduce(np.add, np.where(binary, rows.indices, 0.0)).astype(np.int64)[entries]
        rising = (rows.reduce(np.add, binary * rows.values) > 0)[entries]
        batches = []
        for raised in itertools.product((False, True), repeat=3):
            values = np.where(rising == raised, high[entries], low[entries]) / units
            barred = variables[1 + 2 * values.prod(axis=1) - (values**2).sum(axis=1) < -1e-4]
            # One of the three must leave the bound that it has in this assignment.
            signs = np.where(raised, -1.0, 1.0)
            limit = 1 + np.where(raised, ub[barred], lb[barred]) @ signs
            batches.append(Rows.gather(barred, np.broadcast_to(signs, barred.shape), lb=limit))
        return Rows.stack(batches).merged()

    def minor_rows(self, model: Model) -> Rows:
        """``r F_ii + F_jj / r >= 2 |F_ij|`` for the short entries that the box leaves unbounded."""
        low, high = self.ranges(model.lb, model.ub)
        lengths, n = self._rows.lengths, self.size
        wanted: Bools = ~np.isfinite(high[n:] - low[n:]) & (
            lengths[n:] + lengths[self.i] + lengths[self.j] <= 12
        )
        k = np.tile(np.flatnonzero(wanted), 2)
        units = np.maximum(self._rows.largest(), np.abs(self.constant))[:n]
        units[units == 0] = 1.0
        ratio = np.sqrt(units[self.j[k]] / units[self.i[k]])
        weights = np.column_stack([ratio, 1 / ratio, np.repeat([2.0, -2.0], len(k) // 2)])
        mix = Rows.gather(np.column_stack([self.i[k], self.j[k], n + k]), weights).matrix(len(lengths))
        return Rows.of(mix @ self.matrix, lb=-(mix @ self.constant)).merged()


def _triangles(n: int, i: Ints, j: Ints) -> Ints:
    """The positions of (i, j), (i, k) and (j, k) among sorted edges with i > j; none if too many."""
    none, starts = np.zeros((0, 3), dtype=np.int64), np.searchsorted(i, np.arange(n + 1))
    onward = np.diff(starts)[j]
    if not 0 < onward.sum() <= _MOST_PATHS:
        return none
    linked = sp.csr_array((np.ones(len(i)), j, starts), shape=(n, n))
    if not 0 < (linked @ linked).multiply(linked).sum() <= _MOST_TRIPLES:
        return none
    first = np.repeat(np.arange(len(i)), onward)
    last = np.arange(len(first)) + np.repeat(starts[j] - np.cumsum(onward) + onward, onward)
    keys, wanted = i * n + j, i[first] * n + j[last]
    middle = np.searchsorted(keys, wanted)
    return np.column_stack([first, middle, last])[keys[middle] == wanted]


def impose(plan: Plan, rows: Rows) -> None:
    """Add `rows` to the relaxation, as bounds where they have one variable, and none with tiny units."""
    single = rows.select(rows.lengths == 1)
    ends = single.lb / single.values, single.ub / single.values
    model, j = plan.model, single.indices
    for bounds, sign, limit in ((model.lb, 1, np.minimum(*ends)), (model.ub, -1, np.maximum(*ends))):
        limit = np.where(model.integer[j], sign * np.ceil(sign * limit - 1e-6), limit)
        (np.maximum if sign > 0 else np.minimum).at(bounds, j, limit)
    # Bounds that cross by rounding alone meet.
    close = (model.lb > model.ub) & (model.lb <= model.ub + 1e-9 * np.abs(np.nan_to_num(model.ub)))
    model.lb[close] = model.ub[close]
    rest = rows.select(rows.lengths != 1)
    largest = rest.largest()
    plan.add_rows(rest.scaled(1 / np.where(largest > 0, np.minimum(1.0, largest), 1.0)))


def implied_box(plan: Plan) -> tuple[Floats, Floats]:
    """The bounds as the linear rows tighten them."""
    model = plan.model
    return propagator(plan.rows(), model.integer).tighten(model.lb, model.ub) or (model.lb, model.ub)


def fix_dominated(model: Model) -> None:
    """Fix each variable that can go to a bound at no cost, helping every row and diagonal that it is in."""
    rows = Rows.of(model.A, model.row_lb, model.row_ub)
    below, above = (np.repeat(np.isfinite(limits), rows.lengths) for limits in (rows.lb, rows.ub))
    for sign in (1, -1):
        locked = sign * model.c > 0
        locked[rows.indices[np.where(sign * rows.values > 0, above, below)]] = True
        for block in model.psd_blocks:
            harmful = (block.rows != block.columns) | (sign * block.values < 0)
            locked[block.variables[harmful & (block.variables >= 0)]] = True
        for cone in model.cones:
            locked[cone.matrix.indices] = True
        bounds = model.ub if sign > 0 else model.lb
        # A huge bound stands for none, and would spoil the scale of the rows that it is in.
        chosen = ~locked & (np.abs(bounds) <= 1e4)
        model.lb[chosen] = model.ub[chosen] = bounds[chosen]


def close_epigraphs(model: Model) -> None:
    """A row that alone holds back a free variable with a cost is tight: make it an equation."""
    rows = Rows.of(model.A, model.row_lb, model.row_ub)
    lone = np.bincount(rows.indices, minlength=model.num_variables) == 1
    lone &= ~model.integer & (model.lb == -np.inf) & (model.ub == np.inf) & (model.c != 0)
    for block in model.psd_blocks:
        lone[block.variables[block.variables >= 0]] = False
    for cone in model.cones:
        lone[cone.matrix.indices] = False
    at = np.flatnonzero(lone[rows.indices] & (rows.values != 0))
    row = np.searchsorted(rows.indptr, at, side="right") - 1
    limit = np.where(rows.values[at] * model.c[rows.indices[at]] > 0, rows.lb[row], rows.ub[row])
    row, limit = row[np.isfinite(limit)], limit[np.isfinite(limit)]
    model.row_lb[row] = model.row_ub[row] = limit


def tighten_by_minors(context: Context, plan: Plan, blocks: list[Expressions]) -> None:
    """Add the bounds and the covering rows that the minors give."""
    model = plan.model
    for _ in range(2 if blocks else 0):
        implied = implied_box(plan)
        limits = Rows.stack([block.minor_limits(*implied) for block in timed(context, blocks)])
        context.remaining()
        if not len(limits):
            break
        impose(plan, limits.select(limits.lengths == 1))
        limits = limits.select(_can_tighten(limits, model.lb, model.ub))
        box = propagator(limits.scaled(1 / limits.largest()), model.integer).tighten(model.lb, model.ub)
        context.remaining()
        if box is not None:
            model.lb[model.integer], model.ub[model.integer] = box[0][model.integer], box[1][model.integer]
    impose(plan, Rows.stack([block.covers(model) for block in timed(context, blocks)]))


def _can_tighten(rows: Rows, lb: Floats, ub: Floats) -> Bools:
    """The rows with less room than one of their terms spans; propagation learns nothing from the others."""
    ends = rows.values * lb[rows.indices], rows.values * ub[rows.indices]
    low, high = np.minimum(*ends), np.maximum(*ends)
    room = np.minimum(rows.ub - rows.reduce(np.add, low), rows.reduce(np.add, high) - rows.lb)
    span = rows.reduce(np.maximum, high - low)
    return (room < span) | (span == np.inf)


def merge_expansions(plan: Plan) -> int:
    """Replace each binary expansion of an integer, such as a bar's area from a catalogue, by that integer.

    An expansion is a row ``x_1 + ... + x_K <= 1`` over binaries that everywhere else occur only as
    ``w = x_1 + 2 x_2 + ... + K x_K``. A branch on w moves the bound, whereas after a branch on one binary the
    others stand in for it. The binaries stay in the plan, unused, and are decoded from w. Returns the
    number of expansions.
    """
    model = plan.model
    stated = plan.rows()
    single = Rows.stack([joined(stated, model.num_variables), stated.select(stated.lengths == 0)])
    # An equation may be written as two inequalities.
    stated = single if len(single) < len(stated) else stated
    found = _find_expansions(model, stated)
    if not found:
        return 0
    model.A, model.row_lb, model.row_ub = stated.matrix(model.num_variables), stated.lb, stated.ub
    rows, expansions = list(found), list(found.values())
    n, members, sizes = (
        model.num_variables,
        np.concatenate(expansions),
        np.array([len(own) for own in expansions]),
    )
    owner = np.repeat(np.arange(len(expansions)), sizes)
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
    added = plan.add_variables(len(expansions), lift, model.c[lowest], *bounds, integer=True)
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
    return len(expansions)


def _find_expansions(model: Model, rows: Rows) -> dict[int, Ints]:
    """The rows that are binary expansions, each with its binaries from the lowest level up."""
    usable = model.integer & (model.lb == 0) & (model.ub == 1)
    for cone in model.cones:
        usable[cone.matrix.indices] = False
    low, high = rows.reduce(np.minimum, rows.values), rows.reduce(np.maximum, rows.values)
    choice = (low == high) & (np.where(high > 0, rows.ub, rows.lb) == high) & (rows.lengths > 1)
    choice &= rows.reduce(np.minimum, 1.0 * usable[rows.indices]) > 0
    if not choice.any():
        return {}
    columns, found = _columns(model, rows), {}
    for row in np.flatnonzero(choice).tolist():
        own = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        order = _ascending(columns, own, row)
        if order is not None:
            found[row] = own[order]
    return found


def _columns(model: Model, rows: Rows) -> sp.csr_array:
    """One row for each variable: its coefficients in the linear rows, the objective and the blocks."""
    n = model.num_variables
    parts = [rows.matrix(n).T, sp.csr_array(model.c[:, None])]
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
