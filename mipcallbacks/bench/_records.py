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

#: The first column of every row. Columns may be added under it; every earlier version stays readable.
VERSION = 1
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
    writer.writerows([["format", *_TYPES], *([VERSION, *dataclasses.astuple(record)] for record in records)])
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.part")
    try:
        draft.write_text(text.getvalue(), encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise FormatError(f"cannot write the file: {error.strerror}", os.fspath(path)) from None


def load(path: str | os.PathLike[str]) -> list[Record]:
    """The records in a CSV file that `run` wrote."""
    records = []
    for line, row in read_table(path, ("format", "instance", "run", "verdict")):
        try:
            if int(row["format"]) > VERSION:
                raise ValueError(f"format {row['format']} is unknown here; upgrade mipcallbacks")
            if row["verdict"] not in VERDICTS:
                raise ValueError(f"{row['verdict']!r} is no verdict")
            records.append(
                Record(**{name: _value(row[name], _TYPES[name]) for name in row if name in _TYPES})
            )
        except (TypeError, ValueError) as error:
            raise FormatError(f"this is not a benchmark record: {error}", os.fspath(path), line) from None
    return records


def _value(text: str, kind: str) -> Any:
    if kind == "str":
        return text
    return None if not text and "None" in kind else int(text) if kind == "int" else float(text)


def read_table(path: str | os.PathLike[str], columns: Iterable[str]) -> list[tuple[int, dict[str, str]]]:
    """The line number and fields of each row of a CSV file that has these columns, however it was saved."""
    name = os.fspath(path)
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise FormatError(f"cannot read the file: {error.strerror}", name) from None
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    first = next((line for line in text.splitlines() if line.strip() and not line.startswith("#")), "")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=first.count))
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise FormatError(str(error), name, reader.line_num) from None
    rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")] or [(1, [])]
    header = [cell.lower() for cell in rows[0][1]]
    for column in columns:
        if column not in header:
            raise FormatError(f"the header has no column {column!r}", name, rows[0][0])
    for line, row in rows[1:]:
        if len(row) != len(header):
            raise FormatError(f"the row has {len(row)} fields, the header {len(header)}", name, line)
    return [(line, dict(zip(header, row))) for line, row in rows[1:]]
