"""The options of the complementarity class."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

from ..errors import OptionError

#: The weights of violation, distance, pseudocost and satisfaction in the score (13), by the paper's names.
RULES = {
    "R1": (1.0, 0.0, 0.0, 0.0),
    "R2": (1.0, 0.5, 0.0, 0.5),
    "R3": (1.0, 0.5, 0.25, 0.5),
    "R4": (1.0, 0.5, 0.25, 0.5),
}
_SWITCHES = (
    "recovery",
    "dense",
    "convexity",
    "primal_dual",
    "refinement",
    "monotone_cuts",
    "early_exit",
    "best_bound",
    "node_presolve",
)
_COUNTS = ("depth", "bound_pairs", "bound_rounds")
_OPTIONAL_COUNTS = ("breadth", "disjunctive_rounds", "simple_rounds", "strong_depth")


@dataclass(frozen=True)
class Options:
    """Pass as ``mipcallbacks.solve(model, options=Options(...))``. Below, m is the number of pairs.

    Parameters
    ----------
    recovery
        Whether to search for feasible points before branching; Procedure 1 under ``method="paper"``.
    dense
        Whether ``method="auto"`` may search on dense tableaus instead of the solver's tree.
    convexity
        Whether our method cuts and branches on the convex part of the sum of the pairs' products.
    primal_dual
        Whether our method adds the strong-duality inequality of a linear follower.

    Other Parameters
    ----------------
    refinement
        This and all that follow are for ``method="paper"``. Whether Procedure 2 improves the first point.
    depth, breadth
        The limits of Procedure 1; a `breadth` of None is m.
    disjunctive_rounds, simple_rounds
        Root rounds of general disjunctive cuts and of simple cuts; None is ``m // 100`` and ``m // 10``.
    bound_pairs, bound_rounds
        How many pairs get bound cuts, and how often their bounds are refined.
    monotone_cuts
        Whether to add the cuts of Section 2.2.3, where M is positive semidefinite.
    rule
        ``"R1"`` to ``"R4"``, or the four weights of violation, distance, pseudocost and satisfaction.
    strong_depth
        The number of levels, the root included, with strong branching. None is 8 for R4 and else 0.
    early_exit
        Whether strong branching stops at a child that reaches the median bound of the open nodes.
    best_bound
        Whether nodes are taken strictly by best bound.
    node_presolve
        Whether the tableau fixes pairs at each node.
    """

    recovery: bool = True
    dense: bool = True
    convexity: bool = True
    primal_dual: bool = True
    refinement: bool = True
    depth: int = 5
    breadth: int | None = None
    disjunctive_rounds: int | None = None
    simple_rounds: int | None = None
    bound_pairs: int = 5
    bound_rounds: int = 4
    monotone_cuts: bool = False
    rule: str | tuple[float, float, float, float] = "R4"
    strong_depth: int | None = None
    early_exit: bool = True
    best_bound: bool = True
    node_presolve: bool = True

    def __post_init__(self) -> None:
        for name in _SWITCHES:
            if not isinstance(getattr(self, name), bool):
                raise self._refusal(name, "True or False")
        for name in _COUNTS + _OPTIONAL_COUNTS:
            value, optional = getattr(self, name), name in _OPTIONAL_COUNTS
            counts = isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0
            if not (counts or (optional and value is None)):
                raise self._refusal(name, "an integer of at least 0" + " or None" * optional)
        if not (self.rule in RULES if isinstance(self.rule, str) else _are_weights(self.rule)):
            raise self._refusal("rule", "R1, R2, R3, R4 or four weights of at least 0, not all zero")

    def _refusal(self, name: str, wanted: str) -> OptionError:
        return OptionError(f"lpcc.{name} must be {wanted}, not {getattr(self, name)!r}")


def _are_weights(rule: object) -> bool:
    if not isinstance(rule, (tuple, list)) or len(rule) != 4:
        return False
    return all(isinstance(w, numbers.Real) and 0 <= float(w) < float("inf") for w in rule) and any(rule)
