"""SOS, complementarity pairs and indicators by branching, for the outer tree."""

from __future__ import annotations

import math

import numpy as np

from .._data.arrays import Bools, Floats
from .._data.rows import Rows
from ..callbacks import Child, Handler, Node
from ..model import Model
from ..parts import Indicator, Sos

ZERO = 1e-7


class Logic(Handler):
    """Enforces what every vendor's tree takes in its own terms."""

    def __init__(self, model: Model) -> None:
        self.sets, self.indicators, self.pairs = model.sos, model.indicators, model.complementarities
        self.integer = model.integer
        self.needed = bool(self.sets or self.indicators or len(self.pairs))

    def feasible(self, node: Node) -> bool:
        return self._split(node, np.abs(node.x), None) is None

    def branch(self, node: Node) -> list[Child] | None:
        return self._split(node, np.abs(node.x), None)

    def unbounded(self, node: Node) -> list[Child] | bool:
        assert node.ray is not None
        moving = np.abs(node.ray) > 1e-9
        return self._split(node, np.maximum(np.abs(node.x), moving), node.ray) or True

    def _split(self, node: Node, sizes: Floats, ray: Floats | None) -> list[Child] | None:
        """Children for a constraint that is violated at the point or along the ray, given `sizes` of both."""
        if len(self.pairs):
            overlap = sizes[self.pairs].min(axis=1)
            if overlap.max() > ZERO:
                return [Child(ub={j: 0.0}) for j in self.pairs[overlap.argmax()].tolist()]
        for members in self.sets:
            children = _split_set(members, sizes[members.indices])
            if children:
                return children
        for indicator in self.indicators:
            active = abs(node.x[indicator.binary] - indicator.value) < 1e-5
            if active and _broken(indicator, node.x, ray, self.integer):
                j, on, linear = indicator.binary, float(indicator.value), indicator.linear
                row = Rows.gather(
                    linear.indices, linear.values[None], indicator.lb, indicator.ub, kind="indicator"
                )
                return [Child({j: 1 - on}, {j: 1 - on}), Child({j: on}, {j: on}, cuts=row)]
        return None


def _split_set(members: Sos, sizes: Floats) -> list[Child] | None:
    nonzero = np.flatnonzero(sizes > ZERO)
    if not len(nonzero) or nonzero[-1] - nonzero[0] < members.kind:
        return None
    centre = int(np.average(nonzero, weights=sizes[nonzero]))
    last = min(max(centre, nonzero[0] + members.kind - 1), nonzero[-1] - 1)
    halves = members.indices[last + 1 :], members.indices[: last + 2 - members.kind]
    zeros = [dict.fromkeys(half.tolist(), 0.0) for half in halves]
    return [Child(zero, zero) for zero in zeros]


def _broken(indicator: Indicator, x: Floats, ray: Floats | None, integer: Bools) -> bool:
    linear = indicator.linear
    largest = np.abs(linear.values).max(initial=0)
    loose = np.abs(linear.values) * ~integer[linear.indices]
    scale = max(min(1.0, loose.max(initial=0) or largest), np.abs(loose * x[linear.indices]).max(initial=0))
    value = linear(x)
    if max(indicator.lb - value, value - indicator.ub) > 5 * ZERO * scale:
        return True
    slope = 0.0 if ray is None else linear(ray)
    return abs(slope) > 1e-9 * largest and math.isfinite(indicator.ub if slope > 0 else indicator.lb)
