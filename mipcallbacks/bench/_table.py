"""CSV files as people and spreadsheets save them, and cells that a spreadsheet takes for text."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from .._process.terminal import printable
from ..errors import FormatError

Row = tuple[int, dict[str, str]]

#: The header may follow this many lines of titles and comments.
_TOP = 1000
_SPACES = "[ '\u00a0\u2009\u202f\u2019]"
_FORMS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]|{_SPACES})\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:e[+-]?\d+)?|[+-]?(?:inf|nan)",
        re.I | re.A,
    )
    for point, group in (".,", ",.")
}
#: A formula, or what would turn into a number or a date, or lose its spaces.
_NO_TEXT = re.compile(r"[-=+@'\uff1d\uff0b\uff0d\uff20 ].*|\d[-+\d.,/:eE]*|.* ")
#: A last space, and a semicolon after which a spreadsheet that splits there would find a formula.
_HIDDEN = re.compile(r' $|;(?=[ "]*[-=+@])')


def read_table(path: str | os.PathLike[str], columns: Collection[str]) -> tuple[list[Row], list[Row]]:
    """The rows under the header that has these columns, with their line numbers.

    The second list has the rows that start with ``#`` and have as many fields as the header.
    """
    name = os.fspath(path)
    lines = io.StringIO(_text(name), newline="").readlines()
    top, delimiter = _find_header(lines, columns, name)
    reader = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    remarks: list[Row] = []
    try:
        header = [cell.strip().lower() for cell in next(reader)]
        if twice := [column for column in columns if header.count(column) > 1]:
            raise FormatError(f"the header has the column {twice[0]!r} twice", name, top + 1)
        for fields in reader:
            line, cells = top + reader.line_num, [cell.strip() for cell in fields]
            if not any(cells):
                continue
            remark = cells[0].startswith("#") and header[0] != "#"
            if len(cells) >= len(header) and not any(cells[len(header) :]):
                (remarks if remark else rows).append((line, dict(zip(header, cells))))
            elif not remark or os.path.isfile(Path(name).parent / cells[0]):
                raise FormatError(f"the row has {len(cells)} fields, the header {len(header)}", name, line)
    except csv.Error as error:
        raise FormatError(str(error), name, top + reader.line_num) from None
    return rows, remarks


def _text(path: str) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise FormatError(f"cannot read the file: {error.strerror}", path) from None
    for encoding in ("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def _find_header(lines: list[str], columns: Collection[str], path: str) -> tuple[int, str]:
    """The index of the first line with all the columns, and its delimiter."""
    declared = re.match(r'"?sep=([^\r\n"])', "".join(lines[:1]), re.I)
    best, lacking = 0, list(columns)
    for k, text in enumerate(lines[:_TOP]):
        for delimiter in (declared[1] if declared else "") + ",;\t|":
            cells = [cell.strip().strip('"').strip().lower() for cell in text.split(delimiter)]
            missing = [column for column in columns if column not in cells]
            if not missing:
                return k, delimiter
            if len(missing) < len(lacking):
                best, lacking = k, missing
    raise FormatError(f"the header has no column {lacking[0]!r}", path, best + 1)


class Numbers:
    """Reads the numbers of one table. The cells that have only one reading show its decimal mark."""

    def __init__(self, cells: Iterable[str]) -> None:
        self.marks = {mark for found in map(_readings, cells) if len(found) == 1 for mark in found}

    def __call__(self, cell: str) -> float:
        """The value of a cell, where ``(5)`` is -5. Raises ValueError with the cause."""
        found = _readings(cell)
        if not found:
            raise ValueError(f"{cell!r} is not a number")
        if len(found) == 1 or found["."] == found[","] or not re.search("[.,]", cell):
            return next(iter(found.values()))
        if "." in cell and "," not in self.marks:
            return found["."]
        if "," in cell and self.marks == {","}:
            return found[","]
        low, high = sorted(found.values(), key=abs)
        raise ValueError(f"{cell!r} may be {low:g} or {high:g}; write it with 2 or 4 decimals, or with none")


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that fits it."""
    text = re.sub(r"^\(\s*([\d.,].*?)\s*\)$", r"-\1", cell).replace("\u2212", "-")
    return {
        point: float(re.sub(rf"[{group}]|{_SPACES}", "", text).replace(point, "."))
        for point, group in (".,", ",.")
        if _FORMS[point].fullmatch(text)
    }


def escaped(text: str) -> str:
    """`text`, after an apostrophe and with backslash escapes if a spreadsheet or terminal would alter it."""
    if text.isprintable() and not _NO_TEXT.fullmatch(text) and not _HIDDEN.search(text):
        return text
    return "'" + _HIDDEN.sub(lambda found: f"\\x{ord(found[0]):02x}", printable(text.replace("\\", "\\\\")))


def unescaped(cell: str) -> str:
    """The text that `escaped` made `cell` from."""
    if not cell.startswith("'"):
        return cell
    return cell[1:].encode("latin-1", "backslashreplace").decode("unicode_escape")
