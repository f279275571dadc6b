"""The manual's reference pages, and their tables."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / f"docs/reference/{name}.md").read_text()


def rows(text, heading):
    """The cells of each row, in the tables whose first column has this heading."""
    tables = re.findall(rf"^\| {heading} \|.*\n\|-.*\n((?:\|.*\n)+)", text, re.M)
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in "".join(tables).splitlines()]


def names(cell):
    return re.findall(r"`([^`]+)`", cell)


def documented_metrics():
    """Each name with its labels."""
    return {
        (name, frozenset(re.findall(r"\w+", labels)))
        for cell, labels, _ in rows(page("metrics"), "Metric")
        for name in names(cell)
    }
