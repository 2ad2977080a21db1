"""Bilinear and nonconvex quadratic programs, solved to global optimality."""

from typing import TYPE_CHECKING

from .. import forwarded
from . import generators
from ._options import Options

if TYPE_CHECKING:
    from .. import solve_bilinear

__all__ = ["Options", "generators", "solve_bilinear"]

__getattr__ = forwarded(__name__, "solve_bilinear")
