"""What an LP or MPS file has said so far, and the `Model` that it amounts to."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._data.arrays import HUGE, Floats, Ints
from ..errors import ModelError
from ..model import Model
from ..parts import Equivalence, General, Linear, Quadratic
from ._names import TITLE, originals
from ._source import Source, show

# Our writers spell out what these formats lack in terms that every solver reads, under these names.
# The reader folds them back only where that changes nothing, so the names carry no meaning of their own.
UPPER = "_upper_"
PRODUCT = "_product_"
PAIR = "_pair_"
#: An objective's constant as a variable fixed at 1. Gurobi writes it so, and misreads a bare number.
CONSTANT = "Constant"
#: How Gurobi begins a term of an LP file's objective that the section PWLObj describes.
PWL = "__pwl("


@dataclass
class Terms:
    """Quadratic terms as they are read."""

    first: list[int] = field(default_factory=list)
    second: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, i: int, j: int, value: float) -> None:
        self.first.append(i)
        self.second.append(j)
        self.values.append(value)

    def summed(self) -> Quadratic:
        return Quadratic.of(self.first, self.second, self.values)


@dataclass
class SosDraft:
    """A special ordered set as it is read."""

    kind: int
    name: str | None
    line: int
    members: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)


@dataclass
class GeneralDraft:
    """A general constraint as it is read: its result comes first. "pwlobj" has only an argument."""

    kind: str
    name: str | None
    line: int
    variables: list[int] = field(default_factory=list)
    constant: float | None = None
    xs: list[float] = field(default_factory=list)
    ys: list[float] = field(default_factory=list)
    #: Only CPLEX's form has them.
    slopes: tuple[float, float] | None = None


class Places(NamedTuple):
    """For each variable and row of a file, its position among the model's variables or linear rows, or -1."""

    variables: Ints
    rows: Ints


class Draft:
    """Variables by name, and rows of all kinds in the order of the file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name, self.sense, self.offset = "", "min", 0.0
        self.index: dict[str, int] = {}
        self.lb: dict[int, float] = {}
        self.ub: dict[int, float] = {}
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.row_names: list[str | None] = []
        self.row_lb: list[float] = []
        self.row_ub: list[float] = []
        self.quadratic_objective = Terms()
        self.quadratic: dict[int, Terms] = {}
        #: row -> (binary, value, line)
        self.indicators: dict[int, tuple[int, int, int]] = {}
        #: The rows among those whose arrow is ``<->`` or ``<-``.
        self.arrows: dict[int, str] = {}
        self.sos: list[SosDraft] = []
        self.general: list[GeneralDraft] = []
        #: Set by `finish`.
        self.places = Places(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
        self._doubts: dict[str, tuple[str, int]] = {}

    def doubt(self, subject: str, reading: str, line: int) -> None:
        """Note how something is read on which solvers differ; the first of its kind gets a warning."""
        self._doubts.setdefault(subject, (reading, line))

    def warn(self) -> None:
        """Give the warnings, once the whole file has been read."""
        for subject, (reading, line) in self._doubts.items():
            self.source.warn(f"solvers differ on {subject}; {reading}", line)

    def check_limits(self, lb: float, ub: float, line: int) -> None:
        """Refuse a lower limit of +inf and an upper limit of -inf."""
        if not (lb < HUGE and ub > -HUGE):
            raise self.source.error("a lower limit of +infinity or an upper limit of -infinity", line)

    def finish(self, c: Floats, A: sp.csr_array) -> Model:
        """The model with objective `c` and the linear parts `A` of all rows."""
        n = len(self.index)
        A.sum_duplicates()
        A.eliminate_zeros()
        lb, ub = _filled(n, 0.0, self.lb), _filled(n, math.inf, self.ub)
        binary = list(self.binary)
        lb[binary], ub[binary] = np.maximum(lb[binary], 0), np.minimum(ub[binary], 1)
        quadratic = {r: terms.summed() for r, terms in sorted(self.quadratic.items())}
        kept = self._join_ranges(A, quadratic)
        original = originals(self.source)
        names = self._original_names(original)
        linear = kept.copy()
        linear[[*quadratic, *self.indicators]] = False
        self.places = Places(np.arange(n), np.where(linear, np.cumsum(linear) - 1, -1))
        rows = np.flatnonzero(linear)
        labels = [self.row_names[r] for r in rows.tolist()]
        row_names = [f"r{k}" if label is None else label for k, label in enumerate(labels)]
        model = Model(
            c,
            A if linear.all() else A[rows],
            np.array(self.row_lb)[rows],
            np.array(self.row_ub)[rows],
            lb,
            ub,
            _filled(n, 0, dict.fromkeys(self.integer | self.binary, 1)),
            self.sense,
            offset=self.offset,
            semicontinuous=_filled(n, 0, dict.fromkeys(self.semicontinuous, 1)),
            names=names,
            row_names=row_names if any(labels) else None,
            name=original.get(TITLE, self.name),
        )
        model.set_quadratic_objective(self.quadratic_objective.summed())
        self._add_quadratic_rows(model, A, {r: terms for r, terms in quadratic.items() if kept[r]})
        costed: set[int] = set()
        for part in self.general:
            if part.kind in ("and", "or"):
                model._make_binary(part.variables)
            elif part.kind == "pwlobj":
                if part.variables[0] in costed:
                    raise self.source.error(
                        "this variable already has a piecewise-linear objective", part.line
                    )
                costed.add(part.variables[0])
        line = 0
        try:
            for part in self.general:
                line = part.line
                self._add_general(model, part, part.name and original.get(part.name, part.name))
            for r, (j, value, line) in sorted(self.indicators.items()):
                if r in quadratic:
                    raise self.source.error("an indicator on a quadratic row is not supported", line)
                if kept[r]:
                    rule = j, row_of(A, r), self.row_lb[r], self.row_ub[r], value, self.row_names[r]
                    if r in self.arrows:
                        model.add_equivalence(*rule, converse_only=self.arrows[r] == "<-")
                    else:
                        model.add_indicator(*rule)
            pairs = []
            for sos in self.sos:
                line = sos.line
                if _marked(sos.name, PAIR) and _is_pair(sos, lb):
                    pairs.append(sos.members)
                else:
                    model.add_sos(sos.kind, sos.members, sos.weights, sos.name)
        except ModelError as error:
            raise self.source.error(str(error), line) from None
        if pairs:
            model.add_complementarity(*np.transpose(pairs))
        return model

    def column(self, name: str, line: int) -> int:
        """The position of a variable that must be known by now."""
        if name not in self.index:
            raise self.source.error(f"unknown variable {show(name)}", line)
        return self.index[name]

    def _add_general(self, model: Model, part: GeneralDraft, name: str | None) -> None:
        if not part.variables or (part.kind == "pwl" and len(part.variables) != 2):
            raise ModelError("a general constraint needs a result, and PWL exactly one argument")
        j, *rest = part.variables
        if part.kind == "pwlobj":
            if model.c[j]:
                cause = f"the piecewise-linear objective of {show(model.variable_name(j))} replaces its cost"
                self.source.warn(f"{cause} of {model.c[j]:g}, as in Gurobi", part.line)
            model.c[j] = 0.0
            model.add_piecewise_objective(j, part.xs, part.ys)
        elif part.kind == "pwl":
            model.add_piecewise(j, rest, part.xs, part.ys, part.slopes, name)
        else:
            model.add_general(part.kind, j, np.array(rest, dtype=np.int64), part.constant, name)

    def _original_names(self, original: dict[str, str]) -> list[str]:
        """Undo our writer's changes to the names of rows and sets; return the variables' names."""
        self.row_names = [name and original.get(name, name) for name in self.row_names]
        for sos in self.sos:
            sos.name = sos.name and original.get(sos.name, sos.name)
        names = [original.get(name, name) for name in self.index]
        return names if not original or len(set(names)) == len(names) else list(self.index)

    def _join_ranges(self, A: sp.csr_array, quadratic: dict[int, Quadratic]) -> Any:
        """Fold the upper half of each two-sided row into its lower half; a mask of the rows that remain."""
        kept = np.ones(len(self.row_names), dtype=bool)
        halves = [(r, name) for r, name in enumerate(self.row_names) if name and name.endswith(UPPER)]
        rows = {name: r for r, name in enumerate(self.row_names)} if halves else {}

        def content(r: int) -> Any:
            parts = [row_of(A, r), *([quadratic[r]] if r in quadratic else [])]
            arrays = [array.tolist() for part in parts for array in vars(part).values()]
            return arrays, self.indicators.get(r, ())[:2], self.arrows.get(r)

        for r, name in halves:
            first = rows.get(name.removesuffix(UPPER))
            if first is not None and kept[first] and content(first) == content(r) and r not in self.arrows:
                self.row_lb[first] = max(self.row_lb[first], self.row_lb[r])
                self.row_ub[first] = min(self.row_ub[first], self.row_ub[r])
                kept[r] = False
        return kept

    def _add_quadratic_rows(self, model: Model, A: sp.csr_array, rows: dict[int, Quadratic]) -> None:
        products = []
        for r, terms in rows.items():
            linear, lb, ub, name = row_of(A, r), self.row_lb[r], self.row_ub[r], self.row_names[r]
            shape = (linear.values.tolist(), terms.values.tolist(), lb, ub) if _marked(name, PRODUCT) else ()
            if shape == ([1], [-1], 0, 0):
                products.append((linear.indices[0], terms.first[0], terms.second[0]))
            else:
                model.add_quadratic_row(terms, linear, lb, ub, name)
        if products:
            model.add_product(*np.transpose(products))


def row_of(A: sp.csr_array, r: int) -> Linear:
    """Row `r` of a matrix without repeated entries."""
    span = slice(A.indptr[r], A.indptr[r + 1])
    return Linear(A.indices[span].astype(np.int64), A.data[span].copy())


def without_variable(model: Model, j: int) -> Model | None:
    """`model` with the variable `j`, fixed at 1, folded into the offset; None if a constraint holds it."""
    quadratics = [row.quadratic for row in model.quadratic_rows]
    quadratics += [model.quadratic_objective] if model.quadratic_objective else []
    uses: list[Any] = [model.A.indices, model.products, model.complementarities]
    uses += [part for q in quadratics for part in (q.first, q.second)] + [sos.indices for sos in model.sos]
    uses += [row.linear.indices for row in model.quadratic_rows]
    uses += [np.append(row.linear.indices, row.binary) for row in model.indicators]
    for part in (*model.general, *model.piecewise_objective):
        uses += [getattr(part, name) for name in _places(part)]
        uses += [part.linear.indices] if isinstance(part, Equivalence) else []
    if (
        (model.lb[j], model.ub[j]) != (1, 1)
        or model.semicontinuous[j]
        or any(np.any(part == j) for part in uses)
    ):
        return None

    def moved(indices: Any) -> Any:
        return indices - (indices > j)

    def linear(part: Linear) -> Linear:
        return Linear(moved(part.indices), part.values)

    def quadratic(part: Quadratic) -> Quadratic:
        return Quadratic(moved(part.first), moved(part.second), part.values)

    def general(part: Any) -> Any:
        part = replace(part, **{name: moved(getattr(part, name)) for name in _places(part)})
        return replace(part, linear=linear(part.linear)) if isinstance(part, Equivalence) else part

    twin, A = model.copy(), model.A
    twin.offset += float(model.c[j])
    for name in ("c", "lb", "ub", "integer", "semicontinuous"):
        setattr(twin, name, np.delete(getattr(model, name), j))
    twin.names = model.names and model.names[:j] + model.names[j + 1 :]
    twin.A = sp.csr_array((A.data, moved(A.indices), A.indptr), shape=(A.shape[0], A.shape[1] - 1))
    twin.products, twin.complementarities = moved(model.products), moved(model.complementarities)
    twin.quadratic_objective = quadratic(model.quadratic_objective) if model.quadratic_objective else None
    twin.quadratic_rows = [
        replace(row, quadratic=quadratic(row.quadratic), linear=linear(row.linear))
        for row in model.quadratic_rows
    ]
    twin.sos = [replace(sos, indices=moved(sos.indices)) for sos in model.sos]
    twin.indicators = [
        replace(row, binary=moved(row.binary), linear=linear(row.linear)) for row in model.indicators
    ]
    twin.general = list(map(general, model.general))
    twin.piecewise_objective = list(map(general, model.piecewise_objective))
    return twin


def _places(part: Any) -> tuple[str, ...]:
    """The fields of a general constraint that hold positions."""
    if isinstance(part, Equivalence):
        return ("binary",)
    return "result", "arguments" if isinstance(part, General) else "argument"


def _marked(name: str | None, stem: str) -> bool:
    return name is not None and name.startswith(stem) and re.fullmatch(r"\d+", name[len(stem) :]) is not None


def _is_pair(sos: SosDraft, lb: Floats) -> bool:
    return sos.kind == 1 and len(sos.members) == len(set(sos.members)) == 2 and min(lb[sos.members]) >= 0


def _filled(size: int, default: float, given: dict[int, Any]) -> Floats:
    array = np.full(size, default, dtype=float)
    array[list(given)] = list(given.values())
    return array
