"""The program ``mipcallbacks``. Each command is a module with `add_arguments` and `execute`."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from .._process.terminal import printable
from ..errors import Error
from . import _backends, _bench, _generate, _solve

__all__ = ["main"]

_COMMANDS = {"solve": _solve, "backends": _backends, "bench": _bench, "generate": _generate}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _say(text: str) -> None:
    print(printable(f"mipcallbacks: {text}"), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program. Returns 0, 1 for a failed benchmark, 2 for bad input or 130 after Ctrl-C."""
    parser = _Parser(prog="mipcallbacks", description="Global solvers on Gurobi, CPLEX, SCIP or Xpress.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.add_arguments(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that its encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            code: int = _COMMANDS[arguments.command].execute(arguments)
        sys.stdout.flush()
        return code
    except Error as error:
        _say(str(error))
        return 2
    except MemoryError:
        _say("there is not enough memory for this model")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
