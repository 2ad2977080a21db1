"""Small models on which other tools went wrong."""

import subprocess
import sys
import textwrap
import threading
import time

import numpy as np
import pytest
from small_models import knapsack, no_neighbours

import mipcallbacks as mc


def test_lazy_is_called_on_a_pure_lp(solve):
    assert solve(mc.Model([1]), lazy=lambda node: mc.Cut([0], [1], ub=-1)).status == "infeasible"


def test_a_satisfied_cut_rejects_nothing(solve):
    model = mc.Model([1, 0], ub=[np.inf, 1], integer=[False, True])
    result = solve(model, lazy=lambda node: [mc.Cut([0], [1], lb=0)])
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_cut_returned_once_holds_for_good(solve):
    cuts = [mc.Cut([0, 1, 2], 1, ub=1)]
    model = mc.Model([1, 1, 1], ub=1, integer=True, sense="max")
    result = solve(model, lazy=lambda node: cuts.pop() if cuts else None)
    assert (result.status, result.objective) == ("optimal", 1)


def test_presolve_keeps_what_the_callback_needs(solve):
    model = mc.Model([1, 2], [[1, 1]], row_lb=1, ub=10, integer=True)
    result = solve(model, lazy=lambda node: mc.Cut([1], [1], lb=1))
    assert (result.status, result.objective) == ("optimal", 2)


@pytest.mark.parametrize("banned", [0, 1])
def test_no_dual_or_symmetry_reductions(solve, banned):
    model = mc.Model([1, 1], [[1, 1]], row_ub=1, ub=1, integer=True, sense="max")
    result = solve(model, lazy=lambda node: mc.Cut([banned], [1], ub=0))
    assert (result.status, result.objective, result.x[banned]) == ("optimal", 1, 0)


def test_an_integral_root_can_be_cut_off(solve):
    model = mc.Model([1, 1], [[1, 1]], row_ub=10, integer=True)
    result = solve(model, lazy=lambda node: [mc.Cut([0], [1], lb=5), mc.Cut([1], [1], lb=5)])
    assert (result.status, result.objective) == ("optimal", 10)


def test_lazy_sees_only_integer_points(solve):
    seen = []
    model = mc.Model([1, 1], [[2, 2]], row_ub=3, ub=1, integer=True, sense="max")
    result = solve(model, lazy=lambda node: seen.append(tuple(node.x)))
    assert result.objective == 1
    assert seen and set(seen) <= {(0, 0), (0, 1), (1, 0)}


@pytest.mark.parametrize("limit", [5, 5e7])
@pytest.mark.parametrize("always", [True, False])
def test_a_lazy_row_bounds_an_unbounded_relaxation(solve, limit, always):
    def lazy(node):
        return mc.Cut([0], [1], ub=limit) if always or node.x[0] > limit else None

    result = solve(mc.Model([1], integer=True, sense="max"), lazy=lazy, gap=0)
    assert (result.status, result.objective) == ("optimal", limit)


@pytest.mark.parametrize("event", ["lazy", "user_cuts", "branch", "heuristic", "progress"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, mc.LicenceError])
def test_a_callbacks_exception_is_raised_with_its_traceback(solve, event, kind, capfd):
    def faulty(_):
        raise kind("mine")

    with pytest.raises(kind, match="^mine$") as caught:
        solve(knapsack(30, 5), **{event: faulty})
    assert caught.traceback[-1].name == "faulty"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("calls", [1, 3])
def test_a_debugger_can_print_every_frame_of_a_callbacks_exception(backend, calls):
    seen = []

    def faulty(node):
        seen.append(node)
        if len(seen) == calls:
            raise ValueError("mine")
        return no_neighbours(node)

    with pytest.raises(ValueError, match="^mine$") as caught:
        mc.solve(knapsack(30, 5), backend, threads=1, lazy=faulty)
    assert "seen" in str(caught.getrepr(showlocals=True, funcargs=True))


@pytest.mark.parametrize("field", ["lb", "ub", "depth"])
def test_a_node_kept_past_its_callback_says_so(solve, field):
    kept = []
    solve(knapsack(30, 5), user_cuts=kept.append, gap=0.01)
    assert len(kept[-1].x) == 30
    with pytest.raises(mc.CallbackError, match="only during its callback"):
        getattr(kept[-1], field)


def test_threads_enter_a_stateful_callback_one_at_a_time(backend):
    busy, calls = threading.Lock(), []

    def lazy(node):
        assert busy.acquire(blocking=False)
        time.sleep(1e-4)
        calls.append(1)
        busy.release()
        return no_neighbours(node)

    one, four = (mc.solve(knapsack(30), backend, threads=k, lazy=lazy, gap=0) for k in (1, 4))
    assert calls and four.status == "optimal" and four.objective == one.objective


def run_script(text):
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(text)], capture_output=True, text=True, timeout=60
    )


def test_ctrl_c_stops_a_loop_of_solves(backend):
    done = run_script(f"""
        import os, signal, sys, threading
        sys.path[:0] = {sys.path!r}
        import mipcallbacks as mc
        from small_models import market_split

        timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
        try:
            for k in range(5):
                mc.solve(market_split(), {backend!r}, threads=1, time_limit=8,
                         progress=lambda info: None if timer.ident else timer.start())
        except KeyboardInterrupt:
            print("stopped at", k)
    """)
    assert done.stdout.endswith("stopped at 1\n"), done.stderr


def test_the_interpreter_exits_in_silence(backend):
    done = run_script(f"""
        import mipcallbacks as mc

        def main():
            model = mc.Model([1, 1], ub=3, integer=True, sense="max")
            assert mc.solve(model, {backend!r}, lazy=lambda node: mc.Cut([0, 1], 1, ub=4)).objective == 4

        main()
    """)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
