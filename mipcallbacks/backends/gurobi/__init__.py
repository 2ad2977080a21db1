"""The adapter for Gurobi."""

from .._base import Backend

__all__: list[str] = []

PACKAGE = "gurobipy"


def adapter() -> type[Backend]:
    """Its class, whose import loads the vendor's package."""
    from ._model import Gurobi

    return Gurobi
