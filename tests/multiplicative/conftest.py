"""Small seeded products, with optima from code that shares nothing with the solver."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyscipopt
import pytest

import mipcallbacks as mc


@dataclass
class Problem:
    """Minimise ``prod (x'Q_i x + C_i x + d_i) ** exponents_i`` over ``A x <= b``, ``0 <= x <= ub``."""

    A: np.ndarray
    b: np.ndarray
    ub: np.ndarray
    C: np.ndarray
    d: np.ndarray
    exponents: np.ndarray
    integer: np.ndarray
    Q: np.ndarray | None = None

    @classmethod
    def seeded(cls, kind, seed):
        random = np.random.default_rng([seed, len(kind)])
        n, m, p = random.integers(2, 5), random.integers(1, 5), random.integers(1, 6)
        p = min(p, 3) if "quadratic" in kind else p
        A, ub = random.integers(-4, 5, (m, n)).astype(float), random.integers(2, 6, n).astype(float)
        b = A @ random.integers(0, ub + 1) + random.integers(0, 4, m) / 2
        C = random.integers(-5, 6, (p, n)).astype(float)
        d = np.maximum(-C, 0) @ ub + random.uniform(0.2, 3, p)
        exponents = random.choice([0.5, 1, 1.5, 2], p) if seed % 3 == 0 else np.ones(p)
        integer = np.arange(n) < (n if kind == "integer" else n // 2 if "mixed" in kind else 0)
        roots = random.normal(size=(p, random.integers(1, n + 1), n))
        Q = roots.transpose(0, 2, 1) @ roots if "quadratic" in kind else None
        return cls(A, b, ub, C, d, exponents, integer, Q)

    def feasible_set(self):
        return mc.Model(np.zeros(len(self.ub)), self.A, row_ub=self.b, ub=self.ub, integer=self.integer)

    def factors(self, scale=1.0):
        parts = (self.C, self.d) if self.Q is None else (self.Q, self.C, self.d)
        return list(zip(*(part * scale for part in parts)))

    def oracles(self):
        def oracle(Q, a, b):
            return lambda x: (x @ Q @ x + a @ x + b, 2 * Q @ x + a)

        return [oracle(*factor) for factor in self.factors()]

    def solve(self, factors=None, **options):
        factors = self.factors() if factors is None else factors
        return mc.solve_multiplicative(factors, self.feasible_set(), self.exponents, threads=1, **options)

    def value(self, x):
        return np.prod((self.C @ x + self.d + (0 if self.Q is None else self.Q @ x @ x)) ** self.exponents)

    def optimum(self):
        return self._by_scip() if self.Q is not None else min(map(self.value, self.vertices()))

    def vertices(self):
        """Every vertex of the polytope that is left by each choice of the integers."""
        n, k = len(self.ub), self.integer.sum()
        G, h = np.vstack([self.A, np.eye(n), -np.eye(n)]), np.concatenate([self.b, self.ub, np.zeros(n)])
        for fixed in itertools.product(*(range(int(u) + 1) for u in self.ub[:k])):
            for tight in map(list, itertools.combinations(range(len(h)), n - k)):
                system = np.vstack([np.eye(n)[:k], G[tight]])
                if abs(np.linalg.det(system)) > 1e-9:
                    x = np.linalg.solve(system, np.append(fixed, h[tight]))
                    if (G @ x <= h + 1e-9).all():
                        yield x

    def _by_scip(self):
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParam("limits/absgap", 1e-5)
        x = [scip.addVar(ub=u, vtype="I" if whole else "C") for u, whole in zip(self.ub, self.integer)]
        for row, limit in zip(self.A, self.b):
            if row.any():
                scip.addCons(row @ x <= limit)
        total = 0
        for (Q, a, b), exponent in zip(self.factors(), self.exponents):
            y, t = scip.addVar(lb=0.1, ub=1e5), scip.addVar(lb=None)
            scip.addCons(Q @ x @ x + a @ x + b <= y)
            scip.addCons(pyscipopt.log(y) <= t)
            total += exponent * t
        scip.setObjective(total)
        scip.optimize()
        assert scip.getStatus() in ("optimal", "gaplimit")
        return self.value(np.array([scip.getVal(variable) for variable in x]))


@pytest.fixture
def seeded():
    """``seeded(kind, seed)``, for the kinds affine, integer, mixed, quadratic and mixed quadratic."""
    return Problem.seeded


@pytest.fixture
def agrees():
    """Asserts that a result is optimal, within the gap of `optimum`, with a bound that is not above it."""

    def check(result, optimum):
        assert result.status == "optimal", result.message
        assert optimum * (1 - 3e-5) <= result.objective <= optimum * (1 + 1.1e-4)
        assert result.objective * (1 - 1e-4) <= result.bound <= optimum * (1 + 3e-5)

    return check
