"""Cuts at fractional points."""

from __future__ import annotations

from collections.abc import Sequence

from ..callbacks import Node
from ..cuts.cones import Cones
from ..cuts.eigen import AffineMatrix, eigenvector_cuts
from ..extend import Context, Rows

#: The violation from which a cone, and a block, gets a cut.
_DEEP, _DEEP_IN_BLOCK = 1e-5, 1e-3
_ROOT_ROUNDS = 30


class FractionalCuts:
    """Some rounds at the root, and one at each other node. Where no node is shown, the solver decides."""

    def __init__(self, context: Context, pieces: Sequence[Cones], matrices: Sequence[AffineMatrix]) -> None:
        self._context, self._pieces, self._matrices = context, pieces, matrices
        self._rounds, self._last_node = 0, b""

    def cuts(self, node: Node) -> list[Rows]:
        if node.depth is not None:
            here = node.lb.tobytes() + node.ub.tobytes() if node.depth else b""
            self._rounds, self._last_node = self._rounds + 1 if here == self._last_node else 1, here
            if self._rounds > (1 if node.depth else _ROOT_ROUNDS):
                return []
        cuts = [cones.cuts(node.x, _DEEP) for cones in self._pieces]
        for matrix in self._matrices:
            self._context.remaining()
            cuts.append(eigenvector_cuts(matrix, node.x, _DEEP_IN_BLOCK))
        return cuts
