"""`write`: any model that `solve` takes, to a file."""

from __future__ import annotations

from typing import Any

from ..formats._reading import PathLike
from ..formats._writing import write_model
from ..frontends import as_model


def write(model: Any, path: PathLike, *, format: str | None = None) -> None:
    """Write a model so that `read` gives it back. A follower goes to an ``.aux`` file beside the MPS file.

    Parameters
    ----------
    model
        Anything that `mipcallbacks.frontends.as_model` takes.
    path
        Its extension gives the format: ``.lp``, ``.mps``, ``.cbf``, ``.dat-s`` or ``.lpcc`` (also ``.dat``
        and ``.txt``), followed by ``.gz`` for a compressed file.
    format
        Overrides the extension; as in `read`.

    Raises
    ------
    FormatError
        If the format cannot hold all of the model, or the file cannot be written.
    """
    write_model(as_model(model), path, format)
