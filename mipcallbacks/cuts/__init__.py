"""The cut library: arrays in, batches of cuts out, no solver. Any callback may return a batch."""

from .._rows import Rows
from . import disjunctive, eigen, intersection, mccormick, outcome

__all__ = ["Rows", "disjunctive", "eigen", "intersection", "mccormick", "outcome"]
