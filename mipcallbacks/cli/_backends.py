"""Show which solvers are installed, their licences and what they can do."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import backends
from .._api.solving import solve
from ..errors import BackendError, LicenceError
from ..model import Model
from ..options import Options

#: A licence that admits this many variables and rows is taken to have no limit.
_LARGE = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def execute(arguments: argparse.Namespace) -> int:
    reports = [_report(name) for name in backends.NAMES]
    if arguments.json:
        print(json.dumps(reports))
        return 0
    for report in reports:
        if not report["installed"]:
            print(f"{report['backend']}: not installed\n  {report['problem']}")
            continue
        can = report["capabilities"]
        print(f"{report['backend']} {report['version'] or ''}: installed")
        for label, text in (
            ("licence", report["licence"] or report["problem"]),
            ("lazy, user_cuts, heuristic", "in its own tree"),
            ("branch, local cuts", "in its own tree" if can["branching"] else "on the outer tree"),
            ("native nonconvex quadratics", "yes" if can["nonconvex"] else "no"),
            ("native products of factors", "yes" if can["logarithms"] else "no"),
        ):
            print(f"  {label:<29}{text}")
    return 0


def _report(name: str) -> dict[str, Any]:
    report = {"backend": name, "installed": False} | dict.fromkeys(
        ("version", "licence", "capabilities", "problem")
    )
    try:
        adapter = backends.load(name)
        report |= {"installed": True, "capabilities": dataclasses.asdict(adapter.capabilities)}
        with contextlib.closing(adapter(Options())) as backend:
            report["version"] = backend.version()
        report["licence"] = _licence(name)
    except BackendError as error:
        report["problem"] = str(error)
    return report


def _licence(name: str) -> str:
    """Found by asking the solver, since limits differ between licences and versions."""
    if _admits(name, _LARGE):
        return "no size limit"
    admitted, refused = 0, _LARGE
    while refused - admitted > 1:
        size = (admitted + refused) // 2
        admitted, refused = (size, refused) if _admits(name, size) else (admitted, size)
    return f"limited to {admitted} variables and rows in a linear model" if admitted else "admits no model"


def _admits(name: str, size: int) -> bool:
    try:
        solve(Model(np.ones(size), sp.identity(size), row_lb=1), name, "native", threads=1)
    except LicenceError:
        return False
    return True
