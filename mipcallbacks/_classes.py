"""The problem classes: which of them a model needs, and in what order they prepare its plan."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ._plan import Plan
from ._run import Run
from .model import Model


class _Step(NamedTuple):
    owner: str
    module: str
    needed: Callable[[Model], object]


#: A step may leave work for later ones: a follower becomes complementarities, a factor a quadratic row.
_STEPS = (
    _Step("lpcc", "_bilevel", lambda model: model.follower),
    _Step("multiplicative", "_prepare", lambda model: model.factors),
    _Step("bilinear", "_prepare", lambda m: m.quadratic_objective or m.quadratic_rows or len(m.products)),
    _Step("misdp", "_prepare", lambda model: model.psd_blocks or model.cones),
    _Step("multiplicative", "_convex", lambda model: model.convex_rows),
    _Step("lpcc", "_prepare", lambda model: len(model.complementarities)),
)
NAMES = ("misdp", "bilinear", "lpcc", "multiplicative")


def present(model: Model) -> set[str]:
    """The classes that the model's constraints belong to."""
    found = {step.owner for step in _STEPS if step.needed(model)}
    if any(block.rank_one for block in model.psd_blocks):
        found.add("bilinear")
    if model.factors and not len(model.products):
        found.discard("bilinear")  # convex quadratic rows are part of that class
    return found


def _prepare_of(step: _Step) -> Callable[[Run, Plan], None]:
    return importlib.import_module(f".{step.owner}.{step.module}", __package__).prepare  # type: ignore[no-any-return]


def load(model: Model) -> None:
    """Import what the model needs, so that the clock need not run meanwhile."""
    owners = present(model)
    for step in _STEPS:
        if step.needed(model) or (step.owner in owners and step.module == "_prepare"):
            _prepare_of(step)
    if model.follower is not None:
        importlib.import_module("scipy.optimize")


def state(run: Run, plan: Plan) -> None:
    """Make the model single-level, in a way that depends on nothing else."""
    _take(_STEPS[:1], run, plan)


def prepare(run: Run, plan: Plan) -> None:
    """Let each class take its constraints out of the plan's single-level model."""
    _take(_STEPS[1:], run, plan)


def _take(steps: Sequence[_Step], run: Run, plan: Plan) -> None:
    for step in steps:
        if step.needed(plan.model) and run.bound < run.threshold:
            run.remaining()
            _prepare_of(step)(run, plan)
