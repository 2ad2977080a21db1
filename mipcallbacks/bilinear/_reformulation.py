"""From quadratic rows to a `Lifting`: term by term as in the paper, or by the shape of each row."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from ..cuts.mccormick import product_range
from ..extend import Bools, Floats, Ints, Rows, convexity
from ..parts import Quadratic, QuadraticRow
from ._cones import cone_of
from ._lifting import ABOVE, BELOW, BOTH, Lifting
from ._quadratics import Quadratics

#: A form is not magnified beyond this size.
_LARGEST_FORM = 2000.0
#: The most binaries that may stand for one factor.
_MOST_BITS = 5
#: The constant term's place among the entries of a row.
_ONE = -1


class Reformulation:
    """Writes the functions of a model into a `Lifting`.

    Parameters
    ----------
    check
        Is called now and then, and raises if the time is up.
    least
        The least value of a linear form over the linear rows. With it, convex parts are recognised.
    """

    def __init__(
        self,
        lifting: Lifting,
        check: Callable[[], object],
        least: Callable[[Ints, Floats], float] | None = None,
    ) -> None:
        self.lifting, self._check, self._least = lifting, check, least
        self._binary: Bools = lifting.integer & (lifting.lb >= 0) & (lifting.ub <= 1)
        self._links: list[tuple[Quadratic, dict[int, float]]] = []
        self.cones: list[tuple[Ints, Floats]] = []

    def write(self, functions: Quadratics) -> None:
        """Add every function."""
        lifting, last = self.lifting, len(functions.parts) - 1
        left = [at for at, row in enumerate(functions.parts) if at == last or not self._defines(at, row)]
        for at in left:
            self._check()
            row = functions.parts[at]
            if at < last and self._is_cone(row):
                continue
            entries = self._linearised(at, row)
            constant = entries.pop(_ONE, 0.0)
            if at < last:
                lifting.add_row(entries, row.lb - constant, row.ub - constant)
                continue
            self._link()
            lifting.commit()
            lifting.c[list(entries)] = list(entries.values())
            lifting.offset += constant

    def _defines(self, at: int, row: QuadraticRow) -> bool:
        """Take a row ``x[k] == x[i] x[j]`` as the product itself."""
        quadratic, linear = row.quadratic, row.linear
        if not (row.lb == row.ub == 0 and len(quadratic.values) == len(linear.values) == 1):
            return False
        k, i, j = int(linear.indices[0]), int(quadratic.first[0]), int(quadratic.second[0])
        if quadratic.values[0] != -linear.values[0] or k in (i, j) or (i, j) in self.lifting.known:
            return False
        self.lifting.terms.append((at, self.lifting.product(i, j, BOTH, variable=k), quadratic.values[0]))
        return True

    def _is_cone(self, row: QuadraticRow) -> bool:
        quadratic = row.quadratic
        if self._least is None or row.lb == row.ub or not len(quadratic.values):
            return False
        if (self._binary[quadratic.first] | self._binary[quadratic.second]).all():
            return False
        cone = None if convexity.row_is_convex(row) else cone_of(row, self.lifting.size)
        if cone is None:
            return False
        variables, F = cone
        for sign in (1.0, -1.0):
            if self._least(variables, sign * F[0, :-1]) + sign * F[0, -1] >= -1e-11:
                self.cones.append((variables, sign * F))
                return True
        return False

    def _linearised(self, at: int, row: QuadraticRow) -> dict[int, float]:
        lifting = self.lifting
        entries = defaultdict(float, zip(row.linear.indices.tolist(), row.linear.values.tolist()))
        rising = (BELOW if row.ub < math.inf else 0) | (ABOVE if row.lb > -math.inf else 0)
        falling = (ABOVE if row.ub < math.inf else 0) | (BELOW if row.lb > -math.inf else 0)
        for count, (i, j, value) in enumerate(self._terms(row, entries), 1):
            if not count % 1000:
                self._check()
            if i == j and i < lifting.size and self._binary[i]:
                entries[i] += value
                continue
            product = lifting.product(i, j, rising if value > 0 else falling)
            lifting.terms.append((at, product, value))
            entries[lifting.column(product)] += value
        return entries

    def _terms(self, row: QuadraticRow, linear: dict[int, float]) -> Iterator[tuple[int, int, float]]:
        """The row's quadratic terms, as squares of forms where that is tighter; these may change `linear`."""
        i, j, values = row.quadratic.first, row.quadratic.second, row.quadratic.values
        plain = np.ones(len(i), dtype=bool)
        if self._least is not None and (i == j).any() and (i != j).any():
            for part in convexity.components(i, j):
                self._check()
                block = Quadratic(i[part], j[part], values[part])
                squares = self._squares(block, row, linear) if len(part) > 2 else None
                if squares:
                    plain[part] = False
                    yield from ((y, y, weight) for y, weight in squares.items())
        yield from zip(i[plain].tolist(), j[plain].tolist(), values[plain].tolist())

    def _squares(
        self, block: Quadratic, row: QuadraticRow, linear: dict[int, float]
    ) -> dict[int, float] | None:
        """A definite block as ``{form: weight of its square}``, unless its own terms serve better.

        They do if it is nonconvex, of high rank and bounded, or if they are few and exact.
        """
        i, j = block.first, block.second
        if not (i == j).any():
            return None
        sign = float(np.sign(block.values[i == j][0]))
        found = convexity.squares(i, j, sign * block.values)
        if found is None:
            return None
        variables, factor = found
        convex = (row.lb == -math.inf) if sign > 0 else (row.ub == math.inf)
        bounded = np.isfinite(self.lifting.ub[variables] - self.lifting.lb[variables]).all()
        if not convex and bounded and 2 * factor.shape[0] > len(variables):
            return None
        if (self._binary[i] | self._binary[j]).all() and (not convex or len(i) <= 6 * len(variables)):
            return None
        slopes = sign * np.array([linear.get(v, 0.0) for v in variables.tolist()])
        centres = (
            self._centres(variables, factor, slopes) if convex or not bounded else np.zeros(factor.shape[0])
        )
        squares: dict[int, float] = defaultdict(float)
        forms = Rows.of(factor)
        for start, end, centre in zip(forms.indptr, forms.indptr[1:], centres):
            self._check()
            used, weights = variables[forms.indices[start:end]], forms.values[start:end]
            unit = self._unit(used, weights, convex=convex)
            # Rounding lets the same form be shared by several rows.
            tidy = [float(f"{weight:.15g}") for weight in weights / unit]
            squares[self.lifting.form(used.tolist(), tidy, centre / unit)] += sign * unit * unit
        if not centres.any():
            self._links.append((block, squares))
            return squares
        # y^2 = (y - centre)^2 + 2 centre y - centre^2
        left = slopes + 2 * centres @ factor
        left[np.abs(left) < 1e-13 * (np.abs(centres) @ abs(factor))] = 0.0
        linear.update(zip(variables.tolist(), (sign * left).tolist()))
        linear[_ONE] -= sign * float(centres @ centres)
        return squares

    def _centres(self, variables: Ints, factor: Floats | sp.csr_array, slopes: Floats) -> Floats:
        """The values of the forms ``factor @ x`` that complete the square, as far as the bounds reach.

        Measured from there, large squares and large linear terms do not have to cancel in the LP.
        """
        if not slopes.any():
            return np.zeros(factor.shape[0])
        if not isinstance(factor, np.ndarray):
            from scipy.sparse.linalg import lsqr

            forms = Rows.of(factor)
            used = variables[forms.indices]
            ends = product_range(forms.values, forms.values, self.lifting.lb[used], self.lifting.ub[used])
            # Any centres are valid, so rough ones will do.
            centres = lsqr(factor.T, -slopes / 2, atol=1e-15, btol=1e-15, iter_lim=200)[0]
            return np.clip(centres, forms.reduce(np.add, ends[0]), forms.reduce(np.add, ends[1]))
        ends = product_range(factor, factor, self.lifting.lb[variables], self.lifting.ub[variables])
        centres = np.linalg.lstsq(factor.T, -slopes / 2, rcond=None)[0]
        return np.clip(centres, ends[0].sum(axis=1), ends[1].sum(axis=1))

    def _unit(self, variables: Ints, weights: Floats, *, convex: bool) -> float:
        """What a form is divided by: its leading weight, or less where that would magnify the LP's errors."""
        lead = weights[np.argmax(np.abs(weights) >= np.abs(weights).max() * (1 - 1e-9))]
        if not convex or abs(lead) < 4:
            return float(lead)
        reach = np.abs(weights / lead) @ np.maximum(-self.lifting.lb[variables], self.lifting.ub[variables])
        return float(lead / max(min(abs(lead), _LARGEST_FORM / max(reach, 1e-9)), 1.0))

    def _link(self) -> None:
        """Where a third of the terms of a factorised block exist anyway, say that both forms of it agree."""
        lifting, stated = self.lifting, set(self.lifting.known)
        for block, squares in self._links:
            pairs = list(zip(block.first.tolist(), block.second.tolist()))
            if 3 * len(stated.intersection(pairs)) >= len(pairs):
                entries: dict[int, float] = defaultdict(float)
                terms = [*zip(pairs, block.values.tolist()), *(((y, y), -w) for y, w in squares.items())]
                for pair, value in terms:
                    entries[lifting.column(lifting.product(*pair, 0, BOTH))] += value
                lifting.add_row(entries, 0.0, 0.0)


def mark_extreme(lifting: Lifting, functions: Quadratics) -> None:
    """Make binary each variable in [0, 1] that is at a bound in some optimal point.

    It is one that occurs in a single inequality or in the objective alone, and concavely there: moving it
    to the better of its bounds harms nothing.
    """
    n, first, second = functions.size, functions.first, functions.second
    lb, ub = np.append(functions.lb, -np.inf), np.append(functions.ub, 0.0)
    owner = np.tile(functions.owner, 2)
    places = np.unique(np.append(first, second) * len(lb) + owner)
    variables, rows = np.divmod(places[places < n * len(lb)], len(lb))
    two_sided = (lb > -np.inf) & (ub < np.inf)
    free = np.bincount(variables, 1 + two_sided[rows], n) == 1
    free[lifting.rows.indices] = False
    convex = (first == second) & (first < n) & ((functions.values > 0) == (ub < np.inf)[functions.owner])
    free[first[convex]] = False
    lifting.integer |= free & functions.nonlinear & (lifting.lb == 0) & (lifting.ub == 1)


def expand(lifting: Lifting) -> bool:
    """Make all nonconvex products exact by writing a factor of each in binaries, if that is possible.

    With ``x = base + sum w b`` the product ``x y`` is ``base y + sum w (b y)``. A row of the model that
    already says so is used as it stands.
    """
    rows, binary = lifting.rows, lifting.binary
    width = lifting.ub - lifting.lb
    small = lifting.integer & (width < 2**_MOST_BITS)
    cost = np.where(small, np.ceil(np.log2(np.where(small, width, 0) + 1)), np.inf)
    stated: dict[int, tuple[float, dict[int, float]]] = {}
    others = rows.reduce(np.add, (~binary[rows.indices]).astype(float))
    for indices, values, level, _ in rows.select((rows.lb == rows.ub) & (others == 1)).lists():
        j, own = next((j, value) for j, value in zip(indices, values) if not binary[j])
        if own and len(indices) - 1 <= min(cost[j], 2 * _MOST_BITS):
            stated[j] = level / own, {b: -value / own for b, value in zip(indices, values) if b != j}
            cost[j] = len(indices) - 1
    wanted = np.flatnonzero(lifting.nonconvex)
    _, i, j = lifting.products[wanted].T
    moderate = np.maximum(-lifting.lb, lifting.ub) <= 1e4
    costs = np.where(moderate[j], cost[i], np.inf), np.where(moderate[i], cost[j], np.inf)
    curved = (lifting.needs > 0) & ~lifting.nonconvex & ~lifting.exact & ~small[lifting.products[:, 1]]
    if not len(wanted) or curved.any() or np.isinf(np.minimum(*costs)).any():
        return False
    swap = costs[1] < costs[0]
    for at, x, y in zip(wanted.tolist(), np.where(swap, j, i).tolist(), np.where(swap, i, j).tolist()):
        if x not in stated:
            stated[x] = lifting.lb[x], lifting.bits(x)
        base, weights = stated[x]
        entries: dict[int, float] = defaultdict(float, {y: base})
        entries[lifting.column(at)] -= 1.0
        for bit, weight in weights.items():
            sides = int(lifting.needs[at])
            flipped = sides if weight > 0 or sides == BOTH else BOTH ^ sides
            entries[lifting.column(lifting.product(bit, y, flipped))] += weight
        lifting.add_row(entries, 0.0, 0.0)
        lifting.release(at)
    lifting.commit()
    return True
