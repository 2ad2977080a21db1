"""Seeded problems as plain data, shaped so that enumeration solves them exactly.

The integer variables come first. Once they are fixed and one side of every disjunction is chosen, what is
left is a polyhedron with at most one quadratic, or a product of affine functions to minimise.
"""

from dataclasses import dataclass, field

import numpy as np

INF = np.inf
KINDS = (
    "milp",
    "callbacks",
    "logic",
    "lpcc",
    "bilevel",
    "misdp",
    "bilinear",
    "multiplicative",
    "mixed",
    "mixed",
)


@dataclass
class Case:
    """Rows are ``(a, lb, ub)``. `box` holds the integer variables' values, which bounds or rows enforce."""

    kind: str
    box: list
    lb: np.ndarray
    ub: np.ndarray
    c: np.ndarray
    sense: str = "min"
    offset: float = 0.0
    rows: list = field(default_factory=list)
    lazy: list = field(default_factory=list)  # rows known only to a callback
    gaps: list = field(default_factory=list)  # (j, a, b): a handler forbids a < x[j] < b
    steering: tuple = ()  # callbacks that must not change the answer
    pairs: list = field(default_factory=list)
    sos: list = field(default_factory=list)  # (kind, members)
    indicators: list = field(default_factory=list)  # (binary, value, row)
    semicontinuous: list = field(default_factory=list)
    products: list = field(default_factory=list)  # (k, i, j) with i an integer variable
    blocks: list = field(default_factory=list)  # (F0, F of the integers, a, P): F0 + x F + (a'x) P is PSD
    cones: list = field(default_factory=list)  # (A of the integers, b, a, d): |A x + b| <= a'x + d
    # (weights, A of the integers, b, d, a): A x + b + (a'x) d is in a power cone, or an exponential one
    curves: list = field(default_factory=list)
    Q: np.ndarray | None = None
    quadratic_row: tuple | None = None  # (Q, row)
    factors: list = field(default_factory=list)  # (a, b)
    follower: tuple | None = None  # (variables, rows, costs)

    @property
    def size(self):
        return len(self.c)


def make(seed, conic=False):
    """The case of a seed; consecutive seeds go through all kinds. `conic` adds curves."""
    turn, kind = seed // len(KINDS), KINDS[seed % len(KINDS)]
    maker = _Maker(np.random.default_rng(seed), kind)
    if maker.case.follower and maker.integers and turn % 2:
        maker.give_the_follower_integers()
    for _ in range(maker.rng.integers(1, 3) if conic and maker.n else 0):
        maker.add_curve()
    return maker.case


class _Maker:
    def __init__(self, rng, kind):
        self.rng = rng
        parts = {kind}
        if kind == "mixed":
            parts = set(rng.choice(KINDS[1:8], rng.integers(2, 4), replace=False).tolist())
        self.parts = parts
        fewest = 1 if parts & {"misdp", "logic"} else 0
        self.integers = k = int(rng.integers(fewest, 4))
        self.n = n = k + int(rng.integers(0 if kind in ("milp", "callbacks", "misdp") else 2, 5))
        self.continuous = np.arange(k, n)
        self.bounded = bool(parts & {"bilinear", "multiplicative"}) or rng.random() < 0.5
        self.case = self._linear(kind)
        for part in KINDS[1:8]:
            if part in parts:
                getattr(self, f"_{part}")()

    def _chance(self, probability):
        return self.rng.random() < probability

    def _vector(self, density=0.7):
        return self.rng.integers(-5, 6, self.n) * (self.rng.random(self.n) < density) * 1.0

    def _row(self):
        """Mostly satisfied by the planted point, and often tight there."""
        a, rng = self._vector(), self.rng
        level = a @ self.point + (rng.integers(-6, 7) if self._chance(0.1) else 0)
        below, above = level - rng.integers(0, 5), level + rng.integers(0, 5)
        return [(a, below, INF), (a, -INF, above), (a, below, above)][rng.choice(3, p=[0.4, 0.4, 0.2])]

    def _symmetric(self, size):
        half = np.tril(self.rng.integers(-3, 4, (size, size))) * 1.0
        return half + np.tril(half, -1).T

    def _linear(self, kind):
        rng, n, k = self.rng, self.n, self.integers
        lb = rng.choice([0.0, 0, 0, -2, -1, 1], n)
        ub = lb + np.where(
            np.arange(n) < k, rng.choice([0, 1, 1, 1, 2, 2, 3], n), rng.choice([0, 2, 3, 4, 5, 8], n)
        )
        if "logic" in self.parts:
            lb[0], ub[0] = 0, 1
        self.low, self.high = lb.copy(), ub.copy()
        self.point = rng.integers(lb, ub + 1) * 1.0 if n else np.zeros(0)
        box = [np.arange(lb[j], ub[j] + 1) for j in range(k)]
        case = Case(
            kind, box, lb, ub, self._vector(0.85), str(rng.choice(["min", "max"])), rng.choice([0.0, 7.5])
        )
        for j in range(n):
            if (j < k or self.bounded) and self._chance(0.15) and (j or "logic" not in self.parts):
                case.rows.append((np.eye(n)[j], lb[j], ub[j]))
                lb[j], ub[j] = -INF, INF
            elif j >= k and not self.bounded:
                lb[j], ub[j] = -INF if self._chance(0.3) else lb[j], INF if self._chance(0.6) else ub[j]
        self.free_rows = rng.integers(0, 4)
        if "lpcc" in self.parts:
            self._plant_pairs(case)
        case.rows += [self._row() for _ in range(self.free_rows)]
        if case.rows and self._chance(0.1):
            case.rows.append(case.rows[-1])
        if self._chance(0.1):
            case.rows.append((np.zeros(n), rng.choice([-1.0, 0, 0, 0, 1]), INF))
        return case

    def _plant_pairs(self, case):
        for _ in range(self.rng.integers(1, 4)):
            pair = self.rng.choice(self.n if self._chance(0.2) else self.continuous, 2, replace=False)
            case.pairs.append(tuple(pair.tolist()))
            for j in pair[pair >= self.integers]:
                case.lb[j], case.ub[j] = min(case.lb[j], 0), max(case.ub[j], 0)
                self.low[j], self.high[j] = min(self.low[j], 0), max(self.high[j], 0)
            self.point[pair] = np.maximum(self.point[pair], 0)
            self.point[pair[0]] = 0

    def _lpcc(self):
        self.case.rows.append(self._row())

    def _callbacks(self):
        case = self.case
        case.lazy = [self._row() for _ in range(self.rng.integers(0, 4))]
        case.steering = tuple(name for name in ("user_cuts", "branch", "heuristic") if self._chance(0.3))
        if self.n and self._chance(0.3):
            j = int(self.rng.integers(self.n))
            case.gaps.append((j, self.point[j] - 2, self.point[j]))

    def _logic(self):
        case, rng = self.case, self.rng
        chosen = rng.permutation(3)[: rng.integers(1, 3)]
        if 0 in chosen:
            case.sos.append((int(rng.integers(1, 3)), rng.permutation(self.n)[: rng.integers(2, 5)].tolist()))
        if 1 in chosen:
            case.indicators += [(0, int(rng.integers(2)), self._row()) for _ in range(rng.integers(1, 3))]
        if 2 in chosen and not self.parts & {"bilevel", "multiplicative"}:
            j = int(rng.choice(self.continuous))
            case.lb[j], case.ub[j] = 1.5, max(case.ub[j], 2) if case.ub[j] < INF or not self.bounded else 9
            case.semicontinuous.append(j)

    def _bilevel(self):
        case, own = self.case, self.continuous[-self.rng.integers(1, 3) :]
        added = [self._row() for _ in range(self.rng.integers(1, 3))]
        rows = list(range(len(case.rows), len(case.rows) + len(added)))
        case.rows += added
        case.follower = own.tolist(), rows, self.rng.integers(-3, 4, len(own)) * 1.0

    def give_the_follower_integers(self):
        """It keeps its continuous variables half of the time, and its rows lose those of the leader."""
        case, k = self.case, self.integers
        own, rows, _ = case.follower
        whole = list(range(k))[-self.rng.integers(1, 3) :]
        own = whole + own * self._chance(0.5)
        case.lb[whole], case.ub[whole] = self.low[whole], self.high[whole]
        kept = np.isin(np.arange(self.n), [*range(k), *own])
        for r in rows:
            a, lb, ub = case.rows[r]
            dropped = a[~kept] @ self.point[~kept]
            case.rows[r] = a * kept, lb - dropped, ub - dropped
        case.follower = own, rows, self.rng.integers(-3, 4, len(own)) * 1.0
        case.kind = "integer follower" if case.kind == "bilevel" else case.kind

    def _misdp(self):
        rng, k = self.rng, self.integers
        for _ in range(rng.integers(1, 3)):
            a = self._vector(0.5) * (np.arange(self.n) >= k)
            if self._chance(0.3):
                A, b = rng.integers(-3, 4, (2, k)) * 1.0, rng.integers(-3, 4, 2) * 1.0
                d = (
                    np.ceil(np.linalg.norm(A @ self.point[:k] + b))
                    - a @ self.point
                    + rng.choice([-0.45, 0.55])
                )
                self.case.cones.append((A, b, a, d))
                continue
            size = int(rng.integers(1, 5))
            F, root = np.array([self._symmetric(size) for _ in range(k)]), rng.integers(-1, 2, (size, size))
            P, slack = root @ root.T + np.eye(size), rng.choice([-0.53, 0.37, 1.3, 4.1]) * np.eye(size)
            self.case.blocks.append(
                (slack - np.tensordot(self.point[:k], F, 1) - a @ self.point * P, F, a, P)
            )

    def add_curve(self):
        """Its continuous variables move it along one line. At some integer points a base is 0."""
        rng, k = self.rng, self.integers
        weights = [None, None, None, [0.5, 0.5], [0.3, 0.7], [0.8, 0.2], [0.2, 0.3, 0.5]][rng.integers(7)]
        bases = len(weights) if weights else 2
        size = bases + (int(rng.integers(1, 3)) if weights else 1)
        a = self._vector(0.6) * (np.arange(self.n) >= k)
        A = rng.integers(-2, 3, (size, k)) * (rng.random((size, k)) < 0.5) * 1.0
        d = rng.uniform(-1, 1, size) * (rng.random(size) < 0.6) * a.any()
        e = np.append(
            np.where(d[:bases] == 0, rng.integers(1, 4, bases), rng.uniform(0.5, 4, bases)),
            np.zeros(size - bases),
        )
        if weights:
            e[bases:] = rng.normal(size=size - bases)
            e[bases:] *= (
                np.prod(e[:bases] ** weights) / np.linalg.norm(e[bases:]) * rng.choice([0.3, 0.9, 1.2])
            )
        else:
            e[2] = e[1] * np.log(e[0] / e[1]) + rng.choice([-2.1, -0.23, 0.41])
        self.case.curves.append((weights, A, e - A @ self.point[:k] - a @ self.point * d, d, a))

    def _bilinear(self):
        case, rng = self.case, self.rng
        if self.integers and self._chance(0.5):
            k = int(rng.choice(self.continuous))
            j = int(rng.choice([j for j in range(self.n) if j != k]))
            case.products.append((k, int(rng.integers(self.integers)), j))
            if "multiplicative" not in self.parts and k not in case.semicontinuous:
                case.lb[k], case.ub[k] = -INF, INF
        if "multiplicative" in self.parts or (case.products and self._chance(0.5)):
            return
        Q = self._symmetric(self.n)
        if self._chance(0.5):
            case.Q = Q * (self._symmetric(self.n) != 0)
            return
        # Generic coefficients keep the quadratic regular on every face.
        noise = rng.uniform(-0.2, 0.2, Q.shape)
        Q = Q + noise + noise.T
        Q = Q @ Q / 5 if self._chance(0.3) else Q
        a, lb, ub = self._row()
        level = self.point @ Q @ self.point + rng.uniform(-0.3, 0.3)
        case.quadratic_row = Q, (a, lb + level, ub + level)

    def _multiplicative(self):
        case = self.case
        case.c, case.sense, case.offset = np.zeros(self.n), "min", 0.0
        for _ in range(self.rng.integers(1, 5)):
            a = self._vector()
            case.factors.append(
                (a, self.rng.choice([0.5, 1, 4]) - np.minimum(a * self.low, a * self.high).sum())
            )
