"""Many models, and one model in many parts, on executors and on a Dask cluster bound to loopback."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from small_models import best_by_enumeration, has_no_neighbours, knapsack, market_split, no_neighbours

import mipcallbacks as mc


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def die_once(marker):
    """A lazy callback that kills the first worker to call it."""
    caller = os.getpid()

    def lazy(node):
        if os.getpid() != caller and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    return lazy


def test_results_keep_the_order_of_the_models(client, threads):
    models = [knapsack(seed=seed) for seed in range(5)]
    expected = [best_by_enumeration(model, has_no_neighbours) for model in models]
    for executor in (None, threads, client):
        assert [r.objective for r in mc.solve_many(models, executor, lazy=no_neighbours)] == expected


def test_one_bad_model_loses_no_result(tmp_path, threads):
    models = [knapsack(), tmp_path / "missing.lp", knapsack(seed=1)]
    first, error, last = mc.solve_many(models, threads, return_errors=True)
    assert first.status == last.status == "optimal" and isinstance(error, mc.FormatError)
    with pytest.raises(mc.FormatError) as caught:
        mc.solve_many(models)
    assert caught.value.results[0].objective == first.objective


def test_a_killed_dask_worker_loses_nothing(client, tmp_path):
    models = [knapsack(16, 5, seed) for seed in range(3)]
    expected = [best_by_enumeration(model) for model in models]
    assert [r.objective for r in mc.solve_many(models, client, lazy=die_once(tmp_path / "a"))] == expected
    model = market_split(3)
    with pytest.warns(UserWarning, match="a worker died"):
        result = mc.solve(model, "scip", tree="outer", lazy=die_once(tmp_path / "b"), executor=client)
    assert (result.status, result.objective) == ("optimal", pytest.approx(mc.solve(model).objective))
    assert (tmp_path / "a").exists() and (tmp_path / "b").exists()


def test_a_broken_process_pool_loses_nothing():
    with processes() as pool, pytest.warns(UserWarning, match="a worker died"):
        pool.submit(os._exit, 1)
        results = mc.solve_many([knapsack()] * 3, pool)
    assert [result.objective for result in results] == [best_by_enumeration(knapsack())] * 3


def test_an_unpicklable_callback_is_explained():
    with processes() as pool, pytest.raises(mc.OptionError, match="top level"):
        mc.solve_many([knapsack()], pool, lazy=lambda node: None)


def test_a_time_limit_collects_the_workers_points(threads):
    result = mc.solve(market_split(6), time_limit=1, threads=1, executor=threads)
    assert result.status == "time_limit" and result.time < 2 and 0 <= result.bound < result.objective


def test_stopping_the_caller_stops_its_workers():
    stop = threading.Event()
    threading.Timer(0.5, stop.set).start()
    started = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        result = mc.solve(
            market_split(6), time_limit=60, threads=1, executor=pool, progress=lambda _: stop.is_set()
        )
    assert result.status == "interrupted" and time.perf_counter() - started < 30


def test_licence_details_are_not_sent(threads):
    for solve in (mc.solve, lambda model, **options: mc.solve_many([model], **options)):
        with pytest.raises(mc.OptionError, match="WLSSecret") as caught:
            solve(knapsack(), backend="gurobi", params={"WLSSecret": "made-up-value"}, executor=threads)
        assert "made-up-value" not in str(caught.value)


def test_bench_runs_on_dask(client):
    records = mc.bench.run("box_qp:n=5,seed=0..1", ["scip/native", "scip/callbacks"], executor=client)
    assert [record.verdict for record in records] == ["solved"] * 4
