"""The adapter for FICO Xpress."""

from .._base import Backend

__all__: list[str] = []

PACKAGE = "xpress"


def adapter() -> type[Backend]:
    """Its class, whose import loads the vendor's package."""
    from ._model import Xpress

    return Xpress
