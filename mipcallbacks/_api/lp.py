"""`LP`: a linear program that stays in the solver."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import backends
from .._data import arrays, lookup
from .._data.arrays import Floats, Ints
from .._data.keyed import row_positions
from .._engine.linear import ScaledLp
from .._process import interrupts
from .._rules.running import running
from ..errors import BackendError, Error, LicenceError, ModelError, UnsupportedError
from ..extend import Stop
from ..frontends import as_model, own_env
from ..model import Model
from ..options import Options
from ..result import LPResult, Status


class LP:
    """A linear program to change and solve again, each time from the last basis.

    It works inside and outside callbacks. Use it in a ``with`` block, or call `close`. A change that is
    refused leaves it as it was.

    Parameters
    ----------
    model
        Any linear model that `solve` takes; integer variables are relaxed. It is copied.
    backend
        As in `solve`. Inside a solve, ``"auto"`` prefers that solve's backend.
    env
        A ``gurobipy.Env``, as in `solve`. Without one, the LPs and solves of a thread share one.

    Raises
    ------
    UnsupportedError
        If the model is not linear.
    """

    def __init__(self, model: Any, backend: str = "auto", *, env: Any = None) -> None:
        run = running.attempt
        self._model = _relaxed(as_model(model))
        self._names = backends.candidates(backend, env is not None)
        if run is not None and backend == "auto" and env is None:
            self._names = [run.backend_name, *(name for name in self._names if name != run.backend_name)]
        given = (env, own_env(model), run and run.options.env)
        self._options = Options(env=next((one for one in given if one is not None), None))
        self._clock = _Clock()
        self._open()

    def _open(self) -> None:
        """Move to the first of the remaining backends that starts."""
        while True:
            try:
                backend = backends.load(self._names[0])(self._options)
                break
            except BackendError:
                if len(self._names) == 1:
                    raise
                del self._names[0]
        self._lp = ScaledLp(self._model, backend, self._clock.remaining)
        self._release = weakref.finalize(self, _release, self._lp)

    def __enter__(self) -> LP:
        self._current()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        """A copy, as a worker gets with a callback, has a solver of its own."""
        return LP, (self._current(), self._names[0])

    def __repr__(self) -> str:
        state = f"on {self._names[0]}" if self._release.alive else "closed"
        return f"<LP {state}, variables: {self._model.num_variables}, rows: {self._model.num_rows}>"

    def close(self) -> None:
        """Release the solver. Results stay valid."""
        self._release()

    def _current(self) -> Model:
        if not self._release.alive:
            raise Error("the LP is closed: use it inside its `with` block, or make a new one")
        return self._model

    def set_bounds(self, lb: Any = None, ub: Any = None) -> None:
        """Change the variables' bounds.

        Each side is a scalar or a vector for all of them, a mapping ``{variable: bound}`` for some, or None
        to keep what is there.
        """
        model = self._current()
        model.lb, model.ub = _limits((lb, ub), (model.lb, model.ub), model._positions)

    def set_row_bounds(self, lb: Any = None, ub: Any = None) -> None:
        """Change the rows' limits, like `set_bounds`. A row is a position, a name or your own constraint.

        An equation has both limits, so give both.
        """
        model = self._current()

        def rows(key: Any, what: str) -> Ints:
            return row_positions(key, model.num_rows, model.row_names, what)

        model.row_lb, model.row_ub = _limits((lb, ub), (model.row_lb, model.row_ub), rows)

    def set_objective(self, c: Any) -> None:
        """Replace all costs: by a vector, a mapping ``{variable: cost}`` or your own linear expression.

        The sense stays, and so does the constant, unless an expression brings its own.
        """
        model = self._current()
        if (expression := _expression(c, model, "c")) is not None:
            model.c, model.offset = expression
        elif isinstance(c, Mapping):
            model.c = _changed(np.zeros(model.num_variables), c, model._positions, "c", infinite=False)
        else:
            model.c = arrays.vector(c, model.num_variables, "c")

    def add_rows(self, A: Any, lb: Any = -math.inf, ub: Any = math.inf) -> Ints:
        """Append the rows ``lb <= A x <= ub``, and return their positions.

        `A` is a dense or sparse matrix, one row as a mapping ``{variable: coefficient}``, or your own
        constraint, such as ``x + y <= 1``, which takes no limits.
        """
        model = self._current()
        if lookup.is_constraint(A):
            if np.any(np.asarray(lb) != -math.inf) or np.any(np.asarray(ub) != math.inf):
                raise ModelError("a constraint brings its own limits, so give no lb or ub")
            rows = lookup.linear_rows(A, model.num_variables, model.names)
            A, lb, ub = rows.matrix(model.num_variables), rows.lb, rows.ub
        return model.add_rows(A, lb, ub)

    def solve(self, *, time_limit: float | None = None) -> LPResult:
        """Solve from the last basis, for at most `time_limit` seconds.

        Inside a callback, the time limit and Ctrl-C of the solve that called it end the callback, and that
        solve returns as usual. Outside, Ctrl-C raises `KeyboardInterrupt`.
        """
        self._current()
        clock = self._clock
        if time_limit is not None:
            Options(time_limit=time_limit)
        clock.deadline, clock.pressed = (
            time.perf_counter() + (math.inf if time_limit is None else time_limit),
            False,
        )
        if running.attempt is not None:
            clock.reclaim()
            return self._solve()
        with interrupts.listening(clock.press):
            result = self._solve()
            if clock.pressed:
                raise KeyboardInterrupt
        return result

    def _solve(self) -> LPResult:
        while True:
            try:
                return self._lp.solve()
            except _OwnLimit:
                return self._lp.result(Status.TIME_LIMIT)
            except LicenceError:
                if len(self._names) == 1:
                    raise
                self._release()
                del self._names[0]
                self._open()


class _OwnLimit(Stop):
    """The LP's own time is up, not that of a solve around it."""


class _Clock:
    """The LP's limit and Ctrl-C, and those of the solve in which it is being used."""

    deadline, pressed = math.inf, False

    _reclaimed = -math.inf

    def reclaim(self) -> None:
        """A solver that handles Ctrl-C itself would keep it from a callback that goes on solving LPs."""
        if (now := time.perf_counter()) > self._reclaimed + 0.05:
            self._reclaimed = now
            interrupts.reclaim()

    def press(self) -> None:
        self.pressed = True

    def remaining(self) -> float:
        run, left = running.attempt, self.deadline - time.perf_counter()
        outer = math.inf if run is None else run.remaining()
        if self.pressed:
            raise KeyboardInterrupt
        if left <= 0:
            raise _OwnLimit(Status.TIME_LIMIT)
        return min(left, outer)


def _release(lp: ScaledLp) -> None:
    lp.close()
    lp.backend.close()


def _relaxed(source: Model) -> Model:
    if features := source._features():
        raise UnsupportedError(f"an LP must be linear, but the model has: {', '.join(features)}. Use solve")
    if not source.num_variables:
        raise ModelError("an LP needs at least one variable")
    model = source.copy()
    model.integer[:] = False
    return model


def _expression(given: Any, model: Model, what: str) -> tuple[Floats, float] | None:
    """The coefficients and the constant of a user's variable or expression; None for anything else."""
    if isinstance(given, (np.ndarray, list, tuple, int, float, str)) or sp.issparse(given):
        return None
    if not lookup.is_expression(given) and (np.iterable(given) or given is None or np.isscalar(given)):
        return None
    A, b, _ = lookup.affine(given, model.num_variables, model.names, what)
    if len(b) != 1:
        raise ModelError(f"{what} must be one expression, not {len(b)}")
    return A.toarray()[0], float(b[0])


def _limits(
    given: tuple[Any, Any], old: tuple[Floats, Floats], find: Callable[[Any, str], Ints]
) -> tuple[Floats, Floats]:
    new = list(old)
    for side, (name, wrong) in enumerate((("lb", math.inf), ("ub", -math.inf))):
        if given[side] is not None:
            new[side] = _changed(old[side], given[side], find, name, infinite=True)
            if (bad := new[side] == wrong).any():
                raise ModelError(f"{name}[{bad.argmax()}] is {wrong:+}")
    return new[0], new[1]


def _changed(
    old: Floats, given: Any, find: Callable[[Any, str], Ints], what: str, *, infinite: bool
) -> Floats:
    """A checked new vector. A key of a mapping may stand for many positions, as a matrix variable does."""
    if not isinstance(given, Mapping):
        return arrays.vector(given, len(old), what, infinite=infinite)
    new, keys, values = old.copy(), list(given), list(given.values())
    if all(isinstance(value, (float, int, np.number)) for value in values) and len(set(map(type, keys))) == 1:
        new[find(keys, what).T] = arrays.floats(values, what)
    else:
        for key, value in given.items():
            positions = find(key, what).ravel()
            numbers = arrays.floats(value, what)
            if numbers.size not in (1, len(positions)):
                raise ModelError(
                    f"{what}: {key!r:.40} stands for {len(positions)} values, not {numbers.size}"
                )
            new[positions] = numbers.ravel()
    return arrays.vector(new, None, what, infinite=infinite)
