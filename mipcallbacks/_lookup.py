"""Variables as users name them: positions, names, or their own modelling objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Floats, Ints
from .errors import ModelError


def positions(key: Any, size: int, names: Sequence[str] | None, what: str) -> Ints:
    """The positions of the variables in `key`, in the shape of `key`."""
    array = np.asarray(list(key) if isinstance(key, (set, frozenset)) else key)
    if array.dtype.kind == "U":
        index = {name: j for j, name in enumerate(names or (f"x{j}" for j in range(size)))}
        try:
            array = np.array([index[name] for name in array.ravel().tolist()]).reshape(array.shape)
        except KeyError as error:
            raise ModelError(f"{what}: the model has no variable named {error}") from None
    if array.size and array.dtype.kind not in "iu":
        raise ModelError(f"{what} must be integer positions or names of variables, not {key!r}")
    outside = (array < 0) | (array >= size) if array.size else np.zeros(0, bool)
    if outside.any():
        raise ModelError(f"{what}: index {array[outside][0]} is out of range for {size} variables")
    return array.astype(np.int64)


def values(x: Floats, key: Any, names: Sequence[str] | None) -> Any:
    """The entries of `x` for `key`: a float, a dict for a mapping, or else an array."""
    if isinstance(key, Mapping):
        return {label: values(x, item, names) for label, item in key.items()}
    found = x[key] if isinstance(key, slice) else x[positions(key, len(x), names, "variable")]
    return float(found) if found.ndim == 0 else found


def linear_row(constraint: Any) -> tuple[list[int], list[float], float, float] | None:
    """Indices, values and limits of a linear constraint in a user's modelling language, if it is one."""
    return None
