"""Mixed-integer semidefinite and second-order cone programs."""

from typing import TYPE_CHECKING

from .. import forwarded
from . import generators
from ._forms import dual_model, isometry_model, primal_matrix, primal_model
from ._options import Options
from ._truss import Truss

if TYPE_CHECKING:
    from .. import solve_misdp, solve_misdp_primal

__all__ = [
    "Options",
    "Truss",
    "dual_model",
    "generators",
    "isometry_model",
    "primal_matrix",
    "primal_model",
    "solve_misdp",
    "solve_misdp_primal",
]

__getattr__ = forwarded(__name__, "solve_misdp", "solve_misdp_primal")
