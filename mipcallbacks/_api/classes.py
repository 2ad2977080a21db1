"""The problem classes: which of them a model needs, and in what order they prepare its plan."""

from __future__ import annotations

from types import ModuleType

from .._rules.job import Classes
from ..model import Model
from ..options import Options

#: The backends, fastest first, for the first of these kinds of work that a solve has.
PREFERENCE = {
    "branching": ("cplex", "scip", "gurobi"),
    "mixed": ("cplex", "scip", "gurobi"),
    "multiplicative": ("cplex", "gurobi", "scip"),
    "lpcc": ("cplex", "gurobi", "scip"),
    "misdp": ("cplex", "gurobi", "scip"),
    "bilinear": ("gurobi", "scip", "cplex"),
}


def present(model: Model) -> frozenset[str]:
    """The classes that the model's constraints belong to."""
    # Convex quadratic rows are part of a multiplicative program.
    quadratic = (model.quadratic_objective or model.quadratic_rows) and not model.factors
    rank_one = any(block.rank_one for block in model.psd_blocks) and not model.factors
    found = {
        "misdp": model.psd_blocks or model.cones,
        "bilinear": quadratic or rank_one or len(model.products),
        "lpcc": model.follower or len(model.complementarities),
        "multiplicative": model.factors or model.convex_rows,
    }
    return frozenset(name for name, parts in found.items() if parts)


def for_model(model: Model, options: Options, extended: bool) -> Classes:
    """The classes for one solve. They are imported here, before the clock runs, and not for a plain MILP."""
    if not (present(model) or extended):
        return Classes()
    from ..bilevel._conditions import OptimalityConditions
    from ..bilinear._prepare import Bilinear
    from ..lpcc import Options as LpccOptions
    from ..lpcc._prepare import Complementarity
    from ..misdp._prepare import Semidefinite
    from ..multiplicative._convex import ConvexRows
    from ..multiplicative._prepare import Multiplicative

    reformulations = []
    if model.follower is not None:
        import scipy.optimize  # noqa: F401

        reformulations.append(OptimalityConditions(options.variant(LpccOptions).primal_dual))
    # One may leave work for later ones: a follower becomes complementarities, a factor a quadratic row.
    methods = [Multiplicative(), Bilinear(), Semidefinite(), ConvexRows(), Complementarity()]
    return Classes(present(model), reformulations, methods)


def packages() -> dict[str, ModuleType]:
    """The classes that have options and generators, by name."""
    from .. import bilinear, lpcc, misdp, multiplicative

    return {"misdp": misdp, "bilinear": bilinear, "lpcc": lpcc, "multiplicative": multiplicative}
