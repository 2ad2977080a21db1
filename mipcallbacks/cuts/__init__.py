"""The cut library: arrays in, batches of cuts out, no solver. Any callback may return a batch."""

from ..extend import Rows
from . import cones, disjunctive, eigen, intersection, mccormick, odd_cycle, outcome

__all__ = ["Rows", "cones", "disjunctive", "eigen", "intersection", "mccormick", "odd_cycle", "outcome"]
