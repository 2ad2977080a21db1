"""How each modelling language spells a variable, an expression and a constraint.

Objects are recognised by the package of their type, so no language is imported here.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import ModelError

#: The constant, the variables, their coefficients, and each product as (variable, variable, coefficient).
Terms = tuple[float, Sequence[Any], Sequence[float], Sequence[tuple[Any, Any, float]]]
#: (left, right, low, high) for ``low <= left - right <= high``. The left side may be a matrix.
Sides = tuple[Any, Any, float, float]


def limits(sense: str, side: float = 0.0) -> tuple[float, float]:
    """The range of a row whose sense is ``<``, ``>`` or ``=``; CPLEX's letters will do too."""
    return -math.inf if sense in ("<", "L") else side, math.inf if sense in (">", "G") else side


class Language:
    """Reads the objects of one package.

    Attributes
    ----------
    kinds
        What each class is; the first class of a type's ancestry decides. A ``variable`` or ``expression``
        is a scalar, and their plurals are gurobipy's matrices. A ``container`` is `opened`, and the kind
        of an ``either`` is asked of `kind`.
    positional
        A variable's ``index`` is its position. Otherwise it is found by `name`.
    """

    kinds: dict[str, str] = {}
    positional = False

    def kind(self, item: Any) -> str:
        """The kind of an object whose class does not tell."""
        raise NotImplementedError

    def opened(self, container: Any) -> Any:
        """The members, as a list or a dict."""
        raise NotImplementedError

    def name(self, variable: Any) -> str | None:
        """The variable's own name."""
        return variable.name

    def alias(self, variable: Any) -> str | None:
        """What the variable is called here if it shares its name with an earlier one."""
        return None

    def terms(self, expression: Any, what: str) -> Terms:
        """A linear or quadratic expression, taken apart."""
        raise NotImplementedError

    def value(self, expression: Any, read: Callable[[Any], Any]) -> float | None:
        """The value, where ``read(variables)`` gives theirs; None to have it computed from `terms`."""
        return None

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        """The comparisons in a constraint."""
        raise NotImplementedError


class _Gurobipy(Language):
    kinds = {
        "Var": "variable",
        "MVar": "variables",
        "LinExpr": "expression",
        "QuadExpr": "expression",
        "MLinExpr": "expressions",
        "MQuadExpr": "expressions",
        "TempConstr": "constraint",
    }
    positional = True

    def name(self, variable: Any) -> str | None:
        return getattr(variable, "VarName", None)  # None until Gurobi applies the change that made it

    def terms(self, expression: Any, what: str) -> Terms:
        item, triples = expression, []
        if hasattr(item, "getLinExpr"):
            triples = [(item.getVar1(k), item.getVar2(k), item.getCoeff(k)) for k in range(item.size())]
            item = item.getLinExpr()
        count = range(item.size())
        return item.getConstant(), list(map(item.getVar, count)), list(map(item.getCoeff, count)), triples

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        left, sense, right = constraint._lhs, constraint._sense, constraint._rhs
        if sense not in ("<", ">", "="):
            raise ModelError(f"{what} must be a linear constraint, not an indicator")
        if isinstance(right, (list, tuple)):
            low, high = map(float, right)
            return [(left, 0.0, low, high)]
        return [(left, right, *limits(sense))]


class _Docplex(Language):
    kinds = {
        "Var": "variable",
        "NotEqualConstraint": "other constraint",
        "LinearConstraint": "constraint",
        "RangeConstraint": "constraint",
        "AbstractConstraint": "other constraint",
        "AbstractLinearExpr": "expression",
        "QuadExpr": "expression",
    }
    positional = True

    def terms(self, expression: Any, what: str) -> Terms:
        item, triples = expression, []
        if item.is_quad_expr():
            triples, item = list(item.iter_quad_triplets()), item.linear_part
        terms = list(item.iter_terms())
        return item.get_constant(), [term[0] for term in terms], [term[1] for term in terms], triples

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        if hasattr(constraint, "left_expr") and type(constraint).__name__ != "NotEqualConstraint":
            return [(constraint.left_expr, constraint.right_expr, *limits(constraint.sense.name[0]))]
        if kind(constraint) != "constraint":
            raise ModelError(f"{what} must be a linear constraint, not a {type(constraint).__name__}")
        return [(constraint.expr, 0.0, float(constraint.lb), float(constraint.ub))]


class _Pulp(Language):
    """A sense tells a constraint from an expression; the class does not, since both are used for either."""

    kinds = {"LpVariable": "variable", "LpConstraint": "either", "LpAffineExpression": "either"}

    def kind(self, item: Any) -> str:
        return "expression" if getattr(item, "sense", None) is None else "constraint"

    def terms(self, expression: Any, what: str) -> Terms:
        return expression.constant, list(expression.keys()), list(map(float, expression.values())), ()

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        return [(Parts(self.terms(constraint, what)), 0.0, *limits("<=>"[constraint.sense + 1]))]


class _Pyscipopt(Language):
    kinds = {
        "Variable": "variable",
        "Expr": "expression",
        "GenExpr": "expression",
        "ExprCons": "constraint",
        "MatrixExprCons": "constraint",
    }

    def name(self, variable: Any) -> str | None:
        if not variable.ptr():
            raise ModelError("a variable was removed, or freed with its pyscipopt model")
        return variable.name

    def alias(self, variable: Any) -> str | None:
        return f"{self.name(variable)}#{variable.getIndex()}"

    def terms(self, expression: Any, what: str) -> Terms:
        if not hasattr(expression, "terms") or expression.degree() > 2:
            raise ModelError(f"{what} must be linear or quadratic, not {expression!r:.60}")
        terms = [(term.vartuple, value) for term, value in expression.terms.items()]
        return (
            sum(value for factors, value in terms if not factors),
            [factors[0] for factors, _ in terms if len(factors) == 1],
            [value for factors, value in terms if len(factors) == 1],
            [(factors[0], factors[1], value) for factors, value in terms if len(factors) == 2],
        )

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        return [
            (row.expr, 0.0, *closed(row._lhs, row._rhs)) for row in getattr(constraint, "flat", [constraint])
        ]


class _Cplex(Language):
    """Variables are positions or names, and a constraint is ``(SparsePair, sense, right-hand side)``."""

    kinds = {"SparsePair": "expression", "SparseTriple": "expression"}

    def terms(self, expression: Any, what: str) -> Terms:
        if hasattr(expression, "ind"):
            return 0.0, expression.ind, expression.val, ()
        return 0.0, (), (), list(zip(expression.ind1, expression.ind2, expression.val))

    def sides(self, constraint: Any, what: str) -> list[Sides]:
        left, sense, right = constraint
        if sense not in ("L", "G", "E"):
            raise ModelError(f"{what} must have the sense 'L', 'G' or 'E', not {sense!r}")
        return [(left, right, *limits(sense))]


class Parts:
    """An expression that is already taken apart."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms


def closed(low: Any, high: Any) -> tuple[float, float]:
    """A range in which None stands for no limit."""
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


DOCPLEX, CPLEX = _Docplex(), _Cplex()
_LANGUAGES: dict[str, Language] = {
    "gurobipy": _Gurobipy(),
    "docplex": DOCPLEX,
    "pulp": _Pulp(),
    "pyscipopt": _Pyscipopt(),
    "cplex": CPLEX,
}


def register(package: str, language: Language) -> None:
    """Add a language that cannot be read without importing it."""
    _LANGUAGES[package] = language
    _classify.cache_clear()


@functools.lru_cache(maxsize=256)
def _classify(cls: type) -> tuple[Any, str]:
    for base in cls.__mro__:
        language = _LANGUAGES.get(base.__module__.partition(".")[0])
        if language is not None and base.__name__ in language.kinds:
            return language, language.kinds[base.__name__]
    return None, ""


def of(item: Any) -> Any:
    """The `Language` that `item` is written in, or None."""
    cls: Any = type(item)
    return _classify(cls)[0]


def kind(item: Any) -> str:
    """What `item` is in its language; empty if it is of none."""
    cls: Any = type(item)
    language, found = _classify(cls)
    return language.kind(item) if found == "either" else found


class Roster(list[str]):
    """A model's names that also know its variables by identity, which is quicker than asking their names.

    A pickle holds the names alone.
    """

    def __init__(self, names: Iterable[str], variables: Sequence[Any]) -> None:
        super().__init__(names)
        self._variables = variables  # An id is only good while its object lives.
        self.places = dict(zip(map(id, variables), range(len(variables))))

    def copy(self) -> Roster:
        return self + []

    def __add__(self, more: Any) -> Any:
        twin = Roster([*self, *more], ())
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
