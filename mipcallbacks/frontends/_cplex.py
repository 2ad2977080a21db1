"""From a ``cplex.Cplex`` object to a `Model`."""

from __future__ import annotations

import contextlib
import operator
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from cplex._internal import _procedural
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from .._data import lookup
from .._data.languages import limits
from ..errors import Error, ModelError
from ..formats import read
from ..model import Model
from ..parts import Linear, Quadratic
from . import _docplex_engine
from ._settings import NAMES, Settings
from ._shared import digest, known, of_variables, refuse

_ABSENT = (error_codes.CPXERR_NO_NAMES, error_codes.CPXERR_NOT_MIP, error_codes.CPXERR_NO_ORDER)


def convert(source: Any) -> Model:
    """The model that CPLEX would solve. Lazy constraints and user cuts become ordinary rows."""
    try:
        with _silent(source):
            return _converted(source)
    except (CplexError, ValueError) as error:  # The second is raised after end().
        if isinstance(error, Error):
            raise
        raise ModelError(f"the Cplex object cannot be read: {error}") from error


def fingerprint(source: Any) -> Any:
    """A value that changes when the model does."""
    return digest(convert, source)


def _converted(source: Any) -> Model:
    callbacks = list(_docplex_engine.callbacks(SimpleNamespace(get_cplex=lambda do_raise: source)))
    deciding = [f"{name} (use {ours})" for name, ours in callbacks if ours]
    refuse("cplex", deciding, "Give callbacks to mipcallbacks.solve instead of registering them")
    refuse("cplex", ["several objectives (multiobj)"] * (source.multiobj.get_num() > 1))
    model, order = _linear(source), _optional(source.order.get)
    _add_pools(model, source)
    _add_quadratics(model, source)
    _add_logic(model, source)
    if ranks := {j: rank for j, rank, _ in order if rank}:
        model.priorities = model._priorities(ranks)
    steering = [name for name, _ in callbacks]
    steering += ["branching directions"] * any(direction for _, _, direction in order)
    return _settings(source, steering).attach(model)


@contextlib.contextmanager
def _silent(source: Any) -> Iterator[None]:
    """CPLEX prints an error when asked for names that it lacks, and has no public way to restore a stream."""
    streams = [source._env._get_error_stream(), source._env._get_warning_stream()]
    files = [stream._file for stream in streams]
    for stream in streams:
        stream._file = SimpleNamespace(write=len, flush=lambda: None)
    try:
        yield
    finally:
        for stream, file in zip(streams, files):
            stream._file = file


def _optional(getter: Callable[[], Any]) -> list[Any]:
    try:
        return list(getter())
    except CplexSolverError as error:
        if error.args[2] not in _ABSENT:
            raise
        return []


def _linear(source: Any) -> Model:
    variables, rows, objective = source.variables, source.linear_constraints, source.objective
    n, m = variables.get_num(), rows.get_num()
    A = sp.csr_array((m, n))
    if m and n:  # The public get_rows builds an object for each row, which takes longer than all the rest.
        starts, indices, values = _procedural.getrows(source._env._e, source._lp, 0, m - 1)
        arrays = np.array(values, dtype=float), np.array(indices, dtype=np.int64), [*starts, len(values)]
        A = sp.csr_array(arrays, shape=(m, n))
    sense, side = np.array(list(rows.get_senses()), dtype="U1"), np.array(rows.get_rhs(), dtype=float)
    other = side + (np.where(sense == "R", rows.get_range_values(), 0) if (sense == "R").any() else 0)
    names = _optional(variables.get_names)
    return of_variables(
        lookup.Expression(objective.get_offset(), list(range(n)), list(objective.get_linear())),
        _optional(variables.get_types) or ["C"] * n,
        variables.get_lower_bounds(),
        variables.get_upper_bounds(),
        A=A,
        row_lb=np.where(sense == "L", -np.inf, np.minimum(side, other)),
        row_ub=np.where(sense == "G", np.inf, np.maximum(side, other)),
        sense="max" if objective.get_sense() == objective.sense.maximize else "min",
        names=lookup.distinct_names(names) or None,
        row_names=_optional(rows.get_names) or None,
        name=source.get_problem_name(),
        start=_start(source, n),
    )


def _start(source: Any, n: int) -> Any:
    if not source.MIP_starts.get_num():
        return None
    first, start = source.MIP_starts.get_starts(0)[0], np.full(n, np.nan)
    start[first.ind] = first.val
    return known(start)


def _add_pools(model: Model, source: Any) -> None:
    """Only a file shows the lazy constraints and user cuts; they follow the other rows there."""
    pools = source.linear_constraints.advanced
    if not (count := pools.get_num_lazy_constraints() + pools.get_num_user_cuts()):
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.rew")  # MPS with CPLEX's own names, since the user's may not fit
        source.write(str(path))
        written = read(path, format="mps")
    rows = slice(model.num_rows, model.num_rows + count)
    model.add_rows(written.A[rows, : model.num_variables], written.row_lb[rows], written.row_ub[rows])


def _add_quadratics(model: Model, source: Any) -> None:
    if source.objective.get_num_quadratic_nonzeros():
        rows = source.objective.get_quadratic()
        first = np.repeat(np.arange(len(rows)), [len(row.ind) for row in rows])
        second, values = [j for row in rows for j in row.ind], [v / 2 for row in rows for v in row.val]
        model.set_quadratic_objective(Quadratic.of(first, second, values))
    rows = source.quadratic_constraints
    for k in range(rows.get_num()):
        Q, a = rows.get_quadratic_components(k), rows.get_linear_components(k)
        sides = limits(rows.get_senses(k), rows.get_rhs(k))
        terms = Quadratic.of(Q.ind1, Q.ind2, Q.val), Linear.of(a.ind, a.val)
        model.add_quadratic_row(*terms, *sides, _name(rows, k))


def _add_logic(model: Model, source: Any) -> None:
    rows = source.indicator_constraints
    for k in range(rows.get_num()):
        a, kind = rows.get_linear_components(k), rows.get_types(k)
        sides, value = limits(rows.get_senses(k), rows.get_rhs(k)), 1 - rows.get_complemented(k)
        stated = rows.get_indicator_variables(k), Linear.of(a.ind, a.val), *sides, value, _name(rows, k)
        if kind == rows.type_.if_:
            model.add_indicator(*stated)
        else:
            model.add_equivalence(*stated, converse_only=kind == rows.type_.onlyif)
    for k in range(source.SOS.get_num()):
        members = source.SOS.get_sets(k)
        model.add_sos(int(source.SOS.get_types(k)), members.ind, members.val, _name(source.SOS, k))
    rows = source.pwl_constraints
    for k in range(rows.get_num()):
        y, x, before, after, xs, ys = rows.get_definitions(k)
        model.add_piecewise(y, x, xs, ys, slopes=(before, after), name=_name(rows, k))


def _name(items: Any, k: int) -> str | None:
    return "".join(_optional(lambda: [items.get_names(k) or ""])) or None


def _settings(source: Any, steering: list[str]) -> Settings:
    found = {}
    for name in NAMES["cplex"]:
        with contextlib.suppress(AttributeError):  # This version of CPLEX lacks it.
            parameter = operator.attrgetter(name)(source.parameters)
            if parameter.get() != parameter.default():
                found[name] = parameter.get()
    solved = source.solution.get_solution_type() != source.solution.type.none  # That leaves starts behind.
    if (count := source.MIP_starts.get_num()) > 1 and not solved:
        steering.append(f"all but the first of {count} MIP starts")
    if source.long_annotations.get_num():
        steering.append("Benders annotations")
    return Settings("cplex", "cplex", found, steering)
