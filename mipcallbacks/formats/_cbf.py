"""The Conic Benchmark Format, with the rank-one sections of SCIP-SDP."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..model import Model
from ..parts import Cone, ExponentialCone, PowerCone, PsdBlock
from . import _layout
from ._source import Source, Table, show, spell

HOLDS = ("PSD blocks", "cones", "exponential cones", "power cones")

_LIMITS = {"F": (-math.inf, math.inf), "L+": (0, math.inf), "L-": (-math.inf, 0), "L=": (0, 0)}
#: The least and the greatest size of the other cones, but for the power cones.
_SIZES = {"Q": (1, math.inf), "QR": (2, math.inf), "EXP": (3, 3), "EXP*": (3, 3)}
#: A power cone names the position of its weights in POWCONES, or in POW*CONES.
_POWER = re.compile(r"@([0-9]{1,9}):(POW\*?)")
#: The section that each index of a table refers to; "" is a row or column of the matrix last named.
_TABLES = {
    "INT": ("VAR",),
    "PSDVARRANK1": ("PSDVAR",),
    "PSDCONRANK1": ("PSDCON",),
    "OBJACOORD": ("VAR",),
    "OBJFCOORD": ("PSDVAR", "", ""),
    "ACOORD": ("CON", "VAR"),
    "FCOORD": ("CON", "PSDVAR", "", ""),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR", "", ""),
    "DCOORD": ("PSDCON", "", ""),
}
_NOUNS = {"VAR": "variable", "CON": "row", "PSDVAR": "PSD variable", "PSDCON": "PSD constraint"}


def read(source: Source) -> Model:
    """The model in a CBF file. The lower triangles of PSD variables follow the scalar variables."""
    source.plain_signs()
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        texts = (text[: text.index("#")] if "#" in text else text for text in source.lines)
        self.lines = ((line, words) for line, text in enumerate(texts, 1) if (words := text.split()))
        self.sense, self.offset = "min", 0.0
        self.cones: dict[str, list[tuple[str, int]]] = {"VAR": [], "CON": []}
        self.orders: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self.weights: dict[str, list[Floats]] = {"POWCONES": [], "POW*CONES": []}
        self.tops: dict[str, int] = {}
        self.tables: dict[str, tuple[Floats, list[int]]] = {}

    def read(self) -> Model:
        source, seen = self.source, self.tops
        for line, words in self.lines:
            section = words[0].upper()
            if not seen and section != "VER":
                raise source.error(f"a CBF file starts with VER, not with {show(words[0])}", line)
            if section in seen:
                raise source.error(f"the section {section} comes twice", line)
            if not section[0].isalpha() or len(words) > 1:
                found = show(" ".join(words))
                raise source.error(f"expected a section, found {found}; is the count above too small?", line)
            seen[section] = line
            self._section(section, line)
        if "OBJSENSE" not in seen or not seen.keys() & {"VAR", "PSDVAR"}:
            raise source.truncated("the sections OBJSENSE and VAR or PSDVAR")
        for section, fillers in (("CON", {"ACOORD", "FCOORD"}), ("PSDCON", {"HCOORD"})):
            if self._count(section) and not seen.keys() & fillers:
                raise source.truncated(f"the coefficients of {section} ({' or '.join(sorted(fillers))})")
        return self._model()

    def _fields(self, count: int, section: str) -> tuple[list[str], int]:
        line, words = next(self.lines, (0, []))
        if not line:
            raise self.source.truncated(f"{section} is complete")
        if len(words) != count:
            cause = f"expected {count} field{'s' * (count > 1)} in {section}, found {show(' '.join(words))}"
            raise self.source.error(cause, line)
        return words, line

    def _integer(self, section: str, what: str, low: int = 0, high: float = math.inf) -> tuple[int, int]:
        words, line = self._fields(1, section)
        return self.source.integer(words[0], line, what, low, high), line

    def _section(self, section: str, line: int) -> None:
        source = self.source
        if section == "VER":
            self._integer(section, "the version", 1, 4)
        elif section == "OBJSENSE":
            words, line = self._fields(1, section)
            self.sense = words[0].lower()
            if self.sense not in ("min", "max"):
                raise source.error(f"OBJSENSE must be MIN or MAX, not {show(words[0])}", line)
        elif section == "OBJBCOORD":
            words, line = self._fields(1, section)
            self.offset = source.number(words[0], line)
        elif section in self.cones:
            self._cones(section)
        elif section in self.weights:
            self._weights(section)
        elif section in self.orders:
            count, line = self._integer(section, "the count")
            source.claim(count, "matrices", line)
            entries = 0
            for _ in range(count):
                order, line = self._integer(section, "the order", 1)
                entries += order * (order + 1) // 2
                source.claim(entries, "matrix entries", line)
                self.orders[section].append(order)
        elif section in _TABLES:
            self._table(section)
        else:
            raise source.error(f"the section {show(section)} is not supported", line)

    def _cones(self, section: str) -> None:
        source = self.source
        words, top = self._fields(2, section)
        total, count = (source.integer(word, top, "the count") for word in words)
        source.claim(max(total, count), f"{_NOUNS[section]}s", top)
        for _ in range(count):
            words, line = self._fields(2, section)
            kind = words[0].upper()
            size = source.integer(words[1], line, "the cone's size", *self._sizes(words[0], line))
            self.cones[section].append(("L+" if (kind, size) == ("Q", 1) else kind, size))
        if self._count(section) != total:
            raise source.error(f"{section} announces {total}, but its cones hold {self._count(section)}", top)

    def _sizes(self, word: str, line: int) -> tuple[float, float]:
        """The least and the greatest size of a kind of cone."""
        kind = word.upper()
        if power := _POWER.fullmatch(kind):
            section = f"{power[2]}CONES"
            if int(power[1]) >= (count := len(self.weights[section])):
                raise self.source.error(f"the cone {show(word)} is not among the {count} of {section}", line)
            return len(self.weights[section][int(power[1])]), math.inf
        if kind not in (*_LIMITS, *_SIZES):
            known = ", ".join([*_LIMITS, *_SIZES])
            raise self.source.error(
                f"the cone {show(word)} is not supported, only {known}, @k:POW and @k:POW*", line
            )
        return _SIZES.get(kind, (0, math.inf))

    def _weights(self, section: str) -> None:
        source = self.source
        words, top = self._fields(2, section)
        count, total = (source.integer(word, top, "the count") for word in words)
        for _ in range(count):
            weights = []
            for _ in range(self._integer(section, "the number of weights", 1)[0]):
                words, line = self._fields(1, section)
                weights.append(source.number(words[0], line))
                if weights[-1] <= 0:
                    raise source.error(f"a power cone's weight must be positive, not {show(words[0])}", line)
            self.weights[section].append(np.array(weights))
        if (found := sum(map(len, self.weights[section]))) != total:
            raise source.error(f"{section} announces {total} weights, but holds {found}", top)

    def _table(self, section: str) -> None:
        count, top = self._integer(section, "the count")
        width = len(_TABLES[section]) + section.endswith("COORD")
        table = Table(self.source, width)
        for line, fields in itertools.islice(self.lines, min(count, len(self.source.lines))):
            if len(fields) != width or fields[0][0].isalpha():
                cause = f"expected entry {len(table.lines) + 1} of {count} in {section}, with {width} numbers"
                raise self.source.error(f"{cause}, found {show(' '.join(fields))}", line)
            table.append(fields, line)
        if len(table.lines) < count:
            raise self.source.truncated(f"the {count:,} entries that line {top} announces for {section}")
        self.tables[section] = table.array(), table.lines

    def _count(self, section: str) -> int:
        return len(self.orders[section]) if section in self.orders else sum(k for _, k in self.cones[section])

    def _entries(self, section: str) -> list[Any]:
        """The checked index columns of a table, and then its values if it has any."""
        kinds, source = _TABLES[section], self.source
        table, where = self.tables.get(section, (np.zeros((0, len(kinds) + 1)), []))
        keys, orders = [], np.zeros(0)
        for k, kind in enumerate(kinds):
            most, what = (self._count(kind), _NOUNS[kind]) if kind else (orders, "row or column")
            keys.append(source.indices(table[:, k], 0, most - 1, f"{section}: {what}", where.__getitem__))
            if kind in self.orders:
                orders = np.array(self.orders[kind])[keys[-1]]
        if not section.endswith("COORD"):
            return keys
        used = _layout.distinct(source, where, keys, table[:, -1], symmetric="" in kinds)
        return [part[used] for part in (*keys, table[:, -1])]

    def _model(self) -> Model:
        scalars, m, orders = self._count("VAR"), self._count("CON"), self.orders["PSDVAR"]
        starts = np.cumsum([scalars, *(k * (k + 1) // 2 for k in orders)])
        n, notes = int(starts[-1]), _layout.Notes.read(self.source)
        if not notes.length:  # Our own files hold a model that was in memory.
            self.source.claim_dense(n, "variables", self.tops.get("PSDVAR" if n > 2 * scalars else "VAR", 1))
            self.source.claim_dense(m, "rows", self.tops.get("CON", 1))

        def on_triangles(matrix: Any, i: Any, j: Any, values: Floats) -> tuple[Any, Floats]:
            high = np.maximum(i, j)
            return starts[matrix] + high * (high + 1) // 2 + np.minimum(i, j), values * (1 + (i != j))

        c = np.zeros(n)
        for columns, values in (self._entries("OBJACOORD"), on_triangles(*self._entries("OBJFCOORD"))):
            c[columns] = values
        rows, columns, values = self._entries("ACOORD")
        more_rows, *entries = self._entries("FCOORD")
        more_columns, more_values = on_triangles(*entries)
        places = np.append(rows, more_rows), np.append(columns, more_columns)
        A = sp.csr_array((np.append(values, more_values), places), shape=(m, n))
        A.eliminate_zeros()
        rows, values = self._entries("BCOORD")
        b = np.bincount(rows, values, m).astype(float)
        row_lb, row_ub = _limits(self.cones["CON"])
        lb, ub = _limits([*self.cones["VAR"], ("F", n - scalars)])
        model = Model(c, A, row_lb - b, row_ub - b, lb, ub, sense=self.sense, offset=self.offset)
        model.integer[self._entries("INT")[0]] = True
        _layout.restore(model, notes.rows)
        if any(kind not in _LIMITS for kind, _ in self.cones["VAR"]):
            self._add_cones(model, "VAR", sp.csr_array(sp.identity(n, format="csr")), np.zeros(n))
        self._add_cones(model, "CON", A, b)
        self._add_psd_variables(model, starts.tolist())
        self._add_psd_constraints(model)
        notes.label(model)
        return model

    def _add_cones(self, model: Model, section: str, A: sp.csr_array, b: Floats) -> None:
        cones = self.cones[section]
        for (kind, size), end in zip(cones, itertools.accumulate(size for _, size in cones)):
            if kind in _LIMITS:
                continue
            matrix, constant, dual = sp.csr_array(A[end - size : end]), b[end - size : end], kind[-1] == "*"
            if power := _POWER.fullmatch(kind):
                weights = self.weights[f"{power[2]}CONES"][int(power[1])]
                model.power_cones.append(PowerCone.of(matrix, constant, weights, dual))
            elif kind.startswith("EXP"):
                model.exponential_cones.append(ExponentialCone.of(matrix, constant, dual))
            else:
                model.cones.append(Cone(matrix, constant) if kind == "Q" else _rotated(matrix, constant))

    def _add_psd_variables(self, model: Model, starts: list[int]) -> None:
        rank_one = set(self._entries("PSDVARRANK1")[0].tolist())
        for k, order in enumerate(self.orders["PSDVAR"]):
            i, j = np.tril_indices(order)
            variables = np.arange(starts[k], starts[k + 1])
            model.psd_blocks.append(PsdBlock(order, variables, i, j, np.ones(len(i)), k in rank_one, f"X{k}"))
            model.names = model.names or [f"x{j}" for j in range(starts[0])]
            model.names += [f"X{k}[{row},{column}]" for row, column in zip(i.tolist(), j.tolist())]

    def _add_psd_constraints(self, model: Model) -> None:
        rank_one, orders = set(self._entries("PSDCONRANK1")[0].tolist()), self.orders["PSDCON"]
        constants = self._entries("DCOORD")
        constants.insert(1, np.full(len(constants[0]), -1))
        block, *entries = (np.append(*parts) for parts in zip(self._entries("HCOORD"), constants))
        for k, own in enumerate(_layout.groups(block, len(orders))):
            variables, i, j, values = (part[own] for part in entries)
            model.psd_blocks.append(PsdBlock.of(orders[k], variables, i, j, values, k in rank_one))


def _limits(cones: list[tuple[str, int]]) -> Floats:
    sides = np.array([_LIMITS.get(kind, _LIMITS["F"]) for kind, _ in cones], dtype=float).reshape(-1, 2)
    return np.repeat(sides, [size for _, size in cones], axis=0).T


def _rotated(matrix: sp.csr_array, constant: Floats) -> Cone:
    """``2 p q >= ||r||^2`` with p, q >= 0 is ``p + q >= ||(p - q, sqrt(2) r)||``."""
    rest = np.arange(2, len(constant))
    places = np.append([0, 0, 1, 1], rest), np.append([0, 1, 0, 1], rest)
    turn = sp.csr_array((np.append([1, 1, 1, -1], np.full(len(rest), math.sqrt(2))), places))
    return Cone(sp.csr_array(turn @ matrix), turn @ constant)


def write(model: Model) -> list[str]:
    """The lines of a CBF file."""
    n, blocks = model.num_variables, model.psd_blocks
    positive, negative = model.lb == 0, (model.ub == 0) & (model.lb != 0)
    lb, ub = np.where(positive, -math.inf, model.lb), np.where(negative, math.inf, model.ub)
    G, h, equal, notes = _layout.flatten(model, lb, ub, equations=True)
    cones = _runs(np.where(equal, "L=", "L+")) + [f"Q {len(cone.constant)}" for cone in model.cones]
    cones += ["EXP 3"] * len(model.exponential_cones)
    weights: dict[tuple[float, ...], int] = {}
    for cone in model.power_cones:
        cones.append(
            f"@{weights.setdefault(tuple(cone.weights.tolist()), len(weights))}:POW {len(cone.constant)}"
        )
    curved: list[Cone | ExponentialCone | PowerCone] = [
        *model.cones,
        *model.exponential_cones,
        *model.power_cones,
    ]
    parts = (cone.matrix for cone in curved)
    wide = [sp.csr_array((part.data, part.indices, part.indptr), shape=(part.shape[0], n)) for part in parts]
    A, b = sp.vstack([G, *wide], format="coo"), np.concatenate([-h, *(cone.constant for cone in curved)])
    domains = _runs(np.where(positive, "L+", np.where(negative, "L-", "F")))
    matrices, constants = [], []
    for k, block in enumerate(blocks):
        for j, *entry in zip(
            *(p.tolist() for p in (block.variables, block.rows, block.columns, block.values))
        ):
            if j < 0:
                constants.append((k, *entry))
            else:
                matrices.append((k, j, *entry))

    def table(section: str, entries: Any, needed: bool = False) -> list[str]:
        lines = [" ".join(map(spell, entry)) for entry in entries]
        return ["", section, str(len(lines)), *lines] if lines or needed else []

    data = ["VER", "3" if weights else "2" if model.exponential_cones else "1"]
    if weights:
        data += ["", "POWCONES", f"{len(weights)} {sum(map(len, weights))}"]
        data += [spell(number) for own in weights for number in (len(own), *own)]
    data += ["", "OBJSENSE", model.sense.upper(), "", "VAR", f"{n} {len(domains)}", *domains]
    data += table("INT", zip(np.flatnonzero(model.integer)))
    data += table("PSDCON", ((block.size,) for block in blocks))
    data += table("PSDCONRANK1", ((k,) for k, block in enumerate(blocks) if block.rank_one))
    if cones:
        data += ["", "CON", f"{len(b)} {len(cones)}", *cones]
    data += table("OBJACOORD", zip(np.flatnonzero(model.c), model.c[model.c != 0]))
    if model.offset:
        data += ["", "OBJBCOORD", spell(model.offset)]
    data += table("ACOORD", zip(A.row.tolist(), A.col.tolist(), A.data.tolist()), bool(cones))
    data += table("BCOORD", zip(np.flatnonzero(b), b[b != 0]))
    data += table("HCOORD", matrices, bool(blocks))
    data += table("DCOORD", constants)
    return notes.above(data, "#")


def _runs(kinds: Any) -> list[str]:
    return [f"{kind} {len(list(run))}" for kind, run in itertools.groupby(kinds.tolist())]
