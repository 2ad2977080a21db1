"""A solve is a good guest in the user's process: quiet, repeatable, thread-safe and free of leaks."""

import gc
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from small_models import best_by_enumeration, has_no_neighbours, knapsack, no_neighbours

import mipcallbacks as mc
from mipcallbacks._api.specs import generate

SMALL = ["misdp:n=6,binaries=6,continuous=3", "box_qp:n=8", "lpcc:m=20,k=5,rank=6", "pml:n=8,m=5,p=3"]


def test_importing_loads_no_solver():
    code = "import sys, mipcallbacks; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "mipcallbacks" in loaded and not {"gurobipy", "cplex", "docplex", "pyscipopt", "cvxpy"} & set(
        loaded
    )


@pytest.mark.parametrize("spec", SMALL)
def test_silent_repeatable_and_the_same_on_threads(backend, spec, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = generate(spec)
    assert model.A.has_canonical_format  # SciPy notes this in the matrix on first use
    before = pickle.dumps(model)
    first, again, wide = (mc.solve(model, backend, "callbacks", threads=k, seed=3) for k in (1, 1, 4))
    assert (first.nodes, first.x.tolist()) == (again.nodes, again.x.tolist())
    assert wide.status == "optimal" and wide.objective == pytest.approx(first.objective, rel=2e-4)
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    assert pickle.dumps(model) == before
    assert pickle.loads(pickle.dumps(first)).to_dict() == first.to_dict()


def test_verbose_shows_progress_and_the_result(backend, capfd):
    mc.solve(knapsack(), backend, verbose=True)
    printed = capfd.readouterr().out
    assert "incumbent" in printed and "status     optimal" in printed


def test_standard_error_still_passes_during_scips_nonlinear_search(capfd):
    def progress(info):
        os.write(
            2,
            b"Cannot set feasibility tolerance to small value 1e-12 without GMP - using 1e-10.\n"
            * (info.nodes == 1 and info.gap > 1e-3),
        )
        os.write(2, b"mine")

    mc.solve(generate("box_qp:n=15"), "scip", "native", progress=progress)
    printed = capfd.readouterr().err
    assert printed and not printed.replace("mine", "")


def test_blas_keeps_to_one_thread_and_is_given_back():
    def blas():
        return {
            entry["num_threads"] for entry in threadpoolctl.threadpool_info() if entry["user_api"] == "blas"
        }

    model, during = generate(SMALL[0]), set()
    mc.solve(model)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas()
        mc.solve(model, progress=lambda info: during.update(blas()))
        assert during == {1} and blas() == before


def test_solves_in_several_threads(backend):
    models = [knapsack(seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda model: mc.solve(model, backend, threads=1, lazy=no_neighbours), models)
    assert [r.objective for r in results] == [best_by_enumeration(m, has_no_neighbours) for m in models]


def test_a_solve_inside_a_callback(solve, backend):
    def by_subproblem(node):
        """The most violated pair, found by another MILP."""
        sums = node.x[:-1] + node.x[1:]
        best = mc.solve(mc.Model(sums, [np.ones(7)], 1, 1, ub=1, integer=True, sense="max"), backend)
        j = best.x.argmax()
        return mc.Cut([j, j + 1], 1, ub=1)

    model = knapsack(8)
    assert solve(model, lazy=by_subproblem).objective == best_by_enumeration(model, has_no_neighbours)


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="reads the memory in use from /proc")
@pytest.mark.parametrize("count", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_many_solves_leak_nothing(backend, count):
    def in_use():
        gc.collect()
        with open("/proc/self/statm") as stream:
            size = int(stream.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        return size, len(os.listdir("/proc/self/fd")), threading.active_count()

    def solve(times):
        for k in range(times):
            mc.solve(knapsack(5), backend, threads=1, lazy=no_neighbours, tree=("auto", "outer")[k % 2])

    solve(20)
    memory, files, threads = in_use()
    solve(count)
    after = in_use()
    assert after[0] - memory < 3e6 and after[1] <= files and after[2] <= threads


def test_every_gurobi_environment_is_released(monkeypatch):
    gp, made = pytest.importorskip("gurobipy"), []

    class Counted(gp.Env):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            made.append(self)

    monkeypatch.setattr(gp, "Env", Counted)
    mc.solve(generate(SMALL[2]), "gurobi", "paper")
    with pytest.raises(ZeroDivisionError):
        mc.solve(knapsack(), "gurobi", lazy=lambda node: 1 / 0)
    assert made
    for env in made:
        with pytest.raises((gp.GurobiError, AttributeError, RuntimeError)):
            gp.Model(env=env)


def test_the_users_gurobi_environment_is_used_and_left_open():
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0, "SolutionLimit": 1}) as env:
        result = mc.solve(knapsack(30, 5), env=env)
        assert (result.backend, result.status) == ("gurobi", "interrupted")
        assert b"Env" not in pickle.dumps(result)
        gp.Model(env=env).dispose()


def test_licence_parameters_reach_no_log_or_pickle(capfd):
    pytest.importorskip("gurobipy")
    result = mc.solve(knapsack(), "gurobi", verbose=True, params={"ServerPassword": "made-up-value"})
    assert "made-up-value" not in "".join(capfd.readouterr()) and b"made-up-value" not in pickle.dumps(result)
