"""The names of the solvers' own parameters."""

from __future__ import annotations

import re
from collections.abc import Collection

from .._process.warning import warn
from ..errors import OptionError

#: How the names of the parameters begin that say where a licence is. Their values are secret.
_CONNECTION = (
    "wls",
    "cloud",
    "cs",
    "computeserver",
    "server",
    "tokenserver",
    "tsport",
    "licenseid",
    "username",
)


def plain(parameter: object) -> str:
    """A parameter's name, whichever way it was spelled."""
    return re.sub(r"^cpxparam_|^parameters\.|[._/]", "", str(parameter).lower())


def is_connection(parameter: object) -> bool:
    """Whether a solver parameter belongs to a licence, and so must be neither printed nor sent."""
    return str(parameter).lower().replace("_", "").startswith(_CONNECTION)


def account_for(unused: Collection[str], backend: str) -> None:
    """Refuse the limits among parameters that our own search cannot obey, and warn of the rest."""
    limits = [name for name in unused if "limit" in name.lower() or plain(name).startswith("max")]
    reason = f"this solve runs on the library's own tree, where {backend} only solves LPs"
    if limits:
        raise OptionError(
            f"params: {', '.join(limits)} cannot be honoured: {reason}. Use time_limit or node_limit"
        )
    if unused:
        warn(f"params: {', '.join(unused)} will have no effect: {reason}")
