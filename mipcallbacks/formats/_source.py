"""The one place where a file becomes lines of text, and words become numbers."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._data.arrays import Floats
from .._process.terminal import printable
from ..errors import FormatError

#: As much as a slow machine unpacks in well under a second.
MAX_BYTES = 2**27
MAX_SIZE = 10**7

#: No coefficient is this large, so sums and products of two stay finite.
TOO_LARGE = 1e100
#: The typographic minus: a sign in a number, and a letter like any other in a name.
MINUS = "\u2212"

PACKERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d[1\x17]", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**18
#: One part in this many of `max_size` may be variables or rows that no entry mentions.
_IDLE_SHARE = 10
#: Words become numbers in batches, while they are still in the processor's cache.
_WORDS_AT_ONCE = 5000
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_COMMA = re.compile(r"[+-]?[\d.]*,\d")


class Source:
    """A file's lines, with the means to check what they say and to blame one of them."""

    def __init__(
        self, path: str | os.PathLike[str], max_bytes: float = MAX_BYTES, max_size: float = MAX_SIZE
    ) -> None:
        self.path, self.max_size = os.fspath(path), max_size
        try:
            data = Path(self.path).read_bytes()
        except (OSError, ValueError) as error:
            raise self.error(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
        text = self._decoded(self._unpacked(data, max_bytes))
        if not text.isascii():
            text = text.replace("\ufeff", "").replace("\u200b", "")
        self.has_minus = MINUS in text
        text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a \t\n")
        if "\0" in text:
            raise self.error("this is not a text file", text.count("\n", 0, text.index("\0")) + 1)
        if not text.strip():
            raise self.error("the file is empty", 1)
        self.lines = text.split("\n")

    def error(self, cause: str, line: int | None = None) -> FormatError:
        """The error to raise for a line, counted from 1."""
        return FormatError(printable(cause), self.path, None if line is None else int(line))

    def warn(self, cause: str, line: int | None = None) -> None:
        """Warn in the form of `error`."""
        warnings.warn(printable(str(self.error(cause, line))), stacklevel=2)

    def plain_signs(self) -> None:
        """Make every minus a hyphen, for a format that has no names."""
        if self.has_minus:
            self.lines = [text.replace(MINUS, "-") for text in self.lines]

    def truncated(self, missing: str) -> FormatError:
        """The error to raise when the lines run out."""
        return self.error(f"the file ends before {missing}; is it truncated?", len(self.lines))

    def number(self, word: str, line: int, *, infinite: bool = False) -> float:
        """`word` as a number, with Fortran's D exponent allowed."""
        try:
            if -TOO_LARGE < (value := float(word)) < TOO_LARGE and "_" not in word:
                return value
        except ValueError:
            pass
        if not is_number(word):
            raise self.error(not_a_number(word), line)
        value = float(word.replace(MINUS, "-").lower().replace("d", "e"))
        if not infinite and abs(value) >= TOO_LARGE:
            raise self.error(f"{show(word)} is infinite or too large for a coefficient", line)
        return value

    def numbers(self, words: Sequence[str], line_of: Callable[[int], int], infinite: bool = False) -> Floats:
        """Many numbers at once; `line_of` gives the line of the word at a position."""
        try:
            values = np.fromiter(map(float, words), float, len(words))
            if (np.abs(values) < TOO_LARGE).all() and "_" not in "".join(words):
                return values
        except ValueError:
            pass
        values = np.empty(len(words))
        for k, word in enumerate(words):
            try:
                values[k] = self.number(word, 0, infinite=infinite)
            except FormatError as error:
                raise self.error(error.cause, line_of(k)) from None
        return values

    def integer(self, word: str, line: int, what: str, low: float = 0, high: float = math.inf) -> int:
        """`word` as a whole number from `low` to `high`."""
        value = self.number(word, line)
        if value != int(value) or not low <= value <= high:
            raise self.error(_not_within(what, value, low, high), line)
        return int(value)

    def indices(self, values: Floats, low: Any, high: Any, what: str, line_of: Callable[[int], int]) -> Any:
        """`values` as whole numbers from `low` to `high`, which may be arrays."""
        bad = (values != np.floor(values)) | (values < low) | (values > high)
        if bad.any():
            k = int(bad.argmax())
            least, most = (np.broadcast_to(limit, bad.shape)[k] for limit in (low, high))
            raise self.error(_not_within(what, values[k], least, most), line_of(k))
        return values.astype(np.int64)

    def claim(self, size: int, what: str, line: int) -> None:
        """Refuse a size that a header states, before anything of that size is made."""
        if size > self.max_size:
            raise self.error(
                f"the header claims {size:,} {what}, over the limit of {self.max_size:,.0f}; "
                "raise max_size if that is right",
                line,
            )

    def claim_dense(self, size: int, what: str, line: int) -> None:
        """Refuse far more of what takes memory than the file has data for."""
        if size > self.max_size / _IDLE_SHARE + sum(map(len, self.lines)):
            raise self.error(
                f"the header claims {size:,} {what}, but the file has data for hardly any of them; "
                f"raise max_size to {_IDLE_SHARE * size:,} if that is right",
                line,
            )

    def _unpacked(self, data: bytes, limit: float) -> bytes:
        opener = next((opener for magic, opener in PACKERS.values() if re.match(magic, data)), None)
        if opener is None:
            return data
        try:
            with opener(io.BytesIO(data)) as stream:
                size = 0
                while chunk := stream.read(_CHUNK):  # Count first: a bomb must not be held in memory.
                    size += len(chunk)
                    if size > limit:
                        raise self.error(
                            f"the file unpacks to more than the limit of {limit:,.0f} bytes; "
                            "raise max_bytes if that is right"
                        )
                stream.seek(0)
                return stream.read()
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(f"the compressed file is truncated or damaged: {error}") from None

    def _decoded(self, data: bytes) -> str:
        wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        if wide is None and len(data) > 3 and data[:4].count(0) == 2:
            wide = "utf-16-le" if data[0] else "utf-16-be"
        try:
            return data.decode(wide or "utf-8")
        except UnicodeDecodeError as error:
            if wide:
                line = data[: error.start].decode(wide, "replace").count("\n") + 1
                raise self.error(f"the {wide.upper()} text is truncated or damaged", line) from None
        declared = re.search(rb"ENCODING=([\w-]+)", data[:200])
        pages = ["utf-8", *([declared[1].decode()] if declared else []), "cp1252"]
        return "\n".join(_legacy(line, pages) for line in data.splitlines())


class Table:
    """Numbers in rows of one width, gathered line by line."""

    def __init__(self, source: Source, width: int) -> None:
        self._source, self._width = source, width
        self._words: list[str] = []
        self._parts: list[Floats] = []
        #: The line of each row.
        self.lines: list[int] = []

    def append(self, words: list[str], line: int) -> None:
        """Add the row that stands on `line`."""
        self._words += words
        self.lines.append(line)
        if len(self._words) > _WORDS_AT_ONCE:
            self._convert()

    def array(self) -> Floats:
        """All rows so far."""
        self._convert()
        return np.concatenate(self._parts).reshape(-1, self._width)

    def _convert(self) -> None:
        first = len(self.lines) - len(self._words) // self._width
        self._parts.append(self._source.numbers(self._words, lambda k: self.lines[first + k // self._width]))
        self._words.clear()


def _legacy(line: bytes, pages: list[str]) -> str:
    """One line in the first encoding that fits, since an editor may have changed only some lines."""
    for page in pages:
        try:
            return line.decode(page)
        except (ValueError, LookupError):
            continue
    return line.decode("latin-1")


def _not_within(what: str, value: float, low: float, high: float) -> str:
    if value != math.floor(value):
        return f"{what} must be a whole number, not {value:g}"
    span = f"{low:.0f} or more" if high == math.inf else f"{low:.0f} to {high:.0f}" if low <= high else "none"
    return f"{what} {value:.15g} is out of range (allowed: {span})"


def is_number(word: str) -> bool:
    """Whether `Source.number` would take `word`."""
    return _NUMBER.fullmatch(word.replace(MINUS, "-")) is not None


def not_a_number(word: str) -> str:
    """Why `word` cannot stand where a number should."""
    if _COMMA.match(word.replace(MINUS, "-")):
        return f"{show(word)} has a decimal comma; write numbers with a point and without separators"
    if word.lower().lstrip("+-") == "nan":
        return "NaN is not allowed"
    return f"expected a number, found {show(word)}"


def show(text: str) -> str:
    """`text` quoted for a message of one line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def spell(value: float) -> str:
    """The shortest text that reads back as `value`; infinity as solvers write it."""
    if math.isinf(value):
        return "1e+30" if value > 0 else "-1e+30"
    return repr(float(value) + 0.0).removesuffix(".0")
