"""Pictures. They need the extra ``plot``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from .callbacks import Progress
from .errors import UnsupportedError


def axes(ax: Any) -> Any:
    """`ax`, or else those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise UnsupportedError(
            "plots need matplotlib (the extra 'plot'): run `pip install matplotlib`"
        ) from None
    return pyplot.subplots(layout="constrained")[1]


def bounds(history: Sequence[Progress], end: float, ax: Any) -> Any:
    """The incumbent and the bound as steps up to the time `end`."""
    ax = axes(ax)
    for name in ("incumbent", "bound"):
        steps = [(info.time, getattr(info, name)) for info in history]
        steps = [(time, value) for time, value in steps if value is not None and math.isfinite(value)]
        if steps:
            times, values = zip(*steps, (end, steps[-1][1]))
            ax.step(times, values, where="post", marker=".", label=name)
    ax.set(xlabel="seconds", ylabel="objective")
    if ax.lines:
        ax.legend()
    return ax
