"""Add a kind of constraint, or a method, with the means that the built-in problem classes use.

Subclass `Extension` and pass an instance in ``handlers=``. Its `prepare` gets a `Context`, whose `Plan` holds
the model that the search will see. The submodules `checks`, `convexity` and `definite` hold helpers.
"""

from .._data.arrays import Bools, Floats, Ints
from .._data.rows import Rows
from ._context import TOLERANCE, Capabilities, Context, Extension, Stop
from ._lp import AT_LOWER, AT_UPPER, BASIC, Basis, LinearProgram, LpStatus, Tableau
from ._open_nodes import OpenNodes
from ._plan import Outcome, Plan, Tuning
from ._propagation import Box, Propagator

__all__ = [
    "AT_LOWER",
    "AT_UPPER",
    "BASIC",
    "TOLERANCE",
    "Basis",
    "Bools",
    "Box",
    "Capabilities",
    "Context",
    "Extension",
    "Floats",
    "Ints",
    "LinearProgram",
    "LpStatus",
    "OpenNodes",
    "Outcome",
    "Plan",
    "Propagator",
    "Rows",
    "Stop",
    "Tableau",
    "Tuning",
]
