"""What a release offered keeps working. `released` holds the names, flags, files and pickles of each."""

import csv
import dataclasses
import enum
import functools
import inspect
import json
import pickle
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.cli import main

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def changes(function, old):
    """How a signature breaks old calls. A default is stored as its repr, or as whether there is one."""
    new = inspect.signature(function).parameters
    for position, (name, kind, default) in enumerate(old):
        if name not in new or new[name].kind.name != kind:
            yield f"{name} is no longer {kind}"
        elif kind in POSITIONAL and list(new).index(name) != position:
            yield f"{name} has moved"
        elif default is not False and new[name].default is inspect.Parameter.empty:
            yield f"{name} has lost its default"
        elif isinstance(default, str) and repr(new[name].default) != default:
            yield f"{name} defaults to {new[name].default!r}, not {default}"
    for name in new.keys() - {name for name, _, _ in old}:
        if new[name].default is inspect.Parameter.empty and not new[name].kind.name.startswith("VAR_"):
            yield f"{name} is new and required"


def test_names_and_signatures(release):
    broken = []
    for name, parameters in json.loads((release / "names.json").read_text()).items():
        try:
            found = pkgutil.resolve_name(name)
        except (ImportError, AttributeError) as error:
            if getattr(error, "name", None) != "cvxpy" or isinstance(error, AttributeError):
                broken.append(f"{name}: {error}")
            continue
        if parameters and not isinstance(found, enum.EnumMeta):  # whose signature is Python's own
            broken += [f"{name}: {change}" for change in changes(found, parameters)]
    assert broken == []


def test_flags(release, capsys):
    for command, flags in json.loads((release / "flags.json").read_text()).items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command


@functools.cache
def unpickled(path):
    return pickle.loads(path.read_bytes())


def assert_whole(stored):
    """Every field of today's classes can be read, at any depth."""
    if dataclasses.is_dataclass(stored):
        parts = [getattr(stored, field.name) for field in dataclasses.fields(stored)]
    elif isinstance(stored, mc.Model):
        parts = [getattr(stored, name) for name in vars(mc.Model([1]))]
    else:
        parts = stored if isinstance(stored, (list, tuple)) else ()
    for part in parts:
        assert_whole(part)


def test_pickles(release, backend):
    pairs = [*unpickled(release / "models.pickle").values(), unpickled(release / "traced.pickle")]
    for model, result in pairs:
        assert_whole((model, result))
        assert result.status is mc.Status.OPTIMAL and "optimal" in str(result)
        assert result.to_dict()["objective"] == pytest.approx(model.copy().objective_value(result.x))
        assert list(result.values.values()) == result.x.tolist()
        again = mc.solve(model, backend, threads=1)
        assert again.status == "optimal" and again.objective == pytest.approx(result.objective, rel=2e-4)


def test_results_of_the_classes_keep_their_parts(release):
    _, traced = unpickled(release / "traced.pickle")
    assert type(traced) is mc.multiplicative.TracedResult and type(traced.trace) is mc.multiplicative.Trace
    assert len(traced.trace.points) and traced.trace.rectangles.shape[1:] == (2, 2)
    model, bilevel = unpickled(release / "models.pickle")["quota.mps"]
    assert type(bilevel) is mc.lpcc.BilevelResult
    assert np.array_equal(bilevel.follower, bilevel.x[model.follower.variables])


def test_model_files(release):
    for row in csv.DictReader((release / "expected.csv").read_text().splitlines()):
        result = mc.solve(release / row["file"], "scip")
        assert result.status == row["status"], row["file"]
        assert result.objective == pytest.approx(float(row["objective"]), rel=2e-4), row["file"]


@pytest.mark.parametrize("name", ["mixed.sol", "mixed.json"])
def test_solution_files(release, name):
    model, result = unpickled(release / "models.pickle")["mixed"]
    values = mc.formats.read_solution(release / name)
    assert values == result.values
    assert mc.solve(model, "scip", start=values, node_limit=0).objective == result.objective


def test_benchmark_records(release):
    rows = list(csv.DictReader((release / "bench.csv").read_text().splitlines()))
    records = mc.bench.load(release / "bench.csv")
    assert [(record.instance, record.verdict, record.objective, record.nodes) for record in records] == [
        (row["instance"], row["verdict"], float(row["objective"]), int(row["nodes"])) for row in rows
    ]
    assert mc.bench.summary(records)
