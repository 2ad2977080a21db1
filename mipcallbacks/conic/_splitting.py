"""Splits every cone into cones of three entries. A few cuts on each stand for very many on the whole.

- ``u v >= |t|^2`` holds if there are shares s with ``sum(s) <= u`` and ``s[i] v >= t[i]^2``. That covers
  second-order cones and convex quadratics too.
- ``prod(e ** w) >= u >= 0`` holds if there are l with ``w'l >= 0`` and ``l[i] <= u log(e[i] / u)``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cuts.cones import Cones, ExponentialCones, PowerCones
from ..extend import Context, Floats, convexity
from ..model import Model
from ..parts import Quadratic
from ._entries import ONE, Entry, combined, entries_of, matrix_of, nonnegative
from ._switches import Switches

#: Linking rows are scaled up like cuts, so that a solver's tolerance costs little.
_FIRM = 10.0
#: The most terms of an entry that cuts repeat.
_LONGEST = 5
#: A cone's entries and their weights, which an exponential cone lacks.
_Cone = tuple[list[Entry], Sequence[float]]


class Norms(PowerCones):
    """Cones whose norm is held to a tolerance as a whole, not entry by entry."""

    kind = "cone"

    def sizes(self, entries: Floats) -> Floats:
        floor = np.minimum(np.maximum.reduceat(self._largest, self.starts), 1)[self.owner]
        return np.maximum(np.abs(entries), floor) * self.nonnegative


class Splitting:
    """Takes the cones and a convex objective out of a plan, and puts in the variables that link the pieces.

    Attributes
    ----------
    required
        The cones that a point must satisfy.
    norms
        Those of them that are second-order cones, or the objective's.
    pieces
        The cones of three entries which, with the plan's rows, imply those and the convex quadratic rows.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._plan = context, context.plan
        model = self._plan.model
        self._own: list[_Cone] = []
        self._parts: list[_Cone] = []
        self._wholes: list[_Cone] = []
        self._norms: list[_Cone] = []
        self._rotated: list[list[Entry]] = []
        self._links: list[Entry] = []

        self._own += [(entries_of(cone.matrix, cone.constant), ()) for cone in model.exponential_cones]
        self._take_powers([(entries_of(c.matrix, c.constant), c.weights.tolist()) for c in model.power_cones])
        for cone in model.cones:
            self._take_second_order(entries_of(cone.matrix, cone.constant))
        model.exponential_cones, model.power_cones, model.cones = [], [], []
        self._take_quadratics()
        self._share_out()
        self._plan.add_rows(nonnegative(self._links, model.num_variables))

        switches = Switches(context, [entries for entries, _ in self._own + self._parts + self._wholes])
        own, parts = ([switches.strengthened(*each) for each in cones] for cones in (self._own, self._parts))
        for entries, weights in self._wholes:
            switches.close(entries, weights)
        self.norms = _batches(self._norms, model, Norms)
        self.required = _batches(own + self._wholes, model, PowerCones) + self.norms
        self.pieces = _batches(self._shortened(own + parts), model, PowerCones)

    def _shortened(self, cones: list[_Cone]) -> list[_Cone]:
        """Name each long entry by a variable, so that its terms stand in one row and not in every cut."""
        long = {_key(entry): entry for entries, _ in cones for entry in entries if len(entry) > _LONGEST}
        sizes = [max(abs(value) for j, value in entry.items() if j != ONE) for entry in long.values()]
        bodies = [combined((1 / size, entry)) for size, entry in zip(sizes, long.values())]
        names = self._variables(len(bodies), self._evaluator(bodies), -math.inf)
        ties = [combined((_FIRM, body), (-_FIRM, name)) for body, name in zip(bodies, names)]
        rows = nonnegative(ties, self._plan.model.num_variables)
        self._plan.add_rows(replace(rows, ub=rows.lb))
        short = {key: combined((size, name)) for key, size, name in zip(long, sizes, names)}
        return [([short.get(_key(entry), entry) for entry in entries], weights) for entries, weights in cones]

    def _take_powers(self, cones: list[tuple[list[Entry], list[float]]]) -> None:
        wide = []
        for entries, weights in cones:
            self._context.remaining()
            k = len(weights)
            bases, tail = entries[:k], entries[k:]
            if not tail:
                self._links += bases
            elif k == 2 and len(tail) == 1:
                self._own.append((entries, [*weights, 0.0]))
            else:
                self._wholes.append((entries, weights + [0.0] * len(tail)))
                if k == 1 or weights == [0.5, 0.5]:
                    self._take_norm(bases[0], bases[-1], tail)
                else:
                    wide.append((_in_units_of_tail(entries, k), weights))
        tails = [entries[len(weights) :] for entries, weights in wide]
        values = self._evaluator([entry for tail in tails for entry in tail])
        owner = np.repeat(np.arange(len(tails)), [len(tail) for tail in tails])
        norms = self._variables(len(wide), lambda x: np.sqrt(np.bincount(owner, values(x) ** 2)), 0.0)
        means = []
        for (entries, weights), tail, norm in zip(wide, tails, norms):
            self._take_norm(norm, norm, tail)
            if len(weights) == 2:
                self._parts.append(([*entries[:2], norm], [*weights, 0.0]))
            else:
                means.append((entries[: len(weights)], weights, norm))
        self._take_means(means)

    def _take_means(self, means: list[tuple[list[Entry], list[float], Entry]]) -> None:
        tops = self._evaluator([base for bases, _, _ in means for base in bases])
        levels = self._evaluator([level for bases, _, level in means for _ in bases])

        def lift(x: Floats) -> Floats:
            level = levels(x)
            return level * np.log(np.maximum(tops(x), 1e-100) / np.maximum(level, 1e-100))  # type: ignore[no-any-return]

        logs = iter(self._variables(sum(len(bases) for bases, _, _ in means), lift, -math.inf))
        for bases, weights, level in means:
            own = [next(logs) for _ in bases]
            self._parts += [([base, level, log], ()) for base, log in zip(bases, own)]
            self._links.append(combined(*((_FIRM * weight, log) for weight, log in zip(weights, own))))

    def _take_second_order(self, entries: list[Entry]) -> None:
        self._context.remaining()
        head, *tail = entries
        if not tail:
            return self._links.append(head)
        self._norms.append((entries, [1.0] + [0.0] * len(tail)))
        # Modelling languages write u v >= |t|^2 as u + v >= |(u - v, 2 t)|, and v is often a constant.
        for k, entry in enumerate(tail):
            if len(tail) > 1 and (len(tail) == 2 or entry.keys() & head.keys() - {ONE}):
                u, v = (combined((1, head), (sign, entry)) for sign in (1, -1))
                v, u = sorted((u, v), key=lambda side: len(side.keys() - {ONE}))
                if len(tail) == 2 or len(v.keys() - {ONE}) < len(head.keys() - {ONE}):
                    return self._take_norm(u, v, tail[:k] + tail[k + 1 :])
        return self._take_norm(head, head, tail)

    def _take_norm(self, u: Entry, v: Entry, tail: list[Entry]) -> None:
        """Imply ``u v >= |tail|^2``."""
        if len(tail) > 1:
            self._rotated.append(_in_units_of_tail([u, v, *tail], 2))
        elif u is v:
            self._links += [combined((_FIRM, u), (sign * _FIRM, tail[0])) for sign in (1, -1)]
        else:
            self._parts.append(([u, v, tail[0]], [0.5, 0.5, 0.0]))

    def _take_quadratics(self) -> None:
        """A convex objective becomes a cone. Convex rows stay, and get one too for the continuous solves."""
        model = self._plan.model
        for row in model.quadratic_rows:
            for sign, limit in ((1, row.ub), (-1, row.lb)):
                roots = (
                    self._roots(row.quadratic if sign > 0 else -row.quadratic)
                    if abs(limit) < math.inf
                    else []
                )
                if roots:
                    linear = dict(zip(row.linear.indices.tolist(), row.linear.values.tolist()))
                    self._take_norm(combined((-sign, linear), (sign * limit, {ONE: 1.0})), {ONE: 1.0}, roots)
        terms = model.quadratic_objective
        if terms is not None and not model.factors and (roots := self._roots(terms)):
            (level,) = self._variables(1, lambda x: np.array([terms(x)]), 0.0, cost=1.0)
            model.quadratic_objective = None
            self._norms.append(([level, {ONE: 1.0}, *roots], [0.5, 0.5] + [0.0] * len(roots)))
            self._take_norm(level, {ONE: 1.0}, roots)

    def _roots(self, terms: Quadratic) -> list[Entry]:
        """The expressions whose squares add up to `terms`; none if it is not convex."""
        roots = []
        for part in convexity.components(terms.first, terms.second):
            self._context.remaining()
            found = convexity.squares(terms.first[part], terms.second[part], terms.values[part])
            if found is None:
                return []
            variables, factor = found[0].tolist(), sp.csr_array(found[1])
            rows = entries_of(factor, np.zeros(factor.shape[0]))
            roots += [{variables[j]: value for j, value in row.items()} for row in rows]
        return roots

    def _share_out(self) -> None:
        terms = [(v, entry) for _, v, *tail in self._rotated for entry in tail]
        divisors, values = (self._evaluator([term[k] for term in terms]) for k in (0, 1))
        owner = np.repeat(np.arange(len(self._rotated)), [len(cone) - 2 for cone in self._rotated])
        totals = self._evaluator([cone[0] for cone in self._rotated])

        def lift(x: Floats) -> Floats:
            # What is left over is shared too, which keeps the point inside the cuts.
            squares, total = values(x) ** 2, np.maximum(totals(x), 0)
            shares = squares / np.maximum(divisors(x), 1e-100)
            sums = np.bincount(owner, shares)
            spare = np.maximum(total - sums, 0) / np.bincount(owner)
            return shares * np.minimum(total / np.maximum(sums, 1e-100), 1)[owner] + spare[owner]  # type: ignore[no-any-return]

        shares = iter(self._variables(len(terms), lift, 0.0))
        for u, v, *tail in self._rotated:
            own = [next(shares) for _ in tail]
            self._parts += [([share, v, entry], [0.5, 0.5, 0.0]) for share, entry in zip(own, tail)]
            self._links.append(combined((_FIRM, u), *((-_FIRM, share) for share in own)))

    def _variables(
        self, count: int, lift: Callable[[Floats], Floats], lb: float, cost: float = 0.0
    ) -> list[Entry]:
        return [{j: 1.0} for j in self._plan.add_variables(count, lift, cost, lb).tolist()] if count else []

    def _evaluator(self, entries: list[Entry]) -> Callable[[Floats], Floats]:
        n = self._plan.model.num_variables
        A, b = matrix_of(entries, n)
        return lambda x: A @ x[:n] + b


def _key(entry: Entry) -> frozenset[tuple[int, float]]:
    return frozenset(entry.items())


def _in_units_of_tail(entries: list[Entry], k: int) -> list[Entry]:
    """The same cone, with 1 for the largest coefficient after the first k entries."""
    largest = max((abs(value) for entry in entries[k:] for j, value in entry.items() if j != ONE), default=1)
    return [combined((1 / largest, entry)) for entry in entries]


def _batches(cones: list[_Cone], model: Model, kind: type[PowerCones]) -> list[Cones]:
    n, reach = model.num_variables, np.maximum(np.abs(model.lb), np.abs(model.ub)) * 1.0
    reach[model.integer] = 0.0
    batches: list[Cones] = []
    if exponential := [entry for entries, weights in cones if not weights for entry in entries]:
        batches.append(ExponentialCones(*matrix_of(exponential, n), reach))
    if power := [entry for entries, weights in cones if weights for entry in entries]:
        batches.append(kind(*matrix_of(power, n), [weights for _, weights in cones if weights], reach))
    return batches
