"""The solvers: which there are, and which are installed. A vendor's package loads on use."""

from __future__ import annotations

import importlib
import importlib.util
import os
from collections.abc import Sequence

from ..errors import BackendError, OptionError
from . import cplex, gurobi, scip, xpress
from ._base import Backend

__all__ = ["available"]

#: Each folder names its vendor's `PACKAGE`, and loads its `adapter` on demand.
_FOLDERS = {"gurobi": gurobi, "cplex": cplex, "scip": scip, "xpress": xpress}
NAMES = tuple(_FOLDERS)


def installed(name: str) -> bool:
    """Whether the backend's package can be found."""
    try:
        return importlib.util.find_spec(_FOLDERS[name].PACKAGE) is not None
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
    """The installed backends: those in `order`, and then the others."""
    return [name for name in dict.fromkeys((*order, *NAMES)) if installed(name)] or ["scip"]


def load(name: str) -> type[Backend]:
    """The adapter of a backend, or an error that says how to get it."""
    if not isinstance(name, str) or name not in _FOLDERS:
        raise OptionError(f"backend must be one of auto, {', '.join(NAMES)}, not {name!r}")
    package = _FOLDERS[name].PACKAGE
    try:
        importlib.import_module(package)
    except ImportError as error:
        extra = "" if name == "scip" else f" (the extra '{name}' of mipcallbacks)"
        others = ", ".join(other for other in NAMES if other != name and installed(other)) or "none"
        raise BackendError(
            f"backend '{name}' needs the package {package}{extra}: run `pip install {package}`. "
            f"Installed backends: {others}. The import said: {error}"
        ) from None
    adapter: type[Backend] = _FOLDERS[name].adapter()
    return adapter
