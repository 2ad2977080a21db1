"""Cuts and presolve rows keep every feasible point."""

import itertools

import numpy as np
import pytest
from misdp.families import partition

import mipcallbacks as mc
from mipcallbacks.cuts.eigen import AffineMatrix, eigenvector_cuts
from mipcallbacks.misdp._presolve import Expressions


def affine(F):
    """F[-1] is the constant."""
    j, rows, columns = np.nonzero(np.tril(F))
    return AffineMatrix(F.shape[1], np.where(j == len(F) - 1, -1, j), rows, columns, F[j, rows, columns])


@pytest.mark.parametrize("order, count, density", [(5, 3, 1.0), (40, 60, 0.01)])
def test_eigenvector_cuts_separate_the_point_and_no_feasible_one(order, count, density):
    rng = np.random.default_rng(0)
    F = rng.normal(size=(count + 1, order, order)) * (rng.random((count + 1, order, order)) < density)
    F += F.swapaxes(1, 2)
    F[-1] = 3 * np.eye(order)
    points = rng.normal(size=(60, count)) * rng.uniform(0, 1.5, (60, 1))
    matrices = np.tensordot(points, F[:-1], 1) + F[-1]
    feasible = np.linalg.eigvalsh(matrices)[:, 0] >= 0
    assert feasible.any() and not feasible.all()
    matrix = affine(F)
    for x, dense, inside in zip(points, matrices, feasible):
        cuts = eigenvector_cuts(matrix, x, limit=3)
        assert matrix.at(x) == pytest.approx(dense)
        assert len(cuts) == min(3, (np.linalg.eigvalsh(dense) < 0).sum())
        if not inside:
            assert (cuts.violation(x) > 1e-6).all()
            assert max(cuts.violation(y).max() for y in points[feasible]) <= 1e-9


def test_a_violation_in_a_row_of_tiny_units_is_seen():
    F = np.array([[[0, 1e-4], [1e-4, 0]], [[1, 0], [0, 1e-8]]])
    assert len(eigenvector_cuts(affine(F), np.array([1.001]))) == 1
    assert len(eigenvector_cuts(affine(F), np.array([0.999]))) == 0


@pytest.mark.parametrize("parts, per_triple", [(2, 4), (3, 3)])
def test_the_clauses_of_a_partition_are_its_triangle_inequalities(parts, per_triple):
    model, _ = partition(5, parts, 0)
    rows = Expressions(model.psd_blocks[0], model.num_variables).clauses(model.lb, model.ub, model.integer)
    first, second = np.triu_indices(5, 1)
    assert len(rows) == 10 * per_triple
    for labels in map(np.array, itertools.product(range(parts), repeat=5)):
        assert rows.violation(1.0 * (labels[first] == labels[second])).max() <= 0


@pytest.mark.parametrize("seed", range(10))
def test_rows_from_minors_keep_every_feasible_integer_point(seed):
    rng = np.random.default_rng(seed)
    F = np.zeros((7, 4, 4))
    F[(rng.integers(0, 6, 6), *np.triu_indices(4, 1))] = rng.normal(size=6)
    F[-1] = np.triu(0.3 * rng.normal(size=(4, 4)), 1) + np.diag(rng.uniform(0.4, 1, 4))
    F += F.swapaxes(1, 2)
    lb = rng.integers(-1, 1, 6)
    model = mc.Model(np.zeros(6), lb=lb, ub=lb + 1, integer=True)
    model.add_psd(F[-1], F[:-1])
    entries = Expressions(model.psd_blocks[0], 6)
    batches = [entries.clauses(model.lb, model.ub, model.integer), entries.minor_limits(model.lb, model.ub)]
    points = lb + np.array(list(itertools.product((0.0, 1.0), repeat=6)))
    feasible = points[np.linalg.eigvalsh(np.tensordot(points, F[:-1], 1) + F[-1])[:, 0] >= 0]
    assert len(feasible)
    for rows, x in itertools.product(batches, feasible):
        assert rows.violation(x).max(initial=0) <= 1e-9
