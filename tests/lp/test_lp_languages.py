"""`mc.LP` takes each modelling language's own variables, expressions and constraints."""

import numpy as np
import pytest

import mipcallbacks as mc


def in_pyomo():
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, None))
    m.stock = pyo.Constraint([0, 1], rule=lambda m, j: (1 + j) * m.x[j] <= 4 + 8 * j)
    m.labour = pyo.Constraint(expr=3 * m.x[0] + 2 * m.x[1] <= 18)
    m.profit = pyo.Objective(expr=3 * m.x[0] + 5 * m.x[1], sense=pyo.maximize)
    return m, m.x[0], m.x[1], m.stock, m.labour


def in_pulp():
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("workshop", pulp.LpMaximize)
    door, pane = (getattr(m, "add_variable", pulp.LpVariable)(name, 0) for name in ("door", "pane"))
    m += 3 * door + 5 * pane
    m += door <= 4, "wood"
    m += 2 * pane <= 12, "glass"
    m += 3 * door + 2 * pane <= 18, "labour"
    *stock, labour = m.constraints() if callable(m.constraints) else m.constraints.values()
    return m, door, pane, stock, labour


def in_pyscipopt():
    m = pytest.importorskip("pyscipopt").Model()
    door, pane = m.addVar("door"), m.addVar("pane")
    m.setObjective(3 * door + 5 * pane, "maximize")
    stock = [m.addCons(door <= 4), m.addCons(2 * pane <= 12)]
    return m, door, pane, stock, m.addCons(3 * door + 2 * pane <= 18)


@pytest.mark.parametrize("write", [in_pyomo, in_pulp, in_pyscipopt])
def test_keys(write):
    source, door, pane, stock, labour = write()
    with mc.LP(source) as lp:
        duals = lp.solve().duals
        assert duals[labour] == pytest.approx(1) and np.allclose(duals[stock], [0, 1.5])
        lp.set_row_bounds(ub={labour: 21})
        lp.set_bounds(ub={pane.name: 5})
        lp.add_rows(door + pane <= 8)
        result = lp.solve()
        assert result[door] == pytest.approx(3) and result.reduced_costs[pane] == pytest.approx(2)
        lp.set_objective(2 * door + 1)
        assert lp.solve().objective == pytest.approx(9)
