"""Minimise a product of positive convex functions."""

from . import generators
from ._api import Ratio, product_model, solve_multiplicative
from ._options import Options
from ._trace import Trace, TracedResult

__all__ = ["Options", "Ratio", "Trace", "TracedResult", "generators", "product_model", "solve_multiplicative"]
