"""Checks of a model's arguments that are not arrays of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..errors import ModelError
from . import arrays
from .arrays import Bools


def flags(value: Any, size: int, what: str) -> Bools:
    """A boolean for each variable."""
    array = arrays.vector(value, size, f"{what} (a boolean for each variable)")
    if ((array != 0) & (array != 1)).any():
        raise ModelError(f"{what} must be a boolean or one boolean for each variable, not positions")
    return array != 0


def sense_of(sense: str) -> str:
    """`sense`, if it is one."""
    if sense not in ("min", "max"):
        raise ModelError(f"sense must be 'min' or 'max', not {sense!r}")
    return sense


def range_of(lb: float, ub: float, what: str) -> tuple[float, float]:
    """The two limits of one row."""
    lower, upper = arrays.limits(lb, ub, 1, f"{what}: lb", f"{what}: ub")
    return float(lower[0]), float(upper[0])


def names_of(names: Sequence[str] | None, size: int, what: str) -> list[str] | None:
    """`size` names, or None."""
    if names is not None and len(names) != size:
        raise ModelError(f"{what} has {len(names)} entries, but {size} are needed")
    return None if names is None else [str(name) for name in names]


def extended(old: list[str] | None, size: int, new: list[str] | None, count: int, stem: str) -> Any:
    """Names for `size + count` items, made up where one side has none."""
    if old is None and new is None:
        return None
    head = [f"{stem}{k}" for k in range(size)] if old is None else old
    if new is None:
        taken, new = set(head), []
        for k in range(size, size + count):
            name = f"{stem}{k}"
            while name in taken:
                name += "_"
            new.append(name)
    return head + new
