import functools
import signal

import pytest

import mipcallbacks as mc
from mipcallbacks import backends


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_works():
    """A shell starts a background job with Ctrl-C ignored, and the tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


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
