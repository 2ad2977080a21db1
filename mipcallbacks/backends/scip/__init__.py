"""The adapter for SCIP."""

from ._model import Scip as Scip

__all__: list[str] = []
