"""Linear programs with complementarity constraints, and bilevel programs."""

from . import generators
from ._bilevel import BilevelResult
from ._forms import inverse_qp_model, lpcc_model, solve_bilevel, solve_inverse_qp, solve_lpcc
from ._options import Options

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
