"""Recognises a sparse eigenvalue problem by what the model implies, however its rows spell it.

The structure: minimise ``<C, X>`` over PSD X whose weighted trace lies in a range, where each diagonal entry
has a binary switch that forces it to zero, and at most k switches are on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..extend import Context, Floats, Ints, Propagator, Rows
from ..model import Model
from ..parts import PsdBlock
from ._conic import Inequalities, joined, propagator
from ._definitions import Definitions
from ._presolve import Expressions

#: Coefficients that should be in proportion may miss it by this share.
_ROUNDING = 1e-9
#: The most numbers that trying the binaries may touch in a round of propagation, and at a time.
_MOST_WORK, _ROOM = 2e8, 1_000_000


@dataclass(eq=False)
class SparseEigenvalue:
    """The objective is ``offset + <C, X>``, for the matrix X of `entries` in `units` that weigh its trace.

    That trace lies within `trace`. Only the rows `usable` of X can be nonzero, and C covers just those. Each
    vanishes if its variable in `switches` has its value in `off`.
    """

    context: Context
    definitions: Definitions
    entries: Expressions
    C: Floats
    offset: float
    units: Floats
    trace: tuple[float, float]
    switches: Ints
    off: Floats
    usable: Ints
    k: int

    @classmethod
    def find(cls, context: Context, definitions: Definitions, block: PsdBlock) -> SparseEigenvalue | None:
        """The structure, if the plan's model has it around `block`."""
        n, variables = block.size, block.variables[block.variables >= 0]
        model = context.plan.model
        if not n * (n + 1) // 2 <= len(variables) <= model.num_variables or np.bincount(variables).max() > 1:
            return None
        if (model.integer & (model.ub - model.lb <= 1)).sum() < n:
            return None
        model = definitions.linear(model)
        entries = Expressions(block, model.num_variables)
        fixed = model.lb == model.ub
        fixed[variables] = False
        costs = _in_entries(entries, np.where(fixed, 0.0, model.c))
        if costs is None or 2 * len(entries.i) < n * (n - 1):
            return None
        rows = joined(Rows.of(model.A, model.row_lb, model.row_ub), model.num_variables)
        found = _trace(entries, rows)
        if found is None:
            return None
        weights, least, most = found
        implied = propagator(
            Rows.stack([rows, entries.diagonal(), _norm_rows(context.plan.model, rows)]), model.integer
        )
        box = implied.tighten(model.lb, model.ub)
        if box is None:
            return None
        switched = _switches(context, entries, implied, box, model, weights / (least or min(most, 1.0)))
        if switched is None:
            return None
        usable = np.flatnonzero(switched[0] >= 0)
        switches, off = switched[0][usable], switched[1][usable]
        k = _cardinality(rows, switches, off, box)
        if k < 1 or not len(usable):
            return None
        C, units = np.diag(costs[:n]), 1 / np.sqrt(weights)
        C[entries.i, entries.j] = C[entries.j, entries.i] = costs[n:] / 2
        offset = model.offset + model.c[fixed] @ model.lb[fixed] - costs @ entries.constant
        trace = least, min(most, float(weights @ entries.ranges(*box)[1][:n]))
        C = (C * units * units[:, None])[np.ix_(usable, usable)]
        return cls(context, definitions, entries, C, offset, units, trace, switches, off, usable, k)

    def value(self, eigenvalue: float) -> float:
        """The least objective on a support with this least eigenvalue."""
        return float(self.offset + eigenvalue * self._trace_for(eigenvalue))

    def _trace_for(self, eigenvalue: float) -> float:
        return self.trace[eigenvalue < 0]

    def offer(self, support: Ints, vector: Floats) -> None:
        """Propose the point whose X has the eigenvector `vector` on `support`."""
        context, entries, v = self.context, self.entries, np.zeros(self.entries.size)
        v[self.usable[support]] = vector
        trace = self._trace_for(float(vector @ self.C[np.ix_(support, support)] @ vector))
        if trace == math.inf:
            return
        v *= math.sqrt(trace) * self.units
        wanted = np.append(v**2, v[entries.i] * v[entries.j]) - entries.constant
        model, matrix = context.plan.model, entries.matrix
        x = np.clip(0.0, model.lb, model.ub)
        own = matrix.indices
        x[own] = (matrix.T @ (wanted / np.maximum(matrix.power(2).sum(axis=1), 1e-300)))[own]
        x[self.switches] = self.off
        on = self.switches[support]
        x[on] = np.where(self.off[support] == model.lb[on], model.ub[on], model.lb[on])
        whole = self.definitions.restore(x)
        if context.offer(whole) or model.objective_value(whole) >= context.incumbent:
            return
        # Other variables, such as those for absolute values, have to follow.
        rest = Model(model.c, model.A, model.row_lb, model.row_ub, model.lb, model.ub, model.integer)
        rest.cones, given = list(model.cones), np.append(own, self.switches)
        rest.lb, rest.ub = rest.lb.copy(), rest.ub.copy()
        rest.lb[given] = rest.ub[given] = np.clip(x, model.lb, model.ub)[given]
        found = context.solve_auxiliary(rest, method="callbacks", node_limit=100).x
        if found is not None:
            context.offer(found)


def _in_entries(entries: Expressions, form: Floats) -> Floats | None:
    """The weights of the entries that sum to a linear form, if there are any."""
    matrix = entries.matrix
    weights = matrix @ form / np.maximum(matrix.power(2).sum(axis=1), 1e-300)
    return weights if (np.abs(matrix.T @ weights - form) <= _ROUNDING * np.abs(form)).all() else None


def _trace(entries: Expressions, rows: Rows) -> tuple[Floats, float, float] | None:
    """The positive w and the limits of a row ``least <= sum_j w_j X_jj <= most``; the narrowest such."""
    n, width = entries.size, entries.matrix.shape[1]
    diagonal = np.bincount(entries.matrix[:n].indices, minlength=width) > 0
    inside = rows.reduce(np.minimum, diagonal[rows.indices].astype(float)) > 0
    found = []
    for indices, values, lb, ub in rows.select(inside & (rows.lengths == diagonal.sum())).lists():
        weights = _in_entries(entries, np.bincount(indices, values, width).astype(float))
        if weights is not None and (weights[:n] * weights[0] > 0).all():
            sign, shift = np.sign(weights[0]), weights @ entries.constant
            least, most = sorted((sign * (lb + shift), sign * (ub + shift)))
            if most > 0:
                found.append((sign * weights[:n], max(least, 0.0), most))
    return max(found, key=lambda row: row[1] / row[2], default=None)


def _norm_rows(model: Model, rows: Rows) -> Rows:
    """What propagation would miss of norms: a cone's head is above each term, and ``t >= |e|`` has a bound.

    Those bounds are sums of two rows that differ in the sign of all but one term.
    """
    n, batches = model.num_variables, []
    for cone in model.cones:
        tails = np.arange(1, len(cone.constant))
        for sign in (1.0, -1.0):
            pairs = np.column_stack([0 * tails, tails])
            mix = Rows.gather(pairs, np.tile([1.0, sign], (len(tails), 1))).matrix(len(cone.constant))
            batches.append(Rows.of(mix @ cone.matrix, lb=-(mix @ cone.constant)))
    short = Inequalities(Rows.stack([rows, *batches]).merged())
    lengths = np.bincount(short.row, minlength=len(short.rhs))
    taken = np.flatnonzero(lengths[short.row] <= 3)
    row, column, value = short.row[taken], short.column[taken], short.value[taken]
    # Each entry stands for its row as ``x_j >= rhs - rest``, and meets one whose rest is the opposite.
    probe = np.random.default_rng(0).uniform(1, 2, n)[column] * value
    rest = np.round((np.bincount(row, probe, len(lengths))[row] - probe) / np.abs(value), 11)
    keys, group = np.unique((2 * column + (value > 0)) + 1j * np.abs(rest), return_inverse=True)
    best = np.full((2, len(keys)), -np.inf)
    np.maximum.at(best, ((rest > 0) * 1, group), short.rhs[row] / np.abs(value))
    paired = np.isfinite(best).all(axis=0)
    j, rising = np.divmod(keys.real[paired].astype(np.int64), 2)
    bounds = Rows.gather(j[:, None], 2.0 * rising[:, None] - 1, lb=best[:, paired].mean(axis=0))
    return Rows.stack([*batches, bounds]).merged()


def _switches(
    context: Context,
    entries: Expressions,
    implied: Propagator,
    box: tuple[Floats, Floats],
    model: Model,
    weights: Floats,
) -> tuple[Ints, Floats] | None:
    """For each diagonal entry a binary of its own, and the value with which that forces the entry to zero.

    An entry that is zero anyway gets -1.
    """
    n, size = entries.size, model.A.nnz + model.num_variables
    binaries = np.flatnonzero(model.integer & (model.ub - model.lb <= 1))
    if len(binaries) * size > _MOST_WORK:
        return None
    diagonal, constant = sp.csr_array(entries.matrix[:n]), entries.constant[:n]
    switches, off = np.full(n, -1), np.zeros(n)

    def vanishing(lb: Floats, ub: Floats) -> Ints:
        terms = diagonal.data * np.where(diagonal.data > 0, ub[diagonal.indices], lb[diagonal.indices])
        top = sp.csr_array((terms, diagonal.indices, diagonal.indptr), diagonal.shape).sum(axis=1) + constant
        return np.flatnonzero(top * weights <= 1e-12)

    always = vanishing(*box)
    for side in (0, 1):
        waiting = np.setdiff1d(binaries[(box[0] < box[1])[binaries]], switches)
        for part in np.array_split(waiting, 1 + len(waiting) * size // _ROOM):
            context.remaining()
            trials = [(box[0].copy(), box[1].copy()) for _ in part]
            for j, trial in zip(part.tolist(), trials):
                trial[1 - side][j] = trial[side][j]
            for j, tried in zip(part.tolist(), implied.tighten_all(trials, math.inf, 6) if trials else ()):
                rows = np.setdiff1d(always if tried is None else vanishing(*tried), always)
                if len(rows) == 1 and switches[rows[0]] < 0:
                    switches[rows[0]], off[rows[0]] = j, box[side][j]
    return (switches, off) if (np.delete(switches, always) >= 0).all() else None


def _cardinality(rows: Rows, switches: Ints, off: Floats, box: tuple[Floats, Floats]) -> int:
    """How many of the switches the strictest single row lets be on."""
    step, k = np.zeros(len(box[0])), len(switches)
    step[switches] = np.where(off == box[0][switches], 1.0, -1.0)
    each = Inequalities(rows.select(rows.reduce(np.add, np.abs(step[rows.indices])) > 1))
    # The greatest activity is the least one over the box turned inside out.
    room = each.least_activity(box[1], box[0]) - each.rhs
    uses = -each.value * step[each.column]
    starts = np.searchsorted(each.row, np.arange(len(room) + 1))
    for row in np.flatnonzero(np.bincount(each.row, np.maximum(uses, 0.0), len(room)) > room).tolist():
        own = uses[starts[row] : starts[row + 1]]
        sums = np.cumsum(np.sort(own[own > 0]))
        k = min(k, len(switches) - int((sums > room[row] + 1e-6 * (1 + abs(room[row]))).sum()))
    return k
