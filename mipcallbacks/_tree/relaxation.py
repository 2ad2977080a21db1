"""The outer tree's one LP, whose cuts come and go as the search moves between nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._data.arrays import Floats, Ints
from .._data.rows import Rows
from .._rules.attempt import Attempt
from .._rules.pool import Pool
from ..extend._lp import BASIC, Basis

#: A cut leaves the LP after being slack this many times in a row.
_LOCAL_LIFE, _GLOBAL_LIFE = 3, 10
#: Retired cuts are forgotten when checking them would cost more than finding them again.
_RESERVE_NONZEROS = 500_000


@dataclass(slots=True, eq=False)
class _Row:
    indices: Ints
    values: Floats
    lb: float
    ub: float
    local: bool
    binding: bool  # it defines the node, so it never retires
    age: int = 0


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """What a node's children inherit: its local rows, and its basis with the cuts that were tight."""

    rows: tuple[_Row, ...] = ()
    basis: Basis | None = None
    tight: tuple[_Row, ...] = ()
    states: NDArray[np.int8] | None = None


class Relaxation:
    """The plan's linear rows, followed by the cuts in force at the current node."""

    def __init__(self, run: Attempt) -> None:
        model = run.plan.model
        self.lp = run.lp(model.c, run.plan.rows().conditioned(), model.lb, model.ub)
        self._base = len(self.lp.rows)
        self._cuts: list[_Row] = []
        self._reserve, self._integer = Pool(), model.integer
        self._current: Snapshot | None = None

    def add(self, batches: Sequence[Rows], *, binding: bool = False) -> None:
        """Add cuts at the current node. `binding` rows are local and stay for the whole subtree."""
        for rows in batches:
            at, local = rows.indptr.tolist(), rows.local or binding
            stays = binding or (local and rows.kind == "lazy")
            self._cuts += [
                _Row(rows.indices[start:end], rows.values[start:end], lb, ub, local, stays)
                for start, end, lb, ub in zip(at, at[1:], rows.lb.tolist(), rows.ub.tolist())
            ]
        self.lp.add_rows(Rows.stack(batches))
        self._current = None

    def recall(self, x: Floats) -> list[Rows]:
        """Retired global cuts that `x` violates."""
        return self._reserve.violated(x, self._integer, 1e-6) if self._reserve.batches else []

    def global_cuts(self) -> Rows:
        """The cuts in the LP that hold everywhere."""
        return _batch([row for row in self._cuts if not row.local])

    def _age(self, basis: Basis) -> None:
        for row, slack in zip(self._cuts, (basis.rows[self._base :] == BASIC).tolist()):
            row.age = row.age + 1 if slack else 0

    def _drop(self, gone: list[bool]) -> None:
        if not any(gone):
            return
        retired = [row for row, out in zip(self._cuts, gone) if out and not row.local]
        if retired:
            if self._reserve.nonzeros > _RESERVE_NONZEROS:
                self._reserve = Pool()
            self._reserve.add(_batch(retired))
        self.lp.delete_rows(self._base + np.flatnonzero(gone))
        self._cuts = [row for row, out in zip(self._cuts, gone) if not out]

    def tidy(self) -> None:
        """In a long loop of cuts at one node, retire those that have stayed slack."""
        self._age(self.lp.basis())
        self._drop([not row.binding and row.age > _LOCAL_LIFE for row in self._cuts])

    def snapshot(self, *, solved: bool) -> Snapshot:
        """The state for the children of the current node; with the basis if the LP is `solved`."""
        if not solved:
            return Snapshot(tuple(row for row in self._cuts if row.local))
        basis = self.lp.basis()
        if not self._cuts:
            self._current = Snapshot((), basis, (), basis.rows[:0])
            return self._current
        self._age(basis)
        states = basis.rows[self._base :]
        self._current = Snapshot(
            tuple(row for row in self._cuts if row.local and (row.binding or row.age < _LOCAL_LIFE)),
            Basis(basis.columns, basis.rows[: self._base]),
            tuple(row for row in self._cuts if row.age == 0),
            states[states != BASIC],
        )
        return self._current

    def restore(self, snapshot: Snapshot) -> None:
        """Move to a child of the node where `snapshot` was taken."""
        wanted = dict.fromkeys(snapshot.rows + snapshot.tight)
        if not (wanted or self._cuts):
            if snapshot is not self._current and snapshot.basis is not None:
                self.lp.set_basis(snapshot.basis)
            self._current = None
            return
        self._drop([row not in wanted and (row.local or row.age > _GLOBAL_LIFE) for row in self._cuts])
        if snapshot is not self._current:
            present = set(self._cuts)
            missing = [row for row in wanted if row not in present]
            if missing:
                self.lp.add_rows(_batch(missing))
                self._cuts += missing
            if snapshot.basis is not None and snapshot.states is not None:
                known = dict(zip(snapshot.tight, snapshot.states.tolist()))
                states = np.array([known.get(row, BASIC) for row in self._cuts], dtype=np.int8)
                self.lp.set_basis(
                    Basis(snapshot.basis.columns, np.concatenate([snapshot.basis.rows, states]))
                )
        self._current = None


def _batch(rows: list[_Row]) -> Rows:
    if not rows:
        return Rows.empty()
    return Rows(
        np.cumsum([0] + [len(row.indices) for row in rows]),
        np.concatenate([row.indices for row in rows]),
        np.concatenate([row.values for row in rows]),
        np.array([row.lb for row in rows]),
        np.array([row.ub for row in rows]),
    )
