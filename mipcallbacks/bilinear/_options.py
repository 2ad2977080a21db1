"""The variants of the bilinear methods."""

from __future__ import annotations

from dataclasses import dataclass, fields

from ..errors import OptionError

_CHOICES = {
    "intersection_cuts": ("off", "all", "root"),
    "branching": ("auto", "pseudocost", "balanced", "classical"),
}


@dataclass(frozen=True)
class Options:
    """Variants of ``method="paper"`` and ``method="callbacks"``.

    Parameters
    ----------
    intersection_cuts
        ``"off"`` is the paper's *basic*. ``"all"`` is its *with-IC*: at every integer point of the tree.
        ``"root"`` is its *root-only*: at the root alone, fractional points included.
    branching
        ``"balanced"`` is the paper's Algorithms 1 and 2 and ``"classical"`` the rule of its Section 5.1.
        ``"auto"`` is ``"balanced"`` for the paper's method and ``"pseudocost"`` for ours.
    child_rows
        The paper's method attaches the violated McCormick rows to each child. Ours always does.
    tightening
        Our method tightens bounds by LP, at the root and in the tree, and by propagation in the tree.
    convexity
        Our method recognises convex terms and cones.
    expansion
        Our method writes small integers in binary where that makes the model a MILP.
    rlt
        Our method multiplies linear rows by variables.
    eigenvector_cuts
        Our method keeps the matrix of products positive semidefinite.
    local_search
        Our heuristics seek incumbents, also before and inside the solver's own search under ``"auto"``.
    odd_cycles
        Our method cuts odd cycles of sparse products of binaries.
    """

    intersection_cuts: str = "off"
    branching: str = "auto"
    child_rows: bool = False
    tightening: bool = True
    convexity: bool = True
    expansion: bool = True
    rlt: bool = True
    eigenvector_cuts: bool = True
    local_search: bool = True
    odd_cycles: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), _CHOICES.get(field.name)
            if choices and value not in choices:
                raise OptionError(f"bilinear.{field.name} must be one of {', '.join(choices)}, not {value!r}")
            if not choices and not isinstance(value, bool):
                raise OptionError(f"bilinear.{field.name} must be True or False, not {value!r}")
