"""A dense primal-dual interior-point method: HKM direction, predictor-corrector, infeasible start.

It only produces iterates. Whoever reads them decides when to stop and trusts nothing: see `_certificate`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..extend import Floats, Ints
from ._schur import Schur
from ._subproblem import Subproblem

#: The cone is widened by this much, so that a feasible problem always has an interior.
SHIFT = 2e-9
_ITERATIONS = 80


class Start(NamedTuple):
    """An iterate of a problem that contains this one, with the keys of its slots and all variables in y."""

    keys: Ints
    y: Floats
    s: Floats
    z: Floats
    mu: float


class Factors(NamedTuple):
    """One group of blocks at an iterate: ``Z = L L'`` and ``inverse = S^-1 = R' R``."""

    Z: Floats
    inverse: Floats
    L: Floats
    R: Floats


@dataclass(eq=False)
class Iterate:
    """Variables y, slacks s and multipliers z; s and z are strictly inside the cone.

    `infeasibility` is the largest entry of ``A y + constant - s``. `solve` applies the inverse of the Schur
    complement, once the method has moved on from this iterate.
    """

    y: Floats
    s: Floats
    z: Floats
    mu: float
    infeasibility: float
    factors: list[Factors]
    Z_roots: list[Floats]
    solve: Callable[[Floats], Floats] | None = None


def iterates(problem: Subproblem, start: Start | None = None) -> Iterator[Iterate]:
    """The iterates for ``min c'y, A y + constant = s`` and its dual ``A'z = c``, until progress ends."""
    A, At, c, k = problem.A, problem.At, problem.c, problem.scalars
    constant = problem.constant + SHIFT * problem.identity
    degree = max(1.0, problem.identity.sum())
    y, s, z = _cold(problem) if start is None else _warm(problem, start)
    schur, stalls, noise = None, 0, 1e-11 * np.abs(c).max(initial=0)
    try:
        for _ in range(_ITERATIONS):
            factors, roots = [], []
            inverse = np.empty_like(s)
            inverse[:k] = 1 / s[:k]
            for S, Z, out in zip(problem.blocks(s), problem.blocks(z), problem.blocks(inverse)):
                R, (L, root) = _cholesky(S)[1], _cholesky(Z)
                np.matmul(R.swapaxes(1, 2), R, out=out)
                factors.append(Factors(Z, out, L, R))
                roots.append(root)
            residual = A @ y + constant - s
            mu = float(s @ z) / degree
            if not mu < 1e60:
                return
            here = Iterate(y, s, z, mu, float(np.abs(residual).max(initial=0)), factors, roots)
            yield here
            schur = schur or Schur(problem)
            solve = here.solve = schur.factorise(z[:k] * inverse[:k], factors)
            S_roots = [factor.R for factor in factors]

            pull = coupled(problem, z, residual, inverse)
            ds = residual + A @ solve(-c - At @ pull)
            dz = -z - coupled(problem, z, ds, inverse)
            primal, dual = min(1.0, reach(problem, s, ds, S_roots)), min(1.0, reach(problem, z, dz, roots))
            ratio = max(0.0, float((s + primal * ds) @ (z + dual * dz)) / (degree * mu))
            sigma = min(1.0, ratio ** max(1.0, 3 * min(primal, dual) ** 2))

            target = sigma * mu * inverse - coupled(problem, dz, ds, inverse)
            dy = solve(At @ (target - pull) - c)
            ds = residual + A @ dy
            dz = target - z - coupled(problem, z, ds, inverse)
            # Near the end, rounding errors in the Schur complement spoil A'z = c; one refinement mends that.
            error = At @ (z + dz) - c
            if np.abs(error if problem.along is None else error @ problem.along).max(initial=0) > noise:
                more = solve(error)
                moved = A @ more
                dy, ds, dz = dy + more, ds + moved, dz - coupled(problem, z, moved, inverse)
            care = 0.9 + 0.09 * min(primal, dual)
            primal = min(1.0, care * reach(problem, s, ds, S_roots))
            dual = min(1.0, care * reach(problem, z, dz, roots))
            stalls = stalls + 1 if max(primal, dual) < 1e-2 else 0
            if stalls > 3:
                return
            if min(primal, dual) < 0.5:
                primal, dual = _inside(problem, s, ds, primal), _inside(problem, z, dz, dual)
            y, s, z = y + primal * dy, s + primal * ds, z + dual * dz
    except np.linalg.LinAlgError:
        return


def coupled(problem: Subproblem, z: Floats, v: Floats, inverse: Floats) -> Floats:
    """The symmetric part of ``Z V S^-1``; `v` may hold several cone vectors, one a row."""
    k, result = problem.scalars, np.empty(v.shape)
    result[..., :k] = v[..., :k] * (z[:k] * inverse[:k])
    for span, shape in problem.shapes:
        product = z[span].reshape(shape) @ v[..., span].reshape(-1, *shape) @ inverse[span].reshape(shape)
        result[..., span] = (0.5 * (product + product.swapaxes(2, 3))).reshape(*v.shape[:-1], -1)
    return result


def reach(problem: Subproblem, v: Floats, step: Floats, roots: list[Floats]) -> float:
    """The largest t that keeps ``v + t * step`` in the cone; `roots` are v's inverse Cholesky factors."""
    k = problem.scalars
    least = float((step[:k] / v[:k]).min()) if k else 0.0
    for root, (span, shape) in zip(roots, problem.shapes):
        scaled = root @ step[span].reshape(shape) @ root.swapaxes(1, 2)
        if len(scaled) == 1:
            values = lapack.dsyevx(scaled[0].T, compute_v=0, range="I", il=1, iu=1, abstol=1e-4)[0]
            least = min(least, float(values[0]) - 1e-4)
        else:
            least = min(least, float(np.linalg.eigvalsh(scaled).min()))
    return 1 / max(-least, 1e-12)


def _inside(problem: Subproblem, v: Floats, step: Floats, length: float) -> float:
    """`length`, shortened until rounding errors leave the new point inside the cone."""
    for _ in range(4):
        try:
            for X in problem.blocks(v + length * step):
                np.linalg.cholesky(X)
        except np.linalg.LinAlgError:
            length /= 2
        else:
            break
    return length


def _cholesky(X: Floats) -> tuple[Floats, Floats]:
    """The lower Cholesky factors of a stack of matrices, and their inverses."""
    if len(X) > 1:
        stack: Any = np.linalg.cholesky(X)
        return stack, np.linalg.inv(stack)
    L, failed = lapack.dpotrf(X[0].T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the iterate has left the cone")
    return L[None], lapack.dtrtri(L, lower=1)[0][None]


def _onto_equations(problem: Subproblem, y: Floats) -> Floats:
    return y if problem.along is None else problem.origin + problem.along @ (y @ problem.along)


def _cold(problem: Subproblem) -> tuple[Floats, Floats, Floats]:
    """A perfectly centred point, large enough for the data."""
    margin = np.minimum(1.0, (problem.upper - problem.lower) / 2)
    y = _onto_equations(problem, np.clip(0.0, problem.lower + margin, problem.upper - margin))
    slack, k = problem.A @ y + problem.constant, problem.scalars
    norms = [float(np.linalg.norm(S, axis=(1, 2)).max()) for S in problem.blocks(slack)]
    primal = max(3.0, *norms, -float(slack[:k].min(initial=0)))
    dual = 3 * float(np.abs(problem.c).max(initial=0)) or 1.0
    s, z = primal * problem.identity, dual * problem.identity
    s[:k] = np.maximum(primal, slack[:k])
    z[:k] = primal * dual / s[:k]
    return y, s, z


def _warm(problem: Subproblem, start: Start) -> tuple[Floats, Floats, Floats]:
    """The slots of `start` that this problem still has; new slots are centred."""
    y = _onto_equations(problem, np.clip(start.y[problem.free], problem.lower, problem.upper))
    lookup = np.full(max(start.keys.max(initial=0), problem.keys.max(initial=0)) + 1, -1)
    lookup[start.keys] = np.arange(len(start.keys))
    source = lookup[problem.keys]
    if (source[problem.scalars :] < 0).any() or not len(start.keys):
        return _cold(problem)
    s, z, new = start.s[source], start.z[source], source < 0
    if new.any():
        s[new] = np.maximum(np.abs((problem.A @ y + problem.constant)[new]), 0.1)
        z[new] = start.mu / s[new]
    return y, s, z
