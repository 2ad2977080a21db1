"""Limits, counts and traces of the searches, and the polyhedron and cuts under them."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import mipcallbacks as mc
from mipcallbacks.cuts import outcome
from mipcallbacks.multiplicative import Options, generators
from mipcallbacks.multiplicative._polyhedron import Polyhedron
from mipcallbacks.multiplicative._rectangles import _dual_simplex

SEARCHES = [("paper", "auto"), ("auto", "auto"), ("auto", "rectangles"), ("auto", "tableau")]


@pytest.mark.parametrize(("method", "search"), SEARCHES)
def test_a_node_limit_leaves_a_point_and_a_valid_bound(backend, method, search):
    model = generators.pml(20, 15, 5)
    optimum = mc.solve(model, backend).objective
    result = mc.solve(model, backend, method, node_limit=3, options=Options(search=search))
    assert (result.status, result.nodes) == ("node_limit", 3)
    assert 0 < result.bound < optimum <= result.objective * (1 + 1e-4)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_time_limit(method):
    result = mc.solve(generators.pml(60, 50, 25), "scip", method, time_limit=0.5)
    assert result.status == "time_limit"
    assert result.time < 1.5
    assert result.bound < (result.objective or np.inf)


def test_the_papers_counts(backend):
    result = mc.solve(generators.example(), backend, "paper")
    assert result.statistics.counts["bisections"] == 0
    assert result.statistics.cuts == {"deepest": 1}
    model = generators.pml(15, 10, 3, seed=1)
    shared, apart = (
        mc.solve(model, backend, "paper", options=Options(share_cuts=share)).statistics
        for share in (True, False)
    )
    assert shared.counts["bisections"] > 0
    assert shared.cuts["deepest"] < shared.counts["subproblems"] < apart.counts["subproblems"]


@pytest.mark.parametrize(("method", "search"), [*SEARCHES, ("auto", "secants")])
def test_a_trace_holds_valid_cuts_and_nested_rectangles(backend, method, search):
    model = generators.pml(15, 10, 3, seed=1)
    result = mc.solve(model, backend, method, options=Options(search=search, trace=True))
    trace = pickle.loads(pickle.dumps(result)).trace
    costs = np.array([factor.linear.dense(15) for factor in model.factors])
    assert len(trace.levels) > 0
    assert trace.weights.sum(axis=1) == pytest.approx(1)
    for weights, level in zip(trace.weights, trace.levels):
        assert linprog(weights @ costs, -model.A, -model.row_lb).fun == pytest.approx(level, rel=1e-6)
    assert trace.points.prod(axis=1).min() == pytest.approx(result.objective, rel=1e-4)
    (lb, ub), y = trace.rectangles[0], costs @ result.x
    assert (lb <= y).all() and (y <= ub).all()
    assert (trace.rectangles >= lb * (1 - 1e-9)).all() and (trace.rectangles <= ub * (1 + 1e-9)).all()
    assert len(trace.rectangles) > 1 or (method, search) == ("auto", "auto")


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_the_polyhedron_agrees_with_enumeration(p, degenerate):
    random = np.random.default_rng(p)
    corner, exponents = np.ones(p), random.uniform(0.5, 2, p)
    polyhedron, G, h = Polyhedron(corner, exponents), np.eye(p), corner
    for _ in range(8):
        weights = random.integers(0, 3, p) + np.eye(p)[0] if degenerate else random.uniform(0, 1, p) ** 2
        level = 2 * weights.sum() if degenerate else 1.3 * weights @ polyhedron.lowest()[0]
        polyhedron.cut(weights, level)
        G, h = np.vstack([G, weights]), np.append(h, level)
        bases = [list(b) for b in itertools.combinations(range(len(h)), p)]
        points = [np.linalg.solve(G[b], h[b]) for b in bases if abs(np.linalg.det(G[b])) > 1e-12]
        least = min(exponents @ np.log(y) for y in points if (G @ y >= h * (1 - 1e-9)).all())
        assert polyhedron.lowest()[1] == pytest.approx(least, abs=1e-7)


def test_a_batch_of_lps_agrees_with_highs():
    random = np.random.default_rng(0)
    W, c = random.uniform(0, 0.3, (12, 4)), random.uniform(0.1, 1, (40, 4))
    lb = random.uniform(1, 2, (40, 4))
    ub = lb * random.uniform(1, 5, (40, 4))
    _, weights, levels = _dual_simplex(W, c, lb, ub, np.full(40, 100.0))
    bounds = levels + np.minimum((c - weights) * lb, (c - weights) * ub).sum(axis=1)
    optima = [linprog(c[k], -W, -np.ones(12), bounds=list(zip(lb[k], ub[k]))).fun or 100 for k in range(40)]
    assert 0 < optima.count(100) < 40
    assert np.minimum(bounds, 100) == pytest.approx(optima)


def least(c, rows, bounds):
    A = rows.matrix(len(c)).toarray()
    G, h = np.vstack([A, -A]), np.append(rows.ub, -rows.lb)
    return linprog(c, G[h < np.inf], h[h < np.inf], bounds=bounds).fun


def test_the_recursive_envelope_is_valid_and_exact_at_the_corners():
    lb, ub = np.array([1.0, 2, 3]), np.array([2.0, 5, 4])
    rows = outcome.recursive_envelope(np.arange(3), np.array([3, 4]), lb, ub)
    for share in (0, 0.3, 1):
        y = lb + share * (ub - lb)
        bound = least(np.eye(5)[4], rows, [*zip(y, y), (0, None), (0, None)])
        assert bound == pytest.approx(y.prod()) if share != 0.3 else lb.prod() < bound < y.prod()


@pytest.mark.parametrize("y", [2.0, 3.1, 9.0, 31.0])
def test_digits_give_the_secant_of_the_interval_that_they_pick(y):
    rows = outcome.digits(0, np.arange(1, 4), np.arange(4, 8), 2.0, 32.0)
    steps = np.log(16) / np.array([2, 4, 8])
    c = np.concatenate([[0], steps, np.zeros(3), steps[-1:]])
    for fixed in range(3):
        ratio = 16 ** (0.5**fixed)
        k = int(np.log(y / 2) / np.log(ratio))
        leading = [(int(digit),) * 2 for digit in f"{k:02b}"[2 - fixed :]]
        bound = np.log(2) + least(c, rows, [(y, y), *leading, *[(0, 1)] * (7 - fixed)])
        ends = 2 * ratio ** np.array([[k], [k + 1]])
        secant = outcome.secants(np.array([0]), np.array([1]), *ends)
        assert bound == pytest.approx(least([0, 1], secant, [(y, y), (None, None)]))
        assert bound <= np.log(y) + 1e-9
