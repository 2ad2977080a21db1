"""No cut or deduction removes a feasible point of its box, and intersection cuts remove the vertex."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import mipcallbacks as mc
from mipcallbacks._data.rows import Rows
from mipcallbacks.bilinear._cones import Cones, cone_of
from mipcallbacks.bilinear._lifting import BOTH, Lifting
from mipcallbacks.bilinear._paper import balanced
from mipcallbacks.bilinear._separation import Separator
from mipcallbacks.bilinear._strengthening import ProductMatrices, RowProducts
from mipcallbacks.cuts import intersection, mccormick
from mipcallbacks.extend import Propagator

PRODUCTS = np.array([[3, 0, 1], [4, 1, 2], [5, 0, 2], [6, 0, 0], [7, 1, 1], [8, 2, 2]])


def seeded(test):
    """Run a test of `random` on many generators."""

    @settings(max_examples=40, deadline=None, derandomize=True, database=None)
    @given(st.integers(0, 2**32))
    def run(seed):
        test(np.random.default_rng(seed))

    run.__name__, run.__doc__ = test.__name__, test.__doc__
    return run


def lifted(x):
    return np.concatenate([x, x[..., PRODUCTS[:, 1]] * x[..., PRODUCTS[:, 2]]], axis=-1)


def sample(random, scale=1.0):
    """Bounds on all variables, and points of that box that satisfy the products; many lie on its faces."""
    lb = scale * random.uniform(-3, 2, 3)
    ub = lb + scale * random.uniform(0.5, 4, 3)
    points = lifted(np.clip(lb + (ub - lb) * random.uniform(-0.2, 1.2, (400, 3)), lb, ub))
    return np.append(lb, np.full(6, -np.inf)), np.append(ub, np.full(6, np.inf)), points


def astray(random, points):
    """A point of the box whose products are wrong."""
    x = points.mean(axis=0)
    x[3:] += random.normal(size=6) * 3 * points[:, 3:].std(axis=0)
    return x


def assert_kept(rows, points):
    A = rows.matrix(points.shape[1])
    activity, noise = (A @ points.T).T, 1e-9 * (1 + abs(A) @ np.abs(points.T)).T
    assert (activity >= rows.lb - noise).all()
    assert (activity <= rows.ub + noise).all()


def lifting_of(lb, ub, rows=None, integer=False):
    model = mc.Model(np.zeros(3), integer=integer)
    lifting = Lifting(model, rows or Rows.empty(), lb[:3], ub[:3])
    for _, i, j in PRODUCTS.tolist():
        lifting.product(i, j, BOTH)
    lifting.commit()
    return lifting


@seeded
def test_mccormick_rows(random):
    lb, ub, points = sample(random, 10.0 ** random.integers(-1, 4))
    x = astray(random, points)
    ub[random.integers(3)] = np.inf
    separator = Separator(lifting_of(lb, ub))
    cuts = mccormick.separate(PRODUCTS, x, lb, ub), separator.corner_cuts(x, lb, ub, 1e-6)
    for rows in (*cuts, *separator.convex_cuts(x, 1e-6)):
        assert (rows.violation(x) > 0).all()
        assert_kept(rows, points)
    for rows in (mccormick.envelope(PRODUCTS, lb, ub), separator.envelope(lb, ub)):
        assert len(rows) >= 9
        assert_kept(rows, points)


def test_the_envelope_is_exact_on_the_edges_of_the_box():
    rows = mccormick.envelope(np.array([[2, 0, 1]]), np.array([-1.0, 2, 0]), np.array([3.0, 5, 0]))
    worst = [rows.violation(np.array([3, 4, z])).max() for z in (11.9, 12, 12.1)]
    assert worst == pytest.approx([0.1, 0, 0.1])


@seeded
def test_chords_of_integer_squares(random):
    lb, ub, points = np.full(9, -4.0), np.full(9, 6.0), lifted(random.integers(-4, 7, (200, 3)).astype(float))
    separator = Separator(lifting_of(lb, ub, integer=True))
    chords = separator.convex_cuts(lifted(random.integers(-4, 6, 3) + 0.5), 1e-6)
    assert len(chords[0]) == 3
    assert_kept(Rows.stack([*chords, separator.first_gradients(lb, ub)]), points)


@seeded
def test_rlt_rows(random):
    lb, ub, points = sample(random)
    A = random.normal(size=(2, 3))
    level = A @ points[:, :3].mean(axis=0)
    points[:, :3] -= np.outer(points[:, :3] @ A[0] - level[0], A[0]) / (A[0] @ A[0])
    points = lifted(points[:, :3])
    points = points[(points[:, :3] @ A[1] <= level[1]) & ((lb <= points) & (points <= ub)).all(axis=1)]
    rows = Rows.of(A, [level[0], -np.inf], level)
    lifting = lifting_of(lb, ub, rows)
    rlt = RowProducts(lifting, rows, lambda: None)
    assert len(points) > 10 and len(lifting.rows) == 2 + 3
    for found in (lifting.rows, rlt.rows(lb, ub), rlt.cuts(astray(random, points), lb, ub, local=True)):
        assert_kept(found, points)


@seeded
def test_eigenvector_cuts(random):
    lb, ub, points = sample(random)
    x = lifted(points[:, :3].mean(axis=0))
    x[3:6] += random.choice([-1, 1], 3)
    (rows,) = ProductMatrices(lifting_of(lb, ub)).cuts(x)
    assert len(rows) and (rows.violation(x) > 0).all()
    assert_kept(rows, points)


@seeded
def test_cone_cuts(random):
    model = mc.Model(np.zeros(3))
    model.add_quadratic_row({(2, 2): random.uniform(0.1, 10), (0, 1): -1}, ub=-random.uniform(0, 1))
    (row,) = model.quadratic_rows
    variables, F = cone_of(row, 3)
    cones = Cones([(variables, F * np.sign(F[0, 0]))], 3)
    points = random.uniform([0, 0, -3], [9, 9, 3], (300, 3))
    holds = np.array([row.quadratic(x) <= row.ub for x in points])
    cuts = [cones.cuts(x, 1e-9) for x in points[~holds][:10]]
    assert all(rows.violation(x)[0] > 0 for rows, x in zip(cuts, points[~holds]))
    assert_kept(Rows.stack([cones.first_rows(), *cuts]), points[holds])


@seeded
def test_propagation(random):
    lb, ub, points = sample(random)
    ub[random.integers(3)] = np.inf
    A, c = random.normal(size=(3, 9)) * (random.random((3, 9)) < 0.3), random.normal(size=9)
    limits, cutoff = A @ points[0] + 0.1, c @ points[0] + 0.1
    points = points[(points @ A.T <= limits).all(axis=1) & (points @ c <= cutoff)]
    low, high = Propagator(Rows.of(A, ub=limits), c, PRODUCTS, np.zeros(9, bool)).tighten(lb, ub, cutoff, 10)
    assert (low <= points).all() and (points <= high).all()
    assert np.isfinite(low[6:]).all()


@seeded
def test_no_feasible_point_lies_inside_s1_or_s2(random):
    lb, ub, points = sample(random)
    p, q = points[:, :2].mean(axis=0)
    for below in (False, True):
        s1, s2 = intersection._disjunctions(p, q, (lb[0], ub[0]), (lb[1], ub[1]), below, square=False)
        for corners in (*s1, *s2):
            a, b = np.array(corners).T
            rows = mccormick.planes(PRODUCTS[[0] * len(a)], a, b, np.full(len(a), below))
            assert max(rows.violation(x).min() for x in points[:60]) <= 1e-9


def vertex(random, lb, ub):
    """A simple vertex of the McCormick rows and three others, its cone, and all those rows."""
    points = lifted(random.uniform(lb[:3], ub[:3], (50, 3)))
    A = np.hstack([random.normal(size=(3, 3)), np.zeros((3, 6))])
    rows = Rows.stack([mccormick.envelope(PRODUCTS, lb, ub), Rows.of(A, lb=A @ points.mean(axis=0) - 0.2)])
    sign = np.where(rows.lb > -np.inf, 1.0, -1.0)
    G, h = sign[:, None] * rows.matrix(9).toarray(), np.where(sign > 0, rows.lb, -rows.ub)
    solved = linprog(random.normal(size=9), -G, -h, bounds=(None, None), method="highs-ds")
    tight = np.argsort(solved.ineqlin.marginals)[:9]
    none = np.zeros(9, dtype=bool)
    cone = sp.csr_array(G[tight]), h[tight], np.arange(9), np.linalg.inv(G[tight]), none, none
    return solved.x, cone, G, h


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_intersection_cuts(noise):
    """An inaccurate tableau may weaken the cuts, but not make them invalid."""
    separated = violating = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        lb, ub, points = sample(random)
        lb[3:], ub[3:] = -40, 40
        x, (slacks, shifts, columns, rates, *kinds), G, h = vertex(random, lb, ub)
        corner = intersection.Corner(slacks, shifts, columns, rates * random.normal(1, noise, (9, 9)), *kinds)
        rows = intersection.separate(PRODUCTS, x, lb, ub, corner)
        assert (rows.violation(x) > 1e-7).all()
        assert_kept(rows, points[(points @ G.T >= h - 1e-12).all(axis=1)])
        separated += len(rows)
        violating += (np.abs(lifted(x[:3]) - x) > 1e-4).sum()
    assert violating > 50
    assert separated >= (0.3 if noise else 0.95) * violating


@seeded
def test_the_papers_branch_cuts_the_point_off_equally_in_both_children(random):
    lb, ub, points = sample(random)
    x, product = lifted(points[:, :3].mean(axis=0)), PRODUCTS[:1]
    x[3] += random.choice([-0.05, 0.05])
    j, theta = balanced(product, x, lb, ub, np.ones(9, dtype=bool))
    (lb if theta < x[j] else ub)[j] = theta
    assert mccormick.envelope(product, lb, ub).violation(x).max() == pytest.approx(abs(theta - x[j]))
