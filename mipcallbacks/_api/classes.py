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
    "conic": ("cplex", "gurobi", "scip"),
    "misdp": ("cplex", "gurobi", "scip"),
    "bilinear": ("gurobi", "scip", "cplex"),
}


def present(model: Model) -> frozenset[str]:
    """The classes that the model's constraints belong to."""
    products = bool(model.quadratic_objective)
    if model.follower is not None and (products or model.follower.quadratic):
        from ..bilevel._prepare import has_products

        products = has_products(model)
    # Convex quadratic rows are part of a multiplicative program.
    quadratic = (products or model.quadratic_rows) and not model.factors
    rank_one = any(block.rank_one for block in model.psd_blocks) and not model.factors
    conic = model.exponential_cones or model.power_cones
    found = {
        "conic": conic,
        # Beside exponential or power cones, second-order cones belong to their class.
        "misdp": model.psd_blocks or ((model.cones or model._has_euclidean_norm) and not conic),
        "bilinear": quadratic or rank_one or len(model.products) or model._has_euclidean_norm,
        "lpcc": model.follower or len(model.complementarities),
        "multiplicative": model.factors or model.convex_rows,
    }
    return frozenset(name for name, parts in found.items() if parts)


def for_model(model: Model, options: Options, extended: bool) -> Classes:
    """The classes for one solve. They are imported here, before the clock runs, and not for a plain MILP."""
    if not (present(model) or extended):
        return Classes()
    from ..bilevel._prepare import Bilevel, Points
    from ..bilinear._prepare import Bilinear
    from ..lpcc import Options as LpccOptions
    from ..lpcc._prepare import Complementarity
    from ..misdp._prepare import Semidefinite
    from ..multiplicative._convex import ConvexRows
    from ..multiplicative._prepare import Multiplicative

    # One may leave work for later ones: a follower becomes complementarities, a factor a quadratic row.
    conic = "conic" in present(model)
    methods = [Multiplicative(), Bilinear(), Semidefinite(not conic), ConvexRows(), Complementarity()]
    if conic or extended:
        from ..conic._prepare import Conic

        methods.insert(0, Conic())  # its rows may be all that bounds the others' relaxations
    if model.follower is None:
        return Classes(present(model), (), methods)
    import scipy.optimize
    import scipy.sparse.csgraph  # noqa: F401

    bilevel = Bilevel(options.variant(LpccOptions).primal_dual)
    methods = [Points(bilevel, later=False), *methods, Points(bilevel, later=True)]
    return Classes(present(model), [bilevel], methods)


def packages() -> dict[str, ModuleType]:
    """The classes that have options and generators, by name."""
    from .. import bilinear, lpcc, misdp, multiplicative

    return {"misdp": misdp, "bilinear": bilinear, "lpcc": lpcc, "multiplicative": multiplicative}
