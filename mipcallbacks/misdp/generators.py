"""The three families of Kobayashi and Takano, as seeded generators."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import OptionError
from ..extend.checks import require_integers, seeded
from ..model import Model
from ._forms import dual_model, isometry_model
from ._truss import Truss

__all__ = ["FAMILIES", "lattice_truss", "random_isometry", "random_misdp"]


def random_misdp(
    n: int = 30,
    binaries: int = 30,
    continuous: int = 30,
    alpha: float = 1.0,
    box: float = 10.0,
    seed: int = 0,
) -> Model:
    """A random problem in the dual form, with a block of order `n` (Section 5.2 of the paper).

    The entries of the symmetric A_i are uniform on [-1, 1], ``b_i`` is the trace of A_i, and A_0 makes the
    block ``alpha * I`` at a random point. The continuous variables lie within ``[-box, box]``.
    """
    rng = seeded(seed, n=n)
    require_integers(0, binaries=binaries, continuous=continuous)
    if not binaries + continuous:
        raise OptionError("binaries and continuous cannot both be 0")
    if not alpha > 0 or not box >= 1:
        raise OptionError(f"alpha must be positive and box at least 1, not {alpha} and {box}")
    point = np.concatenate([rng.integers(0, 2, binaries), rng.uniform(0, 1, continuous)])
    drawn = rng.uniform(-1, 1, (len(point), n, n))
    A = np.tril(drawn) + np.tril(drawn, -1).swapaxes(1, 2)
    integer = np.arange(len(point)) < binaries
    A0 = alpha * np.eye(n) + np.tensordot(point, A, 1)
    lb, ub = np.where(integer, 0.0, -box), np.where(integer, 1.0, box)
    model = dual_model(np.trace(A, axis1=1, axis2=2), A0, A, integer, lb, ub)
    model.name = f"misdp_{n}_{binaries}_{continuous}_{alpha:g}_{seed}"
    return model


def random_isometry(n: int = 15, k: int = 3, rows: int = 10, side: str = "lower", seed: int = 0) -> Model:
    """The ``"lower"`` or ``"upper"`` isometry constant of order `k` of a Gaussian `rows` x `n` matrix."""
    model = isometry_model(seeded(seed, n=n, rows=rows).standard_normal((rows, n)), k, side)
    model.name = f"isometry_{side}_{n}_{k}_{seed}"
    return model


def lattice_truss(columns: int = 3, rows: int = 3) -> Model:
    """The robust truss Lat(columns, rows) of Section 5.4; the objective is the volume in 1000 cm^3."""
    model = Truss.lattice(columns, rows).model()
    model.name = f"truss_{columns}_{rows}"
    return model


FAMILIES: dict[str, Callable[..., Model]] = {
    "misdp": random_misdp,
    "isometry": random_isometry,
    "truss": lattice_truss,
}
