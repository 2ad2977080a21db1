"""Files go between the vendors' readers and writers and ours, and keep their meaning."""

import pytest
from formats.models import ALGEBRAIC, awkward_model, content, in_docplex, in_gurobipy, random_model

import mipcallbacks as mc

SEEDS = range(25)


@pytest.fixture(scope="module")
def env():
    with pytest.importorskip("gurobipy").Env(params={"OutputFlag": 0}) as env:
        yield env


def by_gurobi(source, target, env):
    with pytest.importorskip("gurobipy").read(str(source), env) as model:
        model.write(str(target))


def by_cplex(source, target, env=None):
    with pytest.importorskip("cplex").Cplex() as model:
        for silence in (model.set_results_stream, model.set_warning_stream, model.set_log_stream):
            silence(None)
        model.read(str(source))
        model.write(str(target))


def by_scip(source, target, env=None):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(str(source))
    model.writeProblem(str(target), verbose=False)


@pytest.mark.parametrize("extension", [".lp", ".mps", ".mps.gz"])
def test_files_that_gurobi_writes(extension, env, tmp_path):
    for seed in SEEDS:
        model = random_model(seed, ranges=False)
        with in_gurobipy(model, env) as twin:
            twin.write(str(tmp_path / f"model{extension}"))
        assert content(mc.read(tmp_path / f"model{extension}"), 9) == content(model, 9), seed


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_names_that_gurobi_writes_unchanged(extension, env, tmp_path):
    model = random_model(2, ranges=False)
    for name in (
        "x[-1]",
        "a-b",
        "1st",
        "x[New_York,1.5]",
        "e1",
        "größe",
        "a/b",
        "free",
        "x[(1,2)]",
        "bounds",
    ):
        model.names[1] = name
        with in_gurobipy(model, env) as twin:
            twin.write(str(tmp_path / f"model{extension}"))
        assert content(mc.read(tmp_path / f"model{extension}"), 9) == content(model, 9), name


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_what_gurobi_writes_beyond_our_models_is_refused(extension, env, tmp_path):
    gp = pytest.importorskip("gurobipy")
    for add in (
        lambda model, x, y: model.addConstr(y == gp.nlfunc.exp(x)),
        lambda model, x, y: model.addConstr(x == 1 / y),
        *[lambda model, x, y: model.setObjective(x / y)] * (gp.gurobi.version() >= (14,)),
        lambda model, x, y: model.setObjectiveN(x + y, 1),
        lambda model, x, y: model.setAttr("NumScenarios", 2),
    ):
        with gp.Model(env=env) as model:
            add(model, model.addVar(vtype="I"), model.addVar())
            model.write(str(tmp_path / f"model{extension}"))
        with pytest.raises(mc.FormatError, match="not supported"):
            mc.read(tmp_path / f"model{extension}")


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_files_that_cplex_writes(extension, tmp_path):
    for seed in SEEDS:
        model = random_model(seed, ranges=extension == ".mps")
        if extension == ".mps":  # CPLEX writes no sense there; see the next test.
            model.sense = "min"
        with in_docplex(model) as twin:
            twin.get_cplex().write(str(tmp_path / f"model{extension}"))
        assert content(mc.read(tmp_path / f"model{extension}"), 9) == content(model, 9), seed


def test_a_maximum_that_cplex_writes_as_mps_means_what_it_means_to_cplex(tmp_path):
    for seed in SEEDS[:10]:
        model = random_model(seed, ranges=False)
        model.sense = "max"
        with in_docplex(model) as twin:
            twin.get_cplex().write(str(tmp_path / "model.mps"))
        by_cplex(tmp_path / "model.mps", tmp_path / "model.lp")
        assert content(mc.read(tmp_path / "model.mps"), 9) == content(mc.read(tmp_path / "model.lp"), 9), seed


def test_files_that_docplex_writes(tmp_path):
    for seed in SEEDS:
        model = random_model(seed, ranges=False)
        with in_docplex(model) as twin:
            twin.export_as_lp(str(tmp_path / "model.lp"))
        assert content(mc.read(tmp_path / "model.lp"), 9) == content(model, 9), seed


@pytest.fixture(params=[".lp", ".mps"])
def through(backend, request, tmp_path):
    """Write a model, have the vendor read and rewrite the file, and read that."""
    if backend == "xpress":
        pytest.skip("Xpress's dialects of LP and MPS are not served")
    env = request.getfixturevalue("env") if backend == "gurobi" else None
    rewrite = {"gurobi": by_gurobi, "cplex": by_cplex, "scip": by_scip}[backend]

    def copy(model, theirs):
        mc.write(model, tmp_path / f"a{request.param}")
        rewrite(tmp_path / f"a{request.param}", tmp_path / theirs, env)
        return mc.read(tmp_path / theirs)

    return copy


def test_the_vendors_read_what_we_write(through, backend):
    # Only Gurobi's MPS file shows what it took for a variable, and only CPLEX's LP file keeps the sense.
    theirs = "b.mps" if backend == "gurobi" else "b.lp"
    for seed in SEEDS:
        # SCIP reformulates the other features as it reads them, and omits variables that nothing uses.
        model = random_model(seed, ("sos",) if backend == "scip" else ALGEBRAIC, ranges=False)
        if backend == "scip":
            model.c[model.c == 0] = 1
        assert content(through(model, theirs), 9) == content(model, 9), seed


def test_the_vendors_read_awkward_names(through):
    model = awkward_model()
    model.offset = 0
    copy = through(model, "b.mps")
    copy.names = [model.names[int(cost) - 1] for cost in copy.c]
    assert content(copy) == content(model)
