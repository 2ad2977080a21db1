"""Exponential and power cones, against closed forms and enumeration."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize

import mipcallbacks as mc
from mipcallbacks.extend import Extension
from mipcallbacks.multiplicative import product_model

INF = math.inf
WEIGHTS, FEES = np.array([3.0, 2.0, 1.5, 1.0, 0.5]), np.array([1.9, 1.2, 0.4, 0.9, 0.3])
CHOICES = np.array(list(itertools.product([False, True], repeat=5)))


def near(value):
    return pytest.approx(value, rel=2e-4, abs=2e-5)


def projects(power=None, unit=1.0, indicators=False):
    """Share a budget of 6 units among projects with fees; the yields are log(1 + x), or x ** power."""
    model = mc.Model(np.r_[np.zeros(5), -FEES, WEIGHTS], lb=np.repeat([0, 0, -INF], 5), sense="max")
    model.ub[5:10], model.integer[5:10] = 1, True
    model.add_rows([np.repeat([1, 0, 0], 5)], ub=6 * unit)
    for j in range(5):
        if indicators:
            model.add_indicator(5 + j, {j: 1}, ub=0, value=0)
        else:
            model.add_rows([np.eye(15)[j] - 6 * unit * np.eye(15)[5 + j]], ub=0)
        if power:
            model.add_power_cone(power, [{j: 1 / unit}, 1, {10 + j: 1}])
        else:
            model.add_exponential_cone([{j: 1 / unit}, 1, {10 + j: 1}], [1, 0, 0])
    return model


def profit(chosen, power=None):
    """By Hoelder's inequality, or by water-filling."""
    w = WEIGHTS[chosen]
    if power:
        return 6**power * (w ** (1 / (1 - power))).sum() ** (1 - power) - FEES @ chosen
    while len(w) and w[-1] * (6 + len(w)) < w.sum():
        w = w[:-1]
    return w @ np.log(w * (6 + len(w)) / (w.sum() or 1)) - FEES @ chosen


@pytest.mark.parametrize("power", [None, 0.1, 0.5, 0.8])
def test_concave_yields_with_fees(solve, power):
    result = solve(projects(power))
    assert result.status == "optimal"
    assert result.objective == near(max(profit(chosen, power) for chosen in CHOICES))


@pytest.mark.parametrize("power", [None, 0.2])
@pytest.mark.parametrize("form", [{"unit": 1e-5}, {"unit": 1e8}, {"indicators": True}], ids=str)
def test_other_spellings(backend, power, form):
    result = mc.solve(projects(power, **form), backend)
    assert result.status == "optimal"
    assert result.objective == near(max(profit(chosen, power) for chosen in CHOICES))


@pytest.mark.parametrize("seed", range(3))
def test_big_m_alternatives_feed_a_logarithm(backend, seed):
    """Two stages in series each run in one of three modes, with a yield, a capacity and a fee."""
    rng = np.random.default_rng(seed)
    (yields, capacities, fees), M = rng.uniform(0.5, 3, (3, 2, 3)), 10.0 ** (2 + seed)
    model = mc.Model(np.r_[-0.3, 0, 0, 4, -fees.ravel() / 2], ub=[9, 9, 9, INF, *[1] * 6], sense="max")
    model.lb[3], model.integer[4:], unit = -INF, True, np.eye(10)
    for stage, modes in enumerate((unit[4:7], unit[7:])):
        model.add_rows([modes.sum(axis=0)], 1, 1)
        for mode, share, capacity in zip(modes, yields[stage], capacities[stage]):
            model.add_rows([unit[stage + 1] - share * unit[stage] + M * mode], ub=M)
            model.add_rows([-unit[stage] - M * mode], lb=-capacity - M)
    model.add_exponential_cone([{2: 1}, 1, {3: 1}], [1, 0, 0])
    values = []
    for i, j in itertools.product(range(3), repeat=2):
        gain = yields[0, i] * yields[1, j]
        x = min(4 / 0.3 - 1 / gain, capacities[0, i], capacities[1, j] / yields[0, i])
        values.append(4 * math.log1p(gain * x) - 0.3 * x - (fees[0, i] + fees[1, j]) / 2)
    result = mc.solve(model, backend)
    assert result.objective == near(max(values)) and result.statistics.counts["tightened rows"] >= 6


def test_a_cone_shrinks_a_big_m(backend):
    """Choose two of five, with sum(exp(x)) <= 6 and x <= 100 z."""
    model = mc.Model(np.r_[WEIGHTS, np.zeros(10)], ub=np.repeat([INF, 1, INF], 5), sense="max")
    model.integer[5:10] = True
    model.add_rows([np.repeat([0, 1, 0], 5), np.repeat([0, 0, 1], 5)], ub=[2, 6])
    model.add_rows(np.eye(5, 15) - 100 * np.eye(5, 15, 5), ub=0)
    for j in range(5):
        model.add_exponential_cone([{10 + j: 1}, 1, {j: 1}])
    result = mc.solve(model, backend)
    assert result.objective == near(3 * math.log(1.8) + 2 * math.log(1.2))
    assert result.statistics.counts["tightened rows"] >= 5


def test_workers_share_the_search(backend):
    with ThreadPoolExecutor(2) as executor:
        result = mc.solve(projects(0.5), backend, executor=executor)
    assert result.objective == near(max(profit(chosen, 0.5) for chosen in CHOICES))


def test_callbacks(solve):
    def at_most_two(node):
        return mc.Cut(range(5, 10), ub=2)

    def first_fractional(node):
        j = next((j for j in range(5, 10) if 1e-3 < node.x[j] < 1 - 1e-3), None)
        return None if j is None else [mc.Child(ub={j: 0}), mc.Child(lb={j: 1})]

    result = solve(projects(), lazy=at_most_two, branch=first_fractional)
    assert result.objective == near(max(profit(chosen) for chosen in CHOICES if chosen.sum() <= 2))


def test_complementarities(backend):
    model = projects()
    model.add_complementarity([0, 2], [1, 0])
    allowed = [c for c in CHOICES if not (c[0] and (c[1] or c[2]))]
    assert mc.solve(model, backend).objective == near(max(map(profit, allowed)))


def test_a_nonconvex_product(backend):
    """Maximise x y with x <= log(k) and y <= sqrt(9 - k)."""
    model = mc.Model([0, 0, 0, 1], ub=[5, 5, 9, INF], integer=[0, 0, 1, 0], sense="max", names=list("xykp"))
    model.add_product("p", "x", "y")
    model.add_exponential_cone(["k", 1, "x"])
    model.add_power_cone(0.5, [{"k": -1}, 1, "y"], [9, 0, 0])
    best = max(math.log(k) * math.sqrt(9 - k) for k in range(1, 10))
    assert mc.solve(model, backend).objective == near(best)


def test_a_product_of_factors(backend):
    """Minimise y (7 - k) with y >= exp(k / 4)."""
    model = mc.Model([0, 0], lb=[0.5, 0], ub=[9, 4], integer=[0, 1])
    model.add_exponential_cone([{0: 1}, 1, {1: 0.25}])
    result = mc.solve(product_model([([1, 0], 0), ([0, -1], 7)], model), backend)
    assert result.objective == near(min(math.exp(k / 4) * (7 - k) for k in range(5)))


def test_an_extension_may_add_a_cone(backend):
    class Logarithm(Extension):
        def prepare(self, context):
            context.plan.model.add_exponential_cone([{0: 1}, 1, {1: 1}])

    model = mc.Model([-0.3, 1], ub=[9, 9], integer=[1, 0], sense="max")
    assert mc.solve(model, backend, handlers=[Logarithm()]).objective == near(math.log(3) - 0.9)


@pytest.mark.parametrize("weights", [[1.0], [0.5, 0.5], [0.2, 0.8], [1, 2, 4], [1, 1, 1, 1]])
@pytest.mark.parametrize("tail", [1, 3])
def test_a_geometric_mean_above_a_norm(backend, weights, tail):
    k, w = len(weights), np.array(weights) / sum(weights)
    c = np.r_[np.zeros(k), [2, -3, 6][:tail]]
    model = mc.Model(c, [c == 0], row_ub=9, lb=-INF, integer=c == 0, sense="max")
    model.add_power_cone(weights, np.eye(k + tail))
    best = max(np.prod(e**w) for e in map(np.array, itertools.product(range(10), repeat=k)) if sum(e) == 9)
    assert mc.solve(model, backend).objective == near(best * np.linalg.norm(c))


def test_dual_cones(backend):
    """The least u with (u, v, w) in the dual cone makes the least inner product with the cone zero."""
    model = mc.Model([1], lb=-INF)
    model.add_exponential_cone([{0: 1}, 0.7, -2], dual=True)
    u = mc.solve(model, backend).objective
    assert minimize(lambda r: u * np.exp(r[0]) + 0.7 - 2 * r[0], [0.0]).fun == pytest.approx(0, abs=1e-4)
    model = mc.Model([1], lb=-INF)
    model.add_power_cone(0.3, [{0: 1}, 0.7, -2], dual=True)
    u = mc.solve(model, backend).objective
    least = minimize(lambda r: u * np.exp(r[0]) + 0.7 - 2 * np.exp(0.3 * r[0]), [0.0]).fun
    assert least == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("x", [-12, 0, 7, 18, 25])
def test_a_steep_or_flat_exponential(backend, x):
    model = mc.Model([1, 0], lb=[-INF, x - 0.5], integer=[0, 1])
    model.add_exponential_cone([{0: 1}, 1, {1: 1}])
    result = mc.solve(model, backend)
    assert result.status == "optimal" and result.objective == pytest.approx(math.exp(x), rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("budget", [1e-6, 1e3, 1e6, 1e9])
def test_logarithms_of_a_small_or_large_budget(backend, budget):
    model = mc.Model([0, 0, 1, 3], [[1, 1, 0, 0]], row_ub=budget, lb=-INF, sense="max")
    for j in (0, 1):
        model.add_exponential_cone([{j: 1}, 1, {2 + j: 1}])
    result = mc.solve(model, backend)
    assert result.status == "optimal"
    assert result.objective == near(math.log(budget / 4) + 3 * math.log(3 * budget / 4))


def test_the_logarithm_of_nothing_is_infeasible(solve):
    """Opening costs 100, and log(1e-9) would cost less."""
    model = mc.Model([0, -100, 1], [[1, -5, 0]], row_ub=0, lb=[0, 0, -INF], ub=[5, 1, 9], sense="max")
    model.integer[1] = True
    model.add_exponential_cone([{0: 1}, 1, {2: 1}])
    assert solve(model).objective == near(math.log(5) - 100)


def test_a_geometric_mean_with_a_closed_factor_is_zero(solve):
    model = mc.Model([0, 0, 0, -9, 1], ub=[4, 4, 4, 1, INF], integer=[0, 0, 0, 1, 0], sense="max")
    model.add_rows([[1, 0, 0, -4, 0]], ub=0)
    model.add_power_cone([1, 9, 9], [{0: 1}, {1: 1}, {2: 1}, {4: 1}])
    assert solve(model).objective == near(0)


def test_infeasible_only_for_integers(solve):
    model = mc.Model([1, 0], lb=-INF, ub=[99, INF], integer=[1, 0])
    model.add_exponential_cone([{1: 1}, 1, {0: 1}])
    model.add_rows([[-1.5, 1]], ub=0.95)  # exp(k) <= 1.5 k + 0.95 holds between 0.11 and 0.68
    assert solve(model).status == "infeasible"


def test_unbounded_along_a_ray(solve):
    model = mc.Model([0, 0, -1], lb=-INF, integer=[0, 1, 0])
    model.add_rows([[1, -3, 0]], ub=0)
    model.add_exponential_cone(np.eye(3))
    assert solve(model).status == "unbounded"


@pytest.mark.parametrize("weight", [1, 1e-4])
@pytest.mark.parametrize("power", [None, 0.5, [1, 1, 1]])
def test_unbounded_without_a_ray(backend, weight, power):
    model = mc.Model([0, weight, 1], ub=[INF, INF, 1], integer=[1, 0, 0], sense="max")
    if power:
        model.add_power_cone(power, [{0: 1}, *[1] * max(np.size(power) - 1, 1), {1: 1}])
    else:
        model.add_exponential_cone([{0: 1}, 1, {1: 1}])
    result = mc.solve(model, backend)
    assert result.status == "unbounded" and "no ray" in result.message


def test_a_logarithm_that_only_a_callback_may_bound(backend):
    model = mc.Model([0, 1], lb=-INF, sense="max")
    model.add_exponential_cone([{0: 1}, 1, {1: 1}])
    assert mc.solve(model, backend, lazy=lambda node: mc.Cut([0], ub=50)).objective == near(math.log(50))
    result = mc.solve(model, backend, lazy=lambda node: None)
    assert result.status == "numerical_error" and "without end" in result.message


@pytest.mark.parametrize("nonsense", [0.0, 1.0, math.nan])
def test_the_continuous_solver_is_not_trusted(backend, monkeypatch, nonsense):
    from mipcallbacks.conic._continuous import Continuous

    class Lie:
        status = "Solved" if nonsense else "PrimalInfeasible"

        def __init__(self, c, A, b, cones):
            rng = np.random.default_rng(len(b))
            self.x, self.z = nonsense * rng.normal(size=len(c)), rng.normal(size=len(b))

    monkeypatch.setattr(Continuous, "_run", Lie)
    assert mc.solve(projects(), backend).objective == near(max(map(profit, CHOICES)))


def test_verification_refuses_a_start_outside_a_cone():
    for add, inside in (("add_exponential_cone", math.log(2)), ("add_power_cone", 2**0.3)):
        model = mc.Model([0, -1], ub=2)
        getattr(model, add)(*[0.3] * (add == "add_power_cone"), [{0: 1}, 1, {1: 1}])
        assert mc.solve(model, start=[2, inside + 2e-5], gap=0).objective == pytest.approx(-inside, abs=3e-6)


def test_native_is_refused():
    with pytest.raises(mc.UnsupportedError, match="exponential or power cones"):
        mc.solve(projects(), "scip", method="native")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([{0: 1}, 1],), "needs 3 entries, not 2"),
        (([0, 1, 1],), "has no variable"),
        ((np.eye(3, 2), [0, 0, math.nan]), "b"),
        ((1.5, np.eye(3, 2)), "strictly between 0 and 1"),
        (([1, 0], np.eye(3, 2)), "must be positive"),
        (([1, 1, 1, 1], np.eye(3, 2)), "4 weights, but only 3 entries"),
    ],
)
def test_bad_cones(arguments, cause):
    model = mc.Model([1, 1])
    power = len(arguments) == 2 and np.ndim(arguments[1]) == 2
    with pytest.raises(mc.ModelError, match=cause):
        (model.add_power_cone if power else model.add_exponential_cone)(*arguments)


def test_a_model_stored_without_these_cones_takes_them():
    old = mc.Model([0, -1], ub=2)
    del old.exponential_cones, old.power_cones
    model = pickle.loads(pickle.dumps(old))
    model.add_exponential_cone([{0: 1}, 1, {1: 1}])
    assert mc.solve(model).objective == near(-math.log(2))
