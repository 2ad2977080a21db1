"""Write a MILP callback once and run it on Gurobi, CPLEX, SCIP or Xpress; global solvers on top."""

from __future__ import annotations

import importlib
from collections.abc import Callable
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
    from ._api.lp import LP
    from ._api.many import solve_many
    from ._api.problems import (
        solve_bilevel,
        solve_bilinear,
        solve_inverse_qp,
        solve_lpcc,
        solve_misdp,
        solve_misdp_primal,
        solve_multiplicative,
    )
    from ._api.solving import solve
    from ._api.writing import write
    from .callbacks import Child, Cut, Handler, Node, Progress
    from .formats import read, write_solution
    from .model import Model
    from .result import LPResult, Result, Solution, Statistics, Status

__version__ = "0.1.0"

__all__ = [
    "LP",
    "BackendError",
    "CallbackError",
    "Child",
    "Cut",
    "Error",
    "FormatError",
    "Handler",
    "LPResult",
    "LicenceError",
    "Model",
    "ModelError",
    "Node",
    "OptionError",
    "Progress",
    "Result",
    "Solution",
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
    **dict.fromkeys(("LPResult", "Result", "Solution", "Statistics", "Status"), "result"),
    "LP": "_api.lp",
    "Model": "model",
    "solve": "_api.solving",
    "solve_many": "_api.many",
    "write": "_api.writing",
    **dict.fromkeys(("read", "write_solution"), "formats"),
    **{name: "_api.problems" for name in __all__ if name.startswith("solve_") and name != "solve_many"},
}
_PACKAGES = (
    "backends",
    "bench",
    "bilevel",
    "bilinear",
    "conic",
    "cuts",
    "extend",
    "formats",
    "frontends",
    "lpcc",
    "misdp",
    "multiplicative",
    "parts",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name in _PACKAGES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]


def forwarded(package: str, *names: str) -> Callable[[str], Any]:
    """A ``__getattr__`` by which a subpackage offers some of the front doors above it under its own name."""

    def get(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return __getattr__(name)

    return get
