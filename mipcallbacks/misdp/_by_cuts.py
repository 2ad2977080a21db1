"""The search by cuts as an auxiliary solve: on trial, or for a region that its SDP cannot settle."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..callbacks import Cuts, Node
from ..extend import Context, Extension, Floats, Rows, Stop
from ..result import Status
from ._separation import Separator

#: The estimated microseconds: for a node, and for each nonzero of its LP; for a round of eigenvector cuts;
#: for a cut, and for each of its nonzeros.
_NODE, _NODE_NONZERO, _ROUND, _CUT, _CUT_NONZERO = 250, 0.15, 1000, 150, 3


def settle(separator: Separator, lb: Floats, ub: Floats) -> float:
    """Search the integers in a box to the end; a bound on the points there that beat the cutoff."""
    return _search(_Relay(separator, math.inf), lb, ub, math.inf)[0]


def try_cuts(separator: Separator, budget: float) -> tuple[float, float]:
    """Search the whole model with about this much work; the bound that it reaches, and the work done."""
    model, relay = separator.context.plan.model, _Relay(separator, 2 * budget)
    each = _NODE + _NODE_NONZERO * model.A.nnz
    most = math.ceil(budget / (each + _ROUND * separator.wants("user_cuts")))
    bound, nodes = _search(relay, model.lb, model.ub, most)
    # The bound of a search that is broken off depends on when the solver last told of it.
    return (-math.inf, budget) if relay.exhausted else (bound, relay.work + each * nodes)


def _search(relay: _Relay, lb: Floats, ub: Floats, most: float) -> tuple[float, int]:
    context = relay.outer
    model, limit = context.plan.model.copy(), context.options.node_limit
    model.lb, model.ub = np.where(model.integer, lb, model.lb), np.where(model.integer, ub, model.ub)
    most = most if limit is None else max(1, min(limit - context.nodes, most))
    try:
        result = context.solve_auxiliary(
            model,
            gap=0.95 * context.options.gap,
            node_limit=None if most == math.inf else int(most),
            extensions=[relay],
        )
    finally:
        relay.separator.forget()
    context.cuts.update(result.statistics.cuts)
    context.count_nodes(result.nodes)
    if result.status is Status.NODE_LIMIT and limit is not None and context.nodes >= limit:
        raise Stop(Status.NODE_LIMIT)
    return math.inf if result.status is Status.INFEASIBLE else result.bound, result.nodes


class _Relay(Extension):
    """Lends the separator to the auxiliary solve, passes points both ways, and ends it after `most` work."""

    def __init__(self, separator: Separator, most: float) -> None:
        self.separator, self.outer, self.work = separator, separator.context, 0.0
        self._most, self._sending = most, False

    @property
    def exhausted(self) -> bool:
        return self.work > self._most

    def prepare(self, context: Context) -> None:
        self._inner, self._sent, outer = context, math.inf, self.outer
        context.plan.tuning = replace(outer.plan.tuning)
        if not self._send() and outer.cutoff < math.inf:
            model = outer.plan.model
            context.plan.add_rows(Rows.of(model.c, ub=outer.prune_from() - model.offset))

    def _send(self) -> bool:
        """Whether there is a new incumbent, and the auxiliary solve takes it."""
        outer = self.outer
        if outer.best is None or outer.incumbent >= self._sent:
            return False
        self._sent, self._sending = outer.incumbent, True
        try:
            return self._inner.offer(outer.plan.lift(outer.best))
        finally:
            self._sending = False

    def _counted(self, separate: Callable[[Node], list[Rows]], node: Node) -> list[Rows]:
        if self.exhausted:
            raise Stop(Status.NODE_LIMIT)
        relaxation = self.separator.relaxation
        before = relaxation.work if relaxation else 0.0
        cuts = separate(node)
        self.work += relaxation.work - before if relaxation else 0.0
        self.work += sum(_CUT * len(rows) + _CUT_NONZERO * len(rows.values) for rows in cuts)
        return cuts

    def lazy(self, node: Node) -> Cuts:
        if self._sending:
            return None
        cuts = self._counted(self.separator.lazy, node)
        if cuts:
            self._send()
        else:
            self.outer.offer(node.x)
        return cuts

    def user_cuts(self, node: Node) -> Cuts:
        return self._counted(self.separator.user_cuts, node)

    def unbounded(self, node: Node) -> Cuts | bool:
        return self.separator.unbounded(node)

    def wants(self, event: str) -> bool:
        return self.separator.wants(event)
