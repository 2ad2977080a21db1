"""Chooses how a model's complementarities are enforced."""

from __future__ import annotations

from .._plan import Plan
from .._run import Run
from ._pairs import Pairs
from ._presolve import settle_pairs


def prepare(run: Run, plan: Plan) -> None:
    """Leave the pairs to the solver as SOS1, or take them out of the model and add a handler."""
    model = plan.model
    settle_pairs(model)
    if run.method == "native" or not len(model.complementarities):
        return
    pairs, model.complementarities = model.complementarities, model.complementarities[:0]
    plan.handlers.append(Pairs(pairs))
