"""Solve a model file."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import backends, formats
from .._api import specs
from .._api.solving import solve
from .._engine.log import describe
from .._process.terminal import printable
from ..callbacks import Progress
from ..errors import FormatError, OptionError
from ..model import Model
from ..options import METHODS, TREES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="an LP, MPS, CBF, SDPA or LPCC file, plain or compressed")
    add("--backend", default="auto", metavar="B", help=f"auto, {', '.join(backends.NAMES)}")
    add("--method", default="auto", metavar="M", help=", ".join(METHODS))
    add("--time-limit", type=float, metavar="S", help="seconds")
    add("--node-limit", type=int, metavar="N")
    add("--gap", type=float, default=1e-4, metavar="G", help="relative; default 1e-4")
    add("--threads", type=int, metavar="N")
    add("--seed", type=int, default=0, metavar="N")
    add("--tree", default="auto", choices=TREES, help="'outer' runs our tree in place of the solver's")
    add("--option", action="append", default=[], metavar="CLASS.NAME=V", help="an option of a problem class")
    add("--param", action="append", default=[], metavar="NAME=V", help="a parameter of the solver")
    add("--start", metavar="FILE", help="a .sol or .json solution to start from")
    add("--solution", metavar="FILE", help="write the solution as .sol or .json")
    add("--json", action="store_true", help="print one JSON object")
    add("--verbose", action="store_true", help="show the solver's log")
    add("--product", metavar="Y1,Y2,...", help="make the product of these variables the objective")
    add("--sense", choices=("min", "max"), help="of that product; default min")
    add(
        "--aux",
        metavar="FILE",
        help="the follower of a bilevel program; default: the .aux beside the model",
    )
    add("--no-aux", action="store_true", help="ignore an .aux file beside the model")
    add("--format", metavar="F", help="lp, mps, cbf, sdpa or lpcc; default: by name, else by content")
    add("--max-bytes", type=float, metavar="N", help="the most that a compressed file may unpack to")
    add("--max-size", type=float, metavar="N", help="the largest size that a header may claim")


def execute(arguments: argparse.Namespace) -> int:
    names = ("backend", "method", "time_limit", "node_limit", "gap", "threads", "seed", "tree", "verbose")
    settings = {name: getattr(arguments, name) for name in names}
    settings["options"] = specs.class_options(arguments.option)
    settings["params"] = {
        name: specs.literal(text) for name, text in specs.assignments(arguments.param).items()
    }
    if arguments.solution:
        _check_destination(arguments.solution)
    model = _model(arguments)
    start = formats.read_solution(arguments.start) if arguments.start else None
    with (
        _output_to_stderr() if arguments.json else contextlib.nullcontext(),
        _live(not arguments.verbose) as show,
    ):
        result = solve(model, start=start, progress=show, **settings)
    if arguments.json:
        print(json.dumps(result.to_dict(), default=lambda number: number.item()))
    elif not arguments.verbose:
        title = f"{'model':<10} {repr(model).removeprefix('<Model ').removesuffix('>')}"
        print(*map(printable, [title, *str(result).split("\n")]), sep="\n")
    if arguments.solution:
        formats.write_solution(result, arguments.solution)
    return 130 if result.status == "interrupted" and not result.message else 0


def _model(arguments: argparse.Namespace) -> Model:
    if arguments.sense and arguments.product is None:
        raise OptionError("--sense is that of a product: give --product too")
    limits = {
        name: value for name in ("max_bytes", "max_size") if (value := getattr(arguments, name)) is not None
    }
    aux = arguments.aux or (False if arguments.no_aux else None)
    model = formats.read(arguments.file, format=arguments.format, aux=aux, **limits)
    if aux is None and model.follower:
        notice = f"Using {formats.find_aux(arguments.file)}: this is a bilevel program."
        print(printable(notice), file=sys.stderr if arguments.json else sys.stdout)
    if arguments.product is not None:
        from ..multiplicative import product_model

        return product_model(
            [name.strip() for name in arguments.product.split(",")], model, sense=arguments.sense
        )
    return model


def _check_destination(path: str) -> None:
    """Before the solve, so that its work is not lost to a typing error."""
    if not {".sol", ".json"} & {suffix.lower() for suffix in Path(path).suffixes[-2:]}:
        raise FormatError("a solution's extension must be .sol or .json", path)
    if not os.access(Path(path).parent, os.W_OK):
        raise FormatError("its folder does not exist or cannot be written to", path)


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Solvers print from C, so the file descriptor is diverted too."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def _live(wanted: bool) -> Iterator[Callable[[Progress], None] | None]:
    """A `progress` callback that keeps one line up to date on a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console

    # A descriptor of its own stays a terminal while a backend filters standard error.
    with open(os.dup(2), "w") as terminal, Console(file=terminal).status("preparing", spinner="line") as line:
        yield lambda info: line.update(describe(info))
