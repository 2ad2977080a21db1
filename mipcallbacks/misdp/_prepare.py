"""Turns the PSD blocks and cones of a plan into a relaxation and handlers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import UnsupportedError
from ..extend import Context, Extension, Floats, Outcome, Plan, Rows
from ..result import Status
from . import _presolve
from ._blocks import Blocks
from ._cones import Cones
from ._conic import Conic, Diagonal
from ._options import Options
from ._paper import prepare_paper
from ._presolve import Expressions
from ._relaxation import Relaxation, Solution, fits, iteration_cost
from ._search import Brancher, Region, SdpHandler
from ._separation import Separator, timed
from ._sparse_eigenvalue import SparseEigenvalue
from ._supports import Supports

#: The microseconds that an interior-point iteration may cost, for SDPs below the root.
_AFFORDABLE = 200_000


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
        if options.sdp != "off":
            handler = _solve_root(context, plan, separator, blocks)
            if handler is not None:
                plan.handlers.append(handler)
                plan.tree = "outer"
                return
        if context.bound < context.cutoff:
            plan.handlers.append(separator)
            plan.tuning.curved = True
            _outer_approximation(context, plan, separator, blocks.entries)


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


def _solve_root(context: Context, plan: Plan, separator: Separator, blocks: Blocks) -> SdpHandler | None:
    """Solve the root's SDP and put what it proves in the plan; a handler if the nodes get SDPs too."""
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
    if context.alone and (integer & movable).any() and math.isfinite(root.bound):
        suited = cost <= _AFFORDABLE and (len(clauses) > 0 or _is_curved(conic, root))
        if options.sdp == "nodes" or (options.sdp == "auto" and suited):
            # The LP serves only to hold the integers' rows, so it just has to be bounded.
            if np.isinf(np.where(model.c > 0, model.lb, model.ub)[model.c != 0]).any():
                plan.add_rows(Rows.of(model.c, lb=root.bound - model.offset))
            return SdpHandler(brancher, separator, root, solution)
    cuts = separator.certificate(relaxation, solution)
    context.cuts["certificate"] += len(cuts)
    plan.add_rows(cuts)
    continuous = int((movable & ~integer).sum())
    affordable = options.sdp != "auto" or iteration_cost(conic, continuous) <= _AFFORDABLE
    if continuous and (integer & movable).any() and affordable:
        separator.relaxation, separator.box = relaxation, (root.lb, root.ub)
    return None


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


def _is_curved(conic: Conic, root: Region) -> bool:
    """Whether the blocks would take so many cuts that an SDP at each node beats the vendor's tree.

    They must be large, and hold a good share of the variables. Over integers alone, sparse blocks make short
    cuts that the vendor's own cuts and branching exploit.
    """
    orders, movable = np.bincount(conic.block), root.lb < root.ub
    inside = movable & conic.in_matrix
    if (orders * (orders + 1) // 2)[orders > 2].sum() < 30 or 3 * inside.sum() < movable.sum():
        return False
    return bool((inside & ~conic.integer).any() or len(conic.values) >= 100 * inside.sum())
