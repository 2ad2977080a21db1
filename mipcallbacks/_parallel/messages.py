"""What passes between the caller and a worker. None, from the caller, ends the worker."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .._data.arrays import Floats
from .._rules.lazy_pool import Contents


class Order(NamedTuple):
    """A worker's first message.

    Attributes
    ----------
    token, callbacks
        The name of the solve, and the user's callbacks with their lazy cuts, pickled.
    search
        The prepared search, pickled.
    seconds, host, written
        What was left of the time limit; and where and when that was.
    heuristics
        Whether this worker runs the plan's interlude while it has no nodes. One worker is enough for that.
    """

    token: str
    callbacks: bytes
    search: bytes
    seconds: float
    host: str
    written: float
    heuristics: bool = False


class Parcel(NamedTuple):
    """Pickled open nodes, their number and least bound, and what the sender knows of the user's callbacks."""

    nodes: bytes
    size: int
    bound: float
    on_rows: bool
    cuts: Contents


class Note(NamedTuple):
    """From the caller: the bound of the whole search, a new incumbent, nodes, and whether it wants some.

    `relaxed` is a point of the caller's relaxation, for the interlude.
    """

    bound: float
    point: Floats | None
    parcel: Parcel | None
    wanted: bool
    relaxed: Floats | None


@dataclass
class Report:
    """From a worker. Values are the plan's, and counts are since it began.

    Attributes
    ----------
    received
        The number of parcels that this accounts for.
    bound, floor
        The least bound of the nodes that it holds, and of those that it has dropped.
    idle, waiting, seeking
        It holds no node; it is ready for more; and until they come it runs the interlude.
    ended, error
        It has stopped without finishing its nodes; because of this, if not because it was told to.
    """

    received: int = 0
    bound: float = math.inf
    floor: float = math.inf
    idle: bool = False
    waiting: bool = False
    seeking: bool = False
    pruned_from: float = math.inf
    failure: str = ""
    point: Floats | None = None
    parcel: Parcel | None = None
    nodes: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    cuts: Counter[str] = field(default_factory=Counter)
    ended: bool = False
    error: BaseException | None = None


class Lost(NamedTuple):
    """In place of a report: the worker is gone, or cannot do the work."""

    why: str
