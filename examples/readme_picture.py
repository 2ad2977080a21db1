"""Runs the README's example, and draws its optimum without and with the callback."""

import re
from pathlib import Path

from matplotlib.figure import Figure

import mipcallbacks as mc

ROOT = Path(__file__).parents[1]


def main() -> None:
    names: dict = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0], names)
    model, use, cities = names["model"], names["use"], names["cities"]
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    results = {"Without the callback": mc.solve(model, "scip"), "With it": names["result"]}
    for axes, (title, result) in zip(figure.subplots(1, 2), results.items()):
        for edge in (edge for edge in use if result[use[edge]] > 0.5):
            axes.plot(*cities[list(edge)].T, color="tab:blue")
        axes.plot(*cities.T, "o", color="black", markersize=4)
        axes.set(title=f"{title}: length {result.objective:.2f}", xticks=[], yticks=[])
    figure.savefig(ROOT / "docs/tour.png", dpi=90)


if __name__ == "__main__":
    main()
