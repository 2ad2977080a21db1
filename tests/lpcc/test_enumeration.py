"""Small random problems against enumeration of their pieces."""

import functools
from collections import Counter

import pytest
from lpcc.oracle import assert_answer, enumerate_pieces, general_lpcc, kind, small_lpcc

import mipcallbacks as mc

METHODS = ("auto", "callbacks", "paper")
#: The paper's own counts of rounds are zero at these sizes.
ALL_CUTS = mc.lpcc.Options(disjunctive_rounds=1, simple_rounds=2, monotone_cuts=True)


@functools.cache
def solved(family, seed):
    model = family(seed)
    return model, *enumerate_pieces(model)


def check(family, seeds, backend, method):
    for seed in seeds:
        model, status, value = solved(family, seed)
        result = mc.solve(model, backend=backend, method=method, threads=1, options=ALL_CUTS)
        assert_answer(model, result, status, value)


@pytest.mark.parametrize("method", METHODS)
def test_standard_form(backend, method):
    check(small_lpcc, range(24), backend, method)


@pytest.mark.parametrize("method", METHODS)
def test_general_form(backend, method):
    check(general_lpcc, range(9), backend, method)


def test_the_quick_sample_has_every_outcome():
    kinds = {kind(*solved(small_lpcc, seed)[:2]) for seed in range(24)}
    assert kinds == {"optimal", "infeasible", "unbounded", "tamed"}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_five_hundred(backend, method):
    kinds = Counter(kind(*solved(small_lpcc, seed)[:2]) for seed in range(500))
    assert len(kinds) == 4 and min(kinds.values()) >= 35
    check(small_lpcc, range(500), backend, method)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_two_hundred_general(backend, method):
    check(general_lpcc, range(200), backend, method)


@pytest.mark.parametrize("method", [*METHODS, "native"])
def test_an_unbounded_relaxation_is_not_the_answer(backend, method):
    model = mc.Model([1, 1, -1], [[-4, 0, 1], [0, -4, 1]], row_ub=0)
    model.add_complementarity(0, 1)
    assert_answer(model, mc.solve(model, backend=backend, method=method), "optimal", 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "pairs, lb, status, value",
    [
        ([(0, 0)], 0, "optimal", -5),
        ([(0, 1), (1, 0), (0, 1)], 0, "optimal", -5),
        ([(0, 1)], [1, 0, 0], "optimal", -4),
        ([(0, 1)], [1, 1, 0], "infeasible", None),
        ([(0, 1), (1, 2), (0, 2)], -1, "optimal", -3),
    ],
)
def test_pairs_that_repeat_or_that_bounds_decide(backend, method, pairs, lb, status, value):
    model = mc.Model([-1, -2, -3], lb=lb, ub=1)
    model.add_complementarity(*zip(*pairs))
    assert_answer(model, mc.solve(model, backend=backend, method=method), status, value)
