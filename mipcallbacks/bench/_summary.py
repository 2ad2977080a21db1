"""Counts and means of benchmark records."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence

from .._process.terminal import printable
from ._records import VERDICTS, Record


def shifted_mean(values: Iterable[float], shift: float = 1.0) -> float:
    """The geometric mean of ``value + shift``, less the shift; NaN if there are no values."""
    shifted = [max(value + shift, 1e-12) for value in values]
    return statistics.geometric_mean(shifted) - shift if shifted else math.nan


def comparable(records: Sequence[Record]) -> dict[str, list[Record]]:
    """Each run's records on the instances that all runs took. A run that refused them all has none."""
    taken: dict[str, dict[str, Record]] = {record.run: {} for record in records}
    for record in records:
        if record.verdict != "refused":
            taken[record.run][record.instance] = record
    active = [own for own in taken.values() if own]
    common = [name for name in (active[0] if active else ()) if all(name in own for own in active)]
    return {run: [own[name] for name in common if own] for run, own in taken.items()}


def summary(records: Sequence[Record], shift: float = 1.0) -> str:
    """A table with a line for each run, followed by the wrong answers and crashes.

    Means are shifted geometric ones, by `shift` seconds and 10 nodes, over the instances that no run refused.
    What is not solved counts at the time limit.
    """
    groups = comparable(records)
    means = {run: shifted_mean((record.seconds for record in own), shift) for run, own in groups.items()}
    best = min((mean for mean in means.values() if mean > 0), default=math.nan)
    width = max(map(len, ["run", *groups]))
    lines = [f"{'run':<{width}}" + "".join(f"{title:>10}" for title in (*VERDICTS, "time", "ratio", "nodes"))]
    for run, own in groups.items():
        counts = Counter(record.verdict for record in records if record.run == run)
        cells = [str(counts[verdict]) for verdict in VERDICTS]
        nodes = shifted_mean((record.nodes for record in own), 10)
        cells += [f"{means[run]:.3f}", f"{means[run] / best:.2f}", f"{nodes:.0f}"] if own else ["-"] * 3
        lines.append(f"{run:<{width}}" + "".join(f"{cell:>10}" for cell in cells))
    size = max(map(len, groups.values()), default=0)
    lines.append(
        f"Geometric means, shifted by {shift:g} s and 10 nodes, over {size} instances that no run refused."
    )
    faults = (record for record in records if record.verdict in ("wrong", "crashed"))
    lines += [f"{r.verdict.upper()} {r.instance} {r.run}: {r.message}" for r in faults]
    return "\n".join(map(printable, lines))
