"""The argument checks that every class's generators share."""

from __future__ import annotations

import numbers

import numpy as np

from .errors import OptionError


def require_integers(least: int, **arguments: object) -> None:
    """Refuse, by name, an argument that is not an integer of at least `least`."""
    for name, value in arguments.items():
        if not isinstance(value, numbers.Integral) or int(value) < least:
            raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")


def seeded(seed: int, **sizes: int) -> np.random.Generator:
    """The random numbers for an instance whose `sizes` must be positive."""
    require_integers(1, **sizes)
    require_integers(0, seed=seed)
    return np.random.default_rng(seed)
