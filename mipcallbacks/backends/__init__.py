"""The solvers: which there are, which are installed, and which to prefer. A vendor's package loads on use."""

from __future__ import annotations

import importlib
import importlib.util
import re
from collections.abc import Collection
from typing import TYPE_CHECKING

from ..errors import BackendError, OptionError

if TYPE_CHECKING:
    from ._base import Backend

__all__: list[str] = []

#: Each backend's Python package and its class in the module ``_<name>``.
_KNOWN = {"gurobi": ("gurobipy", "Gurobi"), "cplex": ("cplex", "Cplex"), "scip": ("pyscipopt", "Scip")}
NAMES = tuple(_KNOWN)

#: Fastest first, for the first of these kinds of work that a solve has.
_PREFERENCE = {
    "branching": ("cplex", "scip", "gurobi"),
    "mixed": ("cplex", "scip", "gurobi"),
    "multiplicative": ("cplex", "gurobi", "scip"),
    "lpcc": ("cplex", "gurobi", "scip"),
    "misdp": ("cplex", "gurobi", "scip"),
    "bilinear": ("gurobi", "scip", "cplex"),
}


#: How the names of the parameters begin that say where a licence is. Their values are secret.
_CONNECTION = (
    "wls",
    "cloud",
    "cs",
    "computeserver",
    "server",
    "tokenserver",
    "tsport",
    "licenseid",
    "username",
)


def plain(parameter: object) -> str:
    """A parameter's name, whichever way it was spelled."""
    return re.sub(r"^cpxparam_|^parameters\.|[._/]", "", str(parameter).lower())


def is_connection(parameter: object) -> bool:
    """Whether a solver parameter belongs to a licence, and so must be neither printed nor sent."""
    return str(parameter).lower().replace("_", "").startswith(_CONNECTION)


def installed(name: str) -> bool:
    """Whether the backend's package can be found."""
    try:
        return importlib.util.find_spec(_KNOWN[name][0]) is not None
    except (ImportError, ValueError):
        return False


def preference(work: Collection[str]) -> list[str]:
    """The installed backends, fastest first for these kinds of work."""
    order = next((order for kind, order in _PREFERENCE.items() if kind in work), NAMES)
    return [name for name in order if installed(name)] or ["scip"]


def load(name: str) -> type[Backend]:
    """The adapter of a backend, or an error that says how to get it."""
    if not isinstance(name, str) or name not in _KNOWN:
        raise OptionError(f"backend must be one of auto, {', '.join(NAMES)}, not {name!r}")
    package, adapter = _KNOWN[name]
    try:
        importlib.import_module(package)
    except ImportError as error:
        extra = "" if name == "scip" else f" (the extra '{name}' of mipcallbacks)"
        others = ", ".join(other for other in NAMES if other != name and installed(other)) or "none"
        raise BackendError(
            f"backend '{name}' needs the package {package}{extra}: run `pip install {package}`. "
            f"Installed backends: {others}. The import said: {error}"
        ) from None
    return getattr(importlib.import_module(f"._{name}", __name__), adapter)  # type: ignore[no-any-return]
