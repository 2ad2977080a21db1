"""Seeded nonconvex quadratic programs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import OptionError
from ..extend.checks import seeded
from ..model import Model

__all__ = ["FAMILIES", "box_qp", "pooling"]


def pooling(sources: int = 6, pools: int = 3, blends: int = 4, qualities: int = 2, seed: int = 0) -> Model:
    """A pooling problem in proportions: sources feed pools, and pools feed blends with limits on quality.

    ``share_s_p`` is the part of pool p that comes from source s, ``flow_p_b`` the flow from pool p to
    blend b, and ``path_s_p_b`` their product. Purer sources cost more. The profit is maximised; buying
    nothing is feasible.
    """
    random = seeded(seed, sources=sources, pools=pools, blends=blends, qualities=qualities)
    impurity = random.uniform(0.5, 4, (sources, qualities)).round(2)
    cost = (20 - 4 * impurity.mean(axis=1) + random.uniform(-1, 1, sources)).round(1)
    limit = random.uniform(1.5, 3, (blends, qualities)).round(2)
    price = (23 - 4 * limit.mean(axis=1) + random.uniform(-1, 1, blends)).round(1)
    supply, capacity, demand = (random.integers(50, 151, size) for size in (sources, pools, blends))

    model = Model([], sense="max", name=f"pooling_{sources}_{pools}_{blends}_{qualities}_{seed}")

    def variables(stem: str, shape: tuple[int, ...], c: object, ub: object) -> np.ndarray:
        names = ["_".join([stem, *map(str, place)]) for place in np.ndindex(shape)]
        costs, bounds = (np.broadcast_to(np.asarray(part), shape).ravel() for part in (c, ub))
        return model.add_variables(len(names), costs, 0, bounds, names=names).reshape(shape)

    share = variables("share", (sources, pools), 0, 1)
    flow = variables("flow", (pools, blends), 0, np.minimum.outer(capacity, demand))
    path = variables("path", (sources, pools, blends), price - cost[:, None, None], np.inf)
    model.add_product(*np.broadcast_arrays(path, share[:, :, None], flow))
    for s in range(sources):
        model.add_rows(dict.fromkeys(path[s].ravel().tolist(), 1), ub=supply[s])
    for p in range(pools):
        model.add_rows(dict.fromkeys(share[:, p].tolist(), 1), lb=1, ub=1)
        model.add_rows(dict.fromkeys(flow[p].tolist(), 1), ub=capacity[p])
    for b in range(blends):
        model.add_rows(dict.fromkeys(flow[:, b].tolist(), 1), ub=demand[b])
        for excess in (impurity - limit[b]).T:
            model.add_rows(dict(zip(path[:, :, b].ravel().tolist(), np.repeat(excess, pools))), ub=0)
    return model


def box_qp(n: int = 20, density: float = 0.5, seed: int = 0) -> Model:
    """Minimise ``x'Qx + c'x`` over the unit box in n dimensions.

    Each term ``x[i] x[j]`` is present with probability `density`. Its coefficient, like each entry of c,
    is an integer from -50 to 50.
    """
    random = seeded(seed, n=n)
    if not 0 <= density <= 1:
        raise OptionError(f"density must lie between 0 and 1, not {density!r}")
    model = Model(random.integers(-50, 51, n), ub=1, name=f"box_qp_{n}_{density:g}_{seed}")
    model.set_quadratic_objective(
        np.triu(random.integers(-50, 51, (n, n)) * (random.random((n, n)) < density))
    )
    return model


FAMILIES: dict[str, Callable[..., Model]] = {"pooling": pooling, "box_qp": box_qp}
