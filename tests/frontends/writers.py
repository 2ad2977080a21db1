"""Writes one `mc.Model` in each modelling language, and solves it by that language's own means."""

import math

import pytest


def finite(limit):
    return float(limit) if math.isfinite(limit) else None


class Writer:
    """`source` is the model in the language, and `x` its variables. `carries` is what it can state."""

    package = ""
    carries = {"quadratic rows", "quadratic objective", "SOS", "indicators"}

    def __init__(self, model):
        self.api = pytest.importorskip(self.package)
        self.source = self.empty()
        self.x = [
            self.variable(f"v{j}", float(model.lb[j]), float(model.ub[j]), bool(model.integer[j]))
            for j in range(model.num_variables)
        ]
        cost = self.expression(enumerate(model.c), model.quadratic_objective)
        self.objective(cost, model.offset, model.sense == "max")
        for k, row in enumerate(model.A.toarray()):
            terms = [(j, value) for j, value in enumerate(row) if value]
            self.require(terms, None, model.row_lb[k], model.row_ub[k])
        for row in model.quadratic_rows:
            self.require(list(zip(row.linear.indices, row.linear.values)), row.quadratic, row.lb, row.ub)
        for sos in model.sos:  # in reverse, so that the weights decide
            self.sos(sos.kind, [self.x[j] for j in sos.indices[::-1]], sos.weights[::-1].tolist())
        for row in model.indicators:
            left = self.expression(zip(row.linear.indices, row.linear.values))
            self.indicator(self.x[row.binary], row.value, self.compare(left, "<", row.ub))

    def expression(self, terms, quadratic=None):
        total = sum(float(value) * self.x[j] for j, value in terms)
        for i, j, value in zip(quadratic.first, quadratic.second, quadratic.values) if quadratic else ():
            total = total + float(value) * self.x[i] * self.x[j]
        return total

    def compare(self, left, sense, side):
        return (
            left <= float(side)
            if sense == "<"
            else left >= float(side)
            if sense == ">"
            else left == float(side)
        )

    def require(self, terms, quadratic, lb, ub):
        for sense, side in [("=", lb)] if lb == ub else [(">", lb), ("<", ub)]:
            if math.isfinite(side):
                self.add(self.compare(self.expression(terms, quadratic), sense, side))

    def key(self, j):
        """The variable as the key of a dict."""
        return self.x[j]


class Gurobipy(Writer):
    package = "gurobipy"

    def empty(self):
        return self.api.Model(env=self.api.Env(params={"OutputFlag": 0}))

    def variable(self, name, lb, ub, integer):
        variable = self.source.addVar(lb, ub, vtype="CI"[integer], name=name)
        self.source.update()
        return variable

    def objective(self, cost, offset, maximise):
        self.source.setObjective(cost + offset, -1 if maximise else 1)

    def add(self, constraint):
        self.source.addConstr(constraint)

    def sos(self, kind, members, weights):
        self.source.addSOS(kind, members, weights)

    def indicator(self, switch, value, constraint):
        self.source.addGenConstrIndicator(switch, value, constraint)

    def optimum(self):
        self.source.optimize()
        return self.source.ObjVal if self.source.SolCount else None


class Docplex(Writer):
    package = "docplex.mp.model"

    def empty(self):
        return self.api.Model()

    def variable(self, name, lb, ub, integer):
        if integer and (lb, ub) == (0, 1):
            return self.source.binary_var(name)
        make = self.source.integer_var if integer else self.source.continuous_var
        return make(max(lb, -1e20), min(ub, 1e20), name)

    def objective(self, cost, offset, maximise):
        self.source.set_objective("max" if maximise else "min", cost + offset)

    def add(self, constraint):
        self.source.add(constraint)

    def sos(self, kind, members, weights):
        self.source.add_sos(members, kind, weights=weights)

    def indicator(self, switch, value, constraint):
        self.source.add_indicator(switch, constraint, value)

    def optimum(self):
        solution = self.source.solve()
        return solution.objective_value if solution else None


class Pyomo(Writer):
    package = "pyomo.environ"
    carries = Writer.carries - {"indicators"}

    def empty(self):
        source = self.api.ConcreteModel()
        source.rows = self.api.ConstraintList()
        return source

    def variable(self, name, lb, ub, integer):
        variable = self.api.Var(bounds=(lb, ub), within=self.api.Integers if integer else self.api.Reals)
        self.source.add_component(name, variable)
        return variable

    def objective(self, cost, offset, maximise):
        sense = self.api.maximize if maximise else self.api.minimize
        self.source.cost = self.api.Objective(expr=cost + offset, sense=sense)

    def require(self, terms, quadratic, lb, ub):
        self.add((finite(lb), self.expression(terms, quadratic), finite(ub)))

    def add(self, constraint):
        self.source.rows.add(constraint)

    def sos(self, kind, members, weights):
        sos = self.api.SOSConstraint(rule=lambda _: (members, weights), sos=kind)
        self.source.add_component(f"sos{len(self.source.component_map())}", sos)

    def key(self, j):
        return self.x[j].name

    def optimum(self):
        pytest.importorskip("gurobipy")
        results = self.api.SolverFactory("gurobi_direct").solve(self.source, load_solutions=False)
        if not self.api.check_optimal_termination(results):
            return None
        self.source.solutions.load_from(results)
        return self.source.cost()


class Pulp(Writer):
    package = "pulp"
    carries = {"SOS"}

    def empty(self):
        return self.api.LpProblem("model")

    def variable(self, name, lb, ub, integer):
        make = getattr(self.source, "add_variable", self.api.LpVariable)
        return make(name, finite(lb), finite(ub), "Integer" if integer else "Continuous")

    def objective(self, cost, offset, maximise):
        self.source.sense = self.api.LpMaximize if maximise else self.api.LpMinimize
        self.source += cost + offset

    def add(self, constraint):
        self.source += constraint

    def sos(self, kind, members, weights):
        if hasattr(self.source, "add_sos_group"):
            kind = getattr(self.api._rustcore.SosKind, f"Sos{kind}")
            self.source.add_sos_group(kind, None, dict(zip(members, weights)))
        else:
            sets = self.source.sos1 if kind == 1 else self.source.sos2
            sets[len(sets)] = dict(zip(members, weights))

    def optimum(self):
        """Of a model without SOS, which this solver of PuLP's leaves out."""
        ending = self.source.solve(self.api.SCIP_PY(msg=False))
        return self.source.objective.value() if getattr(ending, "has_solution", ending == 1) else None


class Pyscipopt(Writer):
    package = "pyscipopt"
    carries = Writer.carries - {"quadratic objective"}

    def empty(self):
        source = self.api.Model()
        source.hideOutput()
        return source

    def variable(self, name, lb, ub, integer):
        kind = "B" if integer and (lb, ub) == (0, 1) else "CI"[integer]
        return self.source.addVar(name, kind, finite(lb), finite(ub))

    def objective(self, cost, offset, maximise):
        self.source.setObjective(cost + offset, "maximize" if maximise else "minimize")

    def require(self, terms, quadratic, lb, ub):
        self.add(self.api.ExprCons(self.expression(terms, quadratic), finite(lb), finite(ub)))

    def add(self, constraint):
        self.source.addCons(constraint)

    def sos(self, kind, members, weights):
        (self.source.addConsSOS1 if kind == 1 else self.source.addConsSOS2)(members, weights)

    def indicator(self, switch, value, constraint):
        self.source.addConsIndicator(constraint, switch, activeone=bool(value))

    def key(self, j):
        return self.x[j].name

    def optimum(self):
        self.source.optimize()
        return self.source.getObjVal() if self.source.getNSols() else None


class Cplex(Writer):
    package = "cplex"

    def empty(self):
        source = self.api.Cplex()
        source.set_results_stream(None)
        source.set_log_stream(None)
        return source

    def variable(self, name, lb, ub, integer):
        kind = "B" if integer and (lb, ub) == (0, 1) else "CI"[integer]
        return self.source.variables.add(lb=[lb], ub=[ub], types=kind, names=[name])[0]

    def expression(self, terms, quadratic=None):
        terms = list(terms)
        linear = self.api.SparsePair([int(j) for j, _ in terms], [float(value) for _, value in terms])
        if quadratic is None:
            return linear
        return linear, self.api.SparseTriple(*(part.tolist() for part in vars(quadratic).values()))

    def objective(self, cost, offset, maximise):
        objective = self.source.objective
        if isinstance(cost, tuple):
            cost, Q = cost
            objective.set_quadratic_coefficients([(i, j, v * (1 + (i == j))) for i, j, v in zip(*Q.unpack())])
        objective.set_linear(list(zip(cost.ind, cost.val)))
        objective.set_offset(offset)
        objective.set_sense(-1 if maximise else 1)

    def compare(self, left, sense, side):
        return left, {"<": "L", ">": "G", "=": "E"}[sense], float(side)

    def require(self, terms, quadratic, lb, ub):
        if quadratic is None and -math.inf < lb < ub < math.inf:
            self.source.linear_constraints.add([self.expression(terms)], "R", [ub], [lb - ub])
        else:
            super().require(terms, quadratic, lb, ub)

    def add(self, constraint):
        left, sense, side = constraint
        if isinstance(left, tuple):
            self.source.quadratic_constraints.add(*left, sense, side)
        else:
            self.source.linear_constraints.add([left], sense, [side])

    def sos(self, kind, members, weights):
        self.source.SOS.add(str(kind), self.api.SparsePair(members, weights))

    def indicator(self, switch, value, constraint):
        self.source.indicator_constraints.add(*constraint, switch, 1 - value)

    def optimum(self):
        self.source.solve()
        solution = self.source.solution
        return solution.get_objective_value() if solution.is_primal_feasible() else None


WRITERS = [Gurobipy, Docplex, Pyomo, Pulp, Pyscipopt, Cplex]
