"""Solves one case in every way, and compares each answer with the oracle's."""

import itertools
import math
import time
from typing import NamedTuple

import mipcallbacks as mc

from . import cases, oracle
from .disguise import Disguise

BACKENDS = ("gurobi", "cplex", "scip")
METHODS = ("auto", "callbacks", "paper", "native")
FAILURES = ("wrong", "crashed")


class Trial(NamedTuple):
    """`verdict` is right, wrong, crashed, refused, numerical_error or time_limit."""

    seed: int
    kind: str
    scaled: bool
    truth: str
    route: str
    verdict: str
    seconds: float
    detail: str


def fault(result, status, value, sense):
    """What is wrong with a result, given the true status and optimum; empty if nothing is."""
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
    slack = 3e-4 * max(1, abs(value))
    if sign * (result.bound - value) > slack:
        return f"the bound {result.bound} cuts off {value}"
    excess = 0 if result.x is None else sign * (result.objective - value)
    if (excess < -slack and not loose) or (excess > slack and result.status == "optimal"):
        return f"{result.status} at {result.objective}, but the optimum is {value}"
    return ""


def trials(seed, backends=BACKENDS, methods=METHODS, **extra):
    """A trial for each backend and method. Each case comes twice: plain at an even seed, then disguised."""
    case, scaled = cases.make(seed // 2), bool(seed % 2)
    status, value = oracle.optimum(case)
    disguise, found = Disguise(case, seed, scaled), []
    for backend, method in itertools.product(backends, methods):
        started, arguments = time.process_time(), {"threads": 1, **disguise.callbacks(), **extra}
        try:
            result = mc.solve(disguise.model, backend, method, time_limit=5, **arguments)
            detail = fault(result, status, value, case.sense)
            undecided = result.status in ("numerical_error", "time_limit")
            verdict, detail = (
                ("wrong" if detail else str(result.status) if undecided else "right"),
                detail or result.message,
            )
        except mc.UnsupportedError as error:
            verdict, detail = "refused", str(error)
        except Exception as error:
            verdict, detail = "crashed", f"{type(error).__name__}: {error}"
        seconds = time.process_time() - started
        found.append(Trial(seed, case.kind, scaled, status, f"{backend}/{method}", verdict, seconds, detail))
    return found
