"""The continuous relaxation of a model, scaled, and what is left of it within a node's bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..extend import Bools, Floats, Ints, Propagator, Rows
from ..model import Model
from ..parts import PsdBlock
from ._subproblem import Entries, Layout, Subproblem


@dataclass(frozen=True, eq=False)
class Diagonal:
    """Several blocks as one block-diagonal matrix: `block` labels each of its rows."""

    entries: PsdBlock
    block: Ints

    @classmethod
    def of(cls, blocks: Sequence[PsdBlock], pairs: PsdBlock | None = None) -> Diagonal:
        """`blocks` in turn, and then the 2 x 2 blocks along the diagonal of `pairs`."""
        sizes = [block.size for block in blocks] + [2] * (pairs.size // 2 if pairs else 0)
        parts = [*blocks, pairs] if pairs else list(blocks)
        starts = np.cumsum([0] + [part.size for part in parts])
        joined = PsdBlock(
            int(starts[-1]),
            np.concatenate([part.variables for part in parts]),
            np.concatenate([part.rows + start for part, start in zip(parts, starts)]),
            np.concatenate([part.columns + start for part, start in zip(parts, starts)]),
            np.concatenate([part.values for part in parts]),
        )
        return cls(joined, np.repeat(np.arange(len(sizes)), sizes))


class Inequalities:
    """Linear rows in the one-sided form ``A x >= rhs``, as arrays of entries."""

    def __init__(self, rows: Rows) -> None:
        lower, upper = rows.select(np.isfinite(rows.lb)), rows.select(np.isfinite(rows.ub))
        both = Rows.stack([lower, Rows(upper.indptr, upper.indices, -upper.values, -upper.ub, -upper.lb)])
        self.row = np.repeat(np.arange(len(both)), both.lengths)
        self.column, self.value, self.rhs = both.indices, both.values, both.lb

    def least_activity(self, lb: Floats, ub: Floats) -> Floats:
        """The smallest value of each row's left side over the box."""
        terms = self.value * np.where(self.value > 0, lb[self.column], ub[self.column])
        return np.bincount(self.row, terms, len(self.rhs)).astype(float, copy=False)


def propagator(rows: Rows, integer: Bools) -> Propagator:
    """Exact propagation through `rows` alone."""
    return Propagator(rows, np.zeros(len(integer)), np.zeros((0, 3), dtype=np.int64), integer, exact=True)


class Conic:
    """Minimise ``c'y`` over linear rows, a box and a block-diagonal semidefinite constraint.

    The model's variables are ``x = scale * y``, with scale 1 for integers, and the matrix is the model's
    under the congruence ``diag(congruence)``. The objective keeps its values. The rows are the model's
    and the `implied` ones.
    """

    def __init__(self, model: Model, diagonal: Diagonal, implied: Rows) -> None:
        psd, m = diagonal.entries, model.num_variables
        self.offset, self.block = model.offset, diagonal.block
        rows = Rows.stack([Rows.of(model.A, model.row_lb, model.row_ub), implied])
        variables = np.where(psd.variables < 0, m, psd.variables)
        self.scale, self.congruence = _equilibrate(model, rows, psd, variables)
        self.c = model.c * self.scale
        values = psd.values * np.append(self.scale, 1.0)[variables]
        values *= self.congruence[psd.rows] * self.congruence[psd.columns]
        sizes = np.bincount(self.block)
        self.first: Ints = np.cumsum(sizes) - sizes
        #: Where each row of the matrix starts in a vector of all the blocks' entries.
        self.line = np.cumsum(sizes[self.block]) - sizes[self.block]
        place = self.line[psd.rows] + psd.columns - self.first[self.block[psd.rows]]
        used = np.bincount(place) > 0
        self.place = (np.cumsum(used) - 1)[place]
        self.rows, self.columns = np.zeros((2, int(used.sum())), dtype=np.int64)
        self.rows[self.place], self.columns[self.place] = psd.rows, psd.columns
        self.variables, self.values = variables, values
        self.in_matrix: Bools = np.bincount(variables, minlength=m + 1)[:m] > 0

        rows = Rows(rows.indptr, rows.indices, rows.values * self.scale[rows.indices], rows.lb, rows.ub)
        self.linear = joined(rows, m)
        used = self.in_matrix | (self.c != 0) | (np.bincount(rows.indices, minlength=m) > 0)
        self.integer: Bools = model.integer & used
        idle = np.clip(0.0, model.lb, model.ub)
        #: The scaled bounds; a variable on which nothing depends is fixed.
        self.lb, self.ub = (np.where(used, bounds, idle) / self.scale for bounds in (model.lb, model.ub))
        equal = self.linear.lb == self.linear.ub
        self.equalities = self.linear.select(equal)
        self.inequalities = Inequalities(self.linear.select(~equal))
        self._propagator = propagator(Rows.stack([self.linear, self._diagonal_rows()]), self.integer)

    def _diagonal_rows(self) -> Rows:
        return self._entry_rows(self.rows == self.columns, np.inf)

    def _entry_rows(self, which: Bools, ub: float) -> Rows:
        """Rows that keep the matrix entries at the places `which` between 0 and `ub`."""
        picked = np.flatnonzero(which[self.place])
        picked = picked[np.argsort(self.place[picked], kind="stable")]
        row, count = (np.cumsum(which) - 1)[self.place[picked]], int(which.sum())
        linear = self.variables[picked] < len(self.c)
        constant = np.bincount(row[~linear], self.values[picked[~linear]], count).astype(float)
        indptr = np.append(0, np.cumsum(np.bincount(row[linear], minlength=count)))
        picked = picked[linear]
        return Rows(indptr, self.variables[picked], self.values[picked], -constant, ub - constant)

    def tighten(self, lb: Floats, ub: Floats) -> tuple[Floats, Floats] | None:
        """The box, in scaled variables, after propagation; None if it holds no feasible point."""
        return None if (lb > ub).any() else self._propagator.tighten(lb, ub)

    def reduce(self, lb: Floats, ub: Floats) -> Subproblem | None:
        """The relaxation over a box of scaled variables; None if propagation finds it infeasible.

        Fixed variables are substituted. Where that leaves a zero on the diagonal, the entries of its row
        must vanish: they become equations, which often fix more variables, and the row leaves the matrix.
        Without this the subproblem would have no interior.
        """
        places, on_diagonal = len(self.rows), self.rows == self.columns
        equations = Rows.empty()
        while True:
            box = self.tighten(lb, ub)
            if box is None:
                return None
            lb, ub = box
            free = ub - lb > 1e-11 * np.minimum(1e3, 1 + np.abs(lb))
            point = np.where(free, 0.0, lb)
            moving = np.append(free, False)[self.variables]
            terms = self.values * np.append(point, 1.0)[self.variables]
            constant = np.bincount(self.place, terms, places)
            live = np.bincount(self.place, moving, places) > 0
            noise = np.bincount(self.place, np.abs(terms), places) * 1e-13 + 1e-30
            kept = np.zeros(len(self.block), dtype=bool)
            kept[self.rows[on_diagonal & (live | (np.abs(constant) > noise))]] = True
            inside = kept[self.rows] & kept[self.columns]
            if (np.abs(constant) > 1e-6 + 1e7 * noise)[~inside & ~live].any():
                return None
            if not (live & ~inside).any():
                equations = Rows.empty()
                break
            equations = self._entry_rows(live & ~inside, 0.0)
            equations = equations.scaled(1 / equations.largest())
            box = propagator(equations, self.integer).tighten(lb, ub)
            if box is None:
                return None
            if not (free & (box[1] - box[0] <= 1e-11)).any():
                break
            lb, ub = box

        # A block in which nothing moves still tells whether the node is infeasible, so it stays.
        layout = Layout(self.block, self.first, self.line, kept)
        number = np.cumsum(free) - 1
        moving &= inside[self.place]
        where = self.place[moving]
        lower, upper = layout.slots(self.rows, self.columns)
        matrix = Entries(lower[where], number[self.variables[moving]], self.values[moving])
        offsets = np.zeros(layout.size)
        offsets[lower[inside]] = offsets[upper[inside]] = constant[inside]

        one_sided = self.inequalities
        needed = one_sided.least_activity(lb, ub) < one_sided.rhs - 1e-11
        needed &= np.bincount(one_sided.row, free[one_sided.column], len(needed)) > 0
        taken = needed[one_sided.row] & free[one_sided.column]
        linear = Entries(
            (np.cumsum(needed) - 1)[one_sided.row[taken]],
            number[one_sided.column[taken]],
            one_sided.value[taken],
        )
        slack = np.bincount(one_sided.row, one_sided.value * point[one_sided.column], len(needed))

        E, f = np.zeros((0, int(free.sum()))), np.zeros(0)
        if len(self.equalities) or len(equations):
            both = Rows.stack([self.equalities, equations])
            both = both.select(both.reduce(np.add, free[both.indices].astype(float)) > 0)
            E, f = both.matrix(len(lb)).toarray()[:, free], both.lb - both.activity(point)
        return Subproblem(
            lb=lb,
            ub=ub,
            free=free,
            c=self.c[free],
            offset=self.offset + float(self.c @ point),
            linear=linear,
            linear_constant=(slack - one_sided.rhs)[needed],
            needed=needed,
            layout=layout,
            matrix=matrix,
            mirror=upper[where],
            matrix_constant=offsets,
            E=E,
            f=f,
        )


def _equilibrate(model: Model, rows: Rows, psd: PsdBlock, variables: Ints) -> tuple[Floats, Floats]:
    """Scales of the variables and a congruence of the matrix that bring the largest entries near 1."""
    m = model.num_variables
    scale, congruence, factor = np.ones(m + 1), np.ones(psd.size), np.ones(len(rows))
    row = np.repeat(np.arange(len(rows)), rows.lengths)
    on_diagonal = psd.rows == psd.columns
    # Where a variable is on the diagonal, its other entries can be no larger in a feasible matrix's scale.
    taken = on_diagonal | (np.bincount(variables[on_diagonal], minlength=m + 1) == 0)[variables]
    r, c, j, size = psd.rows[taken], psd.columns[taken], variables[taken], np.abs(psd.values[taken])
    shared = np.where(rows.lengths[row] > 1, np.abs(rows.values), 0.0)
    for _ in range(6):
        largest = np.zeros(psd.size)
        np.maximum.at(largest, r[r == c], (size * scale[j])[r == c])
        congruence = 1 / np.sqrt(np.where(largest > 0, largest, 1.0))
        largest = rows.reduce(np.maximum, shared * scale[rows.indices])
        factor = 1 / np.where(largest > 0, largest, 1.0)
        in_matrix, in_rows = np.zeros((2, m + 1))
        np.maximum.at(in_matrix, j, size * congruence[r] * congruence[c])
        np.maximum.at(in_rows, rows.indices, shared * factor[row])
        largest = np.where(in_matrix > 0, in_matrix, in_rows)[:m]
        scale[:m] = np.where(model.integer | (largest == 0), 1.0, 1 / np.clip(largest, 1e-8, 1e8))
    return np.exp2(np.round(np.log2(scale[:m]))), congruence


def joined(rows: Rows, m: int) -> Rows:
    """`rows` scaled, and parallel ones joined, so that two inequalities that make an equation show it."""
    rows = rows.merged() if len(rows) else rows
    rows = rows.select(rows.lengths > 0)
    if not len(rows):
        return rows
    rows = rows.scaled(1 / rows.largest())
    sign = np.sign(rows.values[rows.indptr[:-1]])
    values = rows.values * np.repeat(sign, rows.lengths)
    lb, ub = np.where(sign > 0, rows.lb, -rows.ub), np.where(sign > 0, rows.ub, -rows.lb)
    probes = np.random.default_rng(0).uniform(1, 2, (2, m))
    first, second = (np.round(rows.reduce(np.add, values * probe[rows.indices]), 11) for probe in probes)
    _, kept, twin = np.unique(first + 1j * second, return_index=True, return_inverse=True)
    result = Rows(rows.indptr, rows.indices, values, lb, ub).select(kept)
    np.maximum.at(result.lb, twin, lb)
    np.minimum.at(result.ub, twin, ub)
    result.ub = np.where(np.abs(result.ub - result.lb) <= 1e-12, result.lb, result.ub)
    return result
