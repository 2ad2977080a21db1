"""Sparse SDPA: min c'y with ``sum_i y_i A_i - A_0`` PSD, and the extensions of SCIP-SDP."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats, Ints
from ..errors import FormatError
from ..model import Model
from ..parts import PsdBlock
from . import _layout
from ._draft import row_of
from ._source import Source, Table, is_number, not_a_number, show, spell

HOLDS = ("PSD blocks", "indicators")

_COMMENT = ('"', "*", "#", "%", "\\", "//")
_REMARK = re.compile(r'[*"=#%].*')
_PUNCTUATION = str.maketrans("{}(),", "     ")
_NUMERIC = re.compile(r"[+-]?(?:[.,]?[0-9]|(?:nan|inf|infinity)$)", re.I)
_SECTION = re.compile(r"\*(?:(INTEGERS?|RANK1)\b.*|\s+(INTEGERS?|RANK1))", re.I)
_MEMBER = re.compile(r"\*\s*([+-]?[0-9][^\s*]*)")


def read(source: Source) -> Model:
    """The model in an SDPA file."""
    source.plain_signs()
    lines = enumerate(source.lines, 1)
    words, line = _header(source, lines, 1, "the number of variables")
    n = source.integer(words[0], line, "the number of variables")
    source.claim(n, "variables", line)
    words, line = _header(source, lines, 1, "the number of blocks")
    count = source.integer(words[0], line, "the number of blocks")
    source.claim(count, "blocks", line)
    words, line = _header(source, lines, count, "the block sizes")
    orders = [source.integer(word, line, "the block size", -math.inf) for word in words]
    if 0 in orders:
        raise source.error("a block has size 0", line)
    source.claim(sum(k * (k + 1) // 2 if k > 0 else -k for k in orders), "matrix entries", line)
    sizes, top = np.array(orders, dtype=np.int64), line
    words, line = _header(source, lines, n, "the objective")
    c = source.numbers(words, lambda _: line)
    table, where, marked = _body(source, lines, n, orders)

    at = where.__getitem__
    block = source.indices(table[:, 1], 1, count, "block", at) - 1
    diagonal = sizes[block] < 0
    variable = source.indices(table[:, 0], np.where(diagonal, -n, 0), n, "variable", at)
    i, j = (source.indices(table[:, k], 1, abs(sizes[block]), "row or column", at) - 1 for k in (2, 3))
    if (wrong := diagonal & (i != j)).any():
        raise source.error("an entry of a linear block must lie on its diagonal", where[wrong.argmax()])
    _check_complete(source, n, sizes, variable, block, i)
    used = _layout.distinct(source, where, [variable, block, i, j], table[:, 4], symmetric=True)
    variable, block, i, j, values = (part[used] for part in (variable, block, i, j, table[:, 4]))

    starts = np.cumsum([0, *np.maximum(-sizes, 0)])
    row, diagonal, m = starts[block] + i, sizes[block] < 0, int(starts[-1])
    notes = _layout.Notes.read(source)
    if not notes.length:  # Our own files hold a model that was in memory.
        source.claim_dense(m, "linear rows", top)
    terms, sides, switches = diagonal & (variable > 0), diagonal & (variable == 0), variable < 0
    A = sp.csr_array((values[terms], (row[terms], variable[terms] - 1)), shape=(m, n))
    A.eliminate_zeros()
    b = np.bincount(row[sides], values[sides], m)
    plain = np.setdiff1d(np.arange(m), row[switches])
    model = Model(c, A[plain], b[plain], lb=-math.inf)
    model.integer[marked["INTEGER"]] = True
    _layout.restore(model, notes.rows)
    for r, k in sorted(zip(row[switches].tolist(), (-variable[switches] - 1).tolist())):
        model.integer[k], model.lb[k], model.ub[k] = True, max(model.lb[k], 0), min(model.ub[k], 1)
        model.add_indicator(k, row_of(A, r), lb=b[r])
    values = np.where(variable == 0, -values, values)
    rank_one = set(marked["RANK1"])
    for k, own in enumerate(_layout.groups(block, count)):
        if orders[k] > 0:
            entries = variable[own] - 1, i[own], j[own], values[own]
            model.psd_blocks.append(PsdBlock.of(orders[k], *entries, k in rank_one))
    notes.label(model)
    return model


def _header(source: Source, lines: Iterator[tuple[int, str]], count: int, what: str) -> tuple[list[str], int]:
    """`count` numbers from whole lines, on which braces and commas are spaces and a remark may follow."""
    found: list[str] = []
    line = 0
    while len(found) < count:
        line, text = next(lines, (0, ""))
        if not line:
            raise source.truncated(what)
        if text.lstrip().startswith(_COMMENT):
            continue
        for word in _REMARK.sub("", text).translate(_PUNCTUATION).split():
            if _NUMERIC.match(word):
                found.append(word)
            elif len(found) < count:
                raise source.error(f"{what}: {not_a_number(word)}", line)
            else:
                break
        if len(found) > count:
            hint = "; is there a decimal comma?" if re.search(r"\d,\d", text) else ""
            raise source.error(f"{what}: found {len(found)} numbers where {count} should stand{hint}", line)
    return found, line


def _body(
    source: Source, lines: Iterator[tuple[int, str]], n: int, orders: list[int]
) -> tuple[Floats, list[int], dict[str, list[int]]]:
    """The entries as a table of five columns, their lines, and the members of the starred sections."""
    table = Table(source, 5)
    marked: dict[str, list[int]] = {"INTEGER": [], "RANK1": []}
    section = None
    for line, text in lines:
        fields = text.split()
        if not fields:
            continue
        if not fields[0].startswith(_COMMENT):
            plain = len(fields) == 5 and fields[4][-1].isdigit() and "," not in fields[0]
            table.append(fields if plain else _entry(source, text, line), line)
            continue
        text = text.strip()
        if heading := _SECTION.fullmatch(text):
            section = (heading[1] or heading[2]).upper().rstrip("S")
        elif (member := _MEMBER.match(text)) and section:
            what, most = ("variable", n) if section == "INTEGER" else ("block", len(orders))
            k = source.integer(member[1], line, what, 1, most) - 1
            if section == "RANK1" and orders[k] < 0:
                raise source.error("a linear block cannot have rank one", line)
            if re.match(r"[\s*]+[0-9]+[\s*0-9]*$", text[member.end() :]):
                raise source.error(f"give one {what} on each line of *{section}", line)
            marked[section].append(k)
        elif re.fullmatch(r"\*[0-9]+", text) and table.lines:
            raise source.error("only the sections *INTEGER and *RANK1 are supported", line)
        elif line == len(source.lines) and _cut_short(text.upper(), section):
            raise source.truncated(f"the line {show(text)} is complete")
        elif re.fullmatch(r"\*[A-Z][A-Z0-9_]+", text):
            section = None
    return table.array(), table.lines, marked


def _cut_short(text: str, section: str | None) -> bool:
    return bool(section) if text == "*" else "*INTEGER".startswith(text) or "*RANK1".startswith(text)


def _entry(source: Source, text: str, line: int) -> list[str]:
    """The five numbers of an entry that has commas between them or a remark after them."""
    fields = _REMARK.sub("", text).split()
    if "{" in text[:8]:
        raise source.error("the dense SDPA format is not supported, only the sparse one", line)
    if fields and "," in fields[0]:
        fields = " ".join(fields).replace(",", " ").split()
    if len(fields) < 5 or (len(fields) > 5 and _NUMERIC.match(fields[5])):
        causes = (not_a_number(word) for word in fields[:5] if not is_number(word))
        raise source.error(
            next(causes, "an entry has five numbers: variable, block, row, column, value"), line
        )
    return fields[:5]


def _check_complete(source: Source, n: int, sizes: Ints, variable: Ints, block: Ints, row: Ints) -> None:
    """The format has no end mark, but entries come by variable or by block, so a cut loses the last."""
    if n and len(sizes) and n not in np.abs(variable):
        raise source.truncated(f"any entry of the last variable, {n}")
    last = row[block == len(sizes) - 1]
    if len(sizes) and (not len(last) or (sizes[-1] < 0 and last.max() < -sizes[-1] - 1)):
        raise source.truncated(f"any entry of the last {'row of the last ' * int(sizes[-1] < 0)}block")


def write(model: Model) -> list[str]:
    """The lines of an SDPA file; rows, bounds and indicators form its last block."""
    n, rules = model.num_variables, model.indicators
    if any(rule.value == 0 for rule in rules):
        raise FormatError("an SDPA file cannot hold an indicator that is active at 0")
    G, h, _, notes = _layout.flatten(model, model.lb, model.ub)
    lower, upper = (np.array([getattr(rule, side) for rule in rules]) for side in ("lb", "ub"))
    S, s, _, _ = _layout.one_sided(_layout.stacked([rule.linear for rule in rules], n), lower, upper)
    switches = [rule.binary for rule in rules for side in (rule.lb, rule.ub) if math.isfinite(side)]
    G, h = sp.vstack([G, S], format="coo"), np.append(h, s)
    sizes = [block.size for block in model.psd_blocks] + [-len(h)] * bool(len(h))
    notes.sense, notes.offset = model.sense, model.offset
    cost = -model.c if model.sense == "max" else model.c
    data = [str(n), str(len(sizes)), " ".join(map(str, sizes)), " ".join(map(spell, cost.tolist()))]
    entries: list[tuple[int, int, int, int, float]] = []
    for k, block in enumerate(model.psd_blocks, 1):
        values = np.where(block.variables < 0, -block.values, block.values)
        parts = (part.tolist() for part in (block.variables + 1, block.columns + 1, block.rows + 1, values))
        entries += [(v, k, i, j, value) for v, i, j, value in zip(*parts)] or [(0, k, 1, 1, 0.0)]
    k, m = len(sizes), len(h)
    entries += [
        (j + 1, k, r + 1, r + 1, a) for r, j, a in zip(G.row.tolist(), G.col.tolist(), G.data.tolist())
    ]
    entries += [(0, k, r, r, side) for r, side in enumerate(h.tolist(), 1) if side or r == m]
    entries += [(-j - 1, k, r, r, 1.0) for r, j in enumerate(switches, m - len(switches) + 1)]
    if sizes:
        entries += [(j, 1, 1, 1, 0.0) for j in set(range(1, n + 1)) - {entry[0] for entry in entries}]
    data += [f"{v} {k} {i} {j} {spell(value)}" for v, k, i, j, value in sorted(entries)]
    rank_one = [k for k, block in enumerate(model.psd_blocks) if block.rank_one]
    for heading, members in (("*INTEGER", np.flatnonzero(model.integer).tolist()), ("*RANK1", rank_one)):
        if members:
            data += [heading, *(f"*{k + 1}" for k in members)]
    return notes.above(data, "*")
