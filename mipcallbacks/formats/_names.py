"""Names that every solver reads, and the comment lines that give the originals back to our reader."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator

from ._lp_keywords import RESERVED, SECTIONS, SENSES
from ._source import Source

_NOTE = re.compile(r"\s*[\\*]@\s+rename\s+(\S+)\s+(\".*\")\s*", re.I)
#: Stands for the model's own name in a note. No safe name starts with a star.
TITLE = "*model"
_KEYWORDS = {word for title in (*SECTIONS, *SENSES, *RESERVED) for word in title.split()}
_KEYWORDS |= {"constant", "free", "int", "marker", "s1", "s2"}
_BRACKETS = str.maketrans("[]", "()")
_UNSAFE = {"lp": re.compile(r"[^A-Za-z0-9_.,#@()]"), "mps": re.compile(r"[^!#-&(-9;-~]")}
_BAD_START = {"lp": re.compile(r"[^A-Za-z_]|[eE](?:[\deE]|$)|__pwl\(|$"), "mps": re.compile(r"[*$]|$")}


class Namer:
    """Makes the names of one file safe. A made-up name differs from all of `reserved`."""

    def __init__(self, kind: str, reserved: Iterable[str]) -> None:
        self.kind, self.taken = kind, set(reserved)
        self.originals: dict[str, str] = {}

    def safe(self, names: Iterable[str]) -> list[str]:
        """`names`, each distinct, and changed only where it has to be."""
        result: dict[str, None] = {}
        for name in names:
            fit = _UNSAFE[self.kind].sub("_", name.translate(_BRACKETS) if self.kind == "lp" else name)[:200]
            if _BAD_START[self.kind].match(fit) or fit.lower() in _KEYWORDS:
                fit = "_" + fit
            if fit != name or fit in result:
                while fit in self.taken or fit in result:
                    fit += f"_{len(result)}"
                self.taken.add(fit)
                self.originals[fit] = name
            result[fit] = None
        return list(result)

    def title(self, name: str) -> str:
        """The model's own name, as one short line of printable text."""
        fit = " ".join("".join(c if c.isprintable() else " " for c in name).split())
        fit = fit.encode()[:200].decode(errors="ignore").rstrip()
        if fit != name:
            self.originals[TITLE] = name
        return fit

    def notes(self, mark: str) -> Iterator[str]:
        """A comment for each changed name; several for one that would overflow other readers' lines."""
        for safe, name in self.originals.items():
            long = len(json.dumps(name)) > 290
            for part in [name[k : k + 24] for k in range(0, len(name), 24)] if long else [name]:
                yield f"{mark}@ rename {safe} {json.dumps(part)}"


def originals(source: Source) -> dict[str, str]:
    """What the names in a file stand for."""
    found: dict[str, str] = {}
    for line, text in enumerate(source.lines, 1):
        if "@" in text and (note := _NOTE.fullmatch(text)):
            try:
                found[note[1]] = found.get(note[1], "") + json.loads(note[2])
            except ValueError:
                raise source.error("the note 'rename' is damaged; mend it or remove the line", line) from None
    return found
