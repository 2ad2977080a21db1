"""The package's import rules. Imports inside functions and under ``TYPE_CHECKING`` count too.

The one exception is the root ``__init__``, a lazy index: it may name any module, and through it a class's
package offers the front doors that were released under its name.
"""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import mipcallbacks as mc

ROOT = Path(mc.__file__).parent
CLASSES = {"misdp", "conic", "bilinear", "lpcc", "multiplicative", "bilevel"}
#: From the top. A module may import from its own layer and from those below.
LAYERS = [
    {"__main__", "cli", "bench"},
    {"_api", "_parallel"},
    CLASSES,
    {"frontends"},
    {"formats"},
    {"_engine"},
    {"backends"},
    {"_tree"},
    {"_rules"},
    {"cuts"},
    {"extend"},
    {"model", "parts", "result", "options", "callbacks", "_columns", "_plots", "_parts", "_factor"},
    {"_data"},
    {"errors"},
    {"_process"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
VENDORS = {"gurobipy", "cplex", "docplex", "pyscipopt", "xpress", "cvxpy", "pyomo", "pulp"}

#: Modules are tuples of names; the root is ``(ROOT.name,)``.
PATHS = {
    tuple(part for part in path.relative_to(ROOT.parent).with_suffix("").parts if part != "__init__"): path
    for path in ROOT.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text()) for module, path in PATHS.items() if len(module) > 1}


def imports(module):
    """What a module imports, as pairs of a module and a name in it, which may be empty."""
    package = module if PATHS[module].stem == "__init__" else module[:-1]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((tuple(alias.name.split(".")), "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = package[: len(package) + 1 - node.level] if node.level else ()
            source += tuple(node.module.split(".")) if node.module else ()
            for alias in node.names:
                yield ((*source, alias.name), "") if (*source, alias.name) in PATHS else (source, alias.name)


IMPORTS = [(module, source, name) for module in TREES for source, name in imports(module)]
OURS = [(module, source, name) for module, source, name in IMPORTS if source in TREES]


def shown(entries):
    return sorted({f"{'.'.join(module)}: {'.'.join(source)} {name}" for module, source, name in entries})


def test_every_module_has_a_layer():
    assert OURS and {module[1] for module in TREES} == set(DEPTH)
    assert shown(entry for entry in IMPORTS if entry[1][0] == ROOT.name and entry[1] not in PATHS) == []


def test_imports_point_down():
    assert shown(entry for entry in OURS if DEPTH[entry[0][1]] > DEPTH[entry[1][1]]) == []


def test_no_circle():
    order = graphlib.TopologicalSorter()
    for module, source, _ in OURS:
        # Importing a module of another package runs that package's `__init__` first.
        packages = [source[:k] for k in range(2, len(source)) if source[:k] != module[:k]]
        order.add(module, source, *packages)
    order.prepare()


def test_the_root_is_no_way_round_the_layers():
    def allowed(module, name):
        forwards = len(module) == 2 and re.fullmatch(r"forwarded|solve_\w+|write", name)
        # CVXPY's solver is a front door itself, released in this place.
        solver_plugin = module[1:] in (("frontends", "cvxpy"), ("frontends", "pyomo"))
        forwards = forwards or (solver_plugin and name == "solve")
        return name == "__version__" or DEPTH[module[1]] == 0 or forwards

    through_root = [entry for entry in IMPORTS if entry[1] == (ROOT.name,)]
    assert shown(entry for entry in through_root if not allowed(entry[0], entry[2])) == []


def test_no_module_of_ours_is_imported_from_a_string():
    """The one such import outside the root tries a vendor's package."""
    calls = [
        (module[1:], ast.unparse(node))
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and re.search(r"\b(import_module|__import__|resolve_name|run_module)$", ast.unparse(node.func))
    ]
    assert set(calls) <= {(("backends",), "importlib.import_module(package)")}


def test_the_classes_import_public_names_only():
    outside = [entry for entry in OURS if entry[0][1] in CLASSES and entry[1][1] != entry[0][1]]
    assert outside
    assert shown(e for e in outside if any(part.startswith("_") for part in (*e[1], e[2]))) == []


def test_the_engine_names_no_class():
    """Neither in a name nor in a string, such as a test for ``"lpcc" in present``."""
    found = [
        (".".join(module), word)
        for module, tree in TREES.items()
        if DEPTH[module[1]] >= DEPTH["_engine"]
        for node in ast.walk(tree)
        for field in ("id", "attr", "value")
        if isinstance(word := getattr(node, field, None), str) and word in CLASSES
    ]
    assert found == []


def test_vendors():
    users = {module[1] for module, source, _ in IMPORTS if source[0] in VENDORS}
    assert "backends" in users and users <= {"backends", "frontends", "formats"}


def test_documented_modules_need_no_import_of_their_own():
    modules = [f"{name}.generators" for name in sorted(CLASSES - {"bilevel", "conic"})]
    modules += [f"cuts.{path.stem}" for path in (ROOT / "cuts").glob("[a-z]*.py")]
    modules += ["bilevel", "extend", "parts"]
    code = f"import mipcallbacks as mc; print({', '.join(f'mc.{name}.__name__' for name in modules)})"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [f"mipcallbacks.{name}" for name in modules]
