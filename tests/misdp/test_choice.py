"""The choice between SDPs at nodes, cuts and the solver's own conic search."""

import numpy as np
import pytest
from misdp.families import best_point, dense_binary, least_squares
from misdp.oracle import agrees

import mipcallbacks as mc
from mipcallbacks.misdp import Options, _choice, _relaxation
from mipcallbacks.misdp.generators import lattice_truss, random_misdp


def solve(model, backend="scip", **given):
    return mc.solve(model, backend, threads=1, **given)


def depots(n):
    """Two depots for n customers in the plane: many small cones with a weak relaxation, which suit cuts."""
    sites, eye = np.random.default_rng(0).uniform(size=(n, 2)), np.eye(4 + 2 * n)
    model = mc.Model(eye[4 : 4 + n].sum(axis=0), ub=1.5, integer=np.arange(4 + 2 * n) >= 4 + n)
    for site, distance, side in zip(sites, eye[4:], eye[4 + n :]):
        model.add_cone(eye[:2], -site, distance + 1.5 * side)
        model.add_cone(eye[2:4], -site, distance - 1.5 * side, 1.5)
    return model


def test_cuts_overturn_a_wrong_guess(monkeypatch):
    model = depots(11)
    optimum = solve(model, options=Options(sdp="assignments")).objective
    monkeypatch.setattr(_choice, "_is_curved", lambda root: True)
    result = solve(model)
    assert agrees(result, optimum) and result.statistics.counts["trials"] >= 2
    assert result.statistics.counts["sdps"] < 300  # SDPs alone take over a thousand


def test_sdps_overturn_a_wrong_guess(monkeypatch):
    model = random_misdp(20, 24, 20, alpha=10)
    optimum = solve(model, options=Options(sdp="nodes")).objective
    monkeypatch.setattr(_choice, "_is_curved", lambda root: False)
    result = solve(model)
    assert agrees(result, -optimum, "max")
    assert result.statistics.counts["trials"] >= 1 and result.statistics.tree == "outer"


@pytest.mark.parametrize("guess", [False, True])
def test_short_trials_lose_no_optimum(guess, backend, monkeypatch):
    model, F0, F, points = dense_binary(8, 15, seed=2)
    monkeypatch.setattr(_choice, "_is_curved", lambda root: guess)
    for name, value in (("_FIRST", 300), ("_LEAST_NODES", 0), ("_CONVINCING", 2)):
        monkeypatch.setattr(_choice, name, value)
    result = solve(model, backend, options=Options(probing=False))
    assert agrees(result, -best_point(model, F0, F, points), "max") and result.statistics.counts["trials"]


def test_a_run_with_trials_can_be_repeated(backend, monkeypatch):
    monkeypatch.setattr(_choice, "_FIRST", 20_000)
    first, second = (solve(lattice_truss(3, 3), backend) for _ in range(2))
    assert first.statistics.counts["trials"] and first.statistics.counts == second.statistics.counts
    assert first.nodes == second.nodes and np.array_equal(first.x, second.x)


def test_trials_obey_the_node_limit(backend):
    result = solve(depots(12), backend, method="callbacks", node_limit=20)
    assert result.status == "node_limit" and result.nodes <= 20 and result.bound < result.objective


def test_regions_whose_sdp_fails_are_settled_by_cuts(backend, monkeypatch):
    model = random_misdp(5, 6, 2, alpha=4, seed=1)
    optimum, follow = solve(model, options=Options(sdp="off")).objective, _relaxation.Relaxation._follow

    def at_root_only(self, *arguments):
        return self.context.counts["sdps"] == 1 and follow(self, *arguments)

    monkeypatch.setattr(_relaxation.Relaxation, "_follow", at_root_only)
    result = solve(model, backend, options=Options(sdp="nodes", probing=False))
    assert agrees(result, -optimum, "max")
    assert result.statistics.tree == "outer" and result.statistics.cuts["eigenvector"]


@pytest.mark.parametrize("units", [1, 1e5])
def test_cones_go_to_a_solver_that_is_faster_on_them_if_their_units_are_safe(units, backend):
    model, optimum = least_squares(6, 0)
    model.lb[:6], model.ub[:6] = -9, 9
    (cone,) = model.cones
    model.cones[0] = mc.parts.Cone(units * cone.matrix, units * cone.constant)
    result = solve(model, backend)
    assert agrees(result, optimum)
    assert result.method == ("native" if backend != "scip" and units == 1 else "callbacks")


def test_cones_beyond_a_licence_for_quadratic_models_are_still_solved(backend):
    model = mc.Model(np.append(2.0, np.ones(219)), ub=1, integer=np.arange(220) < 1, sense="max")
    model.add_cone(np.eye(220)[:3], np.zeros(3), np.zeros(220), 1.5)
    assert agrees(solve(model, backend), -(2 + 217 + np.sqrt(2.5)), "max")
