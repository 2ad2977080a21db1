"""From a path to a `Model`: which format a file has, and which file goes with it."""

from __future__ import annotations

import glob
import numbers
import os
import re
from pathlib import Path

import numpy as np

from ..errors import FormatError, ModelError, OptionError
from ..model import Model
from . import _aux, _cbf, _lp, _lpcc, _mps, _sdpa
from ._lp_scanner import SENSES
from ._source import MAX_BYTES, MAX_SIZE, PACKERS, Source, show

PathLike = str | os.PathLike[str]

EXTENSIONS = {
    ".lp": "lp",
    ".rlp": "lp",
    ".mps": "mps",
    ".rew": "mps",
    ".qps": "mps",
    ".cbf": "cbf",
    ".dat-s": "sdpa",
    ".sdpa": "sdpa",
    ".lpcc": "lpcc",
}
FORMATS = ("lp", "mps", "cbf", "sdpa", "lpcc")
_READERS = {"lp": _lp.read, "cbf": _cbf.read, "sdpa": _sdpa.read, "lpcc": _lpcc.read}


def read(
    path: PathLike,
    *,
    format: str | None = None,
    aux: PathLike | bool | None = None,
    max_bytes: float = MAX_BYTES,
    max_size: float = MAX_SIZE,
) -> Model:
    """Read a model from an LP, MPS, CBF, SDPA or LPCC file, plain or compressed.

    Parameters
    ----------
    format
        ``"lp"``, ``"mps"``, ``"cbf"``, ``"sdpa"`` or ``"lpcc"``. By default the extension decides, and the
        content where the extension says nothing.
    aux
        The ``.aux`` file that makes the model a bilevel program. By default, the one beside an MPS file
        if there is one (see `find_aux`); False to ignore it.
    max_bytes
        The most that a compressed file may unpack to.
    max_size
        The most variables, rows or PSD matrix entries that a header may claim.

    Raises
    ------
    FormatError
        If the file is missing, malformed, over a limit, or holds something unsupported.
    """
    for name, limit in (("max_bytes", max_bytes), ("max_size", max_size)):
        if not isinstance(limit, numbers.Real) or not limit > 0:
            raise OptionError(f"{name} must be a positive number, not {limit!r}")
    path = checked(path)
    stem, extension = split_name(path)
    kind = chosen(format) or EXTENSIONS.get(extension)
    source = Source(path, max_bytes, max_size)
    if extension == ".aux" and kind is None:
        raise source.error(f"an .aux file is half of a bilevel program; read {stem}.mps instead")
    kind = kind or _by_content(source)
    try:
        if kind == "mps":
            model, places = _mps.read(source)
        else:
            model = _READERS[kind](source)
            places = np.arange(model.num_rows)
    except ModelError as error:
        raise source.error(str(error)) from None
    companion = find_aux(path) if aux is None or aux is True else aux
    if companion:
        _aux.read(Source(checked(companion), max_bytes, max_size), model, places)
    elif aux is True:
        raise source.error(f"there is no {stem}.aux beside this file")
    return model


def find_aux(path: PathLike) -> Path | None:
    """The ``.aux`` file that `read` uses with the MPS file `path`: same folder, same stem. Else None."""
    stem, extension = split_name(path)
    if EXTENSIONS.get(extension) != "mps":
        return None
    beside = Path(path).parent.glob(f"{glob.escape(stem)}.*")
    return min(
        (file for file in beside if split_name(file) == (stem, ".aux") and file.is_file()), default=None
    )


def checked(path: PathLike) -> str:
    """`path` as text."""
    if not isinstance(path, (str, os.PathLike)):
        raise FormatError(f"expected the path of a file, not an object of type {type(path).__name__}")
    return os.fspath(path)


def chosen(format: str | None) -> str | None:
    """The format that the caller asks for, if any."""
    if format is not None and str(format).lower() not in FORMATS:
        raise OptionError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    return format and format.lower()


def split_name(path: PathLike) -> tuple[str, str]:
    """The stem and the lower-case extension of a file's name, without that of its compression."""
    name = Path(path)
    if name.suffix.lower() in PACKERS:
        name = Path(name.stem)
    return name.stem, name.suffix.lower()


def _by_content(source: Source) -> str:
    for line, text in enumerate(source.lines, 1):
        words = text.split()
        if not words or words[0].startswith(("\\", "*", "#", '"', "%", "//")):
            continue
        first = re.split(r"[:\\#]", words[0].lower())[0]
        if first in SENSES:
            return "lp"
        if first in ("name", "rows", "objsense"):
            return "mps"
        if first == "ver":
            return "cbf"
        if re.match(r"\[|[0-9]", first):
            return "lpcc" if first[0] == "[" else "sdpa"
        raise source.error(f"no LP, MPS, CBF, SDPA or LPCC file starts with {show(words[0])}", line)
    raise source.error("the file holds only comments", len(source.lines))
