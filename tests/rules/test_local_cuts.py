"""A local lazy cut holds for good in its subtree and nowhere else, and a node's point lies in its bounds."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import mipcallbacks as mc


class HiddenRows(mc.Handler):
    """A model of general integers, whose rows ``L x <= h`` only `lazy` knows."""

    def __init__(self, seed, n=8, continuous=0, slack=False):
        rng = np.random.default_rng(seed)
        c, A, self.L = rng.integers(10, 40, n), rng.integers(1, 30, (3, n)), rng.integers(-9, 10, (8, n))
        self.n, self.h, self.slack, self.sent = n, self.L.sum(1), slack, set()
        self.integer = np.arange(n) < n - continuous
        self.model = mc.Model(c, A=A, row_ub=A.sum(1), ub=3, integer=self.integer, sense="max")
        rows = LinearConstraint(np.vstack([A, self.L]), ub=np.r_[A.sum(1), self.h])
        exact = {"mip_rel_gap": 0}
        found = milp(-c, constraints=rows, integrality=self.integer, bounds=Bounds(0, 3), options=exact)
        self.optimum = -found.fun

    def wanted(self, node):
        return np.flatnonzero((self.L @ node.x > self.h + 1e-6) | self.slack)

    def check(self, result):
        assert result.status == "optimal", result.message
        assert result.objective == pytest.approx(self.optimum, rel=1e-4)
        assert (self.L @ result.x <= self.h + 1e-5).all()


class OncePerBox(HiddenRows):
    """Puts in the node's fixed variables, so that a cut is false outside its box."""

    def lazy(self, node):
        lb, ub = node.lb, node.ub
        fixed = self.integer & (lb == ub)
        for i in self.wanted(node):
            if not any(k == i and (low <= lb).all() and (ub <= high).all() for k, low, high in self.sent):
                self.sent.add((i, tuple(lb), tuple(ub)))
                row = self.L[i]
                yield mc.Cut(range(self.n), row * ~fixed, ub=self.h[i] - row[fixed] @ lb[fixed], local=True)


class OncePerSubtree(HiddenRows):
    """Branches on the sum of the first four variables, and returns cuts that are false for another sum."""

    def lazy(self, node):
        for i in self.wanted(node):
            if node.data is None:
                yield mc.Cut(range(self.n), self.L[i], ub=self.h[i], local=node.depth is not None)
            elif not any((i, node.data[:k]) in self.sent for k in range(1, len(node.data) + 1)):
                self.sent.add((i, node.data))
                tilt = (-1) ** i * 40
                row = self.L[i] + tilt * (np.arange(self.n) < 4)
                yield mc.Cut(range(self.n), row, ub=self.h[i] + tilt * node.data[0], local=True)

    def branch(self, node):
        if node.depth == 0:
            return [mc.Child(cuts=mc.Cut(range(4), 1, total, total), data=(total,)) for total in range(13)]
        fraction = np.abs(node.x - node.x.round()) * self.integer
        j = int(fraction.argmax())
        if node.data is None or fraction[j] < 1e-4:
            return None
        below = np.floor(node.x[j])
        down, up = ((*node.data, (j, below, side)) for side in "<>")
        return [mc.Child(ub={j: below}, data=down), mc.Child(lb={j: below + 1}, data=up)]


@pytest.mark.parametrize("slack", [False, True])
@pytest.mark.parametrize("continuous", [0, 3])
@pytest.mark.parametrize("kind", [OncePerBox, OncePerSubtree])
def test_a_local_lazy_cut_is_needed_only_once(solve, kind, continuous, slack):
    handler = kind(0, continuous=continuous, slack=slack)
    handler.check(solve(handler.model, handlers=handler))


def test_cplex_comes_back_to_a_box(backend):
    handler = OncePerBox(0, n=20)
    handler.check(mc.solve(handler.model, backend, handlers=handler, threads=1))


@pytest.mark.parametrize("slack", [False, True])
def test_a_workers_local_cuts_stay_in_its_subtree(backend, slack):
    with ThreadPoolExecutor(2) as executor:
        for seed in range(3):
            handler = OncePerBox(seed, slack=slack)
            handler.check(mc.solve(handler.model, backend, handlers=handler, threads=1, executor=executor))


@pytest.mark.parametrize("decides", [False, True])
def test_the_point_lies_within_the_nodes_bounds(solve, decides):
    rng, n = np.random.default_rng(1), 16
    A, w = rng.integers(0, 100, (3, n)), rng.integers(1, 4, 3)
    rows, integer = np.hstack([A, np.eye(3), -np.eye(3)]), np.arange(n + 6) < n
    c, ub = np.r_[np.zeros(n), w, w], np.where(integer, 2, 1000)
    model = mc.Model(c, rows, A.sum(1), A.sum(1), ub=ub, integer=integer)

    def look(node):
        x = node.x.copy()
        assert (node.lb <= x).all() and (x <= node.ub).all()
        assert not (node.lb[:n] % 1).any() and not (node.ub[:n] % 1).any()
        assert all(node.lb[j] == value == node.ub[j] for j, value in (node.data or {}).items())

    def branch(node):
        look(node)
        if not decides:
            return None
        j = int(np.abs(node.x[:n] - node.x[:n].round()).argmax())
        return [mc.Child({j: v}, {j: v}, data={**(node.data or {}), j: v}) for v in (0, 1, 2)]

    nodes = 15000 if solve.keywords["backend"] == "cplex" and solve.keywords["tree"] == "auto" else 300
    result = solve(model, branch=branch, lazy=look, user_cuts=look, heuristic=look, node_limit=nodes)
    assert result.status in ("optimal", "node_limit")
