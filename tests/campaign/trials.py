"""Solves a small case or a pattern's instance in many ways, and compares each answer with the true one."""

import contextlib
import dataclasses
import functools
import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import mipcallbacks as mc
from mipcallbacks.backends import NAMES

from . import cases, oracle, patterns, reference, variants
from .disguise import Disguise
from .posing import Posing
from .steering import Steering

BACKENDS = NAMES
METHODS = ("auto", "callbacks", "paper", "native")
FAILURES = ("wrong", "crashed")


class Trial(NamedTuple):
    """`verdict` is right, wrong, crashed, refused, numerical_error or time_limit."""

    family: str  # small, conic or pattern
    seed: int
    kind: str
    variant: str
    truth: str
    route: str
    verdict: str
    seconds: float
    detail: str


def fault(result, status, value, sense, floor=1):
    """What is wrong with a result, given the true status and optimum; empty if nothing is.

    Objectives are compared relative to the optimum, or to `floor` if that is larger.
    """
    # The paper's tolerance for PSD blocks admits points that are not feasible, and says so.
    loose = result.tolerance > 1e-6 and (result.violation or 0) > 0
    sign = 1 if sense == "min" else -1
    if status == "infeasible" and result.x is not None:
        return "" if loose else f"{result.status} at {result.objective}, but it is infeasible"
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != status:
        return (
            "" if loose and result.status == "unbounded" else f"{result.status}, but it is {status} {value}"
        )
    if status == "unbounded" and sign * result.bound > -math.inf:
        return f"the bound is {result.bound}, but it is unbounded"
    if status != "optimal":
        return ""
    slack = 3e-4 * max(floor, abs(value))
    if sign * (result.bound - value) > slack:
        return f"the bound {result.bound} cuts off {value}"
    excess = 0 if result.x is None else sign * (result.objective - value)
    if (excess < -slack and not loose) or (excess > slack and result.status == "optimal"):
        return f"{result.status} at {result.objective}, but the optimum is {value}"
    return ""


def trials(seed, backends=BACKENDS, methods=METHODS, conic=False, **extra):
    """A trial for each backend and method. Each case comes twice: plain at an even seed, then disguised."""
    case, scaled = cases.make(seed // 2, conic), bool(seed % 2)
    status, value = oracle.optimum(case)
    disguise, found, family = Disguise(case, seed, scaled), [], "conic" if conic else "small"
    variant = "scaled objective" if disguise.weight != 1 else "scaled" if scaled else "plain"

    def judge(result):
        return fault(_divided(result, disguise.weight), status, value, case.sense)

    for backend, method in itertools.product(backends, methods):
        arguments = {"time_limit": 5, "threads": 1, "method": method, **disguise.callbacks(), **extra}
        outcome = _attempt(disguise.model, backend, arguments, judge)
        found.append(Trial(family, seed, case.kind, variant, status, f"{backend}/{method}", *outcome))
    return found


def pattern_trials(seed, backends=BACKENDS, names=None, **extra):
    """A trial for each backend and variant of a pattern's instance: the seed's own variants, or `names`."""
    pattern, instance = patterns.make(seed)
    points, found = reference.points(instance), []
    status, value = ("optimal", instance.objective(points[0])) if points else ("infeasible", None)
    names = names or variants.chosen(pattern, instance, seed)
    for name in (name for name in variants.applicable(instance) if name in names):
        rng = np.random.default_rng([seed, *name.encode()])
        posing = Posing(instance, variants.named(name, instance, rng), value, rng)
        for backend in backends:
            steering = Steering(posing, points, seed)
            judge = functools.partial(_pattern_fault, steering, status, value)
            with ThreadPoolExecutor(2) if posing.variant.executor else contextlib.nullcontext() as executor:
                arguments = {"time_limit": 2, **steering.arguments(), "executor": executor, **extra}
                verdict, seconds, detail = _attempt(posing.model, backend, arguments, judge)
            detail = detail if verdict == "right" else f"{detail} ({posing})"
            route = f"{backend}/auto"
            found.append(Trial("pattern", seed, pattern, name, status, route, verdict, seconds, detail))
    return found


def _pattern_fault(steering, status, value, result):
    posing = steering.posing
    if result.x is not None and (flaw := posing.flaw(result)):
        return f"{result.status} at a point where {flaw}"
    value = None if value is None else value + posing.shift
    wrong = fault(_divided(result, posing.weight), status, value, "min", floor=0)
    return wrong or next(iter(steering.breaches), "")


def _divided(result, weight):
    objective = None if result.objective is None else result.objective / weight
    return dataclasses.replace(result, objective=objective, bound=result.bound / weight)


def _attempt(model, backend, arguments, judge):
    """The verdict on one solve, its seconds of CPU, and the detail. `judge` says what is wrong with it."""
    started = time.process_time()
    try:
        result = mc.solve(model, backend, **arguments)
        wrong, undecided = judge(result), result.status in ("numerical_error", "time_limit")
        verdict = "wrong" if wrong else str(result.status) if undecided else "right"
        detail = wrong or result.message
    except (mc.UnsupportedError, mc.LicenceError) as error:
        verdict, detail = "refused", str(error)
    except Exception as error:
        verdict, detail = "crashed", f"{type(error).__name__}: {error}"
    return verdict, time.process_time() - started, detail
