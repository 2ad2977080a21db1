"""Solution files: ``.sol`` as Gurobi writes it, and versioned JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from ..errors import FormatError
from ..result import Result
from ._reading import PathLike, checked, split_name
from ._source import MAX_BYTES, TOO_LARGE, Source, show, spell
from ._writing import save

FORMAT = "mipcallbacks-solution"
#: Raised only for a change that an older reader would misread. Every earlier version stays readable.
VERSION = 1

_PLAIN = re.compile(r'(?!=obj=$)[^\s#"]\S*', re.I)
_ENTRY = re.compile(r'(".*"|\S+)\s+(\S+)(?:\s+\(obj:.*\))?')
_REMARKS = ("#", "solution status:", "objective value:")
_STATUS = "# Status = "


def write_solution(result: Result, path: PathLike) -> None:
    """Write a result as ``.sol`` (a name and a value on each line) or ``.json`` (summary and duals too).

    A result without a point gives a file that holds its status and no values.
    """
    path = checked(path)
    if not isinstance(result, Result):
        raise FormatError(f"expected a Result to write, not an object of type {type(result).__name__}", path)
    extension = split_name(path)[1]
    if extension == ".json":
        values = None if result.x is None else result.values
        content = {"format": FORMAT, "version": VERSION, **result.to_dict(), "values": values}
        if result.duals is not None and result.reduced_costs is not None:
            content |= {"duals": result.duals.tolist(), "reduced_costs": result.reduced_costs.tolist()}
        save([json.dumps(content, indent=1, default=lambda number: number.item())], path)
    elif extension == ".sol":
        save(_sol_lines(result), path)
    else:
        raise FormatError("a solution's extension must be .sol or .json", path)


def _sol_lines(result: Result) -> Iterator[str]:
    yield f"{_STATUS}{result.status}"
    if result.objective is not None:
        yield f"# Objective value = {spell(result.objective)}"
    for name, value in result.values.items():
        yield f"{name if name.isprintable() and _PLAIN.fullmatch(name) else json.dumps(name)} {spell(value)}"


def read_solution(path: PathLike, *, max_bytes: float = MAX_BYTES) -> dict[str, float]:
    """The values in a solution file by variable name, as ``solve(start=...)`` takes them.

    Reads what `write_solution` writes, and the ``.sol`` files of Gurobi and SCIP.
    """
    source = Source(checked(path), max_bytes)
    return _from_json(source) if split_name(path)[1] == ".json" else _from_sol(source)


def _from_sol(source: Source) -> dict[str, float]:
    values: dict[str, float] = {}
    ours = source.lines[0].startswith(_STATUS)
    for line, text in enumerate(map(str.strip, source.lines), 1):
        objective = not ours and text.lower().split()[:1] == ["=obj="]  # as in MIPLIB's solutions
        if text and not objective and not text.lower().startswith(_REMARKS):
            entry = _ENTRY.fullmatch(text)
            try:
                name = entry and (json.loads(entry[1]) if entry[1][0] == '"' else entry[1])
            except ValueError:
                entry = None
            if entry is None:
                raise source.error(f"expected a name and a value, found {show(text)}", line)
            if name in values:
                raise source.error(f"{show(str(name))} has two values", line)
            values[str(name)] = source.number(entry[2], line)
    if not values:
        raise source.error("the file holds no point", len(source.lines))
    return values


def _from_json(source: Source) -> dict[str, float]:
    try:
        content = json.loads("\n".join(source.lines))
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is nested too deeply or has too long a number")
        raise source.error(f"this is not valid JSON: {cause}", getattr(error, "lineno", None)) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise source.error(f'a JSON solution must have "format": "{FORMAT}"')
    if content.get("version") not in range(1, VERSION + 1):
        raise source.error(f"version {content.get('version')!r:.20} is unknown here; upgrade mipcallbacks")
    values = content.get("values")
    if not isinstance(values, dict):
        raise source.error(f"the file holds no point; its status is {content.get('status')!r:.40}")
    for name, value in values.items():
        if not isinstance(value, (int, float)) or not abs(value) < TOO_LARGE:
            raise source.error(f"the value of {show(name)} is not a finite number")
    return {name: float(value) for name, value in values.items()}
