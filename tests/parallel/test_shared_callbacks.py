"""The callback contract under executors and time limits."""

import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from small_models import best_by_enumeration, has_no_neighbours, knapsack, market_split

import mipcallbacks as mc

#: The rows that `once_per_process` has returned in this process.
SENT = set()


def new_neighbours(node, sent):
    for j in np.flatnonzero(node.x[:-1] + node.x[1:] > 1.5):
        if j not in sent:
            sent.add(j)
            time.sleep(0.002)  # lets another thread in, if the library does
            yield mc.Cut([j, j + 1], 1, ub=1)


def once_per_process(node):
    return new_neighbours(node, SENT)


def finishes(work):
    """The result of `work`, which must not hang."""
    results = []
    thread = threading.Thread(target=lambda: results.append(work()), daemon=True)
    thread.start()
    thread.join(60)
    assert results
    return results[0]


def test_threads_lose_no_cut_and_take_turns(backend):
    model, sent, inside = knapsack(16, 5, seed=3), set(), threading.Lock()

    def alone(_):
        assert inside.acquire(blocking=False)
        time.sleep(0.0005)
        inside.release()

    def lazy(node):
        assert inside.acquire(blocking=False)
        yield from new_neighbours(node, sent)
        inside.release()

    with ThreadPoolExecutor(3) as executor:
        result = mc.solve(
            model, backend, lazy=lazy, heuristic=alone, progress=alone, tree="outer", executor=executor
        )
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model, has_no_neighbours))
    assert result.statistics.counts["subtrees"] > 1 and "retries" not in result.statistics.counts


def test_a_process_loses_no_cut_between_its_subtrees():
    model = knapsack(16, 5, seed=3)
    SENT.clear()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        result = mc.solve(model, "scip", lazy=once_per_process, tree="outer", executor=executor)
    assert (result.status, result.objective) == ("optimal", best_by_enumeration(model, has_no_neighbours))
    assert result.statistics.counts["subtrees"] > 1 and "retries" not in result.statistics.counts


@pytest.mark.parametrize("same", [False, True])
@pytest.mark.parametrize("many", [False, True])
def test_a_callback_may_solve_on_an_executor(backend, many, same, wait_for):
    wait_for.executors = backend == "scip" and not many
    model, small, callers = knapsack(16, 5, seed=3), knapsack(6), set()
    outer = ThreadPoolExecutor(2)
    inner = outer if same else ThreadPoolExecutor(2)

    def nest(_):
        if threading.current_thread() not in callers:
            callers.add(threading.current_thread())
            options = {"backend": backend, "lazy": lambda node: None, "threads": 1}
            results = [*mc.solve_many([small], inner, **options), mc.solve(small, executor=inner, **options)]
            assert [result.objective for result in results] == [best_by_enumeration(small)] * 2

    def progress(info):
        if info.nodes > 20 and len(callers) < 4:
            callers.discard(threading.current_thread())
            nest(info)
            callers.add(object())

    options = {"backend": backend, "lazy": nest, "progress": progress, "threads": 2}
    if many:
        result = finishes(lambda: mc.solve_many([model] * 2, outer, **options)[1])
    else:
        result = finishes(lambda: mc.solve(model, executor=outer, **options))
    assert result.objective == best_by_enumeration(model)


@pytest.mark.parametrize("workers", [0, 2])
def test_no_callback_starts_after_the_limit(solve, workers):
    """A callback that outlasts the limit is the last one. With workers, it is one of theirs."""
    limit, calls, last = 0.5, [], []

    def note(_):
        calls.append(len(last))

    def lazy(node):
        note(node)
        if not last and (not workers or threading.current_thread().name.endswith("worker")):
            last.append(None)
            time.sleep(limit)
        return mc.Cut(range(40), 2 * node.x[:40] - 1, ub=node.x[:40].sum() - 1)

    class Second(mc.Handler):
        lazy = user_cuts = heuristic = progress = staticmethod(note)

    with ThreadPoolExecutor(2) as executor:
        options = {"time_limit": limit, "executor": executor if workers else None}
        result = solve(market_split(), lazy=lazy, handlers=Second(), **options)
    assert result.status == "time_limit" and not any(calls)


def test_the_limit_holds_while_the_executor_is_busy(backend):
    release, callers = threading.Event(), set()

    def lazy(node):
        callers.add(threading.current_thread())

    with ThreadPoolExecutor(1) as executor:
        blocker = executor.submit(release.wait, 30)
        result = mc.solve(market_split(), backend, lazy=lazy, time_limit=0.3, executor=executor)
        assert result.status == "time_limit" and not blocker.done()
        release.set()
    assert callers <= {threading.current_thread()}


def test_no_worker_calls_back_once_the_solve_has_returned(backend):
    calls = []

    def heuristic(node):
        calls.append(threading.current_thread().name.endswith("worker"))

    with ThreadPoolExecutor(2) as executor:
        options = {"heuristic": heuristic, "progress": lambda _: any(calls), "threads": 1, "time_limit": 60}
        result = mc.solve(market_split(6), backend, executor=executor, **options)
        count = len(calls)
    assert result.status == "interrupted" and len(calls) == count
