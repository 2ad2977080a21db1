"""Limits and Ctrl-C end every class's solve soon, with a verified point and a valid bound."""

import functools
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from small_models import market_split

import mipcallbacks as mc
from mipcallbacks._api.specs import generate

#: Each takes far longer than the limits below, with any method.
HARD = {
    "milp": None,
    "misdp": "misdp:n=40,binaries=60,continuous=30,alpha=10",
    "bilinear": "pooling:sources=7,pools=4,blends=5,qualities=4,seed=1",
    "lpcc": "lpcc:n=50,m=200,rank=120",
    "multiplicative": "pml:n=100,m=80,p=12",
}


@functools.cache
def hard(name):
    return generate(HARD[name]) if HARD[name] else market_split(6)


def check(results, sense):
    """No run's bound may cut off another's verified point."""
    sign = 1 if sense == "min" else -1
    points = [sign * r.objective for r in results if r.x is not None and r.tolerance <= 1e-6]
    assert all(r.violation <= r.tolerance for r in results if r.x is not None)
    assert all(sign * r.bound <= point + 1e-6 * abs(point) for r in results for point in points)


def timed(model, **options):
    """The result, and the CPU seconds that it took: a busy machine must not fail the test."""
    started = time.process_time()
    return mc.solve(model, threads=1, **options), time.process_time() - started


@pytest.mark.parametrize("method", ["callbacks", "paper"])
@pytest.mark.parametrize("name", HARD)
def test_time_limits(backend, name, method):
    results = []
    for limit in (0, 0.03, 0.3):
        result, spent = timed(hard(name), backend=backend, method=method, time_limit=limit)
        assert result.status == "time_limit" and spent < limit + 1
        results.append(result)
    check(results, hard(name).sense)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "callbacks", "paper"])
@pytest.mark.parametrize("name", HARD)
def test_node_limits_and_later_time_limits(backend, name, method):
    results = []
    for nodes in (0, 1, 10):
        results.append(timed(hard(name), backend=backend, method=method, node_limit=nodes, time_limit=3)[0])
        assert results[-1].nodes <= nodes + 2 and results[-1].time < 4
    check(results, hard(name).sense)


def test_a_node_limit(solve):
    result = solve(market_split(6), node_limit=30)
    assert result.status == "node_limit" and result.nodes <= 32 and result.bound <= 0


@pytest.mark.parametrize("name", HARD)
def test_ctrl_c(backend, name, capfd):
    pressed = []

    def press():
        pressed.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(0.25, press)
    options = {"time_limit": 30, "progress": lambda info: None if timer.ident else timer.start()}
    result = mc.solve(hard(name), backend, "callbacks", threads=1, **options)
    assert result.status == "interrupted" and time.process_time() - pressed[0] < 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    check([result], hard(name).sense)


@pytest.mark.parametrize("tree", ["auto", "outer"])
def test_ctrl_c_in_the_middle_of_a_long_lp(tree):
    """On SCIP alone, since the other licences admit no LP that takes many seconds."""
    rng = np.random.default_rng(0)
    A = sp.random(4000, 6000, 0.002, format="csr", rng=rng)
    A.data -= 0.3
    model = mc.Model(-rng.random(6000), A, row_ub=1, ub=10)
    # From another process, because that LP solver may hold Python's lock.
    with subprocess.Popen(["sh", "-c", f"sleep 1.5; kill -INT {os.getpid()}"]):
        result, spent = timed(model, backend="scip", tree=tree, time_limit=60)
    assert result.status == "interrupted" and spent < 1.5 + 1
    assert signal.set_wakeup_fd(-1) == -1
