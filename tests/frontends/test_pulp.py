"""What is PuLP's own. These hold for PuLP 2, 3 and 4."""

import copy

import pytest
from frontends.writers import Pulp

import mipcallbacks as mc


@pytest.fixture
def written():
    return Pulp(mc.Model([1, 2], [[1, 1]], row_ub=3, ub=2, sense="max"))


def test_an_expression_is_not_taken_for_a_dict(written):
    x, y = written.x
    result = mc.solve(written.source, "scip")
    assert result[written.source.objective] == 5 and result[{"sum": x + y + 1}] == {"sum": 4}
    assert x.varValue is None


def test_a_changed_side_and_initial_values(written):
    problem, (x, y) = written.source, written.x
    cap = x + y + 1 <= (2 if hasattr(problem, "exported_variables") else 4)
    problem += cap, "cap"
    if not hasattr(problem, "exported_variables"):  # Here the new side is not in the row's expression.
        cap.changeRHS(1)
    y.setInitialValue(0.5)
    model = mc.frontends.as_model(problem)
    assert model.row_names[-1] == "cap" and model.start[1] == 0.5
    assert mc.solve(problem, "scip").objective == 2


def test_a_problem_without_an_objective(written):
    problem = written.api.LpProblem()
    x = getattr(problem, "add_variable", written.api.LpVariable)("x", cat="Binary")
    problem += x >= 0.5
    assert mc.solve(problem, "scip")[x] == 1


def test_a_variable_that_is_only_in_a_set(written):
    z = written.variable("z", 1, 2, False)
    written.sos(1, [written.x[1], z], [1, 2])
    assert mc.solve(written.source, "scip").objective == 2


def test_a_repeated_name_is_refused(written):
    written.add(written.variable("v0", 0, 1, False) <= 1)
    with pytest.raises(mc.ModelError, match="named 'v0'"):
        mc.solve(written.source)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_columnwise_models_and_deep_copies(written):
    pulp = written.api
    if not hasattr(pulp, "LpConstraintVar"):
        pytest.skip("PuLP 4 has neither")
    problem = pulp.LpProblem(sense=pulp.LpMaximize)
    cost, row = pulp.LpConstraintVar("cost"), pulp.LpConstraintVar("row", pulp.LpConstraintLE, 6)
    problem.setObjective(cost)
    problem += row
    x = pulp.LpVariable("x", e=5 * cost + 2 * row)
    assert mc.solve(problem, "scip")[5 * x] == 15
    twin, y = copy.deepcopy(written.source), written.x[1]
    twin += y <= 1
    assert mc.solve(twin, "scip")[y] == 1


def test_removed_variables(written):
    if not hasattr(written.source, "remove_variables"):
        pytest.skip("this PuLP cannot remove a variable")
    written.source.remove_variables(written.x[:1])
    written.add(written.x[1] <= 1.5)
    assert mc.solve(written.source, "scip").objective == 3
