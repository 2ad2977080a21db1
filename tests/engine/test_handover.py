"""A model that a licence passes on keeps its plan."""

import numpy as np
import pytest
import scipy.sparse as sp

import mipcallbacks as mc
from mipcallbacks.extend import Extension, LpStatus, Rows
from mipcallbacks.misdp._prepare import Semidefinite
from mipcallbacks.misdp.generators import random_misdp

SIZE = 2100


def large():
    return mc.Model(np.ones(SIZE), sp.identity(SIZE), row_lb=1, ub=9, integer=True)


class AtLeastThree(Extension):
    """Requires ``x[0] >= 3``, which it reads off an LP that it has made in `prepare`."""

    def __init__(self, curious):
        self.curious, self.prepared = curious, []

    def prepare(self, context):
        self.prepared.append(self.curious and context.capabilities)
        self.lp = context.lp(np.ones(1), Rows.of([[2.0]], lb=6.0), np.zeros(1), np.full(1, 9.0))

    def lazy(self, node):
        assert self.lp.solve() is LpStatus.OPTIMAL
        return mc.Cut([0], 1, lb=self.lp.objective)


@pytest.mark.parametrize("tree", ["auto", "outer"])
def test_an_extension_prepares_once_and_keeps_its_lp(tree):
    extension = AtLeastThree(curious=False)
    result = mc.solve(large(), handlers=extension, tree=tree, threads=1)
    assert (result.status, result.objective) == ("optimal", SIZE + 2)
    assert len(extension.prepared) == 1


def test_a_plan_that_depends_on_the_backend_is_made_again():
    extension = AtLeastThree(curious=True)
    result = mc.solve(large(), handlers=extension, threads=1)
    assert result.objective == SIZE + 2
    assert extension.prepared[-1] == mc.backends.load(result.backend).capabilities


def test_a_class_prepares_once(monkeypatch):
    calls, prepare = [], Semidefinite.prepare
    model = random_misdp(n=6, binaries=8, continuous=3, alpha=10)
    expected = mc.solve(model, "scip").objective
    rng = np.random.default_rng(0)
    loose = rng.uniform(0.1, 1, (SIZE, model.num_variables)) * model.integer
    model.add_rows(loose, -np.inf, loose.sum(axis=1) - 1e-3)
    monkeypatch.setattr(Semidefinite, "prepare", lambda *given: calls.append(prepare(*given)))
    result = mc.solve(model, options=mc.misdp.Options(sdp="off"))
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=2e-4)
    assert len(calls) == 1
