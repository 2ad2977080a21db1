"""The tangents hold on the cones, and cut off what lies outside, at the edges too."""

import itertools

import numpy as np
import pytest

from mipcallbacks.cuts.cones import ExponentialCones, PowerCones

RNG = np.random.default_rng(0)
LEVELS = [-2, 0, 1e-9, 1e-4, 0.7, 3, 1e4]


def family(weights):
    """The cones, points on their boundary, and a test of clearly lying outside."""
    if weights is None:
        y, r = 10 ** RNG.uniform(-4, 3, 400), RNG.uniform(-20, 20, 400)

        def outside(e):
            top, middle = e[0] + 1e-3, e[1] + 1e-3 * np.linspace(-1, 1, 21)
            middle = middle[middle > 0]
            return top <= 0 or (e[2] - 1e-3 * max(1, abs(e[2])) > middle * np.log(top / middle)).all()

        return ExponentialCones(np.eye(3)), np.column_stack([y * np.exp(r), y, y * r]), outside
    w, k = np.array(weights), np.count_nonzero(weights)
    bases, tails = 10 ** RNG.uniform(-6, 4, (400, k)), RNG.normal(size=(400, len(w) - k))
    tails *= ((bases ** w[:k]).prod(axis=1) / np.linalg.norm(tails, axis=1))[:, None]

    def outside(e):
        return min(e[:k]) < 0 or np.linalg.norm(e[k:]) > 1.01 * np.prod((e[:k] + 1e-3) ** w[:k])

    return PowerCones(np.eye(len(w)), 0, [w]), np.hstack([bases, tails]), outside


def assert_valid(rows, boundary):
    A = rows.matrix(boundary.shape[1]).toarray()
    assert (boundary @ A.T >= rows.lb - 1e-12 * np.abs(boundary) @ np.abs(A.T)).all()


KINDS = [None, [0.5, 0.5, 0], [0.1, 0.9, 0], [1, 0, 0], [0.2, 0.3, 0.5, 0]]


@pytest.mark.parametrize("weights", KINDS, ids=str)
def test_points_outside_are_cut_off_visibly(weights):
    cones, boundary, outside = family(weights)
    points = [e for e in map(np.array, itertools.product(LEVELS, repeat=boundary.shape[1])) if outside(e)]
    assert len(points) > 100
    for e in points[:: 1 + len(points) // 300]:
        rows = cones.cuts(e)
        assert len(rows) == 1 and rows.violation(e)[0] > 1e-6 and rows.largest()[0] < 1e6, e
        assert_valid(rows, boundary)
    assert not any(len(cones.cuts(e)) for e in boundary[:100])


@pytest.mark.parametrize("weights", KINDS, ids=str)
def test_any_dual_estimate_gives_a_valid_cut(weights):
    cones, boundary, _ = family(weights)
    found = [cones.supporting(z) for z in RNG.normal(size=(100, boundary.shape[1]))]
    assert sum(map(len, found)) > 3
    for rows in found:
        assert_valid(rows, boundary)
    duals = np.array([cones.valid_dual(z) for z in RNG.normal(size=(100, boundary.shape[1]))])
    assert duals.any() and (boundary @ duals.T >= -1e-12 * np.abs(boundary) @ np.abs(duals.T)).all()


def test_rays():
    cones = ExponentialCones(np.eye(3), [0, 1, 0])
    assert cones.against(np.array([1.0, 0, 0])) is None and cones.against(np.array([3.0, 1, 1])) is None
    for ray in np.array([[1, 0, 0.01], [0, 0, 1], [0, 1, -1], [-1, 0, -1]]):
        assert cones.against(ray).activity(ray)[0] < -1e-4


def test_bad_shapes():
    with pytest.raises(ValueError, match="3 entries, but A has 4 rows"):
        ExponentialCones(np.eye(4))
    with pytest.raises(ValueError, match="sum to 1"):
        PowerCones(np.eye(3), 0, [[0.5, 0.6, 0]])
