"""The options of the semidefinite class."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from ..errors import OptionError


@dataclass(frozen=True)
class Options:
    """Pass as ``mipcallbacks.solve(model, options=Options(...))``.

    Parameters
    ----------
    algorithm
        For ``method="paper"``: 2 is branch-and-cut, 1 solves one MILP after another.
    tolerance
        For ``method="paper"``: how far below zero an eigenvalue may be. None is ``1e-5 * (1 + |b|_1)``.
    sdp
        Where continuous SDPs are solved: ``"nodes"`` (at every node), ``"assignments"`` (at the root and at
        each new integer assignment), ``"off"``, or ``"auto"`` to choose by the model's structure.
    cuts_per_round
        The most eigenvector cuts from one block at one point.
    fractional_cuts
        Whether to cut off fractional points by eigenvectors too, where nodes have no SDP.
    presolve
        Whether to derive bounds and rows from small principal minors, and to simplify the variables.
    probing
        Whether the dual solution is adjusted to bound both children of each integer variable.
    supports
        Whether a sparse eigenvalue problem is recognised and bounded by its principal submatrices.
    """

    algorithm: int = 2
    tolerance: float | None = None
    sdp: str = "auto"
    cuts_per_round: int = 5
    fractional_cuts: bool = True
    presolve: bool = True
    probing: bool = True
    supports: bool = True

    def __post_init__(self) -> None:
        def require(name: str, holds: bool, wanted: str) -> None:
            if not holds:
                raise OptionError(f"misdp.{name} must be {wanted}, not {getattr(self, name)!r}")

        require("algorithm", self.algorithm in (1, 2), "1 or 2")
        tolerance, cuts = self.tolerance, self.cuts_per_round
        positive = isinstance(tolerance, numbers.Real) and 0 < tolerance < math.inf
        require("tolerance", tolerance is None or positive, "a positive number or None")
        require("sdp", self.sdp in ("auto", "nodes", "assignments", "off"), "auto, nodes, assignments or off")
        require(
            "cuts_per_round", isinstance(cuts, numbers.Integral) and cuts >= 1, "an integer of at least 1"
        )
        for name in ("fractional_cuts", "presolve", "probing", "supports"):
            require(name, isinstance(getattr(self, name), bool), "True or False")
