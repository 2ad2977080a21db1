"""Pictures. They need the extra ``plot``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._data.arrays import Floats
from .callbacks import Progress
from .errors import UnsupportedError

#: A value is off the scale if it is this many times as far from the final ones as is usual in its search.
_FAR = 5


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
    """The incumbent and the bound as steps up to the time `end`. Far early values do not set the scale."""
    ax = axes(ax)
    curves = {name: steps for name in ("incumbent", "bound") if (steps := _steps(history, name))}
    ax.set(xlabel="seconds", ylabel="objective")
    if not curves:
        return ax
    low, high = _scale(list(curves.values()), end)
    start = min(times[(low <= values) & (values <= high)][0] for times, values in curves.values())
    before = ax.dataLim.frozen()
    for name, (times, values) in curves.items():
        label = name if low <= values[0] <= high else f"{name} (starts at {values[0]:.4g})"
        ax.step([*times, end], [*values, values[-1]], where="post", marker=".", label=label)
    # Unlike set_ylim, this leaves room for whatever else is drawn on these axes, before or after.
    ax.dataLim.set(before)
    ax.update_datalim([(start, low), (end, high)])
    ax.autoscale_view()
    ax.legend()
    return ax


def _steps(history: Sequence[Progress], name: str) -> tuple[Floats, Floats] | None:
    """When the incumbent or the bound took a new finite value, and those values; None if it never did."""
    times: list[float] = []
    values: list[float] = []
    for info in history:
        value = getattr(info, name)
        if value is not None and math.isfinite(value) and values[-1:] != [value]:
            times.append(info.time)
            values.append(value)
    return (np.array(times), np.array(values)) if values else None


def _scale(curves: list[tuple[Floats, Floats]], end: float) -> tuple[float, float]:
    """The least and the greatest value that the picture must show."""
    last = [values[-1] for _, values in curves]
    size = max(np.abs(last))
    noise = 1e-6 * size
    distances = [np.abs(values - values[-1]) for _, values in curves]
    durations = [np.diff(times, append=end) for times, _ in curves]

    # The usual distance is a curve's median over time. Its first value, which may be trivial, has no say.
    usual = max(last) - min(last)
    for distance, held in zip(distances, durations):
        between = np.flatnonzero(distance[1:] > noise) + 1
        if len(between):
            elapsed = np.cumsum(held[between])
            usual = max(usual, distance[between[np.searchsorted(elapsed, elapsed[-1] / 2)]])
    if usual <= noise:  # no curve takes more than one step, so show the smaller of those steps
        usual = min((distance[0] for distance in distances if distance[0] > noise), default=noise)

    # A fair value that stood for most of the search is its story, however small the last steps were.
    shown = np.concatenate(
        [
            values[(distance <= _FAR * usual) | ((distance <= size / 10) & (held >= end / 2))]
            for (_, values), distance, held in zip(curves, distances, durations)
        ]
    )
    return shown.min(), shown.max()
