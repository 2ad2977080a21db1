"""What we write reads back as the same model."""

import gzip

import numpy as np
import pytest
from formats.models import ALGEBRAIC, AWKWARD, awkward_model, content, random_lpcc, random_model

import mipcallbacks as mc

MAKERS = {
    ".lp": lambda seed: random_model(seed, (*ALGEBRAIC, "products", "pairs")),
    ".mps": lambda seed: random_model(seed, (*ALGEBRAIC, "products", "pairs")),
    ".cbf": lambda seed: random_model(seed, ("psd", "cones")),
    ".dat-s": lambda seed: random_model(seed, ("psd",)),
    ".lpcc": random_lpcc,
}


def again(model, path):
    mc.write(model, path)
    return mc.read(path)


@pytest.mark.parametrize("extension", MAKERS)
def test_random_models_read_back(extension, tmp_path):
    for seed in range(25):
        model = MAKERS[extension](seed)
        copy = again(model, tmp_path / f"model{extension}")
        digits = 12 if extension == ".mps" else 17  # RANGES holds a difference, which is rounded.
        assert content(copy, digits) == content(model, digits), seed
        assert (copy.names, copy.row_names, copy.name) == (model.names, model.row_names, model.name)


@pytest.mark.parametrize("extension", [".lp", ".mps", ".cbf", ".dat-s"])
def test_awkward_names_come_back(extension, tmp_path):
    model = awkward_model()
    copy = again(model, tmp_path / f"model{extension}")
    assert content(copy) == content(model)
    assert copy.names == AWKWARD
    assert copy.row_names == AWKWARD


@pytest.mark.parametrize("extension", [".lp", ".mps", ".cbf", ".dat-s"])
@pytest.mark.parametrize(
    "model",
    [
        mc.Model([]),
        mc.Model([0, 0], lb=-np.inf),
        mc.Model([1, 0], [[0, 0]], 1, 2),
        mc.Model([1, 2], [[1, 1]], 3, 2, lb=[2, 0], ub=[1, -1]),
        mc.Model([1 / 3, 1e-300], [[np.pi, 1e19]], row_ub=0.1 + 0.2, integer=True),
    ],
    ids=["no variables", "no rows", "empty row", "crossed limits", "all digits"],
)
def test_degenerate_models_read_back(model, extension, tmp_path):
    assert content(again(model, tmp_path / f"model{extension}")) == content(model)


@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_two_sided_quadratic_rows_and_indicators_read_back(extension, tmp_path):
    model = mc.Model([1, 1, 1], ub=[1, 5, 5], integer=[1, 0, 0])
    model.add_quadratic_row({(1, 2): 2}, {1: 1}, 1, 4)
    model.add_indicator(0, {1: 1, 2: -1}, -1, 2, value=0)
    assert content(again(model, tmp_path / f"model{extension}")) == content(model)


def test_indicators_read_back_from_sdpa(tmp_path):
    model = mc.Model([1, 1], ub=[1, 5], integer=[1, 0])
    model.add_psd(np.eye(2), {1: [[0, 1], [1, 0]]})
    model.add_indicator(0, {1: 2}, lb=1)
    assert content(again(model, tmp_path / "model.dat-s")) == content(model)


def test_a_follower_goes_to_an_aux_file(tmp_path):
    model = mc.Model([1, 1, 0], [[1, 1, 0], [0, 1, -1], [1, 0, 1]], [1, -np.inf, 2], [5, 3, 2])
    model.set_follower([2, 1], [2, 1], [0.5, -1], "max")
    assert content(again(model, tmp_path / "game.mps.gz")) == content(model)
    assert mc.formats.find_aux(tmp_path / "game.mps.gz") == tmp_path / "game.aux"
    with pytest.raises(mc.FormatError, match="game.aux would make this model bilevel"):
        mc.write(mc.Model([1]), tmp_path / "game.mps")


@pytest.mark.parametrize("packer", [".gz", ".GZ", ".bz2", ".xz"])
def test_compressed_files(packer, tmp_path):
    model = random_model(1)
    assert content(again(model, tmp_path / f"model.lp{packer}")) == content(model)
    assert b"Subject" not in (tmp_path / f"model.lp{packer}").read_bytes()


def test_the_format_can_be_named(tmp_path):
    mc.write(mc.Model([1]), tmp_path / "model.gz", format="CBF")
    assert b"OBJSENSE\nMIN" in gzip.decompress((tmp_path / "model.gz").read_bytes())


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("model.lp", "LP format cannot hold the model's PSD blocks; write it as .cbf"),
        ("model.lpcc", "LPCC format cannot hold the model's PSD blocks"),
        ("model.xlsx", "the extension must be one of"),
        ("missing/model.cbf", "cannot write the file"),
    ],
)
def test_refusals_leave_no_file(name, cause, tmp_path):
    model = mc.Model([1])
    model.add_psd(np.eye(2), [np.eye(2)])
    with pytest.raises(mc.FormatError, match=cause):
        mc.write(model, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_lpcc_file_needs_its_layout(tmp_path):
    model = mc.Model([1, 1, 1])
    model.add_complementarity(0, 2)
    with pytest.raises(mc.FormatError, match=r"must be \(x, y, w\).*write it as .lp"):
        mc.write(model, tmp_path / "model.lpcc")
