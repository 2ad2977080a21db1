"""General constraints in LP and MPS files.

Gurobi's sections are ``General Constraints`` and ``PWLObj``, or ``GENCONS`` and ``PWLOBJ``. CPLEX's are
``Pwl``, or ``PWLNAM`` and ``PWLCON``.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from ._draft import Draft, GeneralDraft
from ._lp_scanner import Scanner
from ._source import is_number, show

_FUNCTIONS = ("ABS", "MIN", "MAX", "AND", "OR", "NORM", "PWL")
_NORMS = {0.0: "norm0", 1.0: "norm1", 2.0: "norm2", float("inf"): "norminf"}
_DELIMITER = re.compile(r"[(),:=]|$")
_NEW_NAME = re.compile(r"(?:\[[^\]]*\]|[^(),:=])+|.")


def _kind(draft: Draft, word: str, line: int) -> str:
    if word.upper() not in _FUNCTIONS:
        cause = f"general constraints of type {show(word)} are not supported, only {', '.join(_FUNCTIONS)}"
        raise draft.source.error(cause, line)
    return word.lower()


def _norm(draft: Draft, word: str, line: int) -> str:
    order = draft.source.number(word, line, infinite=True)
    if (kind := _NORMS.get(float("inf") if order >= 1e20 else order)) is None:
        raise draft.source.error(f"the norm must be 0, 1, 2 or INF, not {show(word)}", line)
    return kind


def _take_constant(draft: Draft, part: GeneralDraft, word: str, line: int) -> None:
    """Of several constants in a minimum or maximum, only the extreme one matters."""
    value = draft.source.number(word, line, infinite=True)
    if part.kind not in ("min", "max"):
        raise draft.source.error(f"only MIN and MAX take a constant, but here is {show(word)}", line)
    if (value if part.kind == "min" else -value) < 1e20:
        known = value if part.constant is None else part.constant
        part.constant = (min if part.kind == "min" else max)(known, value)


class LpSections:
    """Reads one statement at a time. Here, unlike in a row, parentheses and commas end a name."""

    def __init__(self, draft: Draft, scanner: Scanner, variable: Callable[[str], int]) -> None:
        self.draft, self.scanner, self.variable = draft, scanner, variable

    def _token(self) -> str:
        stack = self.scanner.stack
        if not (stack or self.scanner.refill(in_term=True)):
            return ""
        word = stack.pop()
        ends = (found.start() for found in _DELIMITER.finditer(word))
        end = max((k for k in ends if word[:k] in self.draft.index), default=0)
        end = end or _NEW_NAME.match(word).end()  # type: ignore[union-attr]
        if word[end:]:
            stack.append(word[end:])
        return word[:end]

    def _next_is(self, symbol: str) -> bool:
        """Take `symbol` if it comes next."""
        stack = self.scanner.stack
        if not (stack or self.scanner.refill()) or not stack[-1].startswith(symbol):
            return False
        stack[-1:] = [stack[-1][1:]] if stack[-1][1:] else []
        return True

    def _expect(self, symbol: str) -> None:
        if not self._next_is(symbol):
            raise self.scanner.unexpected(self._token(), repr(symbol))

    def _signed(self) -> str:
        token = self._token()
        return token + self._token() if token in ("+", "-") else token

    def _number(self) -> float:
        if not is_number(token := self._signed()):
            raise self.scanner.unexpected(token, "a number")
        return self.draft.source.number(token, self.scanner.line)

    def _points(self, part: GeneralDraft) -> None:
        while self._next_is("("):
            part.xs.append(self._number())
            self._expect(",")
            part.ys.append(self._number())
            self._expect(")")

    def _result(self) -> GeneralDraft:
        """``[name:] variable =``"""
        # Without a name, the first colon may be that of PWL.
        name = None if "=" in "".join(self.scanner.stack[:-3:-1]).partition(":")[0] else self.scanner.label()
        part = GeneralDraft("", name, self.scanner.line)
        if self._next_is("("):
            raise self.scanner.error("function constraints, such as EXP, LOG and POLY, are not supported")
        part.variables.append(self.variable(self._token()))
        self._expect("=")
        self.draft.general.append(part)
        return part

    def general(self) -> None:
        """``r = MAX ( x , y , 2 )``, ``r = NORM ( 1 ) ( x , y )`` or ``r = PWL ( x ) : (0, 0) (1, 2)``."""
        draft, scanner, part = self.draft, self.scanner, self._result()
        part.kind = _kind(draft, self._token(), scanner.line)
        self._expect("(")
        if part.kind == "norm":
            part.kind = _norm(draft, self._token(), scanner.line)
            self._expect(")")
            self._expect("(")
        closed = self._next_is(")")
        while not closed:
            token = self._signed()
            if token not in draft.index and is_number(token):
                _take_constant(draft, part, token, scanner.line)
            else:
                part.variables.append(self.variable(token))
            if not (closed := self._next_is(")")):
                self._expect(",")
        if part.kind == "pwl":
            self._expect(":")
            self._points(part)

    def objective(self) -> None:
        """``x: (0, 0) (1, 2)``"""
        part = GeneralDraft("pwlobj", None, self.scanner.line, [self.variable(self._token())])
        self._expect(":")
        self._points(part)
        self.draft.general.append(part)

    def pwl(self) -> None:
        """``y = x 0.5 (0, 0) (1, 2) 3``, with the slopes before and after the points."""
        part = self._result()
        part.kind = "pwl"
        part.variables.append(self.variable(self._token()))
        before = self._number()
        self._points(part)
        part.slopes = before, self._number()


class MpsSections:
    """Reads one section at a time. `data` gives the line and the fields of each entry."""

    def __init__(self, draft: Draft, data: Callable[[], Iterator[tuple[int, list[str]]]]) -> None:
        self.draft, self.source, self.data = draft, draft.source, data
        self._named: dict[str, GeneralDraft] = {}

    def _point(self, part: GeneralDraft, words: list[str], line: int) -> None:
        if len(words) != 2:
            raise self.source.error("expected the two coordinates of a point", line)
        part.xs.append(self.source.number(words[0], line))
        part.ys.append(self.source.number(words[1], line))

    def general(self) -> None:
        """GENCONS: a type and a name, then the result and the arguments, one to a line."""
        draft, part = self.draft, None
        for line, words in self.data():
            first = words[0]
            if part is not None and part.kind == "pwl" and not part.variables:
                if len(words) != 2:
                    raise self.source.error("expected the argument and the result of PWL", line)
                part.variables += [draft.column(word, line) for word in reversed(words)]
            elif (
                part is not None
                and part.kind == "pwl"
                and first.upper() not in _FUNCTIONS
                and is_number(first)
            ):
                self._point(part, words, line)
            elif part is None or len(words) > 1 or (first.upper() in _FUNCTIONS and first not in draft.index):
                kind = _kind(draft, words.pop(0), line)
                kind = _norm(draft, words.pop(0) if words else "", line) if kind == "norm" else kind
                draft.general.append(part := GeneralDraft(kind, " ".join(words) or None, line))
            elif part.variables and first not in draft.index and is_number(first):
                _take_constant(draft, part, first, line)
            else:
                part.variables.append(draft.column(first, line))

    def objective(self) -> None:
        """PWLOBJ: a variable and a point."""
        parts: dict[str, GeneralDraft] = {}
        for line, (name, *point) in self.data():
            if name not in parts:
                parts[name] = GeneralDraft("pwlobj", None, line, [self.draft.column(name, line)])
            self._point(parts[name], point, line)
        self.draft.general += parts.values()

    def names(self) -> None:
        """PWLNAM: a name, the result, the argument and the two outer slopes."""
        for line, words in self.data():
            if len(words) != 5 or words[0] in self._named:
                raise self.source.error("expected a new name, two variables and two slopes in PWLNAM", line)
            part = GeneralDraft("pwl", words[0], line, [self.draft.column(word, line) for word in words[1:3]])
            part.slopes = self.source.number(words[3], line), self.source.number(words[4], line)
            self._named[words[0]] = part
            self.draft.general.append(part)

    def points(self) -> None:
        """PWLCON: a name and a point."""
        for line, (name, *point) in self.data():
            if name not in self._named:
                raise self.source.error(f"{show(name)} is not named in PWLNAM", line)
            self._point(self._named[name], point, line)
