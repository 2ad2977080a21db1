"""The LP format, as solvers, modelling tools and people write it."""

from __future__ import annotations

import difflib
import math
import re
from array import array

import numpy as np
import scipy.sparse as sp

from ..errors import FormatError
from ..model import Model
from ._draft import CONSTANT, PWL, Draft, Places, SosDraft, Terms, without_variable
from ._general import LpSections
from ._lp_bounds import Bounds
from ._lp_keywords import RESERVED, SECTIONS
from ._lp_names import writer_of
from ._lp_scanner import COMPARISONS, Scanner, names_in
from ._source import TOO_LARGE, Source, is_number, show

_TITLE = re.compile(r"\s*\\\s*(?:Model |Problem name\s*:)(.*)")
_D_EXPONENT = re.compile(r"([0-9.]+)([dD])([+-]?)([0-9]+)")
_SOS_KIND = re.compile(r"[sS]([0-9]+)")
_SIGNS = {"+": 1.0, "-": -1.0}

# Where a sum stands: nothing read, after a sign, after a number, after a whole term.
_EMPTY, _SIGN, _NUMBER, _TERM = range(4)


def read(source: Source) -> tuple[Model, Places]:
    """The model in an LP file. If ``1st`` makes no sense as 1 times st, it is tried as a name."""
    reader = _Reader(source, writer_of(source))
    try:
        reader.parse()
    except FormatError as first:
        if reader.writer or not (reader.scanner.glued or source.has_minus):
            raise
        reader = _Reader(source, "spaces")
        try:
            reader.parse()
        except FormatError as second:
            raise (second if (second.line or 0) > (first.line or 0) else first) from None
    return reader.model()


class _Reader:
    def __init__(self, source: Source, writer: str) -> None:
        self.draft, self.writer = Draft(source), writer
        self.scanner = Scanner(self.draft, writer)
        self.bounds = Bounds(self.draft, self.scanner, self._variable)
        self.general = LpSections(self.draft, self.scanner, self._variable)
        #: The variables that the objective lists as ``__pwl(x)``, and their lines.
        self.announced: dict[int, int] = {}
        #: The lines on which variables stand without coefficients.
        self.declarations: set[int] = set()
        # The linear terms of the objective and then of each row; `starts` says where each row begins.
        # Typed arrays, because a list of millions of objects outgrows the processor's cache.
        self.columns, self.values = array("q"), array("d")
        self.starts: list[int] = []
        self.fortran: dict[str, tuple[str, int]] = {}

    def parse(self) -> None:
        scanner, draft = self.scanner, self.draft
        if scanner.refill():
            raise scanner.unexpected(scanner.stack[-1], "'Minimize' or 'Maximize'")
        titles = filter(None, map(_TITLE.match, draft.source.lines[: scanner.line]))
        draft.name = next((title[1].strip() for title in titles), "")
        draft.sense = scanner.next_section()
        self._objective()
        statements = {"rows": self._row, "more rows": self._row, "bounds": self.bounds.read, "sos": self._sos}
        statements |= {"general": self._general, "pwlobj": self.general.objective, "pwl": self.general.pwl}
        while (section := scanner.next_section()) != "end":
            statement = statements.get(section, self._declaration)
            while scanner.stack or scanner.refill():
                if "rows" not in section:
                    self.declarations.add(scanner.line)
                statement()
        if scanner.stack or scanner.refill() or scanner.heading:
            raise scanner.error("there is text after 'End'")
        described = {part.variables[0] for part in draft.general if part.kind == "pwlobj"}
        for j in self.announced.keys() - described:
            cause = f"the section PWLObj has no function for {show(list(draft.index)[j])}"
            raise draft.source.error(cause, self.announced[j])
        for letter, (word, line) in self.fortran.items():
            if letter in draft.index:
                cause = f"{show(word)} may be a number or a term in {letter}; use an E exponent or add spaces"
                raise draft.source.error(cause, line)

    def model(self) -> tuple[Model, Places]:
        draft, n = self.draft, len(self.draft.index)
        self.scanner.odd.check(draft, names_in, self.declarations)
        self.bounds.check_binaries()
        columns, values = np.array(self.columns, dtype=np.int64), np.array(self.values, dtype=float)
        indptr = np.array([*self.starts, len(values)])
        k = indptr[0]
        A = sp.csr_array((values[k:], columns[k:], indptr - k), shape=(len(self.starts), n))
        model = draft.finish(np.bincount(columns[:k], values[:k], n).astype(float), A)
        j, variables = draft.index.get(CONSTANT), draft.places.variables
        if j is not None and (folded := without_variable(model, j)):
            model, variables[j] = folded, -1
            variables[j + 1 :] -= 1
        draft.warn()
        return model, draft.places

    def _objective(self) -> None:
        scanner = self.scanner
        if scanner.stack or scanner.refill(in_term=self.writer == "gurobi"):
            scanner.label()
        constant, quadratic = self._sum(objective=True)
        if token := scanner.token():
            raise scanner.unexpected(token, "a term of the objective or 'Subject To'")
        self.draft.offset = 0.0 if constant is None else self._constant(constant)
        self.draft.quadratic_objective = quadratic or Terms()

    def _general(self) -> None:
        (self._row if "->" in self.scanner.stack else self.general.general)()

    def _row(self) -> None:
        scanner, draft, start = self.scanner, self.draft, len(self.values)
        row = len(self.starts)
        self.starts.append(start)
        draft.row_names.append(scanner.label())
        lb, ub, quadratic = self._constraint()
        if scanner.stack and (arrow := scanner.peek()) in ("->", "<-", "<->"):
            if arrow != "->":
                draft.arrows[row] = arrow
            if list(self.values[start:]) != [1] or quadratic or lb != ub or lb not in (0, 1):
                raise scanner.error("an indicator must start with 'variable = 0' or 'variable = 1'")
            scanner.token()
            self.values.pop()
            draft.indicators[row] = (self.columns.pop(), int(lb), scanner.line)
            lb, ub, quadratic = self._constraint()
        # Without this, 'x <= 2 y' would give its y to the next row.
        if scanner.stack and not any(":" in word for word in scanner.stack[-2:]):
            raise scanner.unexpected(scanner.token(), "the end of the line after the right-hand side")
        draft.check_limits(lb, ub, scanner.line)
        draft.row_lb.append(lb)
        draft.row_ub.append(ub)
        if quadratic:
            draft.quadratic[row] = quadratic

    def _constraint(self) -> tuple[float, float, Terms | None]:
        """``sum <= number`` or ``number <= sum <= number``: the limits and the quadratic terms."""
        scanner, start = self.scanner, len(self.values)
        constant, quadratic = self._sum()
        sense = scanner.comparison()
        if constant is not None and start == len(self.values) and quadratic is None:
            rest = "".join(reversed(scanner.stack))
            if not is_number(rest):
                left = constant
                constant, quadratic = self._sum()
                if scanner.comparison() != sense or sense == "=":
                    raise scanner.error("the two comparisons of a range must both be <= or both be >=")
                right, shift = scanner.number(), self._finite(constant or 0.0)
                lb, ub = (left, right) if sense == "<" else (right, left)
                return lb - shift, ub - shift, quadratic
        side = scanner.number() - (0.0 if constant is None else self._constant(constant))
        return -math.inf if sense == "<" else side, math.inf if sense == ">" else side, quadratic

    def _constant(self, value: float) -> float:
        """The sum of the numbers that stand alone among terms."""
        if math.isinf(value):
            raise self.scanner.error("a constant is infinite; no variable may be called 'inf' or 'infinity'")
        if self.writer == "pulp":
            reading = f"'{abs(value):g}' is read as a constant, though PuLP writes only variables there"
            self.draft.doubt("a number among the terms", reading, self.scanner.line)
        return self._finite(value)

    def _sum(self, objective: bool = False) -> tuple[float | None, Terms | None]:
        """Read terms up to the first token that is none. Return the constant and the quadratic terms.

        Reading time is spent here, so the usual words are tried first and without a call.
        """
        scanner = self.scanner
        stack, position = scanner.stack, self.draft.index.get
        add_column, add_value = self.columns.append, self.values.append
        state, value = _EMPTY, 1.0
        constant: float | None = None
        quadratic: Terms | None = None
        while stack or scanner.refill(state == _SIGN):
            word = stack.pop()
            if word == "+" or word == "-":
                if state == _NUMBER:
                    constant, value = (constant or 0.0) + value, 1.0
                state = _SIGN
                if word == "-":
                    value = -value
                continue
            j = position(word)
            if j is None:
                if word in COMPARISONS:
                    stack.append(word)
                    break
                if word[0] in "0123456789.+-" and "_" not in word:
                    try:
                        number = float(word)
                    except ValueError:
                        number = math.nan
                    if -TOO_LARGE < number < TOO_LARGE:
                        if state >= _NUMBER:
                            if word[0] not in "+-":
                                raise scanner.error(f"expected + or - before {show(word)}")
                            if state == _NUMBER:
                                constant, value = (constant or 0.0) + value, 1.0
                        state, value = _NUMBER, value * number
                        continue
                if objective and word.startswith(PWL) and word[-1] == ")":
                    if state >= _NUMBER or value != 1:
                        raise scanner.error(f"expected + and no coefficient before {show(word)}")
                    self.announced[self._variable(scanner.whole(word[len(PWL) : -1]))] = scanner.line
                    state = _TERM
                    continue
                token = scanner.split(word)
                if token != word:
                    stack.append(token)
                    continue
                named = scanner.is_name(token)
                if not named and state < _NUMBER and (token[0] in "0123456789." or token.lower() in RESERVED):
                    state, value = _NUMBER, value * self._coefficient(token)
                    continue
                if token == "[" and state != _TERM:
                    quadratic = quadratic or Terms()
                    self._bracket(quadratic, self._finite(value), objective)
                    state, value = _TERM, 1.0
                    continue
                if token == "*" and state == _NUMBER and scanner.is_name(scanner.peek()):
                    continue
                if state == _TERM or not named:
                    stack.append(token)
                    break
                j = self._variable(token)
            if state == _TERM:
                raise scanner.error(f"expected + or - before {show(word)}")
            add_column(j)
            add_value(value)
            state, value = _TERM, 1.0
        if state == _SIGN:
            raise scanner.unexpected(scanner.token(), "a term after the sign")
        return (constant or 0.0) + value if state == _NUMBER else constant, quadratic

    def _coefficient(self, token: str) -> float:
        """A number that `float` does not read. ``2d1`` is 20 before a name, and else 2 times d1."""
        scanner = self.scanner
        before_name = bool(scanner.stack and scanner.is_name(scanner.stack[-1]))
        if parts := _D_EXPONENT.fullmatch(token):
            mantissa, letter, sign, digits = parts.groups()
            if not sign and not before_name and digits[0] != "0":
                scanner.stack.append(letter + digits)
                token = mantissa
            elif sign and digits[0] != "0":
                self.fortran.setdefault(letter, (token, scanner.line))
        limit = bool(scanner.stack) and scanner.stack[-1][0] in "<>="
        return scanner.source.number(token, scanner.line, infinite=limit)

    def _bracket(self, terms: Terms, factor: float, objective: bool) -> None:
        """Read ``... ] / 2`` into `terms`."""
        scanner, start = self.scanner, len(terms.values)
        token = scanner.token()
        while token != "]":
            if token not in ("+", "-") and len(terms.values) > start:
                raise scanner.unexpected(token, "+, - or ]")
            value = factor
            while token in ("+", "-"):
                value, token = -value if token == "-" else value, scanner.token()
            if token and token[0] in "0123456789." and token not in scanner.odd:
                value *= self._coefficient(token)
                token = scanner.token()
                token = scanner.token() if token == "*" else token
            i = j = self._variable(token)
            token = scanner.token()
            if token == "^":
                if (power := scanner.token()) not in ("2", "2.0"):
                    raise scanner.unexpected(power, "the power 2")
            elif token == "*" or scanner.is_name(token):  # SCIP leaves out the star.
                j = self._variable(scanner.token() if token == "*" else token)
            else:
                raise scanner.unexpected(token, "* or ^ (a term in square brackets must be quadratic)")
            terms.add(i, j, self._finite(value))
            self._spaced_products(terms, factor)
            token = scanner.token()
        line = scanner.line
        if scanner.peek() == "/":
            scanner.token()
            if scanner.number() != 2:
                raise scanner.error("only '/ 2' may follow the square brackets")
            terms.values[start:] = [value / 2 for value in terms.values[start:]]
        elif objective:
            cause = "the objective's square brackets need '/ 2' after them: solvers differ on what it means"
            raise scanner.source.error(f"{cause} without", line)

    def _spaced_products(self, terms: Terms, factor: float) -> None:
        """A short cut over terms like ``+ 3 x * y`` and ``- x ^2`` in known variables."""
        stack, index = self.scanner.stack, self.draft.index
        while stack or self.scanner.refill():
            try:
                number, k = ("1", 2) if stack[-2] in index else (stack[-2], 3)
                value = _SIGNS[stack[-1]] * float(number) * factor
                i, operator = index[stack[-k]], stack[-k - 1]
                j, k = (index[stack[-k - 2]], k + 2) if operator == "*" else (i, k + 1)
            except (LookupError, ValueError):
                return
            if operator not in ("*", "^2") or not -TOO_LARGE < value < TOO_LARGE or "_" in number:
                return
            del stack[-k:]
            terms.add(i, j, value)

    def _variable(self, token: str) -> int:
        index = self.draft.index
        if token not in index:
            if not self.scanner.is_name(token):
                raise self.scanner.unexpected(token, "a variable")
            index[token] = len(index)
        return index[token]

    def _finite(self, value: float) -> float:
        if not abs(value) < TOO_LARGE:
            raise self.scanner.error("a coefficient or a constant is infinite or too large")
        return value

    def _declaration(self) -> None:
        """One line of the names of binary, integer or semi-continuous variables."""
        scanner, draft = self.scanner, self.draft
        words = scanner.stack[::-1]
        flush = not scanner.headings.indented(scanner.line)
        if len(words) <= 2 and not any(word in draft.index for word in words) and flush:
            title = " ".join(words)
            prose = all(word.isalpha() and len(word) > 3 for word in words)
            if prose or difflib.get_close_matches(title.lower(), SECTIONS, cutoff=0.85):
                raise scanner.error(f"{show(title)} is neither a variable nor a supported section")
        kinds = {"binary": draft.binary, "integer": draft.integer, "semi": draft.semicontinuous}
        while scanner.stack:
            kinds[scanner.section].add(self._variable(scanner.token()))

    def _sos(self) -> None:
        """``[name:] S1::`` to open a set, or ``variable:weight`` to extend it."""
        scanner, sets = self.scanner, self.draft.sos
        name = scanner.label()
        kind = None
        if name is None or not (scanner.stack and is_number(scanner.stack[-1])):
            kind = _SOS_KIND.fullmatch(token := scanner.token())
            if not kind or scanner.token() != "::":
                raise scanner.unexpected(token, "'S1::', 'S2::' or 'variable:weight'")
            if kind[1] not in ("1", "2"):
                raise scanner.error(f"sets of type {show(token)} are not supported, only S1 and S2")
            sets.append(SosDraft(int(kind[1]), name, scanner.line))
        elif not sets:
            raise scanner.error("a set must start with 'S1::' or 'S2::'")
        else:
            sets[-1].members.append(self._variable(name))
            sets[-1].weights.append(self._finite(scanner.number()))
