"""Installs the package into clean environments outside the checkout, and solves a model in each.

Usage: installation.py WHEEL [--extras] [--git] [--minimum]
"""

import argparse
import os
import re
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOLVE = """
import importlib.util, pathlib
import mipcallbacks as mc
assert (pathlib.Path(mc.__file__).parent / "py.typed").exists() and "site-packages" in mc.__file__
model = mc.Model([1, 0], lb=[0, 1.5], integer=[False, True])
model.add_psd([[0, 0], [0, 1]], [[[1, 0], [0, 0]], [[0, 1], [1, 0]]])
def check(result, backend=None):
    assert abs(result.objective - 4) < 1e-3 and backend in (None, result.backend), result
    return result
"""
#: What each extra must make possible.
USES = {
    "": """
check(mc.solve(model), "scip")
assert not any(map(importlib.util.find_spec, ["gurobipy", "cplex", "xpress"]))
""",
    "gurobi": "check(mc.solve(model, 'gurobi'))",
    "cplex": "import docplex; check(mc.solve(model, 'cplex'))",
    "xpress": "check(mc.solve(model, 'xpress'))",
    "cvxpy": """
import cvxpy as cp
z = cp.Variable(integer=True)
assert abs(cp.Problem(cp.Minimize(z**2), [z >= 1.5]).solve(solver=mc.frontends.cvxpy.Solver()) - 4) < 1e-3
""",
    "pyomo": """
import pyomo.environ as pyo, mipcallbacks.frontends.pyomo
m = pyo.ConcreteModel()
m.z = pyo.Var(within=pyo.Integers, bounds=(1.5, None))
m.cost = pyo.Objective(expr=m.z**2)
pyo.SolverFactory("mipcallbacks").solve(m)
assert m.z.value == 2
""",
    "pulp": """
import pulp
problem = pulp.LpProblem()
z = getattr(problem, "add_variable", pulp.LpVariable)("z", cat="Integer")
problem += 2 * z
problem += z >= 1.5
assert check(mc.solve(problem))[z] == 2
""",
    "plot": "assert check(mc.solve(model)).plot().lines",
    "dask": """
import distributed
loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
with distributed.Client(processes=False, **loopback) as client:
    check(mc.solve_many([model], client)[0])
""",
    "all": """
import cvxpy, distributed, matplotlib, pulp, pyomo
for name in ("gurobi", "cplex", "scip", "xpress"):
    check(mc.solve(model, name))
""",
}


def minimum_versions():
    """A constraints file that holds each dependency at the oldest release that the project declares."""
    floors = re.findall(r'"([\w-]+)(?:\[\w+\])?>=([\d.]+)', (ROOT / "pyproject.toml").read_text())
    return "".join(f"{name}=={version}\n" for name, version in floors)


def check(source, extra, constraints=""):
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        Path(folder, "constraints.txt").write_text(constraints)
        programs = Path(folder, "Scripts" if os.name == "nt" else "bin")
        requirement = f"mipcallbacks[{extra}] @ {source}" if extra else source
        for command in (
            [
                "python",
                "-m",
                "pip",
                "install",
                "--quiet",
                "--no-compile",
                "-c",
                "constraints.txt",
                requirement,
            ],
            ["python", "-I", "-c", SOLVE + USES[extra]],
            ["mipcallbacks", "generate", "box_qp:n=4", "box.lp"],
            ["mipcallbacks", "solve", "box.lp", "--json"],
        ):
            subprocess.run(
                [programs / command[0], *command[1:]], cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
    print(f"{requirement}: installs and solves{' at the minimum versions' * bool(constraints)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("--extras", action="store_true", help="also with each extra")
    parser.add_argument("--git", action="store_true", help="also from this repository's last commit")
    parser.add_argument("--minimum", action="store_true", help="also at the declared minimum versions")
    arguments = parser.parse_args()
    # Beside an extra, older releases of pip take a URL only if it has a host.
    repository = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
    wheel = arguments.wheel.resolve().as_uri()
    ways = [(wheel, "")] + [(repository, "")] * arguments.git
    ways += [(wheel, minimum_versions())] * arguments.minimum
    for source, constraints in ways:
        for extra in USES if arguments.extras else [""]:
            check(source, extra, constraints)


if __name__ == "__main__":
    main()
