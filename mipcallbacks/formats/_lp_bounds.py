"""The section ``Bounds`` of an LP file."""

from __future__ import annotations

import math
from collections.abc import Callable

from .._data.arrays import HUGE
from ._draft import Draft
from ._lp_scanner import COMPARISONS, Scanner
from ._source import show, spell

_MIRRORED = {"<": ">", ">": "<", "=": "="}


class Bounds:
    """Reads bounds into a draft. A later bound replaces an earlier one on the same side."""

    def __init__(self, draft: Draft, scanner: Scanner, variable: Callable[[str], int]) -> None:
        self.draft, self.scanner, self.variable = draft, scanner, variable
        #: The line of each variable's latest bound.
        self.lines: dict[int, int] = {}

    def read(self) -> None:
        """``[number <=] variable [<= number]`` or ``variable free``."""
        scanner, sides = self.scanner, []
        token = scanner.peek()
        if not scanner.is_name(token):
            number = scanner.number()
            sides.append((_MIRRORED[scanner.comparison()], number))
        name, line = scanner.token(), scanner.line
        j = self.variable(name)
        token = scanner.token() if scanner.stack or not sides else ""
        if token in COMPARISONS:
            sides.append((COMPARISONS[token], scanner.number()))
        elif token.lower() == "free" and not sides:
            self._free(j, name, token, line)
        elif token and sides:
            scanner.stack.append(token)
        elif not sides:
            raise scanner.source.error(f"{show(name)} is neither a bound nor a supported section", line)
        if len(sides) == 2 and {sides[0][0], sides[1][0]} != {"<", ">"}:
            raise scanner.error("the two comparisons of a bound must both be <= or both be >=")
        for sense, number in sides:
            if sense != "<":
                self.draft.check_limits(number, 0, scanner.line)
                self.draft.lb[j] = number
            if sense != ">":
                self.draft.check_limits(0, number, scanner.line)
                self.draft.ub[j] = number
        self.lines[j] = line
        if scanner.stack and scanner.stack[-1][0] in "<>=":
            raise scanner.unexpected(scanner.token(), "the end of the bound")

    def _free(self, j: int, name: str, spelling: str, line: int) -> None:
        """Gurobi and SCIP keep an earlier upper bound, and CPLEX drops it."""
        draft = self.draft
        if draft.ub.get(j, math.inf) < HUGE:
            if j in draft.lb:
                cause = f"{show(name)} is free here but has both bounds on line {self.lines[j]}"
                raise draft.source.error(f"{cause}, and solvers differ on that; keep only one", line)
            if (spelling, self.lines[j]) != ("Free", line - 1):  # python-mip writes (-inf, u] so.
                reading = f"{show(name)} keeps its upper bound {spell(draft.ub[j])}"
                draft.doubt("'free' after an upper bound", reading, line)
        draft.lb[j] = -math.inf

    def check_binaries(self) -> None:
        """CPLEX lets a bound widen a binary variable, and the others do not."""
        draft = self.draft
        wide = [j for j in draft.binary if draft.lb.get(j, 0) <= -1 or 2 <= draft.ub.get(j, 1) < HUGE]
        if wide:
            j = min(wide, key=self.lines.__getitem__)
            reading = f"{show(list(draft.index)[j])} stays within 0 and 1"
            draft.doubt("wider bounds on a binary variable", reading, self.lines[j])
