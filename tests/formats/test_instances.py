import csv
from pathlib import Path

import pytest

import mipcallbacks as mc

FOLDER = Path(__file__).parents[2] / "instances"
EXPECTED = {row["file"]: row for row in csv.DictReader((FOLDER / "expected.csv").read_text().splitlines())}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_has_its_documented_optimum(name, backend):
    result = mc.solve(FOLDER / name, backend=backend, time_limit=60)
    assert result.status == EXPECTED[name]["status"]
    assert result.objective == pytest.approx(float(EXPECTED[name]["objective"]), rel=3e-4)
