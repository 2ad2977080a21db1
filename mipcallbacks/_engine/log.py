"""Progress as text."""

from __future__ import annotations

import contextlib
import math

from ..callbacks import Handler, Progress


def describe(info: Progress) -> str:
    """One line: time, nodes, incumbent, bound and gap."""
    incumbent = "-" if info.incumbent is None else f"{info.incumbent:.8g}"
    bound = f"{info.bound:.8g}" if math.isfinite(info.bound) else "-"
    gap = f"{info.gap:.2%}" if info.gap < 100 else "-"
    return f"{info.time:7.1f} s  nodes {info.nodes:<8} incumbent {incumbent:<14} bound {bound:<14} gap {gap}"


class Log(Handler):
    """Prints a line for each new incumbent, and one a second; to the end of the file `path` if given."""

    def __init__(self, path: str | None = None) -> None:
        self.path = path
        self._last = Progress(-1.0, 0, None, -math.inf, math.inf)

    def progress(self, info: Progress) -> None:
        if info.incumbent != self._last.incumbent or info.time >= self._last.time + 1:
            self._last = info
            with open(self.path, "a") if self.path else contextlib.nullcontext() as file:
                print(describe(info), file=file, flush=True)
