"""Enforces the cones by cuts, on any tree and beside any other handler."""

from __future__ import annotations

import numpy as np

from ..callbacks import Cuts, Node
from ..extend import Context, Extension, Floats, Rows, Stop
from ..result import Status
from ._continuous import Continuous
from ._splitting import Splitting

#: Fractional points are cut off if they are violated by this much, in so many rounds.
_DEEP, _ROUNDS = 1e-5, 30
#: So far out, tangents are too flat for the LP's optimum to prove anything.
_FAR = 1e6
_SEEMS_ENDLESS = "the objective seems to improve without end, as log(x) does: give the variables bounds"


class ConeHandler(Extension):
    """Rejects an integer point by tangents, and by the certificate of the best point with its integers."""

    def __init__(self, context: Context, splitting: Splitting, continuous: Continuous) -> None:
        self._context, self._continuous = context, continuous
        self._required, self._pieces = splitting.required, splitting.pieces
        model = context.plan.model
        self._integer, self._indicators = model.integer.copy(), list(model.indicators)
        members = [*model.complementarities.ravel().tolist(), *(j for sos in model.sos for j in sos.indices)]
        self._exclusive = np.unique(np.array(members, dtype=np.int64))
        self._certificates: dict[bytes, Rows] = {}
        self._rounds = 0
        #: A ray has left the cones too slowly for a cut. The tree then tries ever more distant points.
        self._doubts = False

    def lazy(self, node: Node) -> Cuts:
        x = node.x
        cuts = [rows for cones in self._required if len(rows := cones.cuts(x))]
        if cuts:
            if self._doubts and np.abs(x).max() >= _FAR:
                raise Stop(Status.NUMERICAL_ERROR, _SEEMS_ENDLESS)
            cuts += [cones.cuts(x) for cones in self._pieces if cones not in self._required]
        return [*cuts, self._certificate(x)]

    def _certificate(self, x: Floats) -> Rows:
        """Solve, once, with the integers of `x`, and with its zeros in complementarities and SOS."""
        x = x[: len(self._integer)]
        zeros = self._exclusive[np.abs(x[self._exclusive]) <= 1e-9]
        key = (x[self._integer] + 0.0).tobytes() + zeros.tobytes()
        if key not in self._certificates:
            lb, ub = (np.where(self._integer, x, bound) for bound in self._continuous.box)
            lb[zeros] = ub[zeros] = 0.0
            active = [
                Rows.gather(rule.linear.indices, rule.linear.values[None], rule.lb, rule.ub)
                for rule in self._indicators
                if x[rule.binary] == rule.value
            ]
            answer = self._continuous.solve(lb, ub, Rows.stack(active))
            self._certificates[key] = answer.cuts
            if answer.x is not None:
                self._context.offer(answer.x)
        return self._certificates[key]

    def user_cuts(self, node: Node) -> Cuts:
        """Only at the root: further down, the certificates do as well with a smaller LP."""
        self._rounds += 1
        if self._rounds > _ROUNDS or node.depth:
            return None
        return [cones.cuts(node.x, _DEEP) for cones in self._pieces]

    def unbounded(self, node: Node) -> Cuts | bool:
        assert node.ray is not None
        if all(cones.against(node.ray) is None for cones in self._required):
            return True
        found = (cones.against(node.ray) for cones in dict.fromkeys([*self._required, *self._pieces]))
        cuts = [rows for rows in found if rows]
        self._doubts |= not cuts
        return cuts
