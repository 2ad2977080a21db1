"""The ``.aux`` files of MibS, which say what part of a model belongs to the follower."""

from __future__ import annotations

from collections.abc import Container, Iterator

import numpy as np
import scipy.sparse as sp

from .._data.arrays import Ints
from ..model import Model
from ..parts import Follower
from ._draft import Places
from ._source import Source, is_number, show, spell

_ROWS = ("CONSTR", "CONSTRS", "CONSTS")
_KEYS = {key: key for key in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")} | {
    "@NUMVARS": "N",
    "@OBJSENSE": "OS",
    **{f"@NUM{rows}": "M" for rows in _ROWS},
}
_LISTS = {"@VARSBEGIN": ("LC", "LO"), **{f"@{rows}BEGIN": ("LR",) for rows in _ROWS}}
_ENDS = ("@VARSEND", *(f"@{rows}END" for rows in _ROWS))
_TITLES = ("@NAME", "@MPS", "@LP")
_SENSES = {word + end: sign for word, sign in (("min", 1), ("max", -1)) for end in ("", "imize", "imise")}


def is_for_lp(source: Source) -> bool:
    """Whether the file says that its model is in an LP file."""
    return any(text.upper().split()[:1] == ["@LP"] for text in source.lines)


def read(source: Source, model: Model, places: Places) -> Model:
    """The bilevel program: `model` with its follower set, or the game in which `model` is the follower."""
    variables, rows = _index(model.names), _index(model.row_names)
    found, named = _entries(source, variables.keys() | rows.keys())
    if not any(found.values()):
        raise source.error("this holds no follower; to ignore the file, use aux=False or --no-aux", 1)
    for key, listed in (("N", "LC"), ("N", "LO"), ("M", "LR")):
        if not found[key]:
            raise source.truncated(f"the count {key}")
        word, line = found[key][0]
        count, given = source.integer(word, line, key), len(found[listed])
        if given != count:
            raise source.error(f"{key} is {count}, but the file has {given} entries of {listed}", line)
    for key in ("N", "M", "OS", "IB"):
        if len(found[key]) > 1:
            raise source.error(f"{key} is given twice", found[key][1][1])
    if not found["OS"] and not named:
        raise source.truncated("the follower's sense, OS")
    word, line = found["OS"][0] if found["OS"] else ("1", 0)
    sense = _SENSES.get(word.lower()) or source.number(word, line)
    if sense not in (1, -1):
        raise source.error(f"OS must be 1 to minimise or -1 to maximise, not {show(word)}", line)
    if found["IC"] or found["IB"]:
        model = _game(source, model, found)
        places = Places(np.arange(model.num_variables), np.arange(model.num_rows))
        variables, rows = _index(model.names), _index(model.row_names)
    columns = _positions(source, found["LC"], variables, places.variables, named, "variable")
    owned = _positions(source, found["LR"], rows, places.rows, named, "row")
    costs = [source.number(word, line) for word, line in found["LO"]]
    model.set_follower(columns, owned, costs, "min" if sense == 1 else "max")
    return model


def _index(names: list[str] | None) -> dict[str, int]:
    return {name: k for k, name in enumerate(names or ())}


def _game(source: Source, inner: Model, found: dict[str, list[tuple[str, int]]]) -> Model:
    """The leader removes variables of `inner` within a budget, and opposes its objective.

    The leader's binaries and the budget come first, and the rows ``y + u x <= u`` last.
    """
    n, line = inner.num_variables, (found["IC"] or found["IB"])[0][1]
    if not found["IB"]:
        raise source.truncated("the interdiction budget, IB")
    if len(found["IC"]) != n:
        raise source.error(
            f"the model has {n} variables, but the file has {len(found['IC'])} entries of IC", line
        )
    if features := inner._features():
        raise source.error(
            f"an interdiction game needs a linear model, but this has {', '.join(features)}", line
        )
    if np.isinf(inner.ub).any():
        name = inner.variable_name(int(np.isinf(inner.ub).argmax()))
        raise source.error(f"{show(name)} needs an upper bound to be interdicted", line)
    prices, budget = [source.number(*entry) for entry in found["IC"]], source.number(*found["IB"][0])
    if not np.isfinite(prices).all():
        raise source.error("every IC must be finite", line)
    names, row_names = [inner.variable_name(j) for j in range(n)], inner.row_names
    if row_names is not None:
        budget_name, *links = _unused(["budget", *(f"link_{name}" for name in names)], row_names)
        row_names = [budget_name, *row_names, *links]
    unit = sp.identity(n, format="csr")
    return Model(
        np.append(np.zeros(n), -inner.c),
        sp.bmat([[sp.csr_array([prices]), None], [None, inner.A], [unit.multiply(inner.ub), unit]]),
        np.concatenate([[-np.inf], inner.row_lb, np.full(n, -np.inf)]),
        np.concatenate([[budget], inner.row_ub, inner.ub]),
        np.append(np.zeros(n), inner.lb),
        np.append(np.ones(n), inner.ub),
        np.append(np.ones(n, dtype=bool), inner.integer),
        inner.sense,
        offset=0.0 - inner.offset,
        names=_unused([f"interdict_{name}" for name in names], names) + names,
        row_names=row_names,
        name=inner.name,
    )


def _unused(wanted: list[str], taken: list[str]) -> list[str]:
    while not set(taken).isdisjoint(wanted):
        wanted = [f"{name}_" for name in wanted]
    return wanted


def _entries(source: Source, names: Container[str]) -> tuple[dict[str, list[tuple[str, int]]], bool]:
    """The values of each key with their lines, and whether the file is in the form that uses names."""
    found: dict[str, list[tuple[str, int]]] = {key: [] for key in _KEYS.values()}
    words = _words(source, names)
    named, columns, count = False, tuple[str, ...](), 0
    for word, line in words:
        key = word.upper()
        if key in _LISTS or key in _ENDS:
            named, columns, count = True, _LISTS.get(key, ()), 0
        elif columns and (key[0] != "@" or word in names):
            found[columns[count % len(columns)]].append((word, line))
            count += 1
        elif key in _KEYS:
            value = next(words, None)
            if value is None:
                raise source.truncated(f"the value of {key}")
            found[_KEYS[key]].append(value)
        else:
            raise source.error(
                f"{show(word)} is not supported; the keys are N, M, LC, LR, LO, OS, IC and IB", line
            )
    return found, named


def _words(source: Source, names: Container[str]) -> Iterator[tuple[str, int]]:
    """The words with their lines, without comments and titles. One of `names` may look like a comment."""
    title_follows = listing = False
    for line, text in enumerate(source.lines, 1):
        words = text.split()
        if not words:
            continue
        key = words[0].upper()
        is_title = key in _TITLES or (title_follows and key[0] != "@")
        title_follows = key in _TITLES and len(words) == 1
        listing = key in _LISTS or (listing and key not in _ENDS)
        if listing and len(words) > 1:  # A name from a fixed MPS file may hold spaces.
            splits = ([text.strip()], text.strip().rsplit(None, 1))
            words = next((parts for parts in splits if parts[0] in names), words)
        comment = words[0].startswith(("#", "*", "%", "\\", "//")) and not (listing and words[0] in names)
        if not (is_title or comment):
            yield from ((word, line) for word in words)


def _positions(
    source: Source, given: list[tuple[str, int]], index: dict[str, int], places: Ints, named: bool, what: str
) -> list[int]:
    found: dict[int, None] = {}
    for word, line in given:
        if is_number(word) and not named:
            k = int(places[source.integer(word, line, what, 0, len(places) - 1)])
        elif word in index:
            k = index[word]
        else:
            raise source.error(f"unknown {what} {show(word)}", line)
        if k < 0:
            kind = "quadratic or an indicator; the follower's must be linear"
            raise source.error(f"{what} {word} is {kind if what == 'row' else 'a constant'}", line)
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
