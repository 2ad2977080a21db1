"""The bracketed lists of Yu, Mitchell and Pang.

The problem is min c'x + d'y with Ax + By >= b, x >= 0 and 0 <= y ⟂ w = q + Nx + My >= 0.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from ..errors import FormatError
from ..model import Model
from . import _layout
from ._source import Source, show, spell

HOLDS = ("complementarities",)

_COMMENT = re.compile(r'(?:[#%*"\\]|//).*')
_GAP = re.compile(r"[\s,;]*")
_LIST = re.compile(r"[^\[\]]*")


class _Lists:
    """A cursor over the text."""

    def __init__(self, source: Source) -> None:
        self.source, self.text = source, _COMMENT.sub("", "\n".join(source.lines))
        self.at = self.start = 0

    def line(self, k: int = 0) -> int:
        """The line of entry `k` of the latest list."""
        at = self.start
        for _ in range(k):
            at = self.text.find(",", at) + 1 or at
        return self.text.count("\n", 0, _end(_GAP, self.text, at)) + 1

    def take(self, bracket: str, what: str) -> None:
        """Pass `bracket`; "" is the end of the text."""
        self.at = _end(_GAP, self.text, self.at)
        found = self.text[self.at : self.at + 1]
        if found != bracket:
            if not found:
                raise self.source.truncated(f"{what} is complete")
            wanted = f"{bracket!r} for {what}" if bracket else f"nothing after {what}"
            line = self.text.count("\n", 0, self.at) + 1
            raise self.source.error(f"expected {wanted}, found {show(found)}", line)
        self.at += 1

    def vector(self, size: int, what: str) -> Floats:
        self.take("[", what)
        self.start, self.at = self.at, _end(_LIST, self.text, self.at)
        content = self.text[self.start : self.at].strip().removesuffix(",")
        self.take("]", what)
        words = [word.strip() for word in content.split(",")] if content else []
        values = self.source.numbers(words, self.line)
        if len(values) != size:
            hint = "; is there a decimal comma?" if len(values) > size else ""
            cause = f"{what} has {len(values):,} entries, but should have {size:,}{hint}"
            raise self.source.error(cause, self.line())
        return values

    def indices(self, size: int, what: str, most: Any) -> Any:
        return self.source.indices(self.vector(size, what), 0, most, f"in {what}, the value", self.line)

    def matrix(self, rows: int, columns: int, name: str) -> sp.csr_array:
        source = self.source
        self.take("[", f"the matrix {name}")
        *shape, total = self.indices(3, f"the header of {name}", 2.0**62).tolist()
        if shape != [rows, columns]:
            raise source.error(
                f"{name} must be {rows} by {columns}, not {shape[0]} by {shape[1]}", self.line()
            )
        if total > len(self.text):
            raise source.error(f"{name} claims {total:,} nonzeros, more than the file can hold", self.line())
        starts = self.indices(rows, f"the row starts of {name}", total)
        counts = self.indices(rows, f"the row counts of {name}", total - starts)
        indptr = np.append(0, np.cumsum(counts))
        mismatch = source.error(
            f"the rows of {name} do not use each of its {total} nonzeros once", self.line()
        )
        if indptr[-1] != total:
            raise mismatch
        order = np.arange(total) + np.repeat(starts - indptr[:-1], counts)
        if np.bincount(order).max(initial=0) > 1:
            raise mismatch
        indices = self.indices(total, f"the column indices of {name}", columns - 1)
        values = self.vector(total, f"the values of {name}")
        self.take("]", f"the matrix {name}")
        return sp.csr_array((values[order], indices[order], indptr), shape=(rows, columns))


def _end(pattern: re.Pattern[str], text: str, at: int) -> int:
    found = pattern.match(text, at)
    return found.end() if found else at


def read(source: Source) -> Model:
    """The model over (x, y, w), with the rows ``Ax + By >= b`` and then ``w - Nx - My = q``."""
    source.plain_signs()
    lists = _Lists(source)
    n, m, k = _sizes(lists)
    c, d, b, q = (lists.vector(size, name) for size, name in zip((n, m, k, m), "cdbq"))
    A, B, N, M = (lists.matrix(*spec) for spec in ((k, n, "A"), (k, m, "B"), (m, n, "N"), (m, m, "M")))
    lists.take("", "the matrix M")
    top = sp.hstack([A, B, sp.csr_array((k, m))], format="csr")
    model = Model(np.concatenate([c, d, np.zeros(m)]), top, b)
    notes = _layout.Notes.read(source)
    if notes.rows is not None:
        _layout.restore(model, notes.rows)
    model.add_rows(sp.hstack([-N, -M, sp.csr_array(sp.identity(m))], format="csr"), q, q)
    model.add_complementarity(np.arange(n, n + m), np.arange(n + m, n + 2 * m))
    notes.label(model)
    return model


def _sizes(lists: _Lists) -> list[int]:
    header = lists.vector(3, "the header [n, m, k]")
    sizes = [lists.source.integer(spell(value), lists.line(), "the size") for value in header]
    lists.source.claim(max(sizes), "variables or rows", lists.line())
    return sizes


def write(model: Model) -> Iterator[str]:
    """The lines of an LPCC file, for a model laid out as `read` makes it."""
    m = len(model.complementarities)
    n, k = model.num_variables - 2 * m, model.num_rows - m
    if fault := _misfit(model, n, m, k):
        raise FormatError(f"an LPCC file cannot hold this model: {fault}; write it as .lp or .mps")
    top = model.copy()
    top.A, top.row_lb, top.row_ub = model.A[:k], model.row_lb[:k], model.row_ub[:k]
    G, b, _, notes = _layout.flatten(top, np.where(model.lb > 0, model.lb, -math.inf), model.ub)
    notes.sense, notes.offset = model.sense, model.offset
    notes.row_names += (model.row_names or [])[k:]
    if notes.rows == "G" * len(b):
        notes.rows = None
    cost, bottom = -model.c if model.sense == "max" else model.c, -model.A[k:]
    yield from map(_list, ([n, m, len(b)], cost[:n], cost[n : n + m], b, model.row_lb[k:]))
    for part in (G[:, :n], G[:, n : n + m], bottom[:, :n], bottom[:, n : n + m]):
        lists = ([*part.shape, part.nnz], part.indptr[:-1], np.diff(part.indptr), part.indices, part.data)
        yield "[" + ",\n".join(map(_list, lists)) + "]"
    yield from notes.lines("#")  # Last, where a reader that knows no comments has stopped.


def _misfit(model: Model, n: int, m: int, k: int) -> str:
    """Why `model` is not of the format's form, or ""."""
    pairs = np.column_stack([np.arange(n, n + m), np.arange(n + m, n + 2 * m)])
    if model.integer.any():
        return "it has integer variables"
    if n < 0 or not np.array_equal(model.complementarities, pairs):
        return "its variables must be (x, y, w), with the pairs (y[i], w[i]) in order"
    if (model.lb[:n] < 0).any():
        return "a variable may be negative"
    slacks = sp.coo_array(model.A[:, n + m :])
    if (
        k < 0
        or [slacks.row.tolist(), slacks.col.tolist()] != [list(range(k, k + m)), list(range(m))]
        or (slacks.data != 1).any()
        or (model.row_lb[k:] != model.row_ub[k:]).any()
    ):
        return "its last rows must be w - Nx - My = q, and no other row may hold w"
    if model.c[n + m :].any() or (model.lb[n + m :] > 0).any() or np.isfinite(model.ub[n + m :]).any():
        return "w has a cost or a bound"
    return ""


def _list(values: Any) -> str:
    return "[" + ",".join(map(spell, np.asarray(values).tolist())) + "]"
