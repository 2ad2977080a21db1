"""Free and fixed MPS, with the sections that Gurobi, CPLEX and SCIP add."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from .._data.arrays import HUGE, Floats, Ints
from ..errors import FormatError
from ..model import Model
from ..parts import Quadratic
from ._draft import Draft, Places, SosDraft, Terms
from ._general import MpsSections
from ._mps_stars import Stars, apply_sense_comment
from ._source import TOO_LARGE, Source, is_number, show

#: The most words that may stand on the line of each heading.
_HEADINGS = {
    **dict.fromkeys(("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "INDICATORS", "ENDATA"), 1),
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "USERCUTS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"), 1),
    **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJNAME", "LAZYCONS", "QCMATRIX", "QSECTION"), 2),
}
_UNSUPPORTED = ("PWL", "CSECTION", "SCENARIOS", "SETS")
_ARROWS = {"IF": "->", "FF": "<->", "OI": "<-"}
_SENSES = {word + end: word.lower() for word in ("MIN", "MAX") for end in ("", "IMIZE", "IMISE")}
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_OBJECTIVE, _UNUSED = -1, -2


def read(source: Source) -> tuple[Model, Places]:
    """The model in an MPS file, and the places of the file's variables and rows in it."""
    try:
        return _Reader(source, str.split).read()
    except FormatError as free:
        try:
            return _Reader(source, _fixed_fields).read()
        except FormatError as fixed:
            raise (fixed if (fixed.line or 0) > (free.line or 0) else free) from None


def _fixed_fields(text: str) -> list[str]:
    """The fields by column, so that names may hold spaces; a line that is not so laid out, by spaces."""
    if text[:1] != " ":
        return [part.strip() for part in text.split(None, 1)]
    for cut in (len(text), text.find(" *", 36)):  # A comment need not keep to the columns.
        part = text[:cut]
        if cut > 0 and not any(part[start:end].strip() for start, end in _GAPS):
            return [field for start, end in _FIELDS if (field := part[start:end].strip())] + text[
                cut:
            ].split()
    return text.split()


class _Reader:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.split, self.draft = source, split, Draft(source)
        self.lines = enumerate(source.lines, 1)
        self.line = 0
        self.section = ""
        self.heading: list[str] = []
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.objective: str | None = None
        self.entries = array("q"), array("q"), array("d")
        self.sides: dict[str, dict[int, tuple[float, int]]] = {"RHS": {}, "RANGES": {}}
        self.vector_names: dict[str, str] = {}
        self.unbounded_integers: set[int] = set()
        #: The line of each negative upper bound.
        self.negative: dict[int, int] = {}
        self.stars = Stars(self.draft, self.rows)

    def error(self, cause: str) -> FormatError:
        return self.source.error(cause, self.line)

    def read(self) -> tuple[Model, Places]:
        general = MpsSections(self.draft, lambda: ((self.line, words) for words in self._data()))
        sections = {
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._rows),
            **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJNAME"), self._setting),
            **dict.fromkeys(("RHS", "RANGES"), self._sides),
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION"), self._quadratic),
            "COLUMNS": self._columns,
            "BOUNDS": self._bounds,
            "SOS": self._sos,
            "INDICATORS": self._indicators,
            "GENCONS": general.general,
            "PWLOBJ": general.objective,
            "PWLNAM": general.names,
            "PWLCON": general.points,
        }
        for words in self._data():
            if words[0].upper() != "NAME":
                raise self.error(f"expected NAME or ROWS, found {show(words[0])}")
            self.draft.name = " ".join(words[1:])
        seen: dict[str, int] = {}
        while (section := self.heading[0].upper()) != "ENDATA":
            self.section = section
            seen.setdefault(section, self.line)
            sections[section]()
        if not {"ROWS", "COLUMNS"} <= seen.keys():
            raise self.error("the sections ROWS and COLUMNS must come before ENDATA")
        for self.line, text in self.lines:  # noqa: B020
            if text.strip().upper() == "IMPORTANCES":  # Branching hints in old MIPLIB files.
                break
            if text.strip()[:1] not in ("", "*"):
                raise self.error("there is text after ENDATA")
        apply_sense_comment(self.draft, seen["ROWS"], "OBJSENSE" in seen or "OBJSENS" in seen)
        model = self._model(seen["COLUMNS"])
        self.draft.warn()
        return model, self.draft.places

    def _data(self) -> Iterator[list[str]]:
        """The fields of each line up to the next heading, which is left in `heading`."""
        split = self.split
        for self.line, text in self.lines:  # noqa: B020
            words = split(text)
            if "*" in text and words:
                words = self.stars.fields(text, words, self.section)
            if len(words) > 2 and text[0] == " ":
                yield words
            elif words and (self.section or not words[0].startswith(("#", "\\", "%", "//"))):
                first = words[0].upper()
                flush = not text[0].isspace()
                lone = len(words) == 1 and self.section != "GENCONS"  # There a variable stands alone.
                inline = flush or lone or words[0] not in self.draft.index
                if len(words) <= _HEADINGS.get(first, 0) and inline:
                    self.heading = words
                    return
                setting = self.section.startswith("OBJ") or first == "NAME"
                member = self.section == "GENCONS" and (
                    first == "PWL" or words[0] in self.draft.index or is_number(first)
                )
                if flush and not (setting or member) and (first in _UNSUPPORTED or len(words) == 1):
                    if self.line == len(self.source.lines):
                        break
                    raise self.error(f"the section {show(words[0])} is not supported")
                yield words
        raise self.source.truncated("the line ENDATA")

    def _setting(self) -> None:
        line, words = self.line, self.heading[1:]
        for more in self._data():
            if more[0].upper() == "NAME" and words:
                self.draft.name = " ".join(more[1:])
            else:
                words = words + more
        if self.section == "OBJNAME":
            if len(words) != 1 or self.rows:
                raise self.source.error("OBJNAME must give one name, before ROWS", line)
            self.objective = words[0]
        elif len(words) == 1 and words[0].upper() in _SENSES:
            self.draft.sense = _SENSES[words[0].upper()]
        else:
            raise self.source.error(f"OBJSENSE must be MIN or MAX, not {show(' '.join(words))}", line)

    def _rows(self) -> None:
        for words in self._data():
            kind = words[0].upper()
            if kind == "N" and len(words) == 6:
                raise self.error("several objectives are not supported")
            if kind not in ("N", "L", "G", "E") or len(words) < 2 or (words[2:] and words[2][0] != "$"):
                raise self.error(f"expected N, L, G or E and a row's name, found {show(' '.join(words))}")
            name = words[1]
            if name in self.rows:
                raise self.error(f"two rows are named {show(name)}")
            if kind == "N":
                self.objective = self.objective or name
                self.rows[name] = _OBJECTIVE if name == self.objective else _UNUSED
            else:
                self.rows[name] = len(self.kinds)
                self.kinds.append(kind)
                self.draft.row_names.append(name)

    def _row(self, name: str) -> int:
        if name not in self.rows:
            raise self.error(f"unknown row {show(name)}")
        return self.rows[name]

    def _pairs(self, words: list[str], infinite: bool = False) -> list[tuple[int, float]]:
        """One or two of ``row value``."""
        if len(words) > 2 and words[2][0] == "$" and words[2] not in self.rows:
            words = words[:2]
        if len(words) not in (2, 4):
            raise self.error(f"expected a name and one or two pairs of row and value in {self.section}")
        return [
            (self._row(name), self.source.number(word, self.line, infinite=infinite))
            for name, word in zip(words[::2], words[1::2])
        ]

    def _columns(self) -> None:
        """Reading time is spent here, so a plain line is taken without a call."""
        if self.objective is not None and self.rows.get(self.objective) != _OBJECTIVE:
            raise self.error(f"OBJNAME names {show(self.objective)}, which is not an N row")
        index, rows = self.draft.index, self.rows
        add_row, add_column = self.entries[0].append, self.entries[1].append
        add_value = self.entries[2].append
        name, j, integer = "", 0, False
        for words in self._data():
            try:
                pairs = [(rows[words[1]], float(words[2]))]
                plain = -TOO_LARGE < pairs[0][1] < TOO_LARGE and "_" not in words[2]
                if len(words) > 3:
                    pairs.append((rows[words[3]], float(words[4])))
                    plain &= -TOO_LARGE < pairs[1][1] < TOO_LARGE and "_" not in words[4] and len(words) == 5
            except (LookupError, ValueError):
                plain = False
            if not plain:
                if len(words) > 2 and words[-2].strip("'\"").upper() == "MARKER" and not is_number(words[-1]):
                    marker = words[-1].strip("'\"").upper()
                    if marker not in ("INTORG", "INTEND"):
                        raise self.error(f"the marker {show(marker)} is not supported")
                    integer = marker == "INTORG"
                    continue
                pairs = self._pairs(words[1:])
            if words[0] != name:
                name = words[0]
                if name in index:
                    reading = f"the entries of {show(name)} are read as one variable's"
                    self.draft.doubt("a column whose lines are apart", reading, self.line)
                j = index.setdefault(name, len(index))
                if integer:
                    self.draft.integer.add(j)
                    self.unbounded_integers.add(j)
            for row, value in pairs:
                add_row(row)
                add_column(j)
                add_value(value)

    def _one_vector(self, name: str) -> None:
        """Readers differ on a second right-hand side or set of bounds: some skip it and some merge it."""
        first = self.vector_names.setdefault(self.section, name)
        if first != name:
            cause = f"{self.section} has a second vector, {show(name)} after {show(first)}; keep only one"
            raise self.error(cause)

    def _sides(self) -> None:
        given = self.sides[self.section]
        for words in self._data():
            unnamed = words[0] in self.rows and len(words) % 2 == 0 and is_number(words[1])
            if not unnamed and (len(words) != 2 or words[1] in self.rows):
                self._one_vector(words.pop(0))
            for row, value in self._pairs(words, infinite=True):
                if row != _UNUSED and given.setdefault(row, (value, self.line))[0] != value:
                    raise self.error(f"{self.section} gave this row another value on line {given[row][1]}")

    def _bounds(self) -> None:
        draft = self.draft
        for kind, *words in self._data():
            kind = kind.upper()
            valued = kind in ("UP", "LO", "FX", "LI", "UI")
            if not valued and kind not in ("FR", "MI", "PL", "BV", "SC", "SI"):
                raise self.error(f"the bound type {show(kind)} is not supported")
            if len(words) == 3 or (len(words) == 2 and not valued and words[1] in draft.index):
                self._one_vector(words.pop(0))
            if not 1 + valued <= len(words) <= 2:
                raise self.error(f"expected a set, a variable and a value after {kind}")
            value = self.source.number(words[1], self.line, infinite=True) if words[1:] else math.inf
            j = draft.column(words[0], self.line)
            self.unbounded_integers.discard(j)
            if kind in ("LO", "FX", "LI", "FR", "MI"):
                self._bound(draft.lb, j, value if valued else -math.inf, words[0])
            if kind in ("UP", "FX", "UI", "SC", "SI", "FR", "PL"):
                self._bound(draft.ub, j, math.inf if kind in ("FR", "PL") else value, words[0])
            if kind in ("UP", "UI") and value < 0:
                self.negative.setdefault(j, self.line)
            if kind in ("LI", "UI", "SI", "BV"):
                (draft.binary if kind == "BV" else draft.integer).add(j)
            if kind in ("SC", "SI"):
                draft.semicontinuous.add(j)
            if j in draft.binary and kind != "BV" and (draft.lb.get(j, 0), draft.ub.get(j, 1)) != (0, 1):
                reading = f"{show(words[0])} is binary and keeps its other bounds"
                draft.doubt("a bound after BV", reading, self.line)
            draft.check_limits(draft.lb.get(j, 0), draft.ub.get(j, 0), self.line)

    def _bound(self, side: dict[int, float], j: int, value: float, name: str) -> None:
        """Gurobi keeps the first of two bounds, SCIP the last, and CPLEX refuses them."""
        if (old := side.get(j, value)) != value and min(abs(old), abs(value)) < HUGE:
            self.draft.doubt("a bound that is given twice", f"{show(name)} gets the later one", self.line)
        side[j] = value

    def _quadratic(self) -> None:
        """QMATRIX is all of Q in x'Qx / 2, QUADOBJ and QSECTION one triangle; QCMATRIX is Q in x'Qx."""
        draft, section, top = self.draft, self.section, self.line
        if section == "QCMATRIX" and len(self.heading) < 2:
            raise self.error("QCMATRIX must name its row")
        row = self._row(self.heading[1]) if len(self.heading) > 1 else _OBJECTIVE
        if row in draft.quadratic or (row == _OBJECTIVE and draft.quadratic_objective.values):
            raise self.error("this row already has a quadratic section")
        i, j, values, lines = self._products()
        if section in ("QUADOBJ", "QSECTION"):
            k = _first_repeat(np.minimum(i, j) * len(draft.index) + np.maximum(i, j))
            if k is not None:
                reading = "the two are added, as by Gurobi; QMATRIX is the section for both triangles"
                draft.doubt(f"a second entry for a pair of variables in {section}", reading, lines[k])
            values[i == j] /= 2
        elif section == "QMATRIX":
            skew = Quadratic.of(i, j, np.sign(i - j) * values).values
            if np.abs(skew).max(initial=0) > 1e-9 * np.abs(values).max(initial=0):
                raise self.source.error("QMATRIX must be symmetric; use QUADOBJ for one triangle", top)
            values /= 2
        terms = Terms(i.tolist(), j.tolist(), values.tolist())
        if row == _OBJECTIVE:
            draft.quadratic_objective = terms
        elif row >= 0 and terms.values:
            draft.quadratic[row] = terms

    def _products(self) -> tuple[Ints, Ints, Floats, list[int]]:
        """The entries of a quadratic section, and their lines."""
        fields: list[str] = []
        lines: list[int] = []
        for words in self._data():
            if len(words) == 5:
                words.insert(3, words[0])
                lines.append(self.line)
            elif len(words) != 3:
                raise self.error(f"expected two variables and a value in {self.section}")
            fields += words
            lines.append(self.line)
        i, j = (np.array(list(map(self.draft.column, fields[k::3], lines)), dtype=np.int64) for k in (0, 1))
        return i, j, self.source.numbers(fields[2::3], lines.__getitem__), lines

    def _sos(self) -> None:
        draft, sets = self.draft, self.draft.sos
        for words in self._data():
            if len(words) < 3 and words[-1] not in draft.index and re.fullmatch(r".+:[^:]+", words[-1]):
                words[-1:] = words[-1].rsplit(":", 1)
            member = len(words) in (2, 3) and words[-2] in draft.index and is_number(words[-1])
            if words[0].upper() in ("S1", "S2") and not (member and (len(words) == 2 or words[1] != "SOS")):
                names = words[2:3] if len(words) > 2 and words[1].upper() == "SOS" else words[1:2]
                sets.append(SosDraft(int(words[0][1]), names[0] if names else None, self.line))
            elif len(words) not in (2, 3) or not sets or (len(words) == 3 and words[0] != sets[-1].name):
                raise self.error("expected S1 or S2 to open a set, or a variable and its weight")
            else:
                sets[-1].members.append(draft.column(words[-2], self.line))
                sets[-1].weights.append(self.source.number(words[-1], self.line))

    def _indicators(self) -> None:
        for words in self._data():
            if (arrow := _ARROWS.get(words[0].upper())) is None:
                raise self.error(f"indicators of type {show(words[0])} are not supported, only IF, FF and OI")
            if len(words) != 4:
                raise self.error("expected IF, a row, a variable and 0 or 1")
            row, j = self._row(words[1]), self.draft.column(words[2], self.line)
            if row < 0 or row in self.draft.indicators:
                raise self.error(f"the row {show(words[1])} is an N row or already has an indicator")
            if arrow != "->":
                self.draft.arrows[row] = arrow
            self.draft.indicators[row] = (
                j,
                self.source.integer(words[3], self.line, "the value", 0, 1),
                self.line,
            )

    def _model(self, columns_line: int) -> Model:
        draft, sides, ranges = self.draft, self.sides["RHS"], self.sides["RANGES"]
        constant, line = sides.get(_OBJECTIVE, (0.0, 0))
        if abs(constant) >= TOO_LARGE:
            raise self.source.error("the objective's constant is infinite or too large", line)
        draft.offset = 0.0 - constant
        for row, kind in enumerate(self.kinds):
            side, line = sides.get(row, (0.0, 0))
            lb, ub = -math.inf if kind == "L" else side, math.inf if kind == "G" else side
            if row in ranges and abs(side) < HUGE:
                width = ranges[row][0]
                downwards = kind == "L" or (kind == "E" and width < 0)
                lb, ub = (side - abs(width), side) if downwards else (side, side + abs(width))
            draft.check_limits(lb, ub, line)
            draft.row_lb.append(lb)
            draft.row_ub.append(ub)
        draft.binary |= self.unbounded_integers
        if open_below := [j for j in self.negative if j not in draft.lb]:
            draft.lb.update(dict.fromkeys(open_below, -math.inf))
            reading = f"{show(list(draft.index)[open_below[0]])} gets the lower bound minus infinity"
            draft.doubt("a negative upper bound without a lower bound", reading, self.negative[open_below[0]])
        rows, columns = (np.array(part, dtype=np.int64) for part in self.entries[:2])
        values, n = np.array(self.entries[2], dtype=float), len(draft.index)
        cost, rest = rows == _OBJECTIVE, rows >= 0
        A = sp.csr_array((values[rest], (rows[rest], columns[rest])), shape=(len(self.kinds), n))
        if A.nnz < rest.sum() or np.bincount(columns[cost]).max(initial=0) > 1:
            self._repeated_entry(rows[cost | rest], columns[cost | rest], columns_line)
        return draft.finish(np.bincount(columns[cost], values[cost], n).astype(float), A)

    def _repeated_entry(self, rows: Ints, columns: Ints, top: int) -> None:
        """Gurobi keeps the first of two entries, SCIP the last, and CPLEX refuses them."""
        k = _first_repeat(rows * len(self.draft.index) + columns)
        name = list(self.draft.index)[columns[k]]
        row = next(row for row, place in self.rows.items() if place == rows[k])
        lines = enumerate(map(self.split, self.source.lines[top:]), top + 1)
        found = [line for line, words in lines if words[:1] == [name] for word in words[1:4:2] if word == row]
        reading = f"those of {show(name)} in the row {show(row)} are added"
        self.draft.doubt("repeated entries", reading, found[:2][-1] if found else top)


def _first_repeat(keys: Ints) -> int | None:
    """The first position whose key came before."""
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None
