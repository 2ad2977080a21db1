"""Turns the PSD blocks and cones of a plan into a relaxation and handlers."""

from __future__ import annotations

import math

import numpy as np

from .._parts import PsdBlock
from .._plan import Plan
from .._rows import Rows
from .._run import Run
from ..errors import UnsupportedError
from . import _presolve
from ._cones import Cones
from ._conic import Conic, Diagonal
from ._nodes import Brancher, Region
from ._options import Options
from ._paper import prepare_paper
from ._relaxation import Relaxation, iteration_cost
from ._separate import Separator
from ._steering import Steering
from ._supports import Supports

#: The microseconds that an interior-point iteration may cost, for an SDP at each node or assignment.
_NODE_COST, _ASSIGNMENT_COST = 50_000, 200_000


def prepare(run: Run, plan: Plan) -> None:
    """Take the blocks out of the plan's model, and the cones unless the backend is to have them."""
    model, options = plan.model, run.option(Options)
    if run.method == "native":
        if model.psd_blocks:
            raise UnsupportedError("no backend solves PSD blocks by itself; use method='auto' or 'callbacks'")
        return
    if run.method == "paper":
        return prepare_paper(run, plan)

    blocks, entries = [], []
    for block in model.psd_blocks:
        run.remaining()
        blocks += _presolve.split(block)
        entries.append(_presolve.Expressions(block, model.num_variables))
    model.psd_blocks = []
    _presolve.impose(plan, Rows.stack([each.diagonal(isolated=True) for each in entries]))
    diagonal = Rows.stack([each.diagonal(isolated=False) for each in entries])
    _presolve.impose(plan, diagonal.select(diagonal.lengths <= 1))
    if options.minors:
        _presolve.tighten_by_minors(plan, entries)
    if not blocks and not model.cones:
        return
    cones = Cones(plan) if model.cones else None
    separator = Separator(run, blocks, cones)

    handler = None
    conic = None
    if options.sdp != "off" and (model.lb <= model.ub).all():
        conic = Conic(model, Diagonal.of(blocks, cones.blocks() if cones else None))
        handler = _solve_root(run, plan, Relaxation(run, conic), separator, blocks)
    if handler is not None:
        plan.handlers.append(handler)
        plan.tree = "outer"
        return
    plan.handlers.append(separator)
    if run.bound >= run.cutoff:
        return
    _presolve.impose(plan, diagonal.select(diagonal.lengths > 1))
    if cones:
        plan.add_rows(cones.first_rows())
    if options.minors:
        rows = [each.minor_rows(model) for each in entries]
        _presolve.impose(plan, Rows.stack(rows))


def _solve_root(
    run: Run, plan: Plan, relaxation: Relaxation, separator: Separator, blocks: list[PsdBlock]
) -> Steering | None:
    """Solve the root's SDP and put what it proves in the plan; a handler if the nodes are to have SDPs too."""
    model, conic, options = plan.model, relaxation.conic, separator.options
    box = model.lb / conic.scale, model.ub / conic.scale
    cost = iteration_cost(conic, int((model.lb < model.ub).sum()))
    supports = None
    if options.supports and len(blocks) == 1:
        supports = Supports.find(run, model, blocks[0])
    if supports is not None and cost == math.inf:
        run.raise_bound(supports.bound(model.lb, model.ub))
    if cost == math.inf:
        return None
    brancher = Brancher(relaxation, options, supports)
    root, solution = brancher.evaluate(brancher.whole(*box), root=True)
    if root is None:
        run.raise_bound(run.cutoff)
        return None
    integer = conic.integer
    model.lb[integer], model.ub[integer] = root.lb[integer], root.ub[integer]
    if _suits_nodes(run, conic, root, cost, blocks) and math.isfinite(root.bound):
        if np.isinf(np.where(model.c > 0, model.lb, model.ub)[model.c != 0]).any():
            plan.add_rows(Rows.of(model.c, lb=root.bound - model.offset))
        return Steering(brancher, separator, root, solution)
    cuts = separator.certificate(relaxation, solution)
    run.cuts["certificate"] += len(cuts)
    plan.add_rows(cuts)
    continuous = ~integer & (root.lb < root.ub)
    if continuous.any() and (integer & (root.lb < root.ub)).any():
        if options.sdp != "auto" or iteration_cost(conic, int(continuous.sum())) <= _ASSIGNMENT_COST:
            separator.relaxation, separator.box = relaxation, (root.lb, root.ub)
    return None


def _suits_nodes(run: Run, conic: Conic, root: Region, cost: float, blocks: list[PsdBlock]) -> bool:
    """Whether an SDP at each node is likely to beat the vendor's tree with cuts."""
    choice = run.option(Options).sdp
    if not run.alone or not (conic.integer & (root.lb < root.ub)).any() or choice == "assignments":
        return False
    if choice == "nodes":
        return True
    return cost <= _NODE_COST and max((block.size for block in blocks), default=0) >= 4
