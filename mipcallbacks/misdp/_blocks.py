"""A model's blocks as stated, and as the smaller ones that the method works with."""

from __future__ import annotations

import numpy as np

from ..extend import Bools, Context, Floats
from ..model import Model
from ..parts import PsdBlock
from . import _presolve
from ._chordal import Completion, Splitting
from ._definitions import Definitions
from ._presolve import Expressions
from ._separation import timed


class Blocks:
    """Takes the blocks out of the plan's model; with `simplify`, substitutes in them and decomposes them.

    Every feasible point satisfies the `working` blocks, whatever else constrains it.

    Attributes
    ----------
    whole
        The connected parts of the stated blocks, without defined variables.
    working
        Those, or their cliques; each of order two and more.
    entries
        The entries of the working blocks, and the diagonal entries that stand alone.
    replaced
        The stated blocks from which the working ones differ by more than a permutation.
    """

    def __init__(self, context: Context, simplify: bool) -> None:
        model = context.plan.model
        self.definitions = Definitions(context, model if simplify else Model(np.zeros(0)))
        stated, model.psd_blocks = model.psd_blocks, []
        plain = [self.definitions.block(block) for block in timed(context, stated)]
        private = self._private(model, plain) if simplify and plain else np.zeros(model.num_variables, bool)
        box = _presolve.implied_box(context.plan) if private.any() else None
        self._completions: list[Completion] = []
        self.whole: list[PsdBlock] = []
        self.working: list[PsdBlock] = []
        self.replaced: list[PsdBlock] = []
        self.entries: list[Expressions] = []
        for original, block in timed(context, zip(stated, plain)):
            parts, pieces = _presolve.split(block), []
            for part in parts:
                found: Completion | Splitting | None = None
                if simplify and not block.rank_one:
                    found = Completion.find(context, part, private, box) if box else None
                    self._completions += [found] if found else []
                    found = found or Splitting.find(context, part)
                pieces += found.blocks if found else [part]
                if found:
                    context.counts["cliques"] += len(found.blocks)
            self.whole += parts
            self.working += pieces
            if len(pieces) > len(parts):
                alone = _presolve.isolated(block)
                self.entries += [Expressions(each, model.num_variables) for each in [*pieces, alone]]
            else:
                self.entries.append(Expressions(block, model.num_variables))
            if block is not original or len(pieces) > len(parts):
                self.replaced += _presolve.split(original)

    def _private(self, model: Model, blocks: list[PsdBlock]) -> Bools:
        """The continuous variables that occur in one entry of one block, and nowhere else."""
        linear, n = self.definitions.linear(model), model.num_variables
        private = sum(np.bincount(block.variables + 1, minlength=n + 1)[1:] for block in blocks) == 1
        private &= ~model.integer & (linear.c == 0)
        for matrix in (linear.A, *(cone.matrix for cone in model.cones)):
            private[matrix.indices] = False
        return private

    def linear(self, model: Model) -> Model:
        """The objective, rows and bounds of the plan's model, in the variables of the working blocks."""
        return self.definitions.linear(model)

    def restore(self, x: Floats, constant: float = 1.0) -> Floats:
        """A point of the working blocks as one of the stated blocks; or a direction, with ``constant=0``."""
        for completion in self._completions:
            x = completion.restore(x, constant)
        return self.definitions.restore(x, constant)
