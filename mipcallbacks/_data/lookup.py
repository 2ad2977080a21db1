"""Variables as users name them: positions, names, or their own modelling objects.

`languages` reads those objects. A variable of gurobipy or docplex keeps its position when its model is
converted, and one of another language keeps its name.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from . import languages
from .arrays import HUGE, Floats, Ints, floats
from .languages import kind as _kind
from .rows import Rows

Names = Sequence[str] | None

_latest_index: dict[str, int] = {}
#: Positions by name for the last few models, since values are often read one by one.
_recent: list[tuple[Sequence[str], dict[str, int]]] = []


def _opened(key: Any) -> Any:
    """A language's own container, such as an indexed variable of Pyomo, as a dict or a list."""
    return languages.of(key).opened(key) if _kind(key) == "container" else key


def is_mapping(key: Any) -> bool:
    """Before PuLP 4 an expression is a dict too, and before PuLP 3 so is a constraint."""
    return isinstance(key, Mapping) and not _kind(key)


def positions(key: Any, size: int, names: Names, what: str) -> Ints:
    """The positions of the variables in `key`, in the shape of `key`."""
    plain = isinstance(key, np.ndarray) and key.dtype.kind in "iu"
    array = key if plain else _resolved(key, size, names, what)
    if array.size and (array.min() < 0 or array.max() >= size):
        outside = array[(array < 0) | (array >= size)][0]
        raise ModelError(f"{what}: index {outside} is out of range for {size} variables")
    return array.astype(np.int64)


def _resolved(key: Any, size: int, names: Names, what: str) -> Any:
    key = _opened(key)
    kind = _kind(key)
    if kind == "variable":
        return np.array(_indices([key], size, names, what)[0])
    if kind == "variables":
        return _resolved(key.reshape(-1).tolist(), size, names, what).reshape(key.shape)
    if isinstance(key, str):
        return np.array(_named(key, size, names, what))
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return np.array(key)
    if isinstance(key, np.ndarray) and not key.ndim:
        return _resolved(key.item(), size, names, what)
    if is_mapping(key) and not any(isinstance(item, numbers.Number) for item in key.values()):
        key = key.values()
    if kind or isinstance(key, (Mapping, bytes)) or not isinstance(key, Iterable):
        raise ModelError(f"{what} must be integer positions, names or variables, not {key!r:.60}")
    items = key if isinstance(key, list) else list(key.to_numpy() if hasattr(key, "to_numpy") else key)
    types = set(map(type, items))
    if all(cls is int or issubclass(cls, np.integer) for cls in types):
        return np.array(items)
    if len(types) == 1 and _kind(items[0]) == "variable":
        return np.array(_indices(items, size, names, what))
    parts = [_resolved(item, size, names, what) for item in items]
    if len({part.shape for part in parts}) > 1:
        raise ModelError(f"{what}: the lists of variables have different lengths")
    return np.array(parts)


def _named(name: str, size: int, names: Names, what: str) -> int:
    global _latest_index
    if names is None:
        digits = name[1:]
        j = int(digits) if digits.isdecimal() and len(digits) < 19 else size
        if name == f"x{j}" and j < size:
            return j
    else:
        # Callbacks ask again and again about one model, and an answer is easier to check than to find.
        j = _latest_index.get(name, len(names))
        if j < len(names) and names[j] == name:
            return j
        index = _latest_index = {label: j for j, label in enumerate(names)}
        if name in index:
            return index[name]
    raise ModelError(f"{what}: the model has no variable named {str(name)!r}")


def _indices(variables: Sequence[Any], size: int, names: Names, what: str) -> list[int]:
    """The positions of variables of one language."""
    if not len(variables):
        return []
    language = languages.of(variables[0])
    if language is None:
        return positions(list(variables), size, names, what).tolist()
    if not language.positional:
        places = getattr(names, "places", {})
        known = [places.get(id(variable), -1) for variable in variables]
        return known if min(known) >= 0 else _by_name(language, variables, names or (), what)
    found = [variable.index for variable in variables]
    if not 0 <= min(found) <= max(found) < size:
        raise ModelError(
            f"{what}: a variable was removed, disposed of with its model, added after the conversion, "
            "or is another model's"
        )
    # The names of the first and last show if they are strangers.
    for k in {0, len(found) - 1} if names else ():
        name, j = language.name(variables[k]), found[k]
        if name and names and j < len(names) and names[j] != name and not names[j].startswith(f"{name}#{j}"):
            raise ModelError(f"{what}: the variable {name!r} is another model's; here {names[j]!r} stands")
    return found


def _by_name(language: Any, variables: Sequence[Any], names: Sequence[str], what: str) -> list[int]:
    global _recent
    labels = [(language.alias(variable), language.name(variable)) for variable in variables]
    for index in (index for known, index in _recent if known is names):
        found = [index.get(alias, index.get(name, len(names))) for alias, name in labels]
        if max(found) < len(names) and all(names[j] in label for j, label in zip(found, labels)):
            return found
    index = {name: j for j, name in enumerate(names)}
    _recent = [(names, index), *_recent[:3]]
    for alias, name in labels:
        if alias not in index and name not in index:
            raise ModelError(
                f"{what}: the model has no variable named {name!r}; it is another model's, was added "
                "after the conversion, or is in no active part of this model"
            )
    return [index[alias if alias in index else name] for alias, name in labels]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Vendors let variables share a name; here a repeat gets ``#position`` appended."""
    taken, seen, result = set(names), set(), []
    for j, name in enumerate(names):
        if name in seen:
            name = f"{name}#{j}"
            while name in taken:
                name += "_"
        seen.add(name)
        result.append(name)
    return result


@dataclass
class Expression:
    """A vendor's scalar expression: its constant, linear terms and quadratic terms."""

    constant: float = 0.0
    indices: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    first: list[int] = field(default_factory=list)
    second: list[int] = field(default_factory=list)
    products: list[float] = field(default_factory=list)

    def __call__(self, x: Floats) -> float:
        quadratic = (x[self.first] * x[self.second]) @ self.products if self.products else 0.0
        return float(self.constant + x[self.indices] @ self.values + quadratic)

    def __sub__(self, other: Expression) -> Expression:
        return Expression(
            self.constant - other.constant,
            self.indices + other.indices,
            self.values + [-value for value in other.values],
            self.first + other.first,
            self.second + other.second,
            self.products + [-value for value in other.products],
        )


def expression(item: Any, size: int, names: Names, what: str) -> Expression:
    """A number, a variable, or a linear or quadratic expression of any language, taken apart."""
    kind = _kind(item)
    if kind in ("variables", "expressions") and item.size == 1:
        return expression(item.item(), size, names, what)
    if isinstance(item, numbers.Real):
        return Expression(float(item))
    if kind == "variable" or isinstance(item, str):
        return Expression(0.0, [int(positions(item, size, names, what))], [1.0])
    if isinstance(item, languages.Parts):
        constant, variables, coefficients, triples = item.terms
    elif kind == "expression" or hasattr(item, "iter_terms"):
        constant, variables, coefficients, triples = (languages.of(item) or languages.DOCPLEX).terms(
            item, what
        )
    else:
        raise ModelError(f"{what}: expected a number, a variable or an expression, not {item!r:.60}")
    result = Expression(float(constant), _indices(variables, size, names, what), list(coefficients))
    if triples:
        result.first, result.second = (_indices([t[k] for t in triples], size, names, what) for k in (0, 1))
        result.products = [triple[2] for triple in triples]
    return result


def is_expression(key: Any) -> bool:
    """Whether `key` is, or holds, a vendor's expression that is more than a plain variable."""
    key = _opened(key)
    if _kind(key):
        return _kind(key).startswith("expression")
    if isinstance(key, np.ndarray):
        return key.dtype == object and any(map(is_expression, key.flat))
    if isinstance(key, Mapping):
        key = list(key.values())
    return isinstance(key, (list, tuple)) and any(type(k) is not int and is_expression(k) for k in key)


def _spread(key: Any, what: str) -> tuple[list[Any], tuple[int, ...]]:
    """The scalar items of a nested list, array, dict or matrix object in row order, and its shape."""
    key = _opened(key)
    if _kind(key) in ("variables", "expressions"):
        return [key[at].item() if at else key.item() for at in np.ndindex(key.shape)], key.shape
    if isinstance(key, np.ndarray) and not key.ndim:
        return _spread(key.item(), what)
    if _kind(key) or isinstance(key, str) or not isinstance(key, Iterable):
        return [key], ()
    parts = [_spread(item, what) for item in (key.values() if isinstance(key, Mapping) else key)]
    if len({shape for _, shape in parts}) > 1:
        raise ModelError(f"{what}: the lists have different lengths")
    return [item for items, _ in parts for item in items], (len(parts), *(parts[0][1] if parts else ()))


def affine(key: Any, size: int, names: Names, what: str) -> tuple[sp.csr_array, Floats, tuple[int, ...]]:
    """A and b with ``key.ravel() == A @ x + b``, and the shape of `key`.

    The entries are numbers (constants, not positions), names, or the user's variables and linear expressions.
    """
    items, shape = _spread(key, what)
    parts = [expression(item, size, names, what) for item in items]
    b = np.array([part.constant for part in parts])
    return _rows(parts, b, b, what).matrix(size), b, shape


def pencil(key: Any, size: int, names: Names, what: str) -> tuple[Floats, dict[int, sp.coo_array]]:
    """F0 and ``{j: F[j]}`` with ``key == F0 + sum_j x[j] F[j]``, for a square matrix as in `affine`."""
    A, b, shape = affine(key, size, names, what)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ModelError(f"{what}: a matrix of expressions must be square, but has shape {shape}")
    A, F = sp.csc_array(A), {}
    for j in np.flatnonzero(np.diff(A.indptr)).tolist():
        span = slice(A.indptr[j], A.indptr[j + 1])
        F[j] = sp.coo_array((A.data[span], np.divmod(A.indices[span], shape[0])), shape=shape)
    return b.reshape(shape), F


def _masked(key: Any, size: int) -> Ints | None:
    """The positions that a boolean mask selects; None if `key` is not one."""
    if isinstance(key, (list, tuple)):
        if not (key and all(isinstance(item, (bool, np.bool_)) for item in key)):
            return None
    elif _kind(key) or getattr(getattr(key, "dtype", None), "kind", "") != "b" or not key.ndim:
        return None
    mask = np.asarray(key, dtype=bool)
    if mask.size != size:
        raise ModelError(f"a boolean mask needs one entry for each of the {size} variables, not {mask.size}")
    return np.flatnonzero(mask)


def weighted(key: Any, weights: Any, size: int, names: Names) -> tuple[Ints, Floats, float]:
    """Indices, values and constant of ``sum_k weights[k] * key[k]``, over variables or linear expressions.

    `key` may also be a boolean mask, or a mapping ``{variable: coefficient}`` that brings its own weights.
    """
    key = _opened(key)
    if is_mapping(key) and key and all(isinstance(item, numbers.Number) for item in key.values()):
        if not (isinstance(weights, float) and weights == 1):
            raise ModelError("a mapping {variable: coefficient} takes no values; give lb and ub by keyword")
        if tuples := [item for item in key if isinstance(item, tuple)]:
            raise ModelError(
                f"the keys of {{variable: coefficient}} must be variables, not {tuples[0]!r:.60}"
            )
        key, weights = list(key), list(key.values())
    elif (selected := _masked(key, size)) is not None:
        key, weights = selected, floats(weights, "values")
        if weights.ndim and weights.size == size:
            weights = weights.ravel()[selected]
        elif weights.ndim and weights.size != len(selected):
            raise ModelError(
                f"its mask selects {len(key)} of {size} variables, but it has {weights.size} values"
            )
    A = None
    try:
        indices = positions(key, size, names, "indices").ravel()
    except ModelError:
        if not is_expression(key):
            raise
        A, b, _ = affine(key, size, names, "the expression")
    count, factors = len(indices if A is None else b), floats(weights, "values")
    factors = np.full(count, factors) if factors.ndim == 0 else factors.ravel()
    if len(factors) != count:
        raise ModelError(f"it has {count} indices but {len(factors)} values")
    if A is None:
        return indices, factors, 0.0
    return A.indices.astype(np.int64), A.data * np.repeat(factors, np.diff(A.indptr)), float(factors @ b)


def _rows(parts: list[Expression], lb: Floats, ub: Floats, what: str) -> Rows:
    if any(part.products for part in parts):
        raise ModelError(f"{what} must be linear, but has quadratic terms")
    indptr = np.cumsum([0, *(len(part.indices) for part in parts)])
    indices = np.array([j for part in parts for j in part.indices], dtype=np.int64)
    coefficients = np.array([value for part in parts for value in part.values], dtype=float)
    if not np.isfinite(coefficients).all() or np.isnan(lb).any() or np.isnan(ub).any():
        raise ModelError(f"{what} holds NaN or an infinite coefficient")
    rows = Rows(indptr, indices, coefficients, lb, ub)
    return rows.merged() if any(len(set(part.indices)) < len(part.indices) for part in parts) else rows


def values(x: Floats, key: Any, names: Names) -> Any:
    """The values of `key` at `x`: a float, a dict for a mapping, or else an array of the shape of `key`."""
    key = _opened(key)
    if is_mapping(key):
        items = list(key.values())
        if len(set(map(type, items))) == 1 and (_kind(items[0]) == "variable" or np.isscalar(items[0])):
            found = x[positions(items, len(x), names, "variable")].tolist()
        else:
            found = [values(x, item, names) for item in items]
        wrap: Any = type(key) if type(key).__module__.startswith("gurobipy") else dict
        return wrap(dict(zip(key, found)))
    if isinstance(key, slice):
        return x[key]
    if (selected := _masked(key, len(x))) is not None:
        return x[selected]
    if is_expression(key):
        items, shape = _spread(key, "expression")
        array = np.reshape([_value(x, item, names) for item in items], shape)
    else:
        array = x[positions(key, len(x), names, "variable")]
    return float(array) if array.ndim == 0 else array


def _value(x: Floats, item: Any, names: Names) -> float:
    if _kind(item) == "expression":
        found = languages.of(item).value(item, lambda variables: values(x, variables, names))
        if found is not None:
            return found
    return expression(item, len(x), names, "expression")(x)


def is_constraint(item: Any) -> bool:
    """Whether `item` is a constraint in a user's modelling language, such as ``x + y <= 1``."""
    if type(item) is tuple:
        return len(item) == 3 and languages.of(item[0]) is languages.CPLEX and isinstance(item[1], str)
    return _kind(item).endswith("constraint")


def comparisons(constraint: Any, size: int, names: Names, what: str) -> list[tuple[Expression, float, float]]:
    """``lb <= terms <= ub`` for each row of a vendor's comparison; the limits take in the constant."""
    sides = (languages.of(constraint) or languages.CPLEX).sides(constraint, what)
    found = []
    for item, right, low, high in ((item, *rest) for left, *rest in sides for item in _spread(left, what)[0]):
        terms = expression(item, size, names, what) - expression(right, size, names, what)
        lb = -math.inf if low <= -HUGE else low - terms.constant
        ub = math.inf if high >= HUGE else high - terms.constant
        found.append((terms, -math.inf if lb <= -HUGE else lb, math.inf if ub >= HUGE else ub))
    return found


def linear_rows(constraint: Any, size: int, names: Names, what: str = "the constraint") -> Rows:
    """The rows of a linear constraint of any language, or of a matrix of them."""
    found = comparisons(constraint, size, names, what)
    lb, ub = (np.array([row[k] for row in found], dtype=float) for k in (1, 2))
    return _rows([row[0] for row in found], lb, ub, what)
