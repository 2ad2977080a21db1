import itertools
import signal

import numpy as np
import pytest

import mipcallbacks as mc

cp = pytest.importorskip("cvxpy")
Solver = mc.frontends.cvxpy.Solver
POINTS = np.array(list(itertools.product(range(-2, 3), repeat=3)))


def data(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(4, 3)), rng.normal(size=4) * 2, [F + F.T for F in rng.normal(size=(4, 3, 3))]


def test_integers_with_a_psd_cone_against_enumeration(backend):
    _, _, F = data(0)
    x = cp.Variable(3, integer=True)
    matrix = 3 * F[3] + sum(x[j] * F[j] for j in range(3))
    problem = cp.Problem(cp.Maximize(cp.lambda_min(matrix) + 5), [cp.abs(x) <= 2])
    best = max(np.linalg.eigvalsh(3 * F[3] + np.tensordot(point, F[:3], 1))[0] for point in POINTS)
    assert problem.solve(solver=Solver(backend=backend)) == pytest.approx(best + 5, abs=1e-3)
    assert problem.status == cp.OPTIMAL
    assert problem.solver_stats.extra_stats.backend == backend


@pytest.mark.parametrize(("loss", "power"), [(cp.norm, 1), (cp.sum_squares, 2)])
def test_integer_least_squares_against_enumeration(loss, power, backend):
    A, b, _ = data(1)
    x = cp.Variable(3, integer=True, bounds=[-2, 2])
    cp.Problem(cp.Minimize(loss(A @ x - b) + 1)).solve(solver=Solver(backend))
    residuals = np.linalg.norm(POINTS @ A.T - b, axis=1) ** power
    assert x.value.tolist() == POINTS[residuals.argmin()].tolist()


def test_a_psd_variable_with_booleans_and_a_cone(backend):
    X, on = cp.Variable((2, 2), PSD=True), cp.Variable(2, boolean=True)
    rows = [cp.diag(X) <= 1 + 3 * on, cp.sum(on) <= 1, cp.norm(cp.diag(X)) <= 5]
    problem = cp.Problem(cp.Maximize(X[0, 1] - 0.1 * on[0]), rows)
    assert problem.solve(solver=Solver(backend)) == pytest.approx(2, rel=1e-3)
    assert on.value.tolist() == [0, 1]


def test_a_continuous_problem_agrees_with_clarabel(backend):
    A, b, F = data(2)
    X, y = cp.Variable((3, 3), symmetric=True), cp.Variable(3, nonneg=True)
    rows = [X >> 0, cp.trace(X) == 1, cp.norm(A @ y - b) <= 4 + X[0, 1], y <= 3]
    problem = cp.Problem(cp.Minimize(cp.trace(F[0] @ X) - cp.sum(y)), rows)
    assert problem.solve(solver=Solver(backend)) == pytest.approx(problem.solve(cp.CLARABEL), abs=1e-3)


def test_the_places_of_integers_in_matrices_are_kept():
    Z, y = cp.Variable((2, 3), integer=[(0, 1), (2, 0)]), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(y) + cp.sum(Z)), [Z <= 1.5, y <= 0.5])
    problem.solve(solver=Solver())
    assert Z.value.tolist() == [[1.5, 1.5, 1], [1, 1.5, 1.5]]


def test_infeasible_and_unbounded(backend):
    a = cp.Variable(integer=True)
    block = cp.bmat([[a, 0.5], [0.5, a]]) >> 0
    for rows, status, value in [([block], cp.UNBOUNDED, np.inf), ([block, a <= 0.9], cp.INFEASIBLE, -np.inf)]:
        problem = cp.Problem(cp.Maximize(a), rows)
        assert (problem.solve(solver=Solver(backend)), problem.status, a.value) == (value, status, None)


def test_parameters_and_repeated_solves():
    limit, x = cp.Parameter(nonneg=True), cp.Variable(integer=True)
    problem, solver = cp.Problem(cp.Maximize(x), [cp.bmat([[1, x], [x, limit]]) >> 0]), Solver()
    for limit.value, best in [(5, 2), (17, 4), (2, 1)]:
        assert problem.solve(solver=solver) == best


def test_limits(backend):
    rng = np.random.default_rng(0)
    A, x = rng.integers(0, 100, (5, 40)), cp.Variable(40, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - A.sum(axis=1) // 2)))
    with pytest.raises(cp.SolverError, match="time_limit before it found a feasible point"):
        problem.solve(solver=Solver(backend, time_limit=0))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Solver(backend, time_limit=0), time_limit=30, node_limit=20)
    assert problem.status == cp.USER_LIMIT
    assert set(x.value) <= {0, 1}


def test_each_solver_object_keeps_its_own_options(backend):
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 1.5])
    for name in ("scip", backend):
        problem.solve(solver=Solver(name))
        assert problem.solver_stats.extra_stats.backend == name


def test_ctrl_c_stops_a_loop_of_solves():
    x = cp.Variable(integer=True, value=np.array(3.0))
    problem = cp.Problem(cp.Minimize(x), [x >= 1.5])

    pressed = []

    def press(node):
        if node.x[0] == 2 and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Solver("scip", lazy=press))
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(KeyboardInterrupt):
        problem.solve(solver=Solver("scip"))


def test_silent_unless_verbose(backend, capfd):
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 1.5])
    problem.solve(solver=Solver(backend))
    assert capfd.readouterr() == ("", "")
    problem.solve(solver=Solver(backend), verbose=True)
    assert f"{backend}/" in capfd.readouterr().out


def test_errors_are_cvxpys():
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    for options, cause in [({"TimeLimit": 1}, "TimeLimit"), ({"gap": -1}, "gap must be")]:
        with pytest.raises(cp.SolverError, match=cause):
            problem.solve(solver=Solver(), **options)
    with pytest.raises(cp.SolverError, match="exponential or power cones"):
        cp.Problem(cp.Minimize(cp.exp(x)), [x >= 1]).solve(solver=Solver(method="native"))
    with pytest.raises(mc.ModelError, match=r"call problem.solve\(solver="):
        mc.solve(problem)


@pytest.mark.skipif(not hasattr(cp.constraints.PSD, "num_cones"), reason="this CVXPY has no batched PSD")
@pytest.mark.parametrize(("batch", "order"), [((1,), 2), ((2,), 2), ((2,), 3), ((4,), 2), ((2, 3), 2)])
def test_each_matrix_of_a_batch_is_psd(batch, order, backend):
    rng = np.random.default_rng(0)
    F = rng.normal(size=(*batch, order, order))
    t, last, weights = cp.Variable(batch, integer=True), cp.Variable(), rng.integers(1, 9, batch)
    shifted = 5 * F + cp.multiply(cp.reshape(t, (*batch, 1, 1), order="C"), np.eye(order))
    rows = [shifted >> 0, cp.bmat([[last, 2], [2, 1]]) >> 0]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, t)) + last), rows)
    least = np.ceil(-np.linalg.eigvalsh(2.5 * (F + np.swapaxes(F, -1, -2)))[..., 0])
    problem.solve(solver=Solver(backend), canon_backend="SCIPY")
    assert problem.value == pytest.approx((weights * least).sum() + 4, abs=1e-2)
    assert t.value.tolist() == least.tolist()


@pytest.mark.parametrize("axis", [0, 1])
def test_cones_along_an_axis(axis, backend):
    B = np.random.default_rng(0).normal(size=(2, 3)) * 4
    X, t = cp.Variable((2, 3)), cp.Variable(B.shape[1 - axis], integer=True)
    for cone in (cp.SOC(t, X, axis=axis), cp.norm(X, axis=axis) <= t):
        cp.Problem(cp.Minimize(cp.sum(t)), [cone, X == B]).solve(solver=Solver(backend))
        assert t.value.tolist() == np.ceil(np.linalg.norm(B, axis=axis)).tolist()


@pytest.mark.parametrize(("objective", "sign"), [(cp.Minimize, 1), (cp.Maximize, -1)])
def test_the_gap_is_relative_to_the_objective_with_its_constant(objective, sign, backend):
    rng = np.random.default_rng(0)
    W = rng.integers(10, 99, (3, 16))
    cost, need = 1e5 + W.sum(0) / 30 + rng.random(16), 0.56 * W.sum(1)
    sets = np.array(list(itertools.combinations(range(16), 8)))
    least = cost[sets[(need <= W[:, sets].sum(2).T).all(1)]].sum(1).min()
    x, budget = cp.Variable(16, boolean=True), cp.Parameter()
    problem = cp.Problem(objective(sign * (cost @ x - budget)), [cp.sum(x) == 8, W @ x >= need])
    for budget.value in (8e5, 8e5 + 20):
        problem.solve(solver=Solver(backend, threads=1))
        assert sign * problem.value == pytest.approx(least - budget.value, rel=2e-4)
        assert problem.solution.opt_val == pytest.approx(problem.value)
        assert problem.solver_stats.extra_stats.objective == pytest.approx(sign * problem.value)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD"])
@pytest.mark.parametrize(("ub", "best"), [(2, 8), (np.array([[2, 1.5], [1.5, 2]]), 7)])
def test_bounds_on_a_symmetric_variable(attribute, ub, best, backend):
    X = cp.Variable((2, 2), bounds=[-ub, ub], **{attribute: True})
    assert cp.Problem(cp.Maximize(cp.sum(X))).solve(solver=Solver(backend)) == pytest.approx(best, abs=1e-3)
