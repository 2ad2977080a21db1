"""Linear programs with complementarity constraints."""

from typing import TYPE_CHECKING

from .. import forwarded
from ..bilevel import BilevelResult
from . import generators
from ._forms import inverse_qp_model, lpcc_model
from ._options import Options

if TYPE_CHECKING:
    from .. import solve_bilevel, solve_inverse_qp, solve_lpcc

__all__ = [
    "BilevelResult",
    "Options",
    "generators",
    "inverse_qp_model",
    "lpcc_model",
    "solve_bilevel",
    "solve_inverse_qp",
    "solve_lpcc",
]

__getattr__ = forwarded(__name__, "solve_bilevel", "solve_inverse_qp", "solve_lpcc")
