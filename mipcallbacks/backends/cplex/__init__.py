"""The adapter for CPLEX."""

from .._base import Backend

__all__: list[str] = []

PACKAGE = "cplex"


def adapter() -> type[Backend]:
    """Its class, whose import loads the vendor's package."""
    from ._model import Cplex

    return Cplex
