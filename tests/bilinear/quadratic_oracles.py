"""Optima of small quadratic programs by enumeration, with no code of the solver."""

import itertools

import numpy as np

import mipcallbacks as mc


def least_on_polytope(Q, c, G, h):
    """The least ``x'Qx + c'x`` over a bounded ``G x <= h``: the best stationary point of any face."""
    n, best = len(c), np.inf
    for count in range(n + 1):
        for active in map(list, itertools.combinations(range(len(h)), count)):
            system = np.block([[Q + Q.T, G[active].T], [G[active], np.zeros((count, count))]])
            if abs(np.linalg.det(system)) > 1e-9:
                x = np.linalg.solve(system, np.append(-c, h[active]))[:n]
                if (G @ x <= h + 1e-9).all():
                    best = min(best, x @ Q @ x + c @ x)
    return best


def polytope_program(seed, n=4):
    """An indefinite objective over a box and two rows, and its optimum."""
    random = np.random.default_rng(seed)
    Q, c, A = random.normal(size=(n, n)), random.normal(size=n), random.normal(size=(2, n))
    model = mc.Model(c, A, row_ub=1, lb=-1, ub=2)
    model.set_quadratic_objective(Q)
    G, h = np.vstack([A, np.eye(n), -np.eye(n)]), np.concatenate([[1, 1], np.full(n, 2), np.ones(n)])
    return model, least_on_polytope(Q, c, G, h)


def integer_program(seed, n=4, low=-2, high=3):
    """Indefinite rows and objective over integers; also its feasible points and their values."""
    random = np.random.default_rng(seed)
    points = np.array(list(itertools.product(range(low, high + 1), repeat=n)), dtype=float)
    model = mc.Model(random.integers(-5, 6, n), lb=low, ub=high, integer=True, sense=("min", "max")[seed % 2])
    for width in (0, 6):
        Q, a = random.integers(-3, 4, (n, n)), random.integers(-3, 4, n)
        values = np.einsum("pi,ij,pj->p", points, Q, points) + points @ a
        level = values[random.integers(len(values))]
        model.add_quadratic_row(Q, a, level - width, level + width)
        points = points[np.abs(values - level) <= width]
    Q = random.integers(-4, 5, (n, n))
    model.set_quadratic_objective(Q)
    return model, points, np.einsum("pi,ij,pj->p", points, Q, points) + points @ model.c


def haverly():
    """Haverly's first pooling problem, whose global profit is 400 and which has a local one of 100."""
    names = ["a", "b", "px", "py", "cx", "cy", "sulfur"]
    model = mc.Model([-6, -16, 9, 15, -1, 5, 0], sense="max", names=names)
    model.add_rows({"a": 1, "b": 1, "px": -1, "py": -1}, 0, 0)
    model.add_rows({"px": 1, "cx": 1}, ub=100)
    model.add_rows({"py": 1, "cy": 1}, ub=200)
    model.lb[-1], model.ub[-1] = 1, 3
    model.add_quadratic_row({("sulfur", "px"): 1, ("sulfur", "py"): 1}, {"a": -3, "b": -1}, 0, 0)
    model.add_quadratic_row({("sulfur", "px"): 1}, {"px": -2.5, "cx": -0.5}, ub=0)
    model.add_quadratic_row({("sulfur", "py"): 1}, {"py": -1.5, "cy": 0.5}, ub=0)
    return model


def assert_optimal(result, value):
    """The result is optimal at `value`, and its bound is within the gap of it."""
    assert result.status == "optimal", result.message
    slack = 2e-4 * max(abs(value), 0.1)
    assert abs(result.objective - value) <= slack
    assert abs(result.bound - value) <= slack
