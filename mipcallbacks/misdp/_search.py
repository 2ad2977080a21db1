"""What the search with SDPs at nodes does at one node: bound, round, fix and branch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..extend import Floats, Ints
from ._heuristics import WHOLE, Rounder
from ._interior import Start
from ._options import Options
from ._relaxation import Relaxation, Solution

#: A child starts from the iterate whose gap is this many times the parent's distance from the cutoff.
_WARM_START_GAP = 3.0
#: The share of all iterations that rounding may take once there is an incumbent.
_ROUNDING_SHARE = 0.1
#: Probing uses the iterates whose gap is these multiples of the distance from the cutoff.
_ROOT_PROBES, _NODE_PROBES = (10.0, 2.0, 0.3), (3.0,)
#: Below the root, only this many of the most fractional variables are probed.
_NODE_PROBED = 20
#: Pseudocosts count a move as no shorter than this.
_LEAST_MOVE = 1e-3
#: A child's optimum is taken to be at least this share of the objective away from its parent's.
_NEAREST = 0.01


@dataclass(frozen=True, eq=False)
class Penalties:
    """The objective is at least ``down[j]`` if ``y[j] <= split[j]``, and ``up[j]`` if y[j] is larger."""

    split: Floats
    down: Floats
    up: Floats

    def merged(self, which: Ints, split: Floats, down: Floats, up: Floats) -> Penalties:
        """These and newer ones, which replace them where the split differs."""
        same = self.split[which] == split
        result = Penalties(self.split.copy(), self.down.copy(), self.up.copy())
        result.split[which] = split
        result.down[which] = np.where(same, np.maximum(self.down[which], down), down)
        result.up[which] = np.where(same, np.maximum(self.up[which], up), up)
        return result


@dataclass(frozen=True, eq=False)
class Region:
    """A box of scaled variables and what is known of it.

    `origin` is the branching that made it: the side (0 down, 1 up), the variable, how far that had to move,
    and the parent's value.
    """

    lb: Floats
    ub: Floats
    bound: float
    penalties: Penalties
    start: Start | None = None
    origin: tuple[int, int, float, float] | None = None


class Brancher:
    """Evaluates regions and splits them."""

    def __init__(self, relaxation: Relaxation, options: Options) -> None:
        self.relaxation, self.context, self.conic = relaxation, relaxation.context, relaxation.conic
        self._rounder, self._probing = Rounder(relaxation), options.probing
        self._gains, self._trials = np.zeros((2, 2, len(self.conic.c)))
        self._rounding_work = 0

    def whole(self) -> Region:
        """The root's region, of which nothing is known."""
        lb, ub = self.conic.lb, self.conic.ub
        unknown = np.full(len(lb), -np.inf)
        return Region(lb, ub, -math.inf, Penalties(np.zeros(len(lb)), unknown, unknown))

    def evaluate(self, region: Region, root: bool = False) -> tuple[Region | None, Solution]:
        """The region tightened, or None if it holds nothing better than the incumbent; and its last SDP.

        The SDP is solved again as long as the fixings that follow from it cut off its solution.
        """
        relaxation, solution = self.relaxation, Solution(region.bound)
        tightened = self._fix(region)
        while tightened is not None:
            region = tightened
            solution = relaxation.solve(region.lb, region.ub, region.start, self._is_fractional)
            self._learn(region, solution)
            bound = max(region.bound, solution.bound)
            if root:
                self.context.raise_bound(relaxation.rounded(bound))
            if bound < relaxation.cutoff:
                if solution.certifier is None or solution.y is None:
                    return region, solution
                problem, start = solution.certifier.problem, solution.start(self._distance(solution))
                region = Region(problem.lb, problem.ub, bound, region.penalties, start)
                self._round(region, solution, root)
            if bound >= relaxation.cutoff:
                relaxation.discard(bound)
                break
            tightened = self._fix(self._penalise(region, solution, root))
            if tightened is not None and solution.y is not None:
                y, integer = solution.y, self.conic.integer
                if not ((y < tightened.lb - 1e-3) | (y > tightened.ub + 1e-3))[integer].any():
                    return tightened, solution
        return None, solution

    def split(self, region: Region, solution: Solution) -> list[Region] | None:
        """Two regions that cover the integer points of an evaluated one; None if no branching can help."""
        movable = self.conic.integer & (region.lb < region.ub)
        if not movable.any() or solution.y is None or not np.isfinite(solution.y).all():
            return None
        y = np.clip(solution.y, region.lb, region.ub)
        which = self._rounder.fractional(y)[1]
        if not len(which):
            # The point is whole and yet the region is open: only a finite domain is sure to run out.
            which = np.flatnonzero(movable & (region.ub - region.lb < 100))
            if not len(which):
                return None
        split = np.clip(np.floor(y[which]), region.lb[which], region.ub[which] - 1)
        moves = np.maximum(np.array([y[which] - split, split + 1 - y[which]]), WHOLE)
        known = region.penalties.split[which] == split
        bounds = np.where(known, [region.penalties.down[which], region.penalties.up[which]], -np.inf)
        bounds = np.maximum(bounds, region.bound)
        value = region.bound if math.isfinite(region.bound) else solution.objective
        k = self._choose(which, moves, np.nan_to_num(bounds - value, neginf=0.0), value)
        j, children = int(which[k]), []
        for side in (0, 1):
            lb, ub = region.lb.copy(), region.ub.copy()
            (ub, lb)[side][j] = split[k] + side
            origin = (side, j, float(moves[side, k]), solution.objective)
            children.append(Region(lb, ub, float(bounds[side, k]), region.penalties, region.start, origin))
        return children if moves[0, k] < moves[1, k] else children[::-1]

    def _choose(self, which: Ints, moves: Floats, proven: Floats, value: float) -> int:
        """The product rule, on the larger of each side's pseudocost estimate and its proven gain."""
        trials, gains = self._trials[:, which], self._gains[:, which]
        total = self._trials.sum(axis=1, keepdims=True)
        tiny = 1e-6 * max(abs(value), 0.01)
        average = np.where(
            total > 0, self._gains.sum(axis=1, keepdims=True) / np.maximum(total, 1), 10 * tiny
        )
        rates = np.where(trials > 0, gains / np.maximum(trials, 1), average)
        estimate = np.maximum(np.maximum(rates * moves, proven), tiny * moves)
        return int((estimate[0] * estimate[1]).argmax())

    def _learn(self, region: Region, solution: Solution) -> None:
        if region.origin is None:
            return
        side, j, move, before = region.origin
        after = solution.objective if solution.bound < self.relaxation.cutoff else solution.bound
        after = min(after, self.context.incumbent + (self.context.incumbent - before))
        if math.isfinite(after - before):
            self._gains[side, j] += max(after - before, 0.0) / max(move, _LEAST_MOVE)
            self._trials[side, j] += 1

    def _is_fractional(self, y: Floats) -> bool:
        y, which = self._rounder.fractional(y)
        return bool(len(which)) and np.abs(y - np.round(y))[which].max() > 2e-3

    def _distance(self, solution: Solution) -> float:
        """About how far the objective of a child may lie above that of `solution`."""
        size = max(abs(solution.objective), 0.01)
        return _WARM_START_GAP * max(
            min(self.relaxation.cutoff - solution.objective, 0.3 * size), _NEAREST * size
        )

    def _round(self, region: Region, solution: Solution, root: bool) -> None:
        """Look for points near the solution: always if it is whole, else within a share of the work."""
        assert solution.y is not None
        if not np.isfinite(solution.y).all():
            return
        y, which = self._rounder.fractional(solution.y)
        counts = self.context.counts
        if not len(which):
            if self.relaxation.offer(replace(solution, y=y)) and region.bound >= self.relaxation.cutoff:
                return
            if (self.conic.integer & (region.lb < region.ub)).any():
                self._rounder.complete(y, region.lb, region.ub, region.start)
        elif (
            root
            or self._rounding_work
            <= (_ROUNDING_SHARE if self.context.best is not None else 0.3) * counts["sdp iterations"]
        ):
            before, incumbent = counts["sdp iterations"], self.context.incumbent
            self._rounder.complete(y, region.lb, region.ub, region.start)
            if self.context.incumbent == incumbent:
                y[which] = np.ceil(y[which] - 1e-3)
                self._rounder.complete(y, region.lb, region.ub, region.start)
            for central in (False, True):
                if root and self.context.best is None:
                    self._rounder.dive(solution, central)
            self._rounding_work += counts["sdp iterations"] - before + 2 + len(which) // 4

    def _penalise(self, region: Region, solution: Solution, root: bool) -> Region:
        """The region with what the reduced costs and probing prove."""
        certifier, cutoff = solution.certifier, self.relaxation.cutoff
        assert certifier is not None and solution.y is not None
        problem = certifier.problem
        free, y = np.flatnonzero(problem.free), solution.y[problem.free]
        integer = self.conic.integer[free]
        if not integer.any() or solution.z is None or not math.isfinite(solution.bound):
            return region
        lb, ub, penalties = region.lb.copy(), region.ub.copy(), region.penalties
        if cutoff < math.inf:
            self.relaxation.discard(cutoff)
            lower, upper = certifier.reduced_cost_box(solution.z, y, cutoff)
            lb[free[integer]], ub[free[integer]] = (
                np.ceil(lower[integer] - 1e-6),
                np.floor(upper[integer] + 1e-6),
            )
        path = [at for at in solution.path if at.solve is not None]
        if self._probing and path:
            integer &= lb[free] < ub[free]
            fractionality = np.abs(y - np.round(y))
            which = np.flatnonzero(integer if root else integer & (fractionality > 1e-3))
            most = max(1, 4_000_000 // (len(problem.constant) + 5 * len(y))) if root else _NODE_PROBED
            which = which[np.argsort(-fractionality[which], kind="stable")[:most]]
            split = np.clip(np.floor(y[which]), problem.lower[which], problem.upper[which] - 1)
            gap = min(cutoff - solution.bound, max(abs(solution.bound), 0.01))
            degree = problem.identity.sum()
            wanted = _ROOT_PROBES if root else _NODE_PROBES
            distance = np.array([math.log(at.mu * degree / gap) for at in path])
            for k in dict.fromkeys(int(np.abs(distance - math.log(share)).argmin()) for share in wanted):
                self.context.remaining()
                undecided = np.maximum(penalties.down, penalties.up)[free[which]] < cutoff
                which, split = which[undecided], split[undecided]
                if len(which):
                    self.context.counts["probes"] += len(which)
                    with np.errstate(all="ignore"):
                        bounds = certifier.probe(path[k], which, split, split + 1)
                    penalties = penalties.merged(free[which], split, *bounds)
        return replace(region, lb=lb, ub=ub, penalties=penalties)

    def _fix(self, region: Region) -> Region | None:
        """The region without the sides whose penalty reaches the cutoff; None if nothing is left."""
        cutoff, known = self.relaxation.cutoff, region.penalties
        lb = np.where(known.down >= cutoff, np.maximum(region.lb, known.split + 1), region.lb)
        ub = np.where(known.up >= cutoff, np.minimum(region.ub, known.split), region.ub)
        down, up = (
            np.where(lb <= known.split, known.down, np.inf),
            np.where(ub > known.split, known.up, np.inf),
        )
        bound = max(region.bound, float(np.where(self.conic.integer, np.minimum(down, up), -np.inf).max()))
        if bound >= cutoff or (lb != region.lb).any() or (ub != region.ub).any():
            self.relaxation.discard(cutoff)
        if bound >= cutoff or (lb > ub).any():
            return None
        return replace(region, lb=lb, ub=ub, bound=bound)
