"""Our method and the paper's on the generated families, against the solver's own SOS1 search."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp
from lpcc.oracle import assert_answer

import mipcallbacks as mc
from mipcallbacks.lpcc import Options, _dictionary, _tableau_search
from mipcallbacks.lpcc.generators import FAMILIES, random_bilevel_qp, random_inverse_qp, random_lpcc


def rounded_bilevel():
    """Four digits leave Q slightly indefinite, as in a file."""
    model = random_bilevel_qp(20, 4, 20, 14, seed=5)
    model.A.data = model.A.data.round(4)
    return model


def indefinite():
    model = random_lpcc(2, 20, 4, 8, seed=2)
    block = model.A[4:, 2:22].toarray()
    point = mc.solve(model, backend="scip", method="native").x
    noise = np.random.default_rng(0).integers(-60, 60, block.shape)
    q = model.row_lb[4:] - noise @ point[2:22]
    top = model.A[:4].toarray()
    N = -model.A[4:, :2]
    return mc.lpcc.lpcc_model(
        model.c[:2], model.c[2:22], top[:, :2], top[:, 2:22], model.row_lb[:4], q, N, noise - block
    )


MODELS = {
    "one direction": lambda: random_lpcc(1, 30, 5, 10, seed=2),
    "two directions": lambda: random_lpcc(2, 50, 10, 25, 0.5, seed=5),
    "many directions": lambda: random_lpcc(8, 24, 5, 10, seed=1),
    "indefinite": indefinite,
    "bilevel": lambda: random_bilevel_qp(14, 4, 14, 10, seed=1),
    "rounded bilevel": rounded_bilevel,
    "inverse": lambda: random_inverse_qp(16, 4, seed=1),
}


@functools.cache
def reference(name):
    model = MODELS[name]()
    result = mc.solve(model, backend="scip", method="native", gap=1e-7)
    assert result.status == "optimal"
    return model, result.objective


def solve(name, **arguments):
    model, value = reference(name)
    result = mc.solve(model, threads=1, **arguments)
    assert_answer(model, result, "optimal", value)
    return result


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["auto", "callbacks"])
def test_our_method(backend, name, method):
    solve(name, backend=backend, method=method)


@pytest.mark.parametrize("name", MODELS)
def test_the_search_finds_the_optimum_without_a_first_point(name):
    result = solve(name, options=Options(recovery=False))
    assert "descent steps" not in result.statistics.counts


@pytest.mark.parametrize("name", ["two directions", "rounded bilevel"])
def test_convexity_shrinks_the_tree(name):
    with_cuts, without = solve(name), solve(name, options=Options(convexity=False))
    assert with_cuts.statistics.cuts["monotone"] > 0 and not without.statistics.cuts
    assert with_cuts.nodes < without.nodes


def test_an_indefinite_matrix_gets_no_tangents():
    assert not solve("indefinite").statistics.cuts


def test_only_auto_leaves_the_solvers_tree():
    assert solve("bilevel", backend="scip").statistics.tree == "outer"
    assert solve("bilevel", backend="scip", method="callbacks").statistics.tree == "vendor"
    assert solve("bilevel", backend="scip", options=Options(dense=False)).statistics.tree == "vendor"


def test_the_dense_search_goes_depth_first_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(_tableau_search, "_MEMORY", 0)
    solve("two directions", options=Options(recovery=False))


@pytest.mark.parametrize("growth", [1e-3, 30])
def test_the_dense_search_survives_inaccurate_dictionaries(monkeypatch, growth):
    monkeypatch.setattr(_dictionary, "GROWTH", growth)
    assert solve("one direction", options=Options(recovery=False)).statistics.counts["dictionaries"] > 1


@pytest.mark.parametrize("method", ["auto", "callbacks", "paper"])
def test_rescaled_rows_and_columns(backend, method):
    model, value = reference("bilevel")
    rng = np.random.default_rng(0)
    rows, columns = (10 ** rng.uniform(-4, 4, size) for size in model.A.shape)
    A = sp.diags(rows) @ model.A @ sp.diags(columns)
    scaled = mc.Model(model.c * columns, A, model.row_lb * rows, model.row_ub * rows)
    scaled.add_complementarity(*model.complementarities.T)
    assert_answer(scaled, mc.solve(scaled, backend=backend, method=method, threads=1), "optimal", value)


@pytest.mark.parametrize("method", ["auto", "callbacks"])
def test_a_node_limit_leaves_valid_bounds(backend, method):
    model, value = reference("two directions")
    result = mc.solve(model, backend=backend, method=method, threads=1, node_limit=3)
    assert result.status == "node_limit" and result.nodes <= 6
    assert result.bound <= value <= result.objective + 1e-6


@pytest.mark.parametrize("method", ["auto", "callbacks", "paper"])
def test_a_time_limit_is_kept(method):
    result = mc.solve(random_lpcc(10, 150, 20, 100), backend="scip", method=method, time_limit=0.4)
    assert result.status == "time_limit" and result.time < 2


def test_the_paper_with_every_cut(backend):
    options = Options(disjunctive_rounds=1, monotone_cuts=True)
    result = solve("one direction", backend=backend, method="paper", options=options)
    assert {"disjunctive", "simple", "bound", "monotone"} <= set(result.statistics.cuts)
    assert result.statistics.counts["pieces"] > 0


@pytest.mark.parametrize(
    "change, absent",
    [
        ({"recovery": False}, "feasibility gaps"),
        ({"simple_rounds": 0}, "simple"),
        ({"bound_pairs": 0}, "bound"),
        ({"bound_rounds": 0}, "bound"),
        ({"rule": "R1"}, "strong branching LPs"),
        ({"rule": "R2"}, "strong branching LPs"),
        ({"rule": "R3"}, "strong branching LPs"),
        ({"rule": (0, 1, 1, 0)}, "strong branching LPs"),
        ({"strong_depth": 0, "best_bound": False}, "strong branching LPs"),
        ({"node_presolve": False}, "presolve fixings"),
    ],
)
def test_each_part_of_the_paper_can_be_left_out(change, absent):
    statistics = solve("bilevel", method="paper", options=Options(**change)).statistics
    assert absent not in {**statistics.cuts, **statistics.counts}


@pytest.mark.parametrize(
    "switch, work", [("refinement", "feasibility gaps"), ("early_exit", "strong branching LPs")]
)
def test_switches_of_the_paper_change_its_work(switch, work):
    on, off = (
        solve("many directions", method="paper", options=Options(**{switch: value})).statistics.counts[work]
        for value in (True, False)
    )
    assert on != off


def test_node_presolve_fixes_the_partner_of_a_member_that_cannot_fall():
    model = mc.Model([1, -1, 1], [[1, 0, -1]], row_lb=1, ub=[np.inf, 5, np.inf])
    model.add_complementarity(0, 1)
    options = Options(recovery=False, bound_pairs=0)
    result = mc.solve(model, method="paper", tree="outer", options=options)
    assert result.objective == pytest.approx(1) and result.statistics.counts["presolve fixings"] == 1


@pytest.mark.parametrize(
    "bad", [{"rule": "R5"}, {"rule": (0, 0, 0, 0)}, {"depth": -1}, {"breadth": 1.5}, {"recovery": "yes"}]
)
def test_bad_options_are_named(bad):
    with pytest.raises(mc.OptionError, match=f"lpcc.{next(iter(bad))} must be"):
        Options(**bad)


@pytest.mark.parametrize(
    "family, sizes",
    [
        ("lpcc", {"m": 12, "rank": 4}),
        ("bilevel", {"n": 5, "follower_rows": 6}),
        ("inverse_qp", {"m": 6, "n": 3}),
    ],
)
def test_generators_are_seeded_and_write_the_papers_format(tmp_path, family, sizes):
    first, again, other = (FAMILIES[family](**sizes, seed=seed) for seed in (1, 1, 2))
    assert (first.A != again.A).nnz == 0 and (first.A != other.A).nnz > 0
    mc.write(first, tmp_path / "model.dat")
    assert (tmp_path / "model.dat").read_text().startswith("[")
    assert_answer(first, mc.solve(tmp_path / "model.dat"), "optimal", mc.solve(first).objective)
    with pytest.raises(mc.OptionError, match="n must be an integer of at least [01], not -1"):
        FAMILIES[family](n=-1)
