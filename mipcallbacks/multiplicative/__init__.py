"""Minimise a product of positive convex functions, or maximise one of concave functions."""

from typing import TYPE_CHECKING

from .. import forwarded
from . import generators
from ._api import Ratio, product_model
from ._options import Options
from ._trace import Trace, TracedResult

if TYPE_CHECKING:
    from .. import solve_multiplicative

__all__ = ["Options", "Ratio", "Trace", "TracedResult", "generators", "product_model", "solve_multiplicative"]

__getattr__ = forwarded(__name__, "solve_multiplicative")
