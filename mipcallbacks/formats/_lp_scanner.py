"""The words and sections of an LP file.

Most writers separate every token by spaces, so a line is split at spaces, and only a word that is not
already a token, such as ``3x+2y<=5``, goes through a regular expression.
"""

from __future__ import annotations

import math
import re

from ..errors import FormatError
from ._source import Source, is_number, not_a_number, show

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
    # Sections that are known, and refused.
    **dict.fromkeys(("general constraints", "general constraint", "gencons", "g.c.", "scenario"), ""),
    **dict.fromkeys(("pwlobj", "pwl", "nonlinear objective", "nonlinear constraints"), ""),
}
COMPARISONS = {
    **dict.fromkeys(("<=", "=<", "<"), "<"),
    **dict.fromkeys((">=", "=>", ">"), ">"),
    **dict.fromkeys(("=", "=="), "="),
}
RESERVED = ("inf", "infinity", "nan")

_HEADINGS = SENSES | SECTIONS
_FIRST_WORDS = {heading.split()[0] + colon for heading in _HEADINGS for colon in ("", ":")}
_SYMBOLS = {*COMPARISONS, *"+-*^[]:/", "->", "::"}
_START = r"""(?:[^\W\d]|[!"#$%&(?@'`{}|~])"""
# An index in brackets or parentheses belongs to the name, whatever it holds: flow[a-b,-1].
_INDEX = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\([^()]*\)"
_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_LABEL = re.compile(r"((?:\[[^\[\]]*\]|[^:<>=\[])+):(?!:)(.*)")
_TOKEN = re.compile(
    rf"[0-9.]+,[0-9][0-9.,]*|{_DIGITS}(?:[eE][+-]?[0-9]+|[dD][+-]?[0-9]+(?![\w.]))?"
    rf"|{_START}(?:{_INDEX}|[^-+*^<>=:\[\]])*|<->|->|<-(?=[^0-9.iI]|$)|[<>=]=|=[<>]|::|."
)
_GUROBI_NAME = re.compile(r"(?![-+*/]|[0-9.]+,[0-9])(?:\[[^\[\]]*\]|[^<>=:^\[\]])+(?<![-+*])")
_starts_name = re.compile(_START).match


class Scanner:
    """Tokens of one section at a time.

    Attributes
    ----------
    stack
        What is left of the current line, last word first.
    heading
        The section that comes next, once this one is used up.
    gurobi
        Gurobi wrote the file. It puts spaces round operators, and lets names be like ``a-b`` or ``1st``.
    odd
        Such names, with their first lines.
    """

    def __init__(self, source: Source, variables: dict[str, int]) -> None:
        self.source, self.variables = source, variables
        self.stack: list[str] = []
        self.line = 0
        self.section = ""
        self.heading: str | None = None
        self.gurobi = any("LP format - for model browsing" in line for line in source.lines[:50])
        self.odd: dict[str, int] = {}
        self._lines = enumerate(source.lines, 1)
        self._rest: list[str] = []
        self._margin = 0

    def error(self, cause: str) -> FormatError:
        return self.source.error(cause, self.line)

    def unexpected(self, token: str, wanted: str) -> FormatError:
        """The error for `token` where `wanted` should stand."""
        cause = not_a_number(token)
        if cause.startswith("expected"):
            cause = f"expected {wanted}, found {show(token) if token else 'the end of the section'}"
        return self.error(cause)

    def next_section(self) -> str:
        """Enter the section that `heading` names."""
        self.section, self.heading = self.heading or "", None
        self.stack[:] = self._rest[::-1]
        return self.section

    def refill(self, in_term: bool = False) -> bool:
        """Load the next line, or return False at the end of the section."""
        if self.heading is not None:
            return False
        for self.line, text in self._lines:  # noqa: B020
            words = (text[: text.index("\\")] if "\\" in text else text).split()
            if words:
                if words[0].lower() in _FIRST_WORDS and self._is_heading(text, words, in_term):
                    return False
                words.reverse()
                self.stack += words
                return True
        if self.section != "end":
            raise self.source.truncated("the line 'End'" if self.section else "'Minimize' or 'Maximize'")
        return False

    def indented(self) -> bool:
        """Whether the current line stands to the right of the section headings."""
        return _indent(self.source.lines[self.line - 1]) > self._margin

    def split(self, word: str) -> str:
        """The first token of `word`; the others go back on the stack."""
        tokens = _TOKEN.findall(word)
        if len(tokens) > 1 and self.gurobi and _GUROBI_NAME.fullmatch(word):
            self.odd.setdefault(word, self.line)
            return word
        self.stack += tokens[:0:-1]
        return tokens[0]

    def is_name(self, token: str) -> bool:
        """Whether a variable may be called `token`."""
        return token in self.odd or (_starts_name(token) is not None and token.lower() not in RESERVED)

    def check_odd_names(self) -> None:
        """Refuse ``x+y`` as a name if x and y are variables: someone may have edited Gurobi's file."""
        for word, line in self.odd.items():
            names = list(filter(_starts_name, _TOKEN.findall(word)))
            if names and all(name in self.variables for name in names):
                cause = f"{show(word)} may be a name or an expression; add spaces or rename the variable"
                raise self.source.error(cause, line)

    def token(self) -> str:
        """The next token, or "" at the end of the section."""
        if not self.stack and not self.refill():
            return ""
        word = self.stack.pop()
        return word if word in _SYMBOLS or word in self.variables else self.split(word)

    def peek(self) -> str:
        """The next token, left in place."""
        token = self.token()
        if token:
            self.stack.append(token)
        return token

    def label(self) -> str | None:
        """Take ``name:`` if it comes next on this line."""
        stack = self.stack
        word = stack[-1]
        if word[-1] == ":" and word.count(":") == 1 and len(word) > 1:
            return stack.pop()[:-1]
        if ":" in word and (found := _LABEL.fullmatch(word)):
            stack[-1:] = [found[2]] if found[2] else []
            return found[1]
        if len(stack) > 1 and stack[-2][0] == ":" and stack[-2][:2] != "::":
            stack[-2:] = [stack[-2][1:]] if stack[-2][1:] else []
            return word
        return None

    def number(self) -> float:
        """A signed number or infinity."""
        if self.stack:
            try:
                value = float(self.stack[-1])
                if not math.isnan(value) and "_" not in self.stack[-1]:
                    self.stack.pop()
                    return value
            except ValueError:
                pass
        sign = 1.0
        while (token := self.token()) in ("+", "-"):
            sign = -sign if token == "-" else sign
        if not is_number(token):
            raise self.unexpected(token, "a number")
        return sign * self.source.number(token, self.line, infinite=True)

    def _is_heading(self, text: str, words: list[str], in_term: bool) -> bool:
        """Whether a line that starts with a keyword opens a section: ``bin`` or ``st`` may be a variable."""
        count = 2 if " ".join(words[:2]).lower().removesuffix(":") in _HEADINGS and len(words) > 1 else 1
        title, rest = " ".join(words[:count]), words[count:]
        keyword = title.lower().removesuffix(":")
        section = _HEADINGS.get(keyword)
        if section is None or (not self.section and keyword not in SENSES):
            return False
        if not self.section:
            self._margin = _indent(text)
            if rest and rest[0].lower().startswith("multi-objective"):
                raise self.error("several objectives are not supported")
        elif count == 1:
            inner = _indent(text) > self._margin
            opens_rows = section == "rows" and self.section in ("min", "max")
            follower = rest[0] if rest else " "
            if (
                (inner and in_term)
                or (title in self.variables and (inner or rest))
                or (section in ("min", "max", "rows") and not opens_rows and (inner or rest))
                or (title[-1] == ":" and (inner or (rest and not opens_rows)))
                or follower[0] in ("*^<>=:" if opens_rows and not inner else "*^<>=:+-")
                or follower.lower() == "free"
            ):
                return False
        if not section:
            raise self.error(f"the section {show(title)} is not supported")
        if section in ("min", "max") and self.section:
            raise self.error("a second objective is not supported")
        self.heading, self._rest = section, [] if keyword == "lazy constraints" and _level(rest) else rest
        return True


def _level(words: list[str]) -> bool:
    """Whether `words` are only the laziness that Gurobi puts after its heading."""
    return len(words) == 1 and words[0].isdigit()


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())
