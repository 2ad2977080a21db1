"""Rows and bounds in the formats that have only one-sided rows, and the notes that restore them.

CBF, SDPA and LPCC files have no names, ranges or general bounds, and the last two no sense or offset.
Our writers add comment lines such as ``#@ names ["x", "y"]``, which other programs skip.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..model import Model
from ..parts import Linear
from ._source import TOO_LARGE, Source

_NOTE = re.compile(r"\s*[#*]@\s+(name|sense|offset|names|row_names|rows|length)\s+(.*)", re.I)
_NO_DATA = re.compile(r"\s*(?:[#*]@|$)")


@dataclass
class Notes:
    """What a file's format cannot say.

    `rows` has a letter for each row of the model: G if it is written as it is, L if negated, R if as two
    rows. Rows of the file beyond those are bounds. `sense` "max" means that the objective is negated.
    `length` counts the lines of data, so that a cut shows in a format that has no end mark.
    """

    name: str = ""
    sense: str = "min"
    offset: float = 0.0
    names: list[str] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    rows: str | None = None
    length: int = 0

    def above(self, data: list[str], mark: str) -> list[str]:
        """A whole file: the notes and then `data`."""
        self.length = sum(map(bool, data))
        return [*self.lines(mark), *data]

    def lines(self, mark: str) -> Iterator[str]:
        """The notes as short comment lines."""
        for key, value in vars(self).items():
            if value != getattr(Notes(), key):
                step = {"rows": 80, "names": 8, "row_names": 8}.get(key)
                parts = [value[k : k + step] for k in range(0, len(value) or 1, step)] if step else [value]
                yield from (f"{mark}@ {key} {json.dumps(part)}" for part in parts)

    @classmethod
    def read(cls, source: Source) -> Notes:
        """The notes of a file; the defaults if it has none."""
        notes, letters = cls(), []
        for line, text in enumerate(source.lines, 1):
            if "@" in text and (found := _NOTE.match(text)):
                key = found[1].lower()
                try:
                    value = json.loads(found[2])
                except (ValueError, RecursionError):
                    value = None
                if not _fits(key, value):
                    raise source.error(f"the note {key!r} is damaged; mend it or remove the line", line)
                if key == "rows":
                    letters.append(value.upper())
                elif key.endswith("names"):
                    getattr(notes, key).extend(value)
                else:
                    setattr(notes, key, value)
        if notes.length and notes.length > sum(not _NO_DATA.match(text) for text in source.lines):
            raise source.truncated(f"the {notes.length:,} lines that its note 'length' announces")
        notes.rows = "".join(letters) if letters else None
        return notes

    def label(self, model: Model) -> None:
        """Give `model` its names, sense and offset. Names that no longer fit an edited file are left out."""
        model.name, model.offset = self.name, model.offset + self.offset
        if self.sense.lower() == "max":
            model.sense, model.c = "max", 0.0 - model.c
        if self.names and len(self.names) == len(set(self.names)) == model.num_variables:
            model.names = self.names
        if self.row_names and len(self.row_names) == model.num_rows:
            model.row_names = self.row_names


def _fits(key: str, value: Any) -> bool:
    if key == "offset":
        return isinstance(value, (int, float)) and abs(value) < TOO_LARGE
    if key == "length":
        return isinstance(value, int)
    if key.endswith("names"):
        return isinstance(value, list) and all(isinstance(name, str) for name in value)
    pattern = {"name": ".*", "sense": "min|max", "rows": "[GLR]*"}[key]
    return isinstance(value, str) and re.fullmatch(pattern, value, re.S | re.I) is not None


def one_sided(
    A: sp.csr_array, lb: Floats, ub: Floats, equations: bool = False
) -> tuple[sp.csr_array, Floats, Any, str]:
    """``G x >= h`` for ``lb <= A x <= ub``: G, h, which rows are equations, and the letters of `Notes`.

    Without `equations` an equation is two rows. Rows without limits are left out.
    """
    equal = (lb == ub) & equations
    lower, upper = np.isfinite(lb), np.isfinite(ub) & ~equal
    rows, side = np.nonzero(np.column_stack([lower, upper]))
    G = sp.csr_array(A[rows])
    G.data = G.data * np.repeat(1 - 2 * side, np.diff(G.indptr))
    letters = "".join(np.array(["", "G", "L", "R"])[lower + 2 * upper].tolist())
    return G, np.where(side, -ub[rows], lb[rows]), equal[rows], letters


def flatten(
    model: Model, lb: Floats, ub: Floats, equations: bool = False
) -> tuple[sp.csr_array, Floats, Any, Notes]:
    """The rows of `model` and then the bounds `lb`, `ub` as in `one_sided`, with the notes to undo it."""
    G, h, equal, letters = one_sided(model.A, model.row_lb, model.row_ub, equations)
    B, d, fixed, _ = one_sided(sp.csr_array(sp.identity(len(lb), format="csr")), lb, ub, equations)
    limited = np.isfinite(model.row_lb) | np.isfinite(model.row_ub)
    row_names = [name for name, kept in zip(model.row_names or (), limited) if kept]
    notes = Notes(model.name, names=list(model.names or ()), row_names=row_names, rows=letters)
    return sp.csr_array(sp.vstack([G, B], format="csr")), np.append(h, d), np.append(equal, fixed), notes


def restore(model: Model, letters: str | None) -> None:
    """Turn the rows of `model` back into ranges and bounds, without changing its feasible set.

    Without letters that fit, a row on one variable becomes a bound where the division is exact, and
    two neighbours that differ only in sign become one row.
    """
    A, lb, ub, m = model.A, model.row_lb.copy(), model.row_ub.copy(), model.num_rows
    if not m:
        return
    lengths = np.diff(A.indptr)
    first = np.append(A.data, 1.0)[A.indptr[:-1]]
    homogeneous = ((lb == 0) | np.isinf(lb)) & ((ub == 0) | np.isinf(ub))
    bound = (lengths == 1) & ((np.abs(first) == 1) | homogeneous)
    mirror = np.append(False, (abs(A[1:] + A[:-1]) @ np.ones(A.shape[1])) == 0)  # Row r is minus row r - 1.
    roles = np.array(list((letters or "").replace("R", "G+")), dtype="U1")
    flipped = np.zeros(m, dtype=bool)
    if letters is not None and len(roles) <= m and mirror[: len(roles)][roles == "+"].all():
        bound[: len(roles)] = mirror[len(roles) :] = False
        mirror[: len(roles)], flipped[: len(roles)] = roles == "+", roles == "L"
    else:
        mirror &= ~bound & ~np.append(False, bound[:-1])
        for r in np.flatnonzero(mirror).tolist():
            mirror[r] = not mirror[r - 1]
    second = np.flatnonzero(mirror)
    lb[second - 1] = np.maximum(lb[second - 1], 0.0 - ub[second])
    ub[second - 1] = np.minimum(ub[second - 1], 0.0 - lb[second])
    flipped |= bound & (first < 0)
    lb, ub = np.where(flipped, 0.0 - ub, lb), np.where(flipped, 0.0 - lb, ub)
    np.maximum.at(model.lb, A.indices[A.indptr[:-1][bound]], lb[bound])
    np.minimum.at(model.ub, A.indices[A.indptr[:-1][bound]], ub[bound])
    rows = np.flatnonzero(~bound & ~mirror & (np.isfinite(lb) | np.isfinite(ub)))
    signed = sp.csr_array((A.data * np.repeat(1 - 2 * flipped, lengths), A.indices, A.indptr), shape=A.shape)
    model.A, model.row_lb, model.row_ub = sp.csr_array(signed[rows]), lb[rows], ub[rows]


def distinct(source: Source, lines: Any, keys: list[Any], values: Floats, symmetric: bool = False) -> Any:
    """The positions of the entries to use; refuses an entry that is given twice.

    If `symmetric`, the last two keys are a row and a column, and an entry may also be given mirrored with
    the same value, in which case it counts once.
    """
    folded = [*keys[:-2], np.maximum(*keys[-2:]), np.minimum(*keys[-2:])] if symmetric else keys
    order = np.lexsort([keys[-1], *folded])
    again = np.ones(max(len(order) - 1, 0), dtype=bool)
    for key in folded:
        again &= np.diff(key[order]) == 0
    bad = again & ((np.diff(keys[-1][order]) == 0) | (np.diff(values[order]) != 0))
    if bad.any():
        k = bad.argmax()
        earlier, later = sorted(lines[r] for r in order[k : k + 2])
        raise source.error(f"this entry was already given on line {earlier}", later)
    return np.delete(order, np.flatnonzero(again) + 1)


def groups(keys: Any, count: int) -> list[Any]:
    """For each key from 0 to `count` - 1, the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    edges = np.searchsorted(keys[order], np.arange(count + 1)).tolist()
    return [order[start:end] for start, end in zip(edges, edges[1:])]


def stacked(rows: list[Linear], n: int) -> sp.csr_array:
    """Linear expressions as the rows of a matrix."""
    indptr = np.cumsum([0, *(len(row.values) for row in rows)])
    indices = np.concatenate([np.zeros(0, np.int64), *(row.indices for row in rows)])
    values = np.concatenate([np.zeros(0), *(row.values for row in rows)])
    return sp.csr_array((values, indices, indptr), shape=(len(rows), n))
