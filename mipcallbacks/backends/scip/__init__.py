"""The adapter for SCIP."""

from .._base import Backend

__all__: list[str] = []

PACKAGE = "pyscipopt"


def adapter() -> type[Backend]:
    """Its class, whose import loads the vendor's package."""
    from ._model import Scip

    return Scip
