"""Callback programs as a user would write them on each vendor's own API, at its default parameters.

Only the threads, the seed and the log are set, and what the vendor requires for lazy rows. A separator takes
a point and returns rows ``(indices, values, most)``. Each program returns its objective and its nodes.
"""

import warnings
from collections.abc import Callable

import numpy as np

import mipcallbacks as mc

Row = tuple[np.ndarray, np.ndarray, float]
Separator = Callable[[np.ndarray], list[Row]]


def _sides(model: mc.Model, senses: str) -> tuple[list[str], np.ndarray]:
    """The senses, given the vendor's letters for <=, >= and ==, and the right-hand sides."""
    lower = np.isfinite(model.row_lb)
    kinds = lower.astype(int) + (model.row_lb == model.row_ub)
    return [senses[k] for k in kinds], np.where(lower, model.row_lb, model.row_ub)


def _rows(model: mc.Model) -> list[list[list]]:
    at, indices, values = model.A.indptr.tolist(), model.A.indices.tolist(), model.A.data.tolist()
    return [[indices[start:end], values[start:end]] for start, end in zip(at, at[1:])]


def _types(model: mc.Model) -> list[str]:
    return np.where(model.integer, "B", "C").tolist()


def gurobi_env(seed: int):
    import gurobipy as gp

    return gp.Env(params={"OutputFlag": 0, "Threads": 1, "Seed": seed})


def gurobi_model(model: mc.Model, env):
    import gurobipy as gp

    solver = gp.Model(env=env)
    x = solver.addMVar(model.num_variables, model.lb, model.ub, model.c, _types(model)).tolist()
    senses, sides = _sides(model, "<>=")
    return solver, x, solver.addMConstr(model.A, x, np.array(senses), sides).tolist() if senses else []


def gurobi(model: mc.Model, separate: Separator, seed: int, env=None) -> tuple[float, int]:
    import gurobipy as gp

    if env is None:
        with gurobi_env(seed) as env:
            return gurobi(model, separate, seed, env)

    def callback(solver: gp.Model, where: int) -> None:
        if where == gp.GRB.Callback.MIPSOL:
            for indices, values, most in separate(np.array(solver.cbGetSolution(x))):
                solver.cbLazy(gp.LinExpr(values.tolist(), [x[j] for j in indices.tolist()]), "<", most)

    solver, x, _ = gurobi_model(model, env)
    with solver:
        solver.Params.LazyConstraints = 1
        solver.optimize(callback)
        return solver.ObjVal, int(solver.NodeCount)


def cplex_model(model: mc.Model, seed: int):
    from cplex import Cplex

    solver = Cplex()
    for stream in (solver.set_log_stream, solver.set_results_stream, solver.set_warning_stream):
        stream(None)
    solver.parameters.threads.set(1)
    solver.parameters.randomseed.set(seed)
    types = "".join(_types(model)) if model.integer.any() else ""
    solver.variables.add(model.c.tolist(), model.lb.tolist(), np.minimum(model.ub, 1e20).tolist(), types)
    senses, sides = _sides(model, "LGE")
    solver.linear_constraints.add(_rows(model), "".join(senses), sides.tolist())
    return solver


def _cplex_solve(model: mc.Model, invoke: Callable, contexts: int, seed: int) -> tuple[float, int]:
    with cplex_model(model, seed) as solver:
        solver.set_callback(type("Callback", (), {"invoke": staticmethod(invoke)})(), contexts)
        solver.solve()
        return solver.solution.get_objective_value(), solver.solution.progress.get_num_nodes_processed()


def cplex(model: mc.Model, separate: Separator, seed: int) -> tuple[float, int]:
    from cplex.callbacks import Context

    def invoke(context: Context) -> None:
        if rows := separate(np.array(context.get_candidate_point())):
            terms = [[indices.tolist(), values.tolist()] for indices, values, _ in rows]
            context.reject_candidate(terms, "L" * len(rows), [float(row[2]) for row in rows])

    return _cplex_solve(model, invoke, Context.id.candidate, seed)


def cplex_branching(
    model: mc.Model, choose: Callable[[np.ndarray], int | None], seed: int
) -> tuple[float, int]:
    from cplex.callbacks import Context

    def invoke(context: Context) -> None:
        if context.get_relaxation_status() == Context.solution_status.optimal:
            j = choose(np.array(context.get_relaxation_point()))
            if j is not None:
                estimate = context.get_relaxation_objective()
                context.make_branch(estimate, [(j, "U", 0.0)])
                context.make_branch(estimate, [(j, "L", 1.0)])

    return _cplex_solve(model, invoke, Context.id.branching, seed)


def scip(model: mc.Model, separate: Separator, seed: int) -> tuple[float, int]:
    from pyscipopt import SCIP_RESULT, Conshdlr, Model, quicksum

    def total(indices: list[int], values: list[float]):
        return quicksum(value * x[j] for j, value in zip(indices, values))

    def violated(solution) -> list[Row]:
        return separate(np.array([solver.getSolVal(solution, variable) for variable in x]))

    class Handler(Conshdlr):
        def conscheck(self, constraints, solution, *_):
            return {"result": SCIP_RESULT.INFEASIBLE if violated(solution) else SCIP_RESULT.FEASIBLE}

        def consenfolp(self, *_):
            rows = violated(None)
            for indices, values, most in rows:
                solver.addCons(total(indices.tolist(), values.tolist()) <= most)
            return {"result": SCIP_RESULT.CONSADDED if rows else SCIP_RESULT.FEASIBLE}

        consenfops = consenfolp

        def conslock(self, constraint, kind, up, down):
            for variable in x:
                solver.addVarLocksType(solver.getTransformedVar(variable), kind, up + down, up + down)

    solver = Model()
    solver.hideOutput()
    solver.setParam("randomization/randomseedshift", seed)
    columns = zip(_types(model), model.lb.tolist(), model.ub.tolist(), model.c.tolist())
    x = [solver.addVar("", kind, lb, min(ub, 1e20), cost) for kind, lb, ub, cost in columns]
    for row, sense, side in zip(_rows(model), *_sides(model, "<>=")):
        body = total(*row)
        solver.addCons(body <= side if sense == "<" else body >= side if sense == ">" else body == side)
    solver.includeConshdlr(
        Handler(), "lazy", "", enfopriority=-9999999, chckpriority=-9999999, needscons=False
    )
    solver.optimize()
    found = solver.getObjVal(), solver.getNTotalNodes()
    solver.free()
    return found


def xpress(model: mc.Model, separate: Separator, seed: int) -> tuple[float, int]:
    import xpress as xp

    def preintsol(node: xp.problem, _: None, source: int, __: float) -> tuple[bool, None]:
        rows = separate(np.array(node.getCallbackSolution()))
        if source:  # only a node's own point can be cut off
            return bool(rows), None
        for indices, values, most in rows:
            indices, values, most, _ = node.presolveRow("L", indices, values, most)
            node.addCuts([1], "L", [most], [0, len(indices)], indices, values)
        return False, None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xp.LicenseWarning)
        solver = xp.problem()
    with solver:
        solver.setControl({"outputlog": 0, "threads": 1, "randomseed": seed, "mipdualreductions": 0})
        solver.addCols(model.c, None, None, None, model.lb, np.minimum(model.ub, 1e20))
        solver.chgColType(range(model.num_variables), _types(model))
        solver.addRows(*_sides(model, "LGE"), None, model.A.indptr, model.A.indices, model.A.data)
        solver.addPreIntsolCallback(preintsol)
        solver.mipOptimize()
        return solver.attributes.mipobjval, solver.attributes.nodes
