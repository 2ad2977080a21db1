"""Imports point one way, and vendors' packages stay behind the adapters."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mipcallbacks as mc

ROOT = Path(mc.__file__).parent
CLASSES = {"misdp", "bilinear", "lpcc", "multiplicative"}
ABOVE = {"cli", "bench"}
#: What each package must not import.
FORBIDDEN = {
    "cuts": {*ABOVE, *CLASSES, "backends", "formats", "frontends", "_solve", "_run"},
    "backends": {*ABOVE, *CLASSES, "formats", "frontends", "_solve"},
    "formats": {*ABOVE, "backends", "_solve"},
    **{name: {*ABOVE, "backends", *(CLASSES - {name})} for name in CLASSES},
}
VENDORS = {"gurobipy", "cplex", "docplex", "pyscipopt", "cvxpy"}


def imported(path):
    """The top-level packages that a file imports, and the members of ours."""
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            yield from (
                [node.module.partition(".")[0]] if node.module else (alias.name for alias in node.names)
            )


@pytest.mark.parametrize("package", sorted(FORBIDDEN))
def test_direction(package):
    found = {(path.name, name) for path in (ROOT / package).glob("*.py") for name in imported(path)}
    assert found and {entry for entry in found if entry[1] in FORBIDDEN[package]} == set()


def test_vendors():
    users = {path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py") if VENDORS & set(imported(path))}
    assert users <= {"backends", "frontends", "formats"}


def test_documented_modules_need_no_import_of_their_own():
    modules = [f"{name}.generators" for name in sorted(CLASSES)]
    modules += [f"cuts.{path.stem}" for path in (ROOT / "cuts").glob("[a-z]*.py")]
    code = f"import mipcallbacks as mc; print({', '.join(f'mc.{name}.__name__' for name in modules)})"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [f"mipcallbacks.{name}" for name in modules]
