"""The words and sections of an LP file.

Most writers separate every token by spaces, so a line is split at spaces, and only a word that is not
already a token, such as ``3x+2y<=5``, goes through a regular expression.
"""

from __future__ import annotations

import math
import re

from ..errors import FormatError
from ._draft import Draft
from ._lp_headings import FIRST_WORDS, Headings
from ._lp_keywords import RESERVED
from ._lp_names import OddNames, with_plain_signs
from ._source import is_number, not_a_number, show

COMPARISONS = {
    **dict.fromkeys(("<=", "=<", "<"), "<"),
    **dict.fromkeys((">=", "=>", ">"), ">"),
    **dict.fromkeys(("=", "=="), "="),
}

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
_starts_name = re.compile(_START).match


class Scanner:
    """Tokens of one section at a time.

    Attributes
    ----------
    stack
        What is left of the current line, last word first.
    heading
        The section that comes next, once this one is used up.
    odd
        The names like ``a-b`` or ``1st``.
    glued
        A word like ``1st`` was read as a number and a name.
    """

    def __init__(self, draft: Draft, writer: str) -> None:
        self.source, self.variables = draft.source, draft.index
        self.stack: list[str] = []
        self.line = 0
        self.section = ""
        self.heading: str | None = None
        self.headings = Headings(draft)
        self.odd = OddNames(writer)
        self.glued = False
        self._lines = enumerate(with_plain_signs(self.source, writer), 1)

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
        self.stack[:] = self.headings.rest[::-1]
        return self.section

    def refill(self, in_term: bool = False) -> bool:
        """Load the next line, or return False at the end of the section."""
        if self.heading is not None:
            return False
        for self.line, text in self._lines:  # noqa: B020
            words = (self._before_comment(text) if "\\" in text else text).split()
            if words:
                if words[0].lower() in FIRST_WORDS and self.headings.opens(words, self.line, in_term):
                    self.heading = self.headings.section
                    return False
                words.reverse()
                self.stack += words
                return True
        if self.section != "end":
            raise self.source.truncated("the line 'End'" if self.section else "'Minimize' or 'Maximize'")
        return False

    def split(self, word: str) -> str:
        """The first token of `word`; the others go back on the stack."""
        tokens = _TOKEN.findall(word)
        if len(tokens) > 1 or (self.odd.writer == "pulp" and "d" in word.lower() and is_number(word)):
            if self.odd.take(word, self.line):
                return word
            self.glued |= word[0] in "0123456789."
        self.stack += tokens[:0:-1]
        return tokens[0]

    def whole(self, word: str) -> str:
        """`word`, where it can only be a name; an odd one is noted as such."""
        if word not in self.variables and len(_TOKEN.findall(word)) > 1:
            self.odd.take(word, self.line)
        return word

    def is_name(self, token: str) -> bool:
        """Whether a variable may be called `token`."""
        return token in self.odd or (_starts_name(token) is not None and token.lower() not in RESERVED)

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

    def comparison(self) -> str:
        """The next token as ``<``, ``>`` or ``=``."""
        token = self.token()
        if token in ("*", "^"):
            raise self.error("quadratic terms must stand in square brackets")
        if token not in COMPARISONS:
            raise self.unexpected(token, "+, -, <=, >= or =")
        return COMPARISONS[token]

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

    def _before_comment(self, text: str) -> str:
        at = text.index("\\")
        if self.odd.writer == "pulp" and text[at - 1 : at].strip() and text[at + 1 : at + 2].strip():
            word = text[:at].split()[-1] + text[at:].split()[0]
            raise self.error(f"the backslash in {show(word)} starts a comment; rename it or add a space")
        return text[:at]


def names_in(word: str) -> list[str]:
    """The names in `word`, read as an expression."""
    return list(filter(_starts_name, _TOKEN.findall(word)))
