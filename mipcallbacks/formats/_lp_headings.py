"""The sections of an LP file, and how a heading is told from a variable called ``bin``, ``st`` or ``end``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._source import show

if TYPE_CHECKING:
    from ._draft import Draft

SENSES = {
    **dict.fromkeys(("minimize", "minimise", "minimum", "min"), "min"),
    **dict.fromkeys(("maximize", "maximise", "maximum", "max"), "max"),
}
SECTIONS = {
    **dict.fromkeys(("subject to", "such that", "subjectto", "st", "s.t.", "st.", "s.t"), "rows"),
    **dict.fromkeys(("lazy constraints", "user cuts"), "more rows"),
    **dict.fromkeys(("bounds", "bound"), "bounds"),
    **dict.fromkeys(("binaries", "binary", "bin"), "binary"),
    **dict.fromkeys(("generals", "general", "gen", "integers", "integer"), "integer"),
    **dict.fromkeys(("semi-continuous", "semicontinuous", "semi continuous", "semis", "semi"), "semi"),
    "sos": "sos",
    "end": "end",
    **dict.fromkeys(("general constraints", "general constraint", "gencons", "g.c."), "general"),
    "pwlobj": "pwlobj",
    "pwl": "pwl",
    # Sections that are known, and refused.
    **dict.fromkeys(("scenario", "nonlinear objective", "nonlinear constraints"), ""),
}
RESERVED = ("inf", "infinity", "nan")
#: The sections that list variables.
LISTS = ("binary", "integer", "semi")

_HEADINGS = SENSES | SECTIONS
FIRST_WORDS = {heading.split()[0] + colon for heading in _HEADINGS for colon in ("", ":")}
#: As the programs spell them that start a list of variables at the margin: PuLP and python-mip.
_PROGRAMS_TITLES = ("Generals", "Integers", "Binaries", "Semis", "SOS")


class Headings:
    """Follows the sections of a file.

    Attributes
    ----------
    section, title
        The latest heading's meaning, and its spelling.
    rest
        The words after it on its line.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft, self.source = draft, draft.source
        self.section = self.title = ""
        self.rest: list[str] = []
        self._margin = 0
        self._rows_line: dict[bool, int] = {}

    def indented(self, line: int) -> bool:
        """Whether a line stands to the right of the headings."""
        return _indent(self.source.lines[line - 1]) > self._margin

    def opens(self, words: list[str], line: int, in_term: bool) -> bool:
        """Enter the section that a line names, or return False if its keyword is a name."""
        count = 2 if " ".join(words[:2]).lower().removesuffix(":") in _HEADINGS and len(words) > 1 else 1
        title, rest = " ".join(words[:count]), words[count:]
        keyword = title.lower().removesuffix(":")
        section = _HEADINGS.get(keyword)
        if section is None or (not self.section and keyword not in SENSES):
            return False
        if not self.section:
            self._margin = _indent(self.source.lines[line - 1])
            if rest and rest[0].lower().startswith("multi-objective"):
                raise self.source.error("several objectives are not supported", line)
        elif self.section in LISTS and all(word in self.draft.index for word in words[:count]):
            if self._is_listed(title, section, rest, line):
                return False
        elif count == 1 and self._is_name(title, section, rest, line, in_term):
            return False
        if not section:
            raise self.source.error(f"the section {show(title)} is not supported", line)
        if section in ("min", "max") and self.section:
            raise self.source.error("a second objective is not supported", line)
        if self.section in LISTS and self.indented(line) and title.islower() and not self.title.islower():
            self.draft.doubt("a keyword in a list of variables", f"{show(title)} is read as a heading", line)
        level = keyword == "lazy constraints" and len(rest) == 1 and rest[0].isdigit()  # Gurobi's laziness
        self.section, self.title, self.rest = section, title, [] if level else rest
        return True

    def _is_listed(self, title: str, section: str, rest: list[str], line: int) -> bool:
        """Whether a keyword that is also a variable's name continues a list of variables."""
        if section == "end":
            return bool(rest or self._next_word(line))
        if self.indented(line) or section in ("min", "max", "rows"):
            return True
        if self.title not in _PROGRAMS_TITLES or title in _PROGRAMS_TITLES:
            cause = f"{show(title)} may be a heading or the variable of that name; rename the variable"
            raise self.source.error(cause, line)
        self.draft.doubt("a keyword in a list of variables", f"{show(title)} is read as a variable", line)
        return True

    def _is_name(self, title: str, section: str, rest: list[str], line: int, in_term: bool) -> bool:
        """Whether a keyword at the start of a line is a variable or a label."""
        inner, known = self.indented(line), title in self.draft.index
        in_objective = self.section in ("min", "max")
        opens_rows = section == "rows" and in_objective
        if (
            (in_term and (inner or known))
            or (known and (inner or rest))
            or (section in ("min", "max", "rows") and not opens_rows and (inner or rest))
            or (title[-1] == ":" and (inner or (rest and not opens_rows)))
            or (in_objective and title.lower() != "s.t." and line < self._start_of_rows(line, opens_rows))
        ):
            return True
        if not rest:
            signed = section in ("bounds", "rows", "min", "max")  # Their first line may start with a sign.
            operators = tuple("<>=" if signed else "<>=+-")
            return (in_term or known or inner) and self._next_word(line).startswith(operators)
        if rest[0].lower() == "free":
            return self.section == "bounds" and rest[0] not in self.draft.index
        return rest[0][0] in ("*^<>=:" if opens_rows and not inner else "*^<>=:+-")

    def _start_of_rows(self, line: int, certain: bool) -> int:
        """The next line that is only the heading of the rows, or 0. If `certain`, ``st`` does not count."""
        if certain not in self._rows_line:
            titles = ("subject to", "such that", "s.t.", *([] if certain else ["st"]))
            found = (k for k, words in self._after(line, 20) if " ".join(words).lower() in titles)
            self._rows_line[certain] = next((k for k in found if not self.indented(k)), 0)
        return self._rows_line[certain]

    def _next_word(self, line: int) -> str:
        return next((words[0] for _, words in self._after(line)), "")

    def _after(self, line: int, longest: float = float("inf")) -> Iterator[tuple[int, list[str]]]:
        lines = self.source.lines
        for k in range(line, len(lines)):
            if len(lines[k]) < longest + self._margin and (words := lines[k].partition("\\")[0].split()):
                yield k + 1, words


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())
