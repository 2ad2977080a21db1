"""Model and solution files."""

from ._reading import find_aux, read
from ._solution import read_solution, write_solution
from ._writing import write

__all__ = ["find_aux", "read", "read_solution", "write", "write_solution"]
