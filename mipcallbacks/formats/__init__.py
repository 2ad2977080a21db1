"""Model and solution files."""

from typing import TYPE_CHECKING

from .. import forwarded
from ._reading import find_aux, read
from ._solution import read_solution, write_solution

if TYPE_CHECKING:
    from .. import write

__all__ = ["find_aux", "read", "read_solution", "write", "write_solution"]

__getattr__ = forwarded(__name__, "write")
