"""The outer tree: a best-bound search over a backend's LP that serves the whole callback contract.

It runs where a vendor's tree cannot branch for us, and where a relaxation is unbounded.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._data.arrays import Floats, Ints
from .._data.rows import Rows
from .._rules.attempt import Attempt
from .._rules.intake import Branch, excludes
from .._rules.nodes import Point
from .._rules.referee import Referee, Verdict, inheriting
from ..extend import OpenNodes, Outcome
from ..extend._lp import LpStatus
from ..model import Model
from ..result import Status
from .pseudocosts import Move, Pseudocosts
from .relaxation import Relaxation, Snapshot

_INTEGRAL = 1e-6
#: Rounds of optional cuts at the root and below it.
_ROOT_ROUNDS, _NODE_ROUNDS = 50, 5
#: Where nothing is known about a ray, points are sought in boxes of these sizes, and then along the ray.
_BOXES, _BEYOND = (1e3, 1e6, 1e9), (1e12, 1e15, 1e18)
_RAY_ROUNDS = 500


@dataclass(slots=True, eq=False)
class OpenNode:
    """A node: the changes that `branch` makes to the state that it shares with its siblings."""

    bound: float
    depth: int
    lb: Floats
    ub: Floats
    snapshot: Snapshot = field(default_factory=Snapshot)
    branch: Branch = field(default_factory=lambda: Branch({}, {}))
    move: Move | None = None
    box: int = 0
    kept: list[Rows] = field(default_factory=list)

    def narrow(self) -> None:
        """Make `lb` and `ub` the node's own."""
        if self.branch.lb:
            self.lb = self.lb.copy()
            for j, value in self.branch.lb.items():
                self.lb[j] = value
        if self.branch.ub:
            self.ub = self.ub.copy()
            for j, value in self.branch.ub.items():
                self.ub[j] = value


class _TreePoint(Point):
    in_tree = True

    def __init__(self, run: Attempt, x: Floats, node: OpenNode) -> None:
        super().__init__(run, x)
        self.node, self.payload, self.kept = node, node.branch.payload, node.kept

    def _bounds(self) -> tuple[Floats, Floats]:
        return self.node.lb, self.node.ub

    @property
    def depth(self) -> int:
        return self.node.depth

    @property
    def floor(self) -> float:
        return self.node.bound


class _Finished(Exception):
    def __init__(self, result: Outcome | Rows) -> None:
        self.result = result


class Tree:
    """One search. With `bounding` it ends as soon as global cuts bound the root, and returns those cuts."""

    def __init__(self, referee: Referee, start: Floats | None, *, bounding: bool) -> None:
        self.referee, self.run, self.bounding = referee, referee.run, bounding
        self.model = model = self.run.plan.model
        self.relaxation = Relaxation(self.run)
        self.lp = self.relaxation.lp
        self.integers = np.flatnonzero(model.integer)
        self.costs = Pseudocosts(model.num_variables, self.run.plan.tuning.priorities)
        self.open: OpenNodes[OpenNode] = OpenNodes(
            self.run, self._elsewhere, loop=None if bounding else self._assist
        )
        self.cutting, self.guessing = referee.wants("user_cuts"), referee.wants("heuristic")
        self.witness: Floats | None = None
        self._push(OpenNode(-math.inf, 0, model.lb, model.ub))
        given = (
            []
            if start is None
            else [j for j in self.integers.tolist() if model.lb[j] <= start[j] <= model.ub[j]]
        )
        if start is not None and given:
            # A partial start is a part of the root, searched ahead of it.
            fixed = {j: float(round(start[j])) for j in given}
            self._push(OpenNode(-math.inf, 1, model.lb, model.ub, branch=Branch(fixed, fixed)), first=True)

    def search(self) -> Outcome | Rows:
        """Run to the end; raises `Stop` at a limit."""
        try:
            self._loop()
        except _Finished as finished:
            return finished.result
        finally:
            self.referee.floor = min(self.referee.floor, self.open.floor)
            self.lp.close()
        return Outcome(Status.OPTIMAL, self.referee.floor)

    def _loop(self) -> None:
        for node in self.open:
            self._process(node)

    def _assist(self) -> None:
        """A worker's part. It leaves the proof of unboundedness to the caller."""
        with contextlib.suppress(_Finished):
            self._loop()

    def _elsewhere(self) -> float:
        return self.referee.floor

    def _push(self, node: OpenNode, *, first: bool = False) -> None:
        self.open.push(node.bound, node, first=first)

    def _enter(self, node: OpenNode) -> None:
        node.narrow()
        self.relaxation.restore(node.snapshot)
        if node.branch.rows is not None:
            self.relaxation.add([node.branch.rows], binding=True)

    def _process(self, node: OpenNode) -> None:
        referee, lp = self.referee, self.lp
        self._enter(node)
        rounds = _ROOT_ROUNDS if node.depth == 0 else _NODE_ROUNDS
        previous: Verdict | None = None
        values: list[float] = []
        rays = 0
        for turn in itertools.count():
            lp.set_bounds(node.lb, node.ub)
            status = lp.solve(cutoff=self.run.incumbent - self.model.offset)
            bounded = status is LpStatus.OPTIMAL
            if status is LpStatus.UNBOUNDED:
                rays += 1
                found = self._face_ray(node, ask=rays <= _RAY_ROUNDS)
                if isinstance(found, Verdict):
                    if found.children is not None:
                        return self._branch(node, found.children, solved=False)
                    self.relaxation.add(found.cuts)
                    continue
                point = found
            elif status is LpStatus.FAILED:
                return referee.give_up(node.bound, "the solver failed on a node's LP")
            else:
                if rays:
                    self._hand_over()
                if not bounded:
                    if status is LpStatus.CUTOFF:
                        self.open.prunes(self.run.incumbent)
                    return None
                value = lp.objective + self.model.offset
                if node.move is not None and turn == 0:
                    self.costs.learn(node.move, value - node.bound)
                node.bound, rays = max(node.bound, value), 0
                if self.open.prunes(node.bound):
                    return None
                if turn:
                    self.open.report(node.bound)
                values.append(value)
                point = _TreePoint(self.run, lp.x, node)
            fractional = self._fractional(point, node)
            cuts = self.relaxation.recall(point.x) if turn < 2 else []
            if self.cutting and not cuts and rounds > 0 and not _stalled(values):
                rounds -= 1
                cuts = referee.cuts(point)
            if not cuts:
                if len(fractional):
                    if self.guessing:
                        referee.heuristics(point)
                    return self._split(node, point, fractional, bounded)
                previous = self._enforce(point, previous)
                if previous.children is not None:
                    return self._branch(node, previous.children, solved=bounded)
                if previous.accepted and bounded:
                    referee.floor = min(referee.floor, node.bound)
                    return None
                if previous.accepted:
                    previous = self._go_further(node, point)
                cuts = list(previous.cuts)
            if bounded and turn % 5 == 4 and len(values) > 5 and values[-1] > values[-6]:
                self.relaxation.tidy()
            self.relaxation.add(cuts)

    def _fractional(self, point: Point, node: OpenNode) -> Ints:
        values = np.minimum(np.maximum(point.x, node.lb), node.ub)[self.integers]
        return self.integers[np.abs(values - np.rint(values)) > _INTEGRAL]

    def _enforce(self, point: Point, previous: Verdict | None) -> Verdict:
        referee = self.referee
        verdict = referee.judge(point)
        if verdict.accepted and not self.run.verified(point.x):
            return Verdict(children=referee.last_resort(point, "the solver's point fails verification"))
        if not verdict.accepted and not verdict.cuts:
            referee.heuristics(point)
        return referee.resolve(point, verdict, previous)

    def _split(self, node: OpenNode, point: Point, fractional: Ints, bounded: bool) -> None:
        children = self.referee.branch(point)
        if bounded and children != [] and self.run.best is not None and not self.referee.builtin:
            self._fix_by_reduced_costs(node, point.x)
        if children is not None:
            return self._branch(node, children, solved=bounded)
        snapshot = self.relaxation.snapshot(solved=bounded)
        return self._open(node, snapshot, self.costs.split(point.x, fractional, self.lp if bounded else None))

    def _fix_by_reduced_costs(self, node: OpenNode, x: Floats) -> None:
        """Fix the integers that cannot leave their bound without losing to the incumbent."""
        incumbent, costs = self.run.incumbent, self.lp.reduced_costs()
        room = incumbent - self.model.offset - self.lp.objective + 1e-6 * max(1.0, abs(incumbent))
        fixed = (np.abs(costs) > max(room, 1e-6)) & self.model.integer & (node.lb < node.ub)
        if np.count_nonzero(fixed):
            level = np.where(costs > 0, node.lb, node.ub)
            fixed &= x == level
            node.lb, node.ub = np.where(fixed, level, node.lb), np.where(fixed, level, node.ub)

    def _branch(self, node: OpenNode, children: list[Branch], *, solved: bool) -> None:
        if children:
            self._open(node, self.relaxation.snapshot(solved=solved), [(child, None) for child in children])

    def _open(
        self, node: OpenNode, snapshot: Snapshot, children: Sequence[tuple[Branch, Move | None]]
    ) -> None:
        opened = [
            OpenNode(
                max(node.bound, branch.bound),
                node.depth + 1,
                node.lb,
                node.ub,
                snapshot,
                inheriting(branch, node.kept),
                move,
                node.box,
            )
            for branch, move in children
        ]
        if len(opened) == 1 or self._worth_diving(opened[0]):
            self._push(opened.pop(0), first=True)
        for child in reversed(opened):
            self._push(child)

    def _worth_diving(self, node: OpenNode) -> bool:
        """A dive keeps the basis warm and finds points, but strays from the best bound."""
        if self.run.plan.tuning.best_bound:
            return False
        least = self.open.least if self.open else node.bound
        if self.run.best is None or least == -math.inf:
            return node.depth % 200 != 199
        return node.bound <= least + 0.3 * (self.run.cutoff - least)

    # Unbounded relaxations.

    def _face_ray(self, node: OpenNode, *, ask: bool) -> Verdict | _TreePoint:
        """Cuts or children against the LP's ray, or else a point to examine.

        The point carries the ray if it only remains to show that the point is feasible.
        """
        lp = self.lp
        ray = lp.ray()
        if ray is not None and ask:
            lp.set_objective(np.zeros_like(ray))
            x = lp.x if lp.solve() is LpStatus.OPTIMAL else None
            lp.set_objective(self.model.c)
            if x is not None:
                point = _TreePoint(self.run, x, node)
                point.ray = ray
                verdict = self.referee.unbounded(point)
                if verdict.accepted:
                    return point
                if verdict.cuts or verdict.children is not None:
                    return verdict
        for size in (*_BOXES, *_BEYOND)[node.box :]:
            lb = np.where(np.isfinite(node.lb), node.lb, np.minimum(node.ub, 0) - size)
            lp.set_bounds(lb, np.where(np.isfinite(node.ub), node.ub, np.maximum(node.lb, 0) + size))
            if lp.solve() is LpStatus.OPTIMAL:
                return _TreePoint(self.run, lp.x, node)
            node.box += 1
        self.referee.give_up(-math.inf, "a relaxation is unbounded, and its points are too large to examine")
        return Verdict(children=[])

    def _go_further(self, node: OpenNode, point: Point) -> Verdict:
        """The point of an unbounded relaxation was accepted: conclude, or look further out."""
        if point.ray is not None:
            raise _Finished(Outcome(Status.UNBOUNDED, -math.inf, point.x, point.ray))
        self.witness = point.x if self.witness is None else self.witness
        node.box += 1
        if node.box < len(_BOXES):
            return Verdict()
        self.lp.set_bounds(node.lb, node.ub)
        ray = self.lp.ray()
        if ray is not None:
            for size in _BEYOND:
                far = self.run.plan.rounded(point.x + size * ray)
                cuts = self.referee.user_lazy(_TreePoint(self.run, far, node))
                # So far out, rounding alone violates a row that runs along the ray.
                if any(excludes(rows, ray) for rows in cuts):
                    node.box = len(_BOXES) - 1
                    return Verdict(cuts=cuts)
        message = f"ever better points are feasible as far out as {_BOXES[-1]:g}; no ray proves it"
        raise _Finished(Outcome(Status.UNBOUNDED, -math.inf, self.witness, None, message))

    def _hand_over(self) -> None:
        """End a `bounding` search if the global cuts bound the root."""
        if self.bounding:
            cuts, model = self.relaxation.global_cuts(), self.model
            if len(cuts) and not is_unbounded(self.run, Rows.stack([self.run.plan.rows(), cuts]), model):
                raise _Finished(cuts)


def is_unbounded(run: Attempt, rows: Rows, model: Model) -> bool:
    """Whether the LP of `rows` with the model's objective and bounds is, or may be, unbounded."""
    if not (((model.c > 0) & (model.lb == -math.inf)) | ((model.c < 0) & (model.ub == math.inf))).any():
        return False
    lp = run.lp(model.c, rows.conditioned(), model.lb, model.ub)
    try:
        return lp.solve() in (LpStatus.UNBOUNDED, LpStatus.FAILED)
    finally:
        lp.close()


def _stalled(values: list[float]) -> bool:
    """The last two rounds of cuts gained next to nothing, beside what all of them did."""
    return len(values) > 3 and values[-1] - values[-3] <= 1e-2 * (values[-1] - values[0])
