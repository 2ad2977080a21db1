import contextlib
import functools
import queue
import signal
import time
import types

import pytest

import mipcallbacks as mc
from mipcallbacks import backends
from mipcallbacks._engine import sharing
from mipcallbacks._parallel.crew import Crew
from mipcallbacks._parallel.processes import ProcessLink


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_works():
    """A shell starts a background job with Ctrl-C ignored, and the tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def wait_for(monkeypatch):
    """Small models end before a worker is called, so here a search first waits for an executor's workers.

    A test may set `processes`, to wait for those of ``threads`` too, or unset `executors`.
    """
    kinds, trade = types.SimpleNamespace(executors=True, processes=False), Crew.trade

    def hasty(crew, in_hand=None):
        if crew._links and (kinds.processes if crew._links[0] is ProcessLink else kinds.executors):
            monkeypatch.setattr(sharing, "PAUSE", 0)
            monkeypatch.setattr("mipcallbacks.backends.scip._sharing._FEWEST", 4)
            crew._hire()
            end = min(time.perf_counter() + 30, crew._run.deadline)
            while not all(member.ready for member in crew._members) and time.perf_counter() < end:
                with contextlib.suppress(queue.Empty):
                    crew._read(*crew._inbox.get(timeout=0.01))
            crew.wanted = True
        trade(crew, in_hand)

    monkeypatch.setattr(Crew, "trade", hasty)
    return kinds


@pytest.fixture(params=backends.NAMES)
def backend(request):
    """Each backend's name in turn; a missing solver shows as a skip."""
    if not backends.installed(request.param):
        pytest.skip(f"{request.param} is not installed")
    return request.param


@pytest.fixture(params=["auto", "outer"])
def tree(request):
    """The solver's own tree, where it will do, and the outer one."""
    return request.param


@pytest.fixture
def solve(backend, tree):
    """`mc.solve` on one thread of each backend, on its own tree and on the outer one."""
    return functools.partial(mc.solve, backend=backend, tree=tree, threads=1, time_limit=60)
