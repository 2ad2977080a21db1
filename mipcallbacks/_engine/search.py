"""Runs a prepared plan on the right tree, and does not take "unbounded" for an answer."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from .._data.arrays import Floats
from .._data.rows import Rows
from .._rules import big_m
from .._rules.attempt import Attempt
from .._rules.referee import Referee
from .._tree.logic import Logic
from .._tree.search import Tree, is_unbounded
from ..backends._base import Backend, Task, vendor_form
from ..errors import LicenceError, UnsupportedError
from ..extend._context import Stop
from ..extend._lp import LP_TOLERANCE, LpStatus
from ..extend._plan import Outcome
from ..model import Model
from ..result import Status
from .sharing import SharedSearch, Team

_INFEASIBLE = Outcome(Status.INFEASIBLE, math.inf)


def search(referee: Referee, backend: Backend, team: Team | None) -> Outcome:
    """The outcome of the plan's search. UNBOUNDED is then proven, as far as callbacks allow."""
    run = referee.run
    plan, model = run.plan, run.plan.model
    if plan.search is not None:
        backend.leave_search_to_us()
        run.begin_search("outer")
        return plan.search()
    referee.builtin = list(plan.handlers)
    constrained = referee.wants("lazy", "feasible", "branch")
    outer = "outer" in (plan.tree, run.options.tree) or (
        referee.needs_branching and not run.capabilities.branching
    )
    if not _is_linear(run):
        if outer:
            raise UnsupportedError(
                "the outer tree, which this backend needs for branching callbacks, solves only LPs: "
                "use method='callbacks'"
            )
    elif outer or ((constrained or Logic(model).needed) and is_unbounded(run, plan.rows(), model)):
        if outer:
            backend.leave_search_to_us()
        found = _outer(referee, bounding=not outer)
        if isinstance(found, Outcome):
            return found
        plan.add_rows(found)
    shared = SharedSearch.of(referee, backend, team, functools.partial(_without_big_m, referee, backend))
    outcome = _without_big_m(referee, backend, None) if shared is None else shared.search()
    if outcome.status is Status.UNBOUNDED:
        return _settle(run, constrained)
    return outcome


def _is_linear(run: Attempt) -> bool:
    model = run.plan.model
    nonlinear = model.quadratic_objective or model.quadratic_rows or model.cones or len(model.products)
    return not (nonlinear or run.plan.logarithms)


def _start(run: Attempt) -> Floats | None:
    """The incumbent, or else the user's start, for the solver to take or complete."""
    if run.best is not None:
        return run.plan.lift(run.best)
    if run.job.start is None:
        return None
    start = run.from_user_units(run.job.start)
    return np.append(start, np.full(run.plan.model.num_variables - len(start), np.nan))


def _outer(referee: Referee, *, bounding: bool) -> Outcome | Rows:
    run, logic = referee.run, Logic(referee.run.plan.model)
    referee.builtin = [*run.plan.handlers, logic] if logic.needed else list(run.plan.handlers)
    run.begin_search("outer")
    start = _start(run) if run.best is None else None
    found = Tree(referee, start, bounding=bounding).search()
    referee.builtin = list(run.plan.handlers)
    if isinstance(found, Rows):
        referee.floor, referee.failure = math.inf, ""  # the next tree starts from the root again
    return found


def _without_big_m(referee: Referee, backend: Backend, shared: SharedSearch | None) -> Outcome:
    """The vendor's search, with indicators for the big-M of rows, and of lazy cuts once they are known."""
    run, cuts = referee.run, referee.big_m
    stated = run.plan.model if shared is None else shared.model()
    try:
        while True:
            model, rows = stated, cuts.stated()
            if len(rows):
                model = model.copy()
                model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)
            model = big_m.with_indicators(model, big_m.SUSPECT if run.tight else big_m.HARMFUL)
            cuts.watching = True
            try:
                outcome = _vendor(referee, backend, model, shared)
            except LicenceError:
                if model is stated or referee.halted:
                    raise
                cuts.watching = False
                return _vendor(referee, backend, stated, shared)  # the user's own rows may still fit
            if not cuts.doubts:
                return outcome
            if outcome.status in (Status.TIME_LIMIT, Status.NODE_LIMIT):
                raise Stop(outcome.status)
            referee.halted, referee.floor, referee.failure = False, math.inf, ""
    finally:
        cuts.watching, cuts.doubts = False, 0


def _vendor(referee: Referee, backend: Backend, model: Model, shared: SharedSearch | None) -> Outcome:
    run = referee.run
    tuning, gap = run.plan.tuning, 0.9 * run.options.gap
    judged = referee.wants("lazy", "feasible")
    form, start = vendor_form(model), _start(run)
    if start is not None:
        start = np.append(start, np.full(form.num_variables - len(start), np.nan))
    feasibility = tuning.feasibility or (LP_TOLERANCE if judged and not model.integer.all() else None)
    absolute = run.stops.absolute_gap
    absolute = 0.01 * gap if absolute is None else 0.9 * abs(run.weight) * min(absolute, 1e20)
    task = Task(
        model=form,
        logarithms=run.plan.logarithms,
        tuning=tuning,
        relative_gap=0.0 if run.logarithmic else gap,
        absolute_gap=math.log1p(gap) if run.logarithmic else absolute,
        feasibility=run.lp_tolerance if run.tight else feasibility,
        # Just above the incumbent, so that the solver still takes that as its start.
        cutoff=min(run.incumbent + 1e-6 * max(1.0, abs(run.incumbent)), run.ceiling),
        start=None if start is None or np.isnan(start).all() else start,
        node_limit=run.nodes_left,
        weight=run.weight,
        spare_points=0 if judged else run.spares.size,
        share=shared if shared is not None and shared.live else None,
    )
    run.begin_search("vendor")
    outcome = backend.search(task, referee)
    referee.rethrow()
    if outcome.x is not None and (not judged or (run.refusal and not referee.halted)):
        _adopt(run, outcome.x[: run.plan.model.num_variables])
    restarts = referee.big_m.doubts or (shared is not None and shared.abandoned)
    if referee.halted and (run.stopped is not None or not restarts):
        raise Stop(run.stopped or Status.INTERRUPTED)
    return dataclasses.replace(outcome, bound=min(outcome.bound, task.cutoff, referee.floor))


def _adopt(run: Attempt, x: Floats) -> None:
    """Take the solver's point, mended if its tolerances let it stray."""
    model, x = run.plan.model, run.plan.rounded(x)
    if run.offer(x) or run.verified(x) or run.offer(np.clip(x, model.lb, model.ub)):
        return
    if _is_linear(run) and not Logic(model).needed and run.stopped is None:
        lb, ub = (np.where(model.integer, x, bound) for bound in (model.lb, model.ub))
        lp = run.lp(model.c, run.plan.rows().conditioned(), lb, ub)
        if lp.solve() is LpStatus.OPTIMAL:
            run.offer(lp.x)


def _settle(run: Attempt, constrained: bool) -> Outcome:
    """The solver said "unbounded" or "infeasible or unbounded". Find out, where that is simple."""
    model = run.plan.model
    unsure = Outcome(Status.NUMERICAL_ERROR, -math.inf, message="the solver found a relaxation unbounded")
    run.bound = -math.inf
    if constrained:
        return unsure
    if run.best is None:
        flat = model.copy()
        flat.c, flat.quadratic_objective = np.zeros_like(model.c), None
        if run.plan.logarithms or not (model.c.any() or model.quadratic_objective):
            return unsure if run.plan.logarithms else _INFEASIBLE
        found = run.solve_auxiliary(flat, method="native")
        if found.status is Status.INFEASIBLE:
            return _INFEASIBLE
        if found.x is not None:
            run.offer(found.x)
    if run.best is None or not _is_linear(run) or Logic(model).needed:
        return unsure
    # A feasible MILP with rational data is unbounded along every improving ray of its relaxation.
    ray = run.lp(model.c, run.plan.rows().conditioned(), model.lb, model.ub).ray()
    return unsure if ray is None else Outcome(Status.UNBOUNDED, -math.inf, run.best, ray)
