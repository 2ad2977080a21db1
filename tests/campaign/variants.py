"""The ways to pose an instance and to steer its search. None of them may change the answer."""

from typing import NamedTuple

import numpy as np


class Variant(NamedTuple):
    """What is asked of an instance that has the parts for it."""

    lazy: str = ""  # which hidden rows come back: "violated", "worst", or "all"; "" states the side rows
    once: bool = False  # a row comes back only once, or once for each box if it is local
    local: bool = False
    switches: str = "tight"  # or "big", "hidden" (big, and known only to `lazy`), "indicator"
    units: tuple = ()  # of "objective", "data", "offset", "max"
    steering: tuple = ()  # of "user_cuts", "branch", "heuristic"
    start: str = ""  # or "feasible", "infeasible"
    tree: str = "auto"
    threads: int = 1
    executor: bool = False

    def changes(self):
        return {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}


_LAZY = Variant(lazy="violated")
VARIANTS = {
    "stated": Variant(),
    "lazy": _LAZY,
    "lazy worst": Variant(lazy="worst"),
    "lazy once": _LAZY._replace(once=True),
    "local": _LAZY._replace(local=True),
    "local once": _LAZY._replace(local=True, once=True),
    "local slack": Variant(lazy="all", local=True, once=True),
    "big-M": Variant(switches="big"),
    "big-M lazy": _LAZY._replace(switches="hidden"),
    "big-M start": Variant(switches="big", start="infeasible"),
    "indicators": Variant(switches="indicator"),
    "objective": Variant(units=("objective",)),
    "data": Variant(units=("data",)),
    "offset": Variant(units=("offset",)),
    "max": _LAZY._replace(units=("max",)),
    "user cuts": _LAZY._replace(steering=("user_cuts",)),
    "heuristic": _LAZY._replace(steering=("heuristic",)),
    "branch": _LAZY._replace(steering=("branch",)),
    "start": _LAZY._replace(start="feasible"),
    "bad start": _LAZY._replace(start="infeasible"),
    "outer": _LAZY._replace(tree="outer"),
    "threads": _LAZY._replace(threads=2),
    "executor": _LAZY._replace(executor=True),
    "executor once": _LAZY._replace(executor=True, once=True),
    "mixed": None,
}
#: What each pattern is known to strain, and so always gets.
_ALWAYS = {
    "scheduling": ["big-M", "big-M start"],
    "lot_sizing": ["big-M"],
    "network": ["big-M", "indicators"],
    "regression": ["data"],
    "knapsack": ["local once", "branch"],
}
#: How many variants an instance gets: fewer if its pattern is slow to solve.
_USUAL, _FEWER = 8, {"scheduling": 6, "knapsack": 6, "regression": 5, "eigenvalue": 4}


def applicable(instance):
    """The names of the variants that mean something for an instance."""
    return [name for name, variant in VARIANTS.items() if variant is None or _applies(variant, instance)]


def chosen(pattern, instance, seed):
    """The names of the variants of a seed: the basic ones, and a draw from the rest."""
    names = applicable(instance)
    drawn = np.random.default_rng([seed, 4]).permutation(names).tolist()
    wanted = dict.fromkeys(["stated", "lazy", *_ALWAYS.get(pattern, ()), "mixed", *drawn])
    return [name for name in wanted if name in names][: _FEWER.get(pattern, _USUAL)]


def named(name, instance, rng):
    """The variant of a name; "mixed" does what three others do, all at once."""
    if name != "mixed":
        return VARIANTS[name]
    fields = {}
    for other in rng.choice(applicable(instance)[:-1], 3, replace=False):
        for field, value in VARIANTS[other].changes().items():
            fields[field] = fields.get(field, ()) + value if isinstance(value, tuple) else value
    return Variant(**fields)


def _applies(variant, instance):
    if variant == Variant():
        return not instance.oracle
    if "data" in variant.units:
        return instance.measured.any() or instance.Q is not None
    return variant.switches == "tight" or bool(instance.switches)
