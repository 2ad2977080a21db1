"""Models written in other modelling languages."""

from __future__ import annotations

import os
from typing import Any

from ..errors import ModelError
from ..model import Model

__all__ = ["as_model"]


def as_model(source: Any) -> Model:
    """`source` as a `Model`."""
    if isinstance(source, Model):
        return source
    if isinstance(source, (str, os.PathLike)):
        from ..formats import read

        return read(source)
    raise ModelError(f"expected a Model or a path, not an object of type {type(source).__name__}")
