"""Model and solution files."""

from ._reading import find_aux, read

__all__ = ["find_aux", "read"]
