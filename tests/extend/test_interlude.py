"""`Plan.interlude` in each solver's own search."""

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.extend import Extension, Stop


def market_split(quadratic):
    """A model whose one known point no solver finds soon, and that point."""
    random = np.random.default_rng(0)
    A, x = random.integers(0, 100, (6, 50)), random.integers(0, 2, 50).astype(float)
    model = mc.Model(1 - 2 * x, A, A @ x, A @ x, ub=1, integer=True)
    model.c[np.flatnonzero(x)[-8:]] = 1
    if quadratic:
        model.set_quadratic_objective({(0, 0): 1, (1, 1): 2})
    return model, x


class Pausing(Extension):
    def __init__(self, act):
        self.act, self.seen = act, []

    def prepare(self, context):
        def interlude(work, relaxed):
            self.seen.append((work, relaxed))
            self.act(context, len(self.seen))
            return work + 0.002

        context.plan.interlude, context.plan.tuning.hasty = interlude, True


def stop_at_the_fifth(context, count):
    if count == 5:
        raise Stop(mc.Status.INTERRUPTED)


def test_pauses_come_when_asked_and_repeatably(backend):
    model, _ = market_split(quadratic=False)
    runs = [Pausing(stop_at_the_fifth) for _ in range(2)]
    for run in runs:
        assert mc.solve(model, backend, handlers=[run], threads=1, time_limit=30).status == "interrupted"
    first, second = ([work for work, _ in run.seen] for run in runs)
    assert first == second and len(first) == 5 and np.diff(first).min() >= 0.002 - 1e-12
    points = [x for _, x in runs[0].seen if x is not None]
    assert points and all(model.A @ x == pytest.approx(model.row_lb) for x in points)


@pytest.mark.parametrize("quadratic", [False, True])
def test_an_offered_point_lets_the_solver_finish(backend, quadratic):
    model, x = market_split(quadratic)
    nodes = 4000 if backend == "xpress" else 2000  # its proof is longer
    helped, alone = (
        mc.solve(model, backend, "native", handlers=[Pausing(act)], threads=1, node_limit=nodes)
        for act in (lambda context, count: context.offer(x), lambda context, count: None)
    )
    assert helped.status == "optimal" and np.array_equal(helped.x, x)
    assert helped.nodes < alone.nodes
