"""Solves the continuous SDP over a box, as far as the search needs, and certifies what it finds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..extend import Context, Floats, Ints
from ._certificate import Certifier
from ._conic import Conic
from ._interior import Iterate, Start, iterates
from ._schur import dense_cost, sparse_cost

#: Beyond these the dense method is not used: variables, and microseconds for one iteration.
_MOST_VARIABLES = 3000
_MOST_COST = 1e6
#: Setting a problem up costs about as much as this many iterations.
_SET_UP = 2
#: A node's iteration takes about this share of `iteration_cost`, since fixings take rows away.
_WARM = 0.65
#: Above this many variables, or entries in the cone, only the latest iterates keep their factors.
_HISTORY, _HISTORY_SLOTS = 500, 50_000
#: A rough optimum is known to within this share of its distance from the cutoff.
_ROUGH = 0.03


@dataclass(eq=False)
class Solution:
    """What is known of one relaxation.

    `bound` is proven, and infinite if the box is infeasible. `y` is the best point seen, in scaled variables;
    `feasible` says that it nearly satisfies the constraints. `z` holds the best multipliers.
    """

    bound: float
    certifier: Certifier | None = None
    y: Floats | None = None
    z: Floats | None = None
    objective: float = math.inf
    feasible: bool = False
    path: list[Iterate] = field(default_factory=list)

    @property
    def diverges(self) -> bool:
        """Whether the iterates ran off without proving a bound."""
        return self.bound == -math.inf and bool(self.path) and np.abs(self.path[-1].y).max() > 1e8

    def start(self, gap: float) -> Start | None:
        """An iterate from which to solve a nearby problem whose optimum is about `gap` higher."""
        if self.certifier is None or not self.path:
            return None
        problem = self.certifier.problem
        degree = problem.identity.sum()
        at = next((at for at in reversed(self.path) if at.mu * degree >= gap), self.path[0])
        return Start(problem.keys, problem.expand(at.y), at.s, at.z, at.mu)


def fits(orders: Ints) -> bool:
    """Whether dense blocks of these orders take little enough memory."""
    return bool((orders**2).sum() <= 4e6)


def iteration_cost(conic: Conic, variables: int) -> float:
    """Roughly the microseconds of one interior-point iteration; infinite if it would not fit in memory."""
    sizes = np.bincount(conic.block)
    if variables > _MOST_VARIABLES or len(conic.equalities) * len(conic.c) > 2e7 or not fits(sizes):
        return math.inf
    places = np.bincount(conic.block[conic.rows], minlength=len(sizes))
    nonzeros = np.bincount(conic.block[conic.rows], np.bincount(conic.place), len(sizes))
    cost = 300 + variables**3 / (15_000 if len(conic.equalities) else 100_000) + variables**2 / 200
    cost += len(conic.inequalities.value) / 20
    for order in np.unique(sizes).tolist():
        same = sizes == order
        count, width, entries = int(same.sum()), int(places[same].max()), int(nonzeros[same].sum())
        cost += min(dense_cost(min(variables, entries), count, order), sparse_cost(count, width, entries))
        cost += count * (order**3 / 500 + order**2 / 4 + 5)
    return cost if cost <= _MOST_COST else math.inf


class Relaxation:
    """The continuous SDPs of one solve. `restore` fills in the variables that they leave out."""

    def __init__(self, context: Context, conic: Conic, restore: Callable[[Floats], Floats]) -> None:
        self.context, self.conic, self._restore = context, conic, restore
        self._step = _objective_step(conic)
        #: The estimated microseconds of all solves so far. Unlike the clock, it is the same in every run.
        self.work = 0.0
        self._costs: dict[int, float] = {}

    @property
    def cutoff(self) -> float:
        """A relaxation whose value reaches this holds nothing better than the incumbent, up to the gap."""
        cutoff = self.context.cutoff
        if not self._step or cutoff == math.inf:
            return cutoff
        below = math.ceil((cutoff - self.conic.offset) / self._step) - 1
        return min(cutoff, self.conic.offset + self._step * (below + 1e-4) + 1e-9 * abs(cutoff))

    def discard(self, bound: float) -> None:
        """Account for points, none better than `bound`, that leave the search because of the cutoff."""
        self.context.prune_from(max(self.rounded(bound), self.context.cutoff))

    def rounded(self, bound: float) -> float:
        """`bound`, raised to the next value that the objective can take."""
        if not self._step or not math.isfinite(bound):
            return bound
        steps = math.ceil((bound - self.conic.offset) / self._step - 5e-5)
        return max(bound, self.conic.offset + self._step * steps)

    def solve(
        self,
        lb: Floats,
        ub: Floats,
        start: Start | None = None,
        enough: Callable[[Floats], bool] | None = None,
    ) -> Solution:
        """Solve over a box of scaled variables, until the bound reaches the cutoff or the optimum is known.

        A rough optimum will do if `enough` says so of its point.
        """
        self.context.remaining()
        problem = self.conic.reduce(lb, ub)
        if problem is None:
            return Solution(math.inf)
        self.context.counts["sdps"] += 1
        variables, before = len(problem.c), self.context.counts["sdp iterations"]
        solution = Solution(-math.inf, Certifier(problem))
        with np.errstate(all="ignore"):
            if not len(problem.c):
                self._check(solution)
            elif not self._follow(solution, start, enough) and start is not None:
                self._follow(solution, None, enough)
        if variables not in self._costs:
            self._costs[variables] = _WARM * min(iteration_cost(self.conic, variables), _MOST_COST)
        self.work += (self.context.counts["sdp iterations"] - before + _SET_UP) * self._costs[variables]
        return solution

    def _check(self, solution: Solution) -> None:
        """With every variable fixed, only the eigenvalues are left to look at."""
        assert solution.certifier is not None
        problem = solution.certifier.problem
        z = np.zeros(len(problem.constant))
        least = 0.0
        for S, Z in zip(problem.blocks(problem.constant), problem.blocks(z)):
            values, vectors = np.linalg.eigh(S)
            Z[:] = (vectors * np.maximum(-values, 0.0)[:, None, :]) @ vectors.swapaxes(1, 2)
            least = min(least, float((values[:, 0] / np.maximum(1.0, values[:, -1])).min()))
        solution.y, solution.z, solution.feasible = problem.lb, z, least > -1e-6
        solution.objective = problem.offset
        solution.bound = problem.offset if solution.feasible else math.inf

    def _follow(
        self, solution: Solution, start: Start | None, enough: Callable[[Floats], bool] | None
    ) -> bool:
        """Read iterates into `solution`; whether they settled the question."""
        certifier, cutoff = solution.certifier, self.cutoff
        assert certifier is not None
        problem = certifier.problem
        accuracy = min(1e-7, 0.01 * self.context.options.gap)
        solution.path = path = []
        degree, idle, least = problem.identity.sum(), 0, math.inf
        for at in iterates(problem, start):
            self.context.remaining()
            self.context.counts["sdp iterations"] += 1
            path.append(at)
            if (len(problem.c) > _HISTORY or len(at.s) > _HISTORY_SLOTS) and len(path) > 2:
                path[-3].solve, path[-3].factors, path[-3].Z_roots = None, [], []
            objective = problem.offset + float(problem.c @ at.y)
            feasible = at.infeasibility <= 1e-8
            if not solution.feasible or (feasible and objective < solution.objective):
                solution.y, solution.objective, solution.feasible = problem.expand(at.y), objective, feasible
            bound, z = certifier.best_bound(at.z, at.y)
            if bound >= solution.bound:
                solution.bound, solution.z = bound, z
            if solution.bound >= cutoff:
                return True
            if not solution.feasible and len(path) > 1:
                proof = certifier.refutation(at.z, at.y)
                if proof is not None:
                    solution.bound, solution.z = math.inf, proof
                    return True
            size, gap = max(abs(solution.objective), 0.01), solution.objective - solution.bound
            if solution.feasible and gap <= accuracy * size:
                return True
            if enough is not None and at.infeasibility <= 1e-4:
                room = _ROUGH * min(cutoff - solution.objective, 0.05 * size)
                if abs(gap) <= room and enough(problem.expand(at.y)):
                    return True
            # Rounding errors have taken over once neither the gap nor the complementarity shrinks.
            progress = min(abs(gap), 1e100) if solution.feasible else math.inf
            idle = idle + 1 if at.mu * degree < 1e-7 * size and not progress < 0.7 * least else 0
            least = min(least, progress)
            if idle > 2 or np.abs(at.y).max() > 1e14:
                break
        size = max(abs(solution.objective), 0.01)
        return solution.feasible and solution.objective - solution.bound <= 1e-5 * size

    def offer(self, solution: Solution) -> bool:
        """Propose the solution's point, if it is worth checking."""
        if (
            solution.y is None
            or not solution.objective < self.context.incumbent
            or solution.bound == math.inf
        ):
            return False
        y = solution.y
        if solution.diverges and solution.certifier is not None:
            # A point on its way to infinity would become a cutoff that no LP solver can work with.
            early = next((at for at in solution.path if at.infeasibility <= 1e-8), solution.path[0])
            y = solution.certifier.problem.expand(early.y)
        return bool(np.isfinite(y).all()) and self.context.offer(self._restore(y * self.conic.scale))

    def directions(self, solution: Solution) -> Floats | None:
        """Factors of the dual matrix in the model's units: the rows of a block hold its columns v.

        The cuts ``v'F(x)v >= 0`` together give an LP the bound that the certificate proves.
        """
        if solution.certifier is None or solution.z is None or not np.isfinite(solution.z).all():
            return None
        if solution.diverges:
            return None  # so far out, a cut has coefficients that a solver takes for zero
        problem = solution.certifier.problem
        spectra = [np.linalg.eigh(Z) for Z in problem.blocks(solution.z)]
        if not spectra:
            return None
        largest = max(float(values.max()) for values, _ in spectra)
        factors = np.zeros((len(self.conic.block), spectra[-1][0].shape[1]))
        for group, (values, vectors) in zip(problem.layout.groups, spectra):
            kept = (values > 1e-7 * largest) & (values > 1e-6 * values[:, -1:])
            vectors[np.abs(vectors) < 1e-9] = 0.0
            factors[group.members, : values.shape[1]] = (vectors * kept[:, None, :])[:, :, ::-1]
        return factors * self.conic.congruence[:, None]


def _objective_step(conic: Conic) -> float:
    """The spacing of the objective's values if only integers with whole costs make it up; else 0."""
    used = conic.c != 0
    costs = conic.c[used]
    if not used.any() or not conic.integer[used].all() or np.abs(costs).max() > 1e9 or (costs % 1).any():
        return 0.0
    return float(np.gcd.reduce(costs.astype(np.int64)))
