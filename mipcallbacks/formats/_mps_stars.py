"""What a star means in an MPS file. In the first column it opens a comment; elsewhere it may start a name."""

from __future__ import annotations

import re
from collections.abc import Container

from ._draft import Draft
from ._source import MINUS

_SENSE = re.compile(r"\s*\*\s*SENSE\s*:\s*(MIN|MAX)(?:IMI[ZS]E)?\s*", re.I)
_numeric = re.compile(rf"[-+{MINUS}]?[.,]?[0-9]").match
_PAIRS = ("COLUMNS", "RHS", "RANGES", "QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION")


class Stars:
    """Tells names from comments, by the names that the file has declared and by the shape of the line."""

    def __init__(self, draft: Draft, rows: Container[str]) -> None:
        self.draft, self.rows = draft, rows

    def fields(self, text: str, words: list[str], section: str) -> list[str]:
        """The `words` of the line `text` without its comment."""
        if text[0] == "*":
            return []
        kept = self._before_comment(text, words, section)
        rest = " ".join(words[len(kept) :]).split()
        if len(kept) + len(rest) > len(words):  # A field of fixed MPS may have swallowed data.
            return self._before_comment(text, kept + rest, section)
        return kept

    def _before_comment(self, text: str, words: list[str], section: str) -> list[str]:
        if words[0][0] == "*" and not self._is_data(words, section):
            return []
        first = words[0].upper()
        if first == "NAME" and not text[0].isspace():
            return words
        # Where a name is new, as that of a row, a set of bounds or an SOS.
        names = section in ("ROWS", "LAZYCONS", "USERCUTS", "BOUNDS") and len(first) < 3
        if section == "SOS" and first in ("S1", "S2"):
            start = 3 if words[1:2] == ["SOS"] else 2
        else:
            start = 2 if names or (first == "OBJNAME" and _alone(words[1:])) else 1
        for k in range(start, len(words)):
            if words[k][0] == "*" and not self._is_field(words, k, section):
                return words[:k]
        return words

    def _known(self, word: str) -> bool:
        return word in self.rows or word in self.draft.index

    def _is_data(self, words: list[str], section: str) -> bool:
        """Whether an indented line that starts with a star is data. A misspelt name must not hide it."""
        first, named = words[0], bool(words[0].strip("*"))
        if section == "OBJNAME":
            return named and _alone(words)
        if section == "SOS":
            sets = [sos.name for sos in self.draft.sos[-1:]]
            return first in sets or self._known(first) or self._known(first.rpartition(":")[0])
        if section in ("GENCONS", "PWLOBJ"):
            return named and self._known(first)
        if section in ("PWLNAM", "PWLCON"):
            return named and len(words) in (3, 5) and all(map(_numeric, words[-2:]))
        if section not in _PAIRS or len(words) < 2:
            return False
        if named and self._known(first):
            return True
        if len(words) == 2:
            return named and (words[1] in self.rows or bool(_numeric(words[1])))
        if words[1].strip("'\"").upper() == "MARKER":
            return True
        if self._known(words[1]):
            return bool(_numeric(words[2])) or (named and len(words) == 3)
        return named and len(words) in (3, 5) and all(map(_numeric, words[2::2]))

    def _is_field(self, words: list[str], k: int, section: str) -> bool:
        """Whether the word at `k` is a name, known or misspelt, and not the start of a comment."""
        if section in ("ROWS", "LAZYCONS", "USERCUTS") or k >= (4 if section in _PAIRS else 3):
            return False
        valued = len(words) == k + 2 and bool(_numeric(words[-1])) and bool(words[k].strip("*"))
        return valued or self._known(words[k])


def _alone(words: list[str]) -> bool:
    """Whether at most a comment follows the first word."""
    return len(words) < 2 or words[1][0] == "*"


def apply_sense_comment(draft: Draft, end: int, stated: bool) -> None:
    """Follow PuLP's ``*SENSE:Maximize`` above the line `end`, unless the file has `stated` its sense."""
    for line, text in enumerate(draft.source.lines[:end], 1):
        if (found := _SENSE.fullmatch(text)) and found[1].lower() != draft.sense:
            if stated:
                reading = "OBJSENSE says otherwise, and is followed"
            else:
                draft.sense = "max"
                reading = "the objective is maximised, though Gurobi, CPLEX and SCIP would minimise it"
            draft.doubt("a sense in a comment", reading, line)
            return
