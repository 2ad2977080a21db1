"""Checks what callbacks return, and turns it into arrays that a solver can be given."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import lookup
from .._data.arrays import HUGE, Floats, floats
from .._data.rows import Rows
from ..callbacks import Child, Cut
from ..errors import CallbackError, ModelError
from ..model import Model
from .nodes import Point

#: The commonest types, which need no conversion.
_WHOLE = frozenset({int, np.int64})
_REAL = _WHOLE | {float, np.float64}


@dataclass(slots=True, eq=False)
class Branch:
    """A checked `Child`: only the bounds that tighten the node, and rows ready for the solver."""

    lb: dict[int, float]
    ub: dict[int, float]
    rows: Rows | None = None
    payload: Any = None
    bound: float = -math.inf
    #: The variables that a user's child bounds, whether or not that tightens the node.
    named: tuple[int, ...] = ()


def batches(returned: Any, model: Model, source: str, kind: str, *, trusted: bool) -> list[Rows]:
    """The cuts that the callback `source` returned. Batches are checked unless `trusted`."""
    if returned is None or (type(returned) is list and not returned):
        return []
    found: list[Rows] = []
    single: dict[bool, list[tuple[Any, Floats, float, float]]] = {False: [], True: []}
    many = isinstance(returned, Iterable) and not isinstance(returned, (str, bytes, Mapping))
    alone = not many or lookup.is_constraint(returned)
    # A generator runs the user's code here, so its own errors must pass unchanged.
    for item in [returned] if alone else list(returned):
        try:
            if isinstance(item, Rows):
                found.append(item if trusted else _checked(item, model))
            elif item is not None:
                for cut in _as_cuts(item, model):
                    single[bool(cut.local)].append(_parts(cut, model))
        except ModelError as error:
            raise CallbackError(f"{source} returned a bad cut: {error}") from None
    for local, parts in single.items():
        if parts:
            indices, values, lb, ub = zip(*parts)
            indptr = np.array([0, *itertools.accumulate(map(len, indices))])
            entries = np.concatenate(indices), np.concatenate(values)
            try:
                found.append(_checked(Rows(indptr, *entries, np.array(lb), np.array(ub), local, kind), model))
            except ModelError as error:
                raise CallbackError(f"{source} returned a bad cut: {error}") from None
    return [rows for rows in found if len(rows)]


def _as_cuts(item: Any, model: Model) -> list[Cut]:
    if isinstance(item, Cut):
        return [item]
    if not lookup.is_constraint(item):
        raise ModelError(f"expected Cut objects or None, not {type(item).__name__} {item!r:.60}")
    return [Cut(*row) for row in lookup.linear_rows(item, model.num_variables, model.names).lists()]


def _is_plain(indices: Any, values: Any) -> bool:
    """Whether these are already arrays of positions and coefficients. `_checked` sees to their entries."""
    return (
        type(indices) is type(values) is np.ndarray
        and (indices.dtype, values.dtype) == (np.int64, np.float64)
        and indices.shape == values.shape == (indices.size,)
    )


def _parts(cut: Cut, model: Model) -> tuple[Any, Floats, float, float]:
    indices, values, constant = cut.indices, cut.values, 0.0
    if not _is_plain(indices, values):
        indices, values, constant = lookup.weighted(indices, values, model.num_variables, model.names)
    try:
        lb = -math.inf if cut.lb is None else float(cut.lb)
        ub = math.inf if cut.ub is None else float(cut.ub)
    except (TypeError, ValueError):
        raise ModelError(f"lb and ub must be numbers, not {cut.lb!r} and {cut.ub!r}") from None
    lb, ub = -math.inf if lb <= -HUGE else lb, math.inf if ub >= HUGE else ub
    return indices, values, lb - constant, ub - constant


def _checked(rows: Rows, model: Model) -> Rows:
    n = model.num_variables
    if np.count_nonzero(np.isfinite(rows.values)) < len(rows.values):
        raise ModelError(f"a coefficient is {rows.values[~np.isfinite(rows.values)][0]}")
    if np.count_nonzero((rows.lb < math.inf) & (rows.ub > -math.inf)) < len(rows):
        raise ModelError("its lb or ub is NaN, or infinite on the wrong side")
    if rows.indices.dtype != np.int64 or np.count_nonzero(rows.indices.view(np.uint64) >= n):
        lookup.positions(rows.indices, n, None, "indices")
    keys = np.sort(
        rows.indices + n * np.arange(len(rows)).repeat(rows.lengths) if len(rows) > 1 else rows.indices
    )
    if np.count_nonzero(keys[1:] == keys[:-1]):
        return rows.merged()
    if np.count_nonzero(rows.values) == len(keys):
        return rows
    kept = rows.values.nonzero()[0]
    entries = kept.searchsorted(rows.indptr), rows.indices[kept], rows.values[kept]
    return Rows(*entries, rows.lb, rows.ub, rows.local, rows.kind)


def excludes(rows: Rows, ray: Floats) -> bool:
    """Whether one of the rows is violated far enough along the ray."""
    slope, noise = rows.activity(ray), 1e-9 * rows.largest()
    return bool((((slope > noise) & (rows.ub < math.inf)) | ((slope < -noise) & (rows.lb > -math.inf))).any())


def branches(returned: Any, node: Point, model: Model, source: str, *, trusted: bool) -> list[Branch] | None:
    """The children that are not plainly empty; None if one is the node itself, or none was yielded."""
    if isinstance(returned, Child):
        returned = [returned]
    if type(returned) is not list and (
        not isinstance(returned, Iterable) or isinstance(returned, (str, bytes, Mapping))
    ):
        raise CallbackError(f"{source} must return a list of Child objects or None, not {returned!r:.60}")
    children = list(returned)
    if not children and not isinstance(returned, Sized):
        return None
    found, units = [], None if trusted else node.run.units
    for child in children:
        if not isinstance(child, Child):
            raise CallbackError(f"{source} must return Child objects, not {child!r:.60}")
        lower, upper = child.lb, child.ub
        if not trusted:
            lower, upper = _bounds(lower, model, source), _bounds(upper, model, source)
        if units is not None:
            lower, upper = ({j: value / units[j] for j, value in side.items()} for side in (lower, upper))
        lb, ub = {}, {}
        for j, value in lower.items():
            value = float(math.ceil(value - 1e-9) if model.integer[j] and math.isfinite(value) else value)
            if value > node.lb[j]:
                lb[int(j)] = value
        for j, value in upper.items():
            value = float(math.floor(value + 1e-9) if model.integer[j] and math.isfinite(value) else value)
            if value < node.ub[j]:
                ub[int(j)] = value
        plain = isinstance(child.cuts, tuple) and not child.cuts
        cuts = [] if plain else batches(child.cuts, model, source, "branch", trusted=trusted)
        if not (lb or ub or cuts):
            return None
        if _reconcile(lb, ub, node):
            rows = Rows.stack(cuts).in_units(units).cleaned(node.lb, node.ub) if cuts else None
            bound = -math.inf if child.bound is None else child.bound
            if child.bound is not None and not trusted:
                if not isinstance(bound, numbers.Real) or math.isnan(bound):
                    raise CallbackError(f"{source} returned a bad child: its bound is {bound!r:.60}")
                bound = node.run.from_user(bound) if model is node.run.original else bound
            found.append(Branch(lb, ub, rows, child.data, float(bound), () if trusted else (*lower, *upper)))
    return found


def _reconcile(lb: dict[int, float], ub: dict[int, float], node: Point) -> bool:
    """Mend bounds that cross by rounding alone. False if they truly cross."""
    for j, value in lb.items():
        limit = ub.get(j, node.ub[j])
        if value > limit:
            if value == math.inf or value - limit > 1e-9 * max(1, abs(limit)):
                return False
            lb[j] = float(limit)
    for j, value in ub.items():
        if value < node.lb[j]:
            if node.lb[j] - value > 1e-9 * max(1, abs(node.lb[j])):
                return False
            ub[j] = float(node.lb[j])
    return True


def _bounds(given: Any, model: Model, source: str) -> dict[int, float]:
    if given is None:
        return {}
    if type(given) is dict:
        plain, size = {}, len(model.c)
        for j, value in given.items():
            if not (type(j) in _WHOLE and 0 <= j < size and type(value) in _REAL and abs(value) < HUGE):
                break
            plain[int(j)] = float(value)
        else:
            return plain
    try:
        if not isinstance(given, Mapping):
            raise ModelError(f"lb and ub must be mappings {{variable: bound}}, not {given!r:.60}")
        values = floats(list(given.values()), "bounds")
        if values.ndim != 1 or np.isnan(values).any():
            raise ModelError(f"each bound must be a number and not NaN: {given!r:.60}")
        return dict(zip(model._positions(list(given), "variables").tolist(), values.tolist()))
    except ModelError as error:
        raise CallbackError(f"{source} returned a bad child: {error}") from None


def point(returned: Any, model: Model, source: str) -> Floats:
    """A proposed point. `source` says who gave it, with the verb."""
    try:
        x = model._point(returned, "the point")
        if np.isnan(x).any():
            raise ModelError(f"{model.variable_name(int(np.isnan(x).argmax()))} is NaN or missing")
    except ModelError as error:
        raise CallbackError(f"{source} a bad point: {error}") from None
    return x
