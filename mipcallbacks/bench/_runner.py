"""Runs every instance under every backend and method."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any

from .. import backends
from .._parallel.executors import Workers
from ..errors import OptionError
from ..options import Options
from ._instances import judged, select
from ._records import Record, load, save
from ._trial import arguments, trial

Source = str | os.PathLike[str]


def run(
    sources: Source | Iterable[Source],
    runs: str | Iterable[str] = "auto/auto",
    *,
    tiers: str | Iterable[str] = (),
    names: str | Iterable[str] = (),
    time_limit: float = 60.0,
    gap: float = 1e-4,
    threads: int = 1,
    seed: int = 0,
    csv: Source | None = None,
    resume: bool = False,
    executor: Any = None,
    report: Callable[[Record], object] | None = None,
) -> list[Record]:
    """Solve each instance under each run, in a process of its own, and check the answers.

    Like any use of `multiprocessing`, a script must call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    sources
        Folders with an ``expected.csv``, model files, or families such as ``"pml:p=2..8,seed=0..2"``.
    runs
        ``"backend/method"``, optionally with ``":class.option=value,..."``.
    tiers, names
        Keep the instances in these tiers, and those whose names match one of these patterns or parts.
    csv
        Receives the records, after every solve.
    resume
        Keep the records in `csv`, and skip the solves that it holds with the same settings.
    executor
        A `concurrent.futures` executor or a Dask client, whose workers must see the same files.
    report
        Called with each new record.
    """
    Options(time_limit=time_limit, gap=gap, threads=threads, seed=seed)
    if time_limit is None or threads is None:
        raise OptionError("a benchmark needs a time limit and a number of threads")
    if resume and csv is None:
        raise OptionError("resuming needs the CSV file of the earlier run")
    runs = list(dict.fromkeys(_listed(runs)))
    for backend in {arguments(name)["backend"] for name in runs} - {"auto"}:
        backends.load(backend)
    instances = {
        instance.name: instance for instance in select(_listed(sources), _listed(tiers), _listed(names))
    }
    settings: dict[str, Any] = {"time_limit": time_limit, "gap": gap, "threads": threads, "seed": seed}
    wanted = [
        Record(instance=name, run=how, verdict="unsolved", **settings) for name in instances for how in runs
    ]
    workers = Workers(executor)
    kept = {_key(record): record for record in (load(csv) if csv and resume and os.path.exists(csv) else ())}
    if csv is not None:
        save(kept.values(), csv)
    missing = [blank for blank in wanted if _key(blank) not in kept or kept[_key(blank)].verdict == "crashed"]
    for key, future in workers.completed((_key(b), (trial, (instances[b.instance], b))) for b in missing):
        kept[key] = record = future.result()
        peers = [other for other in kept.values() if other.instance == record.instance]
        kept.update((_key(other), other) for other in judged(instances[record.instance], peers))
        if csv is not None:
            save(kept.values(), csv)
        if report is not None:
            report(kept[key])
    return [kept[_key(blank)] for blank in wanted]


def _key(record: Record) -> tuple[Any, ...]:
    return record.instance, record.run, record.time_limit, record.gap, record.threads, record.seed


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, (str, os.PathLike)) else list(value)
