"""What to solve, and what the answers should be."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._api import specs
from .._process.terminal import printable
from ..errors import FormatError, OptionError
from ..extend._context import TOLERANCE
from ..formats import read
from ..model import Model
from ._records import Record
from ._table import Numbers, Row, read_table

#: Room for the default gap and for rounded published values, relative to max(1, |value|).
MATCH = 3e-4
_ANSWERS = ("optimal", "infeasible", "unbounded")


@dataclass(frozen=True)
class Instance:
    """A file, or without `path` a generated model; `status` is empty where the answer is unknown."""

    name: str
    path: Path | None = None
    status: str = ""
    objective: float | None = None
    tier: str = ""

    def model(self) -> Model:
        """Read or generate it."""
        return specs.generate(self.name) if self.path is None else read(self.path)


def select(
    sources: Iterable[str | os.PathLike[str]], tiers: Collection[str], names: Collection[str]
) -> list[Instance]:
    """The instances of folders, files and families in one of the tiers that match one of the names."""
    every = list(dict.fromkeys(instance for source in sources for instance in _of(source)))
    known = sorted({instance.tier for instance in every} - {""})
    patterns = [name if set(name) & set("*?[") else f"*{name}*" for name in names] or ["*"]
    found = [
        instance
        for instance in every
        if (not tiers or not instance.tier or instance.tier in tiers)
        and any(fnmatch.fnmatchcase(instance.name, pattern) for pattern in patterns)
    ]
    if not found:
        raise OptionError(
            f"none of the {len(every)} instances passes the filters; tiers: {', '.join(known) or 'none'}"
        )
    uses = Counter(instance.name for instance in found)
    return [dataclasses.replace(one, name=str(one.path)) if uses[one.name] > 1 else one for one in found]


def _of(source: str | os.PathLike[str]) -> list[Instance]:
    path = Path(source)
    if path.is_dir() or path.name == "expected.csv":
        return _listed(path / "expected.csv" if path.is_dir() else path)
    if path.is_file():
        return [Instance(path.name, path.resolve())]
    if str(source).partition(":")[0] not in specs.families():
        raise OptionError(
            f"{source} is no folder, file or family; the families are {', '.join(specs.families())}"
        )
    return [Instance(spec) for spec in specs.expand(str(source))]


def _listed(table: Path) -> list[Instance]:
    rows, remarks = read_table(table, ("file", "status", "objective"))
    rows = sorted(rows + [remark for remark in remarks if _is_listed(table, remark)])
    number = Numbers(row["objective"] for _, row in rows)
    found = []
    for line, row in rows:
        path, status = table.parent / row["file"], row["status"].lower()
        if status not in _ANSWERS:
            raise FormatError(
                f"the status must be one of {', '.join(_ANSWERS)}, not {status!r}", str(table), line
            )
        try:
            objective = number(row["objective"]) if status == "optimal" else None
        except ValueError as error:
            raise FormatError(f"the objective {error}", str(table), line) from None
        if not math.isfinite(objective or 0):
            raise FormatError(f"the objective {row['objective']!r} is not a number", str(table), line)
        if not os.path.isfile(path):
            raise FormatError(f"there is no file {printable(row['file'])}", str(table), line)
        found.append(Instance(row["file"], path.resolve(), status, objective, row.get("tier", "")))
    return found


def _is_listed(table: Path, remark: Row) -> bool:
    """Whether a row that starts with ``#`` names a file so called, and is no comment."""
    line, row = remark
    name, bare = row["file"], row["file"].lstrip("#")
    if name != bare and os.path.isfile(table.parent / name):
        return True
    if row["status"].lower() in _ANSWERS and bare[:1] != " " and not os.path.isfile(table.parent / bare):
        cause = f"there is no file {name}, so the row is taken for a comment"
        warnings.warn(printable(f"{table}:{line}: {cause}"), stacklevel=2)
    return False


def judged(instance: Instance, records: Sequence[Record]) -> list[Record]:
    """The records of one instance with their verdicts. Without a known answer, the runs check each other."""
    status, expected = instance.status, instance.objective
    points = [record for record in records if record.objective is not None and not _loose(record)]
    if not status and points:
        values = [record.objective for record in points if record.objective is not None]
        expected = min(values) if points[0].sense == "min" else max(values)
    found = []
    for record in records:
        if record.verdict not in ("refused", "crashed"):
            fault = _fault(record, status, expected)
            verdict = "wrong" if fault else "solved" if record.status in _ANSWERS else "unsolved"
            record = dataclasses.replace(record, verdict=verdict, message=fault or record.message)
        found.append(dataclasses.replace(record, expected=expected))
    return found


def _loose(record: Record) -> bool:
    """A paper's wider tolerance admits points that beat the true optimum."""
    return record.tolerance is not None and record.tolerance > TOLERANCE


def _fault(record: Record, status: str, expected: float | None) -> str:
    if status and record.status in _ANSWERS and record.status != status:
        return f"{record.status}, but it is {status}"
    if status == "infeasible" and record.objective is not None:
        return "a point of an infeasible model"
    if status == "unbounded" and record.bound is not None:
        return "a bound on an unbounded model"
    if expected is None:
        return ""
    if record.status == "infeasible":
        return f"infeasible, but {expected:.8g} is attained"
    sign, scale = 1 if record.sense == "min" else -1, max(1, abs(expected))
    if record.bound is not None and sign * (record.bound - expected) > MATCH * scale:
        return f"the bound {record.bound:.8g} cuts off {expected:.8g}"
    excess = 0.0 if record.objective is None else sign * (record.objective - expected)
    too_good = status and excess < -MATCH * scale and not _loose(record)
    if too_good or (record.status == "optimal" and excess > max(MATCH, 3 * record.gap) * scale):
        return f"the objective is {record.objective:.8g}, not {expected:.8g}"
    return ""
