"""Robust truss topology design on a ground structure (Section 5.4 of the paper)."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..errors import Error, ModelError
from ..extend import Floats, Ints, Rows, checks
from ..model import Model
from ..parts import PsdBlock
from ..result import Result


class Truss:
    """A ground structure, from which to choose the lightest truss that is stiff enough under uncertain load.

    The loads fill an ellipsoid: `load` is one half-axis, and the others have length `uncertainty` and act
    on the nodes that the truss keeps. The defaults are the paper's, in cm and kN.

    Parameters
    ----------
    nodes
        Coordinates, one row a node, in two or three dimensions.
    bars
        Pairs of nodes that a bar may join. Bars between two fixed nodes are dropped.
    fixed
        The positions of the supported nodes.
    load
        The nominal force on each node, in the shape of `nodes`. Loaded nodes are always kept.
    compliance
        The most work that any of the loads may do.
    modulus
        Young's modulus.
    min_area, max_area
        A bar is absent or has a cross-section within these limits.
    volume_unit
        The objective is the volume divided by this.

    Attributes
    ----------
    nodes, bars, fixed, load, lengths
        The geometry as arrays, for drawing.
    """

    def __init__(
        self,
        nodes: Any,
        bars: Any,
        fixed: Any,
        load: Any,
        *,
        uncertainty: float = 0.1,
        compliance: float = 1e-3,
        modulus: float = 2e4,
        min_area: float = 10.0,
        max_area: float = 1000.0,
        volume_unit: float = 1000.0,
    ) -> None:
        self.nodes: Floats = checks.matrix(nodes, None, None, "nodes").toarray()
        self.load: Floats = checks.matrix(load, len(self.nodes), self.nodes.shape[1], "load").toarray()
        self.fixed = np.unique(_node_numbers(fixed, len(self.nodes), "fixed"))
        ends = _node_numbers(bars, len(self.nodes), "bars")
        if ends.ndim != 2 or ends.shape[1] != 2:
            raise ModelError(f"bars must be pairs of nodes, but has shape {ends.shape}")
        self.bars: Ints = ends[~np.isin(ends, self.fixed).all(axis=1)]
        self.lengths: Floats = np.linalg.norm(np.diff(self.nodes[self.bars], axis=1)[:, 0], axis=1)
        if not len(self.bars):
            raise ModelError("bars has no bar with a node that can move")
        if not self.lengths.all():
            raise ModelError(f"the bar {self.bars[self.lengths.argmin()].tolist()} has length 0")
        if not np.delete(self.load, self.fixed, axis=0).any():
            raise ModelError("load is zero on every node that can move")
        self.uncertainty, self.min_area = (
            _size(uncertainty, "uncertainty", True),
            _size(min_area, "min_area", True),
        )
        self.compliance, self.modulus = _size(compliance, "compliance"), _size(modulus, "modulus")
        self.max_area, self.volume_unit = _size(max_area, "max_area"), _size(volume_unit, "volume_unit")
        if min_area > max_area:
            raise ModelError(f"min_area {min_area} exceeds max_area {max_area}")

    @classmethod
    def lattice(
        cls, columns: int, rows: int, width: float = 100.0, height: float = 50.0, **options: Any
    ) -> Truss:
        """The paper's Lat(columns, rows): fixed on the left, with a unit load down at the bottom right.

        Any two nodes may be joined unless a third lies between them. `options` go to `Truss`.
        """
        checks.require_integers(2, columns=columns, rows=rows)
        grid = list(itertools.product(range(columns), range(rows)))
        bars = [
            (a, b)
            for (a, p), (b, q) in itertools.combinations(enumerate(grid), 2)
            if math.gcd(p[0] - q[0], p[1] - q[1]) == 1
        ]
        load = np.zeros((len(grid), 2))
        load[(columns - 1) * rows, 1] = -1.0
        return cls(np.array(grid) * [width, height], bars, range(rows), load, **options)

    def model(self) -> Model:
        """The problem (22)-(28): areas ``a_i`` and binaries ``t_i`` of bars, and ``p_j`` of freedoms."""
        count, dimension = len(self.bars), self.nodes.shape[1]
        moving = np.setdiff1d(np.arange(len(self.nodes)), self.fixed)
        freedoms = len(moving) * dimension
        freedom = np.full(self.nodes.shape, -1)
        freedom[moving] = np.arange(freedoms).reshape(-1, dimension)
        a, t, p = np.arange(count), count + np.arange(count), 2 * count + np.arange(freedoms)
        loaded = np.repeat(self.load[moving].any(axis=1), dimension)
        model = Model(
            np.append(self.lengths / self.volume_unit, np.zeros(count + freedoms)),
            lb=np.append(np.zeros(2 * count), loaded),
            ub=np.append(np.full(count, self.max_area), np.ones(count + freedoms)),
            integer=np.isin(np.arange(2 * count + freedoms), t),
            names=[
                f"{v}_{k}" for v, size in (("a", count), ("t", count), ("p", freedoms)) for k in range(size)
            ],
        )
        touched = freedom[self.bars].reshape(count, -1)
        bar, end = np.nonzero((touched >= 0) & ~loaded[touched])
        rows = Rows.stack(
            [
                Rows.gather(np.column_stack([a, t]), np.tile([1.0, -self.min_area], (count, 1)), lb=0),
                Rows.gather(np.column_stack([a, t]), np.tile([1.0, -self.max_area], (count, 1)), ub=0),
                Rows.gather(
                    np.column_stack([t[bar], p[touched[bar, end]]]), np.tile([1, -1], (len(bar), 1)), ub=0
                ),
            ]
        )
        model.add_rows(rows.matrix(model.num_variables), rows.lb, rows.ub)

        # The block (22) under a congruence that makes it [[I, Q'P], [PQ, compliance * K]] for a unit load.
        force = self.load[moving].ravel()
        size = float(np.linalg.norm(force))
        Q = _frame(force / size) * np.append(1.0, np.full(freedoms - 1, self.uncertainty / size))
        i, j = np.nonzero(Q)
        direction = np.diff(self.nodes[self.bars], axis=1)[:, 0] / self.lengths[:, None]
        stretch = np.hstack([-direction, direction])
        stiffness = self.compliance / size**2 * self.modulus / self.lengths
        bar, u, v = np.nonzero((touched[:, :, None] >= touched[:, None, :]) & (touched[:, None, :] >= 0))
        unit = np.arange(freedoms)
        model.psd_blocks.append(
            PsdBlock.of(
                2 * freedoms,
                np.concatenate([np.full(freedoms, -1), p[i], a[bar]]),
                np.concatenate([unit, freedoms + i, freedoms + touched[bar, u]]),
                np.concatenate([unit, j, freedoms + touched[bar, v]]),
                np.concatenate(
                    [np.ones(freedoms), Q[i, j], stiffness[bar] * stretch[bar, u] * stretch[bar, v]]
                ),
                name="compliance",
            )
        )
        return model

    def areas(self, result: Result) -> Floats:
        """The cross-section of each of `bars` in a solution of `model`; exactly 0 where there is no bar."""
        if result.x is None:
            raise Error(f"the result has no point: its status is {result.status}")
        count = len(self.bars)
        return np.where(result.x[count : 2 * count] > 0.5, result.x[:count], 0.0)


def _frame(unit: Floats) -> Floats:
    """An orthogonal matrix whose first column is `unit`: a reflection, sparse if `unit` is."""
    k = int(np.abs(unit).argmax())
    normal = unit.copy()
    normal[k] += np.sign(unit[k])
    reflection = np.eye(len(unit)) - 2 * np.outer(normal, normal) / (normal @ normal)
    return np.column_stack([unit, np.delete(reflection, k, axis=1)])


def _node_numbers(value: Any, count: int, what: str) -> Ints:
    array = checks.floats(value, what)
    bad = ~np.isin(array, np.arange(count))
    if bad.any():
        raise ModelError(f"{what} names node {array[bad][0]:g}, but the nodes are 0 to {count - 1}")
    return array.astype(np.int64)


def _size(value: float, what: str, zero: bool = False) -> float:
    number = checks.scalar(value, what)
    if number < 0 or (number == 0 and not zero):
        raise ModelError(f"{what} must be {'at least 0' if zero else 'positive'}, not {value!r}")
    return number
