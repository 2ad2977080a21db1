"""Models written in other modelling languages.

`as_model` converts models of gurobipy, docplex, Pyomo, PuLP, PySCIPOpt and cplex. The CVXPY solver is
`mipcallbacks.frontends.cvxpy.Solver`, and importing `mipcallbacks.frontends.pyomo` registers one with Pyomo.
"""

from __future__ import annotations

import os
from typing import Any

from .._data import languages
from ..errors import ModelError
from ..model import Model
from ._pyomo_language import Pyomo

__all__ = ["as_model"]

_HINTS = {
    ("cvxpy", "Problem"): "; call problem.solve(solver=mipcallbacks.frontends.cvxpy.Solver()) instead",
    ("pyomo", "IBlock"): "; build it with pyomo.environ instead of pyomo.kernel",
}

languages.register("pyomo", Pyomo())


def as_model(source: Any) -> Model:
    """`source` as a `Model`.

    The returned model's methods, its callbacks and its result accept the variables of `source`, and
    expressions in them. Later changes to `source` are not seen.

    Parameters
    ----------
    source
        A `Model` (returned as it is), the path of a file, a ``gurobipy.Model``, a ``docplex.mp`` model,
        a Pyomo model or block, a ``pulp.LpProblem``, a ``pyscipopt.Model`` or a ``cplex.Cplex``.

    Raises
    ------
    UnsupportedError
        If `source` holds something that a `Model` cannot; the message names it.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, (str, os.PathLike)):
        from ..formats import read

        return read(source)
    if (converter := _converter(source)) is not None:
        return converter.convert(source)
    hint = next((_HINTS[base] for base in _ancestry(source) if base in _HINTS), "")
    raise ModelError(
        "the model must be a Model, a path, or a model of gurobipy, docplex, Pyomo, PuLP, PySCIPOpt or "
        f"cplex, not an object of type {type(source).__name__}{hint}"
    )


def own_env(source: Any) -> Any:
    """The ``gurobipy.Env`` that `source` was made in, if it is a gurobipy model; else None."""
    if ("gurobipy", "Model") not in _ancestry(source):
        return None
    # gurobipy has no public way to ask. A disposed environment has no handle left.
    env = getattr(source, "_uenv", None)
    return env if getattr(env, "_cenv", None) is not None else None


def _converter(source: Any) -> Any:
    """The module that reads `source`, if that is a model in a language that we know; else None."""
    ancestry = _ancestry(source)
    if ("gurobipy", "Model") in ancestry:
        from . import _gurobipy

        return _gurobipy
    if ("docplex", "Model") in ancestry:
        from . import _docplex

        return _docplex
    if ("pyomo", "BlockData") in ancestry:
        from . import _pyomo

        return _pyomo
    if ("pulp", "LpProblem") in ancestry:
        from . import _pulp

        return _pulp
    if ("pyscipopt", "Model") in ancestry:
        from . import _pyscipopt

        return _pyscipopt
    if ("cplex", "Cplex") in ancestry:
        from . import _cplex

        return _cplex
    return None


def _ancestry(source: Any) -> list[tuple[str, str]]:
    return [(base.__module__.partition(".")[0], base.__name__) for base in type(source).__mro__]


def __getattr__(name: str) -> Any:
    if name == "cvxpy":
        from .cvxpy import Solver  # noqa: F401

        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
