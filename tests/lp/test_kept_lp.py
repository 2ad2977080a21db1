"""`mc.LP` and the duals of `solve`, against HiGHS and the definitions."""

import os
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc

inf = np.inf


def limits(rng, centre):
    """Lower, upper, two-sided, equal and absent limits around `centre`."""
    kind, size = rng.integers(0, 9, len(centre)), len(centre)
    lb = np.where(np.isin(kind, (0, 1, 8)), -inf, centre - rng.integers(0, 4, size) * (kind != 7))
    return lb, np.where(np.isin(kind, (2, 3, 8)), inf, centre + rng.integers(0, 4, size) * (kind != 7))


def random_lp(rng, sense):
    n, m = rng.integers(1, 8, 2)
    A, x = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.6), rng.integers(-3, 4, n)
    return mc.Model(rng.integers(-5, 6, n), A, *limits(rng, A @ x), *limits(rng, x), sense=sense, offset=2)


def oracle(model):
    def highs(c):
        rows = LinearConstraint(model.A.toarray(), model.row_lb, model.row_ub)
        return milp(c, constraints=rows, bounds=Bounds(model.lb, model.ub), options={"presolve": False})

    if highs(0 * model.c).status:
        return "infeasible", None
    found = highs(model.c * (1 if model.sense == "min" else -1))
    return ("unbounded", None) if found.status else ("optimal", model.objective_value(found.x))


def least(weights, lb, ub):
    """The minimum of ``weights @ v`` over a box."""
    used = np.abs(weights) > 1e-8
    return weights[used] @ np.where(weights > 0, lb, ub)[used]


def check_duals(model, value, duals, reduced_costs):
    """They are optimal if they fit the costs and prove the optimum."""
    sign = 1 if model.sense == "min" else -1
    assert model.A.T @ duals + reduced_costs == pytest.approx(model.c, abs=1e-7)
    proven = least(sign * duals, model.row_lb, model.row_ub) + least(sign * reduced_costs, model.lb, model.ub)
    assert sign * proven + model.offset == pytest.approx(value, abs=1e-6)


def check(model, result):
    status, value = oracle(model)
    assert result.status == status
    if status == "infeasible":
        y = result.farkas
        assert least(y, model.row_lb, model.row_ub) > -least(-model.A.T @ y, model.lb, model.ub) + 1e-7
        assert result.x is result.duals is result.reduced_costs is result.ray is result.objective is None
        return
    for x in [result.x] if status == "optimal" else [result.x, result.x + 100 * result.ray]:
        assert (model.row_lb - 1e-6 <= model.A @ x).all() and (model.A @ x <= model.row_ub + 1e-6).all()
        assert (model.lb - 1e-6 <= x).all() and (x <= model.ub + 1e-6).all()
    if status == "optimal":
        assert result.objective == pytest.approx(value, abs=1e-6)
        check_duals(model, value, result.duals, result.reduced_costs)
    else:
        assert (model.c @ result.ray < 0) == (model.sense == "min")


@pytest.mark.parametrize("sense", ["min", "max"])
def test_every_change_and_every_status(backend, sense):
    rng, statuses = np.random.default_rng(sense == "max"), set()
    for _ in range(int(os.environ.get("LP_CASES", 12))):
        model = random_lp(rng, sense)
        with mc.LP(model, backend) as lp:
            for change in rng.integers(0, 5, 8):
                n = model.num_variables
                x = rng.integers(-2, 3, n)
                if change == 0:
                    model.lb, model.ub = limits(rng, x)
                    lp.set_bounds(model.lb, model.ub)
                elif change == 1:
                    model.c = rng.integers(-5, 6, n).astype(float)
                    lp.set_objective(model.c)
                elif change == 2:
                    A = rng.integers(-2, 3, (2, n))
                    sides = limits(rng, A @ x)
                    assert (lp.add_rows(A, *sides) == model.add_rows(A, *sides)).all()
                else:
                    model.row_lb, model.row_ub = limits(rng, model.A @ x)
                    lp.set_row_bounds(model.row_lb, model.row_ub)
                result = lp.solve()
                check(model, result)
                statuses.add(result.status)
    assert len(statuses) == 3


def test_the_duals_of_solve(solve):
    rng = np.random.default_rng(2)
    for k in range(int(os.environ.get("LP_CASES", 12))):
        model = random_lp(rng, ["min", "max"][k % 2])
        result = solve(model)
        if result.status == "optimal":
            check_duals(model, oracle(model)[1], result.duals, result.reduced_costs)
        else:
            assert result.duals is result.reduced_costs is None


def workshop(**more):
    """The optimum is 36 at (2, 6), with the duals (0, 1.5, 1)."""
    A, rows = [[1, 0], [0, 2], [3, 2]], ["wood", "glass", "labour"]
    return mc.Model(
        [3, 5], A, row_ub=[4, 12, 18], sense="max", names=["door", "pane"], row_names=rows, **more
    )


@pytest.mark.parametrize("cost", [1e-8, 1, 1e9])
def test_duals_are_in_the_users_units(backend, cost):
    base, units, rows = workshop(ub=[inf, 5]), np.array([1e-5, 1e5]), np.array([1e4, 1e-3, 1e-6])
    A = rows[:, None] * base.A.toarray() * units
    model = mc.Model(cost * base.c * units, A, row_ub=rows * base.row_ub, ub=base.ub / units, sense="max")
    with mc.LP(model, backend) as lp:
        for result in (lp.solve(), mc.solve(model, backend)):
            assert result.objective / cost == pytest.approx(33)
            assert result.duals * rows / cost == pytest.approx([0, 0, 1])
            assert result.reduced_costs / units / cost == pytest.approx([0, 3])


def test_only_a_linear_program_has_duals():
    assert mc.solve(workshop(integer=True)).duals is None
    assert mc.solve(workshop(), lazy=lambda node: mc.Cut(0, ub=1)).duals is None
    result = pickle.loads(pickle.dumps(mc.solve(workshop(), progress=lambda info: None)))
    assert result.duals[["labour", "glass"]] == pytest.approx([1, 1.5]) and result.reduced_costs["door"] == 0
    assert type(2 * result.duals) is type(result.duals[1:]) is np.ndarray and isinstance(
        result.duals.sum(), float
    )


def test_a_solve_starts_from_the_last_basis(backend):
    rng = np.random.default_rng(0)
    model = mc.Model(rng.random(80), rng.random((50, 80)), row_lb=rng.uniform(9, 10, 50), ub=1, integer=True)
    with mc.LP(model, backend) as lp:
        first = lp.solve()
        lp.set_row_bounds(lb=model.row_lb * 1.001)
        assert 5 * lp.solve().iterations < first.iterations
    check_duals(model, first.objective, first.duals, first.reduced_costs)


def test_gurobipy_keys(backend):
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as m, gp.Model(env=env) as other:
        x = m.addMVar(2, name="x")
        door, pane = x.tolist()
        stock, labour = (
            m.addConstr(np.diag([1, 2]) @ x <= np.array([4, 12])),
            m.addConstr(3 * door + 2 * pane <= 18),
        )
        m.setObjective(3 * door + 5 * pane, gp.GRB.MAXIMIZE)
        stranger = other.addConstr(other.addVar() <= 1, "stranger")
        other.update()
        with mc.LP(m, backend) as lp:
            result = lp.solve()
            assert result.duals[labour] == pytest.approx(1) and result.duals[stock] == pytest.approx([0, 1.5])
            lp.set_row_bounds(ub={labour: 21})
            lp.set_bounds(ub={pane: 5})
            lp.add_rows(door + pane <= 8)
            result = lp.solve()
            assert result[x] == pytest.approx([3, 5]) and result.reduced_costs[x] == pytest.approx([0, 2])
            lp.set_objective(2 * door + 1)
            assert lp.solve().objective == pytest.approx(9)
            with pytest.raises(mc.ModelError, match="another model's"):
                lp.set_row_bounds(ub={stranger: 0})


def test_docplex_keys(backend):
    with pytest.importorskip("docplex.mp.model").Model() as m:
        x = m.continuous_var_list(2)
        rows = {"range": m.add_range(1, x[0] + x[1], 5), "plain": m.add_constraint(x[0] - x[1] == 1)}
        m.minimize(x[0] + 3 * x[1])
        with mc.LP(m, backend) as lp:
            lp.set_row_bounds(lb={rows["range"]: 3})
            assert lp.solve().duals[rows] == pytest.approx({"range": 2, "plain": -1})


def test_refusals_leave_the_lp_as_it_was(backend):
    with mc.LP(workshop(), backend) as lp:
        for change, cause in (
            (lambda: lp.set_bounds(lb=3, ub=[1, 2, 3]), "length 2"),
            (lambda: lp.set_bounds(ub={"door": 0, "pane": np.nan}), "nan"),
            (lambda: lp.set_bounds(lb=inf), r"\+inf"),
            (lambda: lp.set_row_bounds(ub={"wood": 0, "steel": 1}), "no row named 'steel'"),
            (lambda: lp.set_row_bounds(ub={3: 0}), "out of range for 3 rows"),
            (lambda: lp.set_objective([1, inf]), "inf"),
            (lambda: lp.set_objective(None), "c"),
            (lambda: lp.add_rows([[1, 1, 1]], ub=0), "shape"),
            (lambda: lp.add_rows([[1, 1]], ub=np.nan), "nan"),
        ):
            with pytest.raises(mc.ModelError, match=cause):
                change()
            assert lp.solve().objective == pytest.approx(36)
        with pytest.raises(mc.OptionError, match="time_limit"):
            lp.solve(time_limit=-1)
        assert lp.solve(time_limit=0).status == "time_limit"
        lp.set_row_bounds(lb={"wood": 5})
        assert lp.solve().status == "infeasible" and "wood cross" in lp.solve().message
        lp.set_row_bounds(lb=-inf)
        result = lp.solve()
    assert result.reduced_costs == pytest.approx([0, 0])
    for use in (lp.solve, lp.set_bounds, lp.set_row_bounds):
        with pytest.raises(mc.Error, match="closed"):
            use()
    curved = workshop()
    curved.set_quadratic_objective(np.eye(2))
    with pytest.raises(mc.UnsupportedError, match="quadratic objective"):
        mc.LP(curved, backend)


def test_auto_passes_an_lp_that_outgrows_a_licence_on():
    with mc.LP(workshop()) as lp:
        lp.solve()
        lp.add_rows(np.ones((2100, 2)), ub=7 + np.arange(2100))
        assert lp.solve().objective == pytest.approx(33)


@pytest.mark.parametrize("ending", ["time_limit", "interrupted"])
def test_in_a_callback_it_obeys_the_solve(backend, ending):
    def endless(node):
        with mc.LP(workshop()) as lp:
            assert lp.solve().backend == backend
            if ending == "interrupted":
                signal.raise_signal(signal.SIGINT)
            given_up = time.perf_counter() + 10
            while time.perf_counter() < given_up:
                lp.solve()
        raise AssertionError("the LP went on")

    limit = 0.2 if ending == "time_limit" else None
    assert (
        mc.solve(workshop(integer=True), backend, threads=1, time_limit=limit, lazy=endless).status == ending
    )


def test_lps_and_solves_share_one_gurobi_environment():
    pytest.importorskip("gurobipy")
    from mipcallbacks.backends.gurobi._env import _open

    made, counts = [], []

    def callback(node):
        made.append(mc.LP(workshop()))
        counts.append(len(_open.envs))

    with mc.LP(workshop(), "gurobi"):
        mc.solve(workshop(integer=True), "gurobi", lazy=callback)
    assert set(counts) == {1} and made[0].solve().objective == pytest.approx(36)
    made.clear()
    assert not _open.envs


def test_a_worker_gets_a_copy(backend):
    with mc.LP(workshop(), backend) as lp, ProcessPoolExecutor(1) as executor:
        lp.set_bounds(ub={"pane": 5})
        assert executor.submit(lp.solve).result().duals["labour"] == pytest.approx(1)


@pytest.mark.parametrize("maximise", [False, True])
def test_cvxpy_dual_values(backend, maximise):
    cp = pytest.importorskip("cvxpy")
    from mipcallbacks.frontends.cvxpy import Solver

    rng = np.random.default_rng(0)
    x, a = cp.Variable((3, 3)), rng.normal(size=(3, 3))
    total = cp.sum(cp.multiply(a, x))
    rows = [x >= -1, x <= 2, x[0, 0] <= 1, 3 * x[1, 1] >= 0, total <= 1, total >= -1, x[2, 2] == 0.5]
    rows += [cp.sum(x, axis=0) == [0.3, 1.1, 2.2], 2 * x[0, 1] <= 1.3]
    problem = cp.Problem(
        (cp.Maximize if maximise else cp.Minimize)(cp.trace(rng.normal(size=(3, 3)) @ x)), rows
    )
    problem.solve(solver=Solver(backend))
    ours = [np.array(row.dual_value) for row in rows]
    problem.solve(solver=cp.SCIPY)
    for mine, row in zip(ours, rows):
        assert mine == pytest.approx(row.dual_value, abs=1e-7)
