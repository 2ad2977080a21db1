"""Runs ``f(model, where)``, written for ``gurobipy.Model.optimize``, with a stand-in for the model.

``MIPSOL`` is `Handler.lazy`, ``MIPNODE`` is `Handler.user_cuts` and ``MIP`` is `Handler.progress`.
"""

from __future__ import annotations

import math
import re
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from .._data import lookup
from .._data.arrays import HUGE, Floats, floats
from .._data.rows import Rows
from .._rules.attempt import Attempt
from .._rules.pool import violated
from ..callbacks import Handler, Node, Progress
from ..errors import CallbackError, ModelError
from ..extend import Stop
from ..model import Model
from ..result import Result, Status

_CODES = {getattr(GRB.Callback, name): name for name in dir(GRB.Callback) if name.isupper()}
#: The nodes that completing a partial solution may take; Gurobi's default for the same job.
_COMPLETION_NODES = 500


@dataclass
class _Call:
    """One call of the user's function: where, what ``cbGet`` tells without the prefix, and the answers."""

    where: str
    facts: dict[str, Any]
    x: Floats | None = None
    rows: list[Rows] = field(default_factory=list)
    #: What ``cbSetSolution`` has said since the last ``cbUseSolution``; NaN where nothing.
    proposal: Floats | None = None
    #: The finished proposals.
    points: list[Floats] = field(default_factory=list)
    node: Node | None = None


class Script(Handler):
    """The user's function as a handler. `complete` solves a model; the search ends at `limit` solutions."""

    def __init__(
        self,
        function: Callable[[Any, int], Any],
        source: Any,
        model: Model,
        complete: Callable[..., Result],
        limit: float | None,
    ) -> None:
        self.function, self.source, self.model, self.complete = function, source, model, complete
        self.limit = math.inf if limit is None else limit
        self.sign = 1 if model.sense == "min" else -1
        self.terminated = False
        self._started = time.perf_counter()
        self._solutions, self._best = 0, math.inf
        #: Points that were set where there is no node to offer them to.
        self._waiting: list[Floats] = []
        #: Points that ``cbUseSolution`` has already shown to the function, which accepted them.
        self._shown: set[bytes] = set()

    def lazy(self, node: Node) -> list[Rows]:
        if (key := node.x.tobytes()) in self._shown:
            self._shown.remove(key)
            return []
        return self._visit(node, self._solution(node, node.x))

    def user_cuts(self, node: Node) -> list[Rows]:
        facts = self._facts(node) | {"STATUS": GRB.OPTIMAL}
        return self._visit(node, _Call("MIPNODE", facts, node.x, node=node))

    def progress(self, info: Progress) -> bool:
        if not self.terminated:
            self._note(info.incumbent)
            self._waiting += self._ask(_Call("MIP", self._state(info.nodes, info.bound))).points
        return self.terminated or self._solutions >= self.limit

    def _visit(self, node: Node, call: _Call) -> list[Rows]:
        if self.terminated or self._solutions >= self.limit:
            raise Stop(Status.INTERRUPTED)
        self._ask(call)
        points, self._waiting = [*self._waiting, *call.points], []
        for x in points:
            if (whole := self._completed(node, x)) is not None:
                node.offer(whole)
        return call.rows

    def _ask(self, call: _Call) -> _Call:
        stand_in = StandIn(self, call)
        try:
            self.function(stand_in, getattr(GRB.Callback, call.where))
        except (gp.GurobiError, AttributeError) as error:
            for frame, _ in traceback.walk_tb(error.__traceback__):
                if found := re.fullmatch(r"gurobipy\..*Model\.(cb\w+)", frame.f_code.co_name):
                    raise CallbackError(
                        f"the callback called {found[1]} on the gurobipy model itself; "
                        "call it on the callback's first argument"
                    ) from error
            raise
        finally:
            vars(stand_in)["_StandIn__call"] = None
        if call.proposal is not None:
            call.points.append(call.proposal)
        return call

    def _note(self, incumbent: float | None) -> None:
        if incumbent is not None and self.sign * incumbent < self._best - 1e-9 * abs(incumbent):
            self._solutions, self._best = self._solutions + 1, self.sign * incumbent

    def _state(self, nodes: int, bound: float) -> dict[str, Any]:
        best, bound = np.clip([self.sign * self._best, bound], -GRB.INFINITY, GRB.INFINITY).tolist()
        counts = {"NODCNT": float(nodes), "SOLCNT": self._solutions, "PHASE": GRB.PHASE_MIP_SEARCH}
        return {"OBJBST": best, "OBJBND": bound, "RUNTIME": time.perf_counter() - self._started} | counts

    def _facts(self, node: Node) -> dict[str, Any]:
        self._note(node.incumbent)
        run, depth = _attempt(node), node.depth
        # Scripts tell the root by a count of 0, and solvers differ on when they count it.
        nodes = 0 if depth == 0 else max(run.job.nodes + run.nodes, bool(depth))
        return self._state(nodes, node.bound)

    def _solution(self, node: Node, x: Floats) -> _Call:
        return _Call("MIPSOL", self._facts(node) | {"OBJ": self.model.objective_value(x)}, x)

    def _completed(self, node: Node, x: Floats) -> Floats | None:
        """`x` with the best values that a short search finds for its gaps."""
        known = ~np.isnan(x)
        if known.all() or not known.any():
            return x if known.all() else None
        model, run = self.model.copy(), _attempt(node)
        value = np.where(model.integer, np.round(x), x)[known]
        model.lb[known] = model.ub[known] = value
        model.semicontinuous[known], model.start, model.priorities = False, None, None
        with run.job.pool.lock:
            for rows in run.job.pool.batches:
                model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)
        return self.complete(model, node_limit=_COMPLETION_NODES, time_limit=run.remaining()).x

    def use(self, call: _Call) -> float:
        """End the call's proposal, and at a node try it: its objective if it is the best, else infinity."""
        x, call.proposal, node = call.proposal, None, call.node
        if x is not None and node is None:
            call.points.append(x)
        elif x is not None and node is not None and (x := self._completed(node, x)) is not None:
            run = _attempt(node)
            inner = run.plan.rounded(run.from_user_units(x))
            x = run.in_user_units(inner)
            value, integer = self.model.objective_value(x), self.model.integer
            if (
                self.sign * value < self._best
                and run.verified(inner)
                and not run.job.pool.violated(x, integer, 1e-9, None)
            ):
                answer = self._ask(self._solution(node, x))
                call.rows += answer.rows
                call.points += answer.points
                if not any(violated(rows, x, integer).any() for rows in answer.rows):
                    self._shown.add(x.tobytes())
                    self._note(value)
                    node.offer(x)
                    return value
        return float(GRB.INFINITY)


def _attempt(node: Any) -> Attempt:
    return node._inner.run  # type: ignore[no-any-return]


class StandIn:
    """The model as its callback sees it. All but the ``cb`` methods and ``terminate`` is the model's own."""

    # Mangled names, so that none hides one of the user's ``model._attributes``.
    __script: Script
    __call: _Call | None

    def __init__(self, script: Script, call: _Call) -> None:
        vars(self).update(_StandIn__script=script, _StandIn__call=call)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.__script.source, name)
        if name.startswith("cb") or name in ("optimize", "optimizeAsync", "computeIIS"):
            raise CallbackError(f"the callback uses {name}, which only Gurobi's own search can serve")
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__script.source, name, value)

    def __delattr__(self, name: str) -> None:
        delattr(self.__script.source, name)

    def __during(self, method: str, *places: str) -> _Call:
        call = self.__call
        if call is None:
            raise CallbackError(f"{method} can be called only during the callback")
        if places and call.where not in places:
            raise CallbackError(f"{method} can be called only in {' or '.join(places)}, not in {call.where}")
        return call

    def terminate(self) -> None:
        """End the solve as soon as possible."""
        self.__script.terminated = True

    def cbGet(self, what: int) -> Any:
        """A figure of the search."""
        call, name = self.__during("cbGet"), _CODES.get(what, repr(what))
        place, _, fact = name.rpartition("_")
        if place in ("MIP", "MIPSOL", "MIPNODE"):
            self.__during(f"cbGet({name})", place)
        if name in ("MIPSOL_SOL", "MIPNODE_REL") and call.x is not None:
            return call.x.tolist()
        if place not in ("", call.where) or fact not in call.facts:
            served = ", ".join(key if key == "RUNTIME" else f"{call.where}_{key}" for key in call.facts)
            raise CallbackError(f"cbGet({name}) cannot be served; in {call.where} there are {served}")
        return call.facts[fact]

    def cbGetSolution(self, vars: Any) -> Any:
        """Values in the new solution."""
        return self.__values(self.__during("cbGetSolution", "MIPSOL"), vars)

    def cbGetNodeRel(self, vars: Any) -> Any:
        """Values in the node's relaxation."""
        return self.__values(self.__during("cbGetNodeRel", "MIPNODE"), vars)

    def __values(self, call: _Call, key: Any) -> Any:
        assert call.x is not None
        if not isinstance(key, (gp.Var, gp.MVar, Mapping)):
            key = list(key)
        found = lookup.values(call.x, key, self.__script.model.names)
        if isinstance(key, Mapping):
            return found if isinstance(found, gp.tupledict) else gp.tupledict(found)
        return (
            found.tolist()
            if isinstance(key, list)
            else np.array(found)
            if isinstance(key, gp.MVar)
            else found
        )

    def cbLazy(self, lhs: Any, sense: str | None = None, rhs: Any = None) -> None:
        """Add a lazy constraint."""
        self.__add("cbLazy", self.__during("cbLazy", "MIPSOL", "MIPNODE"), lhs, sense, rhs)

    def cbCut(self, lhs: Any, sense: str | None = None, rhs: Any = None) -> None:
        """Add a cutting plane."""
        self.__add("cbCut", self.__during("cbCut", "MIPNODE"), lhs, sense, rhs)

    def __add(self, method: str, call: _Call, row: Any, sense: str | None, rhs: Any) -> None:
        model = self.__script.model
        if sense is not None:
            if sense not in ("<", "<=", ">", ">=", "=", "==") or rhs is None:
                raise CallbackError(
                    f"{method} needs a sense <, > or = and a right-hand side, not {sense!r} {rhs!r:.60}"
                )
            row = gp.LinExpr() + row - rhs
            row = row <= 0 if sense[0] == "<" else row >= 0 if sense[0] == ">" else row == 0
        if not isinstance(row, gp.TempConstr):
            raise CallbackError(f"{method} needs a linear constraint, not {row!r:.60}")
        try:
            rows = lookup.linear_rows(row, model.num_variables, model.names)
        except ModelError as error:
            raise CallbackError(f"{method} got a bad constraint: {error}") from None
        rows.kind = "lazy" if method == "cbLazy" else "user"
        call.rows.append(rows)

    def cbSetSolution(self, vars: Any, solution: Any) -> None:
        """Propose values. Variables that get none, or ``GRB.UNDEFINED``, are completed by a short search."""
        call, model = self.__during("cbSetSolution"), self.__script.model
        if isinstance(vars, Mapping) and isinstance(solution, Mapping):
            if missing := [key for key in vars if key not in solution]:
                raise CallbackError(f"cbSetSolution got no value for the key {missing[0]!r}")
            solution = [solution[key] for key in vars]
        elif not isinstance(solution, np.ndarray) and np.iterable(solution):
            solution = list(solution.values() if isinstance(solution, Mapping) else solution)
        try:
            chosen, values = (
                model._positions(vars, "the variables").ravel(),
                floats(solution, "the values").ravel(),
            )
        except ModelError as error:
            raise CallbackError(f"cbSetSolution: {error}") from None
        if len(values) != len(chosen):
            raise CallbackError(f"cbSetSolution got {len(chosen)} variables but {len(values)} values")
        if call.proposal is None:
            call.proposal = np.full(model.num_variables, np.nan)
        call.proposal[chosen] = np.where(np.abs(values) < HUGE, values, np.nan)

    def cbUseSolution(self) -> float:
        """Try the proposed values. Only in MIPNODE is that done at once; elsewhere this gives infinity."""
        return self.__script.use(self.__during("cbUseSolution"))
