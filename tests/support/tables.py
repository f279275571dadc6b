"""The CSV products as columns."""

import csv

import numpy as np


def read_table(folder):
    """All files under a folder. Numbers are floats, with NaN for an empty cell."""
    rows = [
        row for path in sorted(folder.rglob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())
    ]
    return {name: _column(name, [row[name] for row in rows]) for name in rows[0]}


def _column(name, cells):
    if name == "gps_time":
        return np.array(cells, "datetime64[ms]")
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return np.array(cells)
