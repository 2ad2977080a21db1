"""The search in p dimensions: cut off the lowest vertex of an outer approximation of outcome space."""

from __future__ import annotations

import contextlib
import math

from .._arrays import Floats
from .._run import TOLERANCE, Run, Stop
from ..result import Status
from ._polyhedron import Degenerate, Polyhedron
from ._space import Space

#: Up to this many affine outcomes, turning the direction costs the LP more than it saves in cuts.
_FEW = 6


def project(space: Space, vertex_limit: int, accuracy: float, direction: Floats | None) -> bool:
    """Algorithm 1. Returns whether the incumbent is proven optimal; `run.bound` holds either way.

    Cuts are the deepest along `direction`, or without one along the ray from the origin through the vertex.
    That measures depth relative to each outcome, as the product does.
    """
    run, previous = space.run, space.corner * 0
    polyhedron = Polyhedron(space.corner, space.outcomes.exponents, run.remaining)
    with contextlib.suppress(Degenerate):
        for cut in space.cuts:
            polyhedron.cut(*cut)
        while True:
            vertex, bound = polyhedron.lowest()
            run.raise_bound(bound)
            if bound >= run.threshold or len(polyhedron) > vertex_limit or (vertex == previous).all():
                break
            count_nodes(run)
            along = vertex if direction is None else direction
            weights, level, depth = space.subproblem.deepest(vertex, along, accuracy)
            if depth <= 1e-9:
                break
            space.add_cut(weights, level, "deepest")
            polyhedron.cut(weights, level)
            previous = vertex
    run.counts["vertices"] = len(polyhedron)
    return run.bound >= min(run.threshold, run.incumbent - TOLERANCE)


def is_light(space: Space) -> bool:
    """Whether a projection would spend its time on LPs, and not on vertices or tangents."""
    return len(space.corner) <= _FEW and not space.subproblem.curved


def count_nodes(run: Run, wanted: int = 1) -> int:
    """Count as many of the `wanted` nodes as the limits allow, and return their number; at least one."""
    run.remaining()
    if run.options.node_limit is not None:
        wanted = min(wanted, run.options.node_limit - run.nodes)
    if wanted <= 0:
        raise Stop(Status.NODE_LIMIT)
    run.observe(run.nodes + wanted, -math.inf, math.inf)
    return wanted


def needed_accuracy(space: Space) -> float:
    """A relative error in every outcome that costs a small part of the gap."""
    return max(space.run.options.gap / 20, TOLERANCE / 10) / float(space.outcomes.exponents.sum())
