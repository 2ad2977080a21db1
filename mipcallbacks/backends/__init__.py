"""The solvers: which there are, and which are installed. A vendor's package loads on use."""

from __future__ import annotations

import importlib
import importlib.util
import os
from collections.abc import Sequence

from ..errors import BackendError, OptionError
from ._base import Backend

__all__: list[str] = []

#: Each backend's Python package. Its adapter is in the folder of its own name.
_PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "scip": "pyscipopt"}
NAMES = tuple(_PACKAGES)


def installed(name: str) -> bool:
    """Whether the backend's package can be found."""
    try:
        return importlib.util.find_spec(_PACKAGES[name]) is not None
    except (ImportError, ValueError):
        return False


def candidates(backend: str, has_env: bool, order: Sequence[str] = NAMES) -> list[str]:
    """The backends to try for the argument `backend`; given the choice, the installed ones in `order`."""
    if backend == "auto":
        backend = os.environ.get("MIPCALLBACKS_BACKEND", "").strip().lower() or "auto"
        if backend not in ("auto", *NAMES):
            raise OptionError(
                f"MIPCALLBACKS_BACKEND must be one of auto, {', '.join(NAMES)}, not {backend!r}"
            )
    if backend != "auto":
        return [backend]
    return sorted(available(order), key=lambda name: has_env and name != "gurobi")


def available(order: Sequence[str] = NAMES) -> list[str]:
    """Those of these backends that are installed."""
    return [name for name in order if installed(name)] or ["scip"]


def load(name: str) -> type[Backend]:
    """The adapter of a backend, or an error that says how to get it."""
    if not isinstance(name, str) or name not in _PACKAGES:
        raise OptionError(f"backend must be one of auto, {', '.join(NAMES)}, not {name!r}")
    package = _PACKAGES[name]
    try:
        importlib.import_module(package)
    except ImportError as error:
        extra = "" if name == "scip" else f" (the extra '{name}' of mipcallbacks)"
        others = ", ".join(other for other in NAMES if other != name and installed(other)) or "none"
        raise BackendError(
            f"backend '{name}' needs the package {package}{extra}: run `pip install {package}`. "
            f"Installed backends: {others}. The import said: {error}"
        ) from None
    if name == "gurobi":
        from .gurobi import Gurobi

        return Gurobi
    if name == "cplex":
        from .cplex import Cplex

        return Cplex
    from .scip import Scip

    return Scip
