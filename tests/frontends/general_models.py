"""Seeded random models with general constraints, in gurobipy and docplex."""

import numpy as np

KINDS = ["abs", "min", "max", "and", "or", "norm1", "norminf", "norm0", "pwl", "convex", "cost"]


def _points(rng, convex=False):
    xs = np.sort(rng.choice(np.arange(-6.0, 7), rng.integers(3, 6), replace=False))
    if convex:
        slopes = np.sort(rng.integers(-3, 4, len(xs) - 1)) * rng.choice([-1, 1])
        return xs, np.append(0, np.cumsum(slopes * np.diff(xs)))
    if rng.random() < 0.5:
        xs = np.sort(np.append(xs, xs[1]))
    return xs, rng.integers(-5, 6, len(xs)).astype(float)


def gurobipy_model(gp, env, seed, kinds=KINDS, unit=1.0):
    """Results feed later constraints. With an odd seed the variables are bounded by rows only."""
    rng, m, inf = np.random.default_rng(seed), gp.Model(env=env), gp.GRB.INFINITY
    reach = inf if seed % 2 else 8 * unit
    pool = [
        m.addVar(-reach, reach, vtype="I" if j < 2 and unit == 1 else "C", name=f"x[{j}]") for j in range(5)
    ]
    flags, whole, results, costs = list(m.addVars(3, vtype="B", name="b").values()), pool[:2], [], {}
    for x in pool:
        m.addConstr(x <= 7.5 * unit)
        m.addConstr(x >= -6.5 * unit)
    m.update()  # before gurobipy 14, a pending variable is no key
    for kind in rng.choice(kinds, 5):
        some = [pool[j] for j in rng.choice(len(pool), 3, replace=False)]
        if kind == "cost":
            costs[pool[rng.integers(5)]] = _points(rng, rng.random() < 0.5)
            continue
        if kind in ("and", "or"):
            flags.append(m.addVar(vtype="B"))
            m.addConstr(
                flags[-1] == getattr(gp, f"{kind}_")([flags[j] for j in rng.choice(len(flags) - 1, 2)])
            )
            continue
        r = m.addVar(-inf if rng.random() < 0.8 else 0)
        if kind == "abs":
            m.addConstr(r == gp.abs_(some[0]))
        elif kind in ("min", "max"):
            constant = unit * float(rng.integers(-3, 4)) if rng.random() < 0.5 else None
            m.addConstr(r == getattr(gp, f"{kind}_")(some, constant=constant))
        elif kind.startswith("norm"):
            m.addConstr(r == gp.norm(whole if kind == "norm0" else some, float(kind[4:])))
        else:
            xs, ys = _points(rng, kind == "convex")
            m.addGenConstrPWL(some[0], r, unit * xs, unit * ys)
        pool.append(r)
        results.append(r)
    for _ in range(2):
        row = gp.LinExpr(rng.integers(-3, 4, 5).tolist(), pool[:5]) + 2 * unit * flags[-1]
        m.addConstr(
            row + (results[0] if results and rng.random() < 0.3 else 0) <= unit * float(rng.integers(0, 9))
        )
    sign = rng.choice([-1, 1])
    objective = gp.LinExpr((rng.normal(size=5) / unit).tolist(), pool[:5]) + 1.5
    objective += gp.LinExpr(rng.normal(size=len(flags)).tolist(), flags)
    objective += gp.LinExpr((sign * (rng.normal(size=len(results)) + 0.7) / unit).tolist(), results)
    m.setObjective(objective, int(sign))
    for x, (xs, ys) in costs.items():
        m.setPWLObj(x, unit * xs, ys)
    m.update()
    return m


def docplex_model(seed):
    from docplex.mp.model import Model

    rng, d = np.random.default_rng(seed), Model()
    x, i = d.continuous_var_list(3, -7, 8, name="x"), d.integer_var_list(3, -4, 4, name="i")
    b = d.binary_var_list(2, name="b")

    def condition():
        row, side = d.dot(i, rng.choice([-2, -1, 1, 2], 3).tolist()), int(rng.integers(-3, 4))
        return [row <= side, row >= side, row == side][rng.integers(3)]

    terms = [*x, *i, *b]
    for kind in rng.choice(["abs", "max", "if", "iff", "ne", "value", "or", "pwl"], 5):
        j, k = rng.choice(3, 2, replace=False)
        if kind == "abs":
            terms.append(d.abs(x[j] - i[k]))
        elif kind == "max":
            terms.append((d.max if j else d.min)(x[j], i[k], 1))
        elif kind == "if":
            d.add(d.if_then(condition(), x[j] + x[k] <= 1.5, negate=bool(j == 0)))
        elif kind == "iff":
            d.add_equivalence(b[j % 2], condition(), true_value=int(k % 2))
        elif kind == "ne":
            d.add(i[j] != i[k] + int(rng.integers(-1, 2)) * 8 * (j == 0))
        elif kind == "value":
            terms.append(3 * condition())
        elif kind == "or":
            d.add(condition() | condition())
        else:
            points = list(zip(*(part.tolist() for part in _points(rng, j == 0))))
            terms.append(d.piecewise(float(rng.integers(-2, 3)), points, 0.5)(x[j] + i[k]))
    d.add(d.dot(terms, rng.integers(-2, 3, len(terms)).tolist()) <= 4)
    (d.maximize if seed % 2 else d.minimize)(d.dot(terms, rng.normal(size=len(terms)).tolist()))
    return d
