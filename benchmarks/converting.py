"""Time of converting a model with 200,000 nonzeros, beside that language's own LP writer.

Times are the least processor time of several runs. The exit code is 3 if a target is missed.
"""

import argparse
import importlib.metadata
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mipcallbacks as mc

NONZEROS = 200_000
#: The nonzeros in a row and in a column.
SHAPES = ((20, 10), (4, 4))
MOST_TIMES_WRITER = 2


def data(in_row, in_column):
    """The costs, and for each row its columns, coefficients and lower limit. Half the columns are integer."""
    rng, m, n = np.random.default_rng(0), NONZEROS // in_row, NONZEROS // in_column
    columns = rng.integers(0, n // in_row, (m, in_row)) + np.arange(in_row) * (n // in_row)
    values, sides = rng.uniform(1, 10, (m, in_row)).round(5), rng.uniform(1, 10, m).round(3)
    return rng.uniform(1, 10, n).round(3).tolist(), list(
        zip(columns.tolist(), values.tolist(), sides.tolist())
    )


def in_pyomo(costs, rows):
    import pyomo.environ as pyo

    model, n = pyo.ConcreteModel(), len(costs)
    x = model.x = pyo.Var(range(n), bounds=(0, 10), within=lambda _, j: pyo.Reals if j % 2 else pyo.Integers)
    model.cost = pyo.Objective(expr=sum(cost * x[j] for j, cost in enumerate(costs)))
    model.rows = pyo.ConstraintList()
    for columns, values, side in rows:
        model.rows.add(sum(value * x[j] for j, value in zip(columns, values)) >= side)
    return model, model.write


def in_pulp(costs, rows):
    import pulp

    model = pulp.LpProblem()
    make = getattr(model, "add_variable", pulp.LpVariable)
    x = [make(f"x{j}", 0, 10, "Continuous" if j % 2 else "Integer") for j in range(len(costs))]
    model += pulp.lpSum(cost * variable for cost, variable in zip(costs, x))
    for columns, values, side in rows:
        model += pulp.lpSum(value * x[j] for j, value in zip(columns, values)) >= side
    return model, model.writeLP


def in_pyscipopt(costs, rows):
    import pyscipopt

    model = pyscipopt.Model()
    x = [model.addVar(f"x{j}", "IC"[j % 2], ub=10, obj=cost) for j, cost in enumerate(costs)]
    for columns, values, side in rows:
        model.addCons(pyscipopt.quicksum(value * x[j] for j, value in zip(columns, values)) >= side)
    return model, lambda path: model.writeProblem(path, verbose=False)


def in_cplex(costs, rows):
    import cplex

    model, n = cplex.Cplex(), len(costs)
    model.set_warning_stream(None)
    model.variables.add(costs, ub=[10] * n, types="IC" * (n // 2), names=[f"x{j}" for j in range(n)])
    names = [f"c{k}" for k in range(len(rows))]
    model.linear_constraints.add(
        [row[:2] for row in rows], "G" * len(rows), [row[2] for row in rows], names=names
    )
    return model, model.write


def in_gurobipy(costs, rows):
    import gurobipy as gp

    model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    x = [model.addVar(0, 10, cost, "IC"[j % 2], f"x{j}") for j, cost in enumerate(costs)]
    for columns, values, side in rows:
        model.addLConstr(gp.LinExpr(values, [x[j] for j in columns]), ">", side)
    model.update()
    return model, model.write


def in_docplex(costs, rows):
    from docplex.mp.model import Model

    model = Model()
    x = [(model.continuous_var if j % 2 else model.integer_var)(0, 10, f"x{j}") for j in range(len(costs))]
    model.minimize(model.dot(x, costs))
    model.add_constraints(
        model.dot([x[j] for j in columns], values) >= side for columns, values, side in rows
    )
    return model, model.export_as_lp


LANGUAGES = {
    "gurobipy": in_gurobipy,
    "docplex": in_docplex,
    "pyomo": in_pyomo,
    "pulp": in_pulp,
    "pyscipopt": in_pyscipopt,
    "cplex": in_cplex,
}


def seconds(function, argument):
    started = time.process_time()
    function(argument)
    return time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--languages", nargs="+", default=LANGUAGES, choices=LANGUAGES)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    missed = False
    print("| Language | Rows | Columns | Conversion: s | LP writer: s | Ratio |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.lp"))
        for name in arguments.languages:
            for shape in SHAPES:
                costs, rows = data(*shape)
                source, write = LANGUAGES[name](costs, rows)
                assert mc.frontends.as_model(source).A.nnz == NONZEROS
                runs = [
                    (seconds(mc.frontends.as_model, source), seconds(write, path))
                    for _ in range(arguments.repeats)
                ]
                ours, theirs = map(min, zip(*runs))
                print(
                    f"| {name} {importlib.metadata.version(name)} | {len(rows):,} | {len(costs):,} "
                    f"| {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} |",
                    flush=True,
                )
                missed |= ours > MOST_TIMES_WRITER * theirs
    return 3 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
