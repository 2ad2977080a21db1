"""What the converters of all languages have in common."""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Floats
from .._data.lookup import Expression
from ..errors import Error, ModelError, UnsupportedError
from ..model import Model
from ..parts import Linear, Quadratic

#: The attributes of a `Model` that state the problem. A user's own attributes are theirs to change.
FIELDS = [name for name in vars(Model([0])) if name not in ("name", "names", "row_names", "start")]


class RowList:
    """Linear rows, gathered one by one."""

    def __init__(self) -> None:
        self._ends, self._indices, self._values = [0], list[int](), list[float]()
        self._limits, self._names = list[tuple[float, float]](), list[str]()

    def add(self, indices: Iterable[int], values: Iterable[float], lb: float, ub: float, name: str) -> None:
        """Append ``lb <= values @ x[indices] <= ub``."""
        self._indices += indices
        self._values += values
        self._ends.append(len(self._indices))
        self._limits.append((lb, ub))
        self._names.append(name)

    def arguments(self, size: int) -> dict[str, Any]:
        """The rows as arguments of a `Model` with `size` variables."""
        values, (lb, ub) = np.array(self._values, dtype=float), np.reshape(self._limits, (-1, 2)).T
        broken = ~((lb < np.inf) & (ub > -np.inf))
        broken[np.searchsorted(self._ends, np.flatnonzero(~np.isfinite(values)), "right") - 1] = True
        if broken.any():
            name = self._names[broken.argmax()]
            raise ModelError(f"the constraint {name!r} has a coefficient or a limit that is NaN or infinite")
        A = sp.csr_array((values, np.array(self._indices, dtype=np.int64), self._ends), shape=(len(lb), size))
        return {"A": A, "row_lb": lb, "row_ub": ub, "row_names": self._names}


def known(values: Any) -> Floats | None:
    """A start from the variables' values, of which some may be None; None if no value is finite."""
    start = np.array(values, dtype=float)
    return np.where(np.isfinite(start), start, np.nan) if np.isfinite(start).any() else None


def digest(convert: Callable[[Any], Model], source: Any) -> bytes | None:
    """A fingerprint of the problem that `source` states; None if it can no longer be converted."""
    try:
        model = convert(source)
    except Error:
        return None
    pickler = pickle.Pickler(written := io.BytesIO())
    pickler.fast = True  # Equal values must give equal bytes, whichever of them are one object.
    pickler.dump([getattr(model, name) for name in FIELDS])
    return hashlib.sha256(written.getbuffer()).digest()


def parts(terms: Expression, what: str) -> tuple[Quadratic, Linear]:
    """The quadratic and the linear terms of an expression."""
    if not np.isfinite(terms.values + terms.products).all():
        raise ModelError(f"{what} has a coefficient that is NaN or infinite")
    return Quadratic.of(terms.first, terms.second, terms.products), Linear.of(terms.indices, terms.values)


def of_variables(objective: Expression, kinds: list[str], lb: Any, ub: Any, **rest: Any) -> Model:
    """A model whose variables have the types C, B, I, S or N, as both vendors spell them."""
    kind = np.array(kinds, dtype="U1")
    quadratic, linear = parts(objective, "the objective")
    model = Model(
        linear.dense(len(kind)),
        lb=np.where(kind == "B", np.maximum(lb, 0), lb),
        ub=np.where(kind == "B", np.minimum(ub, 1), ub),
        integer=np.isin(kind, ["B", "I", "N"]),
        semicontinuous=np.isin(kind, ["S", "N"]),
        offset=objective.constant,
        **rest,
    )
    model.set_quadratic_objective(quadratic)
    return model


def refuse(
    package: str,
    found: list[str],
    advice: str = "Use one objective and linear, quadratic, SOS, indicator and general constraints",
) -> None:
    """Raise if the model holds anything that cannot be carried over."""
    if found:
        listed = "; ".join(found[:5]) + (f"; and {len(found) - 5} more" if len(found) > 5 else "")
        raise UnsupportedError(f"the {package} model holds what cannot be carried over: {listed}. {advice}")
