"""Performance profiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._plots import axes
from ._records import Record
from ._summary import comparable


def plot_profile(records: Sequence[Record], ax: Any = None) -> Any:
    """Draw, for each run, the share of instances solved within a factor of the fastest run's time.

    Instances that a run refused are left out. Returns the matplotlib axes.
    """
    ax = axes(ax)
    groups = {run: own for run, own in comparable(records).items() if own}
    times = np.array([[r.time if r.verdict == "solved" else np.nan for r in own] for own in groups.values()])
    ratios = times / np.fmin.reduce(times, axis=0, initial=np.inf)
    widest = 1.2 * np.fmax.reduce(ratios, axis=None, initial=2)
    for run, own in zip(groups, ratios):
        solved = np.sort(own[np.isfinite(own)])
        shares = np.append(np.arange(len(solved) + 1), len(solved)) / len(own)
        ax.step([1, *solved, widest], shares, where="post", label=run)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(
        xlabel="time over that of the fastest run", ylabel="share solved", xlim=(1, widest), ylim=(0, 1.03)
    )
    if groups:
        ax.legend(loc="lower right")
    return ax
