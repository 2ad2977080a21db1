"""The optimum of a case by enumeration of integer points, pieces, and vertices or faces. NumPy only."""

import itertools
import math

import numpy as np

INF = np.inf
#: No vertex of a case lies this far out, so an optimum that moves with the box is none.
FAR = 1e5


def optimum(case):
    """The status and, if it is "optimal", the objective."""
    near = _best(case, FAR)
    if near == INF:
        return "infeasible", None
    if abs(near) > 100 and _best(case, 2 * FAR) < near - 1e-2:
        return "unbounded", None
    return "optimal", (near if case.sense == "min" else -near) + case.offset


def _best(case, far):
    """The least objective within a box, negated first if it is maximised."""
    unit, best, k = np.eye(case.size), INF, len(case.box)
    lb, ub = case.lb.copy(), case.ub.copy()
    lb[case.semicontinuous] = 0
    rows = [*case.rows, *case.lazy, *zip(unit, np.maximum(lb, -far), np.minimum(ub, far))]
    rows += [(unit[j], 0, INF) for pair in case.pairs for j in pair]
    disjunctions = list(_disjunctions(case, unit))
    for point in map(np.array, itertools.product(*case.box)):
        common = [*rows, *_rows_at(case, point, unit)]
        if disjunctions and not len(_vertices(*_system(common, point))):
            continue
        for sides in itertools.product(*disjunctions):
            G, h = _system([*common, *itertools.chain(*sides)], point)
            x = _vertices(G, h)
            if len(x):
                x = np.vstack([x, *_stationary(case, point, G, h)])
                x = np.hstack([np.broadcast_to(point, (len(x), k)), x])
                best = min(best, _values(case, x).min(initial=INF))
    return best


def _disjunctions(case, unit):
    """Lists of alternatives, each a list of rows."""
    for pair in case.pairs:
        yield [[(unit[j], 0, 0)] for j in pair]
    for kind, members in case.sos:
        spans = [members[start : start + kind] for start in range(max(len(members) - kind + 1, 1))]
        yield [[(unit[j], 0, 0) for j in members if j not in span] for span in spans]
    for j in case.semicontinuous:
        yield [[(unit[j], 0, 0)], [(unit[j], case.lb[j], INF)]]
    for j, below, above in case.gaps:
        yield [[(unit[j], -INF, below)], [(unit[j], above, INF)]]
    if case.follower and not _has_integer_follower(case):
        yield list(_optimal_faces(case, unit))


def _has_integer_follower(case):
    return case.follower and min(case.follower[0]) < len(case.box)


def _follower_value(case, point, unit, far):
    """The least cost of an integer follower within a box, given the leader's part of `point`."""
    own, rows, costs = case.follower
    k, c, best = len(point), costs @ unit[own], INF
    limits = [case.rows[r] for r in rows]
    for j in range(k, case.size):
        limits.append((unit[j], max(case.lb[j], -far), min(case.ub[j], far)) if j in own else (unit[j], 0, 0))
    for choice in map(
        np.array, itertools.product(*(case.box[j] if j in own else [point[j]] for j in range(k)))
    ):
        best = min(best, c[:k] @ choice + (_vertices(*_system(limits, choice)) @ c[k:]).min(initial=INF))
    return best


def _optimal_faces(case, unit):
    """The follower is optimal where its costs are a nonnegative mix of the normals of tight constraints."""
    own, rows, costs = case.follower
    limits = [*(case.rows[r] for r in rows), *((unit[j], case.lb[j], case.ub[j]) for j in own)]
    halves = [
        (sign * a, sign * side)
        for a, *sides in limits
        for sign, side in zip((1, -1), sides)
        if abs(side) < INF
    ]
    if not costs.any():
        yield []
        return
    for count in range(1, len(own) + 1):
        for tight in itertools.combinations(halves, count):
            normals = np.array([a[own] for a, _ in tight]).T
            mix = np.linalg.lstsq(normals, costs, rcond=None)[0]
            if mix.min() > 1e-9 and np.allclose(normals @ mix, costs):
                yield [(a, level, level) for a, level in tight]


def _rows_at(case, point, unit):
    """The constraints that are linear once the integer variables are fixed."""
    if _has_integer_follower(case):
        near, further = (_follower_value(case, point, unit, far) for far in (FAR, 2 * FAR))
        attained = near < INF and further > near - 1e-2
        yield (case.follower[2] @ unit[case.follower[0]], -INF, near) if attained else (0 * unit[0], 1, INF)
    for binary, value, row in case.indicators:
        if point[binary] == value:
            yield row
    for k, i, j in case.products:
        yield unit[k] - point[i] * unit[j], 0, 0
    for F0, F, a, P in case.blocks:
        whiten = np.linalg.inv(np.linalg.cholesky(P))
        yield a, -np.linalg.eigvalsh(whiten @ (F0 + np.tensordot(point, F, 1)) @ whiten.T)[0], INF
    for A, b, a, d in case.cones:
        yield a, np.linalg.norm(A @ point + b) - d, INF
    for weights, A, b, d, a in case.curves:
        interval = _chord(weights, A @ point + b, d)
        yield (a, *interval) if interval else (0 * a, 1, INF)


def _chord(weights, e, d):
    """The least and the greatest s for which ``e + s d`` lies in a cone; None if there is none."""
    k, reach = len(weights) if weights else 2, 1e9

    def margin(s):
        """Concave wherever the bases are nonnegative."""
        at = (e + s * d).tolist()
        bases = [max(base, 0.0) for base in at[:k]]
        if weights:
            return math.prod(base**weight for base, weight in zip(bases, weights)) - math.hypot(*at[k:])
        if not bases[1]:
            return -at[2]
        return bases[1] * math.log(bases[0] / bases[1]) - at[2] if bases[0] else -INF

    low = max([-reach, *(-e[i] / d[i] for i in range(k) if d[i] > 0)])
    high = min([reach, *(-e[i] / d[i] for i in range(k) if d[i] < 0)])
    if low > high or (e[:k] < 0)[d[:k] == 0].any():
        return None
    left, right = low, high
    for _ in range(130):
        one, two = (2 * left + right) / 3, (left + 2 * right) / 3
        left, right = (one, right) if margin(one) < margin(two) else (left, two)
    best = max(left, low, high, key=margin)
    if margin(best) < -1e-9:
        return None
    ends = []
    for outside in (low, high):
        inside = outside if margin(outside) >= 0 else best
        for _ in range(80):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if margin(middle) >= 0 else (inside, middle)
        ends.append(inside if abs(inside) < reach else inside * INF)
    return ends


def _system(rows, point):
    """``G y <= h`` in the continuous variables, with one row for each direction."""
    k, tightest = len(point), {}
    for a, lb, ub in rows:
        scale = np.abs(a[k:]).max(initial=0) or 1.0
        for sign, side in ((1, ub), (-1, lb)):
            if abs(side) < INF:
                key = tuple(sign * a[k:] / scale + 0.0)
                tightest[key] = min(tightest.get(key, INF), sign * (side - a[:k] @ point) / scale)
    size = len(next(iter(tightest), ()))
    return np.array(list(tightest)).reshape(len(tightest), size), np.array(list(tightest.values()))


def _inside(G, h, y):
    return y[(y @ G.T <= h + 1e-9 + 1e-13 * np.abs(y).sum(axis=1, keepdims=True)).all(axis=1)]


def _subsets(count, size):
    chosen = list(itertools.combinations(range(count), size))
    return np.array(chosen, dtype=int).reshape(len(chosen), size)


def _vertices(G, h):
    if not G.shape[1]:
        return _inside(G, h, np.zeros((1, 0)))
    tight = _subsets(*G.shape)
    tight = tight[np.abs(np.linalg.det(G[tight])) > 1e-9]
    return _inside(G, h, np.linalg.solve(G[tight], h[tight][..., None])[..., 0])


def _stationary(case, point, G, h):
    """The points of each face at which a quadratic objective, or a quadratic row, may have the optimum."""
    if case.Q is None and case.quadratic_row is None:
        return
    k, n = len(point), G.shape[1]
    Q, (a, *sides) = case.quadratic_row or (case.Q, (case.c,))
    H, slope, level = Q[k:, k:], a[k:] + 2 * point @ Q[:k, k:], point @ Q[:k, :k] @ point + a[:k] @ point
    for size in range(n):
        tight = _subsets(len(G), size)
        K = np.zeros((len(tight), n + size, n + size))
        K[:, :n, :n], K[:, n:, :n], K[:, :n, n:] = 2 * H, G[tight], G[tight].swapaxes(1, 2)
        regular = np.abs(np.linalg.det(K)) > 1e-9
        inverse, tight = np.linalg.inv(K[regular])[:, :n], tight[regular]
        centre = -inverse[:, :, :n] @ slope + np.einsum("fij,fj->fi", inverse[:, :, n:], h[tight])
        yield _inside(G, h, centre)
        # Where the objective is constant on a face, any direction finds one of its boundary points.
        for cost in (case.c[k:], np.sqrt(np.arange(2, n + 2))):
            step = inverse[:, :, :n] @ cost
            value, curvature = (np.einsum("fi,ij,fj->f", y, H, y) for y in (centre, step))
            for side in (side for side in sides if abs(side) < INF):
                with np.errstate(all="ignore"):
                    length = np.sqrt((side - level - value - centre @ slope) / curvature)[:, None]
                    for y in (centre + length * step, centre - length * step):
                        yield _inside(G, h, y[np.isfinite(y).all(axis=1)])


def _values(case, x):
    if case.quadratic_row is not None:
        Q, (a, lb, ub) = case.quadratic_row
        activity = np.einsum("fi,ij,fj->f", x, Q, x) + x @ a
        x = x[(activity >= lb - 1e-8) & (activity <= ub + 1e-8)]
    if case.factors:
        return np.prod([x @ a + b for a, b in case.factors], axis=0)
    values = x @ case.c + (0 if case.Q is None else np.einsum("fi,ij,fj->f", x, case.Q, x))
    return values if case.sense == "min" else -values
