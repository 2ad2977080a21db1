"""From a path to a `Model`: which format a file has, and which file goes with it."""

from __future__ import annotations

import glob
import numbers
import os
import re
from collections.abc import Container
from pathlib import Path

import numpy as np

from ..errors import FormatError, ModelError, OptionError
from ..model import Model
from . import _aux, _cbf, _lp, _lpcc, _mps, _sdpa
from ._draft import Places
from ._lp_keywords import SENSES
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
_NAMING_READERS = {"lp": _lp.read, "mps": _mps.read}
_READERS = {"cbf": _cbf.read, "sdpa": _sdpa.read, "lpcc": _lpcc.read}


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
        The ``.aux`` file that makes the model a bilevel program. By default, the one beside the file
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
    kind = chosen(format) or EXTENSIONS.get(split_name(path)[1])
    try:
        return _read(path, kind, aux, max_bytes, max_size)
    except MemoryError:
        pass  # Leaving the clause frees what was read.
    raise FormatError("there is not enough memory to read this file", path)


def _read(
    path: str, kind: str | None, aux: PathLike | bool | None, max_bytes: float, max_size: float
) -> Model:
    stem, extension = split_name(path)
    source = Source(path, max_bytes, max_size)
    if extension == ".aux" and kind is None:
        raise source.error(f"an .aux file is half of a bilevel program; read {_partner(path)} instead")
    kind = kind or _by_content(source)
    try:
        if kind in _NAMING_READERS:
            model, places = _NAMING_READERS[kind](source)
        else:
            model = _READERS[kind](source)
            places = Places(np.arange(model.num_variables), np.arange(model.num_rows))
    except ModelError as error:
        raise source.error(str(error)) from None
    companion = find_aux(path) if aux is None or aux is True else aux
    if companion:
        model = _aux.read(Source(checked(companion), max_bytes, max_size), model, places)
    elif aux is True:
        raise source.error(f"there is no {stem}.aux beside this file")
    elif aux is None and (other := _beside(path, (".aux",))):
        source.warn(f"{other.name} is left to the MPS file beside it; to use it here, name it as aux")
    return model


def find_aux(path: PathLike) -> Path | None:
    """The ``.aux`` file that `read` uses with the model file `path`: same folder, same stem. Else None.

    Where an MPS file has that stem too, the ``.aux`` file is its own, unless it has the key ``@LP``.
    """
    found = _beside(path, (".aux",))
    kind = EXTENSIONS.get(split_name(path)[1])
    if found and kind != "mps" and _beside(path, [key for key in EXTENSIONS if EXTENSIONS[key] == "mps"]):
        return found if kind == "lp" and _aux.is_for_lp(Source(found)) else None
    return found


def _beside(path: PathLike, extensions: Container[str]) -> Path | None:
    """Another file with the folder and the stem of `path` and one of `extensions`, plain or compressed."""
    stem, own = split_name(path)
    try:
        files = [file for file in Path(path).parent.glob(f"{glob.escape(stem)}.*") if file.is_file()]
    except (OSError, ValueError):  # Reading or writing `path` will say what is wrong with it.
        return None
    named = ((file, *split_name(file)) for file in files)
    return min(
        (file for file, base, end in named if base == stem and end != own and end in extensions), default=None
    )


def _partner(path: PathLike) -> str:
    """The name of the model file for the ``.aux`` file `path`."""
    model = _beside(path, EXTENSIONS)
    return model.name if model else f"{split_name(path)[0]}.mps"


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
