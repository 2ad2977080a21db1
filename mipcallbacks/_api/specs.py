"""Generators and options named in text, as the command line and benchmarks take them."""

from __future__ import annotations

import ast
import dataclasses
import inspect
import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

from ..errors import Error, OptionError
from ..model import Model
from . import classes


def literal(text: str) -> Any:
    """A number, True, False or None where the text spells one; else the text."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text


def assignments(texts: Iterable[str]) -> dict[str, str]:
    """The texts ``name=value`` as a mapping."""
    found = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise OptionError(f"expected name=value, not {text!r}")
        found[name.strip()] = value.strip()
    return found


def class_options(texts: Iterable[str]) -> list[Any]:
    """The ``Options`` objects for texts such as ``lpcc.weights=R2``."""
    fields: dict[str, dict[str, Any]] = {}
    for name, value in assignments(texts).items():
        owner, _, field = name.partition(".")
        if owner not in classes.packages():
            raise OptionError(
                f"an option is CLASS.NAME=VALUE with a class of {', '.join(classes.packages())}: {name}"
            )
        fields.setdefault(owner, {})[field] = literal(value)
    made = []
    for owner, given in fields.items():
        kind = classes.packages()[owner].Options
        _check_names(given, [field.name for field in dataclasses.fields(kind)], f"{owner} has no option")
        made.append(kind(**given))
    return made


def families() -> dict[str, Callable[..., Model]]:
    """Every class's generators by name."""
    modules = (package.generators for package in classes.packages().values())
    return {name: function for module in modules for name, function in module.FAMILIES.items()}


def expand(spec: str) -> list[str]:
    """Each combination in ``family:name=values,...``, where values are ``a/b/c`` or a range ``a..b``."""
    family, given = _parse(spec)
    choices = []
    for name, text in given.items():
        span = re.fullmatch(r"(\d+)\.\.(\d+)", text)
        values = range(int(span[1]), int(span[2]) + 1) if span else text.split("/")
        choices.append([f"{name}={value}" for value in values])
    return [f"{family}:{','.join(chosen)}".rstrip(":") for chosen in itertools.product(*choices)]


def generate(spec: str) -> Model:
    """The model that ``family:name=value,...`` names."""
    family, given = _parse(spec)
    try:
        return families()[family](**{name: literal(text) for name, text in given.items()})
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, Error) else OptionError(f"cannot generate {spec}: {error}") from None


def _parse(spec: str) -> tuple[str, dict[str, str]]:
    family, _, rest = spec.partition(":")
    _check_names([family], families(), "there is no family")
    given = assignments(filter(None, rest.split(",")))
    _check_names(given, inspect.signature(families()[family]).parameters, f"{family} has no parameter")
    return family, given


def _check_names(given: Iterable[str], known: Iterable[str], complaint: str) -> None:
    for name in given:
        if name not in known:
            raise OptionError(f"{complaint} {name!r}; choose from {', '.join(known)}")
