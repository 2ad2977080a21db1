"""A slice of the campaign, and the smallest case of each kind of fault that it has found."""

import numpy as np
import pytest

import mipcallbacks as mc
from campaign import cases, oracle, patterns, reference
from campaign.disguise import Disguise
from campaign.trials import FAILURES, fault, pattern_trials, trials
from campaign.variants import VARIANTS
from mipcallbacks import backends

INSTALLED = backends.available()


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_a_slice(first):
    done = [
        trial for seed in range(first, first + 20) for trial in trials(seed, INSTALLED, ["callbacks", "auto"])
    ]
    assert [trial for trial in done if trial.verdict != "right"] == []


@pytest.mark.parametrize("first", range(0, 40, 20))
def test_a_slice_with_exponential_and_power_cones(first):
    done = [trial for seed in range(first, first + 20) for trial in trials(seed, INSTALLED, ["auto"], True)]
    assert [trial for trial in done if trial.verdict != "right"] == []


def not_right(seed, names=None):
    done = pattern_trials(seed, INSTALLED, names, time_limit=30)
    assert done
    return [trial for trial in done if trial.verdict != "right"]


@pytest.mark.parametrize("seed", [36, 55, *range(20, 28)])
def test_a_slice_of_the_patterns(seed):
    assert not_right(seed, ["lazy", "mixed"]) == []


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant(name):
    assert not_right(10, [name]) == []


@pytest.mark.parametrize(
    ("seed", "name"),
    [
        pytest.param(1, "data", id="least squares with large data"),
        pytest.param(8, "local once", id="a local Benders cut that is returned once"),
        pytest.param(14, "executor once", id="a Benders cut that is returned once, under an executor"),
        pytest.param(34, "lazy", id="facility location with lazy budgets"),
        pytest.param(36, "big-M start", id="jobs that overlap under a big-M"),
        pytest.param(45, "objective", id="a tour with tiny costs"),
    ],
)
def test_a_former_fault_on_a_pattern(seed, name):
    assert not_right(seed, [name]) == []


def test_the_patterns_have_30_to_300_variables():
    sizes = [patterns.make(seed)[1].size for seed in range(200)]
    assert min(sizes) == 30 and 200 < max(sizes) <= 300


def test_jobs_that_overlap_slightly_are_caught():
    _, instance = patterns.make(0)
    x = reference.points(instance)[0]
    switch = next(s for s in instance.switches if x[s.binary] == s.value and s.a @ x > s.ub - 1e-6)
    x[switch.a.argmax()] += 0.01
    assert "is missed by 0.01" in instance.flaw(x)


def test_hidden_rows_that_are_ignored_are_caught():
    (trial,) = pattern_trials(10, ["scip"], ["lazy"], lazy=None, time_limit=30)
    assert trial.verdict == "wrong" and "side row" in trial.detail


def test_an_invalid_cut_is_caught():
    def invalid(node):
        return mc.Cut([0], [1], lb=1)

    milps = [trials(seed, ["scip"], ["callbacks"], lazy=invalid) for seed in (0, 20, 40, 60)]
    assert "wrong" in [trial.verdict for (trial,) in milps]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(145, id="logic constraints with a scaled objective"),
        pytest.param(193, id="a quadratic row in bad units"),
        pytest.param(609, id="a follower in bad units"),
        pytest.param(893, id="a quadratic objective in bad units"),
        pytest.param(1533, id="a product of a fixed variable and an integer in [-1, 0]"),
        pytest.param(1578, id="a nonconvex objective under lazy rows"),
        pytest.param(4477, id="pairs and a quadratic row in bad units"),
        pytest.param(4676, id="two PSD blocks and no rows"),
        pytest.param(6473, id="a narrow range in a row with a large coefficient"),
        pytest.param(6732, id="an eigenvector cut with coefficients of 1e-22"),
    ],
)
def test_a_former_fault(seed):
    assert [
        trial for trial in trials(seed, INSTALLED, ["callbacks", "native"]) if trial.verdict in FAILURES
    ] == []


def test_a_negative_member_of_an_sos_is_not_zero(solve):
    model = mc.Model([-1, 0, 0, 5], lb=[0, 0, 0, -1], ub=[1, 1, 2, 2], integer=[True, False, True, True])
    model.add_sos(2, range(4))
    assert solve(model).objective == -5


def test_rounding_far_along_a_ray_is_not_a_violation(solve):
    rows = [mc.Cut(range(3), [-3, 5, 1], 31, 39), mc.Cut(range(3), [-3, -1, 0], lb=-8)]
    model = mc.Model([3, -5, -4], lb=[-np.inf, -np.inf, 0], ub=[0, 7, np.inf], sense="max")
    model.add_variables(1, c=2)
    assert solve(model, lazy=lambda node: rows).status == "unbounded"


@pytest.mark.parametrize("method", ["callbacks", "native"])
def test_a_row_without_limits_bounds_nothing(backend, method):
    model = mc.Model([-5, -4, -3], ub=[np.inf, 3, 3], integer=[False, True, False])
    model.add_rows([[3, 1, 0], [0, 1, 1]], [-np.inf, 1], [np.inf, 2])
    model.add_complementarity(0, 1)
    assert mc.solve(model, backend, method=method).status == "unbounded"


def test_lazy_rows_from_preprocessing_reach_the_search(backend):
    disguise = Disguise(cases.make(1639), 3278, scaled=False)
    result = mc.solve(disguise.model, backend, threads=1, node_limit=2000, **disguise.callbacks())
    assert fault(result, *oracle.optimum(disguise.case), "min") == "" and result.status == "optimal"
