"""The heuristics for large models: their rewritings, their optima on small models, their place in a solve."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from bilinear.quadratic_oracles import assert_optimal, integer_program

import mipcallbacks as mc
from mipcallbacks.bilinear import Options, generators
from mipcallbacks.bilinear._points import portfolio
from mipcallbacks.bilinear._points.annealing import Annealer
from mipcallbacks.bilinear._points.discrete import Discrete
from mipcallbacks.bilinear._points.program import Program
from mipcallbacks.bilinear._points.substitution import Substitution
from mipcallbacks.bilinear._points.tabu import Tabu
from mipcallbacks.bilinear._quadratics import Quadratics
from mipcallbacks.extend import Rows

inf = np.inf


def program_of(model):
    return Program.of(model, Rows.of(model.A, model.row_lb, model.row_ub), Quadratics(model))


def walked(model, count=1500):
    """The tabu search's best point."""
    random, whole = np.random.default_rng(0), program_of(model)
    discrete = Discrete(whole)
    assert discrete.usable
    start = discrete.inner(np.clip(0.0, whole.lb, whole.ub), random)
    walker = Tabu(discrete, random, lambda: None)
    found = [y for shake in (0, 5, 20) if (y := walker.run(start, count // 3, shake)) is not None]
    return min(map(discrete.outer, found), key=model.objective_value)


def planted_cut(side, seed=0):
    """A spin glass on a torus in which one assignment, and its mirror image, satisfies every edge."""
    random = np.random.default_rng(seed)
    nodes, hidden = np.arange(side * side).reshape(side, side), random.integers(0, 2, side * side)
    c, Q = np.zeros(nodes.size), {}
    for axis in (0, 1):
        for i, j in zip(nodes.ravel().tolist(), np.roll(nodes, 1, axis).ravel().tolist()):
            weight = random.integers(1, 6) * (1 if hidden[i] == hidden[j] else -1)
            c[[i, j]] += weight
            Q[i, j] = -2 * weight
    model = mc.Model(c, ub=1, integer=True)
    model.set_quadratic_objective(Q)
    return model, model.objective_value(hidden.astype(float))


def with_objective_variable(model, spelling):
    """The same problem with its objective in a row, as libraries of instances write it."""
    model, n, terms = model.copy(), model.num_variables, model.quadratic_objective
    c, model.c, model.quadratic_objective = model.c, np.zeros(n), None
    model.add_variables(1, 1, -inf)
    scale = {"equation": 1.0, "inequality": 3.0, "flipped": -0.5}[spelling]
    limits = {"equation": (0, 0), "inequality": (-inf, 0), "flipped": (0, inf)}[spelling]
    model.add_quadratic_row(scale * terms.matrix(n + 1), scale * np.append(c, -1), *limits)
    return model


@pytest.fixture
def at_once(monkeypatch):
    """Small models meet the heuristics too."""
    monkeypatch.setattr(portfolio, "_HEAD_START", {True: 0.0, False: 0.0})


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_tabu_search_solves_small_integer_programs(seed):
    model, points, values = integer_program(seed)
    x = walked(model)
    assert (points == x).all(axis=1).any() and model.objective_value(x) == values.min()


def test_tabu_search_solves_a_quadratic_assignment():
    random, n = np.random.default_rng(0), 6
    flows, distances = random.integers(0, 9, (2, n, n))
    rows = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    model = mc.Model(np.zeros(n * n), 7 * rows[random.permutation(2 * n)], 7, 7, ub=1, integer=True)
    model.set_quadratic_objective(np.kron(flows, distances))
    least = min((flows * distances[np.ix_(p, p)]).sum() for p in itertools.permutations(range(n)))
    x = walked(model)
    assert (rows @ x == 1).all() and model.objective_value(x) == least


def test_slacks_with_bounds_and_costs_are_filled_in():
    random = np.random.default_rng(1)
    Q, w = random.integers(-5, 6, (8, 8)), random.integers(1, 9, (2, 8))
    A = np.hstack([w, np.diag([2, -1])])
    model = mc.Model([0] * 9 + [0.5], A, [15, 4], [15, 4], ub=[1] * 8 + [2, 9], integer=np.arange(10) < 8)
    model.set_quadratic_objective(np.pad(Q, (0, 2)))
    points = [np.array(p) for p in itertools.product((0, 1), repeat=8)]
    least = min(
        p @ Q @ p + (w[1] @ p - 4) / 2 for p in points if 11 <= w[0] @ p <= 15 and 4 <= w[1] @ p <= 13
    )
    x = walked(model)
    assert A @ x == pytest.approx([15, 4]) and model.objective_value(x) == least


def test_annealing_obeys_choice_rows():
    random = np.random.default_rng(2)
    Q, rows = random.integers(-9, 10, (12, 12)), np.zeros((3, 12))
    rows[0, :3], rows[1, 3:7], rows[2, 7:10] = 1, -2, 1
    model = mc.Model(np.zeros(12), rows, [1, -2, -inf], [1, inf, 1.5], ub=1, integer=True)
    model.set_quadratic_objective(Q)
    points = np.array(list(itertools.product((0, 1), repeat=12)))
    points = points[((points @ rows.T >= model.row_lb) & (points @ rows.T <= model.row_ub)).all(axis=1)]
    discrete = Discrete(program_of(model))
    assert Annealer.suits(discrete)
    x = discrete.outer(Annealer(discrete, random, lambda: None).run(50, None))
    assert (points == x).all(axis=1).any()
    assert x @ Q @ x == np.einsum("pi,ij,pj->p", points, Q, points).min()


def test_the_rewritings_keep_each_function():
    model, random = generators.pooling(4, 2, 3), np.random.default_rng(0)
    model.ub[-1] = 7
    whole = program_of(model)
    substitution = Substitution(whole)
    program = substitution.program
    assert (program.size, program.height) == (8 + 6, model.num_rows + 1)
    y = random.uniform(program.lb, program.ub)
    x, values = substitution.outer(y), program.at(y)
    assert values == pytest.approx([*(model.A @ x), x[-1], model.objective_value(x)])
    assert program.row_ub[-1] == 7

    def slacks(part, point):
        return part.row_ub - part.at(point)[:-1]

    assert slacks(program.tangent(y), y) == pytest.approx(slacks(program, y))
    fixed = np.arange(program.size) == 3
    assert slacks(program.fixed(fixed, y), y[~fixed]) == pytest.approx(slacks(program, y))
    relaxed = replace(program, lb=y, ub=y).relaxed()
    assert relaxed.at(relaxed.lb)[-1] == pytest.approx(values[-1])


@pytest.mark.parametrize("spelling", [None, "equation", "inequality", "flipped"])
def test_a_large_spin_glass_has_its_best_point_before_any_node(spelling):
    model, optimum = planted_cut(15)
    model = with_objective_variable(model, spelling) if spelling else model
    result = mc.solve(model, "scip", threads=1, progress=lambda at: at.incumbent == optimum, node_limit=0)
    assert result.objective == optimum and result.statistics.counts["heuristic points"]


def test_cuts_beyond_a_licence_do_not_stop_a_model_that_fits(backend):
    random, pairs = np.random.default_rng(0), set()
    while len(pairs) < 460:
        pairs.add(tuple(sorted(random.choice(210, 2, replace=False).tolist())))
    model = mc.Model(-np.bincount(np.ravel(sorted(pairs)), minlength=210), ub=1, integer=True)
    model.set_quadratic_objective(dict.fromkeys(sorted(pairs), 2))
    result = mc.solve(model, backend, "callbacks", threads=1, time_limit=0.5, node_limit=0)
    assert result.bound <= result.objective < -230


def test_odd_cycles_close_what_mccormick_rows_leave():
    model, _ = planted_cut(9)
    terms = model.quadratic_objective
    flipped = np.random.default_rng(0).random(len(terms.values)) < 0.3
    for side in (terms.first, terms.second):
        np.add.at(model.c, side[flipped], terms.values[flipped])
    model.quadratic_objective = replace(terms, values=np.where(flipped, -terms.values, terms.values))
    ours, plain = mc.solve(model, "scip", threads=1), mc.solve(model, "scip", "native", threads=1)
    assert_optimal(ours, plain.objective)
    assert ours.statistics.cuts["odd cycle"] and ours.method == "callbacks"


@pytest.mark.parametrize("seed", range(3))
def test_neighbourhoods_leave_the_optimum_as_it_is(backend, at_once, seed):
    model, _, values = integer_program(seed, n=5)
    assert_optimal(
        mc.solve(model, backend, threads=1), values.min() if model.sense == "min" else values.max()
    )


def switched_pooling():
    """Pooling with a fixed charge for each flow."""
    model = generators.pooling(6, 3, 4, 3, seed=1)
    flows = [k for k, name in enumerate(model.names) if name.startswith("flow")]
    for flow, switch in zip(flows, model.add_variables(len(flows), -25, ub=1, integer=True).tolist()):
        model.add_rows({flow: 1, switch: -model.ub[flow]}, ub=0)
    return model


def test_a_mixed_model_gains_points_inside_the_search_and_repeats(at_once):
    first, second = (mc.solve(switched_pooling(), "scip", threads=1, node_limit=30) for _ in range(2))
    assert first.statistics.counts["neighbourhoods"] > 0
    assert (first.objective, first.bound, first.statistics.counts) == (
        second.objective,
        second.bound,
        second.statistics.counts,
    )


def test_easy_models_and_the_option_keep_the_heuristics_away(backend):
    easy = mc.solve(generators.pooling(4, 2, 3), backend, threads=1)
    off = mc.solve(planted_cut(15)[0], "scip", node_limit=0, options=Options(local_search=False))
    for result in (easy, off):
        assert not {"heuristic points", "neighbourhoods"} & set(result.statistics.counts)


def test_a_large_pooling_model_has_a_profit_before_any_node():
    model = generators.pooling(12, 6, 8, 4)
    result = mc.solve(model, "scip", threads=1, time_limit=30, progress=lambda at: (at.incumbent or 0) > 500)
    assert result.objective > 500 and result.nodes == 0
