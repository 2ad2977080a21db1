"""The manual's snippets, the examples and the notebooks all run."""

import itertools
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from tsp import Tsp, random_cities

import mipcallbacks as mc
from mipcallbacks.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "instances/README.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_snippets(page, tmp_path, monkeypatch):
    """Python blocks share their names. Shell lines run if they call the program on the samples alone."""
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "manual"}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        for line in block.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("mipcallbacks ") and "$" not in line:
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    text = re.sub(r"^```.*?^```|`[^`]*`", "", page.read_text(), flags=re.S | re.M)
    targets = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    assert [link for link in targets if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text()
    packages = [mc, mc.bench, mc.bilinear, mc.formats, mc.frontends, mc.lpcc, mc.misdp, mc.multiplicative]
    packages += [mc.backends, mc.bilevel, mc.extend, mc.options, mc.parts]
    public = [name for package in packages for name in package.__all__]
    public += [name for name in vars(mc.Model) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_tsp_example_finds_the_shortest_tour(backend):
    cities = random_cities(8, seed=3)
    tsp = Tsp(cities)
    result = mc.solve(tsp.model, backend, lazy=tsp.lazy)
    tours = np.array([(0, *rest, 0) for rest in itertools.permutations(range(1, 8))])
    assert result.objective == pytest.approx(
        np.linalg.norm(np.diff(cities[tours], axis=1), axis=2).sum(axis=1).min()
    )
    assert sorted(tsp.tour(result.x)) == list(range(8))


def test_the_demo_solves_everything(capsys):
    runpy.run_path(str(ROOT / "examples/demo.py"), run_name="__main__")
    rows = [
        line for line in capsys.readouterr().out.splitlines() if re.search("gurobi|cplex|scip|xpress", line)
    ]
    assert len(rows) >= 5 and all("optimal" in row for row in rows)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert "BACKEND =" in cells[0].source
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    nbclient.execute(notebook, cwd=str(path.parent), timeout=180)
