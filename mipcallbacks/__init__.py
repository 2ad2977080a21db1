"""Write a MILP callback once and run it on Gurobi, CPLEX or SCIP; global solvers on top."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import (
    BackendError,
    CallbackError,
    Error,
    FormatError,
    LicenceError,
    ModelError,
    OptionError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from ._many import solve_many
    from ._solve import solve
    from .bilinear import solve_bilinear
    from .callbacks import Child, Cut, Handler, Node, Progress
    from .formats import read, write, write_solution
    from .lpcc import solve_bilevel, solve_inverse_qp, solve_lpcc
    from .misdp import solve_misdp, solve_misdp_primal
    from .model import Model
    from .multiplicative import solve_multiplicative
    from .result import Result, Statistics, Status

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "CallbackError",
    "Child",
    "Cut",
    "Error",
    "FormatError",
    "Handler",
    "LicenceError",
    "Model",
    "ModelError",
    "Node",
    "OptionError",
    "Progress",
    "Result",
    "Statistics",
    "Status",
    "UnsupportedError",
    "read",
    "solve",
    "solve_bilevel",
    "solve_bilinear",
    "solve_inverse_qp",
    "solve_lpcc",
    "solve_many",
    "solve_misdp",
    "solve_misdp_primal",
    "solve_multiplicative",
    "write",
    "write_solution",
]

# Loaded on first use, to keep the import quick.
_HOMES = {
    **dict.fromkeys(("Child", "Cut", "Handler", "Node", "Progress"), "callbacks"),
    **dict.fromkeys(("Result", "Statistics", "Status"), "result"),
    "Model": "model",
    "solve": "_solve",
    "solve_many": "_many",
    "read": "formats",
    "write": "formats",
    "write_solution": "formats",
    "solve_bilinear": "bilinear",
    "solve_bilevel": "lpcc",
    "solve_inverse_qp": "lpcc",
    "solve_lpcc": "lpcc",
    "solve_misdp": "misdp",
    "solve_misdp_primal": "misdp",
    "solve_multiplicative": "multiplicative",
}
_PACKAGES = ("bench", "bilinear", "cuts", "formats", "frontends", "lpcc", "misdp", "multiplicative")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name in _PACKAGES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
