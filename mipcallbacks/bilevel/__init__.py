"""Bilevel programs."""

from typing import TYPE_CHECKING

from .. import forwarded
from ._conditions import BilevelResult

if TYPE_CHECKING:
    from .. import solve_bilevel

__all__ = ["BilevelResult", "solve_bilevel"]

__getattr__ = forwarded(__name__, "solve_bilevel")
