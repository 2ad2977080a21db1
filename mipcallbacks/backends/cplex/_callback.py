"""Translates CPLEX's generic callback to and from the referee.

CPLEX shows an integer point first as a candidate. If that is rejected and the node's LP still ends there,
the branching context follows; a node left alone at that point would be dropped, so it is settled there.

CPLEX may tighten a node's bounds after its last LP, and then shows a point that lies outside them. Such a
node gets itself as its only child, and so a new LP. No child inherits those bounds unless it is given them.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from cplex.callbacks import Context, UserCutCallback
from cplex.exceptions import CplexSolverError

from ..._data.arrays import Floats
from ..._data.rows import Rows
from ..._process import interrupts
from ..._rules.attempt import Attempt
from ..._rules.intake import Branch
from ..._rules.nodes import Point
from ..._rules.referee import Referee, Verdict, inheriting
from .._base import Share, Task, finite, sides
from ._direct import Reader, branch_on_bounds

_ID, _INFO = Context.id, Context.info
_FROM_NODE = 111
#: CPLEX's deterministic ticks in about a second.
_TICKS = 1000
#: How often in a row a node is solved again because its point is stale.
_REFRESHES = 20
#: Of its open nodes, which it visits best first, a search gives away this part, and at most so many.
_GIVEN_PART, _MOST_GIVEN = 0.25, 150
_SOLVED = (Context.solution_status.optimal, Context.solution_status.optimal_infeasible)


@dataclass(slots=True)
class _Note:
    """What we know of a node that we made."""

    payload: Any = None
    #: It stands for these children, because CPLEX takes two at a time.
    rest: Sequence[Branch] = ()
    #: It is its parent again, with the cuts of this verdict.
    previous: Verdict | None = None
    #: So many ancestors in a row were this node, with a stale point.
    refreshes: int = 0


_BLANK = _Note()


class _CplexPoint(Point):
    in_tree = True
    _objective: tuple[Floats | None, float] = (None, 0.0)

    def __init__(self, run: Attempt, x: Floats, context: Context, note: _Note, reader: Reader) -> None:
        super().__init__(run, x)
        self.context, self.payload, self.kept, self._reader = context, note.payload, [], reader

    def _bounds(self) -> tuple[Floats, Floats]:
        return self._reader.bounds(self.context)

    @property
    def objective(self) -> float:
        if self._objective[0] is not self.x:
            self._objective = self.x, super().objective
        return self._objective[1]

    @property
    def depth(self) -> int:
        return int(self.context.get_long_info(_INFO.node_depth))


def sees_branching(referee: Referee) -> bool:
    """Whether the handlers need a call wherever CPLEX branches."""
    # Where all variables are integers, CPLEX's own branching separates any rejected point.
    mixed = referee.wants("lazy") and not referee.integer.all()
    return mixed or referee.wants("branch", "feasible")


class Callback:
    """The object that `Cplex.set_callback` takes, and the `contexts` in which it wants to be called."""

    def __init__(self, task: Task, referee: Referee, columns: int) -> None:
        self.referee, self.run, self.columns = referee, referee.run, columns
        bounded = bool(np.isfinite(task.model.ub - task.model.lb).all())
        self.reader = Reader(self.run.plan.model.num_variables, bounded=bounded)
        self.notes: dict[int, _Note] = {}
        self.rejected: dict[int, tuple[Floats, Verdict]] = {}
        #: `Point.kept` of the nodes that have not branched yet.
        self.kept: dict[int, list[Rows]] = {}
        self.shows_bounds = referee.users_want("branch", "feasible")
        self.first = bool(referee.builtin)
        judged, at_nodes = referee.wants("lazy", "feasible"), referee.wants("user_cuts", "heuristic")
        self.branches = sees_branching(referee) or (judged and not task.model.integer.all())
        self.share, self.unseeded = task.share, bool(task.share and task.share.seeded)
        #: How many nodes are still to be given away; and the depth down to which bounds tell nodes apart.
        self.owed, self.distinct_to = 0, math.inf
        #: Only the nodes whose point was rejected need us there.
        self.settles_only = not (referee.wants("branch", "feasible") or referee.builtin or task.share)
        self.contexts = _ID.global_progress | _ID.candidate * judged | _ID.relaxation * at_nodes
        self.pauses, self.at_nodes = referee.pause_at < math.inf, at_nodes
        self.first_tick: float | None = None
        self.contexts |= _ID.branching * self.branches | _ID.relaxation * self.pauses
        self.actions = {
            _ID.candidate: self._candidate,
            _ID.relaxation: self._relaxation,
            _ID.branching: self._branch,
        }

    def invoke(self, context: Context) -> None:
        referee = self.referee
        if self.first and threading.current_thread() is threading.main_thread():
            # CPLEX's own Ctrl-C handler would not reach a long-running built-in handler.
            self.first = False
            interrupts.reclaim()
        if referee.due():
            referee.guard(self._poll, context)
        if self.pauses and context.get_id() == _ID.relaxation:
            referee.guard(self._pause, context)
        action = self.actions.get(context.get_id())
        if action is not None and not (self.settles_only and self._idle(context)):
            referee.guard(action, context)
        if referee.halted:
            context.abort()

    def _idle(self, context: Context) -> bool:
        """Whether CPLEX is about to branch at a node of which we know nothing."""
        if context.get_id() != _ID.branching or self.referee.has_new_incumbent:
            return False
        uid = context.get_long_info(_INFO.node_uid) if self.notes or self.rejected or self.kept else None
        return not (uid in self.notes or uid in self.rejected or uid in self.kept)

    def _poll(self, context: Context) -> None:
        bound = finite(context.get_double_info(_INFO.best_bound))
        best = finite(context.get_double_info(_INFO.best_solution))
        # With several threads a context may see only its own part of the tree.
        trusted = context.get_id() == _ID.global_progress or context.get_int_info(_INFO.threads) == 1
        nodes = context.get_long_info(_INFO.node_count)
        self.referee.poll(nodes, bound if trusted and bound < math.inf else -math.inf, best)

    def _pause(self, context: Context) -> None:
        tick = context.get_double_info(_INFO.deterministic_time)
        self.first_tick = tick if self.first_tick is None else self.first_tick
        if (work := (tick - self.first_tick) / _TICKS) >= self.referee.pause_at:
            relaxed = self.reader.relaxation(context) if context.get_relaxation_status() in _SOLVED else None
            best = np.array(context.get_incumbent()) if context.get_int_info(_INFO.feasible) else None
            self.referee.pause(work, relaxed, best)
            self._post(context)

    def _post(self, context: Context, accepted: float = math.inf) -> None:
        """Hand over our incumbent, unless CPLEX has or is about to take a point that is as good."""
        if self.referee.has_new_incumbent:
            x = self.referee.new_incumbent(
                min(finite(context.get_double_info(_INFO.best_solution)), accepted)
            )
            if x is not None:
                entries, value = [list(range(len(x))), x.tolist()], self.run.plan.model.objective_value(x)
                how = Context.solution_strategy
                context.post_heuristic_solution(
                    entries, value, how.check_feasible if len(x) == self.columns else how.solve
                )

    def _candidate(self, context: Context) -> None:
        if not context.is_candidate_point():
            return
        x = self.reader.candidate(context)
        uid = self._uid(context) if context.get_int_info(_INFO.candidate_source) == _FROM_NODE else None
        if uid is None:
            point = Point(self.run, x)
        else:
            point = _CplexPoint(self.run, x, context, self.notes.get(uid, _BLANK), self.reader)
            point.kept = self.kept.pop(uid, [])
        verdict = self.referee.judge(point)
        if not verdict.accepted:
            local = any(rows.local for rows in verdict.cuts)
            reject = context.reject_candidate_local if local else context.reject_candidate
            reject(*_triples(verdict.cuts))
            if uid is not None and self.branches:
                self.rejected[uid] = point.raw, verdict
                if point.kept:
                    self.kept[uid] = point.kept
            elif uid is not None and not verdict.cuts:
                self.referee.give_up(point.floor, "a local cut of another node excludes a node's point")
        self._post(context, point.objective if verdict.accepted else math.inf)

    @staticmethod
    def _uid(context: Context) -> int | None:
        try:
            return int(context.get_long_info(_INFO.node_uid))
        except CplexSolverError:  # presolve solved the model, so there is no tree
            return None

    def _point(self, context: Context, note: _Note) -> Point | None:
        if context.get_relaxation_status() not in _SOLVED:
            return None
        return _CplexPoint(self.run, self.reader.relaxation(context), context, note, self.reader)

    def _relaxation(self, context: Context) -> None:
        if not self.at_nodes:
            return
        note = self.notes.get(context.get_long_info(_INFO.node_uid), _BLANK) if self.notes else _BLANK
        point = None if note.rest else self._point(context, note)
        if point is not None and not (self.shows_bounds and point.stale):
            for rows in self.referee.cuts(point):
                terms, senses, limits = _triples([rows])
                purgeable = [UserCutCallback.use_cut.purge] * len(terms)
                context.add_user_cuts(terms, senses, limits, purgeable, [rows.local] * len(terms))
            self.referee.heuristics(point)
            self._post(context)

    def _branch(self, context: Context) -> None:
        referee, uid = self.referee, context.get_long_info(_INFO.node_uid)
        note, rejected = self.notes.pop(uid, _BLANK), self.rejected.pop(uid, None)
        if len(self.rejected) > 1000:
            self.rejected = dict(list(self.rejected.items())[-200:])
        point = self._point(context, note)
        if point is None:
            return
        point.kept = self.kept.pop(uid, [])
        if self.shows_bounds and not note.rest and note.refreshes < _REFRESHES and point.stale:
            missed = np.flatnonzero((point.x < point.lb) | (point.x > point.ub)).tolist()
            again = _spelled_out(Branch({}, {}, named=tuple(missed)), point)
            self._make(context, point, again, replace(note, refreshes=note.refreshes + 1))
            return
        children: Sequence[Branch] | None
        if note.rest:
            children = note.rest
        elif self.share is not None and self.unseeded:
            children, self.unseeded = [seed for seed in self.share.seeds() if _meets(seed, point)], False
        elif self.share is not None and self._gives_away(self.share, context, point):
            children = []
        elif rejected is not None and np.allclose(rejected[0], point.x, rtol=1e-9, atol=1e-7):
            point.x = self.run.plan.rounded(point.x)
            if not rejected[1].cuts:
                referee.heuristics(point)
            verdict = referee.resolve(point, rejected[1], note.previous)
            if verdict.children is None:
                self._make(
                    context, point, Branch({}, {}, Rows.stack(verdict.cuts)), _Note(note.payload, (), verdict)
                )
                return
            children = verdict.children
        else:
            children = referee.branch(point)
        self._post(context)
        if children is None:
            if point.kept:  # CPLEX's own children might not inherit them
                self._make(context, point, Branch({}, {}), note)
            return
        if not children:
            context.prune_current_node()
        if len(children) > 1 and not all(child.lb or child.ub for child in children):
            self.distinct_to = min(self.distinct_to, point.depth or 0)
        if not note.rest:
            children = [_spelled_out(child, point) for child in children]
        for child in children[: 1 if len(children) > 2 else 2]:
            self._make(context, point, child, _BLANK if child.payload is None else _Note(child.payload))
        if len(children) > 2:
            self._make(context, point, _hull(children[1:]), _Note(rest=children[1:]))

    def _gives_away(self, share: Share, context: Context, point: Point) -> bool:
        """CPLEX shows no node before its turn, so several in a row go to another search."""
        if not self.owed and share.wanted:
            waiting = context.get_long_info(_INFO.nodes_left)
            self.owed = min(math.ceil(_GIVEN_PART * waiting), _MOST_GIVEN) if waiting > 4 else 0
        if not self.owed:
            return False
        given = (point.depth or 0) <= self.distinct_to and point.objective < self.run.cutoff
        if given:
            model = self.run.plan.model
            raised, lowered = np.flatnonzero(point.lb > model.lb), np.flatnonzero(point.ub < model.ub)
            lb = dict(zip(raised.tolist(), point.lb[raised].tolist()))
            share.give(Branch(lb, dict(zip(lowered.tolist(), point.ub[lowered].tolist())), bound=point.floor))
        self.owed -= 1
        if not self.owed:
            share.send()
        return given

    def _make(self, context: Context, point: Point, child: Branch, note: _Note) -> None:
        child, lb, ub = inheriting(child, point.kept), point.lb, point.ub
        columns, letters, values = [], "", []
        for j, value in child.lb.items():
            if value > -math.inf:
                columns.append(j)
                values.append(max(float(value), lb.item(j)))
                letters += "L"
        for j, value in child.ub.items():
            if value < math.inf:
                columns.append(j)
                values.append(min(float(value), ub.item(j)))
                letters += "U"
        if child.rows is None and columns:
            uid = branch_on_bounds(context, point.objective, columns, letters, values)
        else:
            rows = [] if child.rows is None else list(zip(*_triples([child.rows])))
            uid = context.make_branch(point.objective, list(zip(columns, letters, values)), rows)
        if note.payload is not None or note.rest or note.previous or note.refreshes:
            self.notes[uid] = note


def _spelled_out(child: Branch, point: Point) -> Branch:
    """`child` with the node's own bounds on the variables that it names.

    The model's bounds are left out: CPLEX searches better if it sees a plain branch on one variable.
    """
    if not child.named:
        return child
    lb, ub, model = dict(child.lb), dict(child.ub), point.run.plan.model
    for j in child.named:
        if j not in lb and (value := point.lb.item(j)) > model.lb.item(j):
            lb[j] = value
        if j not in ub and (value := point.ub.item(j)) < model.ub.item(j):
            ub[j] = value
    return Branch(lb, ub, child.rows, child.payload, child.bound)


def _meets(child: Branch, point: Point) -> bool:
    """Whether `child` has anything in common with the node."""
    lb, ub = point.lb - 1e-6, point.ub + 1e-6
    return all(v <= ub.item(j) for j, v in child.lb.items()) and all(
        v >= lb.item(j) for j, v in child.ub.items()
    )


def _hull(children: Sequence[Branch]) -> Branch:
    """The bounds that all the children imply."""
    lb = {j: min(child.lb.get(j, -math.inf) for child in children) for j in children[0].lb}
    return Branch(lb, {j: max(child.ub.get(j, math.inf) for child in children) for j in children[0].ub})


def _triples(batches: Sequence[Rows]) -> tuple[list[Any], list[str], list[float]]:
    terms, senses, limits = [], [], []
    for rows in batches:
        for indices, values, lb, ub in rows.lists():
            for sense, limit in sides(lb, ub):
                terms.append([indices, values] if indices else [[0], [0.0]])
                senses.append(sense)
                limits.append(limit)
    return terms, senses, limits
