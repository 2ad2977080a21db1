"""The search in p dimensions: cut off the lowest vertex of an outer approximation of outcome space."""

from __future__ import annotations

import contextlib

from ..extend import TOLERANCE, Floats
from ._polyhedron import Degenerate, Polyhedron
from ._space import Space

#: Up to this many affine outcomes, turning the direction costs the LP more than it saves in cuts.
_FEW = 6


def project(space: Space, vertex_limit: int, accuracy: float, direction: Floats | None) -> bool:
    """Algorithm 1. Returns whether the incumbent is proven optimal; `context.bound` holds either way.

    Cuts are the deepest along `direction`, or without one along the ray from the origin through the vertex.
    That measures depth relative to each outcome, as the product does.
    """
    context, previous = space.context, space.corner * 0
    polyhedron = Polyhedron(space.corner, space.outcomes.exponents, context.remaining)
    with contextlib.suppress(Degenerate):
        for cut in space.cuts:
            polyhedron.cut(*cut)
        while True:
            vertex, bound = polyhedron.lowest()
            context.raise_bound(bound)
            if bound >= context.cutoff or len(polyhedron) > vertex_limit or (vertex == previous).all():
                break
            context.count_nodes()
            along = vertex if direction is None else direction
            weights, level, depth = space.subproblem.deepest(vertex, along, accuracy)
            if depth <= 1e-9:
                break
            space.add_cut(weights, level, "deepest")
            polyhedron.cut(weights, level)
            previous = vertex
    context.counts["vertices"] = len(polyhedron)
    return context.bound >= min(context.cutoff, context.incumbent - TOLERANCE)


def is_light(space: Space) -> bool:
    """Whether a projection would spend its time on LPs, and not on vertices or tangents."""
    return len(space.corner) <= _FEW and not space.subproblem.curved


def needed_accuracy(space: Space) -> float:
    """A relative error in every outcome that costs a small part of the gap."""
    return max(space.context.options.gap / 20, TOLERANCE / 10) / float(space.outcomes.exponents.sum())
