"""One model of each class, on every installed solver."""

from rich.console import Console
from rich.table import Table
from tsp import Tsp, random_cities

import mipcallbacks as mc
from mipcallbacks.bilinear.generators import pooling
from mipcallbacks.lpcc.generators import random_lpcc
from mipcallbacks.misdp.generators import lattice_truss
from mipcallbacks.multiplicative.generators import pml


def main() -> None:
    tsp = Tsp(random_cities(30, seed=0))
    problems = {
        "Lazy callback: 30-city tour": (tsp.model, tsp.lazy),
        "Mixed-integer SDP: truss": (lattice_truss(3, 3), None),
        "Bilinear: pooling": (pooling(), None),
        "Complementarity: 40 pairs": (random_lpcc(m=40, k=8, rank=10), None),
        "Multiplicative: 4 factors": (pml(), None),
    }
    table = Table("problem", "backend", "status", "objective", "violation", "seconds", box=None)
    for title, (model, lazy) in problems.items():
        for backend in mc.backends.available():
            result = mc.solve(model, backend, "callbacks", threads=1, lazy=lazy)
            numbers = f"{result.objective:.6g}", f"{result.violation:.0e}", f"{result.time:.2f}"
            table.add_row(title, backend, result.status, *numbers)
            title = ""
    Console().print(table)


if __name__ == "__main__":
    main()
