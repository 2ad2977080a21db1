"""Writers of the LP and MPS formats, in the subset that Gurobi, CPLEX and SCIP all read.

General constraints have no such subset, so each is written as by the solver that has it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..errors import FormatError
from ..model import Model
from ..parts import Equivalence, General, Linear, Piecewise, Quadratic, Sos
from ._draft import CONSTANT, PAIR, PRODUCT, UPPER, row_of
from ._layout import stacked
from ._names import Namer
from ._source import spell

HOLDS = (
    "quadratic objective",
    "quadratic rows",
    "products",
    "complementarities",
    "SOS",
    "indicators",
    "semi-continuous variables",
    "general constraints",
    "piecewise-linear objective",
)


@dataclass
class _Row:
    name: str
    linear: Linear
    lb: float
    ub: float
    quadratic: Quadratic | None = None
    switch: tuple[int, int] | None = None
    arrow: str = "->"

    def comparison(self) -> tuple[str, float]:
        """E, G or L, and the right-hand side. Of a range, the side nearer to 0, which loses least."""
        if self.lb == self.ub:
            return "E", self.lb
        return ("L", self.ub) if abs(self.ub) < abs(self.lb) else ("G", self.lb)


class _Content:
    """A model in the terms of these formats: safe names, products as rows, pairs as SOS1."""

    def __init__(self, model: Model, kind: str) -> None:
        self.lb, self.ub = model.lb.copy(), model.ub.copy()
        pairs = model.complementarities
        self.lb[pairs] = np.maximum(self.lb[pairs], 0)
        lone = pairs[:, 0] == pairs[:, 1]
        self.ub[pairs[lone]] = np.minimum(self.ub[pairs[lone]], 0)
        self.sos = model.sos + [
            Sos(1, pair, np.array([1.0, 2.0]), f"{PAIR}{k}") for k, pair in enumerate(pairs[~lone])
        ]
        self.binary = model.integer & ~model.semicontinuous & (self.lb >= 0) & (self.ub <= 1)
        rows = list(_rows(model))
        variables = [model.variable_name(j) for j in range(model.num_variables)]
        labels, sets = [row.name for row in rows], [sos.name or f"s{k}" for k, sos in enumerate(self.sos)]
        general = [part for part in model.general if not isinstance(part, Equivalence)]
        titles = [part.name or f"g{k}" for k, part in enumerate(general)]
        self.namer = Namer(kind, [*variables, *labels, *sets, *titles])
        named = list(zip(self.namer.safe(titles), general))
        #: The constraints in CPLEX's form, and those in Gurobi's.
        self.sloped = [(name, part) for name, part in named if isinstance(part, Piecewise) and part.slopes]
        self.general = [(name, part) for name, part in named if isinstance(part, General) or not part.slopes]
        #: A variable's piecewise-linear objective takes the place of its cost.
        self.c, self.costs = model.c.copy(), []
        if len({term.argument for term in model.piecewise_objective}) < len(model.piecewise_objective):
            raise FormatError("the format holds only one piecewise-linear objective for each variable")
        for term in model.piecewise_objective:
            self.costs.append((term.argument, list(zip(term.xs, term.ys + self.c[term.argument] * term.xs))))
            self.c[term.argument] = 0.0
        self.names, self.set_names = self.namer.safe(variables), self.namer.safe(sets)
        self.rows: list[_Row] = []
        halves = []
        for row, name in zip(rows, self.namer.safe(labels)):
            row.name = name
            ranged = row.lb != row.ub and math.isfinite(row.lb) and math.isfinite(row.ub)
            native = kind == "mps" and row.lb < row.ub and not row.quadratic and not row.switch
            self.rows.append(replace(row, ub=math.inf) if ranged and not native else row)
            if ranged and not native:
                halves.append(replace(row, name=self.unused(row.name + UPPER), lb=-math.inf))
        # Gurobi cannot read an MPS file in which an indicator's row follows a quadratic one.
        self.rows = sorted(self.rows + halves, key=lambda row: row.quadratic is not None)
        self.objective = self.unused("obj")
        self.title = self.namer.title(model.name)

    def arguments(self, part: General) -> list[str]:
        """The variables and the constant, which must not read as a variable's name."""
        words = [self.names[j] for j in part.arguments.tolist()]
        if part.constant is not None:
            words.append(spell(part.constant))
            while words[-1] in self.namer.taken:
                words[-1] = words[-1].replace("-", "-0", 1) if part.constant < 0 else "0" + words[-1]
        return words

    def unused(self, name: str) -> str:
        while name in self.namer.taken:
            name += "_"
        self.namer.taken.add(name)
        return name


def _rows(model: Model) -> Iterator[_Row]:
    for r, (lb, ub) in enumerate(zip(model.row_lb.tolist(), model.row_ub.tolist())):
        yield _Row(model.row_names[r] if model.row_names else f"r{r}", row_of(model.A, r), lb, ub)
    for k, row in enumerate(model.quadratic_rows):
        quadratic = row.quadratic if len(row.quadratic.values) else None
        yield _Row(row.name or f"q{k}", row.linear, row.lb, row.ub, quadratic)
    for k, (result, i, j) in enumerate(model.products.tolist()):
        yield _Row(f"{PRODUCT}{k}", Linear.of([result], [1]), 0, 0, Quadratic.of([i], [j], [-1]))
    for k, rule in enumerate(model.indicators):
        yield _Row(rule.name or f"i{k}", rule.linear, rule.lb, rule.ub, switch=(rule.binary, rule.value))
    for k, part in enumerate(model.general):
        if isinstance(part, Equivalence):
            switch, arrow = (part.binary, part.value), "<-" if part.converse_only else "<->"
            yield _Row(part.name or f"iff{k}", part.linear, part.lb, part.ub, switch=switch, arrow=arrow)


def _terms(quadratic: Quadratic) -> Iterator[tuple[int, int, float]]:
    return zip(quadratic.first.tolist(), quadratic.second.tolist(), quadratic.values.tolist())


def write_lp(model: Model) -> Iterator[str]:
    """The lines of an LP file. The objective lists every variable, which fixes their order."""
    content = _Content(model, "lp")
    names = content.names

    def signed(value: float) -> str:
        return f"{'-' if value < 0 else '+'} {spell(abs(value))}"

    def linear(indices: Iterable[int], values: Iterable[float]) -> list[str]:
        return [f"{signed(value)} {names[j]}" for j, value in zip(indices, values)]

    def bracket(quadratic: Quadratic | None, factor: int = 1) -> list[str]:
        if quadratic is None:
            return []
        inner = [
            f"{signed(value * factor)} {names[i]} {'^2' if i == j else '* ' + names[j]}"
            for i, j, value in _terms(quadratic)
        ]
        return ["+ [", *inner, "] / 2" if factor == 2 else "]"]

    constant = [f"{signed(model.offset)} {CONSTANT}"] if model.offset else []
    if constant and CONSTANT in content.namer.taken:  # One of the model's own names is restored to it.
        content.namer.originals[CONSTANT] = content.unused(CONSTANT)
    if content.title:
        yield f"\\ Problem name: {content.title}"
    yield from content.namer.notes("\\")
    yield "Maximize" if model.sense == "max" else "Minimize"
    terms = linear(range(len(names)), content.c.tolist()) + constant + bracket(model.quadratic_objective, 2)
    yield from _wrapped([f"{content.objective}:", *terms])
    yield "Subject To"
    for row in content.rows:
        terms = linear(row.linear.indices.tolist(), row.linear.values.tolist()) + bracket(row.quadratic)
        switch = f" {names[row.switch[0]]} = {row.switch[1]} {row.arrow}" if row.switch else ""
        kind, side = row.comparison()
        ending = f"{ {'E': '=', 'G': '>=', 'L': '<='}[kind] } {spell(side)}"
        yield from _wrapped([f"{row.name}:{switch}", *(terms or linear(range(len(names)), [0])), ending])
    yield "Bounds"
    for name, lb, ub in zip(names, content.lb.tolist(), content.ub.tolist()):
        if (lb, ub) == (-math.inf, math.inf):
            yield f" {name} free"
        elif ub < math.inf:
            yield f" {'-inf' if lb == -math.inf else spell(lb)} <= {name} <= {spell(ub)}"
        elif lb:
            yield f" {name} >= {spell(lb)}"
    if constant:
        yield f" {CONSTANT} = 1"
    for heading, mask in (
        ("Binaries", content.binary),
        ("Generals", model.integer & ~content.binary),
        ("Semi-Continuous", model.semicontinuous),
    ):
        if mask.any():
            yield from (heading, *_wrapped([names[j] for j in np.flatnonzero(mask)]))
    if content.sos:
        yield "SOS"
    for name, sos in zip(content.set_names, content.sos):
        members = (f"{names[j]}:{spell(weight)}" for j, weight in zip(sos.indices, sos.weights))
        yield from _wrapped([f"{name}: S{sos.kind}::", *members])
    yield from _general_lp(content)
    yield "End"


def _general_lp(content: _Content) -> Iterator[str]:
    names = content.names

    def listed(points: Iterable[tuple[float, float]]) -> list[str]:
        return [f"({spell(x)}, {spell(y)})" for x, y in points]

    def general(part: General | Piecewise) -> list[str]:
        if isinstance(part, Piecewise):
            return [f"PWL ( {names[part.argument]} ) :", *listed(zip(part.xs, part.ys))]
        kind = f"NORM ( {part.kind[4:].upper()} )" if part.kind.startswith("norm") else part.kind.upper()
        words = content.arguments(part)
        return [f"{kind} (", *(f"{word} ," for word in words[:-1]), " ".join([*words[-1:], ")"])]

    def sloped(part: Piecewise) -> list[str]:
        before, after = map(spell, part.outer_slopes)
        return [f"{names[part.argument]} {before}", *listed(zip(part.xs, part.ys)), after]

    for heading, statements in (
        ("PWLObj", [[f"{names[j]}:", *listed(points)] for j, points in content.costs]),
        (
            "General Constraints",
            [[f"{k}: {names[part.result]} =", *general(part)] for k, part in content.general],
        ),
        ("Pwl", [[f"{k}: {names[part.result]} =", *sloped(part)] for k, part in content.sloped]),
    ):
        yield from _section(heading, (line for pieces in statements for line in _wrapped(pieces)))


def _wrapped(pieces: list[str]) -> Iterator[str]:
    line = ""
    for piece in pieces:
        if line and len(line) + len(piece) >= 100:
            yield line
            line = "  "
        line += " " + piece
    yield line


def write_mps(model: Model) -> Iterator[str]:
    """The lines of a free MPS file. The linear rows come first, so an ``.aux`` file can count them."""
    content = _Content(model, "mps")
    names, rows, objective = content.names, content.rows, content.objective
    comparisons = [row.comparison() for row in rows]
    yield from content.namer.notes("*")
    yield f"NAME {content.title}".rstrip()
    if model.sense == "max":
        yield from ("OBJSENSE", "    MAX")
    yield from (
        "ROWS",
        f" N  {objective}",
        *(f" {kind}  {row.name}" for row, (kind, _) in zip(rows, comparisons)),
    )
    yield "COLUMNS"
    A = sp.csc_array(stacked([row.linear for row in rows], len(names)))
    at, owners, values, inside = A.indptr.tolist(), A.indices.tolist(), A.data.tolist(), False
    for j, (name, cost, integer) in enumerate(zip(names, content.c.tolist(), model.integer.tolist())):
        if integer != inside:
            inside = integer
            yield _fields("", "MARKER", "'MARKER'", "'INTORG'" if integer else "'INTEND'")
        if cost or at[j] == at[j + 1]:
            yield _fields("", name, objective, spell(cost))
        yield from (
            _fields("", name, rows[owners[k]].name, spell(values[k])) for k in range(at[j], at[j + 1])
        )
    if inside:
        yield _fields("", "MARKER", "'MARKER'", "'INTEND'")
    sides = [(objective, -model.offset), *((row.name, side) for row, (_, side) in zip(rows, comparisons))]
    yield from ("RHS", *(_fields("", "RHS", name, spell(side)) for name, side in sides if side))
    ranged = (row for row in rows if 0 < row.ub - row.lb < math.inf)
    yield from _section("RANGES", (_fields("", "RANGE", row.name, spell(row.ub - row.lb)) for row in ranged))
    yield from _section("BOUNDS", _bounds(model, content))
    if content.sos:
        yield "SOS"
    for name, sos in zip(content.set_names, content.sos):
        yield _fields(f"S{sos.kind}", name)
        yield from (_fields("", names[j], spell(weight)) for j, weight in zip(sos.indices, sos.weights))
    matrices = [("QMATRIX", model.quadratic_objective, 2)]
    for heading, quadratic, factor in matrices + [(f"QCMATRIX   {r.name}", r.quadratic, 1) for r in rows]:
        if quadratic:
            entries = [(i, j, value * factor / (1 + (i != j))) for i, j, value in _terms(quadratic)]
            entries += [(j, i, value) for i, j, value in entries if i != j]
            yield from (heading, *(_fields("", names[i], names[j], spell(v)) for i, j, v in sorted(entries)))
    kinds = {"->": "IF", "<->": "FF", "<-": "OI"}
    rules = (
        _fields(kinds[row.arrow], row.name, names[row.switch[0]], str(row.switch[1]))
        for row in rows
        if row.switch
    )
    yield from _section("INDICATORS", rules)
    yield from _general_mps(content)
    yield "ENDATA"


def _general_mps(content: _Content) -> Iterator[str]:
    names = content.names

    def general(name: str, part: General | Piecewise) -> Iterator[str]:
        if isinstance(part, Piecewise):
            yield from (f" PWL {name}", _fields("", names[part.argument], names[part.result]))
            yield from (_fields("", spell(x), spell(y)) for x, y in zip(part.xs, part.ys))
        else:
            yield f" {part.kind.upper().replace('NORM', 'NORM ')} {name}"
            yield from (_fields("", word) for word in (names[part.result], *content.arguments(part)))

    costs = (_fields("", names[j], spell(x), spell(y)) for j, points in content.costs for x, y in points)
    yield from _section("PWLOBJ", costs)
    yield from _section("GENCONS", (line for name, part in content.general for line in general(name, part)))
    ends = (
        (name, names[f.result], names[f.argument], *map(spell, f.outer_slopes)) for name, f in content.sloped
    )
    yield from _section("PWLNAM", (_fields("", *fields) for fields in ends))
    points = ((name, spell(x), spell(y)) for name, f in content.sloped for x, y in zip(f.xs, f.ys))
    yield from _section("PWLCON", (_fields("", *fields) for fields in points))


def _bounds(model: Model, content: _Content) -> Iterator[str]:
    """Every bound on whose default the readers disagree is spelt out."""
    for j, (name, lb, ub) in enumerate(zip(content.names, content.lb.tolist(), content.ub.tolist())):
        if content.binary[j] and (lb, ub) == (0, 1):
            yield _fields("BV", "BOUND", name)
        elif (lb, ub) == (-math.inf, math.inf) and not model.semicontinuous[j]:
            yield _fields("FR", "BOUND", name)
        else:
            if lb == -math.inf:
                yield _fields("MI", "BOUND", name)
            elif lb or ub < 0 or model.integer[j]:
                yield _fields("LO", "BOUND", name, spell(lb))
            if model.semicontinuous[j] or ub < math.inf:
                yield _fields("SC" if model.semicontinuous[j] else "UP", "BOUND", name, spell(ub))


def _section(heading: str, lines: Iterable[str]) -> list[str]:
    found = list(lines)
    return [heading, *found] if found else []


def _fields(kind: str, *fields: str) -> str:
    return f" {kind:<2} " + "  ".join(f"{field:<8}" for field in fields).rstrip()
