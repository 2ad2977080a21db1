"""The one description of a problem that every reader makes and every solver takes."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._columns import Columns
from ._data import arrays, checked, keyed, lookup
from ._data.arrays import Floats, Ints
from ._process.terminal import printable
from .errors import ModelError
from .parts import (
    Cone,
    ConvexRow,
    Equivalence,
    ExponentialCone,
    Factor,
    Follower,
    General,
    Indicator,
    Oracle,
    Piecewise,
    PowerCone,
    PsdBlock,
    Quadratic,
    QuadraticRow,
    Sos,
    lower_triangle,
)

inf = math.inf


class Model(Columns):
    """Optimise ``c'x + offset`` over ``row_lb <= A x <= row_ub``, ``lb <= x <= ub`` and what is added.

    The arguments are copied and kept as attributes of the same names. Wherever a method takes variables,
    it takes positions or names; a linear expression is a vector or a mapping ``{variable: coefficient}``.

    Parameters
    ----------
    c
        The objective's coefficients; their number is the number of variables.
    A
        Dense or `scipy.sparse`.
    row_lb, row_ub, lb, ub
        Scalars or vectors.
    integer
        A boolean, or one for each variable.
    sense
        ``"min"`` or ``"max"``.
    semicontinuous
        Like `integer`. Such a variable is 0 or lies within its bounds.
    names, row_names
        Without names, variables answer to ``x0``, ``x1``, ...
    start
        A point to start from, NaN where unknown; ``solve(start=...)`` overrides it.
    priorities
        Branching priorities: an integer for each variable, or a mapping ``{variable: integer}`` that leaves
        the others at 0. Higher goes first.
    """

    # For pickles that are older than the field; `__setstate__` gives them the newer lists.
    priorities: Ints | None = None

    def __init__(
        self,
        c: Any,
        A: Any = None,
        row_lb: Any = -inf,
        row_ub: Any = inf,
        lb: Any = 0,
        ub: Any = inf,
        integer: Any = False,
        sense: str = "min",
        *,
        offset: float = 0.0,
        semicontinuous: Any = False,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        name: str = "",
        start: Any = None,
        priorities: Any = None,
    ) -> None:
        self.c: Floats = arrays.vector(c, None, "c")
        n = len(self.c)
        self.A: sp.csr_array = sp.csr_array((0, n)) if A is None else arrays.matrix(A, None, n, "A")
        self.row_lb, self.row_ub = arrays.limits(row_lb, row_ub, self.A.shape[0], "row_lb", "row_ub")
        self.lb, self.ub = arrays.limits(lb, ub, n, "lb", "ub")
        self.integer = checked.flags(integer, n, "integer")
        self.semicontinuous = checked.flags(semicontinuous, n, "semicontinuous")
        self.sense = checked.sense_of(sense)
        self.offset = arrays.scalar(offset, "offset")
        self.names = checked.names_of(names, n, "names")
        if self.names is not None and len(set(self.names)) < n:
            raise ModelError(f"two variables are named {Counter(self.names).most_common(1)[0][0]!r}")
        self.row_names = checked.names_of(row_names, self.A.shape[0], "row_names")
        self.name = name
        self.start: Floats | None = None if start is None else self._point(start, "start")
        self.priorities = None if priorities is None else self._priorities(priorities)
        self.quadratic_objective: Quadratic | None = None
        self.quadratic_rows: list[QuadraticRow] = []
        self.products: Ints = np.zeros((0, 3), dtype=np.int64)
        self.complementarities: Ints = np.zeros((0, 2), dtype=np.int64)
        self.psd_blocks: list[PsdBlock] = []
        self.cones: list[Cone] = []
        self.exponential_cones: list[ExponentialCone] = []
        self.power_cones: list[PowerCone] = []
        self.sos: list[Sos] = []
        self.indicators: list[Indicator] = []
        self.convex_rows: list[ConvexRow] = []
        self.factors: list[Factor] = []
        self.follower: Follower | None = None
        self.general: list[General | Piecewise | Equivalence] = []
        self.piecewise_objective: list[Piecewise] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        newer = "general", "piecewise_objective", "exponential_cones", "power_cones"
        vars(self).update({name: [] for name in newer} | state)

    @property
    def num_rows(self) -> int:
        """The number of linear rows."""
        return len(self.row_lb)

    def copy(self) -> Model:
        """A model that can be changed without changing this one."""
        twin = copy.copy(self)
        for key, value in vars(self).items():
            if isinstance(value, (list, np.ndarray)) or sp.issparse(value):
                setattr(twin, key, value.copy())
        return twin

    def add_variables(
        self,
        count: int,
        c: Any = 0,
        lb: Any = 0,
        ub: Any = inf,
        integer: Any = False,
        names: Sequence[str] | None = None,
    ) -> Ints:
        """Append `count` variables and return their positions."""
        n = self.num_variables
        cost, flags = arrays.vector(c, count, "c"), checked.flags(integer, count, "integer")
        lower, upper = arrays.limits(lb, ub, count, "lb", "ub")
        labels = checked.extended(self.names, n, checked.names_of(names, count, "names"), count, "x")
        if names is not None and labels is not None and len(set(labels)) < n + count:
            raise ModelError(f"two variables are named {Counter(labels).most_common(1)[0][0]!r}")
        self.names = labels
        self.c, self.integer = np.append(self.c, cost), np.append(self.integer, flags)
        self.lb, self.ub = np.append(self.lb, lower), np.append(self.ub, upper)
        self.semicontinuous = np.append(self.semicontinuous, np.zeros(count, dtype=bool))
        if self.start is not None:
            self.start = np.append(self.start, np.full(count, np.nan))
        if self.priorities is not None:
            self.priorities = np.append(self.priorities, np.zeros(count, dtype=np.int64))
        self.A = arrays.widen(self.A, n + count)
        return np.arange(n, n + count)

    def add_rows(self, A: Any, lb: Any = -inf, ub: Any = inf, names: Sequence[str] | None = None) -> Ints:
        """Append the rows ``lb <= A x <= ub`` and return their positions; a mapping is one row."""
        if isinstance(A, Mapping):
            A = self._linear(A, "A").dense(self.num_variables)
        rows = arrays.matrix(A, None, self.num_variables, "A")
        m, count = self.num_rows, rows.shape[0]
        lower, upper = arrays.limits(lb, ub, count, "lb", "ub")
        self.row_names = checked.extended(
            self.row_names, m, checked.names_of(names, count, "names"), count, "r"
        )
        self.A = sp.csr_array(sp.vstack([self.A, rows], format="csr"))
        self.row_lb, self.row_ub = np.append(self.row_lb, lower), np.append(self.row_ub, upper)
        return np.arange(m, m + count)

    def set_quadratic_objective(self, Q: Any) -> None:
        """Make the objective ``x'Qx + c'x + offset``, with no factor of one half.

        `Q` is a square matrix, or a mapping ``{(i, j): coefficient of x[i] * x[j]}``.
        """
        quadratic = self._quadratic(Q, "the quadratic objective")
        self.quadratic_objective = quadratic if len(quadratic.values) else None

    def add_quadratic_row(
        self, Q: Any, a: Any = None, lb: float = -inf, ub: float = inf, name: str | None = None
    ) -> None:
        """Require ``lb <= x'Qx + a'x <= ub``, convex or not. `Q` is as in `set_quadratic_objective`."""
        what = f"quadratic row {name or len(self.quadratic_rows)}"
        row = QuadraticRow(
            self._quadratic(Q, what), self._linear(a, what), *checked.range_of(lb, ub, what), name
        )
        self.quadratic_rows.append(row)

    def add_product(self, k: Any, i: Any, j: Any) -> None:
        """Require ``x[k] == x[i] * x[j]``; single variables or arrays of them, and i == j is allowed."""
        self.products = np.vstack([self.products, self._tuples("product", k, i, j)])

    def add_complementarity(self, i: Any, j: Any) -> None:
        """Require ``x[i], x[j] >= 0`` and ``x[i] * x[j] == 0``; single variables or arrays of them.

        A linear expression of a modelling language gets a new variable, and a row that ties the two.
        """
        what, draft = "complementarity", copy.copy(self)  # a refusal must leave no new variable behind
        pairs = draft._tuples(what, draft._standing_for(i, what), draft._standing_for(j, what))
        vars(self).update(vars(draft), complementarities=np.vstack([self.complementarities, pairs]))

    def add_psd(self, F0: Any, F: Any = None, *, rank_one: bool = False, name: str | None = None) -> None:
        """Require ``F0 + sum_j x[j] F[j]`` to be positive semidefinite.

        `F` is a sequence with one symmetric matrix (dense, sparse or None) for each variable, or a mapping
        ``{variable: matrix}``. With `rank_one` the sum must also have rank at most one. Without `F`, the
        entries of `F0` are numbers, names, or a modelling language's variables and linear expressions.
        """
        what = f"PSD block {name or len(self.psd_blocks)}"
        if F is None:
            F0, F = lookup.pencil(F0, self.num_variables, self.names, what)
        if isinstance(F, Mapping):
            owners, matrices = self._positions(list(F), what).tolist(), list(F.values())
        else:
            matrices = list(F) if np.iterable(F) else []
            owners = list(range(self.num_variables))
            if len(matrices) != len(owners):
                raise ModelError(
                    f"{what}: F has {len(matrices)} matrices for {len(owners)} variables; "
                    "give one for each, or a mapping {variable: matrix}"
                )
        size, entries = None, []
        for j, value in zip([-1, *owners], [F0, *matrices]):
            if value is not None:
                label = "F0" if j < 0 else f"the matrix of variable {self.variable_name(j)} (index {j})"
                size, rows, columns, values = lower_triangle(value, size, f"{what}: {label}")
                entries.append((np.full(len(rows), j), rows, columns, values))
        if not size:
            raise ModelError(f"{what} is empty")
        variables, rows, columns, values = (np.concatenate(part) for part in zip(*entries))
        self.psd_blocks.append(PsdBlock.of(size, variables, rows, columns, values, rank_one, name))

    def add_cone(self, A: Any, b: Any = 0, c: Any = None, d: float = 0, name: str | None = None) -> None:
        """Require the second-order cone ``||A x + b|| <= c'x + d``."""
        what, n = f"cone {name or len(self.cones)}", self.num_variables
        tail = arrays.matrix(A, None, n, f"{what}: A")
        head = self._linear(c, f"{what}: c")
        top = sp.csr_array((head.values, head.indices, [0, len(head.values)]), shape=(1, n))
        constant = np.append(arrays.scalar(d, f"{what}: d"), arrays.vector(b, tail.shape[0], f"{what}: b"))
        self.cones.append(Cone(sp.csr_array(sp.vstack([top, tail], format="csr")), constant, name))

    def add_exponential_cone(
        self, A: Any, b: Any = 0, *, dual: bool = False, name: str | None = None
    ) -> None:
        """Require ``e[0] >= e[1] exp(e[2] / e[1])`` and ``e[1] >= 0`` of the three entries ``e = A x + b``.

        In place of a matrix, `A` may list the entries: constants, names, mappings ``{variable: coefficient}``
        or a modelling language's expressions. So ``["y", 1, "x"]`` says ``y >= exp(x)``, or ``x <= log(y)``.
        The `dual` cone is ``e[0] >= -e[2] exp(e[1] / e[2] - 1)`` and ``e[2] <= 0``.
        """
        what = f"exponential cone {name or len(self.exponential_cones)}"
        self.exponential_cones.append(ExponentialCone.of(*self._affine(A, b, what), dual, name, what))

    def add_power_cone(
        self, weights: Any, A: Any, b: Any = 0, *, dual: bool = False, name: str | None = None
    ) -> None:
        """Require ``prod_i e[i] ** weights[i] >= ||e[k:]||`` and ``e[:k] >= 0``, for k `weights`.

        The entries ``e = A x + b`` are as in `add_exponential_cone`. The weights are positive, and are
        divided by their sum; one number a stands for ``(a, 1 - a)``. In the `dual` cone,
        ``e[i] / weights[i]`` takes the place of each ``e[i]`` of the product.
        """
        what = f"power cone {name or len(self.power_cones)}"
        self.power_cones.append(PowerCone.of(*self._affine(A, b, what), weights, dual, name, what))

    def add_sos(self, kind: int, variables: Any, weights: Any = None, name: str | None = None) -> None:
        """Allow one (`kind` 1) or two adjacent (`kind` 2) nonzeros among `variables`, ordered by weight."""
        what = f"SOS {name or len(self.sos)}"
        if kind not in (1, 2):
            raise ModelError(f"{what}: the kind must be 1 or 2, not {kind!r}")
        members = self._positions(variables, what).ravel()
        if len(set(members.tolist())) < len(members):
            raise ModelError(f"{what} names a variable twice")
        ranks = np.arange(1.0, len(members) + 1) if weights is None else weights
        ranks = arrays.vector(ranks, len(members), f"{what}: weights")
        order = np.argsort(ranks, kind="stable")
        self.sos.append(Sos(int(kind), members[order], ranks[order], name))

    def add_indicator(
        self, binary: Any, a: Any, lb: float = -inf, ub: float = inf, value: int = 1, name: str | None = None
    ) -> None:
        """Require ``lb <= a'x <= ub`` whenever the 0-1 variable `binary` equals `value`."""
        what = f"indicator {name or len(self.indicators)}"
        switch = self._switch(binary, value, what)
        self.indicators.append(
            Indicator(*switch, self._linear(a, what), *checked.range_of(lb, ub, what), name)
        )

    def add_equivalence(
        self,
        binary: Any,
        a: Any,
        lb: float = -inf,
        ub: float = inf,
        value: int = 1,
        name: str | None = None,
        *,
        converse_only: bool = False,
    ) -> None:
        """Require `binary` to equal `value` exactly if ``lb <= a'x <= ub``, an equation or a one-sided row.

        With `converse_only`, the row may be false whatever `binary` is. A row that is not integer-valued is
        false only where it is missed by 0.001.
        """
        what = f"equivalence {name or len(self.general)}"
        switch, (lb, ub) = self._switch(binary, value, what), checked.range_of(lb, ub, what)
        if lb != ub and math.isfinite(lb) == math.isfinite(ub):
            raise ModelError(f"{what}: the row must be an equation or have exactly one limit")
        self.general.append(Equivalence(*switch, self._linear(a, what), lb, ub, name, converse_only))

    def add_general(
        self, kind: str, result: Any, arguments: Any, constant: float | None = None, name: str | None = None
    ) -> None:
        """Require ``result == f(arguments)`` of variables.

        `kind` names f: "abs"; "min" or "max", which may include a `constant`; "and" or "or" of 0-1 variables;
        or "norm0" (the number of nonzeros), "norm1", "norm2" or "norminf".
        """
        what = f"general constraint {name or len(self.general)}"
        members = self._positions(arguments, what).ravel()
        part = General.of(kind, self._one(result, what), members, constant, name, what)
        for j in (part.result, *members.tolist()) if kind in ("and", "or") else ():
            self._switch(j, 1, what)
        self.general.append(part)

    def add_piecewise(
        self,
        result: Any,
        argument: Any,
        xs: Any,
        ys: Any,
        slopes: tuple[float, float] | None = None,
        name: str | None = None,
    ) -> None:
        """Require ``result == f(argument)`` for the piecewise-linear f through the points `xs`, `ys`.

        Beyond them f has the two `slopes`; by default those of its outer pieces. Points that share their x
        make a jump, where f may take each of their values.
        """
        what = f"piecewise-linear constraint {name or len(self.general)}"
        j = self._one(argument, what)
        own = {"result": self._one(result, what), "argument": j, "name": name}
        self.general.append(Piecewise.of(xs, ys, slopes, (self.lb[j], self.ub[j]), what, **own))

    def add_piecewise_objective(self, variable: Any, xs: Any, ys: Any) -> None:
        """Add ``f(variable)`` to the objective, with f as in `add_piecewise`; at a jump, its best value."""
        j = self._one(variable, "a piecewise-linear objective")
        what, bounds = f"the piecewise-linear objective of {self.variable_name(j)}", (self.lb[j], self.ub[j])
        self.piecewise_objective.append(Piecewise.of(xs, ys, None, bounds, what, result=-1, argument=j))

    def add_convex_row(self, function: Oracle, ub: float = 0.0, name: str | None = None) -> None:
        """Require ``f(x) <= ub`` for a convex f, where ``function(x)`` returns its value and gradient."""
        what = f"convex row {name or len(self.convex_rows)}"
        if not callable(function):
            raise ModelError(f"{what} must be a callable x -> (value, gradient), not {function!r}")
        limit = arrays.scalar(ub, f"{what}: ub")
        self.convex_rows.append(ConvexRow(function, limit, self.num_variables, name))

    def set_follower(self, variables: Any, rows: Any, c: Any, sense: str = "min", Q: Any = None) -> None:
        """Make this an optimistic bilevel program.

        Given the other variables, the follower picks `variables` to optimise ``c @ x[variables] + x'Qx``
        subject to their bounds and the linear `rows`. The other rows and the objective are the leader's.
        `c` may also be a mapping ``{variable: cost}``, or your own linear or quadratic expression.
        """
        owned = _flat(variables, lambda key: self._positions(key, "the follower's variables"))
        picked = _flat(
            rows, lambda key: keyed.row_positions(key, self.num_rows, self.row_names, "the follower's rows")
        )
        if len(set(owned.tolist())) < len(owned) or len(set(picked.tolist())) < len(picked):
            raise ModelError("the follower lists a variable or a row twice")
        cost, quadratic = self._costs(c, owned, "the follower's c")
        if Q is not None:
            if quadratic is not None:
                raise ModelError("the follower's c has quadratic terms already, so give no Q")
            quadratic = self._quadratic(Q, "the follower's Q")
        self.follower = Follower(owned, picked, cost, checked.sense_of(sense), quadratic)

    def objective_value(self, x: Floats) -> float:
        """The objective at `x`."""
        if self.factors:
            product = math.prod(factor(x) for factor in self.factors)
            # Where a factor is not positive, the product is the worst that there is.
            return 0.0 if self.sense == "max" and not product < math.inf else product
        quadratic = self.quadratic_objective(x) if self.quadratic_objective else 0.0
        pieces = sum(term.best(x[term.argument], self.sense) for term in self.piecewise_objective)
        return float(self.c @ x) + quadratic + pieces + self.offset

    def __repr__(self) -> str:
        counts = {"variables": self.num_variables, "integer": int(self.integer.sum()), "rows": self.num_rows}
        listed = ", ".join(f"{label}: {k}" for label, k in (counts | self._features()).items() if k)
        return f"<Model {printable(self.name) + ' ' if self.name else ''}({self.sense}) {listed}>"

    def _features(self) -> dict[str, int]:
        """What the model holds beyond a MILP, counted, in the words that messages use."""
        counts = {
            "quadratic objective": int(self.quadratic_objective is not None),
            "quadratic rows": len(self.quadratic_rows),
            "products": len(self.products),
            "complementarities": len(self.complementarities),
            "PSD blocks": len(self.psd_blocks),
            "cones": len(self.cones),
            "exponential cones": len(self.exponential_cones),
            "power cones": len(self.power_cones),
            "SOS": len(self.sos),
            "indicators": len(self.indicators),
            "general constraints": len(self.general),
            "piecewise-linear objective": len(self.piecewise_objective),
            "semi-continuous variables": int(self.semicontinuous.sum()),
            "convex rows": len(self.convex_rows),
            "factors": len(self.factors),
            "follower": int(self.follower is not None),
        }
        return {label: count for label, count in counts.items() if count}

    @property
    def _has_euclidean_norm(self) -> bool:
        return any(isinstance(part, General) and part.kind == "norm2" for part in self.general)

    def _make_binary(self, variables: list[int]) -> None:
        """As Gurobi does with the variables of a logical constraint, whatever their declared type."""
        self.integer[variables] = True
        self.lb[variables] = np.maximum(self.lb[variables], 0)
        self.ub[variables] = np.minimum(self.ub[variables], 1)

    def _standing_for(self, key: Any, what: str) -> Any:
        if not lookup.is_expression(key):
            return key
        A, b, _ = lookup.affine(key, self.num_variables, self.names, what)
        added = self.add_variables(len(b), lb=-inf)
        self.add_rows(sp.hstack([-A, sp.identity(len(b))]), b, b)
        return added


def _flat(key: Any, find: Callable[[Any], Ints]) -> Ints:
    """The positions in `key`, which may list groups of different sizes."""
    try:
        return find(key).ravel()
    except ModelError:
        if not isinstance(key, (list, tuple)):
            raise
    return np.concatenate([_flat(part, find) for part in key])
