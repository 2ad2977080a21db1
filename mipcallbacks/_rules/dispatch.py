"""Calls the handlers: in order, in their own terms, one thread at a time, and with exceptions held back."""

from __future__ import annotations

import contextlib
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..callbacks import Handler, Node, Progress
from ..extend._context import Stop
from ..model import Model
from . import slack
from .attempt import Attempt
from .big_m_cuts import Restart
from .extensions import Extensions
from .nodes import LEEWAY, ROUNDING, ExtensionNode, Point, UserNode
from .offers import Offers
from .running import running

T = TypeVar("T")

_BELOW_THE_ENGINE = tuple(f"{__name__.partition('.')[0]}.{name}." for name in ("backends", "_rules", "_tree"))
_UNLOCKED = contextlib.nullcontext()


def forget_solver(error: BaseException) -> None:
    """Empty the adapters' frames of a traceback: printing what a freed solver owned crashes Python."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").startswith(_BELOW_THE_ENGINE):
            with contextlib.suppress(RuntimeError):  # it is still running
                frame.clear()


class Dispatcher:
    """The handlers of one attempt.

    Attributes
    ----------
    users, extensions, builtin
        The user's plain handlers, who see the user's model; their extensions; and the classes' handlers.
    halted
        The solver must stop, and nothing that it does from here on may be trusted.
    seconds
        Spent under `guard`.
    """

    def __init__(self, run: Attempt) -> None:
        self.run, self.users, self.pool = run, list(run.job.handlers), run.job.pool
        self.extensions, self.offers = Extensions(run), Offers(run)
        self.builtin: list[Handler] = []
        self.halted = self._holds_slack = False
        self.seconds = 0.0
        self._error: BaseException | None = None
        self._lock = threading.RLock()
        run.listeners.append(self._progress)

    @property
    def _everyone(self) -> tuple[Handler, ...]:
        return (*self.users, *self.extensions.handlers, *self.builtin)

    def wants(self, *events: str) -> bool:
        """Whether any handler wants one of the events."""
        return any(handler._wants(event) for handler in self._everyone for event in events)

    @property
    def needs_branching(self) -> bool:
        """Whether the search must be able to make children."""
        return self.wants("branch") or self.users_want("feasible")

    @property
    def _groups(self) -> tuple[list[Handler], ...]:
        return self.builtin, self.extensions.handlers, self.users

    def users_want(self, *events: str) -> bool:
        """Whether one of the users' handlers wants one of the events."""
        return any(
            handler._wants(event) for handler in (*self.users, *self.extensions.handlers) for event in events
        )

    def _asked(
        self, event: str, node: Point, group: list[Handler], take: Callable[[Any, Node, Model, str], T | None]
    ) -> T | None:
        """Ask a group's handlers in turn, until `take` makes something of an answer.

        It also gets the node as shown, the model that the answer refers to, and the answer's source. It
        runs under the callback's lock, because reading a generator runs the user's code.
        """
        handlers = group and [handler for handler in group if handler._wants(event)]
        if not handlers:
            return None
        run, trusted = self.run, group is self.builtin
        view: Node = node
        if group is self.users:
            view = UserNode(node, LEEWAY if event in ("user_cuts", "branch", "heuristic") else ROUNDING)
        elif not trusted:
            view = ExtensionNode(node)
        model = run.original if group is self.users else run.plan.model
        view._receiver = self.offers.from_user if group is self.users else self.offers.from_plan
        taken = None
        try:
            with _UNLOCKED if trusted else self.pool.lock:
                for handler in handlers:
                    if not trusted:
                        run.remaining()
                    taken = take(getattr(handler, event)(view), view, model, f"the {event} callback")
                    if self._holds_slack:
                        raise slack.Held(run.plan)
                    if taken is not None:
                        break
        finally:
            view._receiver = None
            if isinstance(view, ExtensionNode):
                view._expired = True
        self.offers.settle()
        return taken

    def _progress(self, info: Progress) -> bool:
        """Whether a `progress` callback asks for a stop. None starts after the time limit."""
        answers = []
        for handler in (*self.users, *self.extensions.handlers):
            if handler._wants("progress"):
                with self.pool.lock:
                    if time.perf_counter() < self.run.deadline:
                        answers.append(handler.progress(info))
        return any(isinstance(answer, (int, np.bool_)) and answer for answer in answers)

    # The solver's side: nothing may escape into its C code.

    def guard(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """Call `function` in one thread at a time. If it raises, or has before, halt and give None."""
        with self._lock:
            if self.halted:
                return None
            started, outer = time.perf_counter(), running.attempt
            running.attempt = self.run  # the solver may call from a thread of its own
            try:
                return function(*arguments)
            except Restart:
                pass
            except Stop as stop:
                self.run.stop(stop.status)
            except BaseException as error:
                self._error = error
            finally:
                running.attempt = outer
                self.seconds += time.perf_counter() - started
            self.halted = True
            return None

    def rethrow(self) -> None:
        """Raise what `guard` caught, now that the solver has returned."""
        error, self._error = self._error, None
        if error is not None:
            forget_solver(error)
            raise error
