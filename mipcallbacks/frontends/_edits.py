"""Notices that a callback has edited the model being solved, which the search would never see."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..callbacks import Handler
from ..errors import CallbackError, Error
from ..model import Model
from . import _converter
from ._shared import FIELDS

_EVENTS = [name for name in vars(Handler) if not name.startswith("_")]
_fields = operator.attrgetter(*FIELDS)
_EDITED = "the model was edited inside a callback"
#: During the search, a comparison is followed by a pause of this many times its own duration.
_PAUSE = 200


class Watch:
    """Raises `CallbackError` if `source` changes: soon after the callback, or on leaving the ``with`` block.

    The search must work on a copy, so that an edit which is noticed late can do no harm meanwhile.

    Attributes
    ----------
    before
        A copy of a `Model`, or the fingerprint of a model in another language.
    """

    def __init__(self, source: Any) -> None:
        started = time.perf_counter()
        self._source, self._vendor = source, _converter(source)
        self.before: Any = None
        self._outline: tuple[Any, ...] = ()
        if isinstance(source, Model):
            self.before, self._outline = source.copy(), _fields(source)
        elif self._vendor is not None:
            self.before = self._vendor.fingerprint(source)
        self._rest(started)

    def __enter__(self) -> Watch:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        # An error of ours may follow from the edit, as when a cut names a new variable.
        if error is None or (isinstance(error, Error) and not str(error).startswith(_EDITED)):
            self._compare()

    def __getstate__(self) -> dict[str, Any]:
        """A worker watches its own copy of a `Model`; a vendor's model stays behind."""
        source = self._source if isinstance(self._source, Model) else None
        return vars(self) | {"_source": source, "_vendor": None, "_outline": (), "_due": 0.0}

    def around(self, handler: Handler) -> Handler:
        """`handler`, with a look at the model after each of its callbacks."""
        watched = Handler()
        for event in filter(handler._wants, _EVENTS):
            setattr(watched, event, _Watched(getattr(handler, event), self))
        return watched

    def glance(self) -> None:
        """Compare if that is due, or if a `Model` has plainly been touched."""
        source = self._source
        if time.perf_counter() >= self._due or (
            self._outline and not all(map(operator.is_, _fields(source), self._outline))
        ):
            self._compare()

    def _compare(self) -> None:
        started, source = time.perf_counter(), self._source
        if isinstance(source, Model):
            same = all(map(_same, _fields(source), _fields(self.before)))
            self._outline = _fields(source)
        else:
            same = self._vendor is None or self._vendor.fingerprint(source) == self.before
        if not same:
            raise CallbackError(
                f"{_EDITED}, but the search does not see such changes: return the row from the callback "
                "instead, as in `return mc.Cut(...)`, or edit a copy of the model"
            )
        self._rest(started)

    def _rest(self, started: float) -> None:
        now = time.perf_counter()
        self._due = now + _PAUSE * (now - started)


def watching(source: Any, options: Mapping[str, Any]) -> Watch:
    """For a function that solves a copy of `source`, with these arguments of `solve`."""
    return Watch(source if any(options.get(name) for name in (*_EVENTS, "handlers")) else None)


class _Watched:
    """One callback and the look that follows it. Unlike a closure, it can be pickled."""

    def __init__(self, function: Callable[[Any], Any], watch: Watch) -> None:
        self.function, self.watch = function, watch

    def __call__(self, argument: Any) -> Any:
        answer = self.function(argument)
        self.watch.glance()
        return answer


def _same(now: Any, before: Any) -> bool:
    if sp.issparse(now) and sp.issparse(before):
        return bool(now.shape == before.shape and (now != before).nnz == 0)
    if isinstance(now, np.ndarray) or isinstance(before, np.ndarray):
        return np.array_equal(now, before)
    return bool(now == before)
