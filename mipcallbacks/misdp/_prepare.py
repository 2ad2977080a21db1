"""Turns the PSD blocks and cones of a plan into a relaxation and handlers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import LicenceError, UnsupportedError
from ..extend import Context, Extension, Floats, Outcome, Plan, Rows
from ..model import Model
from ..result import Status
from . import _presolve
from ._blocks import Blocks
from ._choice import Root, choose_search
from ._cones import Cones
from ._conic import Conic, Diagonal
from ._options import Options
from ._paper import prepare_paper
from ._presolve import Expressions
from ._relaxation import Relaxation, Solution, fits, iteration_cost
from ._search import Brancher
from ._separation import Separator, timed
from ._sparse_eigenvalue import SparseEigenvalue
from ._supports import Supports

#: The microseconds that an interior-point iteration may cost, for SDPs below the root.
_AFFORDABLE = 200_000
#: The work of a node's SDP, in iterations at the root.
_NODE_ITERATIONS = 6
#: The solver's own conic search gets no cone whose data are further than this factor from 1.
_TRUSTED = 1e3
#: A term of a cut is negligible below this share of the largest.
_NEGLIGIBLE = 2e-5


class Semidefinite(Extension):
    """Take the blocks out of the plan's model, and the cones unless the backend is to have them.

    Without `relaxations`, which another class then solves, the blocks are enforced by lazy cuts alone.
    """

    def __init__(self, relaxations: bool = True) -> None:
        self._relaxations = relaxations

    def prepare(self, context: Context) -> None:
        plan, model = context.plan, context.plan.model
        if not model.psd_blocks and not model.cones:
            return
        options = context.options.variant(Options)
        if context.options.method == "native":
            if model.psd_blocks:
                raise UnsupportedError(
                    "no backend solves PSD blocks by itself; use method='auto' or 'callbacks'"
                )
            return
        if context.options.method == "paper":
            return prepare_paper(context, plan)

        if not self._relaxations:
            options = replace(options, sdp="off", supports=False, fractional_cuts=False)

        if options == Options() and _suits_vendor(context, model):
            plan.method = "native"
            return

        curved = sum(len(block.values) for block in model.psd_blocks)
        mostly_linear = model.A.nnz > curved + sum(cone.matrix.nnz for cone in model.cones)
        if options.presolve and context.alone:
            _presolve.fix_dominated(model)
            _presolve.close_epigraphs(model)
            # Last, since the binaries that it leaves unused must not be fixed.
            if merged := _presolve.merge_expansions(plan):
                context.counts["expansions"] += merged
        blocks = Blocks(context, simplify=options.presolve and options.sdp != "off")
        _tighten(context, plan, blocks.entries)
        if (not blocks.working and not model.cones) or (model.lb > model.ub).any():
            return
        for block in timed(context, blocks.whole if options.supports else ()):
            problem = SparseEigenvalue.find(context, blocks.definitions, block)
            if problem is not None:
                Supports(context, problem).search()
        if context.bound >= context.cutoff:
            return
        cones = Cones(plan) if model.cones else None
        separator = Separator(context, blocks.working, cones, blocks.replaced, blocks.restore)
        separator.options = options
        root = _solve_root(context, plan, separator, blocks) if options.sdp != "off" else None
        if context.bound >= context.cutoff or plan.search is not None:
            return
        _outer_approximation(context, plan, separator, blocks.entries)
        plan.tuning.curved = True
        if context.alone:
            _tune(context, plan, mostly_linear)
        tree = root and choose_search(context, separator, root)
        if tree is not None:
            plan.search = tree.search
        else:
            plan.handlers.append(separator)


def _suits_vendor(context: Context, model: Model) -> bool:
    """Whether there are just cones and bounded integers, in units with which the solver can be trusted."""
    options = context.options
    if model.psd_blocks or not context.alone or options.method != "auto" or options.tree == "outer":
        return False
    if not model.integer.any() or (model.ub - model.lb)[model.integer].max() > _TRUSTED:
        return False
    sizes = [np.abs(np.append(cone.matrix.data, cone.constant)).max(initial=0) for cone in model.cones]
    if min(sizes) < 1 / _TRUSTED or max(sizes) > _TRUSTED:
        return False
    # A licence may admit fewer variables with cones than without. With all fixed, asking costs little.
    fixed = model.copy()
    fixed.lb = fixed.ub = np.clip(0.0, model.lb, model.ub)
    try:
        context.solve_auxiliary(fixed, method="native")
    except LicenceError:
        return False
    return context.capabilities.cones  # last: a plan that depends on them cannot move to another backend


def _tune(context: Context, plan: Plan, mostly_linear: bool) -> None:
    """The solver's cuts and heuristics see only the linear rows, and pay only where those are the model."""
    plan.tuning.cuts = "light" if mostly_linear else "off"
    plan.tuning.heuristics = mostly_linear or context.best is None


def _tighten(context: Context, plan: Plan, entries: list[Expressions]) -> None:
    """Tighten the bounds by the blocks."""
    _presolve.impose(plan, Rows.stack([each.diagonal(isolated=True) for each in timed(context, entries)]))
    diagonal = Rows.stack([each.diagonal(isolated=False) for each in timed(context, entries)])
    _presolve.impose(plan, diagonal.select(diagonal.lengths <= 1))
    if context.options.variant(Options).presolve:
        _presolve.tighten_by_minors(context, plan, entries)


def _outer_approximation(
    context: Context, plan: Plan, separator: Separator, entries: list[Expressions]
) -> None:
    """Give the LP a first outer approximation of the blocks and cones."""
    diagonal = Rows.stack([each.diagonal(isolated=False) for each in timed(context, entries)])
    _presolve.impose(plan, diagonal.select(diagonal.lengths > 1))
    if separator.cones:
        plan.add_rows(separator.cones.first_rows())
    if context.options.variant(Options).presolve:
        _presolve.impose(plan, Rows.stack([each.minor_rows(plan.model) for each in timed(context, entries)]))


def _solve_root(context: Context, plan: Plan, separator: Separator, blocks: Blocks) -> Root | None:
    """Solve the root's SDP and put what it proves in the plan; the root, if nodes can have SDPs too."""
    model, options, cones = plan.model, separator.options, separator.cones
    if not fits(np.array([block.size for block in blocks.working])):
        return None
    box = _presolve.implied_box(plan)
    clauses = Rows.stack(
        [each.clauses(*box, model.integer) for each in timed(context, blocks.entries) if options.presolve]
    )
    context.remaining()
    context.cuts["triangle"] += len(clauses)
    conic = Conic(
        blocks.linear(model), Diagonal.of(blocks.working, cones.blocks() if cones else None), clauses
    )
    cost = iteration_cost(conic, int((conic.lb < conic.ub).sum()))
    if cost == math.inf:
        return None
    context.remaining()
    relaxation = Relaxation(context, conic, blocks.restore)
    brancher = Brancher(relaxation, options)
    root, solution = brancher.evaluate(brancher.whole(), root=True)
    if root is None:
        context.raise_bound(math.inf)
        return None
    integer, movable = conic.integer, root.lb < root.ub
    model.lb[integer], model.ub[integer] = root.lb[integer], root.ub[integer]
    ray = (
        _improving_ray(plan, separator, blocks, conic, solution)
        if context.alone and context.best is not None
        else None
    )
    if ray is not None:
        plan.search = lambda: Outcome(Status.UNBOUNDED, -math.inf, context.best, ray)
        return None
    cuts = _without_noise(separator.certificate(relaxation, solution), model)
    context.cuts["certificate"] += len(cuts)
    plan.add_rows(cuts)
    continuous = int((movable & ~integer).sum())
    affordable = options.sdp != "auto" or iteration_cost(conic, continuous) <= _AFFORDABLE
    if continuous and (integer & movable).any() and affordable:
        separator.relaxation, separator.box = relaxation, (root.lb, root.ub)
    if not context.alone or options.sdp == "assignments" or not math.isfinite(root.bound):
        return None
    children = brancher.split(root, solution) if options.sdp == "nodes" or cost <= _AFFORDABLE else None
    return (
        None
        if children is None
        else Root(brancher, root, children, _NODE_ITERATIONS * cost, len(clauses) > 0)
    )


def _without_noise(cuts: Rows, model: Model) -> Rows:
    """The cuts ``a'x >= b`` without the negligible terms that would make the others look like a big-M."""
    j, sizes = cuts.indices, np.abs(cuts.values)
    tiny, continuous = sizes < _NEGLIGIBLE * np.repeat(cuts.largest(), cuts.lengths), ~model.integer[j]
    tiny &= np.repeat(cuts.reduce(np.maximum, sizes * (continuous & ~tiny)) == 0, cuts.lengths)
    most = cuts.values * np.where(
        tiny & (sizes > 0), np.where(cuts.values > 0, model.ub[j], model.lb[j]), 0.0
    )
    lb = cuts.lb - cuts.reduce(np.add, most)
    return Rows(cuts.indptr, j, cuts.values * ~tiny, lb, cuts.ub).select(np.isfinite(lb)).merged()


def _improving_ray(
    plan: Plan, separator: Separator, blocks: Blocks, conic: Conic, solution: Solution
) -> Floats | None:
    """The direction in which the iterates ran off, if every point stays feasible along it."""
    if not solution.diverges or solution.certifier is None:
        return None
    y = solution.certifier.problem.expand(solution.path[-1].y)
    ray = np.where(conic.integer | (np.abs(y) < 1e-7 * np.abs(y).max()), 0.0, y / np.abs(y).max())
    improves = conic.c @ ray < -1e-4 * np.abs(conic.c).max()
    model, rows, ray = plan.model, plan.rows(), blocks.restore(ray * conic.scale, 0.0)
    slope, noise = rows.activity(ray), 1e-9 * rows.reduce(np.maximum, np.abs(rows.values * ray[rows.indices]))
    blocked = np.isfinite(np.where(slope > 0, rows.ub, rows.lb))[np.abs(slope) > noise].any()
    blocked |= np.isfinite(np.where(ray > 0, model.ub, model.lb))[ray != 0].any()
    return ray / np.abs(ray).max() if improves and not blocked and separator.against(ray) is True else None
