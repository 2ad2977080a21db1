"""What is the cplex package's own: pools of rows, logic, callbacks and limits."""

import io

import pytest

import mipcallbacks as mc

cplex = pytest.importorskip("cplex")


@pytest.fixture
def c():
    c = cplex.Cplex()
    c.set_results_stream(None)
    c.set_log_stream(None)
    c.objective.set_sense(c.objective.sense.maximize)
    return c


def agrees(c):
    result = mc.solve(c, "scip")
    c.solve()
    assert result.objective == pytest.approx(c.solution.get_objective_value(), abs=1e-5)
    return result


def test_a_program_without_names_or_types_is_read_in_silence(c):
    c.set_error_stream(log := io.StringIO())
    c.set_warning_stream(log)
    c.variables.add([1, 2], ub=[3, 3])
    c.linear_constraints.add([[[0, 1], [1, 1]]], "L", [4])
    c.quadratic_constraints.add(quad_expr=[[0], [0], [1]], rhs=100)
    result = mc.solve(c, "scip")
    assert result[cplex.SparsePair([0, 1], [1, 2])] == 7 and not log.getvalue()
    assert result[cplex.SparseTriple([1], [1], [2])] == 18
    with pytest.raises(cplex.exceptions.CplexSolverError):
        c.variables.get_names()
    assert "No names" in log.getvalue()


def test_pools_and_semi_continuous_variables(c):
    c.variables.add([0, 3, 2, -1], [0, 0, 0, 2], [1, 9, 9, 5], "CICS", ["an odd: name", "x", "y", "s"])
    c.linear_constraints.add([[["x", "s"], [1, -4]], [["y"], [1]]], "LR", [1, 1], [0, 7])
    c.linear_constraints.advanced.add_lazy_constraints([[["x", "y"], [1, 1]]], "L", [7.5])
    c.linear_constraints.advanced.add_user_cuts([[["x"], [1]]], "L", [7])
    assert mc.frontends.as_model(c).row_ub.tolist() == [1, 8, 7, 7.5]
    assert agrees(c)[cplex.SparsePair(["x", "y"], [1, 1])] == 7.5


@pytest.mark.parametrize("kind", ["if_", "onlyif", "iff"])
@pytest.mark.parametrize("costs", [[1, 3], [-1, -3], [1, -3], [-1, 3]])
def test_indicators(c, kind, costs):
    c.variables.add(costs, ub=[9, 1], types="IB")
    rows = c.indicator_constraints
    rows.add([[0], [1]], "L", 4, 1, indtype=getattr(rows.type_, kind))
    agrees(c)


def test_a_piecewise_linear_constraint(c):
    c.variables.add([-0.5, 1], [-2, -99], [6, 99], "CC")
    c.pwl_constraints.add(1, 0, 1, 0.25, [0, 1, 2, 3], [0, 4, 1, 5])
    assert agrees(c).objective == pytest.approx(3.5)


def test_starts_priorities_and_limits(c):
    c.variables.add([1, 2], ub=[3, 3], types="II")
    for value in (1, 2):
        c.MIP_starts.add([[1], [value]], c.MIP_starts.effort_level.auto)
    c.order.set([(1, 5, c.order.branch_direction.up)])
    c.parameters.timelimit.set(9)
    model = mc.frontends.as_model(c)
    assert model.start[1] == 1 and model.priorities.tolist() == [0, 5]
    with pytest.warns(UserWarning, match="time_limit=9.*branching directions, all but the first of 2"):
        mc.solve(c, "scip")


def test_refusals(c):
    class Tours(cplex.callbacks.LazyConstraintCallback):
        pass

    c.variables.add([1], ub=[1])
    with pytest.raises(mc.CallbackError, match="sense 'L', 'G' or 'E', not '<'"):
        mc.solve(c, "scip", lazy=lambda node: (cplex.SparsePair([0], [1]), "<", 0))
    c.multiobj.set_num(2)
    with pytest.raises(mc.UnsupportedError, match="several objectives"):
        mc.solve(c)
    c.register_callback(Tours)
    with pytest.raises(mc.UnsupportedError, match=r"Tours \(use lazy=\)"):
        mc.solve(c)
    c.end()
    with pytest.raises(mc.Error):
        mc.solve(c)
