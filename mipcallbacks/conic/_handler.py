"""Enforces the cones by cuts, on any tree and beside any other handler."""

from __future__ import annotations

import math

import numpy as np

from ..callbacks import Cuts, Node
from ..extend import Context, Extension, Floats, Rows, Stop
from ..result import Status
from ._continuous import Continuous
from ._fractional import FractionalCuts
from ._splitting import Splitting

#: The most fractional integers of a point that is rounded.
_MOST_ROUNDED = 60
#: So far out, tangents are too flat for the LP's optimum to prove anything.
_FAR = 1e6
_SEEMS_ENDLESS = "the objective seems to improve without end, as log(x) does: give the variables bounds"


class ConeHandler(Extension):
    """Rejects an integer point by tangents, and by the certificate of the best point with its integers."""

    def __init__(self, context: Context, splitting: Splitting, continuous: Continuous) -> None:
        self._context, self._continuous = context, continuous
        self._required, self._pieces, self._norms = splitting.required, splitting.pieces, splitting.norms
        model = context.plan.model
        self._integer, self._indicators = model.integer.copy(), list(model.indicators)
        members = [*model.complementarities.ravel().tolist(), *(j for sos in model.sos for j in sos.indices)]
        self._exclusive = np.unique(np.array(members, dtype=np.int64))
        self._certificates: dict[bytes, tuple[Rows, Rows]] = {}
        self._fractional = FractionalCuts(context, self._pieces, continuous.matrices)
        self._visits, self._next_rounding, self._upwards = 0, 0.0, False
        #: A ray has left the cones too slowly for a cut. The tree then tries ever more distant points.
        self._doubts = False

    def lazy(self, node: Node) -> Cuts:
        x = node.x
        violated = {cones: rows for cones in self._required if len(rows := cones.cuts(x))}
        cuts = []
        if violated:
            if self._doubts and np.abs(x).max() >= _FAR:
                raise Stop(Status.NUMERICAL_ERROR, _SEEMS_ENDLESS)
            cuts = [rows for cones in self._pieces if len(rows := cones.cuts(x))]
            # The pieces share a violation out, so it may be too small for any of them.
            cuts += [rows for cones, rows in violated.items() if not cuts or cones in self._norms]
        known = len(self._certificates)
        rows, total = self._certificate(x)
        # The sum is dense, so it waits until the tree comes back to these integers.
        return [*cuts, rows, *[total] * (len(self._certificates) == known)]

    def _certificate(self, x: Floats) -> tuple[Rows, Rows]:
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
            self._certificates[key] = answer.cuts, answer.total
            if answer.x is not None:
                self._context.offer(answer.x)
        return self._certificates[key]

    def user_cuts(self, node: Node) -> Cuts:
        return self._fractional.cuts(node)

    def heuristic(self, node: Node) -> None:
        """Round the nodes' points, at ever longer intervals."""
        self._visits += 1
        if self._visits >= self._next_rounding:
            self._next_rounding = 1.5 * self._visits
            self.round(node.x)

    def round(self, x: Floats) -> None:
        """Offer the best point with integers near `x`: by turns above, which opens a switch, and nearest."""
        self._upwards = not self._upwards
        if (whole := self._rounded(x[: len(self._integer)], 0.0 if self._upwards else 0.5)) is not None:
            self._certificate(whole)

    def _rounded(self, x: Floats, threshold: float) -> Floats | None:
        """Fix the whole integers, and then the others one by one, as far as the rows allow."""
        fractional = self._integer & (np.abs(x - np.round(x)) > 1e-6)
        order = np.flatnonzero(fractional)
        if not 0 < len(order) <= _MOST_ROUNDED:
            return None
        lb, ub = (np.where(self._integer & ~fractional, np.round(x), bound) for bound in self._continuous.box)
        for j in order[np.argsort(-(x[order] % 1), kind="stable")].tolist():
            self._context.remaining()
            if lb[j] == ub[j]:
                continue
            values = [math.floor(x[j]), math.ceil(x[j])][:: -1 if x[j] % 1 > threshold else 1]
            for value in np.clip(values, lb[j], ub[j]):
                lb[j] = ub[j] = value
                if (box := self._continuous.tightened(lb, ub)) is not None:
                    break
            else:
                return None
            lb, ub = box
        return np.where(self._integer, lb, x)

    def unbounded(self, node: Node) -> Cuts | bool:
        assert node.ray is not None
        if all(cones.against(node.ray) is None for cones in self._required):
            return True
        found = (cones.against(node.ray) for cones in (*self._required, *self._pieces))
        cuts = [rows for rows in found if rows]
        self._doubts |= not cuts
        return cuts
