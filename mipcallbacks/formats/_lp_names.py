"""Names in an LP file that could be expressions, such as ``1st`` or ``a-b``.

A program that puts spaces round every operator can write them, while people write ``3x`` for 3 times x.
So what such a word means depends on who wrote the file.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container

from ._draft import Draft
from ._source import MINUS, Source, is_number, show

_PULP = re.compile(r"\\\* \S* \*\\\n(?:Min|Max)imize\n\S+:(?: |$)")
_NO_DECIMAL_COMMA = r"(?![0-9.]+,[0-9])"
#: What each writer lets a name be. "spaces" is an unknown one, whose file makes no sense otherwise.
_NAMES = {
    "gurobi": re.compile(rf"(?![-+*/]){_NO_DECIMAL_COMMA}(?:\[[^\[\]]*\]|[^<>=:^\[\]])+(?<![-+*])"),
    "pulp": re.compile(rf"{_NO_DECIMAL_COMMA}(?![<=^]|.*(?:<=|::|[<=][0-9.]*$))[^-+\[\]>/]+(?<![:*^])"),
    "spaces": re.compile(rf"(?=[0-9.]){_NO_DECIMAL_COMMA}[^-+*^<>=:\[\]/]+"),
}
_SIGN = re.compile(rf"(?<![^\s<>=:]){MINUS}|(?<=[0-9.][eE]){MINUS}(?=[0-9]+(?!\S))")


def writer_of(source: Source) -> str:
    """The program that the top of the file shows, ``gurobi`` or ``pulp``; else empty."""
    top = source.lines[:50]
    if any("LP format - for model browsing" in line for line in top):
        return "gurobi"
    return "pulp" if _PULP.match("\n".join(filter(None, map(str.strip, top)))) else ""


def with_plain_signs(source: Source, writer: str) -> list[str]:
    """The lines, with a typographic minus as an operator; inside a program's word it is part of a name."""
    if not source.has_minus:
        return source.lines
    return [_SIGN.sub("-", text) if writer else text.replace(MINUS, "-") for text in source.lines]


class OddNames(dict[str, int]):
    """The words that were taken whole as names, with their first lines."""

    def __init__(self, writer: str) -> None:
        super().__init__()
        self.writer = writer

    def take(self, word: str, line: int) -> bool:
        """Note `word` as a name, if the file's writer would write it as one."""
        if not self.writer or not _NAMES[self.writer].fullmatch(word):
            return False
        self.setdefault(word, line)
        return True

    def check(self, draft: Draft, parts: Callable[[str], list[str]], declarations: Container[int]) -> None:
        """Refuse ``x+y`` as a name if x and y are variables: someone may have edited the program's file.

        `parts` gives the names in a word that is read as an expression. On the lines `declarations`, and
        after a coefficient, a word can only be a name.
        """
        source = draft.source
        for name in draft.index if source.has_minus else ():
            if MINUS in name:
                self.setdefault(name, next(k for k, text in enumerate(source.lines, 1) if name in text))
        doubtful = {word for word in self if word[0] in "0123456789." and self.writer != "gurobi"}
        for line, text in enumerate(source.lines if doubtful else (), 1):
            words = text.partition("\\")[0].split()
            doubtful.difference_update(
                word
                for before, word in zip(["", *words], words)
                if word in self and (line in declarations or is_number(before))
            )
        for word, line in self.items():
            names = parts(word.replace(MINUS, "-"))
            unproven = word in doubtful and self.writer == "spaces"
            if unproven or (names and all(name in draft.index for name in names)):
                cause = f"{show(word)} may be a name or an expression; add spaces or rename the variable"
                raise source.error(cause, line)
            if word in doubtful:
                draft.doubt("a name that starts with a digit", f"{show(word)} is read as a name", line)
