"""One function for each problem class, which takes the problem in that class's own form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data import languages, lookup
from ..bilevel import BilevelResult
from ..errors import ModelError
from ..frontends import as_model
from ..frontends._edits import watching
from ..lpcc import inverse_qp_model, lpcc_model
from ..misdp import dual_model, primal_model
from ..model import Model
from ..multiplicative import Ratio, product_model
from ..result import Result
from .solving import solve


def solve_misdp(
    b: Any, A0: Any, A: Any, integer: Any = False, *, lb: Any = None, ub: Any = None, **options: Any
) -> Result:
    """Maximise ``b'y`` subject to ``A0 - sum_i y[i] A[i]`` being positive semidefinite.

    Parameters
    ----------
    A0, A
        Symmetric matrices, dense or sparse: A has one for each variable, or is a mapping ``{i: matrix}``.
        A block-diagonal matrix is split into its blocks.
    integer
        A boolean, or one for each variable.
    lb, ub
        Scalars or vectors. By default, as in the paper, integer variables are 0 or 1 and the others free.
    **options
        Passed to `mipcallbacks.solve`.
    """
    return solve(dual_model(b, A0, A, integer, lb, ub), **options)


def solve_misdp_primal(
    A0: Any, A: Any, b: Any, binary: Any = (), integer: Any = (), **options: Any
) -> Result:
    """Minimise ``<A0, X>`` subject to ``<A[i], X> = b[i]`` over positive semidefinite X.

    ``primal_matrix(result.x)`` gives X.

    Parameters
    ----------
    A0, A
        A symmetric matrix and a sequence of them, dense or sparse.
    binary, integer
        The entries of X that are 0 or 1, and those that are any integer: pairs (i, j) or a boolean matrix.
    **options
        Passed to `mipcallbacks.solve`.
    """
    return solve(primal_model(A0, A, b, binary, integer), **options)


def solve_bilinear(model: Any, **options: Any) -> Result:
    """Solve a model with products, quadratic rows or a quadratic objective, convex or not.

    Parameters
    ----------
    model
        A `Model`, a path, or anything that `frontends.as_model` takes.
    **options
        As for `mipcallbacks.solve`; ``options=Options(...)`` picks the variant of the method.

    Raises
    ------
    UnsupportedError
        If the relaxation stays unbounded for want of a bound on a variable of a nonconvex term. The
        message names the variable.
    """
    return solve(model, **options)


def solve_lpcc(c: Any, d: Any, A: Any, B: Any, b: Any, q: Any, N: Any, M: Any, **options: Any) -> Result:
    """Minimise ``c'x + d'y`` over ``Ax + By >= b``, ``x >= 0`` and ``0 <= y ⟂ w = q + Nx + My >= 0``.

    Parameters
    ----------
    A, B, N, M
        Dense, sparse, or None for zeros.
    b
        None if there are no such rows.
    **options
        The arguments of `mipcallbacks.solve`.

    Returns
    -------
    Result
        Its `x` is (x, y, w), and so is its `ray` if the problem is unbounded.
    """
    return solve(lpcc_model(c, d, A, B, b, q, N, M), **options)


def solve_inverse_qp(
    Q: Any,
    A: Any,
    x: Any,
    b: Any,
    c: Any,
    lb: Any = -math.inf,
    ub: Any = math.inf,
    dual_ub: Any = math.inf,
    **options: Any,
) -> Result:
    """Move (x, b, c) as little as possible, in the 1-norm, so that x minimises ``y'Qy/2 + c'y``, Ay >= b.

    Parameters
    ----------
    Q
        Positive semidefinite, or None for an inverse LP.
    x, b, c
        The observations.
    lb, ub
        Bounds on the stacked vector (x, b, c).
    dual_ub
        Bounds on the multipliers of ``Ay >= b``; none are needed.
    **options
        The arguments of `mipcallbacks.solve`.

    Returns
    -------
    Result
        Its `x` is x, b, c, the multipliers, the slacks ``Ax - b``, and then how far each entry of (x, b, c)
        lies above and how far below its observation.
    """
    return solve(inverse_qp_model(Q, A, x, b, c, lb, ub, dual_ub), **options)


def solve_bilevel(
    model: Any,
    variables: Any = None,
    rows: Any = (),
    c: Any = None,
    sense: str = "min",
    Q: Any = None,
    **options: Any,
) -> BilevelResult:
    """Solve an optimistic bilevel program whose follower solves an LP, a MILP or a convex QP.

    Parameters
    ----------
    model
        Anything that `mipcallbacks.solve` takes, with the leader's objective and both players' variables
        and rows. It is not changed.
    variables, rows, c, sense, Q
        The follower, as in `Model.set_follower`. Leave them out if the model has one already, as an
        ``.mps`` file with an ``.aux`` file beside it does.
    **options
        The arguments of `mipcallbacks.solve`.

    Raises
    ------
    UnsupportedError
        If the follower's objective is not convex, or not linear although it has integer variables; or if
        such a follower has a continuous variable of the leader in its rows.
    """
    source, model = model, as_model(model)
    if variables is not None:
        if c is None and Q is None:
            raise ModelError("the follower needs an objective: give c, Q or both")
        model = model.copy()
        model.set_follower(variables, rows, 0 if c is None else c, sense, Q)
    elif model.follower is None or c is not None or Q is not None:
        raise ModelError("name the follower's variables, or give a model that has a follower and no c or Q")
    with watching(source, options):
        return BilevelResult.of(solve(model, **options), model)


def solve_multiplicative(
    factors: Iterable[Any], model: Any, exponents: Any = None, *, sense: str | None = None, **options: Any
) -> Result:
    """Minimise or maximise the product of `factors` over the feasible set of `model`, to global optimality.

    Parameters
    ----------
    factors, model, exponents, sense
        As in `product_model`. A factor may also be a variable, or a linear or quadratic expression, of the
        language that `model` is written in.
    **options
        Passed to `mipcallbacks.solve`. The gap is relative to the product, however small that is.

    Raises
    ------
    ModelError
        If a factor has a value that is not finite; is not convex and positive on the feasible set, for a
        minimum; or is not concave, for a maximum.
    """
    feasible = as_model(model)
    if isinstance(factors, Iterable) and not isinstance(factors, (str, Mapping)):
        factors = [_plain_factor(item, feasible, f"factor {k}") for k, item in enumerate(factors)]
    product = product_model(factors, feasible, exponents, sense=sense)
    with watching(model, options):
        return solve(product, **options)


def _plain_factor(item: Any, model: Model, what: str) -> Any:
    """``(Q, a, b)`` for a variable or an expression of a modelling language; any other factor as it is."""
    if isinstance(item, Ratio):
        return Ratio(_plain_factor(item.numerator, model, what), _plain_factor(item.denominator, model, what))
    if not languages.kind(item).startswith(("variable", "expression")):
        return item
    n = model.num_variables
    terms = lookup.expression(item, n, model.names, what)
    a = np.bincount(np.array(terms.indices, dtype=int), np.array(terms.values, dtype=float), n)
    Q = sp.csr_array((terms.products, (terms.first, terms.second)), shape=(n, n), dtype=float)
    return (Q + Q.T) / 2, a, terms.constant
