"""Write a seeded instance of a family, or list the families."""

from __future__ import annotations

import argparse
import inspect

from .. import formats
from .._api import specs
from .._process.terminal import printable
from ..errors import OptionError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "family", nargs="?", metavar="FAMILY[:NAME=V,...]", help="for example misdp:n=15,seed=3"
    )
    parser.add_argument(
        "file", nargs="?", help="its extension gives the format: .lp, .mps, .cbf, .dat-s or .lpcc"
    )
    parser.add_argument("--format", metavar="F", help="lp, mps, cbf, sdpa or lpcc, whatever the extension")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.family is None:
        for name, function in specs.families().items():
            defaults = ",".join(
                f"{p.name}={p.default}" for p in inspect.signature(function).parameters.values()
            )
            print(
                f"{name}:{defaults}".rstrip(":"),
                (inspect.getdoc(function) or "").splitlines()[0],
                sep="\n    ",
            )
        return 0
    model, hint = specs.generate(arguments.family), ""
    if arguments.file is None:
        raise OptionError(f"name the file to write: mipcallbacks generate {arguments.family} FILE")
    if model.factors:
        from ..multiplicative._api import outcome_form

        model, names = outcome_form(model)
        hint = f"; solve it with --product {','.join(names)}"
    formats.write(model, arguments.file, format=arguments.format)
    print(printable(f"Wrote {arguments.file}{hint}"))
    return 0
