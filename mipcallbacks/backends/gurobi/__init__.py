"""The adapter for Gurobi."""

from ._model import Gurobi as Gurobi

__all__: list[str] = []
