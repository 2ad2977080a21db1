"""Checks of a user's numbers, which name the argument at fault."""

from __future__ import annotations

import numbers

import numpy as np

from .._data.arrays import floats, limits, matrix, scalar, vector, widen
from .._process.warning import warn
from ..errors import ModelError, OptionError

__all__ = ["floats", "limits", "matrix", "require_integers", "scalar", "seeded", "vector", "warn", "widen"]


class _SizeError(OptionError, ModelError):
    """A size is an option to a generator, and data to a model's builder."""


def require_integers(least: int, **arguments: object) -> None:
    """Refuse, by name, an argument that is not an integer of at least `least`."""
    for name, value in arguments.items():
        if not isinstance(value, numbers.Integral) or int(value) < least:
            raise _SizeError(f"{name} must be an integer of at least {least}, not {value!r}")


def seeded(seed: int, **sizes: int) -> np.random.Generator:
    """The random numbers for an instance whose `sizes` must be positive."""
    require_integers(1, **sizes)
    require_integers(0, seed=seed)
    return np.random.default_rng(seed)
