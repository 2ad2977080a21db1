"""From a `Model` to a file."""

from __future__ import annotations

import contextlib
import gzip
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import FormatError
from ..model import Model
from . import _algebraic, _aux, _cbf, _lpcc, _sdpa
from ._reading import EXTENSIONS, PathLike, checked, chosen, find_aux, split_name
from ._source import PACKERS

#: Each format's writer, its extension, and what it holds beyond a MILP.
_WRITERS: dict[str, tuple[Callable[[Model], Iterable[str]], str, tuple[str, ...]]] = {
    "lp": (_algebraic.write_lp, ".lp", _algebraic.HOLDS),
    "mps": (_algebraic.write_mps, ".mps", (*_algebraic.HOLDS, "follower")),
    "cbf": (_cbf.write, ".cbf", _cbf.HOLDS),
    "sdpa": (_sdpa.write, ".dat-s", _sdpa.HOLDS),
    "lpcc": (_lpcc.write, ".lpcc", _lpcc.HOLDS),
}


def write_model(model: Model, path: PathLike, format: str | None) -> None:
    """See `mipcallbacks.write`."""
    path = checked(path)
    stem, extension = split_name(path)
    kind = chosen(format) or (EXTENSIONS | {".dat": "lpcc", ".txt": "lpcc"}).get(extension)
    if kind is None:
        known = ", ".join(ending for _, ending, _ in _WRITERS.values())
        raise FormatError(f"the extension must be one of {known}, or the format must be given", path)
    writer, _, holds = _WRITERS[kind]
    features = model._features()
    if lost := [feature for feature in features if feature not in holds]:
        others = [ending for _, ending, able in _WRITERS.values() if set(features) <= set(able)]
        advice = f"write it as {others[0]}" if others else "no format holds all of it, but it can be pickled"
        raise FormatError(
            f"the {kind.upper()} format cannot hold the model's {', '.join(lost)}; {advice}", path
        )
    if model.follower and model.follower.quadratic:
        raise FormatError("an .aux file cannot hold a follower's quadratic objective", path)
    beside = find_aux(path)
    if beside and not model.follower:
        raise FormatError(
            f"{beside.name} would make this model bilevel when it is read; remove it first", path
        )
    try:
        lines = list(writer(model))
    except FormatError as error:
        raise FormatError(error.cause, path) from None
    save(lines, path)
    if model.follower:
        save(_aux.write(model.follower), os.fspath(beside or Path(path).with_name(f"{stem}.aux")))


def save(lines: Iterable[str], path: str) -> None:
    """Write lines as UTF-8, compressed as the extension says. A failure leaves no partial model."""
    data = "".join(f"{line}\n" for line in lines).encode("utf-8", "backslashreplace")
    packer, opener, opened = Path(path).suffix.lower(), open, False
    if packer == ".gz":
        data = gzip.compress(data, 6, mtime=0)  # No time stamp: the same model gives the same bytes.
    elif packer in PACKERS:
        opener = PACKERS[packer][1]
    try:
        with opener(path, "wb") as stream:
            opened = True
            stream.write(data)
    except (OSError, ValueError) as error:
        if opened and os.path.isfile(path):
            with contextlib.suppress(OSError):
                os.truncate(path, 0)
        raise FormatError(
            f"cannot write the file: {getattr(error, 'strerror', None) or error}", path
        ) from None
