"""Mixed-integer semidefinite and second-order cone programs."""

from . import generators
from ._forms import dual_model, primal_matrix, primal_model, solve_misdp, solve_misdp_primal
from ._isometry import isometry_model
from ._options import Options
from ._truss import Truss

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
