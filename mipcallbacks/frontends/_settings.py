"""The limits and hints of a vendor's model, which a `Model` does not hold, and the warning about them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from .._process.warning import warn
from ..backends._params import plain
from ..model import Model

#: Our argument for a limit, if there is one, and its names in Gurobi, CPLEX and SCIP.
_LIMITS = [
    ("time_limit", ["TimeLimit"], ["timelimit"], ["limits/time"]),
    ("node_limit", ["NodeLimit"], ["mip.limits.nodes"], ["limits/nodes", "limits/totalnodes"]),
    ("gap", ["MIPGap"], ["mip.tolerances.mipgap"], ["limits/gap"]),
    ("", ["MIPGapAbs"], ["mip.tolerances.absmipgap"], ["limits/absgap"]),
    ("", ["SolutionLimit"], ["mip.limits.solutions"], ["limits/solutions", "limits/bestsol"]),
]
#: The parameters that end a search early or narrow it.
NAMES = {
    "gurobi": [
        *(name for row in _LIMITS for name in row[1]),
        *("WorkLimit", "IterationLimit", "BarIterLimit", "MemLimit", "SoftMemLimit"),
        *("Cutoff", "BestObjStop", "BestBdStop"),
    ],
    "cplex": [
        *(name for row in _LIMITS for name in row[2]),
        *("dettimelimit", "mip.limits.treememory", "simplex.limits.iterations", "barrier.limits.iteration"),
        *("mip.tolerances.lowercutoff", "mip.tolerances.uppercutoff"),
        *("mip.tolerances.objdifference", "mip.tolerances.relobjdifference"),
        *("mip.limits.lowerobjstop", "mip.limits.upperobjstop"),
        *("simplex.limits.lowerobj", "simplex.limits.upperobj"),
    ],
    "scip": [
        *(name for row in _LIMITS for name in row[3]),
        *("limits/stallnodes", "limits/softtime", "limits/memory", "limits/restarts"),
        *("limits/primal", "limits/dual"),
    ],
}
_ATTRIBUTE = "_left_behind"


@dataclass(frozen=True)
class Settings:
    """What a conversion left behind. It travels with the `Model` and its copies, until a solve tells.

    Attributes
    ----------
    backend
        The one whose names `limits` uses.
    steering
        In words, what only guides the vendor's search.
    others
        In words, limits that are no parameters.
    """

    package: str
    backend: str
    limits: dict[str, float]
    steering: list[str]
    others: tuple[str, ...] = ()

    def attach(self, model: Model) -> Model:
        """`model`, which now carries these settings if there are any."""
        if self.limits or self.steering or self.others:
            setattr(model, _ATTRIBUTE, self)
        return model

    def warn(self, arguments: Collection[str], params: Iterable[str], env: Any) -> bool:
        """Warn once of all that the solve goes without. False if that is nothing.

        `arguments` and `params` name what the caller gave, and `env` is the environment if Gurobi solves.
        """
        given, found = set(map(plain, params)), []
        for name, value in self.limits.items():
            rows = (row for row in _LIMITS if name in row[1] + row[2] + row[3])
            argument, *spellings = next(rows, ("", [name]))
            if argument in arguments or any(plain(key) in given for keys in spellings for key in keys):
                continue
            if env is not None and self.backend == "gurobi" and env.getParam(name) == value:
                continue
            number = int(value) if float(value).is_integer() and abs(value) < 1e15 else value
            own = f"params={{{name!r}: {number}}} with backend={self.backend!r}"
            found.append(f"{name} (pass {f'{argument}={number}' if argument else own})")
        found += self.others
        if self.steering:
            found.append(f"what only steers or follows the search: {', '.join(self.steering)}")
        if found:
            warn(f"not carried over from the {self.package} model: {'; '.join(found)}")
        return bool(found)


def detached(model: Model) -> tuple[Model, Settings | None]:
    """The model without its settings, so that auxiliary solves do not warn again, and the settings."""
    if not hasattr(model, _ATTRIBUTE):
        return model, None
    bare = model.copy()
    return bare, vars(bare).pop(_ATTRIBUTE)
