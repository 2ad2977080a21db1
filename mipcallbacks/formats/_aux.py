"""The ``.aux`` files of MibS, which say what part of an MPS file belongs to the follower."""

from __future__ import annotations

from collections.abc import Iterator

from .._arrays import Ints
from .._parts import Follower
from ..model import Model
from ._source import Source, is_number, show, spell

_KEYS = {key: key for key in ("N", "M", "LC", "LR", "LO", "OS")} | {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@OBJSENSE": "OS",
}
_LISTS = {"@VARSBEGIN": ("LC", "LO"), "@CONSTRSBEGIN": ("LR",), "@CONSTSBEGIN": ("LR",)}
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTSEND")
_TITLES = ("@NAME", "@MPS", "@LP")


def read(source: Source, model: Model, places: Ints) -> None:
    """Set the follower of `model`. Row r of the model's file is its linear row ``places[r]``."""
    found, named = _entries(source)
    for key, listed in (("N", "LC"), ("N", "LO"), ("M", "LR")):
        if not found[key]:
            raise source.truncated(f"the count {key}")
        word, line = found[key][0]
        count, given = source.integer(word, line, key), len(found[listed])
        if given != count:
            raise source.error(f"{key} is {count}, but the file has {given} entries of {listed}", line)
    for key in ("N", "M", "OS"):
        if len(found[key]) > 1:
            raise source.error(f"{key} is given twice", found[key][1][1])
    if not found["OS"] and not named:
        raise source.truncated("the follower's sense, OS")
    word, line = found["OS"][0] if found["OS"] else ("1", 0)
    sense = {"min": 1, "max": -1}.get(word.lower()) or source.number(word, line)
    if sense not in (1, -1):
        raise source.error(f"OS must be 1 to minimise or -1 to maximise, not {show(word)}", line)
    columns = _positions(
        source, found["LC"], model.names, list(range(model.num_variables)), named, "variable"
    )
    rows = _positions(source, found["LR"], model.row_names, places.tolist(), named, "row")
    costs = [source.number(word, line) for word, line in found["LO"]]
    model.set_follower(columns, rows, costs, "min" if sense == 1 else "max")


def _entries(source: Source) -> tuple[dict[str, list[tuple[str, int]]], bool]:
    """The values of each key with their lines, and whether the file is in the form that uses names."""
    found: dict[str, list[tuple[str, int]]] = {key: [] for key in _KEYS.values()}
    words = (
        (word, line)
        for line, text in enumerate(source.lines, 1)
        if not text.lstrip().startswith(("#", "*", "%", "\\", "//"))
        for word in text.split()
    )
    named, columns, count = False, tuple[str, ...](), 0
    for word, line in words:
        key = word.upper()
        if key in _LISTS or key in _ENDS:
            named, columns, count = True, _LISTS.get(key, ()), 0
        elif columns and key[0] != "@":
            found[columns[count % len(columns)]].append((word, line))
            count += 1
        elif key in _KEYS or key in _TITLES:
            value = next(words, None)
            if value is None:
                raise source.truncated(f"the value of {key}")
            if key in _KEYS:
                found[_KEYS[key]].append(value)
        else:
            raise source.error(f"{show(word)} is not supported; the keys are N, M, LC, LR, LO and OS", line)
    return found, named


def _positions(
    source: Source,
    given: list[tuple[str, int]],
    names: list[str] | None,
    places: list[int],
    named: bool,
    what: str,
) -> list[int]:
    index = {name: k for k, name in enumerate(names or ())}
    found: dict[int, None] = {}
    for word, line in given:
        if is_number(word) and not named:
            k = places[source.integer(word, line, what, 0, len(places) - 1)]
        elif word in index:
            k = index[word]
        else:
            raise source.error(f"unknown {what} {show(word)}", line)
        if k < 0:
            raise source.error(
                f"row {word} is quadratic or an indicator; the follower's must be linear", line
            )
        if k in found:
            raise source.error(f"the {what} {show(word)} is listed twice", line)
        found[k] = None
    return list(found)


def write(follower: Follower) -> Iterator[str]:
    """The lines of an index-based file."""
    yield from (f"N {len(follower.variables)}", f"M {len(follower.rows)}")
    for key, values in (("LC", follower.variables), ("LR", follower.rows), ("LO", follower.c)):
        yield from (f"{key} {spell(value)}" for value in values.tolist())
    yield f"OS {1 if follower.sense == 'min' else -1}"
