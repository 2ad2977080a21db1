"""Each kind of search, shared with workers, against the same search alone or against enumeration."""

import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from small_models import best_by_enumeration, has_no_neighbours, knapsack, market_split, no_neighbours

import mipcallbacks as mc
from mipcallbacks._api.specs import generate
from mipcallbacks.extend import Extension, OpenNodes, Outcome


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def in_a_worker():
    return threading.current_thread().name.endswith("worker")


def least_slack(model, items):
    """The optimum of `market_split`, by enumeration."""
    A, sums = model.A.toarray()[:, :items].astype(np.int16), -model.row_lb.astype(np.int16)[None]
    for column in A.T:
        sums = np.vstack([sums, sums + column])
    return np.abs(sums).sum(axis=1).min()


def spread(count):
    """Maximises the least squared distance between points of the unit square, the last variable."""
    size = 2 * count + 1
    model = mc.Model(np.eye(size)[-1], ub=np.append(np.ones(size - 1), 2), sense="max")
    for i, j in itertools.combinations(range(count), 2):
        across, up = (np.eye(size)[i + shift] - np.eye(size)[j + shift] for shift in (0, count))
        model.add_quadratic_row(np.outer(across, across) + np.outer(up, up), -np.eye(size)[-1], lb=0)
    return model


LPCC, MISDP = "lpcc:m=50,k=10,rank=30,seed=1", "misdp:n=8,binaries=16,continuous=6,alpha=10"


@pytest.mark.parametrize(
    ("spec", "backend", "method"),
    [
        (LPCC, "scip", "callbacks"),
        (LPCC, "gurobi", "callbacks"),
        (4, "cplex", "callbacks"),
        pytest.param(5, "scip", "native", marks=pytest.mark.slow),
        (MISDP, "cplex", "paper"),
        ("lpcc:m=100,rank=60,seed=1", "scip", "auto"),
        ("pml:n=30,m=20,p=14", "scip", "auto"),
        ("misdp:n=30,binaries=30,continuous=30,alpha=10", "scip", "auto"),
        pytest.param("lpcc:m=40,k=8,rank=20", "scip", "native", marks=pytest.mark.slow),
    ],
    indirect=["backend"],
)
def test_a_class_finds_its_serial_optimum(threads, spec, backend, method):
    model = generate(spec) if isinstance(spec, str) else spread(spec)
    shared, serial = (mc.solve(model, backend, method, 20, threads=1, executor=e) for e in (threads, None))
    assert shared.status == "optimal" and shared.objective == pytest.approx(serial.objective, rel=2e-4)
    assert shared.statistics.counts["subtrees"] and "retries" not in shared.statistics.counts


@pytest.mark.parametrize("backend", ["scip"], indirect=True)
def test_a_worker_without_nodes_runs_the_interlude(threads, backend, monkeypatch):
    """No search finds the one known point soon. The worker offers it, given a point of the relaxation."""
    monkeypatch.setattr("mipcallbacks.backends.scip._sharing._FEWEST", 10**9)
    rng = np.random.default_rng(0)
    A, x = rng.integers(0, 100, (6, 50)), rng.integers(0, 2, 50).astype(float)

    class Knowing(Extension):
        def prepare(self, context):
            def interlude(work, relaxed):
                if in_a_worker() and relaxed is not None:
                    context.offer(x if np.allclose(A @ relaxed, A @ x) else 1 - x)
                return work + 0.01

            context.plan.interlude = interlude

    model = mc.Model(np.zeros(50), A, A @ x, A @ x, ub=1, integer=True)
    result = mc.solve(model, backend, handlers=[Knowing()], executor=threads, time_limit=60)
    assert result.status == "optimal" and np.array_equal(result.x, x)
    assert not result.statistics.counts.get("subtrees")


def test_a_plain_milp(backend, threads):
    model = market_split(3)
    result = mc.solve(model, backend, threads=1, executor=threads)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_slack(model, 20)))
    assert result.statistics.counts["subtrees"]


@pytest.mark.slow
def test_callbacks_are_obeyed(solve, threads):
    model = knapsack(16, 5, seed=3)
    result = solve(model, lazy=no_neighbours, executor=threads)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model, has_no_neighbours))


@pytest.mark.slow
def test_an_infeasible_model(solve, threads):
    model = market_split(3)
    model.ub[20:] = 0
    assert least_slack(model, 20) > 0 and solve(model, executor=threads).status == "infeasible"


def test_a_workers_exception_is_raised(tree, threads):
    def heuristic(_):
        if in_a_worker():
            raise ZeroDivisionError("from a worker")

    with pytest.raises(ZeroDivisionError, match="from a worker"):
        mc.solve(market_split(4), "scip", tree=tree, heuristic=heuristic, executor=threads)


def test_a_node_limit_is_kept_by_not_sharing(threads):
    with pytest.warns(UserWarning, match="node limit"):
        result = mc.solve(market_split(), "scip", tree="outer", node_limit=50, executor=threads)
    assert (result.status, result.nodes) == ("node_limit", 50)


class Enumeration(Extension):
    """Visits every leaf of a tree over binaries, and counts them, so a lost or repeated node shows."""

    def __init__(self, *, extra=None, dying=None):
        self.extra, self.dying, self.caller = extra, dying, os.getpid()

    def prepare(self, context):
        self.context, self.open = context, OpenNodes(context, loop=self.loop)
        context.plan.search = self.search

    def search(self):
        self.open.push(-1e6, ())
        self.loop()
        return Outcome(mc.Status.OPTIMAL, self.open.floor)

    def loop(self):
        context = self.context
        for fixed in self.open:
            if self.dying and os.getpid() != self.caller and context.counts["leaves"] > 20:
                self.dying()
            if len(fixed) < context.original.num_variables:
                self.open.push(-1e6, (*fixed, 0))
                self.open.push(-1e6, (*fixed, 1), first=len(fixed) % 2)
            else:
                context.counts["leaves"] += 1
                context.counts["elsewhere"] += os.getpid() != self.caller
                context.offer(np.array(fixed))


needs_two_cores = pytest.mark.skipif(os.cpu_count() < 2, reason="no process is started on one core")


@pytest.mark.parametrize("workers", [1, 4])
def test_each_node_is_searched_once(workers):
    model = knapsack(12)
    with ThreadPoolExecutor(workers) as executor:
        result = mc.solve(model, "scip", handlers=Enumeration(), executor=executor)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model))
    assert (result.statistics.counts["leaves"], result.nodes) == (2**12, 2**13 - 1)
    assert result.statistics.counts["subtrees"]


@needs_two_cores
def test_threads_start_a_process(wait_for):
    wait_for.processes, model = True, knapsack(12)
    result = mc.solve(model, "scip", handlers=Enumeration(), threads=2)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model))
    assert result.statistics.counts["leaves"] == 2**12 and result.statistics.counts["elsewhere"]


@needs_two_cores
def test_a_dead_process_loses_no_node(wait_for):
    wait_for.processes, model = True, knapsack(12)
    with pytest.warns(UserWarning, match="a worker died"):
        result = mc.solve(model, "scip", handlers=Enumeration(dying=lambda: os._exit(1)), threads=2)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model))
    assert result.statistics.counts["leaves"] >= 2**12


@needs_two_cores
def test_a_search_that_cannot_be_pickled_goes_on_alone(wait_for):
    wait_for.processes, model = True, knapsack(6)
    with pytest.warns(UserWarning, match="cannot be sent.*lock"):
        result = mc.solve(model, "scip", handlers=Enumeration(extra=threading.Lock()), threads=2)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model))


@pytest.mark.parametrize("options", [{}, {"threads": 1}, {"threads": 2, "lazy": lambda node: None}])
def test_no_process_starts_by_default_or_under_callbacks(wait_for, options):
    wait_for.processes = True
    result = mc.solve(generate(LPCC), "scip", "callbacks", **options)
    assert result.status == "optimal" and result.nodes > 10 and "subtrees" not in result.statistics.counts
