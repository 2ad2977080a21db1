"""Chooses between SDPs at nodes and cuts, by how far each moves the bound with the same work.

Work is counted, in estimated microseconds, so that a run can be repeated. The model's shape gives a first
guess. Both searches are then tried with a growing budget, until two verdicts in a row agree. The SDPs' tree
resumes where it paused; the cuts start afresh each time. Points and bounds from either are kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import LicenceError
from ..extend import Context
from ._by_cuts import try_cuts
from ._search import Brancher, Region
from ._separation import Separator
from ._tree import SdpTree

#: The first trial's work, the factor from one trial to the next, and their greatest number.
_FIRST, _GROWTH, _TRIALS = 120_000, 4, 3
#: To overturn the guess, a search must be ahead of one that had this many times its work.
_HANDICAP = 2
#: A trial has room for at least this many SDPs.
_LEAST_NODES = 4
#: A tree that has closed this share of the root's gap within its first budget needs no rival.
_CONVINCING = 0.5


class Root(NamedTuple):
    """The evaluated root, its children, and the work of one SDP. With `triangles` the SDPs have such rows."""

    brancher: Brancher
    region: Region
    children: list[Region]
    node_work: float
    triangles: bool


def choose_search(context: Context, separator: Separator, root: Root) -> SdpTree | None:
    """The tree to go on with, or None for cuts."""
    tree = SdpTree(root.brancher, separator, root.children)
    # Without the triangle rows, cuts start from a bound that is far behind.
    if separator.options.sdp == "nodes" or root.triangles:
        return tree
    guess = last = _is_curved(root)
    budget = max(_FIRST, _LEAST_NODES * root.node_work)
    if guess:
        tree.advance(_GROWTH * budget)
        if tree.finished or tree.bound - root.region.bound >= _CONVINCING * (
            context.cutoff - root.region.bound
        ):
            return tree
    elif budget > _FIRST:
        return None  # so large a trial would cost more than it is likely to save
    for _ in range(_TRIALS):
        context.counts["trials"] += 1
        try:
            bound, work = try_cuts(separator, budget)
        except LicenceError:
            break
        context.raise_bound(root.brancher.relaxation.rounded(bound))
        if context.bound >= context.cutoff:
            return None
        work = work * _HANDICAP if guess else work / _HANDICAP
        tree.advance(work)
        lead, noise = tree.bound_after(work) - bound, 1e-6 * max(abs(root.region.bound), 0.01)
        verdict = guess if abs(lead) <= noise else lead > 0
        if tree.finished or verdict == last:
            return tree if tree.finished or verdict else None
        last, budget = verdict, _GROWTH * budget
    return tree if last else None


def _is_curved(root: Root) -> bool:
    """Whether the blocks look as if they would take very many cuts.

    They must be large, and hold a good share of the variables. Over integers alone, sparse blocks make short
    cuts that the vendor's own cuts and branching exploit.
    """
    conic = root.brancher.conic
    orders, movable = np.bincount(conic.block), root.region.lb < root.region.ub
    inside = movable & conic.in_matrix
    if (orders * (orders + 1) // 2)[orders > 2].sum() < 30 or 3 * inside.sum() < movable.sum():
        return False
    return bool((inside & ~conic.integer).any() or len(conic.values) >= 100 * inside.sum())
