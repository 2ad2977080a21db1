"""Large sparse models: memory follows the nonzeros, and the sparse methods agree with dense ones."""

import itertools
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import mipcallbacks as mc
from mipcallbacks._rules.verify_psd import psd_violation
from mipcallbacks.bilevel._conditions import Conditions
from mipcallbacks.cuts.eigen import AffineMatrix, eigenvector_cuts
from mipcallbacks.extend.convexity import squares
from mipcallbacks.misdp._presolve import _triangles
from mipcallbacks.parts import PsdBlock, Quadratic

#: One dense matrix of this order takes 200 MB.
N = 5000


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


def chain(n, diagonal):
    """Its least eigenvalue is ``diagonal - 2 cos(pi / (n + 1))``."""
    return sp.csr_array(sp.diags([-1.0, float(diagonal), -1.0], [-1, 0, 1], shape=(n, n)))


def random_block(order, entries, diagonal, rank_one=False):
    random, each = np.random.default_rng(order + entries), np.arange(order)
    i, j = (np.append(part, each) for part in random.integers(order, size=(2, entries)))
    values = np.append(random.normal(size=entries), np.full(order, diagonal))
    block = PsdBlock.of(order, np.full(len(i), -1), i, j, values, rank_one)
    lower = np.zeros((order, order))
    lower[block.rows, block.columns] = block.values
    return block, np.linalg.eigvalsh(lower)


@pytest.mark.parametrize("rank_one", [False, True])
@pytest.mark.parametrize("diagonal", [0, 3, 9])
@pytest.mark.parametrize(("order", "entries"), [(6, 9), (150, 60), (700, 900)])
def test_violation_is_the_dense_one(order, entries, diagonal, rank_one):
    block, values = random_block(order, entries, diagonal, rank_one)
    expected = max(-values[0], values[-2]) / order if rank_one else -values[0]
    found = psd_violation(block, np.zeros(1), np.zeros(1, bool), False)
    assert max(found, 0) == pytest.approx(max(expected, 0), rel=0.011, abs=1e-10)


def switched_block(big):
    """``[[y + big (1 - z), 1], [1, 1]]`` over (y, z): y >= 1 if z is 1."""
    return PsdBlock.of(2, [0, -1, 1, -1, -1], [0, 0, 0, 1, 1], [0, 0, 0, 0, 1], [1, big, -big, 1, 1])


def test_big_m_does_not_widen_the_tolerance():
    block, exact = switched_block(1e8), np.array([False, True])
    assert psd_violation(block, np.array([0.99, 1]), exact, True) > 1e-3
    assert psd_violation(block, np.array([1.0, 1]), exact, True) < 1e-12
    assert psd_violation(block, np.array([0.0, 0]), exact, True) <= 0


def test_rounding_among_integer_terms_is_no_violation():
    block = PsdBlock.of(1, [-1, 0, 1], [0, 0, 0], [0, 0, 0], [0.3, -0.1, -0.2])
    assert psd_violation(block, np.ones(2), np.ones(2, bool), True) <= 0


@pytest.mark.parametrize("sdp", ["auto", "off"])
def test_big_m_in_a_block(sdp):
    model = mc.Model([1, -5, 1], ub=[10, 1, 10], integer=[False, True, False])
    corner, other = np.diag([1.0, 0]), np.diag([0, 1.0])
    model.add_psd(1e5 * corner + np.array([[0, 2], [2, 0]]), [corner, -1e5 * corner, other])
    result = mc.solve(model, backend="scip", options=mc.misdp.Options(sdp=sdp))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("diagonal", [1, 3, 9])
def test_sparse_eigenvector_cuts(diagonal):
    block, values = random_block(700, 900, diagonal)
    x, variables = np.ones(1), block.variables + 1
    matrix = AffineMatrix(700, variables, block.rows, block.columns, block.values)
    scale = 1 / np.sqrt(matrix.magnitudes(x))
    least = np.linalg.eigvalsh(matrix.at(x) * scale * scale[:, None])[0]
    cuts = eigenvector_cuts(matrix, x)
    assert bool(len(cuts)) == (values[0] < 0)
    if len(cuts):
        assert cuts.violation(x)[0] == pytest.approx(-10 * least, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_block_that_is_nearly_empty(method):
    model = mc.Model([1.0], lb=-np.inf)
    model.psd_blocks.append(PsdBlock.of(N, [0], [0], [0], [1.0]))
    with little_memory():
        result = mc.solve(model, backend="scip", method=method)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("sign", [1, -1])
def test_large_connected_block(method, sign):
    """The least t with ``C + t I`` semidefinite is nearly 2, and the largest with ``I + t C`` nearly 1/2."""
    model = mc.Model([float(sign)], lb=-np.inf)
    C, unit = chain(N, 0), sp.identity(N)
    model.add_psd(*((C, [unit]) if sign > 0 else (unit, [C])))
    with little_memory():
        result = mc.solve(model, backend="scip", method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 if sign > 0 else -0.5, abs=1e-4)


def test_triangles():
    i, j = np.nonzero(np.tril(np.random.default_rng(0).random((12, 12)) < 0.5, -1))
    at = {edge: k for k, edge in enumerate(zip(i.tolist(), j.tolist()))}
    sides = ([(a, b), (a, c), (b, c)] for c, b, a in itertools.combinations(range(12), 3))
    expected = sorted([at[edge] for edge in edges] for edges in sides if set(edges) <= set(at))
    assert _triangles(12, i, j).tolist() == expected


@pytest.mark.parametrize("kind", ["dominant", "definite", "singular", "indefinite"])
def test_sparse_squares(kind):
    B = chain(N, 3)[:: 2 if kind == "singular" else 1]
    Q = sp.coo_array({"dominant": chain(N, 2), "indefinite": chain(N, 1.999)}.get(kind, B.T @ B))
    terms = Quadratic.of(Q.row, Q.col, Q.data)
    with little_memory():
        found = squares(terms.first, terms.second, terms.values)
    if kind == "indefinite":
        assert found is None
    else:
        assert abs(found[1].T @ found[1] - Q).max() < 1e-8


def test_large_sparse_quadratic_objective():
    n = 520
    Q, best = chain(n, 6), np.random.default_rng(0).uniform(1, 2, n)
    model = mc.Model(-2 * Q @ best, ub=3)
    model.set_quadratic_objective(Q)
    result = mc.solve(model, backend="scip", method="callbacks", gap=1e-3)
    assert result.status == "optimal"
    assert result.bound - 1e-6 <= -best @ Q @ best <= result.objective + 1e-6


def test_large_sparse_follower():
    """With the gradient 2 Q y + c positive at y = 0, the multipliers of the bounds are c."""
    model, c = mc.Model(np.ones(N)), np.linspace(1, 2, N)
    model.set_follower(np.arange(N), [], c, Q=chain(N, 3) @ chain(N, 3))
    with little_memory():
        conditions = Conditions(model)
        duals = conditions.unscaled(conditions.multipliers(np.zeros(N)))
    assert duals == pytest.approx(c)
    model.set_follower(np.arange(N), [], c, Q=chain(N, 1.999))
    with pytest.raises(mc.UnsupportedError, match="not convex"):
        Conditions(model)


def test_product_over_many_convex_rows():
    n = 6 * N
    model = mc.Model(np.zeros(n), lb=1, ub=2)
    for j in range(0, 800, 2):
        model.add_quadratic_row({(j, j): 1, (j + 1, j + 1): 1}, ub=5)
    first, second = (1.0 * (np.arange(n) == j) for j in (0, 1))
    with little_memory():
        result = mc.solve_multiplicative([(first, 1), (second, 2)], model, backend="scip")
    assert result.objective == pytest.approx(6)
