"""A bad file gets one line with the file, the line and the cause; never a traceback or another model."""

import contextlib
import gzip
import random
import re
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from formats.models import content
from formats.samples import LP, SAMPLES

import mipcallbacks as mc

#: extension, a piece of the sample, what replaces it, and the cause. The error is on the replaced line.
FAULTS = [
    (".lp", "12.5", "12,5", "decimal comma"),
    (".lp", "2.5 tea", "2,5 tea", "decimal comma"),
    (".lp", "<= 6", "<= 6,5", "decimal comma"),
    (".lp", " cafe <= 6", " <= 6", "expected a number, found '<='"),
    (".lp", "12.5", "NaN", "NaN"),
    (".lp", "2 tea", "nan tea", "NaN"),
    (".lp", "2 tea", "1e999 tea", "too large"),
    (".lp", "cafe + 2 tea", "cafe 2 tea", r"expected \+ or -"),
    (".lp", "<= 12.5", "<= 2 lot", "the end of the line"),
    (".lp", "tea ^ 2", "tea ^ 3", "the power 2"),
    (".lp", "cafe + 2 tea", "cafe * tea", "square brackets"),
    (".lp", "] / 2", "]", "need '/ 2'"),
    (".lp", "open = 0", "open = 2", "an indicator must start"),
    (".lp", "open = 0", "lot = 0", r"lot must be an integer variable within \[0, 1\]"),
    (".lp", "S1::", "S3::", "not supported"),
    (".lp", "SOS", "Nonlinear Constraints", "'Nonlinear Constraints' is not supported"),
    (".lp", "Generals", "Generlas", "neither a variable nor a supported section"),
    (".lp", "Semi-Continuous", "Partial Integers", "neither a variable nor a supported section"),
    (".lp", "Maximize", "Maximize multi-objectives", "several objectives"),
    (".mps", "12.5", "12,5", "decimal comma"),
    (".mps", "2.5  room", "nan  room", "NaN"),
    (".mps", "oven  -1", "stove  -1", "unknown row 'stove'"),
    (".mps", "UP D  tea", "UP D  milk", "unknown variable 'milk'"),
    (".mps", "UP D  tea", "XX D  tea", "bound type 'XX'"),
    (".mps", " L  oven", " L  room", "two rows are named"),
    (".mps", "INDICATORS", "SCENARIOS", "'SCENARIOS' is not supported"),
    (".mps", "QUADOBJ", "QMATRIX", "must be symmetric"),
    (".mps", "B  shut", "C  shut", "second vector"),
    (".mps", "OBJSENSE\n    MAX", "OBJSENSE UP", "MIN or MAX"),
    (".cbf", "12.5", "12,5", "decimal comma"),
    (".cbf", "0.25", "nan", "NaN"),
    (".cbf", "0 1 2", "0 2 2", "variable 2 is out of range"),
    (".cbf", "0 1 1 0 1", "0 1 2 0 1", "row or column 2 is out of range"),
    (".cbf", "0 1 2", "0 0 2", "already given"),
    (".cbf", "F 2", "ONENORM 2", "cone 'ONENORM' is not supported"),
    (".cbf", "BCOORD", "CHANGE", "section 'CHANGE' is not supported"),
    (".cbf", "2 1\nF", "3 1\nF", "announces 3"),
    (".dat-s", "12.5", "12,5", "decimal comma"),
    (".dat-s", "1 0.25", "1 0,25", "decimal comma"),
    (".dat-s", "-12.5", "NaN", "NaN"),
    (".dat-s", "2 1 1 2 1", "3 1 1 2 1", "variable 3 is out of range"),
    (".dat-s", "2 1 1 2 1", "2 3 1 2 1", "block 3 is out of range"),
    (".dat-s", "2 1 1 2 1", "2 1 0 2 1", "row or column 0 is out of range"),
    (".dat-s", "2 1 1 2 1", "2 1 1 2", "five numbers"),
    (".dat-s", "*2", "*3", "variable 3 is out of range"),
    (".lpcc", "12.5", "12,5", "decimal comma"),
    (".lpcc", "12.5", "nan", "NaN"),
    (".lpcc", "[0,1,1]", "[0,1,2]", "2 is out of range"),
    (".lpcc", "[[2,1,1]", "[[2,2,1]", "N must be 2 by 1"),
    (".aux", "12.5", "12,5", "decimal comma"),
    (".aux", "LC 1", "LC 4", "variable 4 is out of range"),
    (".aux", "LR 1", "LR 2", "must be linear"),
    (".aux", "N 2", "N 3", "N is 3"),
    (".aux", "OS -1", "OS 0", "OS must be 1"),
    (".aux", "OS -1", "XY 1", "'XY' is not supported"),
]


@pytest.mark.parametrize(("extension", "old", "new", "cause"), FAULTS)
def test_the_error_names_the_file_the_line_and_the_cause(extension, old, new, cause, parse):
    text = SAMPLES[extension][0]
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(mc.FormatError, match=rf"model{extension}:{line}: .*{cause}"):
        parse(text.replace(old, new, 1), extension)


@pytest.mark.parametrize("extension", [".lp", ".cbf", ".dat-s", ".lpcc"])
@pytest.mark.parametrize("place", [0, 2500, 7000, 11999])
def test_the_error_names_its_line_in_a_long_file(extension, place, parse, tmp_path):
    A, path = np.full((120, 100), 2.0), tmp_path / f"long{extension}"
    A.flat[place] = 12.5
    mc.write(mc.Model(np.ones(100), A, np.ones(120)), path)
    text = path.read_text()
    line = text.count("\n", 0, text.index("12.5")) + 1
    with pytest.raises(mc.FormatError, match=rf"model{extension}:{line}: .*decimal comma"):
        parse(text.replace("12.5", "12,5"), extension)


@pytest.mark.parametrize("extension", [".lp", ".mps", ".lpcc", ".aux"])
def test_every_truncation_is_refused(extension, parse):
    text = SAMPLES[extension][0].rstrip()
    for size in range(len(text)):
        with pytest.raises(mc.FormatError, match=rf"model{extension}:\d+: "):
            parse(text[:size], extension)


@pytest.mark.parametrize(
    ("extension", "first", "last"), [(".cbf", "PSDCON", "0 1 1 0 1"), (".dat-s", "2", "2 1 1 2 1")]
)
def test_a_cut_shows_where_announced_data_are_missing(extension, first, last, parse):
    text = SAMPLES[extension][0]
    for size in range(text.index(first) + 1, text.index(last) + len(last) - 1):
        with pytest.raises(mc.FormatError, match=rf"model{extension}:\d+: "):
            parse(text[:size], extension)


@pytest.mark.parametrize("extension", [".cbf", ".dat-s"])
def test_any_lost_line_shows_in_our_own_files(extension, parse, tmp_path):
    mc.write(SAMPLES[extension][1](), tmp_path / f"whole{extension}")
    lines = (tmp_path / f"whole{extension}").read_text().splitlines(True)
    for count in range(len(lines)):
        with pytest.raises(mc.FormatError):
            parse("".join(lines[:count]), extension)


def test_unreadable_files(parse, tmp_path):
    for data, cause in [
        (b"", "empty"),
        (b"PK\x03\x04\x14\0\0\0", "not a text file"),
        (gzip.compress(LP.encode())[:-20], "truncated or damaged"),
        (LP.encode("utf-16")[:-1], "truncated or damaged"),
        (b"<html>", "no LP, MPS, CBF, SDPA or LPCC file starts with"),
    ]:
        with pytest.raises(mc.FormatError, match=cause):
            parse(data, ".dat")
    for path in (tmp_path / "missing.lp", tmp_path):
        with pytest.raises(mc.FormatError, match="cannot read the file"):
            mc.read(path)


def test_the_command_prints_one_line_and_exits_with_2(tmp_path):
    (tmp_path / "bad.lp").write_text(LP.replace("12.5", "12,5"))
    command = [sys.executable, "-m", "mipcallbacks", "solve", str(tmp_path / "bad.lp")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert re.fullmatch(r".*bad\.lp:5: '12,5' has a decimal comma.*\n", done.stderr)


WORDS = ["", "0", "-1", "7", "1e99", "1e308", "9" * 30, "nan", "inf", "-inf", "1,5", "x", "é", "²", "٣", "\n"]
WORDS += [*"[]{}()*:<=^+-,", "End", "ENDATA", "RHS", "QR", "free", "S2::", "->", "*RANK1", "PSDVAR", "\0"]


def mutated(text, rng):
    pieces = text.splitlines(True) if rng.random() < 0.3 else re.findall(r"[\w.]+|[^\w.]", text)
    for _ in range(rng.randint(1, 3)):
        i, j = rng.randrange(len(pieces)), rng.randrange(len(pieces))
        pieces[i] = rng.choice(["", pieces[j], pieces[i] * 2, pieces[i] + pieces[j], *rng.sample(WORDS, 3)])
    return "".join(pieces)


@pytest.mark.filterwarnings("error", r"ignore:.*\d. solvers differ on:UserWarning")
@pytest.mark.parametrize("count", [250, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("extension", SAMPLES)
def test_a_mutated_file_gives_a_model_or_our_error(extension, count, parse):
    refused = 0
    for seed in range(count):
        try:
            assert isinstance(parse(mutated(SAMPLES[extension][0], random.Random(seed)), extension), mc.Model)
        except mc.FormatError as error:
            assert error.path and error.line and len(str(error).splitlines()) == 1, seed
            refused += 1
    assert 0 < refused < count


@contextlib.contextmanager
def refused_cheaply(cause):
    tracemalloc.start()
    started = time.process_time()
    try:
        with pytest.raises(mc.FormatError, match=cause):
            yield
        assert time.process_time() - started < 1
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("extension", "old", "new"),
    [
        (".cbf", "2 1\nF 2", "9000000000 1\nF 9000000000"),
        (".cbf", "PSDCON\n1\n2", "PSDVAR\n1\n1000000"),
        (".cbf", "PSDCON\n1\n2", "PSDVAR\n1\n4400\nPSDCON\n1\n2"),
        (".cbf", "2 1\nF 2", "9000000 1\nF 9000000"),
        (".cbf", "PSDCON\n1\n2", "PSDCON\n1\n1000000"),
        (".cbf", "DCOORD\n1", "DCOORD\n9000000000000"),
        (".dat-s", "2\n2\n", "9000000000\n2\n"),
        (".dat-s", "2 -1", "1000000 -1"),
        (".dat-s", "2 -1", "2 -9000000000"),
        (".lpcc", "[1,2,1]", "[1,2000000000,1]"),
        (".lpcc", "[2,2,3]", "[2,2,3000000000]"),
        (".aux", "N 2", "N 9000000000"),
    ],
)
def test_an_absurd_header_is_refused_before_the_allocation(extension, old, new, parse):
    with refused_cheaply("claims|announces|but the file has"):
        parse(SAMPLES[extension][0].replace(old, new, 1), extension)


def test_millions_of_empty_sdpa_rows_are_refused(parse):
    with refused_cheaply("dat-s:3: the header claims 9,000,000 linear rows"):
        parse("1\n1\n-9000000\n1\n1 1 9000000 9000000 1\n", ".dat-s")


def test_a_gzip_file_that_unpacks_past_the_limit_is_refused(parse):
    data = gzip.compress(b" " * 2**22) * 1000
    with refused_cheaply("unpacks to more than the limit of .* raise max_bytes"):
        parse(data, ".lp.gz")


def test_the_limits_can_be_moved(parse):
    text, model, _ = SAMPLES[".cbf"]
    packed = gzip.compress(text.encode())
    for name, enough in (("max_bytes", len(text)), ("max_size", 3)):
        assert content(parse(packed, ".cbf.gz", **{name: enough})) == content(model())
        with pytest.raises(mc.FormatError, match=f"raise {name}"):
            parse(packed, ".cbf.gz", **{name: enough - 1})
        with pytest.raises(mc.OptionError, match=name):
            parse(packed, ".cbf.gz", **{name: "big"})
