"""The adapter for CPLEX."""

from ._model import Cplex as Cplex

__all__: list[str] = []
