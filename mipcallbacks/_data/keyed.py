"""Rows as users name them, and vectors that answer to the user's own rows or variables."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from . import lookup
from .arrays import Floats, Ints
from .lookup import Names

_latest_index: dict[str, int] = {}


def row_positions(key: Any, size: int, names: Names, what: str) -> Ints:
    """The positions of the rows in `key`, in its shape: positions, names, or the user's constraints."""
    plain = isinstance(key, np.ndarray) and key.dtype.kind in "iu"
    array = np.asarray(key if plain else _resolved(key, size, names, what), dtype=np.int64)
    if array.size and (array.min() < 0 or array.max() >= size):
        raise ModelError(
            f"{what}: index {array[(array < 0) | (array >= size)][0]} is out of range for {size} rows"
        )
    return array


def _resolved(key: Any, size: int, names: Names, what: str) -> Any:
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return key
    if isinstance(key, str):
        return _named(key, size, names, what)
    package, kind = type(key).__module__.partition(".")[0], type(key).__name__
    if (package, kind) == ("gurobipy", "Constr"):
        return _indexed(key.index, key.index >= 0 and key.ConstrName, size, names, what)
    if package == "docplex" and kind in ("LinearConstraint", "RangeConstraint"):
        return _indexed(key.index, key.name, size, names, what)
    if kind == "MConstr" or isinstance(key, np.ndarray):
        return _resolved(key.tolist(), size, names, what)
    if hasattr(key, "is_indexed") and key.is_indexed():
        key = list(key.values())
    elif "cons" in kind.lower() and hasattr(key, "name"):
        if not key.name:
            raise ModelError(f"{what}: the constraint {key!r:.40} has no name; name it, or give its position")
        return _named(key.name, size, names, what)
    if isinstance(key, bytes) or not isinstance(key, Iterable):
        raise ModelError(f"{what} must be positions, names or constraints of the model, not {key!r:.60}")
    parts = [
        _resolved(item, size, names, what) for item in (key.values() if isinstance(key, Mapping) else key)
    ]
    if not all(type(part) is int for part in parts) and len(set(map(np.shape, parts))) > 1:
        raise ModelError(f"{what}: the lists of rows have different lengths")
    return parts


def _indexed(index: int, name: Any, size: int, names: Names, what: str) -> int:
    if not 0 <= index < size or (name and names and names[index] != name):
        raise ModelError(
            f"{what}: a constraint was removed, added after the conversion, or is another model's"
        )
    return index


def _named(name: str, size: int, names: Names, what: str) -> int:
    global _latest_index
    names = [f"r{r}" for r in range(size)] if names is None else names
    r = _latest_index.get(name, -1)
    if 0 <= r < len(names) and names[r] == name:
        return r
    index: dict[str, int] = {}
    for r, label in enumerate(names):
        index[label] = -1 if label in index else r
    _latest_index = index
    if index.get(name, -1) < 0:
        raise ModelError(
            f"{what}: the model has {'several rows' if name in index else 'no row'} named {name!r}"
        )
    return index[name]


def _is_plain(key: Any) -> bool:
    """Whether NumPy knows what to do with an index."""
    if isinstance(key, (list, tuple, range)):
        return all(map(_is_plain, key))
    if isinstance(key, np.ndarray):
        return key.dtype.kind in "iub"
    return key is None or key is ... or isinstance(key, (int, slice, np.integer, np.bool_))


class Keyed(np.ndarray):  # type: ignore[type-arg]
    """A vector that can also be indexed by name, or by the user's own rows or variables.

    Whatever is computed from it is a plain array.
    """

    _keys: tuple[bool, Names] | None = None

    def __getitem__(self, key: Any) -> Any:
        plain = np.asarray(self)
        if self._keys is None or _is_plain(key):
            return plain[key]
        by_row, names = self._keys
        if lookup.is_mapping(key):
            return {label: self[item] for label, item in key.items()}
        found = plain[(row_positions if by_row else lookup.positions)(key, len(plain), names, "the key")]
        return found if found.ndim else float(found)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array) if array.ndim else array[()]

    def __iter__(self) -> Any:
        return iter(np.asarray(self))

    def __reduce__(self) -> Any:
        plain = np.asarray(self)
        return plain.__reduce__() if self._keys is None else (keyed, (plain, *self._keys))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def keyed(values: Floats, by_row: bool, names: Names) -> Keyed:
    """`values`, one for each row or else for each variable."""
    vector = values.view(Keyed)
    vector._keys = by_row, names
    return vector
