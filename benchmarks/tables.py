"""Reads the CSV files that come with public instances."""

import csv
from pathlib import Path


def table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))
