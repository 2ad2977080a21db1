"""The outcome of one timed solve, and the CSV file that keeps them."""

from __future__ import annotations

import csv
import dataclasses
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import FormatError
from ._table import Numbers, escaped, read_table, unescaped

#: The first column of every row. Columns may be added under it; every earlier version stays readable.
#: Version 2 escapes text. A row that needs no escape is written as version 1, for older readers.
VERSION = 2
VERDICTS = ("solved", "unsolved", "wrong", "refused", "crashed")


@dataclass(frozen=True, kw_only=True)
class Record:
    """One instance under one ``backend/method``.

    Attributes
    ----------
    run
        As asked; `backend` and `method` are what ran.
    verdict
        ``"solved"``; ``"unsolved"`` at a limit or on a numerical error; ``"wrong"``; ``"refused"`` by a
        licence or as unsupported; or ``"crashed"``.
    status
        The result's, or ``"killed"`` at the hard limit, or empty.
    expected
        The published optimum, or else the best verified objective of any run on the instance.
    """

    instance: str
    run: str
    verdict: str
    status: str = ""
    objective: float | None = None
    bound: float | None = None
    expected: float | None = None
    time: float = 0.0
    nodes: int = 0
    violation: float | None = None
    tolerance: float | None = None
    sense: str = "min"
    backend: str = ""
    method: str = ""
    time_limit: float
    gap: float
    threads: int
    seed: int
    message: str = ""

    @property
    def seconds(self) -> float:
        """The time that counts in a mean: the limit, unless solved."""
        return self.time if self.verdict == "solved" else self.time_limit


_TYPES = {field.name: str(field.type) for field in dataclasses.fields(Record)}


def save(records: Iterable[Record], path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that an interruption cannot leave half of it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([["format", *_TYPES], *map(_cells, records)])
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.part")
    try:
        draft.write_text(text.getvalue(), encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise FormatError(f"cannot write the file: {error.strerror}", os.fspath(path)) from None


def _cells(record: Record) -> list[Any]:
    plain = dataclasses.astuple(record)
    cells = [escaped(value) if isinstance(value, str) else value for value in plain]
    return [VERSION if any(cell is not value for cell, value in zip(cells, plain)) else 1, *cells]


def load(path: str | os.PathLike[str]) -> list[Record]:
    """The records in a CSV file that `run` wrote."""
    records = []
    rows, _ = read_table(path, ("format", "instance", "run", "verdict"))
    number = Numbers(row[name] for _, row in rows for name in row if _TYPES.get(name, "str") != "str")
    for line, row in rows:
        try:
            if (version := _value(row["format"], "int", number)) > VERSION:
                raise ValueError(f"format {row['format']} is unknown here; upgrade mipcallbacks")
            if row["verdict"] not in VERDICTS:
                raise ValueError(f"{row['verdict']!r} is no verdict")
            if version > 1:
                row = {name: unescaped(cell) for name, cell in row.items()}
            fields = {name: _value(row[name], _TYPES[name], number) for name in row if name in _TYPES}
            records.append(Record(**fields))
        except (TypeError, ValueError) as error:
            raise FormatError(f"this is not a benchmark record: {error}", os.fspath(path), line) from None
    return records


def _value(text: str, kind: str, number: Numbers) -> Any:
    if kind == "str":
        return text
    if kind == "int":
        return int(text.removesuffix(".0"))
    return None if not text and "None" in kind else number(text)
