"""Files as editors, Windows and old programs save them mean the same as clean ones."""

import codecs
import gzip
import re

import pytest
from formats.models import content
from formats.samples import LP, MPS, SAMPLES, SDPA, parabola, shop

import mipcallbacks as mc

SAVED = {
    "clean": lambda text, mark: text,
    "UTF-8 mark": lambda text, mark: text.encode("utf-8-sig"),
    "UTF-16": lambda text, mark: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text, mark: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text, mark: text.encode("utf-16-le"),
    "Latin-1 comment": lambda text, mark: f"{mark} Größe, 5 µm\x85\n{text}".encode("latin-1"),
    "CRLF": lambda text, mark: text.replace("\n", "\r\n"),
    "CR": lambda text, mark: text.replace("\n", "\r"),
    "tabs": lambda text, mark: re.sub(" +", "\t", text),
    "no-break spaces": lambda text, mark: text.replace(" ", "\xa0"),
    "trailing spaces": lambda text, mark: text.replace("\n", " \t\n"),
    "indented": lambda text, mark: "  " + text.replace("\n", "\n  "),
    "blank lines": lambda text, mark: "\n" + text.replace("\n", "\n\n \n"),
    "no final newline": lambda text, mark: text.rstrip(),
    "DOS end mark": lambda text, mark: text + "\x1a",
    "lower case": lambda text, mark: text.lower(),
    "comments on top": lambda text, mark: f"{mark} 3 shops, 1,5 km apart\n{mark}\n{mark}END\n{text}",
    "D exponents": lambda text, mark: text.replace("1.5e+00", "0.15D+01").replace("12.5", "125.0d-01"),
    "gzip under a plain name": lambda text, mark: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("extension", SAMPLES)
@pytest.mark.parametrize("how", SAVED)
def test_the_model_is_the_same(how, extension, parse):
    text, model, mark = SAMPLES[extension]
    assert content(parse(SAVED[how](text, mark), extension)) == content(model())


@pytest.mark.parametrize("extension", SAMPLES)
def test_extensions_in_any_case_and_gzipped(extension, parse):
    text, model, _ = SAMPLES[extension]
    assert content(parse(gzip.compress(text.encode()), f"{extension.upper()}.Gz")) == content(model())


@pytest.mark.parametrize("extension", [".lp", ".mps", ".cbf", ".dat-s", ".lpcc"])
def test_the_content_decides_where_the_name_does_not(extension, parse):
    text, model, mark = SAMPLES[extension]
    assert content(parse(f"{mark} a remark\n{text}", ".txt")) == content(model())


@pytest.mark.parametrize(("text", "extension"), [(LP, ".lp"), (MPS, ".mps")], ids=["lp", "mps"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_names_with_accents_and_keywords_in_capitals(text, extension, encoding, parse):
    expected = shop()
    expected.names = ["CAFÉ", "TEA", "LOT", "OPEN"]
    assert content(parse(text.replace("cafe", "café").upper().encode(encoding), extension)) == content(
        expected
    )


@pytest.mark.parametrize(
    "header",
    [
        "2 = mDIM\n2 = nBLOCK\n(2, -1) = bLOCKsTRUCT\n{1, 0.25}\n",
        "2 variables\n2 blocks\n{2,-1}\n{+1.0,+2.5e-1}\n",
        "2\n2\n2\n-1\n1\n.25\n",
    ],
)
def test_the_punctuation_of_sdpa_headers(header, parse):
    assert content(parse(header + SDPA.split("\n", 4)[4], ".dat-s")) == content(parabola())


@pytest.mark.parametrize("how", ["lower case", "tabs", "blank lines", "indented", "UTF-16"])
@pytest.mark.parametrize("case", [str, str.upper])
def test_the_notes_in_our_own_files_survive(how, case, parse, tmp_path):
    model = parabola()
    model.sense, model.offset = "max", 2.5
    mc.write(model, tmp_path / "ours.dat-s")
    text = case((tmp_path / "ours.dat-s").read_text())
    assert content(parse(SAVED[how](text, "*"), ".dat-s")) == content(model)
