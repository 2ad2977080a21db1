"""The checked arguments of a solve."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, TypeVar

from .errors import OptionError

__all__ = ["Options"]

T = TypeVar("T")

METHODS = ("auto", "callbacks", "paper", "native")
TREES = ("auto", "outer")


@dataclass(frozen=True)
class Options:
    """As an extension reads them; see `mipcallbacks.solve`. `variants` holds its ``options``."""

    method: str = "auto"
    time_limit: float | None = None
    node_limit: int | None = None
    gap: float = 1e-4
    threads: int | None = None
    seed: int = 0
    verbose: bool = False
    tree: str = "auto"
    params: Mapping[str, Any] = field(default_factory=dict, repr=False)
    variants: tuple[Any, ...] = ()
    env: Any = field(default=None, repr=False)
    #: The limits of the user's model: for each name, its meaning and value. `params` override them.
    limits: Mapping[str, tuple[str, Any]] = field(default_factory=dict, repr=False)

    def variant(self, kind: type[T]) -> T:
        """The user's options of a problem class, given its dataclass `kind`, or their defaults."""
        return next((given for given in self.variants if isinstance(given, kind)), None) or kind()

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("tree", TREES)):
            if getattr(self, name) not in choices:
                raise OptionError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name, kind, least, most, optional in (
            ("time_limit", numbers.Real, 0, math.inf, True),
            ("node_limit", numbers.Integral, 0, math.inf, True),
            ("gap", numbers.Real, 0, 1e20, False),
            ("threads", numbers.Integral, 1, 1024, True),
            ("seed", numbers.Integral, 0, 2_000_000_000, False),
        ):
            value: Any = getattr(self, name)
            if value is None and optional:
                continue
            if isinstance(value, bool) or not isinstance(value, kind) or not least <= value <= most:  # type: ignore[operator]
                noun = "an integer" if kind is numbers.Integral else "a number"
                span = f"of at least {least}" if most >= 1e20 else f"from {least} to {most}"
                raise OptionError(f"{name} must be {noun} {span}, not {value!r}")
        if not isinstance(self.params, Mapping):
            raise OptionError("params must map the solver's own parameter names to values")
        for variant in self.variants:
            if not (
                is_dataclass(variant) and type(variant).__module__.startswith(f"{__package__}.")
            ) or isinstance(variant, type):
                raise OptionError(
                    f"options must be a class's Options, such as mc.lpcc.Options(), not {variant!r:.60}"
                )
