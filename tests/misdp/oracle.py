"""Small random conic models, and their optima by enumeration with an independent SDP solver."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import mipcallbacks as mc


@dataclass
class Case:
    """Minimise c'x over ``A x <= b``, ``E x = f``, a box, blocks ``F[-1] + sum_j x[j] F[j]`` and cones."""

    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    E: np.ndarray
    f: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    integer: np.ndarray
    blocks: list
    #: Matrices whose rows are affine in x, with the constant last; the first row bounds the others' norm.
    cones: list

    def model(self, sense="min", spread=0.0, seed=0):
        """The model, its rows, blocks and continuous variables scaled by up to ``10**spread`` either way."""
        rng = np.random.default_rng(seed)

        def factors(count, share=1.0):
            return 10 ** (share * rng.uniform(-spread, spread, count))

        unit = np.where(self.integer, 1.0, factors(len(self.c)))
        rows = factors(len(self.b) + len(self.f))
        model = mc.Model(
            self.c * unit * (1 if sense == "min" else -1),
            np.vstack([self.A, self.E]) * unit * rows[:, None],
            np.append(np.full(len(self.b), -np.inf), self.f) * rows,
            np.append(self.b, self.f) * rows,
            self.lb / unit,
            self.ub / unit,
            self.integer,
            sense,
        )
        for F in self.blocks:
            sides = factors(F.shape[1], 0.5)
            scaled = F * np.append(unit, 1)[:, None, None] * np.outer(sides, sides)
            model.add_psd(scaled[-1], scaled[:-1])
        for G in self.cones:
            G = G * np.append(unit, 1)
            model.add_cone(G[1:, :-1], G[1:, -1], G[0, :-1], G[0, -1])
        return model

    def optimum(self, allowed=lambda point: True):
        """The least value over the `allowed` integer points; NaN if the solver is unsure of one."""
        cp = pytest.importorskip("cvxpy")
        x, point = cp.Variable(len(self.c)), cp.Parameter(max(1, self.integer.sum()))
        one = cp.hstack([x, 1.0])
        rules = [self.A @ x <= self.b] if len(self.b) else []
        rules += [self.E @ x == self.f] if len(self.f) else []
        for j in np.flatnonzero(~self.integer):
            rules += [x[j] >= self.lb[j]] if self.lb[j] > -np.inf else []
            rules += [x[j] <= self.ub[j]] if self.ub[j] < np.inf else []
        rules += [x[self.integer] == point] if self.integer.any() else []
        for F in self.blocks:
            rules.append(cp.reshape(one @ F.reshape(len(F), -1), F.shape[1:], order="C") >> 0)
        rules += [cp.SOC(G[0] @ one, G[1:] @ one) for G in self.cones]
        problem, best = cp.Problem(cp.Minimize(self.c @ x), rules), math.inf
        ranges = [range(int(a), int(b) + 1) for a, b in zip(self.lb[self.integer], self.ub[self.integer])]
        for values in filter(allowed, itertools.product(*ranges)):
            point.value = np.array(values or [0.0], dtype=float)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    problem.solve(solver="CLARABEL")
            except cp.SolverError:
                return math.nan
            if "inaccurate" in problem.status:
                return math.nan
            best = min(best, problem.value)
        return best


def random_case(seed):
    """Up to four integers and five continuous variables; infeasible or unbounded now and then."""
    rng = np.random.default_rng(seed)
    integers, continuous = int(rng.integers(0, 5)), int(rng.integers(0, 6))
    continuous += not integers
    n = integers + continuous
    integer = np.arange(n) < integers
    lb = np.where(integer, rng.choice([0, 0, -1], n), rng.choice([-np.inf, -np.inf, 0, -3], n))
    ub = np.where(integer, lb + rng.choice([0, 1, 1, 1, 2], n), rng.choice([np.inf, np.inf, 2], n))
    centre = np.clip(rng.normal(size=n), lb, ub)
    centre = np.where(integer & (rng.random() < 0.8), np.round(centre), centre)

    def sparse(*shape):
        return rng.normal(size=shape) * (rng.random(shape) < rng.choice([0.3, 0.6, 1.0]))

    blocks, cones = [], []
    for _ in range(rng.choice([0, 1, 1, 1, 2, 3])):
        order = int(rng.integers(1, 7))
        F = sparse(n + 1, order, order)
        F = F + F.swapaxes(1, 2)
        F[-1] = rng.choice([0.1, 1.0, 4.0]) * np.eye(order) - np.tensordot(centre, F[:-1], 1)
        if integers and rng.random() < 0.25:  # a diagonal entry that vanishes with an integer
            F[:, 0, 0] = 0
            F[0, 0, 0] = 3
            F[:, 0, 1:] *= (rng.random(n + 1) < 0.4)[:, None]
            F[:, 1:, 0] = F[:, 0, 1:]
        blocks.append(F)
    for _ in range(rng.choice([0, 0, 1, 2]) + (not blocks)):
        G = sparse(int(rng.integers(2, 6)), n + 1)
        G[0, -1] += np.linalg.norm(G[1:] @ np.append(centre, 1)) - G[0] @ np.append(centre, 1) + rng.random()
        cones.append(G)
    A, E = sparse(int(rng.integers(0, 4)), n), sparse(int(continuous > 1 and rng.random() < 0.3), n)
    return Case(sparse(n), A, A @ centre + rng.random(len(A)), E, E @ centre, lb, ub, integer, blocks, cones)


def agrees(result, optimum, sense="min"):
    """Whether the status, the objective and the bound are those of a minimum of `optimum`."""
    if math.isinf(optimum):
        return result.status == ("infeasible" if optimum > 0 else "unbounded")
    sign, room = (1 if sense == "min" else -1), 3e-4 * max(1, abs(optimum))
    if result.status != "optimal":
        return False
    return abs(sign * result.objective - optimum) <= room and sign * result.bound <= optimum + room / 30
