"""What is particular to Xpress: its licence, its presolved space and its signals."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc

xp = pytest.importorskip("xpress")
SOLVE = "import mipcallbacks as mc; print(mc.solve(mc.Model([1], lb=2), 'xpress').objective)"


def run(code, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_it_starts_in_silence():
    done = run(SOLVE)
    assert (done.stdout, done.stderr) == ("2.0\n", "")


def test_the_users_licence_is_the_one_tried(tmp_path):
    (tmp_path / "xpauth.xpr").write_text("not a licence")
    done = run(SOLVE, XPAUTH_PATH=str(tmp_path / "xpauth.xpr"))
    assert done.stdout == "" and "LicenceError: Xpress cannot start" in done.stderr


def test_the_users_own_problems_and_ours_do_not_end_each_other():
    code = """
import warnings, xpress, mipcallbacks as mc
warnings.simplefilter("ignore", xpress.LicenseWarning)
with mc.LP(mc.Model([1], lb=2), "xpress") as lp:
    theirs = xpress.problem()
theirs.addVariable()
with mc.LP(mc.Model([1], lb=2), "xpress") as lp:
    lp.solve()
    xpress.free()
    lp.set_bounds(lb=3)
    print(lp.solve().objective)
"""
    assert run(code + SOLVE).stdout == "3.0\n2.0\n"


@pytest.mark.parametrize("tree", ["auto", "outer"])
def test_a_model_over_the_limit_is_refused(tree, capfd):
    model = mc.Model(np.ones(3000), sp.identity(3000), row_lb=1, integer=True)
    mc.solve(mc.Model([1]), "xpress")
    if not xp.featureQuery("Community"):
        pytest.skip("this licence has no limit")
    with pytest.raises(mc.LicenceError, match="xpress licence does not admit .*5000"):
        mc.solve(model, "xpress", tree=tree)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(4))
def test_bounds_and_local_cuts_are_in_the_users_variables(seed):
    """Presolve would substitute and shift these variables. Each cut is false outside its box."""
    rng, n = np.random.default_rng(seed), 12
    A, hidden, c = rng.integers(1, 30, (3, n)), rng.integers(-9, 10, (8, n)), -rng.integers(10, 40, n)
    ties = np.eye(n)[:3] - np.eye(n)[3:6] * [[2], [-1], [1]]
    rows, high = np.vstack([A, ties]), np.r_[3 * A.sum(1), -3, 6, 0]
    low, limits = np.r_[[-np.inf] * 3, high[3:]], 3 * hidden.sum(1)
    model = mc.Model(c, rows, low, high, lb=1, ub=6, integer=True)

    def lazy(node):
        fixed = node.lb == node.ub
        assert (node.lb >= 1).all() and (node.ub <= 6).all()
        for row, limit in zip(hidden, limits):
            if row @ node.x > limit + 1e-6:
                yield mc.Cut(range(n), row * ~fixed, ub=limit - row[fixed] @ node.lb[fixed], local=True)

    stated = [LinearConstraint(rows, low, high), LinearConstraint(hidden, ub=limits)]
    best = milp(c, constraints=stated, integrality=1, bounds=Bounds(1, 6), options={"mip_rel_gap": 0}).fun
    assert mc.solve(model, "xpress", lazy=lazy, user_cuts=lazy, threads=1).objective == pytest.approx(best)
    with pytest.raises(mc.OptionError, match="presolve must be 0"):
        mc.solve(model, "xpress", lazy=lazy, params={"PRESOLVE": 1})


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_among_many_short_lps_does_not_kill_the_process():
    code = """
import os, signal, threading, mipcallbacks as mc, numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
with mc.LP(mc.Model(-np.ones(200), rng.random((100, 200)), row_ub=1), "xpress") as lp:
    for press in range(8):
        try:
            threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
            while True:
                lp.set_objective(-rng.random(200))
                lp.solve()
        except KeyboardInterrupt:
            print(press, end="")
"""
    assert run(code).stdout == "01234567"


def test_an_indicator_on_a_member_of_an_sos(backend):
    """Only x1 can be nonzero, and then the indicator's row holds anyway."""
    model = mc.Model(
        [0, 3, -3], [[0, 5, 4]], row_ub=8, lb=[0, 1, -1], ub=[1, np.inf, np.inf], integer=[1, 0, 0]
    )
    model.add_sos(1, [2, 0, 1])
    model.add_indicator(0, {1: 2, 2: 1}, lb=1, value=0)
    assert mc.solve(model, backend).objective == pytest.approx(3)
