"""Compare backends and methods on a set of instances, and check every answer."""

from __future__ import annotations

import argparse
import contextlib
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from .._plots import axes
from .._process.terminal import printable
from ..errors import FormatError, OptionError

if TYPE_CHECKING:
    from ..bench import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    many: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a folder with an expected.csv, a file, or FAMILY:NAME=V,...",
    )
    add("--run", **many, metavar="BACKEND/METHOD", help="what to compare; default auto/auto")
    add("--tier", **many, help="keep these tiers")
    add(
        "--name",
        **many,
        metavar="PATTERN",
        help="keep the instances whose names match or contain one of these",
    )
    add("--time-limit", type=float, default=60.0, metavar="S", help="seconds for each solve; default 60")
    add("--gap", type=float, default=1e-4, metavar="G", help="default 1e-4")
    add("--threads", type=int, default=1, metavar="N", help="for each solve; default 1")
    add("--seed", type=int, default=0, metavar="N")
    add("--shift", type=float, default=1.0, metavar="S", help="of the geometric mean; default 1 second")
    add("--csv", metavar="FILE", help="write a row for each solve")
    add("--resume", action="store_true", help="keep the CSV file's rows and run only what it lacks")
    add("--profile", metavar="FILE", help="draw a performance profile, as .png, .svg or .pdf")
    add("--strict", action="store_true", help="fail on an unsolved instance too")
    add("--jobs", type=int, default=1, metavar="N", help="solves at a time; more than 1 disturbs the times")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def execute(arguments: argparse.Namespace) -> int:
    from .. import bench

    if not arguments.shift >= 0:
        raise OptionError(f"--shift must be at least 0, not {arguments.shift}")
    ax = axes(None) if arguments.profile else None
    settings = {
        name: getattr(arguments, name) for name in ("time_limit", "gap", "threads", "seed", "csv", "resume")
    }
    runs = [part for run in arguments.run for part in ([run] if ":" in run else run.split(","))] or [
        "auto/auto"
    ]
    tiers = [part for tier in arguments.tier for part in tier.split(",")]
    with _executor(arguments) as executor:
        records = bench.run(
            arguments.sources,
            runs,
            tiers=tiers,
            names=arguments.name,
            executor=executor,
            report=_show,
            **settings,
        )
    print("", bench.summary(records, arguments.shift), sep="\n")
    if ax is not None:
        try:
            bench.plot_profile(records, ax).figure.savefig(arguments.profile)
        except (OSError, ValueError) as error:
            raise FormatError(f"cannot write the picture: {error}", arguments.profile) from None
    failures = ("wrong", "crashed", "unsolved") if arguments.strict else ("wrong", "crashed")
    return int(any(record.verdict in failures for record in records))


def _executor(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    if arguments.jobs < 1:
        raise OptionError(f"--jobs must be at least 1, not {arguments.jobs}")
    if arguments.scheduler is None:
        return ThreadPoolExecutor(arguments.jobs) if arguments.jobs > 1 else contextlib.nullcontext()
    try:
        from distributed import Client

        return Client(arguments.scheduler)  # type: ignore[no-any-return]
    except ImportError:
        raise OptionError("--scheduler needs Dask: run `pip install 'dask[distributed]'`") from None
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach the Dask scheduler: {error}") from None


def _show(record: Record) -> None:
    value = "" if record.objective is None else f"{record.objective:.8g}"
    remark = "" if record.verdict == "solved" else record.message[:100]
    work = f"{record.time:8.2f} s {record.nodes:>8} nodes"
    line = f"{record.instance:<44} {record.run:<17} {record.verdict:<9}{work}"
    print(printable(" ".join(filter(None, (line, record.status, value, remark)))), flush=True)
