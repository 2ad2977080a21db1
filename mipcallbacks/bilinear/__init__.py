"""Bilinear and nonconvex quadratic programs, solved to global optimality."""

from __future__ import annotations

from typing import Any

from ..result import Result
from . import generators
from ._options import Options

__all__ = ["Options", "generators", "solve_bilinear"]


def solve_bilinear(model: Any, **options: Any) -> Result:
    """Solve a model with products, quadratic rows or a quadratic objective, convex or not.

    Parameters
    ----------
    model
        A `Model`, a path, or a gurobipy or docplex model.
    **options
        As for `mipcallbacks.solve`; ``options=Options(...)`` picks the variant of the method.

    Raises
    ------
    UnsupportedError
        If the relaxation stays unbounded for want of a bound on a variable of a nonconvex term. The
        message names the variable.
    """
    from .._solve import solve

    return solve(model, **options)
