"""An interior-point method needs what the rows fix to be fixed exactly."""

import numpy as np
import pytest

from mipcallbacks.extend import Propagator, Rows


def tighten(A, row_lb, row_ub, lb, ub):
    rows, n = Rows.of(np.array(A, dtype=float), row_lb, row_ub), len(lb)
    propagator = Propagator(rows, np.zeros(n), np.zeros((0, 3), dtype=int), np.zeros(n, bool), exact=True)
    return propagator.tighten(np.array(lb, dtype=float), np.array(ub, dtype=float))


@pytest.mark.parametrize("total", [1.0, 1 - 1e-8])
def test_a_variable_that_the_rows_fix_has_equal_bounds(total):
    lb, ub = tighten([[1e-3, 1]], -np.inf, total, [0, 1], [5, 1])
    assert ub - lb == pytest.approx([0, 0], abs=2e-12)


def test_a_small_gain_leaves_the_bound():
    assert tighten([[1, 1]], -np.inf, 0.99, [0, 0], [1, 2])[1] == pytest.approx([1, 0.99])


@pytest.mark.parametrize("row", [[1, 1], [0, 0]])
def test_a_row_that_cannot_hold_empties_the_box(row):
    assert tighten([row], 3, np.inf, [0, 0], [1, 1]) is None
